"""The run file. Light to import: the tables' readers are loaded only to add their errors to its own."""

import math
import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields, replace
from datetime import date
from itertools import pairwise
from typing import Any, TypeVar

from xvalib import limits
from xvalib.errors import InputError, blaming_overrides
from xvalib.inputs.run_file.document import toml_text
from xvalib.inputs.run_file.keys import Override, RunKeys, one_of, parse_boolean, whole_between
from xvalib.inputs.run_file.outputs import read_cube_name, read_outputs, read_transfer_price
from xvalib.inputs.run_file.sections import (
    FORMAT_KEYS,
    layer_keys,
    read_clearing_house,
    read_compression,
    read_early_exercise,
    read_formats,
    read_layers,
    read_metrics,
)
from xvalib.inputs.text.cells import (
    USUAL_RATE,
    has_unit,
    is_currency,
    parse_confidence,
    parse_currency,
    parse_date,
    parse_not_negative,
    parse_rate,
    parse_share,
    split_list,
)
from xvalib.inputs.text.dates import DateParser
from xvalib.market.dates import parse_tenor
from xvalib.metrics import METRICS, REGULATORY_CAPITAL, reaches
from xvalib.settings import (
    FUNDING_SURVIVALS,
    OPTIONAL_TABLES,
    REQUIRED_TABLES,
    SAMPLERS,
    TIME_INTEGRATIONS,
    Bank,
    Checks,
    ClearingHouse,
    Compression,
    EarlyExercise,
    Format,
    Outputs,
    Settings,
    Simulation,
    Sources,
    Spread,
    TermSpread,
)
from xvalib.snapshot.grid import parse_steps
from xvalib.store.held import exists

T = TypeVar("T")

_SECTIONS: dict[str, type] = {"bank": Bank, "simulation": Simulation, "early_exercise": EarlyExercise}
_SECTIONS |= {"clearing_house": ClearingHouse, "checks": Checks, "compression": Compression, "outputs": Outputs}
KNOWN_KEYS = (
    *("as_of", "base_currency", "metrics", "bank.name", "simulation.grid", "outputs.cube"),
    *("simulation.time_integration", "conventions.par_coupons", "conventions.optional_breaks"),
    *("conventions.unlisted_correlations", "whatif.ftp", "whatif.break_even", "inputs.scripts"),
    *(f"inputs.{table}" for table in (*REQUIRED_TABLES, *OPTIONAL_TABLES)),
    *(f"{name}.{field.name}" for name, section in _SECTIONS.items() for field in fields(section)),
    *FORMAT_KEYS,
)
_BY_CURRENCY = ("discounting", "calibration.coterminal", "regulatory.rate_shift")
_USUAL_HURDLE_RATE = 0.5
_COARSE_PATHS = 50_000  # pseudo-random ones, whose standard error is then over three times the coarse lattice's
_FUNDING_SIDES = {"borrowing": "fca", "lending": "fba"}  # to the metric of each
_RUN_FILE_YEAR = 2030  # stands in for that of `as_of`, so that a year of two digits is in this century
_BYTES = {"kb": 10**3, "mb": 10**6, "gb": 10**9, "tb": 10**12, "kib": 2**10, "mib": 2**20, "gib": 2**30, "tib": 2**40}
_DECIMAL = r"(\d+\.?\d*|\.\d+)(e[-+]?\d+)?"


def read_settings(
    path: str | os.PathLike[str], overrides: Iterable[Override] = (), as_of: date | None = None
) -> Settings:
    """Read a run file, changed by `overrides` and by `as_of`.

    Raise InputError with all its problems, and with those of its tables if they can still be read.
    """
    return settings_of(RunKeys.of(path, overrides), as_of)


