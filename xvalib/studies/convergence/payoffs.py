"""CVA and its parallel sensitivities, path by path, for one book at every moneyness.

A swap's discounted value depends on its own currency's factors alone. So one valuation with every curve moved gives
the deltas of all the currencies, and the like for vegas.
"""

from dataclasses import replace

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.backend import Backend
from xvalib.layers.tree.tree import Tree
from xvalib.models.factors import FactorKind, State
from xvalib.sampling.scheme import SamplingScheme
from xvalib.sampling.streams import Stream, root_ids
from xvalib.simulation.block import Block
from xvalib.studies.convergence.books import paper_book, with_higher_rates, with_scaled_volatilities

SPREADS = (-300, -100, 0, 100, 300)  # basis points of the fixed rate over par
FIGURES = ("cva", "credit_delta", "delta", "vega")
_BASIS_POINT, _SPOT, _VOLATILITY = 1e-4, 1e-3, 1.01
_BLOCK = 2048


class Payoffs:
    def __init__(self, currencies: int, seed: int) -> None:
        self._seed, self._inputs = seed, paper_book(currencies)
        moved = [with_scaled_volatilities(self._inputs, kind, _VOLATILITY) for kind in (FactorKind.RATE, FactorKind.FX)]
        moved = [self._inputs, with_higher_rates(self._inputs, _BASIS_POINT), *moved]
        self._trees = [Tree(each, seed, Backend()) for each in moved]
        # A volatility that is scaled on all days scales its factor's states.
        is_spot = self._trees[0].model.kinds == State.SPOT
        self._scales = [None, None, np.where(is_spot, 1.0, _VOLATILITY), np.where(is_spot, _VOLATILITY, 1.0)]
        client, days = self._inputs.credit.counterparties["CLIENT"], self._inputs.grid
        survivals = client.survival.at(days) * np.exp(np.outer([0, -_BASIS_POINT], days / 365))
        weights, wider = -(1 - client.recovery) * np.diff(survivals)
        self._weights = np.array([weights, wider - weights]).T
        self.figures = np.repeat(FIGURES, [1, 1, 2 * currencies - 1, 2 * currencies - 1])  # of each payoff

    def sample(self, scheme: SamplingScheme) -> Floats:
        """Return each path's CVA and sensitivities, in the order of `figures`. Shape `[spreads, payoffs, paths]`."""
        tree = Tree(self._inputs, self._seed, Backend(), scheme)
        out = np.zeros((len(SPREADS), len(self.figures), scheme.paths))
        for start in range(0, scheme.paths, _BLOCK):
            ids = root_ids(Stream.OUTER, start, min(start + _BLOCK, scheme.paths))
            blocks = [] if scheme.sampler == "direct" else self._twins(tree.scenarios.from_today(ids))
            for index, weights in zip(tree.timeline.grid[1:].tolist(), self._weights, strict=True):
                own = blocks or self._twins(tree.scenarios.straight_to(ids, tree.earliest(index), index))
                self._add_date(out[..., start : start + _BLOCK], own, index, weights)
        return out

    def _twins(self, block: Block) -> list[Block]:
        dates = block.last + 1 - block.first
        scaled = (None if each is None else block.states * np.tile(each, dates)[:, None] for each in self._scales)
        return [block.blank() if states is None else replace(block.blank(), states=states) for states in scaled]

    def _add_date(self, out: Floats, blocks: list[Block], index: int, weights: Floats) -> None:
        base, *moved = (
            tree.analytic.value(block, tree.groups[0], index) * tree.scenarios.discount(block, index)
            for tree, block in zip(self._trees, blocks, strict=True)
        )
        for block in blocks:
            block.forget(index + 1)
        by_curve, by_rate_volatility, by_fx_volatility = (each - base for each in moved)
        changes = weights[0] * np.concatenate([by_curve, _SPOT * base[2:], by_rate_volatility, by_fx_volatility[2:]])
        for spread, total in zip(np.array(SPREADS) * _BASIS_POINT, out, strict=True):
            exposure = np.maximum(base[::2].sum(axis=0) + spread * base[1::2].sum(axis=0), 0.0)
            total[:2] += weights[:, None] * exposure
            total[2:] += (changes[::2] + spread * changes[1::2]) * (exposure > 0)
