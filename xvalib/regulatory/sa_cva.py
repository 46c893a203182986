"""SA-CVA (MAR50.27-77): its risk factors, and the capital that the sensitivities to them need.

Sensitivities have a last axis of any length, so that one call aggregates an estimate and all its resamples.
"""

from collections.abc import Hashable, Sequence
from itertools import product
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from xvalib.arrays import Floats
from xvalib.regulatory.parameters import parameters

RiskClass = Literal["rates", "fx", "counterparty", "reference", "equity", "commodity"]
Measure = Literal["delta", "vega"]
CLASSES: tuple[RiskClass, ...] = get_args(RiskClass)
INDEX = "index"  # stands for the sector of a credit index
ALL = "all"  # the tenor of a factor that moves them all at once
INFLATION = "inflation"  # stands for the tenor of that factor in its currency's bucket


def rule_for(table: str) -> dict[str, Any]:
    """Return the bumps, weights and correlations of one table of `sa_cva.toml`."""
    return dict(parameters("sa_cva")[table])


class RiskFactor(NamedTuple):
    risk_class: RiskClass
    measure: Measure
    bucket: str  # a currency, or the rule's number
    weight: float
    tenor: str = ALL
    name: str = ""  # this and the rest are of a counterparty's spread
    family: str = ""  # what legally related names share, and the series of one index
    is_investment_grade: bool = False


def rate_deltas(currency: str, base_currency: str) -> list[RiskFactor]:
    """Return a factor for each tenor of a major currency or the base one, and a parallel shift for any other."""
    rates = rule_for("rates")
    if currency not in (base_currency, *rates["currencies"]):
        return [RiskFactor("rates", "delta", currency, rates["parallel_weight"])]
    return [
        RiskFactor("rates", "delta", currency, *each) for each in zip(rates["weights"], rates["tenors"], strict=True)
    ]


def rate_vega(currency: str) -> RiskFactor:
    return RiskFactor("rates", "vega", currency, rule_for("rates")["vega_weight"])


def inflation_factor(measure: Measure, currency: str, base_currency: str) -> RiskFactor:
    """Return the factor that moves all a currency's inflation rates, or their volatilities."""
    rates = rule_for("rates")
    of_delta = "inflation_weight" if currency in (base_currency, *rates["currencies"]) else "parallel_weight"
    return RiskFactor("rates", measure, currency, rates[of_delta if measure == "delta" else "vega_weight"], INFLATION)


def fx_factor(measure: Measure, currency: str) -> RiskFactor:
    return RiskFactor("fx", measure, currency, rule_for("fx")["weight" if measure == "delta" else "vega_weight"])


def counterparty_deltas(name: str, sector: str, is_investment_grade: bool, family: str = "") -> list[RiskFactor]:
    """Return a factor for each tenor of the spread of a counterparty, or of a hedge's name."""
    rule = rule_for("counterparty")
    own = rule["sectors"][sector]
    shared = "counterparty", "delta", str(own["bucket"]), own["weights"][not is_investment_grade]
    return [RiskFactor._make((*shared, tenor, name, family or name, is_investment_grade)) for tenor in rule["tenors"]]


def reference_factor(measure: Measure, sector: str, is_investment_grade: bool) -> RiskFactor:
    """Return the factor that moves the spreads, or the volatilities, of all the reference names like this one."""
    rule, grade = rule_for("reference"), int(not is_investment_grade)
    own = rule["sectors"][sector]
    weight = own["weights"][grade] if measure == "delta" else rule["vega_weight"]
    return RiskFactor("reference", measure, str(own["buckets"][grade]), weight)


def price_buckets(risk_class: Literal["equity", "commodity"]) -> list[str]:
    return [str(n + 1) for n in range(len(rule_for(risk_class)["weights"]))]


def price_factor(risk_class: Literal["equity", "commodity"], measure: Measure, bucket: str) -> RiskFactor:
    """Return the factor that moves all the prices, or the volatilities, of one of `price_buckets`."""
    weights = rule_for(risk_class)["weights" if measure == "delta" else "vega_weights"]
    return RiskFactor(risk_class, measure, bucket, weights[price_buckets(risk_class).index(bucket)])


def bump_of(factor: RiskFactor) -> float:
    """Return the size of the factor's bump: added to a rate or a spread, and else relative."""
    return float(rule_for(factor.risk_class if factor.measure == "delta" else "volatility")["bump"])


def table_order(factor: RiskFactor) -> tuple[int, str, int, str, str]:
    """Return the sort key of the rule's own order. It leaves a name's tenors as they are."""
    return CLASSES.index(factor.risk_class), factor.measure, len(factor.bucket), factor.bucket, factor.name


class Capital(NamedTuple):
    """SA-CVA and its workings. Every array ends with the last axis of the sensitivities."""

    total: Floats
    weighted: Floats  # `WS`, by factor
    bucket_capitals: dict[tuple[RiskClass, Measure, str], Floats]  # `K_b`
    bucket_sums: dict[tuple[RiskClass, Measure, str], Floats]  # `S_b`, once clipped
    class_capitals: dict[tuple[RiskClass, Measure], Floats]  # `K`


