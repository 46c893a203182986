"""The market's paths: from today, or branching from the nodes of another block."""

from collections.abc import Iterator, Sequence

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels import linear
from xvalib.kernels.backend import Backend
from xvalib.kernels.intensity import FineSteps
from xvalib.market.curves import Curve
from xvalib.models.factors import Dynamics, State
from xvalib.models.forms import Forms, PathCovariance
from xvalib.models.gaussian import GaussianModel, lower_root
from xvalib.models.intensities import fine_steps
from xvalib.sampling.construction import Construction, bridge_construction, end_construction
from xvalib.sampling.streams import Ids, Sampler
from xvalib.simulation.block import Block, PlanCache

_INTEGRAL_WEIGHT = 0.2  # of a discount factor's noise beside a rate's or a price's, in ordering the dimensions


class Scenarios:
    def __init__(self, covariance: PathCovariance, base_curve: Curve, sampler: Sampler, backend: Backend) -> None:
        self.path_covariance, self.base_curve = covariance, base_curve
        self.model, self.timeline = covariance.model, covariance.timeline
        self._sampler, self.backend = sampler, backend
        model, days = self.model, self.timeline.days
        before = np.append(0, days[:-1])
        roots = lower_root(model.covariances(before, days))
        self._drawn = np.flatnonzero(roots.any(axis=(0, 1)))  # a state with no shock of its own takes no draw
        self._roots = roots = roots[:, :, self._drawn]
        self._draws = roots.shape[2]
        self._bridge, self._ends = PlanCache(self._plan_bridge), PlanCache(self._plan_end)
        self._steps = backend.put(linear.Steps(*model.transition(days - before), np.ascontiguousarray(roots)))
        credit = [factor for factor in model.factors if factor.kind.is_intensity]
        todays = np.array([factor.initial_value for factor in credit])
        self._fine = backend.put(FineSteps(model.credit_states, todays, *fine_steps(credit, days))) if credit else None
        self._discounts, self._drivers = PlanCache(self._discount_form), PlanCache(self._driver_forms)

    @property
    def rows(self) -> int:
        """How many numbers a path from today to the last date needs, with its draws."""
        copies = 1 if self._sampler.scheme.sampler == "mc" else 3
        return len(self.timeline.days) * (self.model.width + self._draws * copies)

    def today(self) -> Block:
        """Return today's one node, with no later date."""
        return Block(np.zeros(1, dtype=np.uint64), 0, self.model.width, self.backend.zeros(self.model.width, 1))

    def from_today(self, ids: Ids) -> Block:
        return self._from_normals(ids, self._normals(ids) if self._sampler.follows_scheme(ids) else None)

    def with_dynamics(self, dynamics: Dynamics) -> "Scenarios":
        covariance = PathCovariance(GaussianModel(dynamics), self.timeline)
        return Scenarios(covariance, self.base_curve, self._sampler, self.backend)

    def twins(self, ids: Ids, others: Sequence["Scenarios"]) -> Iterator[Block]:
        """Yield the same paths under each of the other volatilities. Their normals are drawn once."""
        normals = self._normals(ids)
        for other in others:
            alike = np.array_equal(other._drawn, self._drawn)
            yield other._from_normals(ids, normals) if alike else other.from_today(ids)

    def _normals(self, ids: Ids) -> Floats | None:
        """Return the normals of all the steps, `[steps * draws, paths]`, or None if there is nothing to draw."""
        if not (count := self.timeline.last * self._draws):
            return None
        if not self._sampler.follows_scheme(ids):
            return self._sampler.plain_normals(ids, count)
        if self._sampler.scheme.sampler == "antithetic":
            return self._sampler.mirrored_normals(ids, count)
        dimensions, construction = self._bridge()
        return self._built(construction, self._sampler.quasi_normals(ids, dimensions, count))

    def _from_normals(self, ids: Ids, normals: Floats | None) -> Block:
        width = self.model.width
        block = Block(ids, 0, width, self.backend.empty(len(self.timeline.days) * width, len(ids)))
        block.states[:width] = 0.0
        self._evolve(ids, linear.DateSpan(0, 0, self.timeline.last), block.states, normals)
        return block

    def straight_to(self, ids: Ids, first: int, last: int) -> Block:
        """Return outer paths over a few dates, by direct simulation: independent of those that end on any other."""
        width, backend = self.model.width, self.backend
        block = Block(ids, first, width, backend.zeros((last + 1 - first) * width, len(ids)))
        if self._draws and last:
            start, construction = self._ends(first, last)
            quasi = self._sampler.quasi_normals(ids, width, len(construction.across.constants), last)
            normals = self._built(construction, quasi)
            block.states[:width] = backend.combine(start, normals)
            self._evolve(ids, linear.DateSpan(first, first, last), block.states, normals[width:])
        return block

    def _built(self, construction: Construction, normals: Floats) -> Floats:
        return self.backend.combine(construction.along, self.backend.combine(construction.across, normals))

    def _plan_bridge(self) -> tuple[int, Construction]:
        """Return how many dimensions take Sobol points, and the Brownian bridge that is built on them."""
        model, days = self.model, self.timeline.days
        leading = np.flatnonzero(model.kinds[self._drawn] != State.INTEGRAL)
        factors = model.factor_of[self._drawn[leading]]
        construction = bridge_construction(days, model.correlation[np.ix_(factors, factors)], leading, self._draws)
        return (len(days) - 1) * len(leading), self.backend.put(construction)

    def _plan_end(self, first: int, last: int) -> tuple[linear.Sparse, Construction]:
        """Return the map from normals to the first date's states, and the construction of all the normals."""
        model, days = self.model, self.timeline.days
        response = start = lower_root(self.path_covariance.covariances[first])
        for date in range(first + 1, last + 1):
            own, above = model.transition(days[date] - days[date - 1])
            carried = own[:, None] * response + above[:, None] * np.roll(response, 1, axis=0)
            response = np.column_stack([carried, self._roots[date]])
        construction = end_construction(response, np.where(model.kinds == State.INTEGRAL, _INTEGRAL_WEIGHT, 1.0))
        return self.backend.put(linear.sparse(start)), self.backend.put(construction)

    def branch(self, parent: Block, origin: int, last: int, nodes: Ints, ids: Ids) -> Block:
        """Return inner paths from date `origin` to `last`, each from its node in the parent."""
        parent.require(parent.first, origin)
        columns, past = self.backend.put(nodes), (origin + 1 - parent.first) * parent.width
        states = self.backend.empty((last + 1 - parent.first) * parent.width, len(ids))
        states[:past] = parent.states[:past].take(columns, axis=1)
        self._evolve(ids, linear.DateSpan(int(parent.first), int(origin), int(last)), states)
        return Block(ids, parent.first, parent.width, states, parent=parent, columns=columns, origin=origin)

    def _evolve(self, ids: Ids, dates: linear.DateSpan, states: Floats, normals: Floats | None = None) -> None:
        if normals is None:
            self._sampler.evolve(ids, self._steps, dates, states)
        elif dates.last > dates.origin:
            self.backend.launch(linear.evolve, len(ids), self._steps, dates, normals, states)
        if self._fine is not None:
            self._sampler.evolve_intensities(ids, self._fine, dates, states)

    def discount(self, block: Block, index: int) -> Floats:
        """Return the discount factor of the base currency's bank account. Shape `[paths]`."""
        rows = block.recall("discount", index, lambda: self._levels(block, index, self._discounts(index), slice(None)))
        return rows[0]

    def drivers(self, block: Block, index: int) -> Floats:
        """Return the regressors `[factors, paths]`: short rates, prices in proportion to their levels, and credit."""
        spots = slice(self.model.rates, len(self.model.factors) - len(self.model.credit_states))
        return block.recall("drivers", index, lambda: self._levels(block, index, self._drivers(index), spots))

    def _levels(self, block: Block, index: int, forms: linear.Sparse, logs: slice) -> Floats:
        block.require(index, index)
        values = self.backend.combine(forms, block.states, block.offset)
        self.backend.launch(linear.exponentiate, block.size, values[logs])
        return values

    def log_discount_drift(self, index: int) -> float:
        """Return the deterministic part of the log discount factor, which is that less the integral of `x`."""
        variance = self.path_covariance.covariances[index, 1, 1]
        return float(self.base_curve.log_at(self.timeline.days[index]) - variance / 2)

    def _discount_form(self, index: int) -> linear.Sparse:
        forms = Forms(self.path_covariance, index, 1)
        forms.add(0, 1, self.timeline.days[index], -1.0)
        return self.backend.put(forms.matrix(np.array([self.log_discount_drift(index)])))

    def _driver_forms(self, index: int) -> linear.Sparse:
        model, day = self.model, self.timeline.days[index]
        factors = np.arange(len(model.factors))
        is_credit, is_fx = np.isin(model.state_of, model.credit_states), model.fx_of == factors
        is_spot = np.array([factor.kind.is_price for factor in model.factors])
        forms = Forms(self.path_covariance, index, len(factors))
        forms.add(factors, model.state_of + is_credit, day, 1.0)
        forms.add(factors, model.state_of[model.rate_of] + 1, day, is_spot - 2.0 * is_fx)
        forms.add(factors, 1, day, 1.0 * is_fx)
        return self.backend.put(forms.matrix(np.zeros(len(factors))))
