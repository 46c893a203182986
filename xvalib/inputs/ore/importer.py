"""The whole import: read ORE's files, write the run folder, check it as a run would, and reconcile today's values."""

import csv
import shutil
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet
import tomli_w

from xvalib.errors import InputError, Problem, did_you_mean
from xvalib.inputs.ore.analytics import read_adjustments, read_parameters
from xvalib.inputs.ore.deals import Cells, OreTrade, rate_text
from xvalib.inputs.ore.elements import ImportLog, Omission
from xvalib.inputs.ore.margin import add_balances
from xvalib.inputs.ore.market import OreMarket, list_calendar_changes, read_fixings
from xvalib.inputs.ore.master import Master
from xvalib.inputs.ore.model import OreModel
from xvalib.inputs.ore.netting import CARRIED_TERMS, read_netting_sets
from xvalib.inputs.ore.package import own_python, run_ore
from xvalib.inputs.ore.parsers import parse_flag
from xvalib.inputs.ore.portfolio import read_portfolio
from xvalib.inputs.ore.reports import Reports
from xvalib.inputs.ore.requirements import Requirements, discount_name
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs
from xvalib.inputs.text.cells import guarded
from xvalib.inputs.text.xml_tree import OreError, read_xml
from xvalib.market.curves import Market
from xvalib.snapshot.inputs import Inputs

TOLERANCE = 1e-5  # of notional
_REQUIRED = {
    "trades": ("id", "netting_set", "type", "direction"),
    "netting_sets": ("netting_set", "counterparty"),
    "curves": ("curve", "date", "discount_factor"),
    "credit": ("name", "date", "recovery", "survival_probability"),
    "model": ("factor", "date", "volatility"),
}
# These may be large, as where a rate is scaled to pay another period's coupon.
_RATES = ("fixed_rate", "fixed_rate2", "collateral_spread_receive", "collateral_spread_post")
_LINEAR = {
    *("swap", "basis_swap", "xccy_swap", "leg", "cashflow", "package", "bond", "fra"),
    *("fx_forward", "fx_swap", "equity_forward"),
}
_OPTIONAL_TERMS = (
    "callable",
    *(each + suffix for each in ("cap_rate", "floor_rate", "in_arrears") for suffix in ("", "2")),
)
_RESETTING = "resetting xccy_swap"


@dataclass(frozen=True)
class ImportRequest:
    master_file: Path
    folder: Path
    reports: Path | None = None
    python: str | None = None  # one that has the ORE package
    leave_out: Collection[str] = ()
    leave_out_all: bool = False


class Match(NamedTuple):
    """A trade's value today, here and in ORE, in the base currency."""

    id: str
    type: str
    notional: float
    ore_npv: float
    npv: float
    difference: float  # as a share of the notional

    @property
    def is_linear(self) -> bool:
        return self.type in _LINEAR


@dataclass(frozen=True)
class Imported:
    trades: int
    netting_sets: int
    source: str  # of the curves, in words
    left_out: list[Omission]
    matches: list[Match]
    notices: tuple[str, ...]


def import_setup(request: ImportRequest, value_today: Callable[[Inputs], Iterable[float]]) -> Imported:
    """Write the run folder. Raise InputError, with nothing written, for an error or an omission that is not allowed."""
    refuse_used_folder(request.folder)
    log = ImportLog()
    master = Master(request.master_file, log)
    simulation = read_xml(master.files("simulationConfigFile", master.analytic("simulation"))[0], "Simulation")
    parameters = simulation.need("Parameters")
    sampling, grid = read_parameters(parameters, master.as_of, log)
    model = OreModel(simulation.need("CrossAssetModel"), master.base_currency, master.as_of)
    breaks_count = master.analytic("xva").value("exerciseNextBreak", parse_flag, False)
    deals = read_portfolio(master, breaks_count, log)
    netting_sets = read_netting_sets(master, parameters, deals, log)
    master.list_todays_flows(log)
    deals = _carried(deals, log)
    _refuse_empty_book(deals, log)
    cash = {str(row["csa_currency"]) for row in netting_sets.values() if "csa_currency" in row}

    with TemporaryDirectory() as scratch:
        reports, source = _find_reports(request, master, deals, cash, model, Path(scratch), log)
        reports.check()
        market = OreMarket(master, reports, log)
        required = Requirements(master, market, model, reports, deals, netting_sets)
        required.meet(log)
        add_balances(master, netting_sets, market.fx_rate, log)
        metrics, bank = read_adjustments(master, market, netting_sets.values(), required.horizon, grid, log)
        run: dict[str, object] = {"as_of": master.as_of, "base_currency": master.base_currency, "metrics": metrics}
        run["conventions"] = {"par_coupons": master.setup.value("useAtParCouponsTrades", parse_flag, True)}
        draft, inputs = Path(scratch, "run"), None
        while inputs is None:  # again without the trades that the engine refuses
            deals = _carried(deals, log)
            names, in_use = required.of(deals, bank), {deal.netting_set for deal in deals}
            tables = {
                "trades": [row for deal in deals for row in deal.named_rows()],
                "netting_sets": [row for name, row in netting_sets.items() if name in in_use],
                **required.tables(names),
                "fixings": read_fixings(master, deals),
            }
            discounting = {each: discount_name(each) for each in names["currency"]}
            sections = {"discounting": discounting, "bank": bank, "simulation": sampling | {"grid": grid}}
            shutil.rmtree(draft, ignore_errors=True)
            inputs = _read_back(write_run_folder(draft, run | sections, tables), deals, log)
        model.list_omissions(names["credit"], log)
        list_calendar_changes(master, deals, log)
        left_out = _allowed_omissions(request, _names_in(master, deals, netting_sets), log)
        _refuse_empty_book(deals, log)

        for deal in deals:
            if len(deal.rows) > 1:
                deal.note("These trades are packages of several rows, named ID#1, ID#2 and so on")
        ours = dict(zip(inputs.book.ids, map(float, value_today(inputs)), strict=True)) if deals else {}
        matches = reconcile(deals, ours, reports.values, inputs.market, log)
        write_listing(draft / "reconciliation.csv", Match._fields, matches)
        listed = [(each.kind, each.name, str(each.fault)) for each in left_out]
        write_listing(draft / "left_out.csv", ("kind", "name", "cause"), listed)
        move_into(draft, request.folder)
    return Imported(len(deals), len(in_use), source, left_out, matches, (*log.notices, *inputs.notices))


