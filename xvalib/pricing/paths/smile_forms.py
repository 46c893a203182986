"""Options with no barrier on a price with a smile, from the grid: a digital is a narrow spread of two of them."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.backend import Backend
from xvalib.kernels.linear import sparse_from_entries
from xvalib.kernels.smile_options import SmileOptions, smile_values
from xvalib.models.smile_grid import moneyness_form
from xvalib.pricing.paths.logs import Logs, MarketLogs, interleaved
from xvalib.pricing.smile_tables import SmileTables
from xvalib.products.path_payoffs import PathOption
from xvalib.simulation.block import Block, PlanCache

_SPREAD = 0.005  # of the price's deviation, either side of a digital's strike
_LEAST_STRIKE = 1e-3  # of a strike, as a price cannot fall below its escrow


class SmileForms:
    """Some options on their last observations, each of an equity or of a pair with the base currency."""

    def __init__(self, options: Sequence[PathOption], logs: MarketLogs, backend: Backend) -> None:
        self._logs, self._backend, self._tables = logs, backend, SmileTables(logs.model, logs.days)
        observations = [each.observations[-1] for each in options]
        self._prices, self._cash = logs.observed(observations), np.array([each.payoff.cash for each in options])
        self._deflators = logs.deflators([each.currency for each in options], [each.dues[0].day for each in options])
        self._smiles = [logs.smile_of(*each[:2]) for each in observations]
        self._today = self._forwards(0).constants
        self._moneyness = PlanCache(lambda factor: moneyness_form(logs.model, factor, int(logs.days[-1])))
        legs, deviations = [], np.sqrt(logs.paired(self._prices, self._prices, 0))
        for n, (option, escrow) in enumerate(zip(options, logs.levels(observations)[1].tolist(), strict=True)):
            sign, whole, quantity, digital, _ = option.payoff
            strike = max(whole - escrow, _LEAST_STRIKE * whole)
            low, high = (strike * math.exp(side * _SPREAD * deviations[n]) for side in (-1, 1))
            slope = sign * digital / (high - low)
            legs += [(n, sign, *leg) for leg in ((strike, quantity), (low, slope), (high, -slope)) if leg[1]]
            self._cash[n] += quantity * (strike - whole + escrow) * (sign > 0)
        owners, self._signs, self._strikes, self._quantities = np.reshape(legs, (-1, 4)).T
        self._owners = owners.astype(np.int64)

    def _forwards(self, index: int) -> Logs:
        """Return the logs of the prices' forwards on a date, for payment on their dues' days."""
        logs, prices = self._logs, self._prices._replace(dates=np.maximum(self._prices.dates, index))
        deflators = self._deflators._replace(dates=np.maximum(self._deflators.dates, index))
        convexities = logs.paired(prices, deflators, index) + logs.paired(prices, prices, index) / 2
        return logs.expected(prices, index).plus(convexities)

    def reader(self, index: int, options: Ints, moves: Floats) -> Callable[[Block], Floats]:
        """Return a function that values options that are unfixed on a date, `[options, paths]`.

        Each is at the date's states plus its row of `moves`.
        """
        logs, backend, day, count = self._logs, self._backend, int(self._logs.days[index]), len(options)
        factors, turns = np.array([self._smiles[n] for n in options.tolist()]).T
        bonds, grown = logs.bonds(self._deflators.take(options), index), self._forwards(index).plus(-self._today)
        priced = bonds.less(grown.take(options).times(-np.ones(count)))
        weights, constants = zip(*map(self._moneyness, factors.tolist()), strict=True)
        spots = Logs(np.array(weights), np.array([each[day] for each in constants]), bonds.dates)
        forms = logs.forms(interleaved(*(each.moved(moves) for each in (bonds, priced, spots))))

        # The grid's cash is the base currency. Where the pair is the other way round, so are the two legs.
        rows, legs = np.nonzero(options[:, None] == self._owners)
        turn, forwards, strikes = turns[rows], np.exp(self._today[options[rows]]), self._strikes[legs]
        moneyness, expiries = turn * np.log(forwards / strikes), logs.days[self._prices.dates[options[rows]]]
        keys = zip(factors[rows].tolist(), expiries.tolist(), (-moneyness).tolist(), strict=True)
        terms, which, tables = self._tables.on(index, keys)
        places = np.column_stack([3 * rows + (turn < 0), 3 * rows + (turn > 0), 3 * rows + 2, which])
        amounts = self._quantities[legs] * np.where(turn < 0, forwards, strikes)
        each = backend.put(SmileOptions._make((places, amounts, turn * self._signs[legs], moneyness, *terms, tables)))
        sums = backend.put(sparse_from_entries(rows, np.arange(len(rows)), np.ones(len(rows)), np.zeros(count)))
        cash = backend.put(self._cash[options, None])

        def read(block: Block) -> Floats:
            block.require(index, index)
            found, values = backend.combine(forms, block.states, block.offset), backend.zeros(len(rows) + 1, block.size)
            backend.launch(smile_values, block.size, each, found, found, values)
            return backend.combine(sums, values) + cash * np.exp(found[::3])

        return read
