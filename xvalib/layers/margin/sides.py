"""What every method of initial margin shares: how a block holds its two sides."""

from abc import ABC, abstractmethod

from xvalib.arrays import Floats
from xvalib.layers.block import Block
from xvalib.layers.groups import Group


class TwoSidedMargin(ABC):
    def margins(self, block: Block, group: Group, index: int) -> Floats | None:
        if not group.has_im:
            return None
        margins = block.recall(group.label("im"), index, lambda: self._compute(block, group, index))
        return margins.reshape(2, len(group.sets), block.size)

    @abstractmethod
    def _compute(self, block: Block, group: Group, index: int) -> Floats:
        """`[2 * sets, paths]`, as in a cube: all that is posted, then all that is received."""