def _carried(deals: Sequence[OreTrade], log: ImportLog) -> list[OreTrade]:
    return [deal for deal in deals if ("trade", deal.id) not in log.omissions]


def _refuse_empty_book(deals: Sequence[OreTrade], log: ImportLog) -> None:
    if not deals and any(kind == "trade" for kind, _ in log.omissions):
        hint = "No live trade would be left, so nothing was imported."
        raise InputError(map(_as_problem, log.omissions.values()), [hint])


def _find_reports(
    request: ImportRequest,
    master: Master,
    deals: list[OreTrade],
    currencies: set[str],
    model: OreModel,
    scratch: Path,
    log: ImportLog,
) -> tuple[Reports, str]:
    if request.reports is None and (python := request.python or own_python()):
        return run_ore(python, master, deals, currencies, model.is_calibrated, scratch, log), "the ORE package"
    reports = Reports.of_own_run(master, request.reports or master.home / master.setup.value("outputPath", str, "."))
    if request.reports is None and not reports.has_curves:
        cause = (
            f"the curves must come from ORE, and there is no {reports.folder / reports.curves_name}. Install the ORE "
            """package (`pip install ".[ore]"` in the engine's folder), name a Python that has it with --ore-python, """
            "or run ORE and name its output folder with --reports"
        )
        raise OreError(master.root.file, cause)
    return reports, f"ORE's reports in {reports.folder}"


def _read_back(run_file: Path, deals: Sequence[OreTrade], log: ImportLog) -> Inputs | None:
    """Return the written inputs; or None, and log them, if the engine refuses some trades, as for a missing fixing."""
    try:
        return read_inputs(read_settings(run_file).sources)
    except InputError as error:
        deal_of = {row["id"]: deal for deal in deals for row in deal.named_rows()}
        others = [each for each in error.problems if not each.file.startswith("trades.") or each.label not in deal_of]
        if others:
            raise InputError([replace(each, file=f"the imported {each.file}") for each in others]) from None
        for problem in error.problems:
            deal = deal_of[problem.label]
            log.omit(deal.id, deal.node.error(f"as a row, its {problem.column} is refused: {problem.cause}"), "trade")
        return None


def _as_problem(omission: Omission) -> Problem:
    return replace(omission.fault, label=f'{omission.kind} "{omission.name}"')


def _names_in(master: Master, deals: Sequence[OreTrade], netting_sets: Iterable[str]) -> set[str]:
    """Return the names of the trades and settings that are there, and so of what a script may ask to leave out."""
    of_sets = (f"{name}/{tag}" for name in netting_sets for tag in CARRIED_TERMS)
    return {*master.analytics, *(node.name for node in master.root.walk()), *(deal.id for deal in deals), *of_sets}


def _allowed_omissions(request: ImportRequest, present: set[str], log: ImportLog) -> list[Omission]:
    omissions = list(log.omissions.values())
    names, allowed = {each.name for each in omissions}, set(request.leave_out)
    for name in sorted(allowed & present - names):
        log.notice_about("--leave-out has no effect on these, which the import can take as they stand", name)
    problems: list[Problem] = [
        Problem("--leave-out", cause=f'"{name}" is not among what cannot be carried over{did_you_mean(name, names)}')
        for name in sorted(allowed - names - present)
    ]
    if not request.leave_out_all and (barred := [each for each in omissions if each.name not in allowed]):
        problems += map(_as_problem, barred)
        hint = "To import the rest, allow each of these by name with --leave-out NAME, or all with --leave-out-all."
        raise InputError(problems, [hint])
    if problems:
        raise InputError(problems)
    return omissions


