"""One book's tree: its lower layers, and what accrues over each step of them."""

from collections.abc import Iterable
from copy import copy
from pathlib import Path

from xvalib.arrays import Floats
from xvalib.kernels.backend import Backend
from xvalib.layers.collateral.interfaces import ImLayer, MtmLayer
from xvalib.layers.tree.lower import LowerLayers
from xvalib.layers.tree.steps import ContinuousSteps, GridSteps
from xvalib.models.intensities import Intensities
from xvalib.simulation.block import Block
from xvalib.simulation.defaults import Defaults
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.survival import DefaultProbabilities
from xvalib.snapshot.inputs import Inputs


class Tree(LowerLayers):
    """A book's tree. Trees with the same seed, scheme and anchors have the same random numbers."""

    def _stack(self, mtm: MtmLayer, im: ImLayer) -> None:
        super()._stack(mtm, im)
        self.steps = ContinuousSteps(self) if self.timeline.integration else GridSteps(self)

    def prepare(self, folders: Iterable[Path], plan_bytes: int, scratch: str) -> None:
        """Read plans from the folders of this same book's cubes. Those beyond `plan_bytes` may wait in `scratch`."""
        self.analytic.read_factored(folders)
        self.plans.limit, self.plans.folder = plan_bytes, scratch
        self.analytic.expansions.limit = min(self.analytic.expansions.limit, plan_bytes // 2)
        for memory in (self.plans, self.analytic.expansions):
            memory.trim()

    def with_inputs(self, inputs: Inputs, backend: Backend | None = None) -> "Tree":
        """Return the analytic tree of another book or market, on the same random numbers and scales of margin."""
        tree = Tree(inputs, self.seed, backend or self.backend, self.scheme, self.timeline)
        tree.delta_gamma.fitted_to = self.delta_gamma, self.groups
        tree.plans.limit, tree.plans.folder = self.plans.limit // 2, self.plans.folder
        return tree

    def with_credit(self, inputs: Inputs) -> "Tree":
        """Return the tree that weighs the same values and margins by the credit and funding curves of other inputs.

        It shares its pricers and their plans, so it serves only the sets whose trades read nothing that differs.
        """
        tree = copy(self)
        tree.inputs = inputs
        if inputs.dynamics is not self.inputs.dynamics:  # only in the parameters of CIR factors
            tree.scenarios = self.scenarios.with_dynamics(inputs.dynamics)
            tree.model = tree.scenarios.model
        intensities = Intensities(inputs.credit, inputs.dynamics)
        tree.defaults = Defaults(inputs.credit, intensities, tree.scenarios, tree.scenarios.sampler)
        tree.survivals = DefaultProbabilities(inputs, tree.defaults)
        tree._stack(self.mtm, self.im)
        return tree

    def on_profile(self) -> "Tree":
        """Return the analytic tree that sums on the run file's grid. It has the same paths and cubes."""
        if not self.timeline.integration:
            return self
        tree = Tree(self.inputs, self.seed, self.backend, self.scheme, self.timeline.on_profile())
        tree.delta_gamma.fitted_to = self.delta_gamma, self.groups
        tree.plans.limit, tree.plans.folder = self.plans.limit // 2, self.plans.folder
        return tree

    def with_layers(self, mtm: MtmLayer | None = None, im: ImLayer | None = None) -> "Tree":
        tree = copy(self)
        tree._stack(mtm or self.mtm, im or self.im)
        return tree


def unsecured_value(tree: Tree, block: Block, group: MporGroup, index: int) -> Floats:
    """Return each set's value net of variation margin, after that day's call. Shape `[sets, paths]`."""
    return tree.steps.unsecured_on(block, group, index)