def settings_of(keys: RunKeys, as_of: date | None = None) -> Settings:
    """Return the settings that the keys of a run file give. Raise InputError as `read_settings` does."""
    run_file, diagnostics = keys.path, keys.diagnostics
    if "inputs.cube" in keys:
        keys.fail("inputs.cube", "is read only by `xva aggregate`, which checks it too with --until mtm")
        raise diagnostics.error()
    edits = [f"inputs.{name}" for name in keys.edits()]
    keys.refuse_unknown((*KNOWN_KEYS, *layer_keys(keys), *edits), _BY_CURRENCY)
    sources, metrics = read_sources(keys, as_of, REQUIRED_TABLES, (*OPTIONAL_TABLES, *keys.edits())), read_metrics(keys)
    bank, simulation, layers = read_bank(keys, metrics), read_simulation(keys), read_layers(keys)
    if bank.capital_funds_margin and layers.fva.method == "symmetric":
        cause = 'cannot be true when layers.fva.method is "symmetric". Use regression or nested for fva'
        keys.fail("bank.capital_funds_margin", cause)
    exercise, house = read_early_exercise(keys), read_clearing_house(keys, metrics)
    compression, parts = read_compression(keys), read_transfer_price(keys)
    break_even = keys.scalar("whatif.break_even", parse_boolean, Settings.break_even)
    outputs, exported_cube = read_outputs(keys, metrics, simulation), read_cube_name(keys, simulation)
    joint = [name for name in metrics if reaches([name], "fva") and name != "default_fund"]  # which needs ec too
    joint += [name for name in metrics if name in REGULATORY_CAPITAL[1:]]
    if simulation.local_models and joint:
        cause = f"simulates counterparties apart, but these metrics need them all on the same paths: {', '.join(joint)}"
        keys.fail("simulation.local_models", f"{cause}. List the metrics without those, or turn it off")
    if not exercise.extinguish and layers.mtm.method == "regression":
        cause = 'cannot be false when layers.mtm.method is "regression". Use analytic or nested for mtm'
        keys.fail("early_exercise.extinguish", cause)
    if sources is not None and sources.time_integration == "continuous":
        if simulation.sampler == "direct":
            cause = '"continuous" needs whole paths, and the sampler "direct" draws each date apart. Use "rqmc"'
            keys.fail("simulation.time_integration", cause)
        if simulation.sampler in ("mc", "antithetic") and simulation.paths <= _COARSE_PATHS:
            sources = replace(sources, lattice="coarse")
    if sources is not None:
        listed = tuple(each for each in metrics if METRICS[each].needs)
        stress = house.stress_confidence if house else None
        sources = replace(sources, early_exercise=exercise, book_metrics=listed, stress_confidence=stress)
        sources = _with_regulatory(replace(sources, group_by=outputs.group_by), keys, metrics)
    if sources is not None and (diagnostics.problems or not all(map(exists, sources.files.values()))):
        _add_table_problems(sources, keys)
    if sources is None or diagnostics.problems:
        raise diagnostics.error()
    overridden = tuple(sorted(keys.overridden))
    return Settings(
        str(run_file), sources, metrics, bank, simulation, layers, diagnostics.notices, overridden, "metrics" in keys,
        house, exported_cube=exported_cube, compression=compression, outputs=outputs, transfer_price=parts,
        break_even=break_even,
        run_text=toml_text(keys.portable()),
    )  # fmt: skip


def _with_regulatory(sources: Sources, keys: RunKeys, metrics: tuple[str, ...]) -> Sources:
    """Return the sources with the metrics of regulatory capital, which need the trades' positions and the entities."""
    listed = tuple(name for name in REGULATORY_CAPITAL if name in metrics)
    shifts = _by_currency(keys, "regulatory.rate_shift", lambda text: parse_not_negative(keys.plain_number(text)))
    if "metrics" not in keys and "entities" in sources.files:
        return replace(sources, regulatory_metrics=None, rate_shifts=shifts)
    if not listed and (idle := [key for key in ("bank.capital_ratio", *keys.under("regulatory")) if key in keys]):
        keys.diagnostics.notice(f"{', '.join(idle)} is ignored, as no regulatory capital is among the metrics.")
    return replace(sources, regulatory_metrics=listed, rate_shifts=shifts)


def _add_table_problems(sources: Sources, keys: RunKeys) -> None:
    from xvalib.inputs.tables.reader import read_inputs

    diagnostics = keys.diagnostics
    reported = {problem.column for problem in diagnostics.problems}
    try:
        with blaming_overrides(sources.run_name, keys.overridden):
            read_inputs(sources)
    except InputError as error:
        for problem in error.problems:
            if problem.file not in (sources.run_name, "--set") or problem.column not in reported:
                diagnostics.add(problem)
        for notice in error.notices:
            diagnostics.hint(notice)


