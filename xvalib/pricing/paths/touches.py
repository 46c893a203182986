"""When continuous barriers are touched: by each price's extremes over each step, drawn from the Brownian bridge.

All the barriers on a price see the same extremes, whichever way round its pair is written.
"""

from collections.abc import Sequence

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.linear import Sparse
from xvalib.kernels.local_volatility import Tables, look_up
from xvalib.kernels.paths import Watches, watch_barriers
from xvalib.pricing.paths.logs import SCALE_NODES, Logs, MarketLogs, joined
from xvalib.pricing.pricer import PricingContext
from xvalib.products.path_payoffs import Observation, PathPayoff
from xvalib.sampling.keys import keys_of, name_keys
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.local_volatility import tables_on

_FAR = 50.0  # beyond the log of any price


class Touches:
    def __init__(self, context: PricingContext, payoffs: Sequence[PathPayoff], logs: MarketLogs) -> None:
        self._logs, self._sampler, self._backend = logs, context.sampler, context.backend
        prices, rows, levels, expiries = dict[tuple[str, str], int](), [], [], []
        for n, (payoff, barrier) in enumerate((each, each.continuous_barrier) for each in payoffs):
            if barrier:
                reference, currency, expiry, *_ = payoff.observations[-1]
                inverted = logs.factors[reference] < logs.model.rates and reference > currency
                price = prices.setdefault((currency, reference) if inverted else (reference, currency), len(prices))
                rows.append((n, 2 * price + ((barrier.side < 0) != inverted)))
                levels.append(barrier.side * np.log(barrier.level))
                expiries.append(expiry)
        self._prices, self._rows, self._levels = [*prices], np.array(rows, np.int64).reshape(-1, 2), np.array(levels)
        self._expiries, self._keys = logs.dates(expiries), name_keys(map(" in ".join, prices))
        self._last, self._paths = int(self._expiries.max(initial=0)), PlanCache(self._plan_paths)
        self._steps = PlanCache(self._plan_step)

    def add(self, block: Block, ended: Floats) -> None:
        """Lower each barrier's row of `ended` to the end of the first of the block's own steps that touches it."""
        backend = self._backend
        if self._last and block.parent is None:  # a bump may have taken today's spot to a barrier
            spots = self._paths()[0].constants[:: self._last + 1]
            for n in self._rows[np.outer(spots, [1, -1]).ravel()[self._rows[:, 1]] >= self._levels, 0].tolist():
                ended[n] = 0.0
        for index in range(max(block.origin, 0) + 1, min(block.last, self._last) + 1):
            watches, forms, numbers, scales = self._steps(index)
            normals, extremes = (backend.empty(2 * len(numbers), block.size) for _ in range(2))
            self._sampler.between_dates(block.ids, numbers, normals)
            logs = backend.combine(forms, block.states, block.offset)
            if scales:
                backend.launch(look_up, block.size, scales, logs)
            backend.launch(watch_barriers, block.size, watches, logs, normals, extremes, ended)

    def _plan_paths(self) -> tuple[Logs, Floats]:
        """Return each price's log on each date in turn, and the variance of its bridge from the date before."""
        days = self._logs.days[: self._last + 1].tolist()
        logs = joined(*(self._logs.observed([Observation(*each, day) for day in days]) for each in self._prices))
        return logs, self._logs.bridge_variances(logs, np.maximum(logs.dates - 1, 0))

    def _plan_step(self, index: int) -> tuple[Watches, Sparse, Ints, Tables | None]:
        """Return a step's barriers, their prices at its ends, the numbers of those prices' draws, and their scales."""
        (logs, variances), live, day = self._paths(), self._expiries >= index, int(self._logs.days[index])
        prices, places = np.unique(self._rows[live, 1] // 2, return_inverse=True)
        ends, rows = prices * (self._last + 1) + index, self._rows[live]
        rows[:, 1] = 2 * places + rows[:, 1] % 2
        levels = self._levels[live]
        scales = self._even_scales([self._prices[n] for n in prices.tolist()], index, rows[:, 1], levels)
        watches = Watches(variances[ends], rows, levels, float(day))
        numbers = (keys_of(self._keys[prices], day) >> np.uint64(1)).astype(np.int64)
        forms = self._logs.forms(logs.take(np.column_stack([ends - 1, ends]).ravel()))
        return self._backend.put(watches), forms, self._backend.put(numbers), scales

    def _even_scales(self, prices: list[tuple[str, str]], index: int, watched: Ints, levels: Floats) -> Tables | None:
        """Return the scales on which prices with a smile are Brownian over a step, and put their `levels` on those."""
        if not any(smiling := [self._logs.smile_of(*each)[1] for each in prices]):
            return None
        nodes, scales = np.tile(np.linspace(-_FAR, _FAR, SCALE_NODES), (2, len(prices), 1))
        for n in np.flatnonzero(smiling).tolist():
            sides = 1 - 2 * (watched[own := watched // 2 == n] % 2)
            start, end = self._logs.days[index - 1 : index + 1].tolist()
            nodes[n], scales[n] = self._logs.even_scale(*prices[n], start, end, logs := sides * levels[own])
            levels[own] = sides * np.interp(logs, nodes[n], scales[n])
        return self._backend.put(tables_on(nodes.repeat(2, axis=0)[None], scales.repeat(2, axis=0)[None, :, None]))
