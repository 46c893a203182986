"""Piecewise-constant Hull-White volatilities from a strip of swaptions.

Under the measure of its expiry, each flow of a swap is `value * exp(slope * x - variance / 2)` in the short rate's
state. So a swaption's price depends on the volatilities only through the variance of `x` at its expiry. Each quote
gives one such variance, and each volatility follows from two of them.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from xvalib.arrays import Floats
from xvalib.calibration.records import Misfit, Swaptions, UnfitQuotes
from xvalib.calibration.solvers import roots
from xvalib.calibration.swaps import net_amounts, rates_and_annuities, unit_values
from xvalib.market.curves import DAYS_PER_YEAR, Curve
from xvalib.models.factors import Dynamics, Factor
from xvalib.models.gaussian import GaussianModel, decay, hull_white_b

_FURTHEST = 6.0  # standard deviations from the money, beyond which a price says nothing of the volatility
_WILDEST = 3.0  # standard deviation of the log of a zero bond
_TOLERANCE = 1e-8  # of a volatility, relative


class Strip:
    """The swaptions on today's curves. Each is the payer or the receiver, whichever is out of the money."""

    def __init__(self, quoted: Swaptions, projection: Curve, discount: Curve, reversion: float) -> None:
        swaps, self._normal = quoted.swaps, quoted.normal
        units = unit_values(swaps, projection, discount)
        self.forwards, self._annuities = rates_and_annuities(swaps, units)
        self.strikes = np.where(np.isnan(quoted.strikes), self.forwards, quoted.strikes)
        self._signs = np.where(self.strikes >= self.forwards, 1.0, -1.0)
        self.root_years = np.sqrt(quoted.expiries / DAYS_PER_YEAR)
        with np.errstate(all="ignore"):
            self.moneyness = np.where(self._normal, self.forwards - self.strikes, np.log(self.forwards / self.strikes))
        self._swap, self._firsts = swaps.swap, np.flatnonzero(np.diff(swaps.swap, prepend=-1))
        self._values = net_amounts(swaps, self.strikes) * units
        self._ahead = [days - quoted.expiries[swaps.swap] for days in (swaps.start, swaps.end, swaps.payment)]
        self._slopes, self._boundaries = self._slopes_at(reversion), np.zeros(len(self._firsts))

    def _slopes_at(self, reversion: float) -> Floats:
        start, end, payment = (hull_white_b(reversion, days) for days in self._ahead)
        return end - start - payment

    def quoted_prices(self, volatilities: Floats) -> tuple[Floats, Floats]:
        """Return the Bachelier or Black prices, and their vegas."""
        spread, signs = volatilities * self.root_years, self._signs
        middle = self.moneyness / spread
        upper, lower = middle + spread / 2, middle - spread / 2
        bachelier = signs * self.moneyness * ndtr(signs * middle) + spread * _density(middle)
        black = signs * (self.forwards * ndtr(signs * upper) - self.strikes * ndtr(signs * lower))
        vegas = np.where(self._normal, _density(middle), self.forwards * _density(upper)) * self.root_years
        return self._annuities * np.where(self._normal, bachelier, black), self._annuities * vegas

    def model_prices(self, deviations: Floats) -> tuple[Floats, Floats]:
        """Return Jamshidian's prices for these deviations of `x` at the expiries, and their derivatives."""
        prices, reach = self._jamshidian(self._values, self._slopes * deviations[self._swap])
        return prices, self._by_swap(self._values * self._slopes * _density(reach))

    def _jamshidian(self, values: Floats, loadings: Floats) -> tuple[Floats, Floats]:
        """Return the prices where flows have these loadings on one normal, and each loading less its boundary."""

        def payer_swaps(normals: Floats) -> tuple[Floats, Floats]:
            flows = values * np.exp(loadings * (normals[self._swap] - loadings / 2))
            return self._by_swap(flows), self._by_swap(flows * loadings)

        self._boundaries = roots(payer_swaps, self._boundaries, -4 * _FURTHEST, 4 * _FURTHEST)
        reach, signs = loadings - self._boundaries[self._swap], self._signs[self._swap]
        return self._by_swap(signs * values * ndtr(signs * reach)), reach

    def deviations(self, volatilities: Floats) -> Floats:
        """Return the standard deviations of `x` at the expiries that reprice these quotes."""
        targets, _ = self.quoted_prices(volatilities)

        def excess(deviations: Floats) -> tuple[Floats, Floats]:
            prices, vegas = self.model_prices(deviations)
            return prices - targets, vegas

        normal = volatilities * np.where(self._normal, 1.0, np.sqrt(np.abs(self.forwards * self.strikes)))
        guess = normal * self.root_years * self._annuities / np.abs(self._by_swap(self._values * self._slopes))
        return roots(excess, guess, 0.0, _WILDEST / np.maximum.reduceat(np.abs(self._slopes), self._firsts))

    def volatilities(self, deviations: Floats, guess: Floats) -> Floats:
        """Return the volatilities that the model would quote."""
        return self.implied(self.model_prices(deviations)[0], guess)

    def implied(self, targets: Floats, guess: Floats) -> Floats:
        """Return the Bachelier or Black volatilities of these prices."""

        def excess(volatilities: Floats) -> tuple[Floats, Floats]:
            prices, vegas = self.quoted_prices(volatilities)
            return prices - targets, vegas

        return roots(excess, guess, 0.0, 100 * guess)

    def _by_swap(self, flows: Floats) -> Floats:
        return np.add.reduceat(flows, self._firsts)


