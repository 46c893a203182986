"""What a user asks of the sensitivities."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, get_args

from xvalib.metrics import PAIRED, Risk

if TYPE_CHECKING:
    RiskMetric = str
else:  # Prefect makes a form from the hints, and offers a Literal's values
    RiskMetric = Literal[PAIRED]
RISKS: tuple[Risk, ...] = get_args(Risk)


@dataclass(frozen=True)
class RiskChoices:
    """The sensitivities to compute, and how. An empty choice stands for all."""

    metrics: tuple[RiskMetric, ...] = ()
    risks: tuple[Risk, ...] = ()
    factors: tuple[str, ...] = ()
    method: Literal["auto", "bump"] = "auto"  # auto: CVA and DVA along the paths, wherever that serves
    buckets: Literal["auto", "all", "parallel"] = "auto"  # auto: all, but for revaluations that would take long
