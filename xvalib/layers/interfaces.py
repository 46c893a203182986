"""What each layer promises the layers above it, whether it uses a formula, a regression or inner paths.

Values are in the base currency on the date itself, with a row for each netting set of the group. They are None where
no set of the group has any.
"""

from typing import Protocol

from xvalib.arrays import Floats
from xvalib.layers.block import Block
from xvalib.layers.groups import Group


class MtmLayer(Protocol):
    def value(self, block: Block, group: Group, index: int) -> Floats:
        """The clean value, without the flows paid on or before the date."""

    def unpaid(self, block: Block, group: Group, index: int) -> Floats:
        """The flows that fell due in the margin period of risk up to a stop, at face value."""


class ImLayer(Protocol):
    def margins(self, block: Block, group: Group, index: int) -> Floats | None:
        """`[2, sets, paths]`: the initial margin that the bank posts, and that it receives."""


class CvaLayer(Protocol):
    def reserves(self, block: Block, group: Group, index: int, refit: int | None = None) -> Floats:
        """CVA plus MVA at a stop, if the set's counterparty lives.

        At the end of today's window, `refit` asks for the value without one of REFITS parts of the outer paths.
        """


class FvaLayer(Protocol):
    def reserve(
        self, block: Block, index: int, shortfall: Floats, client_reserves: Floats, refit: int | None = None
    ) -> Floats:
        """The whole bank's FVA at a stop, given its borrowing before FVA, and its CVA plus MVA."""
