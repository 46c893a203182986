"""The tree of a run, which any process can build from the store."""

from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from tasks.inputs import load_inputs
from xvalib.kernels import choice
from xvalib.sampling.scheme import SamplingScheme
from xvalib.store.keys import source_digest

if TYPE_CHECKING:
    from xvalib.layers.tree.tree import Tree


class TreeSpecification(NamedTuple):
    inputs: Path  # that stage's artifact
    seed: int
    backend: choice.Name
    scheme: SamplingScheme


@lru_cache(maxsize=1)
def tree_of(specification: TreeSpecification) -> "Tree":
    """Kept from stage to stage, with all that its layers have planned."""
    from xvalib.layers.tree.tree import Tree

    inputs, seed, backend, scheme = specification
    return Tree(load_inputs(inputs), seed, choice.make(backend), scheme)


def engine_source(*more: str) -> str:
    return source_digest("xvalib", "tasks")
