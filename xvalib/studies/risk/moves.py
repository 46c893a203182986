"""Sensitivities as weighted sums of revaluations, and how those of many names share the same few."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Ints
from xvalib.errors import Diagnostics
from xvalib.models.factors import Factor
from xvalib.snapshot.bumping import refit, with_recoveries
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.quotes import Quote
from xvalib.snapshot.shifts.model import shift_correlations
from xvalib.snapshot.shifts.shift import Shift, ShiftChecks, shapes_of
from xvalib.snapshot.snapshot import Snapshot
from xvalib.studies.risk.table import Label


@dataclass(frozen=True)
class Move:
    """The edit behind one revaluation. The market moves first, so that moves with the same one share its cubes."""

    market: tuple[Quote, ...] = ()  # of curves and spots, at their new values
    credit: tuple[Quote, ...] = ()
    recoveries: tuple[tuple[str, float], ...] = ()  # a name, and what is added
    parameters: tuple[tuple[str, str, float], ...] = ()  # a CIR factor, a column of the model table, and what is added
    correlations: tuple[tuple[str, str, float], ...] = ()

    def in_market(self, inputs: Inputs) -> Inputs:
        """Return the inputs after the market's part. The model's volatilities are held, as for a delta."""
        return refit(inputs, self.market, hold_volatilities=True) if self.market else inputs

    def rest(self, inputs: Inputs, snapshot: Snapshot | None = None) -> Inputs:
        """Return the inputs after the other parts. Correlations need the `snapshot`. Raises if no model has them."""
        if self.credit:
            inputs = refit(inputs, self.credit)
        if self.recoveries:
            inputs = with_recoveries(inputs, dict(self.recoveries))
        if self.parameters:
            factors = {factor.name: factor for factor in inputs.dynamics.factors}
            for name, column, shift in self.parameters:
                factors[name] = _with_parameter(factors[name], column, shift)
            inputs = replace(inputs, dynamics=replace(inputs.dynamics, factors=tuple(factors.values())))
        if self.correlations:
            assert snapshot is not None
            inputs = _with_correlations(inputs, snapshot, self.correlations)
        return inputs


def _with_parameter(factor: Factor, column: str, shift: float) -> Factor:
    if column == "volatility":
        return replace(factor, volatilities=factor.volatilities + shift)
    return replace(factor, **{column: getattr(factor, column) + shift})


def _with_correlations(inputs: Inputs, snapshot: Snapshot, shifts: Iterable[tuple[str, str, float]]) -> Inputs:
    """Return the inputs with the model of a stress of those correlations, which is fitted to the same options."""
    rows = [Shift("correlation", f"{one}|{other}", by) for one, other, by in shifts]
    moved = shift_correlations(snapshot, shapes_of(rows, "correlation"), checks := ShiftChecks(Diagnostics(), ()))
    checks.raise_problems()
    fitted = moved.resolve()
    return replace(inputs, dynamics=fitted.dynamics, calibration=fitted.calibration)


class Difference(NamedTuple):
    """A sensitivity: the weighted sum of the changes that some moves make."""

    label: Label
    terms: tuple[tuple[float, Move], ...]
    reach: Ints  # the netting sets whose own figures it can change

    @property
    def is_reweighing(self) -> bool:
        """Whether it moves only credit curves and recoveries, which weigh the same exposure anew."""
        return not any(move.market or move.parameters or move.correlations for _, move in self.terms)


@dataclass(eq=False)
class Pack:
    """Differences that reach no netting set in common, so that the same revaluations give them all."""

    reached: Bools  # by netting set
    members: list[Difference] = field(default_factory=list)

    def terms(self) -> list[tuple[float, Move]]:
        """Return the members' weights, each with all their moves at once."""
        by_place = zip(*(each.terms for each in self.members), strict=True)
        return [(terms[0][0], _together([move for _, move in terms])) for terms in by_place]


def _together(moves: Sequence[Move]) -> Move:
    return replace(
        moves[0],
        credit=tuple(each for move in moves for each in move.credit),
        recoveries=tuple(each for move in moves for each in move.recoveries),
        parameters=tuple(each for move in moves for each in move.parameters),
    )


def packed(differences: Iterable[Difference], sets: int, *, apart: bool = False) -> list[Pack]:
    """Return the differences in few packs, greedily; or each in its own, for figures that tie all netting sets."""
    packs: dict[object, list[Pack]] = {}
    for each in differences:
        kind = each.label.risk, *((weight, move.market, move.correlations) for weight, move in each.terms)
        alike = packs.setdefault(kind, [])
        shared = () if apart or not len(each.reach) else alike  # with no reach, nothing keeps one name's bumps apart
        if (pack := next((p for p in shared if not p.reached[each.reach].any()), None)) is None:
            alike.append(pack := Pack(np.zeros(sets, dtype=bool)))
        pack.reached[each.reach] = True
        pack.members.append(each)
    return [pack for alike in packs.values() for pack in alike]
