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
from xvalib.estimators.rows import ErrorRow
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
_LEAST_APART = 0.05  # of a rate factor's deviation: its move without the other factor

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

    def accuracy(self, values: Floats) -> tuple[list[ErrorRow], list[str]]:
        """Return what it measures of its own errors, and notices of the large ones, given each trade's value today."""
        return [], []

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
        self._model, self._mpor_days = model, mpor_days
        self._deviation = cache(lambda n: np.sqrt(model.shock_covariances(day, mpor_days, np.array([n]))[-1, 0, 0]))
        self.points = 0
        self._deltas: list[_Entry] = []
        self._gammas: list[_Entry] = []

    def add(self, row: int, factors: list[int], fx: int) -> Floats:
        """Add a trade to a set's row, and return the shocks at which to revalue it, `[points, factors]`.

        Its value is in proportion to the FX factor `fx`, unless that is negative.
        """
        places = np.flatnonzero([*map(self._deviation, factors)])
        moving, count = [factors[n] for n in places], len(places)
        axes, pairs = self._axes(moving), [*combinations(range(count), 2)]
        steps = np.reshape([*axes, *(axes[i] + axes[j] for i, j in pairs)], (count + len(pairs), count))
        moves = np.zeros((1 + 2 * len(steps), len(factors)))
        moves[1::2, places], moves[2::2, places] = steps, -steps

        # Derivatives along the axes, as weights on the points; and then those in the factors.
        points, inverse = np.eye(len(moves)), np.linalg.inv(axes)
        odd, even = (points[1::2] - points[2::2]) / 2, points[1::2] + points[2::2] - 2 * points[0]
        bends = np.eye(count)[:, :, None] * even[:count]
        for (i, j), both in zip(pairs, even[count:], strict=True):
            bends[i, j] = bends[j, i] = (both - even[i] - even[j]) / 2
        slopes, bends = inverse @ odd[:count], np.einsum("ia,jb,abp->ijp", inverse, inverse, bends, optimize=count > 3)

        def weights(own: Floats) -> dict[int, float]:
            return {self.points + n: own[n] for n in np.flatnonzero(own).tolist()}

        for n, factor in enumerate(moving):
            self._deltas.append((row, factor, self._mpor_days, weights(slopes[n])))
            self._gammas.append((row, factor, factor, weights(bends[n, n])))
            if fx >= 0:
                self._gammas.append((row, min(factor, fx), max(factor, fx), weights(slopes[n])))
        for i, j in pairs:
            self._gammas.append((row, min(moving[i], moving[j]), max(moving[i], moving[j]), weights(bends[i, j])))
        if fx >= 0:
            self._deltas.append((row, fx, self._mpor_days, weights(points[0])))
            self._gammas.append((row, fx, fx, weights(points[0])))
        self.points += len(moves)
        return moves

    def _axes(self, factors: list[int]) -> Floats:
        """Return a move for each of some factors, `[moves, factors]`. A currency's two move as they are correlated.

        Where those nearly cancel, either one alone would move rates much further than the market does.
        """
        axes = np.diag([*map(self._deviation, factors)])
        for i, j in combinations(range(len(factors)), 2):
            if {factors[i], factors[j]} == {*self._model.rate_factors(factors[i])}:
                correlation = self._model.correlation[factors[i], factors[j]]
                axes[[i, j], j] = axes[j, j] * np.array([correlation, max(np.sqrt(1 - correlation**2), _LEAST_APART)])
        return axes

    def greeks(self) -> tuple[Greeks, Greeks]:
        return self._table(self._deltas), self._table(self._gammas)

    def _table(self, entries: list[_Entry]) -> Greeks:
        coefficients = np.zeros((len(entries), self.points))
        for row, (*_, weights) in zip(coefficients, entries, strict=True):
            row[list(weights)] = list(weights.values())
        sets, factors, others = np.array([entry[:3] for entry in entries], dtype=np.int64).reshape(-1, 3).T
        return Greeks(sets, factors, others, coefficients)
