"""The first volatility of a currency with two rate factors, from a strip of swaptions. The second is held.

At an expiry, turn the two factors into one normal along the swap's own slope, and one across it. Given the latter, the
price is Jamshidian's, and it depends so little on that normal that a few Gauss-Hermite nodes integrate it. The price is
then all but a function of the variance along the swap, which is a quadratic in the latest volatility.
"""

from dataclasses import replace

import numpy as np

from xvalib.arrays import Floats
from xvalib.calibration.records import Swaptions
from xvalib.calibration.swaptions import Strip, meaningless, refuse
from xvalib.market.curves import Curve
from xvalib.models.factors import Dynamics, Factor
from xvalib.models.gaussian import GaussianModel

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_ROUNDS, _TOLERANCE = 60, 1e-10  # the latter of a quote, relative
_X, _Y = 0, 2  # the states of the two factors


class TwoFactorStrip(Strip):
    def __init__(self, quoted: Swaptions, projection: Curve, discount: Curve, model: GaussianModel) -> None:
        super().__init__(quoted, projection, discount, float(model.reversions[0]))
        self._both = np.array([self._slopes, self._slopes_at(float(model.reversions[1]))])
        self.gradients = np.array([self._by_swap(self._values * each) for each in self._both])  # of the payer swaps
        self._quoted = quoted

    def quotes(self, model: GaussianModel) -> Floats:
        """Return the volatilities that a model would quote."""
        expiries, (on_x, on_y), (of_x, of_y) = self._quoted.expiries, self.gradients, self._both
        xx, xy, yy = (model.covariance(*pair, 0, expiries) for pair in ((_X, _X), (_X, _Y), (_Y, _Y)))
        with_x, with_y = on_x * xx + on_y * xy, on_x * xy + on_y * yy
        scale, swap = 1 / np.sqrt(np.maximum(on_x * with_x + on_y * with_y, 1e-300)), self._swap
        along = of_x * (with_x * scale)[swap] + of_y * (with_y * scale)[swap]
        across = (of_x * on_y[swap] - of_y * on_x[swap]) * (np.sqrt(np.maximum(xx * yy - xy**2, 0.0)) * scale)[swap]
        prices = [self._jamshidian(self._values * np.exp(across * (node - across / 2)), along)[0] for node in _NODES]
        return self.implied(_WEIGHTS @ prices / _WEIGHTS.sum(), self._quoted.fit.quotes)


def reprice_swaptions(short_rate: Dynamics, quoted: Swaptions, projection: Curve, discount: Curve) -> Swaptions:
    """Return the swaptions repriced with both factors' volatilities as they are."""
    model = GaussianModel(short_rate)
    return replace(
        quoted, fit=replace(quoted.fit, repriced=TwoFactorStrip(quoted, projection, discount, model).quotes(model))
    )


def fit_short_rate(
    short_rate: Dynamics, quoted: Swaptions, projection: Curve, discount: Curve
) -> tuple[Factor, Swaptions]:
    """Return the first factor fitted, and the swaptions repriced. Raises UnfitQuotes."""
    (first, second), expiries, quotes = short_rate.factors, quoted.expiries, quoted.fit.quotes

    def model_of(volatilities: Floats) -> GaussianModel:
        own = replace(first, days=expiries[: len(volatilities) - 1], volatilities=volatilities)
        return GaussianModel(replace(short_rate, factors=(own, second)))

    unit = model_of(np.ones(1))
    strip = TwoFactorStrip(quoted, projection, discount, unit)
    refuse(first, quoted, meaningless(strip, quoted))
    (on_x, on_y), starts = strip.gradients, np.append(0, expiries[:-1])
    squared = on_x[:, None] ** 2 * unit.covariance_by_piece(_X, _X, starts, expiries)
    linear = (on_x * on_y)[:, None] * unit.covariance_by_piece(_X, _Y, starts, expiries)
    held, variances = on_y**2 * unit.covariance(_Y, _Y, 0, expiries), (on_x * strip.deviations(quotes)) ** 2
    for _ in range(_ROUNDS):
        volatilities, too_low = np.zeros(len(quotes)), np.zeros(len(quotes), dtype=bool)
        for at in range(len(quotes)):
            settled = held[at] + volatilities @ (volatilities * squared[at] + 2 * linear[at])
            # Where both roots are positive, the larger is the one that rises with the quote.
            discriminant = linear[at, at] ** 2 + squared[at, at] * (variances[at] - settled)
            root = np.sqrt(max(discriminant, 0.0)) - linear[at, at]
            volatilities[at], too_low[at] = max(root, 0.0) / squared[at, at], min(discriminant, root) < 0
        repriced = strip.quotes(model := model_of(volatilities))
        missed = ~(np.abs(repriced / quotes - 1) <= _TOLERANCE)
        too_low &= repriced > quotes
        if not (missed & ~too_low).any():
            break
        variances = variances * (quotes / repriced) ** 2
    causes = {}
    for at in np.flatnonzero(missed).tolist():
        shown = f"{repriced[at] * 1e4:.4g}bp" if quoted.normal[at] else f"{repriced[at] * 100:.4g}%"
        least = f"it is too low: {second.name} and the earlier quotes already give at least {shown}"
        causes[at] = least if too_low[at] else "no volatility reaches it. Is it in the right column and unit?"
    refuse(first, quoted, causes)
    return model.factors[0], replace(quoted, fit=replace(quoted.fit, repriced=repriced))
