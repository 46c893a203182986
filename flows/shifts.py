"""`flows.Shift`, and the rows of the stress table that shifts stand for."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from decimal import Decimal
from functools import cache
from numbers import Real
from typing import TYPE_CHECKING, Any

import tasks
from flows.xva import RunRequest
from tasks.reading import load_snapshot
from xvalib.errors import InputError, Problem, did_you_mean, not_one_of
from xvalib.inputs.text.frames import source_of
from xvalib.inputs.text.sheets import text_of
from xvalib.market.forwards import Commodity, of_kind
from xvalib.settings import Rows

if TYPE_CHECKING:
    from xvalib.snapshot.snapshot import Snapshot

SCENARIOS = "the scenarios"  # what errors call their table
_AMOUNTS = ("bp", "absolute", "relative")
_TAKES = {  # the amounts that each kind of risk may be given by
    **dict.fromkeys(("rates", "credit", "funding"), ("bp", "absolute")),
    **dict.fromkeys(("spot", "volatility"), ("relative",)),
    **dict.fromkeys(("correlation", "recovery"), ("absolute",)),
    "default": (),
}


@dataclass(frozen=True)
class Shift:
    """One row of a stress scenario: a move of one factor. Give one amount, or none for a default.

    Args:
        factor: a curve, a currency, a credit name, a pair, a price, two factors as `"A|B"`, or `"all"`.
        bp: basis points to add to zero rates, to credit spreads or to funding spreads.
        relative: the change of a spot or a volatility: `-0.2` is a fall of a fifth.
        absolute: the amount to add to a correlation or a recovery; or to rates or spreads, as a decimal.
        risk: `rates`, `credit`, `spot`, `volatility`, `correlation`, `recovery`, `funding` or `default`. It may be left
            out for a curve, a currency or a credit name with `bp`, a pair or a price with `relative`, and `"A|B"`.
        tenor: such as `"5Y"`. The shifts of one factor with tenors make a shape, linear between them and flat beyond.

    Raises:
        InputError: if the amount does not go with the risk.
    """

    factor: str
    _: KW_ONLY
    bp: float | None = None
    relative: float | None = None
    absolute: float | None = None
    risk: str | None = None
    tenor: str | None = None

    def __post_init__(self) -> None:
        if cause := _fault(self):
            raise InputError([Problem(f'Shift("{self.factor}")', cause=cause)])

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in vars(self).items() if name != "factor" and value is not None)
        return f"Shift({', '.join((repr(self.factor), *given))})"


Scenarios = Mapping[str, Shift | Iterable[Shift]]


def _amounts(shift: Shift) -> list[str]:
    return [name for name in _AMOUNTS if getattr(shift, name) is not None]


def _fault(shift: Shift) -> str:
    """Return what is wrong with a shift, whatever the book; empty if nothing is."""
    given = _amounts(shift)
    if shift.risk is not None and shift.risk not in _TAKES:
        return f"risk {not_one_of(str(shift.risk), _TAKES)}"
    if shift.risk == "default":
        return "a default takes no amount" if given else ""
    taken = _TAKES[shift.risk] if shift.risk else _AMOUNTS
    if len(given) != 1 or given[0] not in taken:
        return f"{shift.risk or 'it'} takes exactly one amount: {' or '.join(f'{name}=' for name in taken)}"
    amount = getattr(shift, given[0])
    is_number = isinstance(amount, Real | Decimal) and not isinstance(amount, bool) and math.isfinite(amount)
    return "" if is_number else f"{given[0]} must be a finite number, not {amount!r}"


def scenario_table(given: Any, request: RunRequest) -> Rows:
    """Return the scenarios as a stress test takes them. The request's market tells a factor's kind of risk."""

    def snapshot() -> "Snapshot":
        with replace(request, out=None, rerun=None, until=None).job().running() as job:
            return load_snapshot(job, tasks.inputs(job))

    if _holds_shift(given):
        raise TypeError('each scenario needs a name, as in {"rates up": Shift("EUR", bp=100)}')
    if isinstance(given, Mapping) and any(map(_holds_shift, given.values())):
        given = _rows(given, snapshot)
    return () if given is None else source_of(SCENARIOS, given)


def _holds_shift(value: object) -> bool:
    return any(isinstance(each, Shift) for each in (value if isinstance(value, list | tuple | set) else [value]))


def _rows(scenarios: Scenarios, snapshot: Callable[[], "Snapshot"]) -> list[dict[str, object]]:
    """Return the stress table. The `snapshot` is read only if some shift leaves its risk to be inferred."""
    names, rows, problems = cache(lambda: _factors(snapshot())), list[dict[str, object]](), []
    for scenario, given in scenarios.items():
        shifts = list(given) if isinstance(given, Iterable) else [given]
        if not shifts or not all(isinstance(each, Shift) for each in shifts):
            problems.append(Problem(SCENARIOS, cause=f'"{scenario}" must be a Shift, or a list of one or more'))
            continue
        for shift in shifts:
            try:
                risk = shift.risk or _inferred(shift, names)
            except ValueError as error:
                problems.append(Problem(SCENARIOS, len(rows) + 2, "risk", f"{shift}: {error}", str(scenario)))
                risk = ""
            cells = {"risk": risk, "factor": shift.factor, "shift": _cell(shift), "tenor": shift.tenor}
            rows.append({"scenario": scenario, **cells})
    if problems:
        raise InputError(problems)
    return rows


def _cell(shift: Shift) -> object:
    """Return the amount with its unit, scaled in decimal so that it reads as the same number."""
    if shift.bp is not None:
        return f"{Decimal(text_of(shift.bp)):e}bp"
    return shift.absolute if shift.relative is None else f"{Decimal(text_of(shift.relative)).scaleb(2):e}%"


def _factors(snapshot: "Snapshot") -> dict[str, set[str]]:
    """Return the names that stand for each kind of risk that can be inferred."""
    market, sources = snapshot.market, snapshot.sources
    currencies = {sources.base_currency, *sources.discounting, *(pair[:3] for pair in market.fx.names)}
    counterparties = {each.terms.counterparty for each in snapshot.agreements.values.values()}
    pairs = {first + second for first in currencies for second in currencies if first != second}
    commodities = of_kind(market.forwards.values, Commodity).keys()
    return {
        "rates": {*market.curves.catalogue.names, *currencies, *(market.forwards.names - commodities)},
        "credit": {*market.credit.names, *market.shocks.names, *counterparties},
        "spot": {*market.equities.names, *commodities, *pairs, *(f"{pair[:3]}/{pair[3:]}" for pair in pairs)},
    }


def _inferred(shift: Shift, names: Callable[[], dict[str, set[str]]]) -> str:
    """Return the only risk that a factor and its kind of amount can mean. Raises ValueError if there is none."""
    factor, amount = text_of(shift.factor), _amounts(shift)[0]
    if "|" in factor and amount == "absolute":
        return "correlation"
    possible = [risk for risk, taken in _TAKES.items() if amount in taken]
    known = {risk: own for risk, own in names().items() if risk in possible}
    found = [risk for risk, own in known.items() if factor in own]
    if len(found) == 1 and (found, amount) != (["credit"], "absolute"):  # which may be meant for the recovery
        return found[0]
    advice = f"Give risk= as one of {', '.join(possible)}"
    if factor == "all" or "|" in factor or any(factor in own for own in names().values()):
        raise ValueError(f"its kind of risk is not clear from {amount}= and the factor. {advice}")
    hint = did_you_mean(factor, set().union(*known.values())) or f". {advice}"
    raise ValueError(f"the market has no such factor for {amount}={hint}")
