"""What the tree asks of the pricer of a contract, and the tools that pricers share.

A contract is no sum of lognormal cash flows. It is valued directly, and its value is one more basis function.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Bools, Floats, Ints
from xvalib.errors import InputError, Problem
from xvalib.kernels.backend import Backend
from xvalib.kernels.credit import NEVER
from xvalib.kernels.exercise import EventIndicators
from xvalib.models.gaussian import GaussianModel
from xvalib.pricing.linear.cash_flows import Growths
from xvalib.pricing.linear.expansion import Expansion
from xvalib.pricing.linear.greeks import Greeks
from xvalib.pricing.linear.loadings import LognormalFlows
from xvalib.pricing.observables import MarketObservables
from xvalib.products.book import Contract
from xvalib.sampling.streams import Sampler
from xvalib.simulation.block import Block
from xvalib.simulation.defaults import Defaults
from xvalib.simulation.plans import PlanMemory
from xvalib.simulation.sampled_days import SampledDays
from xvalib.simulation.scenarios import Scenarios
from xvalib.snapshot.inputs import Inputs

if TYPE_CHECKING:  # only a book under SIMM imports these
    from xvalib.pricing.linear.risks.factors import Terms
    from xvalib.pricing.linear.risks.flows import FlowRisks

Fill = Callable[[Block, Floats, Floats], None]  # given the flows' basis values, adds to rows that start as zeros
PathQuantity = tuple[str, list[str], Callable[[Block], Floats]]  # a cube's label, its rows' names, and their values
_Entry = tuple[int, int, int, dict[int, float]]  # a set, a factor, `Greeks.others`, and the weights of the points


class PricingContext(NamedTuple):
    """What every pricer of one tree is built from."""

    inputs: Inputs
    scenarios: Scenarios
    observables: MarketObservables
    defaults: Defaults
    sampler: Sampler
    backend: Backend
    days: SampledDays
    plans: PlanMemory


class LiveFlows(NamedTuple):
    """Some lognormal cash flows on a date, and their expansion in that date's basis functions."""

    date: int  # its index
    flows: LognormalFlows
    expansion: Expansion
    chosen: Bools | None = None  # the only trades of the book whose values are wanted; None for all
    numbers: Ints | None = None  # of those that they are copies of, in `AnalyticMtm.flows`; None if they are its last

    def places(self, count: int) -> Ints:
        """Return each flow's number among all the `count` of `AnalyticMtm.flows`."""
        return np.arange(count - len(self.flows.kind), count) if self.numbers is None else self.numbers

    def wants(self, trades: Ints) -> Bools:
        return np.ones(len(trades), dtype=bool) if self.chosen is None else self.chosen[trades]


class Valued(NamedTuple):
    """Some trades, and a function that prepares the computation of their values."""

    trades: Ints  # a row each
    plan: Callable[[], Fill]


class PaymentPeriod(NamedTuple):
    """The days of some payments, `(after, until]`. They are valued at its end."""

    after: int  # days
    until: int
    with_interest: bool  # or else at face value
    triggered_after: int | None = None  # the day from which a default's payments count, if not `after`


class Sensitivities(NamedTuple):
    """Deltas and gammas as coefficients on rows of their own, which `fill` computes."""

    deltas: Greeks
    gammas: Greeks
    fill: Fill


class TenorRisks(NamedTuple):
    """SIMM's sensitivities of some contracts, as multiples of rows of their own, which `fill` computes."""

    trades: Ints  # of each row
    terms: "Terms"
    fill: Fill


class Stopped(NamedTuple):
    """Trades that a nested value takes from an exercise rule on the inner paths, not from their `due` payments."""

    size: int  # rows
    payoffs: Callable[[Block, int], Floats]  # of inner paths and their number a node: `[size, paths]`, discounted
    add: Callable[[Block, Floats, Floats], None]  # given the nodes and the payoffs' values there, adds to the sets'


