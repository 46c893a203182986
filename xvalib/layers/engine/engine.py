"""The layers put together: each by its formula, by its fit, or by inner paths."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Protocol

from xvalib.estimators.splines import Fit
from xvalib.layers.cva.reserves import NestedReserves, RegressedReserves
from xvalib.layers.engine.work import FITTED_LAYERS
from xvalib.layers.fva.clients import Clients
from xvalib.layers.fva.loss import TradingLoss
from xvalib.layers.fva.reserve import Funding, FvaFits, NestedFva, RegressedFva
from xvalib.layers.margin import MarginFits, NestedMargin, RegressedMargin
from xvalib.layers.mtm import MtmFits, NestedMtm, RegressedMtm
from xvalib.layers.revaluation.margin import RevaluedMargin
from xvalib.layers.revaluation.sets import option_sets
from xvalib.layers.tree.branching import Branching
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.set_regression import SetFits
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.streams import Stream
from xvalib.settings import Bank, Layers, Outputs
from xvalib.simulation.resources import ComputeResources, Progress

Shard = Callable[["Engine", Path], None]  # it fills a folder, and must pickle


class Shards(Protocol):
    def count(self, share: float) -> int:
        """Return how many shards to make of that share of the stage's work. One means that it is not worth cutting."""

    def run(self, engine: "Engine", shards: list[Shard]) -> Iterator[Path]:
        """Run the shards, and yield their folders in order."""


@dataclass(frozen=True)
class Fits:
    """All that the stages so far have fitted."""

    mtm: MtmFits | None = None
    im: MarginFits | None = None
    cva: SetFits | None = None
    fva: FvaFits | None = None
    capital: dict[int, Fit] | None = None  # where it funds variation margin


@dataclass(frozen=True)
class Engine:
    """The tree with a method for each layer: the inner paths that `inner` names, or else a fit, or else a formula."""

    analytic_tree: Tree
    resources: ComputeResources
    paths: int
    bank: Bank
    layers: Layers  # with every count chosen
    fits: Fits = Fits()
    folders: tuple[Path, ...] = ()  # with the cubes of the outer paths
    inner: dict[str, range] = field(default_factory=dict)
    shards: Shards | None = None
    to_tolerance: bool = False  # whether an evaluation adds paths to today's capital until it is as exact as a run's
    pfe_confidence: float = Outputs.pfe_confidence

    def recursing(self) -> "Engine":
        """Return the engine as a higher layer sees it: only the layers that are `recursive` branch."""
        settings = {name: getattr(self.layers, name) for name in FITTED_LAYERS}
        return replace(self, inner={name: range(each.inner_paths) for name, each in settings.items() if each.recursive})

    def flat(self) -> "Engine":
        """Return the engine in which no layer branches."""
        return replace(self, inner={})

    def on_profile(self) -> "Engine":
        """Return the flat engine that sums on the run file's grid, with the same cubes of values and margins."""
        return replace(self.flat(), analytic_tree=self.analytic_tree.on_profile())

    def branching(self, layer: str, numbers: range | None = None) -> "Engine":
        return replace(self, inner=self.inner | {layer: numbers or range(getattr(self.layers, layer).inner_paths)})

    def with_fits(self, **fits: object) -> "Engine":
        """Return the engine in which those layers use these fits, and do not branch."""
        inner = {layer: numbers for layer, numbers in self.inner.items() if layer not in fits}
        return replace(self, fits=replace(self.fits, **fits), inner=inner)  # type: ignore[arg-type]

    def only_branches(self, layer: str) -> bool:
        """Return whether no figure rests on that layer's fit."""
        settings = getattr(self.layers, layer)
        return bool(settings.branches and settings.outer_paths == self.paths and settings.recursive)

    def with_cubes(self, folder: Path) -> "Engine":
        return replace(self, folders=(*self.folders, folder))

    @property
    def funding(self) -> Funding:
        return Funding(self.bank.funding_spread, self.layers.fva.method == "symmetric", self.layers.fva.spectrum)

    def _branching(self, tree: Tree, layer: str) -> Branching:
        return Branching(tree, self.resources, self.inner[layer])

    def tree(self) -> Tree:
        tree = self.analytic_tree
        if "mtm" in self.inner:
            tree = tree.with_layers(mtm=NestedMtm(self._branching(tree, "mtm")))
        elif self.fits.mtm:
            tree = tree.with_layers(mtm=RegressedMtm(tree, self.fits.mtm))
        if "im" in self.inner:
            inherit = "mtm" in self.inner or not self.layers.mtm.branches
            return tree.with_layers(im=NestedMargin(self._branching(tree, "im"), inherit))
        if self.fits.im:
            return tree.with_layers(im=RegressedMargin(tree, self.fits.im))
        revalues = self.layers.im.method == "auto" and len(option_sets(tree.inputs))
        return tree.with_layers(im=tree.layer(RevaluedMargin)) if revalues else tree

    def nested_reserves(self, tree: Tree) -> NestedReserves:
        return NestedReserves(self._branching(tree, "cva"), self.bank.im_funding_spread)

    def clients(self, tree: Tree) -> Clients:
        if "cva" in self.inner:
            return Clients(tree, self.nested_reserves(tree), self.fits.capital)
        assert self.fits.cva is not None
        return Clients(tree, RegressedReserves(tree, self.bank.im_funding_spread, self.fits.cva), self.fits.capital)

    def nested_fva(self, clients: Clients) -> NestedFva:
        return NestedFva(self._branching(clients.tree, "fva"), clients, self.funding)

    def loss(self, tree: Tree | None = None) -> TradingLoss:
        clients = self.clients(tree or self.tree())
        assert self.fits.fva is not None
        fva = self.nested_fva(clients) if "fva" in self.inner else RegressedFva(clients, self.fits.fva)
        return TradingLoss(clients, fva, self.funding, self.bank.im_funding_spread)

    def outer(self, tree: Tree | None = None) -> OuterPaths:
        return OuterPaths(tree or self.tree(), self.resources, self.paths, self.folders)

    @contextmanager
    def training_paths(self, paths: int, progress: Progress) -> Iterator[OuterPaths]:
        """Yield independent paths to fit on: a fit that knew the outer paths would bias a maximum or a quantile."""
        tree = self.tree()
        with TemporaryDirectory(dir=self.resources.scratch) as folder:
            OuterPaths(tree, self.resources, paths, (), Stream.TRAINING).write_scenarios(Path(folder), progress)
            yield OuterPaths(tree, self.resources, paths, [Path(folder)], Stream.TRAINING)
