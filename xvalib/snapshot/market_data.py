"""The whole market and model as the tables give them, whether or not the book needs all of it."""

from dataclasses import dataclass, field
from datetime import date

from xvalib.calibration.records import ParRates, SpotOptions, Swaptions
from xvalib.errors import Origin
from xvalib.market.catalogue import Catalogue
from xvalib.market.curves import Curve, Equity
from xvalib.market.forwards import NO_FORWARDS, ForwardCurve
from xvalib.market.indices import Indices
from xvalib.models.factors import Factor
from xvalib.products.basis_swaps import BasisSwaps


@dataclass(frozen=True)
class FactorLink:
    """What a credit name's or a shock's rows say of its CIR factor."""

    origin: Origin
    factor: str  # empty if they name none
    loading: float


@dataclass(frozen=True)
class CreditQuotes:
    """One name's quotes, not yet bootstrapped: a file may hold far more names than the book needs."""

    recovery: float
    column: str  # hazard_rate, survival_probability or cds_spread
    days: list[int]
    values: list[float]
    pillars: list[tuple[Origin, str]]  # each quote's row, and its date or tenor as written
    link: FactorLink
    owner: str  # whose quotes they are. They may be the proxy of other names
    standard: bool = False  # the pillars are standard CDS maturities, and spreads are those of booked CDS


@dataclass(frozen=True)
class CommonShock:
    origin: Origin
    members: list[str]
    survival: Curve
    link: FactorLink


@dataclass(frozen=True)
class VolatilityQuotes:
    cells: list[tuple[Origin, str]]  # each quote's row and column, in the order of expiries
    instruments: Swaptions | SpotOptions  # not yet fitted


@dataclass(frozen=True)
class Curves:
    """Bootstrapped, with the quotes behind them."""

    catalogue: Catalogue[Curve]
    par_rates: dict[str, ParRates]
    basis: dict[str, tuple[str, ...]]  # for each curve of basis spreads, the curves that it is quoted over
    # By currency whose spot is quoted for a later day: the curve, day and power of each discount factor in its rate.
    value_dates: dict[str, tuple[tuple[str, int, int], ...]] = field(default_factory=dict)
    basis_swaps: dict[str, BasisSwaps] = field(default_factory=dict)  # the quotes of each curve in `basis`
    quoted_against: dict[str, str] = field(default_factory=dict)  # each spot's other currency, from the base outward


@dataclass(frozen=True)
class ModelParameters:
    """A quoted factor's volatility is NaN until it is fitted, and so is a credit factor's blank level."""

    factors: Catalogue[Factor]
    origins: dict[str, Origin]  # of the factors
    correlations: dict[tuple[str, str], float]  # each pair of factors once, in sorted order
    correlation_origins: dict[tuple[str, str], Origin]  # of those that are not zero
    volatilities: Catalogue[VolatilityQuotes]


@dataclass(frozen=True)
class MarketData:
    """Term structures count days from `as_of`."""

    curves: Curves
    fx: Catalogue[float]  # by names like "USDEUR", the base currency last
    equities: Catalogue[Equity]
    fixings: Catalogue[dict[date, float]]
    credit: Catalogue[CreditQuotes]
    shocks: Catalogue[CommonShock]
    model: ModelParameters
    indices: Indices
    forwards: Catalogue[ForwardCurve] = NO_FORWARDS  # of commodities and inflation indices
