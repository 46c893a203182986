"""The losses of a window at some nodes of one date, which every method of economic capital starts from."""

from dataclasses import dataclass

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.tails import expected_shortfall
from xvalib.layers.capital.windows import Windows
from xvalib.layers.engine.engine import Engine
from xvalib.settings import LayerSettings

Task = tuple[int, slice, int]  # a date, its nodes, and the inner paths of each

BATCHES = 32  # of nodes, for the errors of the counterparties' shares
_TASK = 90_000  # inner paths that a thread takes at a time


@dataclass(frozen=True)
class Date:
    """By node."""

    discounts: Floats
    profiles: Floats  # [rows, nodes]: what explains capital
    scores: Floats  # whose mean is that of capital
    levels: Floats | None  # the capital itself; None if only a fit to the scores can tell
    errors: Floats  # whose mean is the method's bias
    parts: Floats  # [counterparties, batches]: their discounted losses in the tails, summed
    exceedances: float = 1.0


def tasks_of(index: int, start: int, stop: int, inner: int) -> list[Task]:
    size = max(_TASK // inner, 1)
    return [(index, slice(n, min(n + size, stop)), inner) for n in range(start, stop, size)]


class NodeLosses:
    def __init__(self, engine: Engine, settings: LayerSettings, shares: bool) -> None:
        self._loss, self._confidence, self._shares = engine.loss(), engine.bank.ec_confidence, shares
        self._outer, self._backend = engine.outer(self._loss.tree), engine.analytic_tree.backend
        self._method, self._nodes, self._inner = settings.method, settings.outer_paths or 0, settings.inner_paths or 0

    def _windows(self, task: Task) -> Windows:
        return Windows(self._outer, self._loss, *task[:2])

    def _simulate(self, task: Task) -> tuple[Windows, Floats, Floats]:
        """Also, on the host, the nodes' discounts and risk profiles; and their losses, as `[nodes, inner]`."""
        (_, nodes, inner), windows, get = task, self._windows(task), self._backend.get
        paths = range((nodes.stop - nodes.start) * inner)
        losses = np.concatenate([window.losses for window in windows.simulate(inner, paths)]).reshape(-1, inner)
        return windows, np.vstack([get(windows.discounts), get(windows.risk_profiles())]), losses

    def _tail_sums(self, windows: Windows, nodes: slice, losses: Floats, weights: Floats) -> Floats:
        """Of the counterparties' losses, with the weight of each inner path. Zeros unless the shares are wanted."""
        (node, number), batches = np.nonzero(weights), min(BATCHES, self._nodes)
        sums = np.zeros((batches, len(self._outer.tree.inputs.credit.counterparties)))
        if len(node) and self._shares:
            parts = np.concatenate(list(windows.contributions(node, number, losses[node, number])), axis=1)
            parts *= weights[node, number] * self._backend.get(windows.discounts)[node]
            np.add.at(sums, (nodes.start + node) % batches, parts.T)
        return sums.T

    def _shortfalls(self, losses: Floats, parts: int) -> Floats:
        """The mean of the estimates on equal parts of each node's inner paths."""
        split = losses[:, : losses.shape[1] // parts * parts].reshape(len(losses), parts, -1)
        return np.maximum(expected_shortfall(split, self._confidence, self._backend).values, 0.0).mean(axis=1)
