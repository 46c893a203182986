"""What the bank borrows, and the reserves that it holds, at a node."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.layers.block import Block
from xvalib.layers.groups import Group
from xvalib.layers.interfaces import CvaLayer, FvaLayer
from xvalib.layers.tree import Tree


class Position(NamedTuple):
    need: Floats  # the cash that the bank borrows
    client_reserves: Floats  # CVA + MVA
    fva: Floats

    @property
    def reserves(self) -> Floats:
        return self.client_reserves + self.fva


def unsecured_value(tree: Tree, block: Block, group: Group, index: int) -> Floats:
    """What each set ties up in cash, after that day's margin call."""

    def compute() -> Floats:
        balance, value = tree.vm.balance(block, group, index), tree.mtm.value(block, group, index)
        return value if balance is None else value - balance

    return block.recall(group.label("unsecured"), index, compute)


def before_fva(tree: Tree, cva: CvaLayer, block: Block, index: int) -> tuple[Floats, Floats]:
    """What live clients owe unsecured less their reserves, and those reserves."""
    unsecured, reserves = tree.backend.zeros(2, block.size)
    for group in tree.groups:
        tree.defaults.add_living(unsecured, block, group, unsecured_value(tree, block, group, index), index)
        tree.defaults.add_living(reserves, block, group, cva.reserves(block, group, index), index)
    return unsecured - reserves, reserves


def position(tree: Tree, cva: CvaLayer, fva: FvaLayer, block: Block, index: int) -> Position:
    shortfall, client_reserves = before_fva(tree, cva, block, index)
    reserve = fva.reserve(block, index, shortfall, client_reserves)
    return Position(np.maximum(shortfall - reserve, 0.0), client_reserves, reserve)
