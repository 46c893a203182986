"""The layers that need no fitting, put together for one book."""

from functools import cached_property

import numpy as np

from xvalib.arrays import Ints
from xvalib.inputs.validated import Inputs
from xvalib.kernels.backend import Backend
from xvalib.kernels.credit import NEVER
from xvalib.layers.block import Block
from xvalib.layers.closeout import Closeout
from xvalib.layers.dates import timeline_of
from xvalib.layers.defaults import Defaults
from xvalib.layers.groups import group_by_lag
from xvalib.layers.margin.initial import DeltaGammaMargin
from xvalib.layers.margin.variation import VariationMargin
from xvalib.layers.mtm.analytic import AnalyticMtm
from xvalib.layers.scenarios import Scenarios
from xvalib.models.forms import PathLaw
from xvalib.models.gaussian import GaussianModel
from xvalib.sampling.streams import Sampler, Stream, branch_ids


class Tree:
    def __init__(self, inputs: Inputs, seed: int, backend: Backend) -> None:
        self.inputs, self.backend = inputs, backend
        self.groups = group_by_lag(inputs.netting_sets)
        self.timeline = timeline_of(inputs)
        self.model = GaussianModel(inputs.dynamics)
        law, sampler, market = PathLaw(self.model, self.timeline), Sampler(seed, backend), inputs.market
        self.scenarios = Scenarios(law, market.discount_curve(market.base_currency), sampler, backend)
        self.defaults = Defaults(inputs.credit, self.timeline, sampler, backend)
        self.mtm = AnalyticMtm(inputs.book, market, self.groups, self.scenarios, backend)
        self.vm = VariationMargin(self.mtm, self.mtm.last_payments[:, 0], self.timeline, backend)
        self.im = DeltaGammaMargin(self.mtm, law, backend)
        self.closeout = Closeout(self.mtm, self.vm, self.im, self.timeline, backend)

    def branch(self, parent: Block, origin: int, last: int, paths: tuple[Ints, Ints], stream: Stream) -> Block:
        """Inner paths with their own defaults. `paths` holds each one's node, in order, and its number in that node."""
        ids = branch_ids(parent.ids, stream, int(self.timeline.days[origin]), *paths)
        block = self.scenarios.branch(parent, origin, last, paths[0], ids)
        assert parent.deaths is not None
        inherited = np.where(parent.deaths > origin, np.int32(NEVER), parent.deaths)
        block.deaths = inherited.take(self.backend.put(paths[0]), axis=1)
        self.defaults.continue_from(block, last, paths[1])
        alive = self.backend.get(parent.deaths) > origin
        block.survivors = {group.lag: self.defaults.survivors(alive, group, paths[0]) for group in self.groups}
        return block

    def lagged(self, index: int) -> int:
        """The first date whose values a close-out at this stop, or a margin call after it, can ask for."""
        return self.timeline.lagged(index, max((group.lag for group in self.groups), default=0))

    def earliest(self, index: int) -> int:
        """The first date whose state is read at this stop or later."""
        return self.mtm.earliest(self.lagged(index))

    @cached_property
    def working_rows(self) -> int:
        """About how many numbers a path needs, beside its states, while the layers work on one date."""
        margin = max((self.im.working_rows(group) for group in self.groups), default=0)
        return self.mtm.working_rows() + margin + 40 * len(self.inputs.netting_sets)
