"""The inputs and the tree of a run, which any process can load from the store, and the source that they run."""

from functools import cache, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

import xvalib
from xvalib.inputs.cube.records import Netted
from xvalib.kernels import choice
from xvalib.sampling.scheme import SamplingScheme
from xvalib.snapshot.inputs import Inputs
from xvalib.store.keys import source_digest
from xvalib.store.records import load_record

if TYPE_CHECKING:
    from xvalib.layers.tree.tree import Tree

Top = Literal["studies", "inputs", "layers"]

INPUTS, NETTED = "inputs.parquet", "netted.parquet"
_FROM_THE_TOP = ("__pycache__", "examples", "report", "studies", "inputs", "layers")


def source_parts(top: Top) -> list[str]:
    """Return `tasks`, and a folder of `xvalib` with all that it may import. A new folder is included by default."""
    above = _FROM_THE_TOP[: _FROM_THE_TOP.index(top)]
    own = (each for each in Path(xvalib.__file__).parent.iterdir() if each.is_dir() or each.suffix == ".py")
    return ["tasks", *(f"xvalib/{each.name}" for each in own if each.name not in above and each.name[0] != ".")]


@cache
def engine_source(top: Top = "layers") -> str:
    return source_digest(*source_parts(top))


@lru_cache(maxsize=2)
def load_inputs(folder: Path) -> Inputs:
    return load_record(folder / INPUTS, Inputs)


class TreeSpecification(NamedTuple):
    inputs: Path  # that stage's artifact
    seed: int
    backend: choice.Name
    scheme: SamplingScheme
    netted: Path | None = None  # the artifact of another system's cube


@lru_cache(maxsize=1)
def tree_of(specification: TreeSpecification) -> "Tree":
    """Return the tree, which is kept from stage to stage with all that its layers have planned."""
    from xvalib.layers.tree.tree import Tree

    inputs, seed, backend, scheme, netted = specification
    if netted is None:
        return Tree(load_inputs(inputs), seed, choice.make(backend), scheme)
    from xvalib.inputs.cube.tree import CubeTree

    return CubeTree(load_inputs(inputs), load_record(netted / NETTED, Netted), seed)