def read_sources(keys: RunKeys, as_of: date | None, needed: Sequence[str], optional: Sequence[str]) -> Sources | None:
    """Return the tables' files and conventions, or None if a value that they need is missing or wrong."""
    required = ["base_currency", *(f"inputs.{table}" for table in needed), *([] if as_of else ["as_of"])]
    for key in required:
        if key not in keys:
            keys.fail(key, "is missing")
    if as_of is not None:
        keys.values["as_of"] = as_of
    formats = read_formats(keys)
    keys.decimal_mark, read_date = formats[""].decimal_mark, _date_parser(keys, formats.pop("")).parse
    today = keys.as_of = keys.scalar("as_of", read_date, None)
    base = keys.scalar("base_currency", parse_currency, None)
    names = {table: keys.scalar(f"inputs.{table}", _parse_path, "") for table in (*needed, *optional)}
    discounting = _by_currency(keys, "discounting", str)
    bank_name = keys.scalar("bank.name", str, None)
    grid = keys.read("simulation.grid", lambda value: _parse_grid(value, read_date), None)
    integration = keys.scalar("simulation.time_integration", one_of(TIME_INTEGRATIONS), Sources.time_integration)
    checks = Checks(
        keys.scalar("checks.repair_correlations", parse_boolean, Checks.repair_correlations),
        keys.figure("checks.front_office_tolerance", parse_not_negative, Checks.front_office_tolerance),
    )
    par_coupons = keys.scalar("conventions.par_coupons", parse_boolean, Sources.par_coupons)
    breaks = keys.scalar("conventions.optional_breaks", one_of(("ignored", "exercised")), Sources.optional_breaks)
    unlisted = keys.scalar("conventions.unlisted_correlations", one_of(("zero", "implied")), "zero")
    coterminal = _by_currency(keys, "calibration.coterminal", read_date)
    curves = {key: name for side in _FUNDING_SIDES if (name := keys.scalar(key := f"bank.{side}_curve", str, ""))}
    if today is None or base is None:
        return None
    dated = {table: name.replace("{as_of}", today.isoformat()) for table, name in names.items() if name}
    files = {table: keys.source(f"inputs.{table}", name) for table, name in dated.items()}
    sources = Sources(today, base, files, discounting, bank_name, grid, keys.file, coterminal=coterminal)
    sources = replace(sources, funding_curves=curves, time_integration=integration, unlisted_correlations=unlisted)
    return replace(sources, formats=formats, checks=checks, par_coupons=par_coupons, optional_breaks=breaks)


def _by_currency(keys: RunKeys, section: str, parse: Callable[[str], T]) -> dict[str, T]:
    values = {}
    for key in sorted(keys.under(section)):
        if not is_currency(currency := key.removeprefix(section + ".")):
            keys.fail(key, f'"{currency}" is not a currency code of three capital letters')
        elif value := keys.scalar(key, parse, None):
            values[currency] = value
    return values


def _date_parser(keys: RunKeys, form: Format) -> DateParser:
    def notice(text: str) -> None:
        keys.diagnostics.notice(f"{keys.file}: {text}.")

    def dates() -> Iterable[tuple[int, str]]:
        for key in ("as_of", "simulation.grid"):
            for text in value if isinstance(value := keys.values.get(key, []), list) else str(value).split(","):
                yield keys.line(key) or 0, str(text).strip()

    return DateParser(dates, form.date_order, "formats.date_order", _RUN_FILE_YEAR, notice)


def _parse_path(text: str) -> str:
    if not text.isprintable():
        raise ValueError(f"{text!r} has a control character, as TOML makes one of \\t or \\n. Write / for each \\")
    return text.replace("\\", "/")


def _parse_grid(value: Any, read_date: Callable[[str], date]) -> str | tuple[date, ...]:
    if isinstance(value, str) and not re.search(r"-|\d([./])\d+\1", value):
        parse_steps(value)
        return value
    items = value if isinstance(value, list) else str(value).split(",")
    if not items:
        raise ValueError("the list of dates is empty")
    if len(items) > limits.GRID_DATES:
        raise ValueError(limits.too_many("dates", limits.GRID_DATES, len(items)))
    return tuple(sorted({read_date(str(item).strip()) for item in items}))


