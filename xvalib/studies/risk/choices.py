"""What a user asks of the sensitivities."""

from dataclasses import dataclass
from typing import Literal, get_args

from xvalib.metrics import Risk

Metric = Literal["cva", "dva", "mva", "fva", "ca", "ec", "kva", "cva_independent", "ftd_cva", "ftd_dva"]
RISKS: tuple[Risk, ...] = get_args(Risk)
BUMPED_METRICS: tuple[Metric, ...] = get_args(Metric)


@dataclass(frozen=True)
class RiskChoices:
    """An empty choice stands for all."""

    metrics: tuple[Metric, ...] = ()
    risks: tuple[Risk, ...] = ()
    factors: tuple[str, ...] = ()
    method: Literal["auto", "bump"] = "auto"  # auto: CVA and DVA along the paths, wherever that serves
    buckets: Literal["auto", "all", "parallel"] = "auto"  # auto: all, but for revaluations that would take long
