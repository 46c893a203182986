"""What a user asks of the sensitivities."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, get_args

from xvalib.metrics import PAIRED, Risk

RISKS: tuple[Risk, ...] = get_args(Risk)  # the deltas and vegas, each of which moves one quote or one term structure
_ASSETS = ("ir", "fx", "equity", "inflation", "commodity")
GAMMAS = {f"{asset}_gamma": f"{asset}_delta" for asset in (*_ASSETS, "credit")}  # and the delta of each
CROSS_GAMMAS = {f"credit_{asset}_cross_gamma": f"{asset}_delta" for asset in _ASSETS}
CIR_RISKS = ("cir_volatility", "cir_mean_reversion", "cir_long_run_mean", "cir_initial_value")
JUMP_TO_DEFAULT = "jump_to_default"
LOSS, NET_LOSS = "loss", "net_loss"  # its own metrics: the loss, and that less the CVA that it releases
ALL_RISKS = (*RISKS, JUMP_TO_DEFAULT, *GAMMAS, *CROSS_GAMMAS, "recovery", "correlation", *CIR_RISKS)
DEFAULT_RISKS = (*RISKS, JUMP_TO_DEFAULT, "credit_gamma", "recovery")  # the others each value the book again
WHOLE_BOOK_RISKS = (JUMP_TO_DEFAULT, "correlation")  # which local models lack, as they lack the hedges
EVERY = "all"
SA_CVA = "sa_cva"  # a metric that has no sensitivities, but is made of those of CVA
RISK_METRICS = (*PAIRED, SA_CVA)

if TYPE_CHECKING:
    RiskMetric = str
    RiskName = str
else:  # Prefect makes a form from the hints, and offers a Literal's values
    RiskMetric, RiskName = Literal[RISK_METRICS], Literal[(*ALL_RISKS, EVERY)]


@dataclass(frozen=True)
class RiskChoices:
    """The sensitivities to compute, and how. No metrics or factors stand for all, and no risks for the cheap ones."""

    metrics: tuple[RiskMetric, ...] = ()
    risks: tuple[RiskName, ...] = ()
    factors: tuple[str, ...] = ()
    method: Literal["auto", "bump"] = "auto"  # auto: CVA and DVA along the paths, wherever that serves
    buckets: Literal["auto", "all", "parallel"] = "auto"  # auto: all, but for revaluations that would take long

    def wanted(self) -> tuple[str, ...]:
        """Return the risks to compute, in the order of the table."""
        asked = ALL_RISKS if EVERY in self.risks else self.risks or DEFAULT_RISKS
        return tuple(risk for risk in ALL_RISKS if risk in asked)
