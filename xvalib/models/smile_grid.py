"""European options on a price with a local volatility `sigma(t, y)`, under random rates, on a grid.

`y` is the spot's moneyness, and `f = y + z` that of the forward to the expiry. In the expiry's forward measure,
`exp(f)` is a martingale with the variance `sigma**2 + 2 sigma c + b**2` a year: `b` is the volatility of the ratio of
the two bonds, and `c` its covariance with the spot's Brownian motion, of which `c_f` is the foreign bond's part.

The rates enter only through `z = m(t) + s(t) u`, where `u` is standard normal. The short rates in the drift are
replaced by their regression on `u` and on `e`, the part of `y` that `u` does not explain, which makes `(y, u)` Markov
(Gyongy, 1986). With `kappa = b**2 / (2 s**2)`,

    du = -(kappa u + (beta e + (sigma - lognormal sigma) c_f) / s) dt + (the bonds' noise) / s,        dy = df - dz.

That is exact for one short rate, or for two with one mean reversion, where `beta` is 0. A value is smooth in `u`, so
it is a few Hermite polynomials in that, each with a coefficient on a grid in `y`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e

from xvalib.arrays import Floats, Ints
from xvalib.kernels.scalars import cubic_weights
from xvalib.kernels.smile_grid import GridSteps, Source, Space, march
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.factors import FactorKind, State
from xvalib.models.gaussian import GaussianModel, hull_white_b
from xvalib.models.local_volatility import LocalVolatility, SmileSlice

_STEPS, _NODES, _REACH = 64, 201, 12.0  # the last in deviations at the money, beyond the strikes
_LONG = 2200  # days to expiry, beyond which the rates need more polynomials


def _dense(model: GaussianModel, weights: dict[int, float]) -> Floats:
    return np.array([weights.get(state, 0.0) for state in range(model.market_width)])


def moneyness_form(model: GaussianModel, factor: int, last: int) -> tuple[Floats, Floats]:
    """Return a price's moneyness as weights on the market's states, and a constant for each day up to `last`."""
    quoted_in = 0 if model.factors[factor].kind is FactorKind.FX else factor
    deflator, weights = model.accrual(quoted_in, -1.0), _dense(model, model.driver(factor))
    if (fx := model.fx_of[quoted_in]) >= 0:
        deflator[int(model.state_of[fx])] = 1.0
    return weights, -_daily(model, weights, weights / 2 + _dense(model, deflator), last)


def _daily(model: GaussianModel, one: Floats, other: Floats, last: int) -> Floats:
    """Return the covariance of two forms on each day up to `last`. Their weights may have a row for each day."""
    first, second = (np.flatnonzero(np.atleast_2d(each).any(axis=0)).tolist() for each in (one, other))
    terms = (
        one[..., i] * other[..., j] * model.daily_covariance(i, j, last)[: last + 1] for i in first for j in second
    )
    return sum(terms, np.zeros(last + 1))


def time_value(moneyness: Floats | float, deviation: Floats | float) -> Floats:
    """Return Black's value of the option that is out of the money at a strike's moneyness, per unit of that strike."""
    from scipy.special import ndtr  # SciPy is slow to import

    sign, d = np.where(np.asarray(moneyness) > 0, 1.0, -1.0), -np.divide(moneyness, deviation)
    return sign * (np.exp(np.negative(moneyness)) * ndtr(sign * (d + deviation / 2)) - ndtr(sign * (d - deviation / 2)))


def implied_deviation(moneyness: float, value: float, guess: float) -> float:
    """Return the deviation that gives a positive `time_value`, by Newton's steps on its log from a guess."""
    for _ in range(40):
        found, vega = float(time_value(moneyness, guess)), math.exp(-((moneyness / guess + guess / 2) ** 2) / 2)
        move = math.log(value / found) * found * math.sqrt(2 * math.pi) / vega if min(found, vega) > 0 else guess
        guess += min(max(move, -guess / 2), guess)
        if abs(move) < 1e-8 * guess:
            break
    return guess


class OptionValues(NamedTuple):
    """An option on some days: its value is Black's at a deviation, plus a correction per unit of the strike."""

    deviations: Floats
    means: Floats  # of z
    spreads: Floats
    corrections: Callable[[Floats, Floats], Floats]  # `[days, forwards, u]`, of `f` by day and forward, and some `u`