class Pricer(ABC):
    """The values of all a book's contracts of one class, in the base currency on the date itself.

    An argument `rows` has, for each trade of the book, its netting set's row. A negative one leaves the trade out.
    """

    regressors_per_set: ClassVar[int] = 0  # the rows of `add_regressors` for each of `sets`
    underlying_flows: LognormalFlows | None = None  # that its trades may turn into: expanded, but valued only by it
    underlying_growths: Growths | None = None  # of those

    def __init__(self, context: PricingContext, contracts: Sequence[Contract]) -> None:
        self._scenarios, self._observables, self._backend = context.scenarios, context.observables, context.backend
        self._model, self._timeline = context.scenarios.model, context.scenarios.timeline
        self._inputs = context.inputs
        self._days, self.trades = context.days, np.array([each.trade for each in contracts])
        self.sets, self._set_rows = np.unique(context.inputs.book.netting_set[self.trades], return_inverse=True)

    @abstractmethod
    def lifetimes(self) -> list[tuple[int, list[int], int]]:
        """Return, for each trade, its number, the factors that move it, and the day from which it is worth nothing."""

    @abstractmethod
    def held(self, live: LiveFlows) -> Valued:
        """Return the trades that are live on a date, valued without what they pay on or before it."""

    @abstractmethod
    def due(self, live: LiveFlows, chosen: Bools, period: PaymentPeriod) -> Valued:
        """Return the trades that may pay in a period, of those `chosen` in the book, valued as those payments."""

    @abstractmethod
    def sensitivities(self, live: LiveFlows, rows: Ints, mpor_days: int) -> list[Sensitivities]:
        """Return the netting sets' deltas and gammas over a margin period of risk. `Stencil` helps to find them."""

    def tenor_risks(self, live: LiveFlows, chosen: Bools, risks: "FlowRisks") -> list[TenorRisks]:
        """Return SIMM's sensitivities of the trades that are `chosen` in the book. Without this method, it raises."""
        if len(wanted := self.trades[chosen[self.trades]]):
            trade = self._inputs.book.ids[wanted[0]]
            cause = f'is simm, which has no sensitivities for the trade "{trade}". Choose another'
            raise InputError([Problem("netting_sets", None, "im_model", cause)])
        return []

    def first_fixing(self, day: int) -> int:
        """Return the earliest day whose state it reads for what is paid after a day, if that is in the past."""
        return NEVER

    def working_rows(self) -> int:
        """Return about how many numbers a path needs while its trades are valued."""
        return 4 * len(self.trades)

    def path_quantities(self) -> list[PathQuantity]:
        """Return what to store of each whole path, for later stages to `recall` on the last date."""
        return []

    def add_regressors(self, block: Block, index: int, out: Floats) -> None:  # noqa: B027
        """Add to `[sets * regressors_per_set, paths]` what reserves depend on, beside a set's value and the market."""

    def stopped(self, index: int, rows: Ints) -> Stopped | None:
        """Return the trades whose nested value on a date needs more than their cash flows, if any."""
        return None

    def freeze(self, paths: Block) -> None:  # noqa: B027
        """Keep the inner paths of a nested value from taking the decisions that `stopped` takes for them."""


def indicators(rows: Sequence[ArrayLike], after: ArrayLike, until: ArrayLike, weights: ArrayLike) -> EventIndicators:
    """Return the arguments of `add_indicated`. `rows`: of the values, event days, multipliers and output."""
    columns = np.broadcast_arrays(*rows, after, until, weights)
    return EventIndicators(np.column_stack(columns[:4]).astype(np.int64), np.column_stack(columns[4:]).astype(float))


def in_turn(*fills: Fill | None) -> Fill:
    def fill(block: Block, basis_values: Floats, out: Floats) -> None:
        for each in filter(None, fills):
            each(block, basis_values, out)

    return fill


class Stencil:
    """Deltas and gammas by finite differences, at moves of one standard deviation over the margin period of risk."""

    def __init__(self, model: GaussianModel, day: int, mpor_days: int) -> None:
        self._mpor_days = mpor_days
        self._deviation = cache(lambda n: np.sqrt(model.shock_covariances(day, mpor_days, np.array([n]))[-1, 0, 0]))
        self.points = 0
        self._deltas: list[_Entry] = []
        self._gammas: list[_Entry] = []

    def add(self, row: int, factors: list[int], fx: int) -> Floats:
        """Add a trade to a set's row, and return the shocks at which to revalue it, `[points, factors]`.

        Its value is in proportion to the FX factor `fx`, unless that is negative.
        """
        moves, centre, unit = [np.zeros(len(factors))], self.points, np.diag([*map(self._deviation, factors)])
        moving = [(n, factor, unit[n, n]) for n, factor in enumerate(factors) if unit[n, n] > 0]

        def both_ways(move: Floats) -> tuple[int, int]:
            moves.extend([move, -move])
            return centre + len(moves) - 2, centre + len(moves) - 1

        sides = {n: both_ways(unit[n]) for n, _, _ in moving}
        for n, factor, size in moving:
            slope = dict(zip(sides[n], (0.5 / size, -0.5 / size), strict=True))
            self._deltas.append((row, factor, self._mpor_days, slope))
            self._gammas.append((row, factor, factor, dict.fromkeys(sides[n], size**-2) | {centre: -2 / size**2}))
            if fx >= 0:
                self._gammas.append((row, min(factor, fx), max(factor, fx), slope))
        for (i, one, first), (j, other, second) in combinations(moving, 2):
            weight = 0.5 / (first * second)
            cross = dict.fromkeys(both_ways(unit[i] + unit[j]), weight) | dict.fromkeys(sides[i] + sides[j], -weight)
            self._gammas.append((row, min(one, other), max(one, other), cross | {centre: 2 * weight}))
        if fx >= 0:
            self._deltas.append((row, fx, self._mpor_days, {centre: 1.0}))
            self._gammas.append((row, fx, fx, {centre: 1.0}))
        self.points += len(moves)
        return np.array(moves)

    def greeks(self) -> tuple[Greeks, Greeks]:
        return self._table(self._deltas), self._table(self._gammas)

    def _table(self, entries: list[_Entry]) -> Greeks:
        coefficients = np.zeros((len(entries), self.points))
        for row, (*_, weights) in zip(coefficients, entries, strict=True):
            row[list(weights)] = list(weights.values())
        sets, factors, others = np.array([entry[:3] for entry in entries], dtype=np.int64).reshape(-1, 3).T
        return Greeks(sets, factors, others, coefficients)
