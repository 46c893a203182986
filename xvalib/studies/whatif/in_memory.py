"""A run's paths and netting sets, held in memory so that new linear trades can be priced without the tree.

A new trade's flows are planned for all dates in one pass, and not date by date.
As in the tree, a discounted flow is `value * exp(form - variance / 2)`. Flows that have not begun to fix differ only in
their slope on the short rate, and add up to one polynomial in it. A coupon in flight has a piece of its own.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from xvalib.arrays import Floats, Ints
from xvalib.kernels.backend import Backend
from xvalib.kernels.population import (
    CallSchedule,
    Exponentials,
    Population,
    PopulationCosts,
    StoredSet,
    Units,
    add_exponentials,
    sum_cost_changes,
    sum_squared_gains,
)
from xvalib.layers.collateral.closeout import POSTED, RECEIVED
from xvalib.layers.cva.weights import path_weights
from xvalib.layers.fva.reserve import Funding
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.tree import Tree, unsecured_value
from xvalib.market.curves import Market
from xvalib.models.factors import State
from xvalib.models.forms import PathCovariance
from xvalib.models.gaussian import decay, hull_white_b
from xvalib.pricing.linear.cash_flows import LognormalFlows, paid_late
from xvalib.products.book import Book, FlowKind
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup

_REACH, _TOLERANCE = 7.0, 1e-9  # a polynomial holds that share of a flow, out to that many deviations of the rate
_SLOTS = 12  # the short rate, its integral, the FX rate, the base currency's integral, and two bridges of four
_FOR_EVER = 2**40  # days
_NET_VALUE = 1e13  # a bank that owes this much always borrows, which makes its FVA symmetric


class UnitPlan(NamedTuple):
    pieces: Exponentials
    columns: Ints  # of each row
    last_day: int


def is_linear(book: Book) -> bool:
    """Return whether the book has nothing but fixed flows and coupons."""
    return not (len(book.options.trade) or book.contracts or FlowKind.PRICE in book.flows.kind)


def plan_unit(flows: LognormalFlows, market: Market, tree: Tree, mpor_days: int) -> UnitPlan:
    """Return the flows' values on a set's margin call dates, and their unpaid amounts on its close-out dates."""
    timeline, covariance = tree.timeline, tree.scenarios.path_covariance
    calls, days = timeline.calls(mpor_days), timeline.days
    call, live = np.nonzero(flows.payment > days[calls, None])
    closeouts = days[timeline.grid, None]
    step, due = np.nonzero((flows.payment <= closeouts) & (flows.payment > closeouts - mpor_days))
    late = paid_late(flows.take(due), days[timeline.grid[step]], market, tree.model)
    pairs = LognormalFlows._make(map(np.append, flows.take(live), late))
    index = np.append(calls[call], timeline.grid[step])
    columns, row = np.unique(np.append(call, len(calls) + step), return_inverse=True)

    day, reversion = days[index], tree.model.reversions[pairs.rate]
    overnight, ahead = pairs.kind == FlowKind.OVERNIGHT, pairs.fixing >= day
    to_fixing = np.maximum(pairs.fixing - day, 0)
    slope = pairs.sensitivity * decay(reversion, to_fixing) * ahead - hull_white_b(reversion, pairs.payment - day)
    slope += overnight * (hull_white_b(reversion, np.maximum(pairs.end - day, 0)) - hull_white_b(reversion, to_fixing))
    in_flight = ~ahead & (pairs.kind != FlowKind.FIXED)

    parts = [
        make(pairs.take(chosen), row[chosen], index[chosen], slope[chosen], covariance)
        for make, chosen in ((_polynomials, ~in_flight), (_coupons_in_flight, in_flight))
    ]
    powers = max(each.coefficients.shape[1] for each in parts)
    parts = [
        each._replace(coefficients=np.pad(each.coefficients, ((0, 0), (0, powers - each.coefficients.shape[1]))))
        for each in parts
    ]
    pieces = Exponentials._make(map(np.concatenate, zip(*parts, strict=True)))
    date = pieces.states[:, 0] // tree.model.width
    pieces.constants[:] -= tree.scenarios.base_curve.log_at(days[date]) - covariance.covariances[date, 1, 1] / 2
    pieces.states[:, 3], pieces.weights[:, 3] = date * tree.model.width + 1, 1.0  # undoes the discounting
    domestic = pieces.states[:, 1] == pieces.states[:, 3]
    pieces.weights[domestic, 1] += 1.0
    pieces.weights[domestic, 3] = 0.0
    order = np.argsort(date, kind="stable")
    return UnitPlan(Exponentials._make(each[order] for each in pieces), columns, int(flows.payment.max(initial=0)))


def _forms(rate: Ints, index: Ints, slope: Floats, covariance: PathCovariance) -> tuple[Ints, Floats]:
    """Return the states and weights of the exponent that discounts and converts a payment. Shape `[forms, slots]`."""
    model, states, weights = (covariance.model, np.zeros((len(rate), _SLOTS), np.int64), np.zeros((len(rate), _SLOTS)))
    x, fx = model.state_of[rate], model.fx_of[rate]
    states[:, :3] = index[:, None] * model.width + np.column_stack([x, x + 1, model.state_of[fx]])
    weights[:, 0], weights[:, 1], weights[:, 2] = slope, -1.0, fx >= 0
    return states, weights


def _polynomials(
    flows: LognormalFlows, row: Ints, index: Ints, slope: Floats, covariance: PathCovariance
) -> Exponentials:
    _, first, piece = np.unique(row * covariance.model.rates + flows.rate, return_index=True, return_inverse=True)
    low, high = np.full(len(first), np.inf), np.full(len(first), -np.inf)
    np.minimum.at(low, piece, slope)
    np.maximum.at(high, piece, slope)
    states, weights = _forms(flows.rate[first], index[first], (low + high) / 2, covariance)
    covariances, gap = _covariances(states[:, :3], covariance), slope - weights[piece, 0]
    with_form = np.einsum("nij,nj->ni", covariances, weights[:, :3])
    variances = (with_form * weights[:, :3]).sum(axis=1)
    parts = flows.value * np.exp(-gap * with_form[piece, 0] - gap**2 * covariances[piece, 0, 0] / 2)

    reach = _REACH * (high - low) / 2 * np.sqrt(covariances[:, 0, 0])
    coefficients, lengths, left_out = [np.bincount(piece, parts, len(first))], np.ones(len(first), np.int64), reach
    while (longer := left_out > _TOLERANCE).any() and np.isfinite(left_out).all():
        parts = parts * gap / len(coefficients)
        coefficients.append(np.bincount(piece, parts, len(first)))
        lengths, left_out = lengths + longer, left_out * reach / len(coefficients)
    polynomials = np.column_stack(coefficients).astype(float)
    return Exponentials(row[first], -variances / 2, states, weights, polynomials, lengths)


def _coupons_in_flight(
    flows: LognormalFlows, row: Ints, index: Ints, slope: Floats, covariance: PathCovariance
) -> Exponentials:
    model, days, overnight = covariance.model, covariance.timeline.days, flows.kind == FlowKind.OVERNIGHT
    states, weights = _forms(flows.rate, index, slope, covariance)
    ended = overnight & (flows.end < days[index])
    weights[:, 1] += overnight & ~ended
    state_loadings = (4, flows.fixing, flows.sensitivity - overnight), (8, flows.end * ended, 1.0 * ended)
    for slot, day, scale in state_loadings:
        later = days.searchsorted(day)
        sides = np.column_stack([np.maximum(later - 1, 0), later]) * model.width + model.state_of[flows.rate, None]
        states[:, slot : slot + 4] = (sides[:, :, None] + np.arange(2)).reshape(-1, 4)
        for rate in np.unique(flows.rate):
            own = flows.rate == rate
            bridge = covariance.bridge(int(rate))[day[own], 1 * overnight[own]].reshape(-1, 4)
            weights[own, slot : slot + 4] = bridge * scale[own, None]
    variances = np.einsum("ni,nij,nj->n", weights, _covariances(states, covariance), weights)
    return Exponentials(row, -variances / 2, states, weights, flows.value[:, None], np.ones(len(row), np.int64))


def _covariances(rows: Ints, covariance: PathCovariance) -> Floats:
    """Return the covariances of states that are numbered over all dates. Shape `[forms, slots, slots]`."""
    model, pairs = covariance.model, (rows[:, :, None], rows[:, None, :])
    (date, state), (later_date, later) = (np.divmod(pick(*pairs), model.width) for pick in (np.minimum, np.maximum))
    reversion = model.reversions[model.factor_of[later]]
    gap = covariance.timeline.days[later_date] - covariance.timeline.days[date]
    kept = np.where(model.kinds[later] == State.RATE, decay(reversion, gap), 1.0)
    accrued = (model.kinds[later] == State.INTEGRAL) * hull_white_b(reversion, gap)
    table = covariance.covariances
    return kept * table[date, state, later] + accrued * table[date, state, later - 1]


class InMemorySet(NamedTuple):
    stored: StoredSet
    calls: CallSchedule
    costs: PopulationCosts


class InMemoryCube:
    """Some sets' paths, to cost new trades on: cva, dva, or funding (borrowing, without reserves or defaults)."""

    def __init__(
        self, outer: OuterPaths, sets: Collection[int], costs: Sequence[str], funding: Funding | None = None
    ) -> None:
        self.tree, self.scheme, self._costs, self._funding = outer.tree, outer.scheme, costs, funding
        self._host, tree = replace(outer.resources, backend=Backend()), outer.tree
        self.states = self._host.columns(len(tree.timeline.days) * tree.model.width, outer.paths)
        self.sets: dict[int, InMemorySet] = {}
        groups = {each: rows for each in tree.groups if len(rows := np.flatnonzero(np.isin(each.members, list(sets))))}
        for group, rows in groups.items():
            self._allocate(group, rows)

        def fill(span: slice) -> None:
            block = outer.block(span, 0, tree.timeline.last)
            self.states[:, span] = tree.backend.get(block.states)
            for group, rows in groups.items():
                self._fill(block, span, group, rows)

        outer.resources.each(fill, outer.spans(tree.scenarios.rows + 40 * len(tree.inputs.netting_sets)))

    def _allocate(self, group: MporGroup, rows: Ints) -> None:
        timeline, paths, count = self.tree.timeline, self.scheme.paths, len(self._costs)
        steps = len(timeline.grid)
        with_offsets = "funding" in self._costs or any(group.sets[n].im != "none" for n in rows)
        calls = len(timeline.calls(group.mpor_days))
        foreign = any(group.sets[n].csa_currency for n in rows)
        sizes = calls, steps * group.has_unpaid, calls * foreign, count * steps, count * steps * with_offsets
        whole = self._host.columns(len(rows) * sum(sizes), paths).reshape(len(rows), -1, paths)
        for row, own in zip(rows.tolist(), whole, strict=True):
            values, unpaid, cash_rates, weights, offsets = np.split(own, list(accumulate(sizes[:-1])))
            held = group.sets[row].independent_amount
            caps = {"cva": -max(held, 0.0), "dva": min(held, 0.0), "funding": np.inf}
            costs = PopulationCosts(
                np.array([-1.0 if name == "dva" else 1.0 for name in self._costs]),
                np.array([name == "funding" for name in self._costs], dtype=bool),
                np.array([caps[name] for name in self._costs]),
                weights.reshape(count, steps, paths), offsets.reshape(count, steps * with_offsets, paths),
                np.zeros((count, steps, -(-paths // self.scheme.chunk))),
            )  # fmt: skip
            stored = StoredSet(values, unpaid, cash_rates if group.sets[row].csa_currency else cash_rates[:0])
            self.sets[int(group.members[row])] = InMemorySet(stored, _calls(self.tree, group, row), costs)

    def _fill(self, block: Block, span: slice, group: MporGroup, rows: Ints) -> None:
        tree, get = self.tree, self.tree.backend.get
        sets = [(row, self.sets[int(group.members[row])]) for row in rows.tolist()]
        for call, index in enumerate(tree.timeline.calls(group.mpor_days).tolist()):
            values, step = get(tree.mtm.value(block, group, index)), sets[0][1].calls.steps[call]
            unpaid = get(tree.analytic.unpaid(block, group, index)) if step > 0 and group.has_unpaid else None
            parts = [self._cost_parts(name, block, group, index) for name in self._costs if step > 0]
            cash_rates = get(tree.vm.cash_rates(block, group, index)) if group.has_foreign_cash else None
            for row, (stored, _, costs) in sets:
                stored.values[call, span] = values[row]
                if cash_rates is not None and len(stored.cash_rates):
                    stored.cash_rates[call, span] = cash_rates[row]
                if unpaid is not None:
                    stored.unpaid[step, span] = unpaid[row]
                for cost, (weights, flows, offsets) in enumerate(parts):
                    sums, first = self.scheme.chunk_sums(weights[row] * flows[row]), span.start // self.scheme.chunk
                    costs.weights[cost, step, span] = weights[row]
                    costs.before[cost, step, first : first + len(sums)] = sums
                    if costs.offsets.shape[1]:
                        cap = 0.0 if costs.funded[cost] else costs.caps[cost]
                        costs.offsets[cost, step, span] = offsets[row] + cap
            block.forget(index)

    def _cost_parts(self, name: str, block: Block, group: MporGroup, index: int) -> tuple[Floats, Floats, Floats]:
        """Return a cost's weights, its exposure, and what is owed beyond the set's value and VM: `[sets, paths]`."""
        tree, get, timeline = self.tree, self.tree.backend.get, self.tree.timeline
        discount = tree.scenarios.discount(block, index)
        if name == "funding":
            assert self._funding is not None
            surviving = {each: tree.survivals.of(each).survival_probability(block, 0, index) for each in tree.groups}
            owed = {each: surviving[each] * unsecured_value(tree, block, each, index) for each in tree.groups}
            total = sum(each.sum(axis=0) for each in owed.values())
            others = total - owed[group] + _NET_VALUE * self._funding.symmetric
            rate = self._funding.cost(timeline, timeline.previous_on_grid(index), index)
            funding_need = np.maximum(others + unsecured_value(tree, block, group, index), 0.0)
            return get(rate * surviving[group] * discount), get(funding_need), get(others)
        exposure = (tree.closeout.exposure if name == "cva" else tree.closeout.negative_exposure)(block, group, index)
        margins = tree.im.margins(block, group, timeline.lagged(index, group.mpor_days))
        side = RECEIVED if name == "cva" else POSTED
        offsets = np.zeros((len(group.sets), 1)) if margins is None else -get(margins[side])
        return get(path_weights(name, tree, block, group, index) * discount), get(exposure), offsets

    def units(self, plans: Sequence[UnitPlan], place: int, dtype: DTypeLike = np.float64) -> Units:
        calls, starts = self.sets[place].calls, [0, *accumulate(len(plan.columns) for plan in plans)]
        shape, rows = (starts[-1], self.scheme.paths), np.full((len(plans), len(calls.days) + len(calls.lagged)), -1)
        values = self._host.columns(*shape, dtype) if len(plans) > 1 else np.zeros(shape, dtype)

        def value(n: int) -> None:
            own = values[starts[n] : starts[n + 1]]
            exact = own if own.dtype == np.float64 else np.zeros(own.shape)  # the legs of a swap nearly cancel
            add_exponentials(plans[n].pieces, self.states, exact)
            if exact is not own:
                own[:] = exact
            rows[n, plans[n].columns] = np.arange(starts[n], starts[n + 1])

        (self._host if len(plans) > 1 else replace(self._host, threads=1)).each(value, range(len(plans)))
        return Units(values, rows, np.array([plan.last_day for plan in plans], dtype=np.int64))

    def cost_changes(self, place: int, units: Units, population: Population) -> Floats:
        """Return the change in each cost, summed over each chunk's paths. Shape `[members, costs, chunks]`."""
        own = self.sets[place]
        out = np.empty((len(population.units), len(self._costs), own.costs.before.shape[2]))
        return self._launch(partial(sum_cost_changes, self.scheme.chunk, *own, units), population, out)

    def gain_deviations(self, place: int, units: Units, population: Population) -> Floats:
        """Return the root mean square gain over the margin period up to each date. Shape `[members, grid dates]`."""
        stored, calls, _ = self.sets[place]
        out = np.zeros((len(population.units), len(calls.lagged)))
        self._launch(partial(sum_squared_gains, stored, calls, units), population, out)
        return np.sqrt(out / self.scheme.paths)

    def _launch(self, kernel: Callable[[Population, Floats], None], population: Population, out: Floats) -> Floats:
        """Fill and return `out`, with one call of the kernel on each thread for its share of the members."""
        size = max(-(-len(out) // self._host.threads), 1)
        parts = [slice(n, n + size) for n in range(0, len(out), size)]
        host = self._host if len(parts) > 1 else replace(self._host, threads=1)
        host.each(lambda part: kernel(Population._make(each[part] for each in population), out[part]), parts)
        if not np.isfinite(out).all():
            raise FloatingPointError("the value of a new trade is not finite")
        return out


def _calls(tree: Tree, group: MporGroup, row: int) -> CallSchedule:
    timeline, terms = tree.timeline, group.sets[row]
    calls = timeline.calls(group.mpor_days)
    steps = np.where(np.isin(calls, timeline.grid), timeline.grid.searchsorted(calls), -1)
    lagged = calls.searchsorted([timeline.lagged(index, group.mpor_days) for index in timeline.grid])
    return CallSchedule(
        timeline.days[calls], steps, lagged, terms.csa != "none",
        float(terms.threshold_receive if terms.csa in ("bilateral", "receive") else np.inf),
        float(terms.threshold_post if terms.csa in ("bilateral", "post") else np.inf),
        float(terms.mta_receive), float(terms.mta_post), float(terms.rounding),
        float(np.nan if terms.initial_collateral is None else terms.initial_collateral),
        _FOR_EVER if terms.mta_at_end == "applies" else int(tree.analytic.last_payments[group.members[row], 0]),
        group.mpor_days,
    )  # fmt: skip
