"""The layers that need no fitting, put together for one book."""

from functools import cached_property

from xvalib.inputs.validated import Inputs
from xvalib.kernels.backend import Backend
from xvalib.layers.closeout import Closeout
from xvalib.layers.defaults import Defaults
from xvalib.layers.groups import group_by_lag
from xvalib.layers.margin.initial import DeltaGammaMargin
from xvalib.layers.margin.variation import VariationMargin
from xvalib.layers.mtm.analytic import AnalyticMtm
from xvalib.layers.scenarios import Scenarios
from xvalib.models.forms import PathLaw
from xvalib.models.gaussian import GaussianModel
from xvalib.models.timeline import Timeline
from xvalib.sampling.streams import Sampler


class Tree:
    def __init__(self, inputs: Inputs, seed: int, backend: Backend) -> None:
        self.inputs, self.backend = inputs, backend
        self.groups = group_by_lag(inputs.netting_sets)
        self.timeline = Timeline.build(inputs.as_of, inputs.grid, [group.lag for group in self.groups])
        self.model = GaussianModel(inputs.dynamics)
        law, sampler, market = PathLaw(self.model, self.timeline), Sampler(seed, backend), inputs.market
        self.scenarios = Scenarios(law, market.discount_curve(market.base_currency), sampler, backend)
        self.defaults = Defaults(inputs.credit, self.timeline, sampler, backend)
        self.mtm = AnalyticMtm(inputs.book, market, self.groups, self.scenarios, backend)
        self.vm = VariationMargin(self.mtm, self.timeline, backend)
        self.im = DeltaGammaMargin(self.mtm, law, backend)
        self.closeout = Closeout(self.mtm, self.vm, self.im, self.timeline, backend)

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
