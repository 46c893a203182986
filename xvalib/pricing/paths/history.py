"""What payoffs have seen along each path: when they ended, their observations, their amounts and their memories."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.exercise import UNEXERCISED
from xvalib.kernels.linear import Sparse, exponentiate
from xvalib.pricing.memory import PathMemory
from xvalib.pricing.paths.logs import MarketLogs
from xvalib.pricing.paths.touches import Touches
from xvalib.pricing.pricer import PathQuantity, PricingContext
from xvalib.products.path_payoffs import PathPayoff
from xvalib.simulation.block import Block, PlanCache

Part = Literal["ended", "observed", "amounts", "memories"]


class Followed:
    """A payoff's amounts and memories on some paths, as far as they go. It lowers their days in `ended` in place."""

    def __init__(self, payoff: PathPayoff, observed: Callable[[int], Floats], ended: Floats, until: int) -> None:
        self._observed, self._ended, self.size, self.until = observed, ended, len(ended), until
        self.amounts, self.memories = list[Floats](), list[Floats]()
        payoff.follow(self)

    def read(self, number: int) -> Floats:
        return self._observed(number)

    def pay(self, amounts: Floats) -> None:
        self.amounts.append(amounts)

    def remember(self, values: Floats) -> None:
        self.memories.append(values)

    def end(self, day: int, where: Bools) -> None:
        self._ended[:] = np.minimum(self._ended, UNEXERCISED + where * (day - UNEXERCISED))  # `where` is slower


class History(PathMemory):
    """Its parts are the day on which each payoff ended, or `UNEXERCISED`; all their observations, by day; and each
    one's amounts, and memories.
    """

    def __init__(self, context: PricingContext, payoffs: Sequence[PathPayoff], logs: MarketLogs) -> None:
        self._payoffs, self._logs, self._touches = payoffs, logs, Touches(context, payoffs, logs)
        observed = sorted({own for each in payoffs for own in each.observations}, key=lambda own: (own.day, own))
        self._observed, self._days = observed, np.array([each.day for each in observed], dtype=np.int64)
        row_of = {each: len(payoffs) + n for n, each in enumerate(observed)}
        self._observation_rows = [[row_of[own] for own in each.observations] for each in payoffs]
        self._news = [np.array([own.day for own in each.observations + each.memories], np.int64) for each in payoffs]
        named = [(context.inputs.book.ids[each.trade], each) for each in payoffs]
        self._names: dict[Part, list[str]] = {
            "ended": [name for name, _ in named],
            "observed": [":".join(map(str, each)) for each in observed],
            "amounts": [f"{name}:{due.day}" for name, each in named for due in each.dues],
            "memories": [f"{name}:{memory.day}" for name, each in named for memory in each.memories],
        }
        ends = np.cumsum([*map(len, self._names.values())]).tolist()
        self._parts = dict(zip(self._names, map(slice, [0, *ends], ends), strict=False))
        self._first_amounts: Ints = np.cumsum([0, *(len(each.dues) for each in payoffs)])
        self.first_memories: Ints = np.cumsum([0, *(len(each.memories) for each in payoffs)])
        self.size, self._readings = ends[-1], PlanCache(self._plan_reading)
        super().__init__(context, len(payoffs), self.size - len(payoffs))

    def quantities(self) -> list[PathQuantity]:
        return [(part, names, partial(self.part, part)) for part, names in self._names.items()]

    def part(self, part: Part, block: Block) -> Floats:
        """Return one part. Shape `[rows, paths]`."""
        return block.recall(part, self._timeline.last, lambda: self._state(block)[self._parts[part]])

    def rows(self, block: Block) -> Floats:
        if block.knows("history", self._timeline.last) or not block.knows("observed", self._timeline.last):
            return self._state(block)
        return np.concatenate([self.part(part, block) for part, names in self._names.items() if names])

    def _state(self, block: Block) -> Floats:
        return block.recall("history", self._timeline.last, lambda: self._follow(block))

    def _advance(self, block: Block, state: Floats) -> None:
        backend, days, origin = self._backend, self._timeline.days, max(block.origin, 0)
        if block.parent is not None and origin >= block.last:
            return
        block.require(origin, block.last)
        self._touches.add(block, state[: self._events])
        first, last = self._days.searchsorted(days[[origin, block.last]], side="right").tolist()
        if last > first:
            forms, scales, shifts = self._readings(first, last)
            values = backend.combine(forms, block.states, block.offset)
            backend.launch(exponentiate, block.size, values)
            state[self._events + first : self._events + last] = values if scales is None else values * scales + shifts
        for n, own in enumerate(self._news):
            if ((own > days[origin]) & (own <= days[block.last])).any():
                self._settle(n, state, int(days[block.last]))

    def _settle(self, n: int, state: Floats, until: int) -> None:
        """Fill in a payoff's amounts and memories, from all its observations up to a day."""
        payoff, backend, observed = self._payoffs[n], self._backend, [state[row] for row in self._observation_rows[n]]
        if payoff.on_host:
            observed = list(backend.get(tuple(observed)))
        followed = Followed(payoff, observed.__getitem__, state[n], until)
        amounts = followed.amounts
        if payoff.continuous_barrier:
            amounts = [np.where(state[n] > float(payoff.dues[0].fixed), each, 0.0) for each in amounts]
        for first, found in (
            (self._parts["amounts"].start + self._first_amounts[n], amounts),
            (self._parts["memories"].start + self.first_memories[n], followed.memories),
        ):
            for row, values in enumerate(found, int(first)):
                state[row] = backend.put(values) if payoff.on_host else values

    def _plan_reading(self, first: int, last: int) -> tuple[Sparse, Floats | None, Floats]:
        observed, put = self._observed[first:last], self._backend.put
        scales, shifts = self._logs.levels(observed)
        forms = self._logs.forms(self._logs.observed(observed))
        return forms, put(scales[:, None]) if shifts.any() else None, put(shifts[:, None])
