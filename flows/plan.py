"""Which stages a run needs, and which of them it must recompute."""

from collections.abc import Collection
from typing import Literal, get_args

Stage = Literal["inputs", "scenarios", "mtm", "im", "cva", "fva", "capital", "report"]
STAGES: tuple[Stage, ...] = get_args(Stage)

_ONLY_FOR = {"fva": {"fva", "ec", "kva"}, "capital": {"ec", "kva"}}


def needed_stages(metrics: Collection[str], until: str | None = None, with_risk: bool = False) -> tuple[str, ...]:
    reached = STAGES if until is None else STAGES[: STAGES.index(until) + 1]
    stages = tuple(stage for stage in reached if stage not in _ONLY_FOR or _ONLY_FOR[stage].intersection(metrics))
    return (*stages[:-1], "risk", "report") if with_risk and stages[-1] == "report" else stages


def forced_stages(rerun: str | None) -> frozenset[str]:
    stages = () if rerun is None else STAGES[STAGES.index(rerun) :]
    return frozenset((*stages, "risk") if len(stages) > 1 else stages)
