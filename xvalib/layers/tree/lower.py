"""One book's paths, clean values and margins: analytic, unless other layers are put in."""

import numpy as np

from xvalib.arrays import Ints
from xvalib.kernels.backend import Backend
from xvalib.layers.collateral.closeout import Closeout, VariationMargin
from xvalib.layers.collateral.daily_calls import DailyCalls
from xvalib.layers.collateral.delta_gamma import DeltaGammaMargin
from xvalib.layers.collateral.gross import GrossClaims
from xvalib.layers.collateral.interfaces import ImLayer, MtmLayer
from xvalib.layers.collateral.ruled import MarginRules, RuledMargin
from xvalib.models.forms import PathCovariance
from xvalib.models.gaussian import GaussianModel
from xvalib.models.intensities import Intensities
from xvalib.models.timeline import Timeline
from xvalib.pricing.analytic import AnalyticMtm
from xvalib.pricing.cds import CdsPricer
from xvalib.pricing.exercise.pricer import ExercisePricer
from xvalib.pricing.observables import MarketObservables
from xvalib.pricing.pricer import PricingContext
from xvalib.pricing.pricers import pricers_of
from xvalib.pricing.sampled import SampledMtm
from xvalib.pricing.time_weighted import TimeWeightedValues
from xvalib.sampling.scheme import SamplingScheme
from xvalib.sampling.streams import Ids, Sampler, Stream, branch_ids
from xvalib.simulation.block import Block, Days, PlanCache
from xvalib.simulation.dates import timeline_of
from xvalib.simulation.defaults import Defaults
from xvalib.simulation.groups import group_by_mpor
from xvalib.simulation.plans import FEWEST_PLANS, PlanMemory
from xvalib.simulation.sampled_days import SampledDays
from xvalib.simulation.scenarios import Scenarios
from xvalib.simulation.survival import DefaultProbabilities
from xvalib.snapshot.inputs import Inputs

_PLANS = 500 * 10**6  # bytes, until a run sets its own limit
_CAPITAL_RUN = 64  # inner paths that share a day