def aggregate(factors: Sequence[RiskFactor], sensitivities: Floats, hedges: Floats) -> Capital:
    """Return the capital for distinct factors, in time linear in their number.

    `sensitivities` are those of CVA, `[factors, samples]`, and `hedges` those of the hedges' value, `[factors]`.
    """
    general, weights = rule_for("general"), np.array([each.weight for each in factors])
    weighted, rows = weights[:, None] * (sensitivities - hedges[:, None]), dict[Any, list[int]]()
    for row, factor in enumerate(factors):
        rows.setdefault(factor[:3], []).append(row)
    capitals, sums, buckets = {}, {}, dict[tuple[RiskClass, Measure], list[str]]()
    for key, own in rows.items():
        disallowed = general["hedge_disallowance"] * np.sum((weights[own] * hedges[own]) ** 2)
        capitals[key] = _root(_within_bucket([factors[row] for row in own], weighted[own]) + disallowed)
        sums[key] = np.clip(weighted[own].sum(axis=0), -capitals[key], capitals[key])
        buckets.setdefault(key[:2], []).append(key[2])
    classes = {}
    for kind, names in buckets.items():
        gammas = np.array([[gamma(kind[0], one, other) * (one != other) for other in names] for one in names])
        ks, ss = (np.array([each[*kind, name] for name in names]) for each in (capitals, sums))
        classes[kind] = general["multiplier"] * _root((ks**2 + ss * (gammas @ ss)).sum(axis=0))
    return Capital(sum(classes.values(), np.zeros(sensitivities.shape[1])), weighted, capitals, sums, classes)


def _root(squares: Floats) -> Floats:
    return np.sqrt(np.maximum(squares, 0.0))


def _within_bucket(factors: Sequence[RiskFactor], weighted: Floats) -> Floats:
    """Return the sum of `rho WS WS` over all pairs of a bucket's factors."""
    if factors[0].risk_class == "counterparty":
        return _within_counterparties(factors, weighted)
    rho = np.array([[_between_tenors(one.tenor, other.tenor) for other in factors] for one in factors])
    return np.asarray((weighted * (rho @ weighted)).sum(axis=0))


def _between_tenors(one: str, other: str) -> float:
    """Return the correlation within a bucket. Of the market's classes, only rates have several factors in one."""
    rates = rule_for("rates")
    if one == other:
        return 1.0
    if INFLATION in (one, other):
        return float(rates["inflation_rho"])
    return _symmetric(rates["upper_rho"], *map(rates["tenors"].index, (one, other)))


def _within_counterparties(factors: Sequence[RiskFactor], weighted: Floats) -> Floats:
    """Return that sum with no matrix of names by names.

    Each term of `rho` is a constant, and more for each trait that the two factors share. Multiplied out, each
    product is a sum of squares over the groups of factors that share some traits.
    """
    rule = rule_for("counterparty")
    is_index = factors[0].bucket == str(rule["sectors"][INDEX]["bucket"])
    apart, related = rule["other_index" if is_index else "other_name"], rule["related_name"]
    terms = (
        {"": rule["other_tenor"], "tenor": 1 - rule["other_tenor"]},
        {"": rule["other_grade"], "is_investment_grade": 1 - rule["other_grade"]},
        {"": apart, "family": related - apart, "name": 1 - related},
    )
    total = np.zeros(weighted.shape[1])
    for chosen in product(*(each.items() for each in terms)):
        traits, numbers = [RiskFactor._fields.index(trait) for trait, _ in chosen if trait], dict[Hashable, int]()
        groups = [numbers.setdefault(tuple(each[n] for n in traits), len(numbers)) for each in factors]
        np.add.at(sums := np.zeros((len(numbers), weighted.shape[1])), groups, weighted)
        total += np.prod([share for _, share in chosen]) * (sums**2).sum(axis=0)
    return total


def _symmetric(upper: list[list[float]], one: int, other: int) -> float:
    return 1.0 if one == other else upper[min(one, other)][abs(one - other) - 1]


def gamma(risk_class: RiskClass, one: str, other: str) -> float:
    """Return the correlation between two different buckets of a class, for delta and for vega."""
    rule = rule_for(risk_class)
    if risk_class in ("rates", "fx"):
        return float(rule["gamma"])
    if risk_class == "counterparty":
        return _symmetric(rule["upper_gamma"], int(one) - 1, int(other) - 1)
    pair, sectors = (int(one), int(other)), rule.get("sectors")
    uncorrelated = sectors["other"]["buckets"][0] if sectors else rule["other"]
    indices = sum(each in (sectors[INDEX]["buckets"] if sectors else rule["indices"]) for each in pair)
    if uncorrelated in pair:
        return 0.0
    if indices:
        return float(rule["index_with_index" if indices == 2 else "index_with_sector"])
    if not sectors:
        return float(rule["gamma"])
    places = {each: (n, grade) for n, own in enumerate(sectors.values()) for grade, each in enumerate(own["buckets"])}
    (first, first_grade), (second, second_grade) = (places[each] for each in pair)
    return _symmetric(rule["upper_gamma"], first, second) * (
        1.0 if first_grade == second_grade else rule["other_grade"]
    )
