"""The weights of the basic approach to CVA capital. `kernels/regulatory.py` adds them up at each node."""

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Floats
from xvalib.regulatory.parameters import parameters

RATINGS = ("AAA", "AA", "A", "BBB", "BB", "B", "CCC", "NR")
INVESTMENT_GRADE = RATINGS[:4]
RELATIONS = ("direct", "related", "sector", "index")
EXEMPT = "exempt"


def sectors() -> tuple[str, ...]:
    return tuple(name for name in parameters("ba_cva")["weights"] if name != "paragraph")


def sector_weight(sector: str, rating: str) -> float:
    """Return the risk weight of a name's credit spread."""
    return float(parameters("ba_cva")["weights"][sector][rating not in INVESTMENT_GRADE])


def discounted_maturity(years: ArrayLike) -> Floats:
    """Return a maturity times its supervisory discount factor; 0 for one that has passed."""
    rate = parameters("ba_cva")["capital"]["discount_rate"]
    return -np.expm1(-rate * np.maximum(years, 0.0)) / rate
