"""The market's paths: from today, or branching from the nodes of another block."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels import linear
from xvalib.kernels.backend import Backend
from xvalib.kernels.draws import Numbering, Walk, copy_nodes
from xvalib.kernels.intensity import InnerSteps
from xvalib.market.curves import Curve
from xvalib.models.bisection import Bisection
from xvalib.models.credit_steps import inner_moves
from xvalib.models.factors import Dynamics, State
from xvalib.models.forms import Forms, PathCovariance
from xvalib.models.gaussian import GaussianModel, lower_root
from xvalib.sampling.construction import Construction, end_construction
from xvalib.sampling.keys import keys_of, name_keys
from xvalib.sampling.levy import FINE_DAYS
from xvalib.sampling.streams import Ids, Sampler
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.local_volatility import LocalVolatilities
from xvalib.simulation.whole_paths import WholePaths, anchors_of, processes_of

_INTEGRAL_WEIGHT = 0.2  # of a discount factor's noise beside a rate's or a price's, in ordering the dimensions
_HIDDEN_DRAWS = 2**50  # the first number of the draws for what the market's states do not tell of its motions


class Scenarios:
    def __init__(self, covariance: PathCovariance, base_curve: Curve, sampler: Sampler, backend: Backend) -> None:
        self.path_covariance, self.base_curve = covariance, base_curve
        self.model, self.timeline = covariance.model, covariance.timeline
        self.sampler, self.backend = sampler, backend
        self.accrual: Ints = np.array(list(self.model.accrual(0)))  # the states in the log of the bank account
        self.anchors, self.bisection = anchors_of(self.timeline), Bisection(covariance)
        self._whole = PlanCache(lambda: WholePaths(self.model, self.anchors, self.timeline.days, sampler, backend))
        self._walk, self._fine = PlanCache(self._plan_walk), PlanCache(self._plan_fine)
        self._roots, self._ends = PlanCache(self._step_roots), PlanCache(self._plan_end)
        self._discounts, self._drivers = PlanCache(self._discount_form), PlanCache(self._driver_forms)
        has_smile = any(factor.smile for factor in self.model.factors)
        self.local = self._local_on(self.timeline.days, self._date_numbers()) if has_smile else None
        self._local_ends = PlanCache(self._plan_local_end)

    def _local_on(self, days: Ints, numbers: Ints) -> LocalVolatilities:
        return LocalVolatilities(self.model, days, numbers, self.sampler, self.backend)

    def _corrected(self, block: Block) -> Block:
        """Return new paths, with any local volatility put into their Gaussian states."""
        if self.local:
            self.local.correct(
                block.ids, linear.DateSpan(int(block.first), int(max(block.origin, 0)), int(block.last)), block.states
            )
        return block

    @property
    def rows(self) -> int:
        """How many numbers a path from today to the last date needs, with its draws."""
        return self._whole().rows + (self.local.rows if self.local else 0)

    def today(self) -> Block:
        """Return today's one node, with no later date."""
        return Block(np.zeros(1, dtype=np.uint64), 0, self.model.width, self.backend.zeros(self.model.width, 1))

    def from_today(self, ids: Ids) -> Block:
        return self._corrected(Block(ids, 0, self.model.width, self._whole().states(ids)))

    def with_dynamics(self, dynamics: Dynamics) -> "Scenarios":
        covariance = PathCovariance(GaussianModel(dynamics), self.timeline)
        return Scenarios(covariance, self.base_curve, self.sampler, self.backend)

    def twins(self, ids: Ids, others: Sequence["Scenarios"]) -> Iterator[Block]:
        """Yield the same paths under each of the other volatilities. Their normals are drawn once."""
        whole = self._whole()
        normals = whole.increments.draw(ids)
        for other in others:
            own = other._whole()
            states = own.states(ids, normals if own.draws_as(whole) else None)
            yield other._corrected(Block(ids, 0, other.model.width, states))

    @property
    def rows_at_other_levels(self) -> int:
        """How many numbers a path needs in `at_other_levels`."""
        return self.rows + self._whole().credit_normal_rows

    def at_other_levels(self, block: Block, others: Sequence["Scenarios"]) -> Iterator[Block]:
        """Yield a block of whole paths under each of the others, which differ only in the levels of CIR factors.

        The normals are drawn once. Each block overwrites the one before.
        """
        block.require(0, self.timeline.last)
        whole, states = self._whole(), block.states.copy()
        normals = list(whole.credit_normals(block.ids, whole.increments.draw(block.ids)))
        for other in others:
            other._whole().walk_credit(normals, states)
            yield Block(block.ids, 0, block.width, states)

    def straight_to(self, ids: Ids, first: int, last: int) -> Block:
        """Return outer paths over a few dates, by direct simulation: independent of those that end on any other."""
        width, backend = self.model.width, self.backend
        block = Block(ids, first, width, backend.zeros((last + 1 - first) * width, len(ids)))
        if len(self._roots()[0]) and last:
            start, construction = self._ends(first, last)
            quasi = self.sampler.quasi_normals(ids, width, len(construction.across.constants), last)
            normals = self._built(construction, quasi)
            block.states[:width] = backend.combine(start, normals)
            if last > first:
                dates = linear.DateSpan(first, first, last)
                backend.launch(linear.evolve, len(ids), self._walk().steps, dates, normals[width:], block.states)
            if self.local:  # whose small steps start today
                states = np.concatenate([backend.zeros(width * (first > 0), len(ids)), block.states])
                self._local_ends(first, last).correct(ids, linear.DateSpan(0, 0, len(states) // width - 1), states)
                block.states = states[width * (first > 0) :]
        return block

    def _plan_local_end(self, first: int, last: int) -> LocalVolatilities:
        days = np.union1d(0, self.timeline.days[first : last + 1])
        return self._local_on(days, days + (last << 40))

    def _built(self, construction: Construction, normals: Floats) -> Floats:
        return self.backend.combine(construction.along, self.backend.combine(construction.across, normals))

    def _step_roots(self) -> tuple[Ints, Floats]:
        """Return the states with a shock of their own, and the roots of the steps' covariances on those."""
        days = self.timeline.days
        roots = lower_root(self.model.covariances(np.append(0, days[:-1]), days))
        drawn = np.flatnonzero(roots.any(axis=(0, 1)))
        return drawn, np.ascontiguousarray(roots[:, :, drawn])

    def _plan_walk(self) -> Walk:
        """Return the steps of inner paths, whose draws are numbered by the dates' steps and the model table."""
        days, (drawn, roots) = self.timeline.days, self._roots()
        steps = linear.Steps(*self.model.transition(np.diff(days, prepend=0)), roots)
        return self.backend.put(Walk(steps, self._numbering(drawn)))

    def _numbering(self, states: Ints, *others: Ints) -> Numbering:
        """Return the numbers of the draws of some market states, and then of any others."""
        model, motions = self.model, self.model.motions
        places = model.places[model.factor_of[states]]
        own = places + np.minimum(places, motions.rates) + (model.kinds[states] == State.INTEGRAL)
        return Numbering(self._date_numbers() * (motions.factors + motions.rates), np.concatenate([own, *others]))

    def _date_numbers(self) -> Ints:
        """Return a number for each date: its step's if it ends the longest part of that, so other dates move little."""
        days = self.timeline.days
        ends = self.anchors.days.searchsorted(days)
        order = np.lexsort((-np.diff(days, prepend=0), ends))
        longest = order[np.unique(ends[order], return_index=True)[1]]
        numbers = ends + ((1 + self.anchors.days[ends] - days) << 20)
        numbers[longest] = ends[longest]
        return numbers

    def _plan_fine(self) -> InnerSteps:
        model, days = self.model, self.timeline.days
        moves = inner_moves(model, np.append(0, days[:-1]), days)
        lengths, places = np.unique(np.diff(days, prepend=0), return_inverse=True)
        counts = np.maximum(-(-lengths // FINE_DAYS), 1)
        processes = processes_of(model, range(len(model.intensities)), lengths, counts)
        keys = keys_of(name_keys(factor.name for factor in model.intensities), self._date_numbers()[:, None])
        numbering = self._numbering(moves.states, _HIDDEN_DRAWS + moves.hidden, model.motions.rates + moves.own)
        matrices = moves.market.for_kernels(), moves.kinds, moves.factors
        return self.backend.put(InnerSteps(processes, places, counts[places], keys, numbering, *matrices))

    def _plan_end(self, first: int, last: int) -> tuple[linear.Sparse, Construction]:
        """Return the map from normals to the first date's states, and the construction of all the normals."""
        model, days = self.model, self.timeline.days
        response = start = lower_root(self.path_covariance.covariances[first])
        for date in range(first + 1, last + 1):
            own, above = model.transition(days[date] - days[date - 1])
            carried = own[:, None] * response + above[:, None] * np.roll(response, 1, axis=0)
            response = np.column_stack([carried, self._roots()[1][date]])
        construction = end_construction(response, np.where(model.kinds == State.INTEGRAL, _INTEGRAL_WEIGHT, 1.0))
        return self.backend.put(linear.sparse(start)), self.backend.put(construction)

    def branch(self, parent: Block, origin: int, last: int, nodes: Ints, ids: Ids) -> Block:
        """Return inner paths from date `origin` to `last`, each from its node in the parent."""
        parent.require(parent.first, origin)
        columns, past = self.backend.put(nodes), (origin + 1 - parent.first) * parent.width
        states = self.backend.empty((last + 1 - parent.first) * parent.width, len(ids))
        self.backend.launch(copy_nodes, len(ids), columns, parent.states[:past], states)
        dates = linear.DateSpan(int(parent.first), int(origin), int(last))
        self.sampler.evolve(ids, self._walk(), dates, states)
        if self.model.intensities:
            self.sampler.evolve_intensities(ids, self._fine(), dates, states)
        block = Block(ids, parent.first, parent.width, states, parent=parent, columns=columns, origin=origin)
        return self._corrected(block)

    def discount(self, block: Block, index: int) -> Floats:
        """Return the discount factor of the base currency's bank account. Shape `[paths]`."""
        rows = block.recall("discount", index, lambda: self._levels(block, index, self._discounts(index), slice(None)))
        return rows[0]

    def drivers(self, block: Block, index: int) -> Floats:
        """Return the regressors `[factors, paths]`: short rates, prices in proportion to their levels, and credit."""
        spots = slice(self.model.integrated, self.model.market_factors)
        return block.recall("drivers", index, lambda: self._levels(block, index, self._drivers(index), spots))

    def _levels(self, block: Block, index: int, forms: linear.Sparse, logs: slice) -> Floats:
        block.require(index, index)
        values = self.backend.combine(forms, block.states, block.offset)
        self.backend.launch(linear.exponentiate, block.size, values[logs])
        return values

    def log_discount_drift(self, index: int) -> float:
        """Return the deterministic part of the log discount factor, which is that less the integral of `x`."""
        return float(self._discount_drifts[index])

    @cached_property
    def _discount_drifts(self) -> Floats:
        variances = self.path_covariance.covariances[:, self.accrual[:, None], self.accrual].sum(axis=(1, 2))
        return self.base_curve.log_at(self.timeline.days) - variances / 2

    def _discount_form(self, index: int) -> linear.Sparse:
        today, drift = self._discount_today, self._discount_drifts[index : index + 1].copy()
        return self.backend.put(today._replace(columns=today.columns + index * self.model.width, constants=drift))

    @cached_property
    def _discount_today(self) -> linear.Sparse:
        return linear.sparse_from_entries(0 * self.accrual, self.accrual, -np.ones(len(self.accrual)), np.zeros(1))

    def _driver_forms(self, index: int) -> linear.Sparse:
        model, factors = self.model, np.arange(self.model.market_factors)
        forms = Forms(self.path_covariance, index, len(factors))
        terms = [(n, *term) for n in factors.tolist() for term in model.driver(n).items()]
        numbers, states, weights = zip(*terms, strict=True)
        forms.add(numbers, states, self.timeline.days[index], weights)
        market, ones = forms.matrix(np.zeros(len(factors))), np.ones(len(model.levels))
        rows = np.append(factors.repeat(np.diff(market.starts)), len(factors) + np.arange(len(ones)))
        columns, values = np.append(market.columns, index * model.width + model.levels), np.append(market.values, ones)
        return self.backend.put(linear.sparse_from_entries(rows, columns, values, np.zeros(len(model.factors))))
