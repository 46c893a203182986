"""The default risk of the names that a book needs, from the credit quotes and the common shocks."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from datetime import date, timedelta
from functools import cache

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.errors import Diagnostics, Problem, RowCheck, did_you_mean, name_some
from xvalib.market.catalogue import Catalogue
from xvalib.market.cds import UnreachableSpread, bootstrap_survival
from xvalib.market.curves import DAYS_PER_YEAR, Curve
from xvalib.models.credit import Credit, Driver, Obligor, Shock
from xvalib.models.factors import Factor
from xvalib.settings import Sources
from xvalib.snapshot.intensity_checks import ROUNDING
from xvalib.snapshot.market_data import CommonShock, CreditQuotes
from xvalib.snapshot.quotes import hazard_rates

_MOST_STRAYS = 10  # unused names that are compared with the used ones


def build_credit(
    sources: Sources,
    counterparties: Collection[str],
    references: Collection[str],
    quotes: Catalogue[CreditQuotes],
    shocks: Catalogue[CommonShock],
    factors: Catalogue[Factor],
    discount: Curve | None,
    diagnostics: Diagnostics,
    known: Mapping[str, Curve] | None = None,
) -> tuple[Credit, list[Factor]]:
    """Return the default risk of the counterparties, the reference names and the bank, and the factors behind it.

    Anything at fault is reported and left out. `known` has survival curves that need no bootstrap, by their owners.
    """
    bank = sources.bank_name
    if bank is not None and quotes.lacks(bank):
        diagnostics.add(Problem(sources.run_name, None, "bank.name", quotes.absence(bank)))
    shocks_of: dict[str, list[str]] = {}
    for name, shock in shocks.values.items():
        for member in shock.members:
            shocks_of.setdefault(member, []).append(name)
    drivers = _find_drivers(quotes.values, factors, diagnostics)
    drivers = {name: drivers[each.owner] for name, each in quotes.values.items() if each.owner in drivers} | drivers
    fitted = cache(lambda owner: survival_curve(quotes.values[owner], discount, sources.as_of, diagnostics))

    def survival_of(owner: str) -> Curve | None:
        return (known or {}).get(owner) or fitted(owner)

    shock_drivers = _find_drivers(shocks.values, factors, diagnostics)
    exposed, obligors = {*counterparties, *references, bank or ""}, {}
    for name in sorted({*exposed, *shocks_of} & quotes.values.keys()):
        if (survival := survival_of(owner := quotes.values[name].owner)) is not None:
            obligors[name] = Obligor(quotes.values[name].recovery, survival, drivers.get(name), owner * (owner != name))
            common = {each: shocks.values[each] for each in shocks_of.get(name, [])}
            _check_own_shock(name, survival, common, sources.as_of, diagnostics)
    relevant = [
        Shock(name, tuple(filter(exposed.__contains__, shock.members)), shock.survival, shock_drivers.get(name))
        for name, shock in shocks.values.items()
    ]
    if idle := [shock.name for shock in relevant if not shock.members]:
        text = "shocks that contain no counterparty or reference name, nor the bank, have no effect"
        diagnostics.notice(f"{shocks.table.file}: {text}: {name_some(idle)}.")
    credit = Credit(
        {name: obligor for name, obligor in obligors.items() if name in counterparties},
        tuple(shock for shock in relevant if shock.members),
        obligors.get(bank or ""),
        bank,
        {name: obligor for name, obligor in obligors.items() if name in references},
    )

    def curve_of(name: str) -> Curve | None:
        if name in quotes.values:
            return survival_of(quotes.values[name].owner)
        return shocks.values[name].survival if name in shocks.values else None

    used = [*(each.driver for each in credit.obligors.values()), *(shock.driver for shock in credit.shocks)]
    names = sorted({driver.factor for driver in used if driver})
    return credit, [_with_default_levels(factors.values[name], curve_of) for name in names]


def note_stray_rows(
    used: Collection[str], issuers: Iterable[str], quotes: Catalogue[CreditQuotes], diagnostics: Diagnostics
) -> None:
    """Name each unused name that is spelt much like a used one, and has only pillars that this one lacks."""
    by_pillars: dict[tuple[float, tuple[int, ...]], list[str]] = {}
    for name, each in quotes.values.items():
        by_pillars.setdefault((each.recovery, tuple(each.days)), []).append(name)
    if len(by_pillars) < 2 or not quotes.values.keys() - used:
        return
    needed = {*used, *issuers}
    curves = {key: own for key, names in by_pillars.items() if (own := needed.intersection(names))}
    unused = ((key, [name for name in names if name not in needed]) for key, names in by_pillars.items())
    rarest = sorted(((len(names), key, name) for key, names in unused for name in names))[:_MOST_STRAYS]
    for _, (recovery, days), name in rarest:
        lacking = (own for key, own in curves.items() if key[0] == recovery and set(days).isdisjoint(key[1]))
        if hint := did_you_mean(name, (each for own in lacking for each in own if each[0] == name[0])):
            row = quotes.values[name].pillars[0][0].row
            diagnostics.notice(f'{quotes.table.file}: no trade or netting set uses "{name}", on row {row}{hint}')


def survival_curve(quotes: CreditQuotes, discount: Curve | None, as_of: date, diagnostics: Diagnostics) -> Curve | None:
    days = quotes.days
    if quotes.column == "hazard_rate":
        return from_hazard_rates(days, quotes.values)
    if quotes.column == "survival_probability":
        return Curve(np.array(days, dtype=np.int64), np.log(quotes.values))
    if discount is None:
        return None
    try:
        return bootstrap_survival(as_of, days, quotes.values, quotes.recovery, discount, quotes.standard)
    except UnreachableSpread as error:
        origin, written = quotes.pillars[error.pillar]
        diagnostics.fail(origin, "cds_spread", f"the spread at {written} cannot be repriced, as {error}")
        return None


def from_hazard_rates(days: list[int], rates: list[float]) -> Curve:
    """Return the survival curve on which each hazard rate holds up to its day."""
    pillars = np.array(days, dtype=np.int64)
    return Curve(pillars, -np.cumsum(np.diff(pillars, prepend=0) * np.array(rates)) / DAYS_PER_YEAR)


def _mean_hazards(survival: Curve, days: Ints) -> Floats:
    return -np.diff(survival.log_at(days), prepend=0.0) / np.diff(days, prepend=0) * DAYS_PER_YEAR


def _check_own_shock(
    name: str, survival: Curve, shocks: dict[str, CommonShock], as_of: date, diagnostics: Diagnostics
) -> None:
    """Refuse common shocks that add up to more than the name's whole intensity."""
    if not shocks:
        return
    days = np.unique(np.concatenate([survival.days, *(shock.survival.days for shock in shocks.values())]))
    whole = _mean_hazards(survival, days)
    common = np.sum([_mean_hazards(shock.survival, days) for shock in shocks.values()], axis=0)
    if len(excess := np.flatnonzero(common > whole + ROUNDING)):
        at, origin = excess[0], next(iter(shocks.values())).origin
        since = as_of + timedelta(int(days[at - 1]) if at else 0)
        diagnostics.fail(
            origin,
            "hazard_rate",
            f"the common shocks of {name} ({name_some(shocks)}) add up to {common[at]:.6g} from {since}, "
            f"which is more than its whole hazard rate of {whole[at]:.6g}",
        )