class LowerLayers:
    """A book's layers on whole dates, and the blocks of paths that they work on."""

    def __init__(
        self, inputs: Inputs, seed: int, backend: Backend, scheme: SamplingScheme | None = None,
        timeline: Timeline | None = None,
    ) -> None:  # fmt: skip
        self.seed, self.scheme = seed, scheme or SamplingScheme()
        self.inputs, self.backend = inputs, backend
        book, market, sampler = inputs.book, inputs.market, Sampler(seed, backend, scheme)
        # The netting sets whose payments depend on some name's default, and those with a contract that is an option.
        self.credit_sets = {int(book.netting_set[each.trade]) for each in book.contracts if each.credit_names}
        self.option_sets = {int(book.netting_set[each.trade]) for each in book.contracts if each.is_option}
        self.groups = group_by_mpor(inputs.netting_sets, self.credit_sets)
        self.timeline, self.model = timeline or timeline_of(inputs), GaussianModel(inputs.dynamics)
        covariance = PathCovariance(self.model, self.timeline)
        self.scenarios = Scenarios(covariance, market.discount_curve(market.base_currency), sampler, backend)
        self.defaults = Defaults(inputs.credit, Intensities(inputs.credit, inputs.dynamics), self.scenarios, sampler)
        self.survivals = DefaultProbabilities(inputs, self.defaults)
        self.observables = observables = MarketObservables(market, self.scenarios)
        self.days = SampledDays(self.timeline, seed, self.scheme, backend)
        self.plans = PlanMemory(_PLANS, FEWEST_PLANS)
        self.context = context = PricingContext(
            inputs, self.scenarios, observables, self.defaults, sampler, backend, self.days, self.plans
        )
        self.pricers = pricers_of(context)
        self.exercisables = next((each for each in self.pricers if isinstance(each, ExercisePricer)), None)
        self.cds = next((each for each in self.pricers if isinstance(each, CdsPricer)), None)
        self.analytic = AnalyticMtm(context, self.groups, self.pricers)
        self.time_weighted = TimeWeightedValues(book, self.analytic, self.scenarios)
        self.gross = GrossClaims(self.analytic, len(book.ids), backend)
        self.sampled = SampledMtm(context, self.groups, self.analytic)
        self.rules = MarginRules(context, self.analytic, self.sampled)
        self.delta_gamma = DeltaGammaMargin(self.analytic, self.scenarios, self.rules)
        self.daily_calls = DailyCalls(context, self.analytic, self.delta_gamma, self.from_today)
        self._earliest = PlanCache(lambda index: self.analytic.earliest(self.lagged(index)))
        self._working_rows = PlanCache(self._count_working_rows)
        self.layer = PlanCache(lambda kind: kind(self))  # a higher layer with plans to keep, by its class
        self._stack(self.analytic, self.delta_gamma)

    def _stack(self, mtm: MtmLayer, im: ImLayer) -> None:
        """Put the layers in place. `im` serves the sets whose margin is a value at risk: the rules are added to it."""
        self.var_im: ImLayer = im.var if isinstance(im, RuledMargin) else im
        if self.rules.by_model:
            im = RuledMargin(self.var_im, self.rules, self.delta_gamma.scales, self.context)
        self.mtm, self.im = mtm, im
        self.vm = VariationMargin(mtm, self.analytic.last_payments[:, 0], self.scenarios, self.observables)
        self.closeout = Closeout(self.vm, im, self.analytic.unpaid, self.gross)

    @property
    def smile_sets(self) -> list[int]:
        """The netting sets that move with a price that has a smile. Work that needs lognormal ones skips them."""
        if (local := self.scenarios.local) is None:
            return []
        return np.flatnonzero(self.analytic.last_payments[:, local.factors].any(axis=1)).tolist()

    def from_today(self, ids: Ids) -> Block:
        block = self.scenarios.from_today(ids)
        block.default_dates = self.defaults.simulate(block)
        return block

    def select(self, block: Block, paths: Ints, first: int | None = None, last: int | None = None) -> Block:
        """Return some of a block's paths, which keep all that is known on them, with the states of some dates."""
        columns, first = self.backend.put(paths), block.first if first is None else first
        block.require(first, first if last is None else last)
        end = None if last is None else (last + 1 - block.first) * block.width
        rows = slice((first - block.first) * block.width, end)
        default_dates = None if block.default_dates is None else block.default_dates.take(columns, axis=1)
        chosen = Block(block.ids[paths], first, block.width, block.states[rows].take(columns, axis=1), default_dates)
        chosen.parent, chosen.columns, chosen.origin = block, columns, self.timeline.last
        chosen.lineage = None if block.lineage is None else block.lineage[paths]
        chosen.days = block.days
        return chosen

    def branch(self, parent: Block, origin: int, last: int, paths: tuple[Ints, Ints], stream: Stream) -> Block:
        """Return inner paths. `paths` holds each one's node, in order, and its number in that node.

        A nested clean value draws the same numbers on every date of a path, and at the end of a margin period that
        branches from it, so that its noise cancels in a gain.
        """
        lineage = parent.ids if parent.lineage is None else parent.lineage
        seeds, day = (lineage, 0) if stream == Stream.MTM else (parent.ids, int(self.timeline.days[origin]))
        block = self.scenarios.branch(parent, origin, last, paths[0], branch_ids(seeds, stream, day, *paths))
        if self.timeline.integration and stream == Stream.CAPITAL:
            skipped = {*self.timeline.window(origin)[:-1]} - self.timeline.funded_steps(origin).keys()
            block.days = Days(_CAPITAL_RUN, True, frozenset(skipped))
        elif stream == Stream.CHECK:  # which takes a node's inner paths to be independent
            block.days = Days(1)
        if stream == Stream.MARGIN:
            block.lineage = lineage[paths[0]]
        whole_bank = stream not in (Stream.MTM, Stream.MARGIN, Stream.CVA)
        if whole_bank or self.credit_sets:  # or else no default matters
            assert parent.default_dates is not None
            block.default_dates = self.defaults.inherited(parent, block)
            block.averaged = stream == Stream.MTM
            if not block.averaged:
                self.defaults.continue_from(block, paths[1])
            if whole_bank:
                alive = self.backend.get(parent.default_dates) > origin
                block.survivors = {g.mpor_days: self.defaults.survivors(alive, g, paths[0]) for g in self.groups}
        return block

    def lagged(self, index: int) -> int:
        """Return the first date whose values a close-out on this date, or a margin call after it, can ask for."""
        day = self.timeline.days[index] - max((group.mpor_days for group in self.groups), default=0)
        return max(int(self.timeline.days.searchsorted(day, side="right")) - 1, 0)

    def earliest(self, index: int) -> int:
        """Return the first date whose state is read on this close-out date or later."""
        return self._earliest(index)

    @property
    def working_rows(self) -> int:
        """About how many numbers a path needs, beside its states, while the layers work on one date."""
        return self._working_rows()

    def _count_working_rows(self) -> int:
        margin = max((self.delta_gamma.working_rows(group) for group in self.groups), default=0)
        margin += max(map(self.rules.working_rows, self.groups), default=0)
        gross = max(map(self.gross.working_rows, self.groups), default=0)
        return self.analytic.working_rows() + margin + gross + 40 * len(self.inputs.netting_sets)
