"""The parameters of one version of SIMM, for a margin period of ten days. Thresholds are in USD."""

from dataclasses import dataclass

TENORS = ("2w", "1m", "3m", "6m", "1y", "2y", "3y", "5y", "10y", "15y", "20y", "30y")
CREDIT_TENORS = ("1y", "2y", "3y", "5y", "10y")
PRODUCT_CLASSES = ("RatesFX", "Credit", "Equity", "Commodity")
RISK_CLASSES = ("InterestRate", "FX", "CreditQualifying", "CreditNonQualifying", "Equity", "Commodity")
RESIDUAL = "Residual"
OTHER = "Other"

Matrix = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class CurrencyGroups:
    """Groups of currencies. A parameter that depends on the group is a tuple in the order of `names`."""

    names: tuple[str, ...]
    members: dict[str, int]  # each listed currency's group, and that of `OTHER`

    def place(self, currency: str) -> int:
        """Return the index of a currency's group."""
        return self.members.get(currency, self.members[OTHER])

    def of(self, currency: str) -> str:
        """Return the name of a currency's group."""
        return self.names[self.place(currency)]


@dataclass(frozen=True)
class RateParameters:
    groups: CurrencyGroups  # of the weights
    delta_weights: Matrix  # [groups, tenors]
    vega_weight: float
    inflation_weight: float
    basis_weight: float
    volatility_ratio: float
    tenor_correlations: Matrix
    curve_correlation: float
    inflation_correlation: float
    basis_correlation: float
    currency_correlation: float
    threshold_groups: CurrencyGroups
    delta_thresholds: tuple[float, ...]
    vega_thresholds: tuple[float, ...]


@dataclass(frozen=True)
class FxParameters:
    groups: CurrencyGroups  # of the weights and correlations
    delta_weights: Matrix  # [the currency's group, the calculation currency's]
    vega_weight: float
    volatility_ratio: float
    delta_correlations: tuple[Matrix, ...]  # [the calculation currency's group, groups, groups]
    vega_correlation: float
    threshold_groups: CurrencyGroups
    delta_thresholds: tuple[float, ...]
    vega_thresholds: Matrix  # by the threshold groups of a pair's two currencies


@dataclass(frozen=True)
class BucketParameters:
    """Those of credit, equity or commodities. Each tuple is in the order of `buckets`."""

    buckets: tuple[str, ...]
    delta_weights: tuple[float, ...]
    vega_weights: tuple[float, ...]
    volatility_ratio: float  # 1 for credit
    same_correlations: tuple[float, ...]  # within one issuer, or one `Label2` of non-qualifying credit
    different_correlations: tuple[float, ...]
    bucket_correlations: Matrix  # zero for the residual bucket
    delta_thresholds: tuple[float, ...]
    vega_thresholds: tuple[float, ...]


@dataclass(frozen=True)
class SimmCalibration:
    name: str
    rates: RateParameters
    fx: FxParameters
    credit_qualifying: BucketParameters
    credit_non_qualifying: BucketParameters
    equity: BucketParameters
    commodity: BucketParameters
    base_correlation_weight: float
    base_correlation: float
    class_correlations: Matrix  # in the order of `RISK_CLASSES`

    @property
    def bucketed(self) -> dict[str, BucketParameters]:
        """The risk classes whose rows name a bucket."""
        classes = self.credit_qualifying, self.credit_non_qualifying, self.equity, self.commodity
        return dict(zip(RISK_CLASSES[2:], classes, strict=True))
