"""What each risk type's rows mean: their weights, their concentration, and how they correlate."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.errors import not_one_of
from xvalib.regulatory.simm.calibration import CREDIT_TENORS, RESIDUAL, RISK_CLASSES, TENORS, SimmCalibration
from xvalib.regulatory.simm.factors import Factors, distinct

MEASURES = ("delta", "vega", "curvature", "base_correlation")
DELTA, VEGA, CURVATURE, BASE_CORRELATION = range(4)
RATES, FX, QUALIFYING, NON_QUALIFYING, EQUITY, COMMODITY = range(6)
INFLATION, BASIS, CURRENCIES = len(TENORS), len(TENORS) + 1, len(TENORS) + 2  # kinds, after those of the tenors

_DAYS = (14.0, *(365 / 12 * months for months in (1, 3, 6, 12, 24, 36, 60, 120, 180, 240, 360)))
_SIGMA = math.sqrt(365 / 14) / 2.3263478740408408  # over the normal distribution's 99 % quantile
_VOLATILITY_INDICES = "12"  # the bucket of equities that has no curvature
_CURRENCY = re.compile("[A-Z]{3}")


class RiskType(NamedTuple):
    risk_class: int
    measure: int
    tenors: tuple[str, ...] = ()  # that `Label1` may name; none if it is not used
    uses_label2: bool = False


RISK_TYPES = {
    "Risk_IRCurve": RiskType(RATES, DELTA, TENORS, True),
    "Risk_Inflation": RiskType(RATES, DELTA),
    "Risk_XCcyBasis": RiskType(RATES, DELTA),
    "Risk_IRVol": RiskType(RATES, VEGA, TENORS),
    "Risk_InflationVol": RiskType(RATES, VEGA, TENORS),
    "Risk_FX": RiskType(FX, DELTA),
    "Risk_FXVol": RiskType(FX, VEGA, TENORS),
    "Risk_CreditQ": RiskType(QUALIFYING, DELTA, CREDIT_TENORS, True),
    "Risk_CreditVol": RiskType(QUALIFYING, VEGA, TENORS, True),
    "Risk_BaseCorr": RiskType(QUALIFYING, BASE_CORRELATION),
    "Risk_CreditNonQ": RiskType(NON_QUALIFYING, DELTA, CREDIT_TENORS, True),
    "Risk_CreditVolNonQ": RiskType(NON_QUALIFYING, VEGA, TENORS, True),
    "Risk_Equity": RiskType(EQUITY, DELTA),
    "Risk_EquityVol": RiskType(EQUITY, VEGA, TENORS),
    "Risk_Commodity": RiskType(COMMODITY, DELTA),
    "Risk_CommodityVol": RiskType(COMMODITY, VEGA, TENORS),
}


class Refused(ValueError):
    """A factor that the method or the calibration does not know. `column` is the CRIF's title for the part at fault."""

    def __init__(self, column: str, cause: str) -> None:
        super().__init__(f"{column}: {cause}")
        self.column, self.cause = column, cause


class Terms(NamedTuple):
    """How one factor enters its measure."""

    risk_class: int
    measure: int
    bucket: int  # for rates, the currency's number. The residual bucket is 0
    name: int  # the number of a currency or a pair; 0 where the qualifier is a name
    tenor: int  # or INFLATION or BASIS; 0 where tenors net
    kind: int  # its row of `Weights.correlations`: the tenor's for rates, the group's for FX delta, else the bucket's
    weight: float  # of its amount, in the weighted sensitivity before concentration
    share: float  # of its amount, in the ratio of its qualifier's amounts to their threshold
    curvature: float = 0.0  # of its amount, in the curvature risk
    same: float = 0.0  # the correlations within its bucket, where names make it up
    different: float = 0.0