def _find_drivers(
    linked: Mapping[str, CreditQuotes | CommonShock], factors: Catalogue[Factor], diagnostics: Diagnostics
) -> dict[str, Driver]:
    """Return the CIR factor and the loading of each name, or shock, that has one."""
    drivers = {}
    for name, each in linked.items():
        link, row = each.link, RowCheck(each.link.origin, diagnostics)
        has_row = name in factors.values and factors.values[name].kind.is_intensity
        if not link.factor:
            if has_row:
                drivers[name] = Driver(name)
        elif has_row and link.factor != name:
            row.fail("factor", f"{name} also has a row of its own in {factors.table.file}. Remove one of the two")
        elif (factor := factors.find(link.factor, row, "factor")) is None:
            continue
        elif not factor.kind.is_intensity:
            cause = f'"{factor.name}" is a market factor. Name a CIR factor, and correlate it with "{factor.name}"'
            row.fail("factor", cause)
        elif link.loading > 0.0:
            drivers[name] = Driver(factor.name, link.loading)
    return drivers


def _with_default_levels(factor: Factor, curve_of: Callable[[str], Curve | None]) -> Factor:
    """Return the factor with each blank level, NaN so far, taken from the curve of the name or shock that it is."""
    levels = np.array([factor.initial_value, factor.long_run_mean])
    if not math.isnan(levels.sum()) or (curve := curve_of(factor.name)) is None:
        return factor
    hazards = hazard_rates(curve)
    first, last = np.where(np.isnan(levels), np.abs(hazards[[0, -1]]), levels).tolist()
    return replace(factor, initial_value=first, long_run_mean=last)
