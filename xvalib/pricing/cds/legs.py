"""What each CDS pays, day by day, and its value before its name's default.

That value is a sum over days of a zero bond times a survival probability. Their part that depends on the state is
smooth in the day, so it is interpolated from a few days, which all the CDS on one currency and one mix of factors
share. Rates and intensities are taken to be independent.
"""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.factors import FactorKind
from xvalib.models.gaussian import GaussianModel, decay, hull_white_b
from xvalib.models.intensities import Intensities, cir_bond
from xvalib.snapshot.inputs import Inputs


class CdsExpansion(NamedTuple):
    """The values of some CDS in their currency: `weights @ [g, rate * g]`, with `g = exp(slopes @ drivers)`.

    The drivers are the short rate less its forward, and each credit factor less its level today.
    """

    slopes: Floats  # [nodes, drivers]
    weights: Floats  # [swaps, 2 * nodes]


class CdsLegs:
    """CDS are numbered as in the book. Amounts are the bank's, and a default on a day falls in the middle of it."""

    def __init__(self, inputs: Inputs, model: GaussianModel, intensities: Intensities) -> None:
        self._swaps, self._model, self._intensities = inputs.book.cds, model, intensities

        self.curves = [inputs.market.discount_curve(factor.currency) for factor in model.factors[: model.rates]]
        self.trades = np.array([swap.trade for swap in self._swaps])
        self.rates = np.array([model.number(FactorKind.RATE, swap.currency) for swap in self._swaps])
        self.names = np.array([intensities.place[swap.name] for swap in self._swaps])
        self.first_days = np.array([swap.starts[0] for swap in self._swaps])
        self.last_days = np.array([swap.last_day() for swap in self._swaps])
        self.payouts = np.array([s.notional * (1 - inputs.credit.references[s.name].recovery) for s in self._swaps])
        kinds = np.column_stack([self.rates, intensities.whole_loadings[self.names]])
        self.family = np.unique(kinds, axis=0, return_inverse=True)[1].ravel()

    def credit_factors(self, swap: int) -> Ints:
        """Return the numbers, among the credit factors, of those that move a swap."""
        return np.flatnonzero(self._intensities.whole_loadings[self.names[swap]])

    def daily(self, n: int, days: Ints) -> tuple[Floats, Floats, Floats]:
        """Return, by day, the protection and the accrued premium on a default, and the premium on survival."""
        swap = self._swaps[n]
        lengths, premiums = swap.ends - swap.starts, -swap.notional * swap.premiums
        paid = np.append(0, premiums.cumsum())
        earned = np.interp(days - 0.5, np.append(swap.starts[0], swap.starts[0] + lengths.cumsum()), paid)
        before, by_then = (paid[swap.payments.searchsorted(days, side=side)] for side in ("left", "right"))
        covered = (days > swap.starts[0]) & (days <= swap.ends[-1])
        return self.payouts[n] * covered, np.where(days <= swap.last_day(), earned - before, 0.0), by_then - before

    def default_days(self, n: int, start: int, end: int) -> Floats:
        """Return the probability of default on each day of `(start, end]`, given a default on one, by the curve."""
        logs = self._intensities.curves[self.names[n]].log_at(np.arange(start, end + 1))
        probabilities = -np.diff(np.exp(logs - logs[0]))
        total = probabilities.sum()
        return probabilities / total if total > 0 else np.full(end - start, 1 / (end - start))

    def analytic(self, swaps: Ints, day: int) -> CdsExpansion:
        """Return the values on a day of some swaps of one family: one currency, and one mix of credit factors."""
        model, intensities, rate = self._model, self._intensities, int(self.rates[swaps[0]])
        ahead, reversion = np.arange(self.last_days[swaps].max() - day + 1), model.reversions[rate]
        loadings = intensities.whole_loadings[self.names[swaps[0]]]
        used = [(intensities.factors[f], loadings[f]) for f in np.flatnonzero(loadings)]
        speeds = [np.hypot(f.mean_reversion, f.volatilities[0] * np.sqrt(2 * k)) for f, k in used]
        years, state = ahead[-1] / DAYS_PER_YEAR, int(model.state_of[rate])
        variance = model.daily_covariance(state, state, day)[day]
        moves = used or model.factors[rate].volatilities.any()  # today too, since margin needs the slopes
        count = int(6 + 3 * np.sqrt(max([abs(reversion), *speeds]) * years) + years / 4) if moves else 1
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
            survival = np.exp(factor_logs + shift[0] - shift)
            protection, accrued, premium = self.daily(n, day + ahead[1:])
            on_default = (protection + accrued) * midday
            opening, closing = on_default * survival[:-1], on_default * survival[1:]
            row[0] = opening @ lagrange[:-1] + (premium * bonds[1:] * survival[1:] - closing) @ lagrange[1:]
            row[1] = -(opening * tilt) @ lagrange[:-1] - (closing * tilt) @ lagrange[1:]
        return CdsExpansion(slopes, weights.reshape(len(swaps), -1))
