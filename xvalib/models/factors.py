"""The parameters of the market model."""

from dataclasses import dataclass
from typing import Literal

from xvalib.arrays import Floats, Ints


@dataclass(frozen=True)
class Factor:
    """One Brownian motion and what it drives."""

    name: str  # "USD" for a short rate, "USDEUR" (always base currency per unit) for an FX rate, or an equity's name
    kind: Literal["rate", "fx", "equity"]
    currency: str  # the rate's own, the pair's foreign one, or the one in which the equity is quoted
    mean_reversion: float  # 0 unless a rate
    days: Ints  # `volatilities[i]` holds up to `days[i]`, and the last one beyond: one fewer than `volatilities`
    volatilities: Floats


@dataclass(frozen=True)
class Dynamics:
    """The factors that the book needs: rates (the base currency first), FX rates, equities, each sorted by name."""

    factors: tuple[Factor, ...]
    correlation: Floats  # [factors, factors], positive semi-definite
