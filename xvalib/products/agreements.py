"""The legal terms of a netting set. Amounts are in the base currency, but those of variation margin in its own."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class NettingSet:
    name: str
    counterparty: str
    csa: Literal["none", "bilateral", "receive", "post"] = "none"  # "receive": only the counterparty posts
    threshold_receive: float = 0.0  # infinite: that side is never called
    threshold_post: float = 0.0
    mta_receive: float = 0.0
    mta_post: float = 0.0
    mta_at_end: Literal["applies", "waived"] = "applies"  # to calls on and after the set's last payment
    independent_amount: float = 0.0  # held by the bank if positive
    initial_collateral: float | None = None  # None: today's target
    mpor_days: int = 0  # 0 without a CSA; positive where there is initial margin
    im: Literal["none", "receive", "post", "both"] = "none"
    im_confidence: float = 0.99
    im_threshold: float = 0.0
    im_posted_today: float | None = None  # the actual balance, which the model's margin is scaled to; None: not scaled
    im_received_today: float | None = None
    rounding: float = 0.0  # the size of a call's target is rounded up to a multiple of it; 0: not rounded
    csa_currency: str = ""  # of the balance, the thresholds, the minimum transfers and the rounding; blank: the base
    collateral_index: str = ""  # the curve that the balance earns; blank: the discount curve of its currency
    collateral_spread_receive: float = 0.0  # over that index, paid by the bank on what it holds
    collateral_spread_post: float = 0.0  # earned on what it has posted
    netting_enforceable: bool = True  # False: on a default each trade is a claim of its own. There is then no CSA
    im_model: Literal["var", "simm", "schedule"] = "var"  # the value at risk, or a rule

    @property
    def im_by_var(self) -> bool:
        """Whether it exchanges initial margin that is a value at risk."""
        return self.im != "none" and self.im_model == "var"

    @property
    def im_rule(self) -> str:
        """The rule by which it exchanges initial margin; blank if there is none."""
        return "" if self.im == "none" or self.im_model == "var" else self.im_model
