"""The risk factors of the market model, and the one definition of each kind of factor."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, IntEnum
from typing import Literal, NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.metrics import Risk
from xvalib.models.local_volatility import LocalVolatility
from xvalib.models.sparse import SparseMatrix

SECOND, REAL = "-2", "-REAL"  # what ends the name of a currency's second factor, and that of an index's real rate

_NO_CORRELATION = 1e-12  # what rounding leaves of a sum of loadings


class State(IntEnum):
    """What one row of the simulated state holds."""

    RATE = 0  # what reverts to zero: Hull and White's `x`, which is a short rate less its forward, or a commodity's
    INTEGRAL = 1  # of that
    SPOT = 2  # the integral of `sigma dW`
    LEVEL = 3  # of a CIR factor, less today's
    LEVEL_INTEGRAL = 4


class KindTerms(NamedTuple):
    states: tuple[State, ...]
    parameters: tuple[str, ...]  # its columns in the model table, beside `volatility`
    plausible_volatility: float  # beyond it, a number with no unit is an error
    usual_volatility: float  # beyond it, a number with no unit gets a notice
    fitted_to: Literal["swaptions", "spot_options"] | None
    delta: Risk
    vega: Risk | None = None


class FactorKind(Enum):
    """A kind of risk factor. Readers, the model, calibration and risk ask it, and an unknown name raises.

    A model has its factors in this order. The kinds with an integral must come first, and credit last.
    """

    terms: KindTerms

    RATE = "rate", KindTerms(
        (State.RATE, State.INTEGRAL), ("mean_reversion",), 0.1, 0.05, "swaptions", "ir_delta", "ir_vega"
    )  # fmt: skip
    SECOND_RATE = "second rate", KindTerms(
        (State.RATE, State.INTEGRAL), ("mean_reversion",), 0.1, 0.05, None, "ir_delta", "ir_vega"
    )  # fmt: skip
    REAL_RATE = "real rate", KindTerms(
        (State.RATE, State.INTEGRAL), ("mean_reversion",), 0.1, 0.05, None, "inflation_delta", "inflation_vega"
    )  # fmt: skip
    FX = "fx", KindTerms((State.SPOT,), (), 2.0, 0.6, "spot_options", "fx_delta", "fx_vega")
    EQUITY = "equity", KindTerms((State.SPOT,), (), 3.0, 1.5, "spot_options", "equity_delta", "equity_vega")
    INFLATION = "inflation", KindTerms((State.SPOT,), (), 0.5, 0.1, None, "inflation_delta", "inflation_vega")
    COMMODITY = "commodity", KindTerms(
        (State.RATE,), ("mean_reversion",), 3.0, 1.5, "spot_options", "commodity_delta", "commodity_vega"
    )  # fmt: skip
    CREDIT = "credit", KindTerms(
        (State.LEVEL, State.LEVEL_INTEGRAL), ("mean_reversion", "long_run_mean", "initial_value"),
        2.0, float("inf"), None, "credit_delta",
    )  # fmt: skip

    def __new__(cls, name: str, terms: KindTerms | None = None) -> "FactorKind":
        kind = object.__new__(cls)
        assert terms is not None
        kind._value_, kind.terms = name, terms
        return kind

    @property
    def is_short_rate(self) -> bool:
        """Whether it is a currency's Hull-White short rate, or the first of its two factors."""
        return self is FactorKind.RATE

    @property
    def has_integral(self) -> bool:
        """Whether it is any Hull-White rate, whose volatility is absolute."""
        return State.INTEGRAL in self.terms.states

    @property
    def is_price(self) -> bool:
        """Whether it is a lognormal price or index."""
        return len(self.terms.states) == 1

    @property
    def is_traded(self) -> bool:
        """Whether it has a spot price, whose bumps and shifts are shares of it."""
        return self.terms.fitted_to == "spot_options"

    @property
    def is_intensity(self) -> bool:
        """Whether it is a CIR process behind default intensities."""
        return State.LEVEL in self.terms.states


_RATE_KINDS = FactorKind.RATE, FactorKind.SECOND_RATE  # those that add up to a currency's short rate