class SmileGrid:
    """The options of one expiry on one of a model's prices."""

    def __init__(self, model: GaussianModel, factor: int, expiry: int) -> None:
        self.expiry, days = expiry, np.arange(expiry + 1)
        weights = _dense(model, model.driver(factor))
        integrals = np.array([n for n in np.flatnonzero(weights) if n != model.state_of[factor]])
        rates, signs = model.factor_of[integrals], weights[integrals]
        ahead = np.zeros((expiry + 1, model.market_width))  # the weights of z
        ahead[:, integrals - 1] = signs * hull_white_b(model.reversions[rates], expiry - days[:, None])
        whole = _daily(model, weights + ahead, weights + ahead, expiry)
        self._variances = np.maximum(_daily(model, ahead, ahead, expiry), 0.0)
        self._means = (_daily(model, weights, weights, expiry) - whole) / 2
        self._means += _daily(model, weights, np.maximum(ahead, 0.0), expiry)  # the change to the forward measure
        self.deviation = math.sqrt(whole[-1])  # of the lognormal reference
        self._regression = self._regress(model, weights, ahead, -whole / 2 - self._means)

        bonds = signs * model.volatilities(days[:-1], rates)
        bonds *= hull_white_b(model.reversions[rates], expiry - 0.5 - days[:-1, None])
        with_spot = bonds * model.correlation[factor, rates]
        foreign, lognormal = with_spot @ (signs < 0), model.volatilities(days[:-1], np.array([factor]))[:, 0]
        squares = (bonds @ model.correlation[np.ix_(rates, rates)] * bonds).sum(axis=1)
        daily = np.array([squares, with_spot.sum(axis=1), foreign, foreign * lognormal])
        self._sums = np.pad(daily.cumsum(axis=1), ((0, 0), (1, 0)))
        self._modes = 1 if not self._variances.any() else 16 if expiry > _LONG else 8

    def _regress(self, model: GaussianModel, spot: Floats, ahead: Floats, means: Floats) -> Floats:
        """Return `beta`, and that times the mean of `y` and times its slope in `u`, on each day. Shape `[3, days]`."""
        rates = np.roll(spot * (model.kinds[: model.market_width] == State.INTEGRAL), -1)
        per_spread = np.divide(1.0, np.sqrt(self._variances), out=np.zeros(len(means)), where=self._variances > 1e-24)
        slope, carry = (_daily(model, each, ahead, self.expiry) * per_spread for each in (spot, rates))
        rest = _daily(model, spot, spot, self.expiry) - slope**2
        beta = (_daily(model, rates, spot, self.expiry) - slope * carry) / np.maximum(rest, 1e-10) * (per_spread > 0)
        return np.array([beta, beta * means, beta * slope])

    def _on(self, times: Floats, daily: Floats) -> Floats:
        return np.interp(times, np.arange(self.expiry + 1), daily)

    def _steps(self, smile: LocalVolatility, days: Ints) -> tuple[Floats, GridSteps, Floats]:
        """Return times that include the days and are dense at both ends; the steps between them; and `b**2`."""
        times = np.round(self.expiry * (1 - np.cos(np.linspace(0, np.pi, _STEPS + 1))) / 2, 9)
        times = np.unique(np.concatenate([times, days, smile.expiries[smile.expiries < self.expiry]]))
        lengths, middles = np.diff(times), (times[1:] + times[:-1]) / 2
        squares, with_bonds, foreign, quanto = (np.diff(self._on(times, each)) / lengths for each in self._sums)
        years, spread = lengths / DAYS_PER_YEAR, np.sqrt(self._on(middles, self._variances))
        per_spread = np.divide(1.0, spread, out=np.zeros(len(spread)), where=spread > 1e-12)
        drift = -squares / 2 - np.diff(self._on(times, self._means)) / years - quanto
        carry = (squares - np.diff(self._on(times, self._variances)) / years) * per_spread / 2
        beta, centre, slope = (self._on(middles, each) for each in self._regression)
        reversion, pull = squares * per_spread**2 / 2, slope * per_spread
        terms = (
            reversion - pull,
            drift - centre,
            with_bonds,
            foreign,
            quanto + centre,
            carry - slope,
            per_spread,
            beta,
            pull,
        )
        return times, GridSteps(years, smile.slice_after(middles), *terms, np.full(len(years), -1)), squares

    def _space(self, smile: LocalVolatility, centre: float, reach: float) -> tuple[Space, Callable[[Floats], Floats]]:
        """Return nodes that are dense at a centre, and the map from a moneyness to its fractional place among them."""
        angles = np.linspace(-1, 1, _NODES) * math.asinh(_REACH + reach / self.deviation)
        nodes = centre + self.deviation * np.sinh(angles)
        down, up = np.diff(nodes)[:-1], np.diff(nodes)[1:]
        second = 2 * np.array([1 / (down * (down + up)), -1 / (down * up), 1 / (up * (down + up))])
        first, second = (np.pad(each, ((0, 0), (1, 1))) for each in (second * [-up, down - up, down] / 2, second))

        def place(moneyness: Floats) -> Floats:
            return (np.arcsinh((moneyness - centre) / self.deviation) / angles[-1] + 1) * (_NODES - 1) / 2

        return Space(nodes, first, second, np.array([each.at(nodes) for each in smile.slices])), place

    def _march(self, space: Space, steps: GridSteps, source: Source, values: Floats) -> Floats:
        """Step the values in place, and return those that are kept. Shape `[kept, nodes, modes]`."""
        out = np.zeros((int(steps.kept.max(initial=-1)) + 1, *values.shape))
        march(space, steps, source, values, np.zeros((4, *values.shape)), np.zeros((3, 3, len(values))), out)
        return out[:, 1:-1, 1:-1]

    def last_slice_pricer(self, smile: LocalVolatility, strikes: Floats) -> Callable[[SmileSlice], Floats]:
        """Return a function that gives the `time_value` at some strikes, for any stand-in for the last slice."""
        steps, none = self._steps(smile, np.zeros(0, np.int64))[1], Source._make(np.zeros((4, 0)))
        space, place = self._space(smile, 0.0, float(np.abs(strikes).max()))
        begun = int(steps.slices.searchsorted(len(smile.slices) - 1))
        earlier, last = (GridSteps._make(each[part] for each in steps) for part in (slice(begun), slice(begun, None)))
        density = np.zeros((_NODES + 2, self._modes + 2))
        density[1 + _NODES // 2, 1] = 1.0
        self._march(space, earlier, none, density)
        # A strike between two nodes is interpolated from strikes on them, which keeps its value smooth.
        near, weights = _cubic(place(strikes))
        signs = np.where(strikes > 0, 1.0, -1.0)[:, None]
        payoffs = np.maximum(signs * np.expm1(space.nodes - space.nodes[near][..., None]), 0.0)
        payoffs = (payoffs * weights[..., None]).sum(axis=0)

        def values(own: SmileSlice) -> Floats:
            space.local[-1], moved = own.at(space.nodes), density.copy()
            self._march(space, last, none, moved)
            return payoffs @ moved[1:-1, 1]

        return values

    def option(self, smile: LocalVolatility, strike: float, days: Ints) -> OptionValues:
        """Return the values of a call or a put, whose corrections are the same, on some days before the expiry."""
        times, steps, squares = self._steps(smile, days)
        space, place = self._space(smile, strike, abs(strike))
        # Black's value takes the volatility along the straight way to the strike, which leaves little to correct.
        middles = (times[1:] + times[:-1]) / 2
        along = smile.at(middles, strike * middles / self.expiry)
        variance = along * (along + 2 * steps.with_bonds)
        left = np.append(((variance + squares) * steps.years)[::-1].cumsum()[::-1], 0.0)
        midway, spread = (left[1:] + left[:-1]) / 2, np.sqrt(self._on(middles, self._variances))
        width, places = np.sqrt(midway + spread**2), times.searchsorted(days)
        source = Source(strike + midway / 2 - self._on(middles, self._means), width, -spread / width, variance)
        steps.kept[places] = np.arange(len(days))
        back = GridSteps._make(each[::-1].copy() for each in steps), Source._make(each[::-1].copy() for each in source)
        modes = self._march(space, *back, np.zeros((_NODES + 2, self._modes + 2)))
        means, spreads = self._means[days], np.sqrt(self._variances[days])

        def corrections(forwards: Floats, u: Floats) -> Floats:
            norms = np.sqrt(np.append(1.0, np.arange(1, self._modes)).cumprod())
            values = modes @ (hermite_e.hermevander(u, self._modes - 1) / norms).T
            if not days[0]:  # when u is no more than a name for zero
                values[0] = modes[0, :, :1]
            near, weights = _cubic(place(forwards[..., None] - (means[:, None] + spreads[:, None] * u)[:, None]))
            return (values[np.arange(len(days))[:, None, None], near, np.arange(len(u))] * weights).sum(axis=0)

        return OptionValues(np.sqrt(left[places]), means, spreads, corrections)

    def implied(self, smile: LocalVolatility, strike: float) -> float:
        """Return the deviation at which Black's formula gives the model's price today."""
        option = self.option(smile, strike, np.zeros(1, np.int64))
        black = float(option.deviations[0])
        value = float(time_value(strike, black) + option.corrections(np.zeros((1, 1)), np.zeros(1)).item())
        return implied_deviation(strike, value, black) if value > 1e-12 else black


def _cubic(places: Floats) -> tuple[Ints, Floats]:
    """Return the four nodes around each fractional place, and their weights, both on a new first axis."""
    places = np.clip(places, 1, _NODES - 2)
    below = np.minimum(places.astype(np.int64), _NODES - 3)
    return np.add.outer(np.arange(-1, 3), below), np.array(cubic_weights(places - below))  # type: ignore[arg-type]
