"""How long a run will take, from one that has been timed."""

from collections.abc import Mapping

from xvalib.studies.subject import LAYER_STAGES, NODES, PATHS, inner_key
from xvalib.studies.trials import Trial

_LAYERS = {stage: layer for layer, stage in LAYER_STAGES.items()}


def forecast_seconds(timed: Trial, counts: Mapping[str, int], wanted: Mapping[str, int]) -> float:
    """Of a run with the `wanted` counts, after `timed` has left the artifacts of `counts` in the store.

    It leaves out that a layer may also branch on the inner paths of those above, so it errs on the short side.
    """

    def growth(key: str) -> float:
        return wanted[key] / counts[key] if key in counts else 1.0

    total, stale = 0.0, False
    for stage, seconds in timed.costs.items():
        outer = growth(NODES if stage == "capital" and NODES in counts else PATHS)
        inner = growth(inner_key(_LAYERS[stage])) if stage in _LAYERS else 1.0
        stale = stale or outer != 1 or inner != 1
        total += seconds * outer * inner if stale else 0.0
    return total