def _read_cost(keys: RunKeys, key: str, default: float, usual: float = USUAL_RATE) -> float:
    return keys.scalar(key, _cost_parser(keys, key, usual), default)


def _cost_parser(
    keys: RunKeys, key: str, usual: float, parse_plain: Callable[[str], float] = parse_not_negative
) -> Callable[[str], float]:
    def parse(text: str) -> float:
        if abs(value := parse_plain(keys.plain_number(text))) > usual and not has_unit(text):
            percent = f"{value * 100:g}%"
            keys.diagnostics.notice(f'{key} = {text} is read as {percent}. Write "{text}%", or "{percent}" if meant.')
        return value

    return parse


def _read_funding(keys: RunKeys) -> Spread:
    given = keys.values.get(key := "bank.funding_spread")
    if not isinstance(given, list) and "=" not in str(given):
        return _read_cost(keys, key, 0.0)
    as_of, parse = keys.as_of, _cost_parser(keys, key, USUAL_RATE)
    curve = keys.read(key, lambda value: _parse_term_spread(value, as_of, parse), None) if as_of else None
    return curve or 0.0


def _parse_term_spread(value: Any, as_of: date, parse_spread: Callable[[str], float]) -> TermSpread:
    pillars: dict[int, tuple[float, str]] = {}
    for item in map(str, value) if isinstance(value, list) else split_list(value):
        term, equals, spread = (part.strip() for part in item.partition("="))
        if not (term and equals):
            raise ValueError(f'"{item}" is not a tenor and a spread, as in ["1Y=50bp", "5Y=80bp"]')
        day = ((parse_tenor(term).after(as_of) if term[-1].isalpha() else parse_date(term)) - as_of).days
        if day <= 0 or day in pillars:
            raise ValueError(f"{term} is {'given twice' if day > 0 else 'not after as_of'}")
        pillars[day] = parse_spread(spread), term
    if not (days := sorted(pillars)):
        raise ValueError("is empty")
    for earlier, later in pairwise(days):
        if later * pillars[later][0] < earlier * pillars[earlier][0]:
            raise ValueError(f"the forward spread from {pillars[earlier][1]} to {pillars[later][1]} would be negative")
    return TermSpread(tuple(days), tuple(pillars[day][0] for day in days))


def read_bank(keys: RunKeys, metrics: tuple[str, ...]) -> Bank:
    funding, notice = _read_funding(keys), keys.diagnostics.notice
    im_funding = _read_cost(keys, "bank.im_funding_spread", 0.0 if isinstance(funding, TermSpread) else funding)
    uses_im_cost = reaches(metrics, "fva") or any("bank.im_funding_spread" in METRICS[name].keys for name in metrics)
    if "bank.funding_spread" not in keys:
        if reaches(metrics, "capital"):
            notice("bank.funding_spread is not set, so economic capital sees no unsecured funding cost.")
    elif "bank.im_funding_spread" not in keys and uses_im_cost:
        if isinstance(funding, TermSpread):
            keys.fail("bank.im_funding_spread", "is missing. It is one number, so it cannot follow funding_spread")
        else:
            notice(f"bank.im_funding_spread is not set: initial margin is funded at funding_spread, {funding:g}.")
    capital_funds_margin = keys.scalar("bank.capital_funds_margin", parse_boolean, Bank.capital_funds_margin)
    if capital_funds_margin and "bank.funding_spread" not in keys:
        keys.fail("bank.capital_funds_margin", "needs bank.funding_spread, since it lowers the cost of borrowing")
    confidence = keys.figure("bank.ec_confidence", parse_confidence, Bank.ec_confidence)
    hurdle_rate = _read_cost(keys, "bank.hurdle_rate", 0.0, _USUAL_HURDLE_RATE)
    others = _read_set_funding(keys, metrics)
    others["capital_ratio"] = keys.figure("bank.capital_ratio", parse_share, Bank.capital_ratio)
    return Bank(funding, im_funding, hurdle_rate, confidence, capital_funds_margin, **others)


