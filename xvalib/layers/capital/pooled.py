"""Economic capital on one date from a few inner paths at each of many nodes, which share a value at risk.

That is a quantile regression on the nodes' risk profiles, or else a constant.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.regression import fit_value_at_risk
from xvalib.estimators.tails import expected_shortfall, tail_weights
from xvalib.layers.capital.nested import NodeCapital, SomeNodes, kept_tail
from xvalib.layers.capital.schedule import LossSimulator
from xvalib.layers.capital.windows import Windows, node_spans
from xvalib.settings import LayerSettings

_MOST_FITTED = 200_000  # samples of a date that its value at risk is fitted to
_CHECKED_NODES, _CHECKED_TAIL = 256, 32  # over all dates; and inner paths in each one's tail


def pooled_capital(settings: LayerSettings, nodes: SomeNodes, simulator: LossSimulator) -> list[Floats]:
    """Return, for all of a date's nodes, what `nested_capital` does."""
    date, count, inner = _PooledDate(simulator, nodes), nodes.places.stop, settings.inner_paths or 0
    tree, confidence, constant = simulator.loss.tree, date.confidence, settings.method == "unconditional"
    discounts, profiles, losses = date.simulate(min(inner, max(_MOST_FITTED // count, 2)))
    counted = (profiles[0] > 0) | constant
    if constant:
        quantiles = np.full(count, np.quantile(losses, confidence, method="inverted_cdf"))
    else:
        quantiles = _fitted_quantiles(profiles, losses, confidence)
    whole = losses.shape[1] == inner
    scores, exceeding = _measured(quantiles, losses, confidence) if whole else date.measure(quantiles, inner)[:2]

    # The first nodes get enough inner paths for a value at risk of their own, to show what sharing one costs.
    checked, errors = min(max(_CHECKED_NODES // len(tree.timeline.capital_dates), 4), count), np.zeros(count)
    shared, _, alone = date.measure(quantiles[:checked], round(_CHECKED_TAIL / (1 - confidence)))
    errors[:checked] = (shared - alone) * (count / checked)

    sums, weights = np.zeros((len(tree.inputs.netting_sets) + 1, nodes.batch_count)), np.zeros(losses.shape)
    if nodes.batch_count and counted.any():
        # The tail is that of the excesses over the values at risk, so that ties count in part.
        excesses = (losses - quantiles[:, None])[counted]
        weights[counted] = tail_weights(excesses.ravel(), confidence).reshape(excesses.shape) * len(excesses)
        for span, windows in date.windows(count, losses.shape[1]):
            each = np.full(span.stop - span.start, losses.shape[1])
            windows.add_tail_sums(sums, each, losses[span].ravel(), weights[span].ravel(), nodes.batches[span])
    own, exceedances = scores, exceeding[counted].mean() if exceeding[counted].any() else 1.0
    if constant:  # it is one number, and does not move with the rates
        own, scores = np.full(count, scores.mean()), scores * discounts.mean() / discounts
    tail = kept_tail(nodes, np.full(count, losses.shape[1]), weights.ravel(), weights.ravel(), tree.seed)
    return [sums, tail, *NodeCapital(discounts, profiles, scores, own, 0 * own, errors, np.full(count, exceedances))]


class _PooledDate:
    def __init__(self, simulator: LossSimulator, nodes: SomeNodes) -> None:
        self._simulator, self._nodes, self.confidence = simulator, nodes, simulator.engine.bank.ec_confidence

    def windows(self, count: int, inner: int) -> Iterator[tuple[slice, Windows]]:
        """Yield spans of the first `count` nodes, each with its windows."""
        for span in node_spans(np.full(count, inner), len(self._simulator.loss.tree.inputs.netting_sets)):
            yield span, self._simulator.windows(self._nodes.index, replace(self._nodes, places=span).paths)

    def simulate(self, inner: int) -> tuple[Floats, Floats, Floats]:
        """Return all the nodes' discounts, their risk profiles, and their losses as `[nodes, inner]`."""
        spans = self.windows(self._nodes.places.stop, inner)
        found = [windows.node_losses(np.full(span.stop - span.start, inner)) for span, windows in spans]
        discounts, profiles, losses = (np.concatenate(each, axis=-1) for each in zip(*found, strict=True))
        return discounts, profiles, losses.reshape(-1, inner)

    def measure(self, quantiles: Floats, inner: int) -> Floats:
        """Return `[3, nodes]` for the first nodes: the two measures from their `quantiles`, and their own capital."""
        found = np.zeros((3, len(quantiles)))
        for span, windows in self.windows(len(quantiles), inner):
            losses = windows.node_losses(np.full(span.stop - span.start, inner)).losses.reshape(-1, inner)
            found[:2, span] = _measured(quantiles[span], losses, self.confidence)
            found[2, span] = np.maximum(expected_shortfall(losses, self.confidence).values, 0.0)
        return found


def _measured(quantiles: Floats, losses: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Return each node's expected shortfall, and its losses beyond the quantile over the number expected."""
    excess, beyond = np.maximum(losses - quantiles[:, None], 0.0), 1 - confidence
    return quantiles + excess.mean(axis=1) / beyond, (excess > 0).mean(axis=1) / beyond


def _fitted_quantiles(profiles: Floats, losses: Floats, confidence: float) -> Floats:
    """Return each node's value at risk, from the fit on the other half of the nodes."""
    quantiles, trading = np.zeros(len(losses)), profiles[0] > 0
    for half in (0, 1):
        mine = np.arange(len(losses)) % 2 == half
        own, others = trading & mine, trading & ~mine
        if others.any():
            quantiles[own] = fit_value_at_risk(profiles[:, others], losses[others], confidence, profiles[:, own])
    return quantiles
