"""The par spreads of a survival curve, and the curve for spreads that have moved."""

from dataclasses import replace
from datetime import date
from functools import lru_cache

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.calibration.curves import RATE_TOLERANCE
from xvalib.calibration.records import FittedQuotes, Misfit, UnfitQuotes, buckets
from xvalib.calibration.solvers import pillar_weights, settle
from xvalib.market.cds import UnreachableSpread, bootstrap_survival, buyer_weights
from xvalib.market.curves import Curve
from xvalib.models.credit import Obligor

_DailyLegs = tuple[Floats, Floats, Floats]


class QuotedCds:
    """The CDS of the credit table, on one discount curve."""

    def __init__(self, as_of: date, discount: Curve) -> None:
        self._as_of, self._discount = as_of, discount
        self._discount_key = discount.days.tobytes(), discount.logs.tobytes()

    def fit_of(self, obligor: Obligor, spreads: Floats) -> FittedQuotes:
        return FittedQuotes(buckets(self._as_of, obligor.survival.days), spreads, self._par_spreads(obligor))

    def refit(self, name: str, obligor: Obligor, fit: FittedQuotes) -> tuple[Curve, FittedQuotes]:
        """Return the survival curve that reprices the quotes, starting from the obligor's. Raises UnfitQuotes."""
        days = obligor.survival.days
        protection, premium, weights = self._legs(days)
        buyer = (1 - obligor.recovery) * protection - fit.quotes[:, None] * premium

        def values(logs: Floats) -> tuple[Floats, Floats]:
            daily = buyer * np.exp(weights @ logs)
            return daily.sum(axis=1), daily @ weights

        curve = Curve(days, settle(values, obligor.survival.logs))
        repriced = self._par_spreads(replace(obligor, survival=curve))
        if not ((np.abs(repriced - fit.quotes) <= RATE_TOLERANCE) & (np.diff(curve.logs, prepend=0.0) <= 0)).all():
            try:  # slower, but it finds any curve that there is, or says why there is none
                spreads = fit.quotes.tolist()
                curve = bootstrap_survival(self._as_of, days.tolist(), spreads, obligor.recovery, self._discount)
            except UnreachableSpread as error:
                raise UnfitQuotes([Misfit(name, error.pillar, fit.buckets[error.pillar], str(error))]) from None
            repriced = self._par_spreads(replace(obligor, survival=curve))
        return curve, replace(fit, repriced=repriced)

    def _par_spreads(self, obligor: Obligor) -> Floats:
        protection, premium, weights = self._legs(obligor.survival.days)
        with np.errstate(all="ignore"):
            survival = np.exp(weights @ obligor.survival.logs)
            return (1 - obligor.recovery) * (protection @ survival) / (premium @ survival)

    def _legs(self, days: Ints) -> _DailyLegs:
        return _daily_legs(self._as_of, self._discount_key, tuple(days.tolist()))


@lru_cache(maxsize=8)
def _daily_legs(as_of: date, discount_key: tuple[bytes, bytes], maturities: tuple[int, ...]) -> _DailyLegs:
    """Return each CDS's legs for a unit of loss and of spread, as weights on daily survival; and `pillar_weights`.

    Names mostly share their pillars, and a ladder of credit bumps shares its discount curve.
    """
    discount = Curve(np.frombuffer(discount_key[0], dtype=np.int64), np.frombuffer(discount_key[1]))
    protection, premium = np.zeros((2, len(maturities), maturities[-1] + 1))
    for row, day in enumerate(maturities):
        protection[row, : day + 1] = buyer_weights(as_of, day, 0.0, 0.0, discount)
        premium[row, : day + 1] = -buyer_weights(as_of, day, 1.0, 1.0, discount)
    return protection, premium, pillar_weights(np.array(maturities), np.arange(maturities[-1] + 1))