class Weights:
    """A calibration as seen from one calculation currency. `usd` is the price of a dollar in the amounts' currency."""

    def __init__(self, calibration: SimmCalibration, calculation_currency: str, usd: float = 1.0) -> None:
        self.calibration, self._currency, self._usd = calibration, calculation_currency, usd
        self._names: dict[str, int] = {}
        self._blocks = list(self._correlation_blocks())
        self._offsets = np.cumsum([0, *map(len, self._blocks)]).tolist()
        self.class_kind, self.squared_kind = self._offsets[-2:]  # the first kinds of the risk classes and of curvature

    def _correlation_blocks(self) -> Iterator[Floats]:
        """Yield the correlations of each risk class's kinds, then those between the classes."""
        rates, fx = self.calibration.rates, self.calibration.fx
        block = np.eye(CURRENCIES + 1)
        block[:INFLATION, :INFLATION] = rates.tenor_correlations
        block[INFLATION, :INFLATION] = block[:INFLATION, INFLATION] = rates.inflation_correlation
        block[BASIS, :BASIS] = block[:BASIS, BASIS] = rates.basis_correlation
        block[CURRENCIES, CURRENCIES] = rates.currency_correlation
        yield block
        yield np.array(fx.delta_correlations[fx.groups.place(self._currency)])
        yield from (np.array(each.bucket_correlations) for each in self.calibration.bucketed.values())
        yield np.array(self.calibration.class_correlations)

    def correlations(self) -> Floats:
        """Return the correlations of all kinds, then their squares: `[on one curve or on two, kinds, kinds]`."""
        size = self.squared_kind
        table = np.zeros((2, 2 * size, 2 * size))
        for first, block in zip(self._offsets, self._blocks, strict=False):
            table[:, first : first + len(block), first : first + len(block)] = block
        table[1, :INFLATION, :INFLATION] *= self.calibration.rates.curve_correlation
        table[:, size:, size:] = table[:, :size, :size] ** 2
        return table

    def of(self, factors: Factors) -> tuple[list[Terms | Refused], Ints]:
        """Return the terms of each distinct sort of factor, or why it has none; and each row's place among them."""
        types = factors.risk_type
        is_currency = types.each(lambda name: name in RISK_TYPES and RISK_TYPES[name].risk_class <= FX)
        columns = types, factors.qualifier.only(is_currency), factors.bucket, factors.label1
        rows, places = distinct(*(column.codes for column in columns))
        found: list[Terms | Refused] = []
        for cells in zip(*([each.values[code] for code in each.codes[rows].tolist()] for each in columns), strict=True):
            try:
                found.append(self._terms(*cells))
            except Refused as refusal:
                found.append(refusal)
        return found, places

    def _terms(self, risk_type: str, qualifier: str, bucket: str, label1: str) -> Terms:
        if (kind := RISK_TYPES.get(risk_type)) is None:
            raise Refused("RiskType", not_one_of(risk_type, RISK_TYPES))
        tenor = TENORS.index(_chosen("Label1", label1, kind.tenors, risk_type)) if kind.tenors else 0
        scaling = 0.5 * min(1.0, 14.0 / _DAYS[tenor]) if kind.measure == VEGA else 0.0
        if kind.risk_class == RATES:
            return self._rates(risk_type, qualifier, tenor, scaling)
        if kind.risk_class == FX:
            return self._fx_vega(qualifier, scaling) if kind.measure == VEGA else self._fx_delta(qualifier)
        if kind.measure == BASE_CORRELATION:
            weight, rho = self.calibration.base_correlation_weight, self.calibration.base_correlation
            return Terms(QUALIFYING, BASE_CORRELATION, 1, 0, 0, 0, weight, 0.0, 0.0, rho, rho)
        return self._bucketed(risk_type, bucket, tenor, scaling)

    def _number(self, name: str, *currencies: str) -> int:
        if not all(map(_CURRENCY.fullmatch, currencies)):
            wanted = "a currency, such as EUR" if len(currencies) == 1 else "a pair of currencies, such as EURUSD"
            written = "".join(currencies)
            raise Refused("Qualifier", f'"{written}" is not {wanted}' if written else f"is blank, and needs {wanted}")
        return self._names.setdefault(name, len(self._names) + 1)

    def _rates(self, risk_type: str, currency: str, tenor: int, scaling: float) -> Terms:
        rates, number = self.calibration.rates, self._number(currency, currency)
        group = rates.threshold_groups.place(currency)
        if RISK_TYPES[risk_type].measure == VEGA:
            kind = tenor if risk_type == "Risk_IRVol" else INFLATION
            share = 1 / (rates.vega_thresholds[group] * self._usd)
            return Terms(RATES, VEGA, number, number, kind, kind, rates.vega_weight, share, scaling)
        share = 1 / (rates.delta_thresholds[group] * self._usd)
        if risk_type == "Risk_XCcyBasis":
            return Terms(RATES, DELTA, number, number, BASIS, BASIS, rates.basis_weight, 0.0)
        if risk_type == "Risk_Inflation":
            return Terms(RATES, DELTA, number, number, INFLATION, INFLATION, rates.inflation_weight, share)
        weight = rates.delta_weights[rates.groups.place(currency)][tenor]
        return Terms(RATES, DELTA, number, number, tenor, tenor, weight, share)

    def _fx_delta(self, currency: str) -> Terms:
        fx, number = self.calibration.fx, self._number(currency, currency)
        group = fx.groups.place(currency)
        weight = 0.0 if currency == self._currency else fx.delta_weights[group][fx.groups.place(self._currency)]
        share = 1 / (fx.delta_thresholds[fx.threshold_groups.place(currency)] * self._usd)
        return Terms(FX, DELTA, 1, number, 0, self._offsets[FX] + group, weight, share)

    def _fx_vega(self, pair: str, scaling: float) -> Terms:
        fx, (first, second) = self.calibration.fx, sorted((pair[:3], pair[3:]))
        number = self._number(first + second, pair[:3], pair[3:])
        if first == second:
            raise Refused("Qualifier", f'"{pair}" names one currency twice')
        sigma = fx.delta_weights[fx.groups.place(first)][fx.groups.place(second)] * _SIGMA
        threshold = fx.vega_thresholds[fx.threshold_groups.place(first)][fx.threshold_groups.place(second)]
        scale, rho = sigma * fx.volatility_ratio, fx.vega_correlation
        share = scale / (threshold * self._usd)
        return Terms(FX, VEGA, 1, number, 0, 0, scale * fx.vega_weight, share, sigma * scaling, rho, rho)

    def _bucketed(self, risk_type: str, bucket: str, tenor: int, scaling: float) -> Terms:
        risk_class, measure, *_ = RISK_TYPES[risk_type]
        own = self.calibration.bucketed[RISK_CLASSES[risk_class]]
        place = own.buckets.index(_chosen("Bucket", bucket, own.buckets, risk_type))
        is_credit, number = risk_class < EQUITY, 0 if bucket == RESIDUAL else place + 1
        weight, share, curvature = own.delta_weights[place], 1 / (own.delta_thresholds[place] * self._usd), 0.0
        if measure == VEGA:
            sigma = 1.0 if is_credit else weight * _SIGMA
            weight = sigma * own.volatility_ratio * own.vega_weights[place]
            share = sigma * own.volatility_ratio / (own.vega_thresholds[place] * self._usd)
            curvature = 0.0 if (risk_class, bucket) == (EQUITY, _VOLATILITY_INDICES) else sigma * scaling
        key = risk_class, measure, number, 0, tenor if is_credit else 0, self._offsets[risk_class] + place
        return Terms(*key, weight, share, curvature, own.same_correlations[place], own.different_correlations[place])


def _chosen(column: str, text: str, choices: tuple[str, ...], risk_type: str) -> str:
    if not text:
        raise Refused(column, f"is blank, and {risk_type} needs one of {', '.join(choices)}")
    if text not in choices:
        raise Refused(column, f"for {risk_type}, {not_one_of(text, choices)}")
    return text
