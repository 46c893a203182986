"""Which method solves a stopping problem."""

from xvalib.exercise.grid import solve_on_grid
from xvalib.exercise.problem import Problem
from xvalib.exercise.solution import Costs, Solution
from xvalib.inputs.settings import EarlyExercise


def method_for(problem: Problem, settings: EarlyExercise) -> str:
    if settings.method != "auto":
        return settings.method
    return "grid" if problem.names <= 1 else "sgbm_later"


def solve(
    problem: Problem, settings: EarlyExercise, seed: int, costs: Costs | None = None, clean: Solution | None = None
) -> Solution:
    """With `costs`, the risky value. `clean` is then the same method's solution without them."""
    if (method := method_for(problem, settings)) != "grid":
        raise NotImplementedError(method)
    return solve_on_grid(problem, costs)
