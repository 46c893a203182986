"""The time of a run beside its layers' own paths: start-up, reading, scenarios, plans, checks and the report.

No choice of a run depends on it. Its constants are seconds of one core of the machine of the benchmarks.
"""

from xvalib.layers.engine.sizes import BookSizes
from xvalib.metrics import reaches
from xvalib.settings import Settings

_START = 0.4
_READ_FLOW, _READ_SET = 2e-6, 3e-4
_SCENARIO_ROW = 4e-9  # on one path
_PLAN, _PLANNED_FLOW = 1.2e-3, 1.2e-8  # a date's expansion, and each flow of the book in it
_MARGIN_PLANS, _DAILY_PLANS = 3, 12  # that cost as much as a date's margins, and as a step of continuous time
_TABLE_ROW = 7e-7
_STEP, _SET_STEP, _MARGINED_STEP = 1.5e-7, 1e-8, 4.5e-8  # of a check's path from one grid date to the next
_CREDIT_STEP = 3e-8  # further, for each intensity
_MARGIN_CHECK = 0.015  # of a netting set, against nested margin
_TESTED, _CHECKED, _NODES, _NODE_PATHS = 10_000, 2000, 400, 24  # the checks' paths; a node's are over the book's life


def overhead_seconds(settings: Settings, sizes: BookSizes) -> float:
    """Return the seconds of a whole command, on an empty store, that `Work` leaves out."""
    timeline, paths, margined = sizes.timeline, settings.simulation.paths, sizes.margined_sets
    funded, steps = reaches(settings.metrics, "fva"), len(timeline.grid)
    plans = (2 + _MARGIN_PLANS * bool(margined)) * len(timeline.profile) * (1 + funded)
    plans += _DAILY_PLANS * steps * bool(timeline.integration) * (1 + 2 * bool(margined) + 3 * funded)
    checked = funded * (min(paths, _TESTED) + _NODE_PATHS * min(paths // 8, _NODES))
    checked += bool(margined) * min(paths, _CHECKED)
    step = _STEP + _SET_STEP * sizes.sets + _MARGINED_STEP * margined + _CREDIT_STEP * sizes.intensities
    return (
        _START
        + _READ_FLOW * sizes.flows
        + _READ_SET * sizes.sets
        + paths * (_SCENARIO_ROW * sizes.scenario_rows + 2 * _CREDIT_STEP * sizes.intensities * steps)
        + plans * (_PLAN + _PLANNED_FLOW * sizes.flows)
        + checked * steps * step
        + _MARGIN_CHECK * margined * min(paths / (4 * _NODES), 1)
        + _TABLE_ROW * sizes.profile_rows * ("exposure" in settings.metrics)
    )
