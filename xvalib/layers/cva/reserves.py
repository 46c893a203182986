"""CVA and MVA at later nodes, by regression."""

from xvalib.arrays import Floats
from xvalib.layers.block import Block
from xvalib.layers.closeout import POSTED
from xvalib.layers.groups import Group
from xvalib.layers.machine import Progress
from xvalib.layers.outer import OuterPaths
from xvalib.layers.set_regression import FittedStreams, SetFits, SetStream, fit_streams, while_alive
from xvalib.layers.tree import Tree


def reserve_streams(tree: Tree, group: Group, im_spread: float) -> list[SetStream]:
    """The default losses, and the cost of funding the initial margin that the bank posts."""

    def on_default(index: int) -> tuple[Floats, Floats]:
        survival = tree.defaults.survival(group, index, tree.timeline.next_on_grid(index))
        return tree.defaults.loss_given_default(group) * (1 - survival), survival

    def posted(block: Block, index: int) -> Floats:
        margins = tree.im.margins(block, group, index)
        assert margins is not None
        return margins[POSTED]

    default_losses = SetStream(
        group.label("cva"), group, lambda block, index: tree.mtm.value(block, group, index),
        lambda block, index: tree.closeout.exposure(block, group, index), on_default,
    )  # fmt: skip
    if not (group.has_im and im_spread):
        return [default_losses]
    return [default_losses, SetStream(group.label("mva"), group, posted, posted, while_alive(tree, group, im_spread))]


class RegressedReserves:
    def __init__(self, tree: Tree, im_spread: float, fits: SetFits) -> None:
        self._streams = {group: reserve_streams(tree, group, im_spread) for group in tree.groups}
        self._fitted = FittedStreams(tree, fits)

    @staticmethod
    def fit(outer: OuterPaths, im_spread: float, progress: Progress) -> SetFits:
        streams = [stream for group in outer.tree.groups for stream in reserve_streams(outer.tree, group, im_spread)]
        return fit_streams(outer, streams, progress)

    def reserves(self, block: Block, group: Group, index: int, refit: int | None = None) -> Floats:
        def compute() -> Floats:
            total, *others = (self._fitted.at(stream, block, index, refit) for stream in self._streams[group])
            for other in others:
                total += other
            return total

        return block.recall(group.label("reserves"), index, compute) if refit is None else compute()
