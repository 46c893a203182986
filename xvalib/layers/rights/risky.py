"""Each right on its own: its clean value, its values after default and funding costs, and where it is exercised."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.estimators.means import Estimates
from xvalib.estimators.rows import xva_rows
from xvalib.exercise.boundary import boundary
from xvalib.exercise.closeouts import CleanCloseout, RiskyCloseout
from xvalib.exercise.methods import method_for, solve
from xvalib.exercise.solution import Solution
from xvalib.inputs.errors import name_some
from xvalib.inputs.settings import RISKY_VALUES
from xvalib.inputs.validated import Inputs
from xvalib.layers.machine import Machine
from xvalib.layers.rights.coarseness import coarse_grid_notices
from xvalib.layers.rights.pricing import RightPricing
from xvalib.market.spreads import Spread
from xvalib.results import EXTRA_SCHEMAS

_CLOSEOUTS: dict[str, type[CleanCloseout | RiskyCloseout]] = {
    RISKY_VALUES[0]: CleanCloseout,
    RISKY_VALUES[1]: RiskyCloseout,
}
_CLEAN = "clean_value"
_MOST_TIMES = 50  # of a boundary


class RightTables(NamedTuple):
    xva: pa.Table
    exercise: pa.Table
    boundaries: pa.Table
    notices: list[str]


def right_tables(
    inputs: Inputs, pricing: RightPricing, metrics: list[str], funding_spread: Spread, machine: Machine
) -> RightTables:
    """`metrics` are among the risky values. Without any, no boundary is sought."""

    def rows_of(n: int) -> tuple[list[dict[str, object]], list[dict[str, object]]]:
        solutions = {_CLEAN: pricing.solution(n)}
        solutions |= {metric: _risky(inputs, pricing, n, metric, funding_spread) for metric in metrics}
        return _prices(inputs, pricing, n, solutions), _boundaries(inputs, pricing, n, solutions) if metrics else []

    found = list(machine.map(rows_of, range(len(pricing.rights))))
    exercise, boundaries = (
        pa.Table.from_pylist([row for each in found for row in each[part]], EXTRA_SCHEMAS[name])
        for part, name in enumerate(("exercise", "boundaries"))
    )
    xva = [xva_rows([], "", Estimates(np.zeros(0), np.zeros(0)), "")]
    for row in exercise.to_pylist():
        if row["metric"] != _CLEAN:
            estimate = Estimates(np.array(row["value"]), np.array(row["std_error"] or 0.0))
            xva.append(xva_rows([("trade", row["id"])], row["metric"], estimate, row["method"]))
    notices = coarse_grid_notices(inputs, pricing) + (_notices(inputs, pricing) if metrics else [])
    return RightTables(pa.concat_tables(xva), exercise, boundaries, notices)


def _risky(inputs: Inputs, pricing: RightPricing, n: int, metric: str, funding_spread: Spread) -> Solution:
    """Only the bank pays a funding spread, and only on what it holds."""
    right, bank = pricing.rights[n], inputs.credit.bank
    name = inputs.netting_sets[inputs.book.netting_set[right.trade]].counterparty
    client, both = inputs.credit.counterparties[name], {name, inputs.credit.bank_name}
    joint = tuple(shock.survival for shock in inputs.credit.shocks if both <= set(shock.members))
    assert bank is not None
    parties = (bank, client, funding_spread) if right.quantity > 0 else (client, bank, 0.0)
    closeout = _CLOSEOUTS[metric](*parties, joint)
    return solve(pricing.problem(n), pricing.settings, pricing.seed, closeout, pricing.solution(n))


def _prices(inputs: Inputs, pricing: RightPricing, n: int, solutions: dict[str, Solution]) -> list[dict[str, object]]:
    right, rows = pricing.rights[n], []
    scale, method = right.quantity * inputs.market.fx[right.currency], method_for(pricing.problem(n), pricing.settings)
    for metric, solution in solutions.items():
        figures = np.array(solution.price()) * [scale, abs(scale), scale, abs(scale)]
        cells = [
            *(None if np.isnan(each) else each for each in figures),
            scale * (solution.value - solutions[_CLEAN].value),
        ]
        rows.append([inputs.book.ids[right.trade], metric, method, *cells])
    return [dict(zip(EXTRA_SCHEMAS["exercise"].names, row, strict=True)) for row in rows]


def _boundaries(
    inputs: Inputs, pricing: RightPricing, n: int, solutions: dict[str, Solution]
) -> list[dict[str, object]]:
    problem, trade, rows = pricing.problem(n), inputs.book.ids[pricing.rights[n].trade], []
    times = problem.times[np.diff(np.ceil(problem.times - 1e-9), append=np.inf) > 0]  # the last of each day
    times = times[:: -1 - (len(times) - 1) // _MOST_TIMES][::-1]
    levels = {metric: boundary(problem, solution, times) for metric, solution in solutions.items()}
    index = "price" if problem.names else "short rate less its forward"
    for metric, found in levels.items():
        for time, *numbers in zip(times, found, found - levels[_CLEAN], strict=True):
            cells = (None if np.isnan(each) else each for each in numbers)
            rows.append([trade, metric, inputs.as_of + timedelta(int(np.ceil(time - 1e-9))), index, *cells])
    return [dict(zip(EXTRA_SCHEMAS["boundaries"].names, row, strict=True)) for row in rows]


def _notices(inputs: Inputs, pricing: RightPricing) -> list[str]:
    book, notices = inputs.book, []
    sets = [inputs.netting_sets[book.netting_set[trade]] for trade in pricing.trades]
    netted = np.bincount(book.netting_set)[book.netting_set[pricing.trades]] > 1
    cases = {
        "leave out the swap's own risk after a physical exercise": pricing.physical,
        "leave out netting and collateral": netted | [each.csa != "none" or each.im != "none" for each in sets],
    }
    if any(factor.kind == "credit" for factor in inputs.dynamics.factors):
        cases["take default intensities to follow their curves"] = np.ones(len(sets), dtype=bool)
    for cause, chosen in cases.items():
        if chosen.any():
            notices.append(f"The risky values of {name_some([book.ids[n] for n in pricing.trades[chosen]])} {cause}.")
    return notices
