"""Each early-exercise option alone: its clean value, its risky values, its exercise boundary, and notices on them.

The costs of default and funding to the holder follow Arregui, Leitao, Salvador and Vázquez (2024).
An option's value has one sign. So the nonlinear equation of the risky close-out is linear along its solution, and each
step's fixed point is found exactly: it is a discount. The discounted clean value is a martingale between two exercise
dates, so the integral in the clean close-out is exact too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from itertools import compress
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats
from xvalib.errors import name_some
from xvalib.estimators.means import Estimates
from xvalib.estimators.rows import xva_rows
from xvalib.market.curves import Curve, accrued
from xvalib.metrics import RISKY_VALUES
from xvalib.models.credit import Obligor
from xvalib.pricing.exercise.surfaces import ExerciseSurfaces
from xvalib.pricing.stopping.methods import method_for, solve
from xvalib.pricing.stopping.problem import Costs, Solution
from xvalib.pricing.stopping.surfaces import boundary
from xvalib.pricing.stopping.underlyings import escrow
from xvalib.results import EXTRA_SCHEMAS
from xvalib.settings import Spread, TermSpread
from xvalib.simulation.dates import timeline_of
from xvalib.simulation.resources import ComputeResources
from xvalib.snapshot.inputs import Inputs

_CLEAN = "clean_value"
_MOST_TIMES = 50  # of a boundary
_MATERIAL = 0.007  # of a swaption's value, by an estimate that can be a third too low
_Rows = list[dict[str, object]]


@dataclass(frozen=True)
class Parties:
    holder: Obligor
    writer: Obligor
    funding_spread: Spread  # the holder's
    joint: tuple[Curve, ...] = ()  # of the shocks that contain both, which each one's own curve counts


class RiskyCloseout(Parties):
    """The costs if a default is closed out at the risky value."""

    def over(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        lost = (1 - self.writer.recovery) * (self.writer.survival.log_at(ends) - self.writer.survival.log_at(starts))
        return np.exp(lost - accrued(self.funding_spread, starts, ends)), np.zeros(len(starts))


class CleanCloseout(Parties):
    """The costs if a default is closed out at the clean value."""

    def over(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        pillars = self.funding_spread.days if isinstance(self.funding_spread, TermSpread) else ()
        curves = self.holder.survival, self.writer.survival, *self.joint
        knots = np.unique(np.concatenate([starts, ends, pillars, *(curve.days for curve in curves)]))
        holder, writer, *joint = (curve.log_at(knots) for curve in curves)
        holder = holder - sum(joint)  # a joint default is the writer's, and pays its recovery
        both = np.exp(holder + writer)
        hazard = np.maximum(-np.diff(holder + writer), 1e-300)
        paid = -np.diff(holder + self.writer.recovery * writer) - accrued(self.funding_spread, knots[:-1], knots[1:])
        to_come = np.append((both[:-1] * paid * -np.expm1(-hazard) / hazard)[::-1].cumsum()[::-1], 0.0)
        first, last = knots.searchsorted(starts), knots.searchsorted(ends)
        return both[last] / both[first], (to_come[first] - to_come[last]) / both[first]


_CLOSEOUTS: dict[str, Callable[..., Costs]] = {RISKY_VALUES[0]: CleanCloseout, RISKY_VALUES[1]: RiskyCloseout}


def ladder_notices(inputs: Inputs, surfaces: ExerciseSurfaces) -> list[str]:
    """Return a notice on the physical swaptions that lose value on the paths even with the ladder's finest steps."""
    pairs = ((each, inputs.dynamics.fastest_rate(each.currency)) for each in surfaces.exercisables)
    extinguish = surfaces.settings.extinguish
    simulated = timeline_of(inputs).anchors.days if inputs.continuous else inputs.grid
    shares = np.array([option.rungs(simulated, rate, extinguish).missed for option, rate in pairs])
    if not (names := list(compress(surfaces.names, shares > _MATERIAL))):
        return []
    return [
        f"On the paths, {name_some(names)} may lose about {shares.max():.0%} of today's value at exercise: a short "
        "swap is entered on a distant day between two simulated dates. Put the exercise dates in simulation.grid."
    ]


class ExerciseTables(NamedTuple):
    xva: pa.Table
    exercise: pa.Table
    boundaries: pa.Table
    notices: list[str]


