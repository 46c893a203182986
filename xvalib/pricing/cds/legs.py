"""What each CDS pays, day by day, and its value before its name's default.

That value is a sum over days of a zero bond times a survival probability. Their part that depends on the state is
smooth in the day, so it is interpolated from a few days, which all the CDS on one currency and one mix of factors
share. Rates and intensities are taken to be independent.
"""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.gaussian import GaussianModel, decay, hull_white_b
from xvalib.models.intensities import Intensities, cir_bond
from xvalib.snapshot.inputs import Inputs


class Formula(NamedTuple):
    """Of some CDS, in their currency. With `g = exp(slopes @ drivers)`, a value is `weights @ [g, rate * g]`.

    The drivers are the short rate less its forward, and each credit factor less its level today.
    """

    slopes: Floats  # [nodes, drivers]
    weights: Floats  # [swaps, 2 * nodes]


class Legs:
    """CDS are numbered as in the book. Amounts are the bank's, and a default on a day falls in the middle of it."""

    def __init__(self, inputs: Inputs, model: GaussianModel, intensities: Intensities) -> None:
        self._swaps, self._model, self._intensities = inputs.book.cds, model, intensities
        rates = {factor.currency: n for n, factor in enumerate(model.factors[: model.rates])}
        self.curves = [inputs.market.discount_curve(currency) for currency in rates]
        self.trades = np.array([swap.trade for swap in self._swaps])
        self.rates = np.array([rates[swap.currency] for swap in self._swaps])
        self.names = np.array([intensities.place[swap.name] for swap in self._swaps])
        self.first_days = np.array([swap.starts[0] for swap in self._swaps])
        self.last_days = np.array([swap.last_day() for swap in self._swaps])
        self.payouts = np.array([s.notional * (1 - inputs.credit.references[s.name].recovery) for s in self._swaps])
        kinds = np.column_stack([self.rates, intensities.whole_loadings[self.names]])
        self.family = np.unique(kinds, axis=0, return_inverse=True)[1].ravel()

    def credit_factors(self, swap: int) -> Ints:
        """By their numbers among the credit factors."""
        return np.flatnonzero(self._intensities.whole_loadings[self.names[swap]])

    def daily(self, n: int, days: Ints) -> tuple[Floats, Floats, Floats]:
        """On each day: the protection and the accrued premium if the name defaults, and the premium if it lives."""
        swap = self._swaps[n]
        lengths, premiums = swap.ends - swap.starts, -swap.notional * swap.premiums
        earned = np.interp(
            days - 0.5, np.append(swap.starts[0], swap.starts[0] + lengths.cumsum()), np.append(0, premiums.cumsum())
        )
        paid = np.append(0, premiums.cumsum())
        before, by_then = (paid[swap.payments.searchsorted(days, side=side)] for side in ("left", "right"))
        covered = (days > swap.starts[0]) & (days <= swap.ends[-1])
        return self.payouts[n] * covered, np.where(days <= swap.last_day(), earned - before, 0.0), by_then - before

    def default_days(self, n: int, start: int, end: int) -> Floats:
        """The chance of each day after one and up to another, by its name's curve, given a default on one of them."""
        logs = self._intensities.curves[self.names[n]].log_at(np.arange(start, end + 1))
        chances = -np.diff(np.exp(logs - logs[0]))
        return chances / chances.sum() if chances.sum() > 0 else np.full(end - start, 1 / (end - start))

    def analytic(self, swaps: Ints, day: int) -> Formula:
        """For some of one family."""
        model, intensities, rate = self._model, self._intensities, int(self.rates[swaps[0]])
        ahead, reversion = np.arange(self.last_days[swaps].max() - day + 1), model.reversions[rate]
        loadings = intensities.whole_loadings[self.names[swaps[0]]]
        used = [(intensities.factors[f], loadings[f]) for f in np.flatnonzero(loadings)]
        speed = max(
            [abs(reversion), *(np.hypot(f.mean_reversion, f.volatilities[0] * np.sqrt(2 * k)) for f, k in used)]
        )
        years, state = ahead[-1] / DAYS_PER_YEAR, int(model.state_of[rate])
        variance = model.daily_covariance(state, state, day)[day]
        moves = used or model.factors[rate].volatilities.any()  # today too, since margin needs the slopes
        count = int(6 + 3 * np.sqrt(speed * years) + years / 4) if moves else 1
        points = np.polynomial.chebyshev.chebpts1(count)
        basis = np.polynomial.chebyshev.chebvander(2 * ahead / ahead[-1] - 1, count - 1)
        lagrange = basis @ np.linalg.inv(np.polynomial.chebyshev.chebvander(points, count - 1))
        nodes = (points + 1) / 2 * ahead[-1]
        slopes = -np.column_stack([hull_white_b(reversion, nodes), *(cir_bond(f, k, nodes)[1] for f, k in used)])

        log_bonds = self.curves[rate].log_at(day + ahead) - hull_white_b(reversion, ahead) ** 2 * variance / 2
        bonds = np.exp(log_bonds - log_bonds[0])
        midday, tilt = np.sqrt(bonds[1:] * bonds[:-1]), decay(reversion, ahead[1:] - 0.5) / (2 * DAYS_PER_YEAR)
        factor_logs = np.zeros(len(ahead))
        for factor, loading in used:
            constant, slope = cir_bond(factor, loading, ahead)
            factor_logs += constant - slope * factor.initial_value
        weights = np.zeros((len(swaps), 2, count))
        for row, n in zip(weights, swaps, strict=True):
            shift = intensities.whole_shift(self.names[n], day + ahead)
            survival, (protection, accrued, premium) = (
                np.exp(factor_logs + shift[0] - shift),
                self.daily(n, day + ahead[1:]),
            )
            opening, closing = (
                (protection + accrued) * midday * survival[:-1],
                (protection + accrued) * midday * survival[1:],
            )
            row[0] = opening @ lagrange[:-1] + (premium * bonds[1:] * survival[1:] - closing) @ lagrange[1:]
            row[1] = -(opening * tilt) @ lagrange[:-1] - (closing * tilt) @ lagrange[1:]
        return Formula(slopes, weights.reshape(len(swaps), -1))
