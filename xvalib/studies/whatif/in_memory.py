"""A run's paths and netting sets, held in memory so that new linear trades can be priced without the tree.

In continuous time a step's amounts are those of each path's own day, in the market of the step's middle.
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
from xvalib.layers.tree.steps import ContinuousSteps
from xvalib.layers.tree.tree import Tree
from xvalib.market.curves import Market
from xvalib.pricing.linear.loadings import LognormalFlows
from xvalib.pricing.sampled import Moment
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.studies.whatif.cases import has_joint_defaults
from xvalib.studies.whatif.unit_plans import CallDates, UnitPlan, UnitPlanner, call_dates

_FOR_EVER = 2**40  # days
ONE_UNIT = Population(np.zeros((1, 1), np.int64), np.ones((1, 1)), np.zeros((1, 0, 0)))
_NET_VALUE = 1e13  # a bank that owes this much always borrows, which makes its FVA symmetric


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
        self._calls = {group: call_dates(tree.timeline, group.mpor_days) for group in groups}
        self._planners: dict[int, UnitPlanner] = {}
        self._days = np.zeros((len(tree.timeline.grid) * bool(tree.timeline.integration), outer.paths), np.int64)
        for group, rows in groups.items():
            self._allocate(group, rows)

        def fill(span: slice) -> None:
            block = outer.block(span, 0, tree.timeline.last)
            self.states[:, span] = tree.backend.get(block.states)
            for step in range(1, len(self._days)):
                self._days[step, span] = tree.days.on_host(block, int(tree.timeline.grid[step]))
            for group, rows in groups.items():
                self._fill(block, span, group, rows)

        outer.resources.each(fill, outer.spans(tree.scenarios.rows + 40 * len(tree.inputs.netting_sets)))
        self._host.each(self._record, list(self.sets))

    def _allocate(self, group: MporGroup, rows: Ints) -> None:
        timeline, paths, count = self.tree.timeline, self.scheme.paths, len(self._costs)
        steps = len(timeline.grid)
        with_offsets = "funding" in self._costs or any(group.sets[n].im != "none" for n in rows)
        calls, has_unpaid = len(self._calls[group].dates), group.has_unpaid
        if timeline.integration:  # whose values include the unpaid flows. Gains for initial margin still read these
            has_unpaid = with_offsets or any(has_joint_defaults(self.tree, place) for place in group.members[rows])
        foreign = any(group.sets[n].csa_currency for n in rows)
        sizes = calls, steps * has_unpaid, calls * foreign, count * steps, count * steps * with_offsets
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
            place, dates = int(group.members[row]), self._calls[group]
            self.sets[place] = InMemorySet(stored, _schedule(self.tree, place, dates), costs)
            self._planners[place] = UnitPlanner(self.tree, group.sets[row], dates)

    def _fill(self, block: Block, span: slice, group: MporGroup, rows: Ints) -> None:
        tree, get = self.tree, self.tree.backend.get
        sets = [(row, self.sets[int(group.members[row])]) for row in rows.tolist()]
        calls, has_unpaid = self._calls[group], any(len(each.stored.unpaid) for _, each in sets)

        def fill_call(call: int, values: Floats, cash_rates: Floats | None) -> None:
            values, cash_rates = get(values), None if cash_rates is None else get(cash_rates)
            for row, (stored, _, _) in sets:
                stored.values[call, span] = values[row]
                if cash_rates is not None and len(stored.cash_rates):
                    stored.cash_rates[call, span] = cash_rates[row]

        fill_call(0, *self._market_of(block, group, 0, Moment.NOW))
        for step, call in enumerate(np.flatnonzero(calls.steps > 0).tolist(), 1):
            end, met = int(tree.timeline.grid[step]), int(calls.lagged[step])
            if calls.steps[met] < 0:
                fill_call(met, *self._market_of(block, group, end, Moment.CALL))
            fill_call(call, *self._market_of(block, group, end, Moment.CLOSEOUT))
            unpaid = get(self._unpaid(block, group, end)) if has_unpaid else None
            parts = [self._cost_parts(name, block, group, end) for name in self._costs]
            for row, (stored, _, costs) in sets:
                if unpaid is not None:
                    stored.unpaid[step, span] = unpaid[row]
                for cost, (weights, offsets) in enumerate(parts):
                    costs.weights[cost, step, span] = weights[row]
                    if costs.offsets.shape[1]:
                        cap = 0.0 if costs.funded[cost] else costs.caps[cost]
                        costs.offsets[cost, step, span] = offsets[row] + cap
            block.forget(end)

    def _market_of(self, block: Block, group: MporGroup, end: int, moment: Moment) -> tuple[Floats, Floats | None]:
        """Return the sets' values and any rates of their collateral, at a moment of a step's close-out, or today."""
        tree, foreign = self.tree, group.has_foreign_cash
        if end and isinstance(tree.steps, ContinuousSteps):
            rates = tree.steps.within.cash_rates(block, group, end, moment if moment is Moment.CALL else Moment.NOW)
            return tree.steps.within.value(block, group, end, moment), None if isinstance(rates, float) else rates
        index = tree.timeline.lagged(end, group.mpor_days * (moment is Moment.CALL))
        return tree.mtm.value(block, group, index), tree.vm.cash_rates(block, group, index) if foreign else None

    def _unpaid(self, block: Block, group: MporGroup, end: int) -> Floats:
        """Return what a close-out finds beyond those values: in continuous time, only at a client's joint default."""
        steps = self.tree.steps
        if not isinstance(steps, ContinuousSteps):
            return self.tree.analytic.unpaid(block, group, end)
        unpaid = self.tree.backend.zeros(len(group.sets), block.size)
        if found := steps.joint_defaults(block, group, end, "client"):
            paths, struck = found
            joint, usual = (each.net_value(paths, group, end) for each in (steps.joint, steps.within))
            unpaid[:, paths.columns] = struck * (joint - usual)
        return unpaid

    def _cost_parts(self, name: str, block: Block, group: MporGroup, end: int) -> tuple[Floats, Floats]:
        """Return a cost's weights, and what is owed beyond the set's value and VM. Each is `[sets, paths]`."""
        tree, get, timeline, steps = self.tree, self.tree.backend.get, self.tree.timeline, self.tree.steps
        discount = tree.scenarios.discount(block, steps.date(end))
        if name == "funding":
            assert self._funding is not None
            surviving = {each: tree.survivals.of(each).survival_probability(block, 0, end) for each in tree.groups}
            owed = {each: surviving[each] * steps.unsecured(block, each, end) for each in tree.groups}
            others = sum(each.sum(axis=0) for each in owed.values()) - owed[group]
            others = others * (tree.scenarios.discount(block, end) / discount) + _NET_VALUE * self._funding.symmetric
            rate = self._funding.cost(timeline, timeline.previous_on_grid(end), end)
            return get(rate * surviving[group] * discount), get(others)
        closeout = steps.within if isinstance(steps, ContinuousSteps) else tree.closeout
        margins, side = closeout.margins_held(block, group, end), RECEIVED if name == "cva" else POSTED
        offsets = np.zeros((len(group.sets), 1)) if margins is None else -get(margins[side])
        return get(path_weights(name, tree, block, group, end) * discount), offsets

    def _record(self, place: int) -> None:
        """Sum a set's costs with no new trade, by the kernel that a change is then taken from."""
        own = self.sets[place]
        rows = np.full((1, len(own.calls.days) + len(own.calls.lagged)), -1)
        nothing = Units(np.zeros((0, self.scheme.paths)), rows, np.zeros(1, np.int64))
        out = np.empty((1, len(self._costs), own.costs.before.shape[2]))
        sum_cost_changes(self.scheme.chunk, *own, nothing, ONE_UNIT, out, True)

    def plan(self, place: int, flows: LognormalFlows, market: Market) -> UnitPlan:
        """Return how to value some flows, as one unit in a netting set."""
        return self._planners[place].plan(flows, market)

    def units(self, plans: Sequence[UnitPlan], place: int, dtype: DTypeLike = np.float64) -> Units:
        calls, starts = self.sets[place].calls, [0, *accumulate(len(plan.columns) for plan in plans)]
        shape, rows = (starts[-1], self.scheme.paths), np.full((len(plans), len(calls.days) + len(calls.lagged)), -1)
        values = self._host.columns(*shape, dtype) if len(plans) > 1 else np.zeros(shape, dtype)

        def value(n: int) -> None:
            own = values[starts[n] : starts[n + 1]]
            exact = own if own.dtype == np.float64 else np.zeros(own.shape)  # the legs of a swap nearly cancel
            add_exponentials(plans[n].pieces, (0, len(plans[n].pieces.rates)), self.states, self._days, 0, exact)
            if exact is not own:
                own[:] = exact
            rows[n, plans[n].columns] = np.arange(starts[n], starts[n + 1])

        (self._host if len(plans) > 1 else replace(self._host, threads=1)).each(value, range(len(plans)))
        return Units(values, rows, np.array([plan.last_day for plan in plans], dtype=np.int64))

    def cost_changes(self, place: int, units: Units, population: Population) -> Floats:
        """Return the change in each cost, summed over each chunk's paths. Shape `[members, costs, chunks]`."""
        own = self.sets[place]
        out = np.empty((len(population.units), len(self._costs), own.costs.before.shape[2]))

        def kernel(members: Population, into: Floats) -> None:
            sum_cost_changes(self.scheme.chunk, *own, units, members, into, False)

        return self._launch(kernel, population, out)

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


def _schedule(tree: Tree, place: int, calls: CallDates) -> CallSchedule:
    terms = tree.inputs.netting_sets[place]
    return CallSchedule(
        tree.timeline.days[calls.dates], calls.steps, calls.lagged, terms.csa != "none",
        float(terms.threshold_receive if terms.csa in ("bilateral", "receive") else np.inf),
        float(terms.threshold_post if terms.csa in ("bilateral", "post") else np.inf),
        float(terms.mta_receive), float(terms.mta_post), float(terms.rounding),
        float(np.nan if terms.initial_collateral is None else terms.initial_collateral),
        _FOR_EVER if terms.mta_at_end == "applies" else int(tree.analytic.last_payments[place, 0]),
        terms.mpor_days,
    )  # fmt: skip
