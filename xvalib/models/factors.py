"""The parameters of the market model."""

from dataclasses import dataclass
from typing import Literal

from xvalib.arrays import Floats, Ints


@dataclass(frozen=True)
class Factor:
    """One Brownian motion and what it drives."""

    name: str  # "USD" for a short rate, "USDEUR" (always base currency per unit) for an FX rate, or any other name
    kind: Literal["rate", "fx", "equity", "credit"]
    currency: str  # the rate's own, the pair's foreign one, the equity's, or for credit the base currency
    mean_reversion: float  # 0 for an FX rate or an equity
    days: Ints  # `volatilities[i]` holds up to `days[i]`, and the last one beyond: one fewer than `volatilities`
    volatilities: Floats  # a credit factor has just one
    long_run_mean: float = 0.0  # of a credit factor, which is a CIR process
    initial_value: float = 0.0


@dataclass(frozen=True)
class Dynamics:
    """What the book needs: rates (the base currency first), FX rates, equities, credit; each by name."""

    factors: tuple[Factor, ...]
    correlation: Floats  # [factors, factors], positive semi-definite