def refuse_used_folder(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise OreError(str(folder), "is already in use, and nothing is overwritten. Name a new or an empty folder")


def write_run_folder(folder: Path, run: dict[str, object], tables: Mapping[str, Sequence[Cells]]) -> Path:
    """Write the tables and the run file, and return the run file's path."""
    folder.mkdir()
    inputs = {name: _write_input(folder, name, rows) for name, rows in tables.items() if rows or name in _REQUIRED}
    (path := folder / "run.toml").write_text(tomli_w.dumps({"inputs": inputs} | run), encoding="utf-8")
    return path


def write_listing(path: Path, columns: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Write a table for people, in which no name can pass for a formula."""
    _write_csv(path, columns, [[guarded(cell) if isinstance(cell, str) else cell for cell in row] for row in rows])


def move_into(source: Path, folder: Path) -> None:
    refuse_used_folder(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in sorted(source.iterdir(), key=lambda path: path.name == "run.toml"):
            shutil.copyfile(path, folder / path.name)
    except (NotADirectoryError, PermissionError) as error:
        raise OreError(str(folder), f"cannot be written: {error.strerror}") from None


def _write_input(folder: Path, name: str, rows: Sequence[Cells]) -> str:
    """Write a table and return its file name: Parquet if a name in it would be a formula, else CSV."""
    columns = list(dict.fromkeys([*_REQUIRED.get(name, ()), *(column for row in rows for column in row)]))
    cells = [[_cell_text(column, row.get(column, "")) for column in columns] for row in rows]
    if any(isinstance(cell, str) and guarded(cell) != cell for row in rows for cell in row.values()):
        table = pa.table(dict(zip(columns, map(list, zip(*cells, strict=True)), strict=True)))
        pyarrow.parquet.write_table(table, folder / f"{name}.parquet")
        return f"{name}.parquet"
    _write_csv(folder / f"{name}.csv", columns, cells)
    return f"{name}.csv"


def _cell_text(column: str, cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell).lower() if isinstance(cell, bool) else str(cell)
    return rate_text(cell) if column in _RATES else f"{cell + 0.0:.15g}"


def _write_csv(path: Path, columns: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream, lineterminator="\n").writerows([columns, *rows])


def reconcile(
    deals: Sequence[OreTrade], ours: Mapping[str, float], theirs: Mapping[str, float], market: Market, log: ImportLog
) -> list[Match]:
    """Return both values of each trade, and log the differences."""
    matches = []
    for deal in deals:
        if deal.id not in theirs:
            deal.note("ORE's npv report has no value for these trades, so theirs were not checked")
            continue
        value, notional = ours[deal.id], max(_notional(row, deal, market) for row in deal.rows)
        matches.append(
            Match(deal.id, _kind(deal), notional, theirs[deal.id], value, (value - theirs[deal.id]) / notional)
        )
    for match in sorted(matches, key=lambda match: -abs(match.difference)):
        if not abs(match.difference) <= TOLERANCE:
            log.notice_about(_reason(match), f"{match.id} ({match.difference:.1e})")
    return matches


def _kind(deal: OreTrade) -> str:
    """Return the trade's type, or that of the part of it whose value depends on a model."""
    kinds = deal.cells("type")
    if deal.cells("resetting_leg"):
        return _RESETTING
    if kinds - _LINEAR:
        return min(kinds - _LINEAR)
    kind = "package" if len(deal.rows) > 1 else kinds.pop()
    return f"{kind} with optionality" if deal.cells(*_OPTIONAL_TERMS) else kind


def _reason(match: Match) -> str:
    if match.is_linear:
        return f"CHECK THESE TRADES. They miss ORE's values by more than {TOLERANCE:g} of notional"
    if match.type == _RESETTING:
        return "ORE values FX resets without the convexity that the engine adds. They differ, as shares of notional"
    if match.type == "equity_swap":
        return (
            "ORE values equity swaps with no convexity, and on its dividend curve. They differ, as shares of notional"
        )
    if match.type == "cds":
        return "CDS values differ from ORE's, by these shares of notional"
    return "ORE prices options on market volatilities, the engine on the model. They differ, as shares of notional"


def _notional(row: Cells, deal: OreTrade, market: Market) -> float:
    """Return a row's first notional, in the base currency. That is its payout, or its shares at today's price."""
    if "payout" in row:
        currency = str(row["underlying"])[3:] if row["type"] == "fx_option" else deal.equity_currency
        return float(str(row["payout"])) * market.fx.get(currency, 1.0)
    if "quantity" in row:
        equity = market.equities.get(str(row["underlying"]))
        price = equity.spot if equity else abs(float(str(row.get("strike", 0.0)))) or 1.0
        return float(str(row["quantity"])) * price * market.fx.get(deal.equity_currency, 1.0)
    leg = "" if "notional" in row else "2"
    currency = str(row.get("currency" + leg) or row["underlying"])[:3]
    return float(str(row["notional" + leg])) * market.fx.get(currency, 1.0)
