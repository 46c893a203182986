"""A European option on a price with a smile, which Black's formula at one volatility would misprice."""

from dataclasses import dataclass

import numpy as np

from xvalib.arrays import Ints
from xvalib.market.curves import Market
from xvalib.models.factors import Factor
from xvalib.products.book import Contract
from xvalib.products.parts import EuropeanOption
from xvalib.products.path_payoffs import Due, Observation, OptionPayoff, PathOption
from xvalib.products.trade import ReferenceData


@dataclass(frozen=True)
class SmileOption(Contract):
    """It pays `quantity * max(sign * (price - strike), 0)`, as one of a book's `Options` does."""

    remembers = False

    reference: str  # an equity, or a currency
    quantity: float
    sign: float
    strike: float
    fixing: int
    payment: int

    @staticmethod
    def of(trade: int, part: EuropeanOption, data: ReferenceData) -> Contract | None:
        """Return the option as a contract, or None if no smile moves its price in its own currency."""
        if not data.smiles:
            return None
        is_pair = part.reference not in data.equities.values and part.reference not in data.forwards.values
        if data.smiles.isdisjoint((part.reference, part.currency) if is_pair else (part.reference,)):
            return None
        fixing, payment = ((day - data.as_of).days for day in (part.fixing, part.payment))
        if not is_pair or data.sources.base_currency in (part.reference, part.currency):
            return SmileOption(trade, *part[:5], fixing, payment)
        # A cross has two volatilities, and so no grid.
        seen, due = Observation(part.reference, part.currency, fixing), Due(part.currency, payment, fixing)
        payoff = OptionPayoff(part.sign, part.strike, part.quantity)
        return PathOption(trade, part.currency, (seen,), (due,), (), payoff, None, (fixing,))

    def last_day(self, extinguish: bool = True) -> int:
        return self.payment

    @property
    def size(self) -> float:
        return abs(self.quantity) * self.strike

    @property
    def equities(self) -> tuple[str, ...]:
        return (self.reference,)  # as the model needs it, even if it is a currency

    def lognormal_prices(self, market: Market) -> set[str]:
        return set()

    def simulated_days(self, grid: Ints, rate: Factor, extinguish: bool = True) -> Ints:
        return np.array([self.fixing])

    def decision_days(self) -> Ints:
        return np.array([self.fixing])