def _read_set_funding(keys: RunKeys, metrics: tuple[str, ...]) -> dict[str, Any]:
    """Return the fields of `Bank` that FCA and FBA read."""
    survival, notice = "bank.funding_survival", keys.diagnostics.notice
    found: dict[str, Any] = {"funding_survival": keys.scalar(survival, one_of(FUNDING_SURVIVALS), None)}
    for side, metric in _FUNDING_SIDES.items():
        curve, spread = f"bank.{side}_curve", f"bank.{side}_spread"
        found[f"{side}_curve"] = keys.scalar(curve, str, None)
        found[f"{side}_spread"] = keys.scalar(spread, _cost_parser(keys, spread, USUAL_RATE, parse_rate), None)
        if curve in keys and spread in keys:
            keys.fail(spread, f"stands in place of {curve}, which is set too. Keep one")
        elif metric not in metrics and (curve in keys or spread in keys):
            notice(f"{curve if curve in keys else spread} is ignored, as {metric} is not among the metrics.")
    if not (listed := [metric for metric in _FUNDING_SIDES.values() if metric in metrics]):
        if survival in keys:
            notice(f"{survival} is ignored, as neither fca nor fba is among the metrics.")
    elif "bank.name" not in keys and (found["funding_survival"] == "both" or survival not in keys):
        cause = f"is missing, and the bank's own survival weighs {' and '.join(listed)}"
        keys.fail("bank.name", f'{cause}. Name it, or set {survival} to "counterparty" or "none"')
    return {name: value for name, value in found.items() if value is not None}


def read_simulation(keys: RunKeys) -> Simulation:
    if "simulation.scheduler" in keys and "simulation.workers" in keys:
        keys.fail("simulation.workers", "starts local workers, but simulation.scheduler names others. Keep one")
    return Simulation(
        paths=keys.scalar("simulation.paths", whole_between(2, limits.PATHS), Simulation.paths),
        seed=keys.scalar("simulation.seed", whole_between(0, 2**64 - 1), Simulation.seed),
        sampler=keys.scalar("simulation.sampler", one_of(SAMPLERS), "mc"),
        workers=keys.scalar("simulation.workers", whole_between(0, 1024), Simulation.workers),
        scheduler=keys.scalar("simulation.scheduler", _parse_address, None),
        shard_seconds=keys.scalar("simulation.shard_seconds", _parse_seconds, Simulation.shard_seconds),
        replications=keys.scalar("simulation.replications", whole_between(2, 4096), Simulation.replications),
        local_models=keys.scalar("simulation.local_models", parse_boolean, Simulation.local_models),
        backend=keys.scalar("simulation.backend", one_of(["auto", "cpu", "cuda"]), Simulation.backend),
        threads=keys.scalar("simulation.threads", whole_between(0, 4096), Simulation.threads),
        memory_limit=keys.scalar("simulation.memory_limit", _parse_bytes, Simulation.memory_limit),
        work_limit=keys.scalar("simulation.work_limit", _parse_hours, Simulation.work_limit),
    )


def _parse_address(text: str) -> str:
    if not re.fullmatch(r"(tcp|tls)://\S+:\d{1,5}", text):
        raise ValueError(f'"{text}" is not the address of a Dask scheduler, as in tcp://127.0.0.1:8786')
    return text


def _parse_seconds(text: str) -> float:
    if not re.fullmatch(_DECIMAL, text.lower()) or not 1e-6 <= float(text) < math.inf:
        raise ValueError(f'"{text}" is not a number of seconds above 0')
    return float(text)


def _parse_hours(text: str) -> float:
    if text.lower() == "none":
        return math.inf
    if not re.fullmatch(_DECIMAL, text.lower()) or float(text) == 0.0:
        raise ValueError(f'"{text}" is not a number of hours above 0, or "none" for no limit')
    return float(text)


def _parse_bytes(text: str) -> int:
    match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) *([kmgt]i?b)?", re.sub(r",(?=\d\d?\D)", ".", text.lower()))
    if not match or (size := int(float(match[1]) * _BYTES.get(match[2], 1))) < 10**6:
        raise ValueError(f'"{text}" is not a size of at least 1MB, such as "512MB" or "4GB"')
    return size
