"""Options in closed form: by Black's formula, and with a continuous barrier by the method of images.

The log of the last price has the model's own mean and variance, so only the chance of a touch on the way is an
approximation. It is that of a Brownian bridge, which is exact where rates are certain, and the drift keeps in
proportion to the variance.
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
        images = backend.put(Images(sides, self._edges[options], self._weights[options], deviations, pulls))
        cash = backend.put(self._cash[options, None])

        def read(block: Block) -> Floats:
            block.require(index, index)
            out = backend.zeros(len(options), block.size)
            out += cash
            backend.launch(barrier_values, block.size, images, backend.combine(forms, block.states, block.offset), out)
            return out

        return read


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
