"""What a slightly moved model does to CVA and DVA, in two parts. Neither plans a valuation again.

The states move: the run's own analytic pricer values the moved paths. And at given states each price moves, through
the variances that keep it a martingale: that is a dot product with the deltas' weighted sums of the flows' pieces.
"""

from collections.abc import Sequence

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.layers.tree.tree import Tree
from xvalib.pricing.linear.cash_flows import price_variances
from xvalib.pricing.linear.expansion import Basis
from xvalib.pricing.linear.loadings import LognormalFlows
from xvalib.simulation.block import Block
from xvalib.snapshot.inputs import Inputs
from xvalib.studies.risk.adjoints import PATHWISE_METRICS, Adjoints
from xvalib.studies.risk.projections import add_rows
from xvalib.studies.risk.readings import ReadFlows, Schedule

_FIXED = 1e-11  # the deviation below which an option's underlying is known


class MovedModels:
    """The run's model with slightly other volatilities, once for each vega."""

    def __init__(self, tree: Tree, moved: Sequence[Inputs]) -> None:
        self._tree, covariance, flows = tree, tree.scenarios.path_covariance, tree.analytic.flows
        self.scenarios = [tree.scenarios.with_dynamics(each.dynamics) for each in moved]
        changes = [each.path_covariance.covariances - covariance.covariances for each in self.scenarios]
        self.covariances = np.reshape(changes, (len(moved), *covariance.covariances.shape))  # their changes
        self._options = np.flatnonzero(flows.sign)
        self._variances = self._moved_variances(flows.take(self._options))

    def _moved_variances(self, options: LognormalFlows) -> Floats:
        """Return the change in the variance of each option's underlying. Shape `[models, options]`."""
        moved = [price_variances(options, each.path_covariance.model) for each in self.scenarios]
        return np.reshape(moved, (len(moved), len(options.kind))) - price_variances(options, self._tree.model)

    def through_states(self, block: Block, schedules: list[Schedule], adjoints: list[Adjoints]) -> Floats:
        """Return the effect of the moved states, given each group's adjoints. `[models, sets, metrics, paths]`."""
        tree, get = self._tree, self._tree.backend.get
        out = np.zeros((len(self.scenarios), len(tree.inputs.netting_sets), len(PATHWISE_METRICS), block.size))
        if not self.scenarios:
            return out
        read = sorted(
            (reading.date, number, n)
            for number, (schedule, found) in enumerate(zip(schedules, adjoints, strict=True))
            for n, reading in enumerate(schedule.readings)
            if found.to_values[n].any() or found.to_discounts[n].any()
        )
        integrals = get(block.states[1 :: block.width])
        twins = tree.scenarios.twins(block.ids, self.scenarios)
        for by_set, twin, changes in zip(out, twins, self.covariances, strict=True):
            twin.default_dates, log_discounts = block.default_dates, integrals - get(twin.states[1 :: block.width])
            totals = [np.zeros(each.to_values.shape[1:]) for each in adjoints]
            moved = np.logical_or.accumulate(changes.any(axis=(1, 2)))
            for date, number, n in (each for each in read if moved[each[0]]):
                found, values = adjoints[number], schedules[number].readings[n].value(tree, twin, tree.groups[number])
                totals[number] += found.to_values[n] * (get(values) - found.values[n])
                if log_discounts[date].any():
                    totals[number] += found.to_discounts[n] * log_discounts[date]
                twin.forget(tree.lagged(date))
            for group, total in zip(tree.groups, totals, strict=True):
                by_set[group.members] = total.transpose(1, 0, 2)
        return out

    def through_variances(self, read: ReadFlows, rows: Ints, sets: int, by_piece: Floats) -> Floats:
        """Return the effect of the moved variances at given states. Shape `[sets, models, metrics * batches]`.

        `by_piece` holds the responses to the pieces of the flows, and `rows` each one's set, or -1.
        """
        (date, flows, expansion, *_), width = read.live, self._tree.model.width
        basis, pieces = expansion.basis, expansion.pieces
        series, options, count = basis.series, basis.options, len(basis.series.states)
        variances, covariances = self._moments(basis, date)
        held, originals = flows.take(flows.sign != 0), read.numbers[flows.sign != 0]
        left, whole = self._variances[:, self._options.searchsorted(originals)], self._tree.analytic.flows
        if (copied := (held.fixing != whole.fixing[originals]) | (held.end != whole.end[originals])).any():
            left[:, copied] = self._moved_variances(held.take(copied))
        left = (left - variances[:, count:]) * (options.deviations > _FIXED)
        legs = np.stack([variances[:, options.assets], variances[:, options.assets + 1], -left], axis=-1)

        # A piece's log moves by a quadratic in its slope on the short rate, with the terms of its shared factor.
        rate = series.states % width
        by_power = (
            np.concatenate([variances[:, :count], legs.reshape(len(legs), -1)], axis=1) / 2,
            covariances[:, np.arange(count), rate] * series.scales,
            self.covariances[:, date, rate, rate] * series.scales**2 / 2,
        )
        factors = series.starts.searchsorted(pieces.firsts, side="right") - 1
        factors += np.maximum(pieces.firsts - basis.first_option, 0)  # each leg of an option is one more
        out = np.zeros((sets, len(self.scenarios), np.prod(by_piece.shape[1:])))
        for power, terms in enumerate(by_power):
            sums = np.zeros((sets * terms.shape[1], out.shape[2]))
            add_rows(sums, rows * terms.shape[1] + factors, pieces.slopes**power * (rows >= 0), by_piece)
            out -= terms @ sums.reshape(sets, -1, out.shape[2])
        return out

    def _moments(self, basis: Basis, index: int) -> tuple[Floats, Floats]:
        """Return each model's change in `Forms.moments`: of the discounted shared factors, then the options' ratios."""
        logs, model, assets = basis.logs, self._tree.model, basis.options.assets
        date, state = np.divmod(logs.columns, model.width)
        dates = np.union1d(date, index)
        forms = np.zeros((len(dates), len(logs.constants), model.market_width))
        rows = np.repeat(np.arange(len(logs.constants)), np.diff(logs.starts))
        np.add.at(forms, (dates.searchsorted(date), rows, state), logs.values)
        forms[-1, :, 1] -= 1.0
        forms = np.concatenate([forms, forms[:, assets] - forms[:, assets + 1]], axis=1)
        own, above = model.transition(np.diff(self._tree.timeline.days[dates], prepend=0))
        covariance = np.zeros((len(self.scenarios), *forms.shape[1:]))
        variance = np.zeros(covariance.shape[:2])
        for step, weights in enumerate(forms):
            carried = covariance * own[step]
            carried[..., 1:] += covariance[..., :-1] * above[step, 1:]
            covariance = carried + weights @ self.covariances[:, dates[step]]
            variance += np.einsum("fs,mfs->mf", weights, carried + covariance)
        return variance, covariance