def exercise_tables(
    inputs: Inputs, surfaces: ExerciseSurfaces, metrics: list[str], funding_spread: Spread, resources: ComputeResources
) -> ExerciseTables:
    """Return each option's values and boundaries. `metrics` are among the risky values; with none, no boundary."""

    def rows_of(n: int) -> tuple[_Rows, _Rows]:
        solutions = {_CLEAN: surfaces.solution(n)}
        solutions |= {metric: _risky(inputs, surfaces, n, metric, funding_spread) for metric in metrics}
        return _prices(inputs, surfaces, n, solutions), _boundaries(inputs, surfaces, n, solutions) if metrics else []

    found = list(resources.map(rows_of, range(len(surfaces.exercisables))))
    exercise = pa.Table.from_pylist([row for rows, _ in found for row in rows], EXTRA_SCHEMAS["exercise"])
    boundaries = pa.Table.from_pylist([row for _, rows in found for row in rows], EXTRA_SCHEMAS["boundaries"])
    xva = [xva_rows([], "", Estimates(np.zeros(0), np.zeros(0)), "")]
    for row in exercise.to_pylist():
        if row["metric"] != _CLEAN:
            estimate = Estimates(np.array(row["value"]), np.array(row["std_error"] or 0.0))
            xva.append(xva_rows([("trade", row["id"])], row["metric"], estimate, row["method"]))
    notices = ladder_notices(inputs, surfaces) + (_notices(inputs, surfaces) if metrics else [])
    return ExerciseTables(pa.concat_tables(xva), exercise, boundaries, notices)


def _risky(inputs: Inputs, surfaces: ExerciseSurfaces, n: int, metric: str, funding_spread: Spread) -> Solution:
    """Return an option's solution after default and funding costs. Only the bank pays a spread, on what it holds."""
    option, bank = surfaces.exercisables[n], inputs.credit.bank
    name = inputs.netting_sets[inputs.book.netting_set[option.trade]].counterparty
    client, both = inputs.credit.counterparties[name], {name, inputs.credit.bank_name}
    joint = tuple(shock.survival for shock in inputs.credit.shocks if both <= set(shock.members))
    assert bank is not None
    parties = (bank, client, funding_spread) if option.quantity > 0 else (client, bank, 0.0)
    closeout = _CLOSEOUTS[metric](*parties, joint)
    return solve(surfaces.problem(n), surfaces.settings, surfaces.seed, closeout, surfaces.solution(n))


def _prices(inputs: Inputs, surfaces: ExerciseSurfaces, n: int, solutions: dict[str, Solution]) -> _Rows:
    option, rows = surfaces.exercisables[n], []
    scale = option.quantity * inputs.market.fx[option.currency]
    method = method_for(surfaces.problem(n), surfaces.settings)
    least = surfaces.value_at_once(n) if option.is_american else -np.inf
    for metric, solution in solutions.items():
        figures = np.array(solution.price())
        figures[::2] = np.maximum(figures[::2], least)
        figures *= [scale, abs(scale), scale, abs(scale)]
        cells = (None if np.isnan(each) else each for each in figures)
        adjustment = scale * (max(solution.value, least) - max(solutions[_CLEAN].value, least))
        rows.append([surfaces.names[n], metric, method, *cells, adjustment])
    return [dict(zip(EXTRA_SCHEMAS["exercise"].names, row, strict=True)) for row in rows]


def _boundaries(inputs: Inputs, surfaces: ExerciseSurfaces, n: int, solutions: dict[str, Solution]) -> _Rows:
    problem, trade, rows = surfaces.problem(n), surfaces.names[n], []
    times = problem.times[np.diff(np.ceil(problem.times - 1e-9), append=np.inf) > 0]  # the last of each day
    times = times[:: -1 - (len(times) - 1) // _MOST_TIMES][::-1]
    dividends = escrow(surfaces.exercisables[n], inputs.market, times)
    levels = {metric: boundary(problem, solution, times) + dividends for metric, solution in solutions.items()}
    index = "price" if problem.names else "short rate less its forward"
    for metric, found in levels.items():
        for time, *numbers in zip(times, found, found - levels[_CLEAN], strict=True):
            cells = (None if np.isnan(each) else each for each in numbers)
            rows.append([trade, metric, inputs.as_of + timedelta(int(np.ceil(time - 1e-9))), index, *cells])
    return [dict(zip(EXTRA_SCHEMAS["boundaries"].names, row, strict=True)) for row in rows]


def _notices(inputs: Inputs, surfaces: ExerciseSurfaces) -> list[str]:
    book, notices = inputs.book, []
    sets = [inputs.netting_sets[book.netting_set[trade]] for trade in surfaces.trades]
    netted = np.bincount(book.netting_set)[book.netting_set[surfaces.trades]] > 1
    cases = {
        "leave out the swap's own risk after a physical exercise": surfaces.physical,
        "leave out netting and collateral": netted | [each.csa != "none" or each.im != "none" for each in sets],
    }
    if inputs.dynamics.intensities:
        cases["take default intensities to follow their curves"] = np.ones(len(sets), dtype=bool)
    for cause, chosen in cases.items():
        if chosen.any():
            notices.append(f"The risky values of {name_some(list(compress(surfaces.names, chosen)))} {cause}.")
    return notices