@dataclass(frozen=True)
class Factor:
    """One Brownian motion and what it drives."""

    name: str  # "USD" for a short rate, "USDEUR" (always base currency per unit) for an FX rate, or any other name
    kind: FactorKind
    currency: str  # the rate's own, the pair's foreign one, a price's or an index's, or for credit the base currency
    mean_reversion: float  # 0 for an FX rate or an equity
    days: Ints  # `volatilities[i]` holds up to `days[i]`, and the last one beyond: one fewer than `volatilities`
    volatilities: Floats  # a credit factor has just one
    long_run_mean: float = 0.0  # of a credit factor, which is a CIR process
    initial_value: float = 0.0
    # Of a price, whose `volatilities` are then those of a lognormal reference.
    smile: LocalVolatility | None = field(default=None, kw_only=True)

    @property
    def subject(self) -> str:
        """The currency, price, index or credit factor that it helps to model."""
        if self.kind in (FactorKind.FX, FactorKind.SECOND_RATE):
            return self.currency
        return self.name.removesuffix(REAL) if self.kind is FactorKind.REAL_RATE else self.name

    @property
    def is_stochastic(self) -> bool:
        return bool(self.volatilities.any())


@dataclass(frozen=True)
class Motions:
    """Independent Brownian motions that drive some factors. Each factor of the model table has one, named after it.

    The loadings are rows of the root of the whole table's correlations, so they do not depend on the book.
    """

    names: tuple[str, ...]
    places: Ints  # in the table, which has the order of `Dynamics`
    loadings: SparseMatrix  # [driven factors, motions]
    factors: int  # in the table
    rates: int  # those that have an integral, which come first
    market: int  # those that are not credit
    implied: bool = False  # whether a credit factor's unlisted correlations are implied by its listed ones

    @property
    def modes(self) -> Ints:
        """How many normals each motion takes in a step: two for a short rate's, which has an integral."""
        return 1 + (self.places < self.rates)

    def driving(self, rows: Sequence[int] | Ints, names: Collection[str]) -> "Motions":
        """Return just the motions behind some of the driven factors, given their rows, and those with these names."""
        motions, named = self.with_loadings(self.loadings.take(rows)), set(names)
        own = np.flatnonzero([name in named for name in self.names])
        return motions.only(np.union1d(motions.loadings.columns, own))

    def only(self, kept: Ints) -> "Motions":
        """Return some of the motions, by their numbers."""
        names = tuple(self.names[n] for n in kept)
        return replace(self, names=names, places=self.places[kept], loadings=self.loadings.take_columns(kept))

    def with_loadings(self, loadings: SparseMatrix) -> "Motions":
        return replace(self, loadings=loadings)


@dataclass(frozen=True)
class Dynamics:
    """The factors that a book needs: by kind, and then by name. The base currency's short rate is first."""

    factors: tuple[Factor, ...]
    correlation: Floats  # positive semi-definite. With `motions` it may stop before the credit factors
    motions: Motions | None = None  # None if these factors are the whole model table

    def correlations(self, factors: Sequence[int] | Ints) -> Floats:
        """Return the correlations of any factors, by their numbers. Shape `[factors, factors]`."""
        factors = np.asarray(factors, dtype=np.int64)
        if self.motions is None or factors.max(initial=-1) < len(self.correlation):
            return self.correlation[np.ix_(factors, factors)]
        rows, held = self.motions.loadings.take(factors), np.flatnonzero(factors < len(self.correlation))
        used, columns = np.unique(rows.columns, return_inverse=True)
        loadings = replace(rows, columns=columns, width=len(used)).dense()
        matrix = loadings @ loadings.T
        matrix[np.abs(matrix) < _NO_CORRELATION] = 0.0
        matrix[np.ix_(held, held)] = self.correlations(factors[held])
        return np.where(factors[:, None] == factors, 1.0, matrix)

    def short_rate(self, currency: str) -> "Dynamics | None":
        """Return a currency's one or two rate factors, alone; None if it has none."""
        own = [n for n, each in enumerate(self.factors) if each.kind in _RATE_KINDS and each.currency == currency]
        return Dynamics(tuple(self.factors[n] for n in own), self.correlations(own)) if own else None

    def fastest_rate(self, currency: str) -> Factor:
        """Return the rate factor of a currency that reverts fastest, among those that move if any does."""
        own = (each for each in self.factors if each.kind in _RATE_KINDS and each.currency == currency)
        return max(own, key=lambda each: (each.is_stochastic, each.mean_reversion))

    def named(self, *kinds: FactorKind) -> list[str]:
        """Return the names of the factors of some kinds."""
        return [factor.name for factor in self.factors if factor.kind in kinds]

    @property
    def smiles(self) -> set[str]:
        """The equities with a smile, and the currencies whose FX rate has one."""
        return {each.currency if each.kind is FactorKind.FX else each.name for each in self.factors if each.smile}

    @property
    def intensities(self) -> tuple[Factor, ...]:
        """The CIR factors."""
        return tuple(factor for factor in self.factors if factor.kind.is_intensity)
