"""All that the capital stage simulates, which is the same for any hurdle rate."""

from collections.abc import Callable

import numpy as np

from xvalib.arrays import Floats
from xvalib.layers.block import Block
from xvalib.layers.capital.kva import Capital
from xvalib.layers.capital.nodes import capital_at_nodes
from xvalib.layers.capital.today import capital_today
from xvalib.layers.engine import Engine
from xvalib.layers.funding import capital_from
from xvalib.layers.machine import Progress
from xvalib.layers.processes import along_the_grid

_PICTURED = 2000  # outer paths for the picture of KVA over time


def sample_capital(engine: Engine, bars: Callable[[str], Progress]) -> Capital:
    flat = engine.flat().loss()
    today = capital_today(engine, bars("today"))
    later, fits = capital_at_nodes(engine, engine.layers.ec, bars("later dates"), shares=True)
    tree = flat.tree

    def values(index: int, block: Block) -> list[Floats]:
        profile = flat.clients.risk_profile(block, index)
        capital = capital_from(tree.backend.put(fits[index]), profile, tree) if index in fits else 0 * profile[0]
        return [tree.scenarios.discount(block, index), capital, *profile]

    pictured = engine.outer(tree).first(min(engine.paths, _PICTURED))
    return Capital(today, later, np.array(list(along_the_grid(pictured, 6, values))))
