"""What a rule of initial margin, such as the schedule or SIMM, is given and must return.

A rule knows nothing of thresholds, one-sided terms or today's actual amounts. `ruled.py` lists the rules.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import pyarrow as pa

from xvalib.arrays import Floats, Ints
from xvalib.kernels.valuation import Pieces
from xvalib.pricing.analytic import AnalyticMtm
from xvalib.pricing.linear.expansion import Expansion
from xvalib.pricing.pricer import LiveFlows, PricingContext
from xvalib.pricing.sampled import Moment, Part, SampledMtm
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.snapshot.inputs import Inputs


@dataclass(frozen=True, eq=False)
class RuleSets:
    """The netting sets of a group that one rule is asked about. Its amounts have a row for each."""

    group: MporGroup
    rows: Ints  # in the group
    members: Ints  # among all netting sets
    of_trades: Ints  # for each trade of the book, its set's place among these; or -1. Shared: do not change it


class MarginCall(NamedTuple):
    """One call of initial margin, which may be the key of a plan.

    With a `part` it is a call of continuous time, a margin period before each path's own day in that part of a step.
    Only the sets and the paths of the part then matter, and the others' amounts may be anything finite.
    """

    sets: RuleSets
    date: int  # the index of the date whose market it is in
    part: Part | None = None


class TradeTotals(Protocol):
    """Where the trades' shares are added up. `allocation.projection.TradeSums` describes each method."""

    def add_rows(self, figure: int, trades: Ints, values: Floats) -> None: ...

    def add_pieces(
        self, expansion: Expansion, pieces: Pieces, flows: Ints, rows: Ints, trades: Ints, weights: Floats,
        basis_values: Floats, days: Ints | None,
    ) -> None: ...  # fmt: skip


class MarginRule(ABC):
    """A rule for one tree. It reads the trades by formula, whatever the method of the clean values."""

    metric: ClassVar[str]  # of today's margin received. That of the margin posted ends in `_posted`
    has_shares: ClassVar[bool] = False  # whether it has `add_shares`; or else trades share it by delta and gamma

    def __init__(self, context: PricingContext, analytic: AnalyticMtm, sampled: SampledMtm) -> None:
        self._context, self._analytic, self._sampled, self._backend = context, analytic, sampled, context.backend

    @staticmethod
    def reads(inputs: Inputs) -> tuple[object, ...]:
        """Return, for a cache key, all that it reads beyond the book, the market and the model."""
        return ()

    @abstractmethod
    def amounts(self, block: Block, call: MarginCall) -> Floats:
        """Return the margin posted and the margin received, in the base currency. Shape `[2, sets, paths]`."""

    def tables(self, today: Block, calls: list[MarginCall]) -> dict[str, pa.Table]:
        """Return further tables of today, by their files' names. The `calls` hold all the sets that name the rule."""
        return {}

    def working_rows(self, sets: RuleSets) -> int:
        """Return about how many numbers a path needs while `amounts` works."""
        return 8 * len(sets.rows)

    def add_shares(self, block: Block, call: MarginCall, weights: Floats, totals: TradeTotals) -> None:
        """Add to each trade the derivative of the `amounts` to its size, times `weights[figures, 2, sets, paths]`.

        The weights are on the host.
        """
        raise NotImplementedError

    def flows(self, call: MarginCall) -> LiveFlows:
        """Return the cash flows of a call. In continuous time their expansion has coefficients for each day."""
        if call.part is None:
            return self._analytic.live_flows(call.date)
        return self._sampled.at_risk(call.part, call.sets.group)

    def basis_values(self, block: Block, call: MarginCall) -> Floats:
        """Return the basis functions of those flows, and then the contracts' values. Shape `[basis, paths]`."""
        if call.part is None:
            return self._analytic.basis_values(block, call.date)
        return self._sampled.basis_values(block, call.part, call.sets.group, Moment.CALL)
