"""Which method solves a stopping problem, and with how many paths."""

import math

import numpy as np

from xvalib.pricing.stopping.cos import CosSolution
from xvalib.pricing.stopping.grid import solve_on_grid
from xvalib.pricing.stopping.problem import Costs, Solution, StoppingProblem, UnfitMethod
from xvalib.pricing.stopping.simulation import RiskyTerms, SimulatedSolution, SimulationPlan, basis_size
from xvalib.settings import EarlyExercise

SIMULATED = ("lsm", "sgbm_now", "sgbm_later")
_PATH_STEPS, _USUAL_PATHS = 2**20, (2**12, 2**15)  # by default: paths times dates; and paths, at least and at most
_FEWEST_PATHS = 64
_MOST_STEP_VARIANCE = 0.1  # of a log price. Beyond it, regress-later's powers of an average have too heavy a tail.
_PATHS_A_FUNCTION = 2, 8  # in a bundle: at least; and by default at least
_LEAST_FOR_FIFTH_POWERS = 30  # paths in a bundle of regress-later. With fewer, its errors can grow from date to date


def method_for(problem: StoppingProblem, settings: EarlyExercise) -> str:
    if settings.method != "auto":
        return settings.method
    if problem.names <= 1:
        return "grid"
    variances = problem.covariances(np.append(0.0, problem.times)).diagonal(axis1=1, axis2=2)
    return "sgbm_later" if np.diff(variances, axis=0).max() <= _MOST_STEP_VARIANCE else "sgbm_now"


def solve(
    problem: StoppingProblem, settings: EarlyExercise, seed: int, costs: Costs | None = None,
    clean: Solution | None = None,
) -> Solution:  # fmt: skip
    """Return the clean solution, or with `costs` the risky one. `clean` is then the same method's without them."""
    if (method := method_for(problem, settings)) not in SIMULATED:
        return _solve_exactly(problem, "method", method, costs)
    plan = plan_for(problem, settings, seed)
    if costs is None:
        return SimulatedSolution(problem, plan)
    source = settings.clean_value
    if source == "auto":
        source = "grid" if problem.names <= 1 else "own"
    if not costs.over(np.append(0.0, problem.times[:-1]), problem.times)[1].any():
        clean = None
    elif source == "own":
        clean = clean or SimulatedSolution(problem, plan)
    else:
        clean = _solve_exactly(problem, "clean_value", source, None)
    return SimulatedSolution(problem, plan, RiskyTerms(costs, clean))


def _solve_exactly(problem: StoppingProblem, key: str, method: str, costs: Costs | None) -> Solution:
    if method == "grid" and problem.names <= 1:
        return solve_on_grid(problem, costs)
    if method == "cos" and problem.size == 1:
        return CosSolution(problem, costs)
    causes = {"grid": "cannot price an average of equities", "cos": "cannot price an option with more than one driver"}
    raise UnfitMethod(f'early_exercise.{key}: "{method}" {causes.get(method, "is not a method")}')


def plan_for(problem: StoppingProblem, settings: EarlyExercise, seed: int) -> SimulationPlan:
    """Return the paths and bundles. To be narrow beside a step's deviation, bundles go as the root of the dates."""
    method, dates = method_for(problem, settings), len(problem.times)
    least, usual = (each * basis_size(problem, method == "sgbm_later") for each in _PATHS_A_FUNCTION)
    if method == "sgbm_later" and problem.names <= 1:
        least = max(least, _LEAST_FOR_FIFTH_POWERS)
    bundles = 1 if method == "lsm" else settings.bundles
    paths = settings.paths
    if paths is None:
        paths = min(max(_power_below(_PATH_STEPS * problem.size / dates), _USUAL_PATHS[0]), _USUAL_PATHS[1])
        paths = bundles * max(-(-paths // bundles), usual) if bundles else paths
    if paths < _FEWEST_PATHS:
        raise UnfitMethod(f"early_exercise.paths: {paths} are too few; {method} needs at least {_FEWEST_PATHS}")
    if bundles is None:
        bundles = _power_below(min(8 * math.sqrt(dates), paths / usual))
    if method != "lsm" and (bundles < 1 or paths < least * bundles):
        raise UnfitMethod(
            f"early_exercise.bundles: {bundles} bundles of {paths} paths leave fewer than the {least} paths in each "
            f"that {method} needs here. Use fewer bundles or more paths."
        )
    return SimulationPlan(method, paths, bundles, seed)


def _power_below(number: float) -> int:
    return 1 << max(int(number).bit_length() - 1, 0)
