"""Economic capital from a few inner paths at each of many nodes, with one value at risk: a fit, or a constant."""

from collections.abc import Iterator

import numpy as np

from xvalib.arrays import Bools, Floats
from xvalib.estimators.regression import fit_value_at_risk
from xvalib.estimators.tails import tail_weights
from xvalib.layers.capital.nodes_of_date import Date, NodeLosses, Task, tasks_of
from xvalib.simulation.resources import Progress

_MOST_FITTED = 200_000  # samples of a date that its value at risk is fitted to
_CHECKED_NODES, _CHECKED_TAIL = 256, 32  # over all dates; and inner paths in each one's tail


class Pooled(NodeLosses):
    def dates(self, firsts: dict[int, int], progress: Progress) -> Iterator[Date]:
        """`firsts` holds each date's first node."""
        checked = min(max(_CHECKED_NODES // max(len(firsts), 1), 4), self._nodes)
        for done, (index, first) in enumerate(firsts.items(), 1):
            few = self._gather(index, first, self._nodes, min(self._inner, max(_MOST_FITTED // self._nodes, 2)), None)
            discounts, profiles, losses = few[0], few[1:5], few[5:].T
            quantiles = self._value_at_risk(profiles, losses)
            scores, exceeding = self._measured_from(quantiles, losses)
            if losses.shape[1] < self._inner:
                scores, exceeding = self._gather(index, first, self._nodes, self._inner, quantiles)[5:7]
            parts = self._share_out(index, first, losses, quantiles, profiles[0] > 0)
            # The first nodes get enough inner paths for a value at risk of their own, to show what sharing one costs.
            inner, errors = round(_CHECKED_TAIL / (1 - self._confidence)), np.zeros(self._nodes)
            shared, _, own = self._gather(index, first, checked, inner, quantiles)[5:]
            errors[:checked] = (shared - own) * (self._nodes / checked)
            levels, counted = None, exceeding[profiles[0] > 0]
            if self._method == "unconditional":
                levels, counted = np.full(self._nodes, scores.mean()), exceeding
                scores = scores * discounts.mean() / discounts  # it is one number, and does not move with the rates
            progress(done, len(firsts))
            yield Date(discounts, profiles, scores, levels, errors, parts, counted.mean() if counted.any() else 1.0)

    def _share_out(self, index: int, first: int, losses: Floats, quantiles: Floats, trading: Bools) -> Floats:
        """The tail is of the excesses over the nodes' values at risk, so that losses tied with those count in part."""
        counted, weights = trading | (self._method == "unconditional"), np.zeros(losses.shape)
        if counted.any():
            excesses = (losses - quantiles[:, None])[counted]
            weights[counted] = tail_weights(excesses.ravel(), self._confidence).reshape(excesses.shape) * len(excesses)

        def work(task: Task) -> Floats:
            nodes, own = task[1], slice(task[1].start - first, task[1].stop - first)
            return self._tail_sums(self._windows(task), nodes, losses[own], weights[own])

        tasks = tasks_of(index, first, first + self._nodes, losses.shape[1])
        return np.sum(list(self._outer.resources.map(work, tasks)), axis=0)

    def _gather(self, index: int, first: int, nodes: int, inner: int, quantiles: Floats | None) -> Floats:
        """The discounts and the risk profiles; and then the losses, or what is measured from the quantiles."""

        def work(task: Task) -> Floats:
            _, rows, losses = self._simulate(task)
            if quantiles is None:
                return np.vstack([rows, self._backend.get(losses).T])
            given = quantiles[task[1].start - first : task[1].stop - first]
            return np.vstack(
                [rows, *self._measured_from(given, self._backend.get(losses)), self._shortfalls(losses, 1)]
            )

        return np.concatenate(
            list(self._outer.resources.map(work, tasks_of(index, first, first + nodes, inner))), axis=1
        )

    def _measured_from(self, quantiles: Floats, losses: Floats) -> tuple[Floats, Floats]:
        """Each node's shortfall, and its losses beyond the quantile over those expected."""
        excess, beyond = np.maximum(losses - quantiles[:, None], 0.0), 1 - self._confidence
        return quantiles + excess.mean(axis=1) / beyond, (excess > 0).mean(axis=1) / beyond

    def _value_at_risk(self, profiles: Floats, losses: Floats) -> Floats:
        """Each node's comes from the fit on the other half of the nodes."""
        if self._method == "unconditional":
            return np.full(len(losses), np.quantile(losses, self._confidence, method="inverted_cdf"))
        quantiles, trading = np.zeros(len(losses)), profiles[0] > 0
        for half in (0, 1):
            mine = np.arange(len(losses)) % 2 == half
            if (taught := trading & ~mine).any():
                at = profiles[:, trading & mine]
                quantiles[trading & mine] = fit_value_at_risk(profiles[:, taught], losses[taught], self._confidence, at)
        return quantiles
