"""Options in closed form: by Black's formula, and with a continuous barrier by the method of images.

The log of the last price has the model's own mean and variance, so only the chance of a touch on the way is an
approximation. It is that of a Brownian bridge, which is exact where rates are certain, and the drift keeps in
proportion to the variance. Where curves or volatilities slope, it does not: the bridge then bows towards the barrier
or away from it, which is allowed for to first order.
"""

from collections.abc import Callable, Sequence

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.backend import Backend
from xvalib.kernels.paths import Images, barrier_values
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.pricing.paths.logs import MarketLogs, interleaved
from xvalib.products.path_payoffs import PathOption
from xvalib.simulation.block import Block

VOLATILITY_BUMP = 0.002  # of a price's implied volatility
_LEAST_DEVIATION, _LEAST_STRIKE = 1e-9, 1e-12
_SHARES = np.linspace(0.0, 1.0, 33)  # of the time left: the edges and middles of the parts of a bow
_ENDS = np.linspace(0.05, 3.5, 24)  # distances of the last price from the barrier, in deviations
_MILLS = 0.65, 0.87  # Mills' ratio at `s` is within 5 % of `1 / (0.65 + 0.87 s)` from 0.5 to 5


class ClosedForms:
    """Some options on their last observations. A barrier that is watched only on some days is left out."""

    def __init__(self, options: Sequence[PathOption], logs: MarketLogs, backend: Backend) -> None:
        self._logs, self._backend, self._observations = logs, backend, [each.observations[-1] for each in options]
        self._prices = logs.observed(self._observations)
        self._deflators = logs.deflators([each.currency for each in options], [each.dues[0].day for each in options])
        terms = [_terms(*each) for each in zip(options, logs.levels(self._observations)[1].tolist(), strict=True)]
        self._watched = np.array([each.continuous_barrier is not None for each in options])
        self._sides, self._levels, self._edges, self._weights = map(np.array, zip(*terms, strict=True))
        self._cash = np.array([each.payoff.cash for each in options]) * ~self._watched
        self._underlyings = [*dict.fromkeys(each[:2] for each in self._observations)]
        self._underlying_of = np.array([self._underlyings.index(each[:2]) for each in self._observations])

    def reader(self, index: int, options: Ints, moves: Floats, bumped: Bools) -> Callable[[Block], Floats]:
        """Return a function that values options that are untouched and unfixed on a date, `[options, paths]`.

        Each is at the date's states plus its row of `moves`, and at a higher volatility if it is `bumped`.
        """
        logs, backend, day = self._logs, self._backend, int(self._logs.days[index])
        prices, deflators, sides = self._prices.take(options), self._deflators.take(options), self._sides[options]
        variances = np.maximum(logs.paired(prices, prices, index), 0.0)
        more = bumped * VOLATILITY_BUMP * np.sqrt((logs.days[prices.dates] - day) / DAYS_PER_YEAR)
        deviations = np.maximum(np.sqrt(variances), _LEAST_DEVIATION) + more
        drifts = logs.paired(prices, deflators, index) + (variances - deviations**2) / 2
        spots = logs.observed([self._observations[n]._replace(day=day) for n in options.tolist()])
        now, then = (each.plus(-self._levels[options]).times(sides) for each in (spots, logs.expected(prices, index)))
        rows = now, then.plus(sides * drifts), logs.bonds(deflators, index)
        forms = logs.forms(interleaved(*(each.moved(moves) for each in rows)))
        bridges = np.maximum(np.sqrt(logs.bridge_variances(prices, index)), _LEAST_DEVIATION) + more
        pulls = self._watched[options] * 2 / bridges**2
        bends = self._bends(options, day, bridges)
        images = backend.put(Images(sides, self._edges[options], self._weights[options], deviations, pulls, bends))
        cash = backend.put(self._cash[options, None])

        def read(block: Block) -> Floats:
            block.require(index, index)
            out = backend.zeros(len(options), block.size)
            out += cash
            backend.launch(barrier_values, block.size, images, backend.combine(forms, block.states, block.offset), out)
            return out

        return read

    def bows(self, options: Ints, day: int) -> Floats:
        """Return how far each one's mean path bows towards its barrier after a day, in deviations of its last price.

        That is the height of the parabola, in the price's own variance, that changes the chance of a touch as much.
        """
        found = np.zeros(len(options))
        for number, price in enumerate(self._underlyings):
            if not len(own := np.flatnonzero(self._watched[options] & (self._underlying_of[options] == number))):
                continue
            days = day + np.outer(self._logs.days[self._prices.dates[options[own]]] - day, _SHARES)
            daily = self._logs.prices(*price)[1], self._logs.clocks(*price)
            means, clocks = (np.interp(days, np.arange(len(each)), each) - each[day] for each in daily)
            variances = np.maximum(clocks[:, -1:], _LEAST_DEVIATION**2)
            shares = np.clip(clocks / variances, 0.001, 0.999)
            heights, parabola = (means - means[:, -1:] * clocks / variances)[:, 1::2], (shares * (1 - shares))[:, 1::2]
            touches = np.diff(shares[:, ::2]) * parabola**-1.5 * np.exp(-0.4 / parabola)  # when, from typical ends
            scales = 4 * (touches * parabola).sum(axis=1) * np.sqrt(variances[:, 0])
            found[own] = (touches * heights).sum(axis=1) / np.where(scales > 0, scales, np.inf)
        return found * self._sides[options]

    def _bends(self, options: Ints, day: int, bridges: Floats) -> Floats:
        """Return the `bends` of `Images`.

        A bow of `h` multiplies the pull by `exp(-4 h R(a + c))`, where `R` is Mills' ratio, and `a` and `c` are the
        bridge's distances from the barrier at its ends, all in deviations. `c` is taken at its mean over the touches
        that cost the payoff something.
        """
        logs, weights = -np.outer(bridges, _ENDS), self._weights[options, :, :, None]
        parts = weights[:, :, 0] + weights[:, :, 1] * np.exp(self._sides[options, None] * logs)[:, None]
        payoffs = np.abs(parts[:, 0] + parts[:, 1] * (logs < self._edges[options, None])) + 1e-300
        touches = payoffs / payoffs.max(axis=1, keepdims=True) * _ENDS * np.exp(-((1 + _ENDS) ** 2) / 2)
        offsets = _MILLS[0] / _MILLS[1] + touches @ _ENDS / touches.sum(axis=1)
        bows = np.clip(self.bows(options, day), -1.0, 1.0)
        return np.column_stack([4 * bows / _MILLS[1], offsets]) * bridges[:, None]


def _terms(option: PathOption, escrow: float) -> tuple[float, float, float, Floats]:
    """Return an option's side, the log of its barrier or else its strike, and its `Images`' edge and weights."""
    sign, strike, quantity, digital, cash = option.payoff
    strike, barrier = strike - escrow, option.continuous_barrier
    money = max(strike, _LEAST_STRIKE * option.payoff.strike)  # a price cannot fall below its escrow
    side, level = (barrier.side, barrier.level) if barrier else (-sign, money)
    payoff, weights = np.array([digital - sign * quantity * strike, sign * quantity * level]), np.zeros((2, 2))
    edge = min(side * np.log(money / level), 0.0)
    if sign * side < 0:
        weights[int(edge < 0)] = payoff
    elif edge < 0:
        weights[:] = payoff, -payoff
    weights[0, 0] += cash * bool(barrier)
    return side, float(np.log(level)), edge, weights
