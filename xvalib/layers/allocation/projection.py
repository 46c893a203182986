"""Sums over paths for each trade. A trade is linear in the basis functions, so one weighted sum of each serves all."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.daily import Lives, Weighted
from xvalib.kernels.daily_sums import add_daily_sums
from xvalib.kernels.valuation import Pieces
from xvalib.pricing.linear.expansion import Expansion


class Term(NamedTuple):
    """What one figure takes of one of a step's flows, for a group's netting sets."""

    figure: int  # its place among those that are shared out together
    flow: int  # one of those of `layers.cva.weights`
    weights: Floats  # [sets, paths], on the host, with the discount factor


class TradeSums(NamedTuple):
    """Where a block's paths are added up."""

    out: Floats  # [trades, figures, batches]
    batches: Ints  # of each path

    def of(self, places: Ints | slice) -> "TradeSums":
        return TradeSums(self.out, self.batches[places])

    def add_pieces(
        self, expansion: Expansion, pieces: Pieces, flows: Ints, rows: Ints, trades: Ints, weights: Floats,
        basis_values: Floats, days: Ints | None,
    ) -> None:  # fmt: skip
        """Add each piece's value, times its row of `weights[figures, rows, paths]`, to its trade's sums.

        `flows` are the pieces' own in the expansion, and `days` the paths' own in continuous time.
        """
        rows = np.where(np.append(weights.any(axis=(0, 2)), False)[rows], rows, -1)
        if expansion.lives is None or days is None:
            lives, days = Lives(0 * rows, 0 * rows + 1), 0 * self.batches
        else:
            lives = expansion.lives_of(flows)
        paths = Weighted(np.ascontiguousarray(weights), basis_values, days, self.batches)
        add_daily_sums(pieces, rows, lives, paths, trades, self.out)

    def add_rows(self, figure: int, trades: Ints, values: Floats) -> None:
        """Add `values[rows, paths]` to the sums of each row's trade."""
        np.add.at(self.out[:, figure], (trades[:, None], self.batches), values)
