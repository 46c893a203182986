"""A snapshot, resolved for the tree."""

from dataclasses import dataclass, field, replace
from datetime import date

from xvalib.arrays import Ints
from xvalib.calibration.records import Calibration
from xvalib.market.curves import Market
from xvalib.models.credit import Credit
from xvalib.models.factors import Dynamics
from xvalib.models.timeline import Anchors, Timeline
from xvalib.products.agreements import NettingSet
from xvalib.products.book import Book
from xvalib.settings import EarlyExercise
from xvalib.snapshot.credit_limits import CreditLimit
from xvalib.snapshot.groups import Grouping
from xvalib.snapshot.regulatory import Regulatory
from xvalib.snapshot.trade_terms import TradeTerms


@dataclass(frozen=True)
class FrontOfficeValue:
    """The trading system's value of a trade, in the base currency."""

    value: float
    size: float  # the notional, or the shares at today's price


@dataclass(frozen=True)
class Inputs:
    """The book as flows, and just the market and model that it needs. The order of a file's rows changes nothing."""

    as_of: date
    grid: Ints  # days: 0, then increasing to the first grid date on or after the last payment; just [0] if none
    book: Book
    netting_sets: tuple[NettingSet, ...]  # sorted by name; empty ones too
    market: Market
    dynamics: Dynamics
    credit: Credit
    trade_types: dict[str, int]  # how many trades of each type
    notices: tuple[str, ...]
    early_exercise: EarlyExercise = field(default_factory=EarlyExercise)
    calibration: Calibration = field(default_factory=Calibration)  # the quotes behind the curves and volatilities
    marks: dict[str, FrontOfficeValue] = field(default_factory=dict)  # by trade
    basis_curves: tuple[str, ...] = ()  # those of the market that are fitted to cross-currency basis spreads
    anchors: Anchors | None = None  # the grid, continued far past the book. None: just the grid
    continuous: bool = False  # whether figures are integrals over time, and the grid only holds the profiles
    lattice: str = "fine"  # of those integrals
    # What those must allow for beyond the book, for a what-if's trades: the days of jumps, by netting set.
    other_jump_days: dict[str, Ints] = field(default_factory=dict)
    timeline: Timeline | None = None  # a what-if's, whose dates serve both its cases. None: the book's own
    limits: tuple[CreditLimit, ...] = ()  # only reports read these, and the terms
    terms: TradeTerms = field(default_factory=TradeTerms)
    groupings: tuple[Grouping, ...] = ()
    regulatory: Regulatory = field(default_factory=Regulatory)

    def select_sets(self, sets: Ints) -> "Inputs":
        """Return these netting sets, in increasing order, and their trades. The factors and credit names all stay."""
        return replace(self, book=self.book.select_sets(sets), netting_sets=tuple(self.netting_sets[n] for n in sets))
