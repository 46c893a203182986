"""What a slightly moved model does to CVA and DVA, in two parts. Neither plans a valuation again.

The states move: the run's own analytic pricer values the moved paths. And at given states each price moves, through
the variances that keep it a martingale: that is a dot product with the deltas' weighted sums of basis functions.
"""

from collections.abc import Sequence

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.valuation import add_coefficients
from xvalib.layers.tree.tree import Tree
from xvalib.pricing.linear.cash_flows import price_variances
from xvalib.pricing.linear.expansion import Basis
from xvalib.pricing.pricer import LiveFlows
from xvalib.simulation.block import Block
from xvalib.snapshot.inputs import Inputs
from xvalib.studies.risk.adjoints import PATHWISE_METRICS, Adjoints

_FIXED = 1e-11  # the deviation below which an option's underlying is known


class MovedModels:
    """The run's model with slightly other volatilities, once for each vega."""

    def __init__(self, tree: Tree, moved: Sequence[Inputs]) -> None:
        self._tree, covariance, flows = tree, tree.scenarios.path_covariance, tree.analytic.flows
        self.scenarios = [tree.scenarios.with_dynamics(each.dynamics) for each in moved]
        changes = [each.path_covariance.covariances - covariance.covariances for each in self.scenarios]
        self.covariances = np.reshape(changes, (len(moved), *covariance.covariances.shape))  # their changes
        self._options = np.flatnonzero(flows.sign)
        options = flows.take(self._options)
        variances = [price_variances(options, each.path_covariance.model) for each in self.scenarios]
        self._variances = np.reshape(variances, (len(moved), len(self._options))) - price_variances(options, tree.model)

    def through_states(self, block: Block, adjoints: list[Adjoints]) -> Floats:
        """Return the effect of the moved states, given each group's adjoints. `[models, sets, metrics, paths]`."""
        tree, get = self._tree, self._tree.backend.get
        out = np.zeros((len(self.scenarios), len(tree.inputs.netting_sets), len(PATHWISE_METRICS), block.size))
        if not self.scenarios:
            return out
        places = [{date: n for n, date in enumerate(each.dates.tolist())} for each in adjoints]
        steps = {index: n for n, index in enumerate(tree.timeline.grid[1:].tolist())}
        integrals = get(block.states[1 :: block.width])
        twins = tree.scenarios.twins(block.ids, self.scenarios)
        for by_set, twin, changes in zip(out, twins, self.covariances, strict=True):
            twin.default_dates, log_discounts = block.default_dates, integrals - get(twin.states[1 :: block.width])
            totals = [np.zeros(each.to_values.shape[1:]) for each in adjoints]
            for date in np.flatnonzero(np.logical_or.accumulate(changes.any(axis=(1, 2)))).tolist():
                for group, found, place, total in zip(tree.groups, adjoints, places, totals, strict=True):
                    if (n := place.get(date)) is None:
                        continue
                    total += found.to_values[n] * (get(tree.analytic.value(twin, group, date)) - found.values[n])
                    if log_discounts[date].any():
                        total += found.to_discounts[n] * log_discounts[date]
                    if group.has_unpaid and (n := steps.get(date)) is not None:
                        total += found.to_unpaid[n] * (get(tree.analytic.unpaid(twin, group, date)) - found.unpaid[n])
                twin.forget(tree.lagged(date))
            for group, total in zip(tree.groups, totals, strict=True):
                by_set[group.members] = total.transpose(1, 0, 2)
        return out

    def through_variances(self, live: LiveFlows, numbers: Ints, rows: Ints, sums: Floats) -> Floats:
        """Return the effect of the moved variances at given states. Shape `[sets, models, columns]`.

        `sums` is `[sets, basis functions, columns]`. `numbers` and `rows` are by cash flow.
        """
        expansion, basis = live.expansion, live.expansion.basis
        series, options, width = basis.series, basis.options, self._tree.model.width
        add_coefficients(expansion.pieces, rows[expansion.flow], coefficients := np.zeros(sums.shape[:2]))
        shared_factor = np.repeat(np.arange(len(series.states)), np.diff(series.starts))
        degree = np.arange(len(shared_factor)) - series.starts[shared_factor]
        rate, scale = series.states[shared_factor] % width, series.scales[shared_factor]
        variances, covariances = self._moments(basis, live.date)
        left = self._variances[:, self._options.searchsorted(numbers[live.flows.sign != 0])]
        left = (left - variances[:, len(series.states) :]) * (options.deviations > _FIXED)
        legs = np.stack([variances[:, options.assets], variances[:, options.assets + 1], -left], axis=-1)
        changes = np.concatenate([variances[:, shared_factor], legs.reshape(len(legs), -1)], axis=1)
        changes = changes / -2 * coefficients[:, None]

        # A cash flow's slope on its short rate, and its square, lower each basis function's degree by one and two.
        by_slope = covariances[:, shared_factor, rate] * degree * scale
        by_square = self.covariances[:, live.date, rate, rate] * degree * (degree - 1) * scale**2 / 2
        for lower, factors in ((1, by_slope), (2, by_square)):
            lowered = (factors * coefficients[:, None, : len(shared_factor)])[..., lower:]
            changes[..., : lowered.shape[-1]] -= lowered
        return changes @ sums

    def _moments(self, basis: Basis, index: int) -> tuple[Floats, Floats]:
        """Return each model's change in `Forms.moments`: of the discounted shared factors, then the options' ratios."""
        logs, model, assets = basis.logs, self._tree.model, basis.options.assets
        date, state = np.divmod(logs.columns, model.width)
        dates = np.union1d(date, index)
        forms = np.zeros((len(dates), len(logs.constants), model.width))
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
