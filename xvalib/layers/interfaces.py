"""What each layer promises the layers above it, whether it uses a formula, a regression or inner paths.

Values are in the base currency on the date itself, with a row for each netting set of the group. They are None where
no set of the group has any. At the end of today's window, `refit` asks for the value that a fit would give without one
of REFITS parts of its paths.
"""

from typing import TYPE_CHECKING, Protocol

from xvalib.arrays import Floats
from xvalib.layers.block import Block
from xvalib.layers.groups import Group

if TYPE_CHECKING:
    from xvalib.layers.funding import Balances


class MtmLayer(Protocol):
    def value(self, block: Block, group: Group, index: int) -> Floats:
        """The clean value, without the flows paid on or before the date."""


class ImLayer(Protocol):
    def margins(self, block: Block, group: Group, index: int) -> Floats | None:
        """`[2, sets, paths]`: the initial margin that the bank posts, and that it receives."""


class CvaLayer(Protocol):
    def parts(self, block: Block, group: Group, index: int, refit: int | None = None) -> Floats:
        """`[parts, sets, paths]`: CVA at a stop, and MVA if there is any, given that the set's counterparty lives."""


class FvaLayer(Protocol):
    def reserve(self, block: Block, index: int, balances: "Balances", refit: int | None = None) -> Floats:
        """The whole bank's FVA at a stop."""
