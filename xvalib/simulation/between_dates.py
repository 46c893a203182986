"""Linear forms in the state on days that are not simulated, such as those on which an option may be exercised."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels import linear
from xvalib.models.bisection import BridgeLoadings
from xvalib.models.transitions import driven_steps, volatility_changes
from xvalib.sampling.increments import Increments
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.scenarios import Scenarios


class _Replay(NamedTuple):
    """The steps of a few states from a simulated date through some later days, and the forms on what they give."""

    increments: Increments
    states: Ints
    steps: linear.Steps
    forms: linear.Sparse  # on the market's states on the step's last date, and then on those few, day by day


class FormsBetweenDates:
    """Forms in the state on days after one simulated date, and up to the next, whose index is `end`.

    A path from today has a state on every day, and its draws are replayed to find it. So no other simulated date moves
    it. An inner path has no draws but those of its dates, and is bridged between them.
    """

    def __init__(self, scenarios: Scenarios, end: int, loadings: BridgeLoadings, constants: Floats) -> None:
        self._scenarios, self._end, self._loadings, self._constants = scenarios, end, loadings, constants
        self._bridge = PlanCache(lambda: scenarios.backend.put(scenarios.bisection.forms(loadings, constants)))
        self._replay = PlanCache(self._plan_replay)

    @property
    def rows(self) -> int:
        """About how many numbers a path needs while the forms are read."""
        replay = self._replay()
        return len(self._constants) + replay.increments.rows + replay.steps.roots.shape[0] * len(replay.states)

    def read(self, block: Block) -> Floats:
        """Return the forms' values. Shape `[forms, paths]`."""
        backend, width = self._scenarios.backend, self._scenarios.model.market_width
        block.require(self._end - 1, self._end)
        before, after = (block.states[n * block.width - block.offset :][:width] for n in (self._end - 1, self._end))
        if self._starts_today(block):
            increments, states, steps, forms = self._replay()
            source = backend.empty(width + steps.roots.shape[0] * len(states), block.size)
            source[:width] = after
            if len(states):
                source[width : width + len(states)] = before.take(states, axis=0)
                dates = linear.DateSpan(0, 0, steps.roots.shape[0] - 1)
                backend.launch(linear.evolve, block.size, steps, dates, increments.draw(block.ids), source[width:])
        else:
            forms, pairs = self._bridge()
            source = backend.empty(2 * (width + len(pairs)), block.size)
            source[:width], source[width : 2 * width] = before, after
            if len(pairs):
                self._scenarios.sampler.between_dates(block.ids, pairs, source[2 * width :])
        return backend.combine(forms, source)

    def _starts_today(self, block: Block) -> bool:
        """Return whether the block's paths are whole ones, or a copy of or a choice from those."""
        if block.source is not None:
            return self._starts_today(block.source)
        return block.parent is None or (block.origin >= self._end and self._starts_today(block.parent))

    def _plan_replay(self) -> _Replay:
        scenarios, (rows, wanted, days, scales) = self._scenarios, self._loadings
        model, backend, (first, last) = scenarios.model, scenarios.backend, scenarios.timeline.days[self._end - 1 :][:2]
        inside, passed = days < last, np.union1d(scenarios.anchors.days, volatility_changes(model))
        knots = np.unique([first, *days[inside], *passed[(passed > first) & (passed < days[inside].max(initial=0))]])
        factors = np.unique(model.factor_of[wanted[inside]])
        states = np.flatnonzero(np.isin(model.factor_of, factors))
        motions, whole, _ = driven_steps(model, factors, knots)
        steps = linear.Steps._make(np.ascontiguousarray(each[:, states]) for each in whole)
        replayed = model.market_width + knots.searchsorted(days) * len(states) + states.searchsorted(wanted)
        order = np.argsort(rows, kind="stable")
        columns = np.where(inside, replayed, wanted)[order]
        forms = linear.sparse_from_entries(rows[order], columns, scales[order].astype(float), self._constants)
        increments = Increments(scenarios.anchors, knots, motions, scenarios.sampler, backend)
        return _Replay(increments, backend.put(states), backend.put(steps), backend.put(forms))