def fit_short_rate(factor: Factor, quoted: Swaptions, projection: Curve, discount: Curve) -> tuple[Factor, Swaptions]:
    """Return the factor fitted at its own mean reversion, and the swaptions repriced. Raises UnfitQuotes."""
    reversion, quotes = float(_alone(factor).reversions[0]), quoted.fit.quotes
    strip = Strip(quoted, projection, discount, reversion)
    refuse(factor, quoted, meaningless(strip, quoted))
    deviations = strip.deviations(quotes)
    reached = np.abs(strip.model_prices(deviations)[0] / strip.quoted_prices(quotes)[0] - 1) <= _TOLERANCE
    causes, volatilities, last = {}, np.empty(len(quotes)), -1
    for at, expiry in enumerate(quoted.expiries.tolist()):
        days = expiry - (quoted.expiries[last] if last >= 0 else 0)
        inherited = float(deviations[last] * decay(reversion, days)) if last >= 0 else 0.0
        if not reached[at]:
            causes[at] = "it is too high for any Hull-White volatility. Is it in the right column and unit?"
        elif deviations[at] < inherited:
            least = strip.volatilities(np.full(len(quotes), inherited), quotes)[at]
            shown = f"{least * 1e4:.4g}bp" if quoted.normal[at] else f"{least * 100:.4g}%"
            causes[at] = (
                f"it is too low after {quoted.fit.buckets[last]}: "
                f"with no volatility from that expiry on, the model already gives {shown}"
            )
        else:
            volatilities[at] = np.sqrt((deviations[at] ** 2 - inherited**2) / hull_white_b(2 * reversion, days))
            last = at
    refuse(factor, quoted, causes)
    factor = replace(factor, days=quoted.expiries[:-1], volatilities=volatilities)
    return factor, _repriced(factor, quoted, strip)


def reprice_swaptions(factor: Factor, quoted: Swaptions, projection: Curve, discount: Curve) -> Swaptions:
    """Return the swaptions repriced with the factor's volatilities as they are."""
    return _repriced(factor, quoted, Strip(quoted, projection, discount, float(_alone(factor).reversions[0])))


def check_quotes(factor: Factor, quoted: Swaptions, projection: Curve, discount: Curve) -> None:
    """Raise UnfitQuotes for the quotes that give no price on these curves."""
    strip = Strip(quoted, projection, discount, float(_alone(factor).reversions[0]))
    refuse(factor, quoted, meaningless(strip, quoted))


def _repriced(factor: Factor, quoted: Swaptions, strip: Strip) -> Swaptions:
    deviations = np.sqrt(_alone(factor).covariance(0, 0, 0, quoted.expiries))
    return replace(quoted, fit=replace(quoted.fit, repriced=strip.volatilities(deviations, quoted.fit.quotes)))


def meaningless(strip: Strip, quoted: Swaptions) -> dict[int, str]:
    causes = {}
    for at, (quote, forward, strike) in enumerate(zip(quoted.fit.quotes, strip.forwards, strip.strikes, strict=True)):
        if not quote > 0:
            causes[at] = "a volatility must be positive"
        elif not quoted.normal[at] and min(forward, strike) <= 0:
            causes[at] = (
                f"a lognormal quote needs a positive forward and strike, and they are {forward:.3%} and {strike:.3%}. "
                "Give a normal_volatility"
            )
        elif abs(strip.moneyness[at]) > _FURTHEST * quote * strip.root_years[at]:
            causes[at] = (
                f"its strike is over {_FURTHEST:g} standard deviations from the forward, {forward:.3%}, "
                "so it has no time value"
            )
    return causes


def refuse(factor: Factor, quoted: Swaptions, causes: dict[int, str]) -> None:
    if causes:
        raise UnfitQuotes(Misfit(factor.name, at, quoted.fit.buckets[at], cause) for at, cause in causes.items())


def _alone(factor: Factor) -> GaussianModel:
    return GaussianModel(Dynamics((factor,), np.ones((1, 1))))


def _density(normals: Floats) -> Floats:
    return np.exp(-(normals**2) / 2) / np.sqrt(2 * np.pi)
