"""A scenario, and the snapshot and the bank under it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from xvalib.calibration.records import UnfitQuotes
from xvalib.errors import InputError, Problem
from xvalib.products.cds import CreditDefaultSwap
from xvalib.products.trade import Trade
from xvalib.settings import Bank
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.shifts.credit import shift_credit
from xvalib.snapshot.shifts.curves import shift_funding, shift_rates, with_convexities
from xvalib.snapshot.shifts.model import shift_correlations, shift_volatilities
from xvalib.snapshot.shifts.shift import ALL, RISKS, Shift, ShiftChecks, shapes_of
from xvalib.snapshot.shifts.spots import check_dividends, shift_spots
from xvalib.snapshot.snapshot import Snapshot


@dataclass(frozen=True)
class Scenario:
    name: str
    shifts: tuple[Shift, ...]  # which apply together

    @property
    def moves_market(self) -> bool:
        """Whether it moves more than credit and funding, and so may change the value of any trade."""
        return any(each.risk not in ("credit", "recovery", "funding", "default") for each in self.shifts)

    @property
    def has_default(self) -> bool:
        return any(each.risk == "default" for each in self.shifts)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Point at this scenario whatever is then found wrong with the shifted tables."""
        origin = self.shifts[0].origin

        def own(cause: object) -> Problem:
            return Problem(origin.file, origin.row, "shift", f"under this scenario, {cause}", self.name)

        try:
            yield
        except UnfitQuotes as error:
            raise InputError(map(own, str(error).splitlines())) from None
        except InputError as error:
            raise InputError(each if each.file == origin.file else own(each) for each in error.problems) from None


class Shifted(NamedTuple):
    snapshot: Snapshot  # which still has the names that default
    bank: Bank
    defaulted: tuple[str, ...]


def needed_names(snapshot: Snapshot, inputs: Inputs) -> set[str]:
    """Return the curves, pairs, equities, factors, credit names and shocks that the snapshot's `inputs` rest on."""
    market, credit, curves = snapshot.market, inputs.credit, snapshot.market.curves
    names = {*inputs.market.curves, *inputs.calibration.curves, *(each.name for each in inputs.dynamics.factors)}
    for _ in curves.basis:
        names.update(*(curves.basis.get(name, ()) for name in tuple(names)))
    names.update([par.discount for name, par in curves.par_rates.items() if name in names])
    names.update(credit.obligors, *(trade.issuers for trade in snapshot.trades))
    names.update(each.credit_curve for each in snapshot.agreements.values.values() if each.credit_curve)
    names.update(shock.name for shock in credit.shocks)
    return names.union(*(shock.members for shock in market.shocks.values.values()))


def shifted(snapshot: Snapshot, bank: Bank, scenario: Scenario, checks: ShiftChecks) -> Shifted:
    """Return what the tables would give if they were edited by hand. Raises InputError for a row at fault."""
    shapes = {risk: shapes_of(scenario.shifts, risk) for risk in RISKS}
    with scenario.blamed():
        if shapes["rates"]:
            snapshot = shift_rates(snapshot, shapes["rates"], checks)
        if shapes["spot"]:
            snapshot = shift_spots(snapshot, shapes["spot"], checks)
        if shapes["volatility"]:
            snapshot = shift_volatilities(snapshot, shapes["volatility"], checks)
        if shapes["correlation"]:
            snapshot = shift_correlations(snapshot, shapes["correlation"], checks)
        if shapes["credit"] or shapes["recovery"]:
            snapshot = shift_credit(snapshot, shapes["credit"], shapes["recovery"], checks)
        if moves := shapes["spot"] + shapes["rates"]:
            check_dividends(snapshot, moves, checks)
        snapshot, bank = shift_funding(snapshot, bank, shapes["funding"], checks)
        clients, defaulted = {each.terms.counterparty for each in snapshot.agreements.values.values()}, set[str]()
        for shape in shapes["default"]:
            if shape.factor not in (ALL, *clients):
                checks.unknown(shape, "counterparty", clients)
            defaulted |= clients if shape.factor == ALL else {shape.factor}
        checks.raise_problems()
        if shapes["rates"] or shapes["volatility"]:
            snapshot = with_convexities(snapshot)
    return Shifted(snapshot, bank, tuple(sorted(defaulted)))


def without(snapshot: Snapshot, names: tuple[str, ...]) -> Snapshot:
    """Return it without those counterparties' netting sets, or any CDS or bond on them. Raises UnfitQuotes."""
    gone = set(names)
    sets = [name for name, each in snapshot.agreements.values.items() if each.terms.counterparty not in gone]
    return with_convexities(snapshot.select(lambda trade: gone.isdisjoint(names_behind(trade)), sets))


def names_behind(trade: Trade) -> tuple[str, ...]:
    """Return the credit names on whose default the trade's payments depend."""
    return (trade.reference_name,) if isinstance(trade, CreditDefaultSwap) else trade.issuers
