"""What each layer promises the layers above it, whether it uses a formula, a regression or inner paths.

Values are in the base currency on the date itself, with a row for each netting set of the group. They are None where
no set of the group has any. At the end of today's window, `refit` asks for the value that a fit would give without one
of REFITS parts of its paths.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

from xvalib.arrays import Floats
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup


class Balances(NamedTuple):
    net_funding: Floats  # what surviving clients owe unsecured, less their reserves and any capital used as cash
    reserves: Floats  # CVA + MVA
    capital: Floats | float = 0.0  # that is used as cash

    @property
    def cash(self) -> Floats:
        return self.reserves + self.capital


class MtmLayer(Protocol):
    def value(self, block: Block, group: MporGroup, index: int) -> Floats:
        """Return the clean value, `[sets, paths]`, without the flows paid on or before the date."""


class ImLayer(Protocol):
    def margins(self, block: Block, group: MporGroup, index: int) -> Floats | None:
        """Return the initial margin that the bank posts, and that it receives. Shape `[2, sets, paths]`."""

    def is_delta_gamma(self, group: MporGroup, index: int) -> bool:
        """Return whether all a group's margins on a date are those of the delta-gamma formula."""


class CvaLayer(Protocol):
    def parts(self, block: Block, group: MporGroup, index: int, refit: int | None = None) -> Floats:
        """Return CVA, and MVA if there is any, given that the counterparty survives. Shape `[parts, sets, paths]`."""


class FvaLayer(Protocol):
    def reserve(self, block: Block, index: int, balances: Balances, refit: int | None = None) -> Floats:
        """Return the whole bank's FVA on a close-out date. Shape `[paths]`."""


class TwoSidedMargin(ABC):
    """What every method of initial margin shares: how a block holds its two sides."""

    def margins(self, block: Block, group: MporGroup, index: int) -> Floats | None:
        if not group.has_im:
            return None
        margins = block.recall(group.label("im"), index, lambda: self._compute(block, group, index))
        return margins.reshape(2, len(group.sets), block.size)

    def is_delta_gamma(self, group: MporGroup, index: int) -> bool:
        return False

    @abstractmethod
    def _compute(self, block: Block, group: MporGroup, index: int) -> Floats:
        """Return `[2 * sets, paths]`, as in a cube: all that is posted, then all that is received."""
