"""What a study is about: one metric, the layers that it depends on, and the counts that drive its error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from xvalib.metrics import METRICS
from xvalib.products.agreements import NettingSet
from xvalib.settings import METHODS, Settings

METRIC_STAGES = {name: each.stage for name, each in METRICS.items() if each.paired and not each.variant_of}
LAYER_STAGES = {"mtm": "mtm", "im": "im", "cva": "cva", "fva": "fva", "ec": "capital"}
PATHS, NODES, TODAY_PATHS = "simulation.paths", "layers.ec.outer_paths", "layers.ec.today_paths"

_FEWEST_INNER, _FEWEST_IN_TAIL = 8, 10
# Below these, the standard error is itself too noisy to steer by.
_FEWEST_OUTER = {"kva": 64, "ec": 2048}
_FEWEST_PATHS = 1024
_TODAY_PER_PATH = 16  # today's node is a tail of one year's loss, and its paths cost far less than outer ones
_MARGIN_SEEN = {"cva": ("receive", "both"), "dva": ("post", "both"), "mva": ("post", "both")}  # others: all


def inner_key(layer: str) -> str:
    return f"layers.{layer}.inner_paths"


def takes_inner_paths(layer: str, method: str) -> bool:
    return layer == "ec" or method in ("nested", "multilevel")


@dataclass(frozen=True)
class Subject:
    """The metric that a study measures, and the layers under it."""

    metric: str
    methods: dict[str, str]  # of the layers that the metric depends on, innermost first
    fewest_inner: dict[str, int]  # by layer
    paths: int  # the run file's outer paths

    @property
    def nested(self) -> list[str]:
        return [layer for layer, method in self.methods.items() if takes_inner_paths(layer, method)]

    @property
    def outer_key(self) -> str:
        return NODES if self.metric == "kva" else PATHS

    @property
    def outer_name(self) -> str:
        """The unit of the outer count, for a heading."""
        return "EC nodes" if self.outer_key == NODES else "outer paths"

    @property
    def fewest_outer(self) -> int:
        return _FEWEST_OUTER.get(self.metric, _FEWEST_PATHS)

    def outer_counts(self, count: int) -> dict[str, int]:
        """Return the run file's keys that make the standard error go as one over the root of `count`."""
        if self.metric == "kva":  # the outer paths still fit the reserves, so they are never cut
            return {PATHS: max(self.paths, count), NODES: count}
        if self.metric == "ec":
            return {PATHS: count, TODAY_PATHS: _TODAY_PER_PATH * count}
        return {PATHS: count}


def subject_of(metric: str, settings: Settings, netting_sets: Sequence[NettingSet]) -> Subject:
    netting_sets = [each for each in netting_sets if each.im_by_var]  # a rule has no method and no inner paths
    margined = [each for each in netting_sets if each.im in _MARGIN_SEEN.get(metric, ("receive", "post", "both"))]
    # Today's CVA, DVA and MVA are means over the outer paths. The cva layer only gives the later reserves.
    reserves = METRIC_STAGES[metric] != "cva"
    later_capital = metric == "kva" or (reserves and settings.bank.capital_funds_margin)
    counts = {"mtm": True, "im": bool(margined), "cva": reserves, "fva": reserves, "ec": later_capital}
    fewest = dict.fromkeys(METHODS, _FEWEST_INNER) | {"ec": _with_full_tail(settings.bank.ec_confidence)}
    # One count serves every set, those that this metric does not see included.
    fewest["im"] = _with_full_tail(max((each.im_confidence for each in netting_sets), default=0.5))
    methods = {layer: getattr(settings.layers, layer).method for layer in METHODS if counts[layer]}
    return Subject(metric, methods, fewest, settings.simulation.paths)


def idle_counts(subject: Subject) -> dict[str, int]:
    """Return small counts for the half of the capital stage that the metric ignores, which would blur its cost."""
    if subject.metric == "kva":
        return {TODAY_PATHS: 8 * subject.fewest_inner["ec"]}
    if subject.metric == "ec" and "ec" not in subject.methods:
        return {NODES: 16, inner_key("ec"): subject.fewest_inner["ec"]}
    return {}


def without_chosen_recursion(settings: Settings) -> dict[str, bool]:
    """Return the keys that keep a nested layer from recursing unless the user asked it to.

    Left to itself it recurses where that is cheap, so fewer paths could mean another estimator and a longer run.
    """
    layers = {name: getattr(settings.layers, name) for name in METHODS if name != "ec"}
    return {f"layers.{name}.recursive": False for name, own in layers.items() if own.branches and own.recursive is None}


def _with_full_tail(confidence: float) -> int:
    """Return the fewest paths that leave enough of them beyond that quantile."""
    return math.ceil(_FEWEST_IN_TAIL / (1 - confidence) - 1e-6)
