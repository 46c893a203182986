"""The aggregation of SA-CVA, against calculations by hand."""

from itertools import combinations
from math import sqrt

import numpy as np
import pytest

from xvalib.regulatory import ba_cva, sa_cva
from xvalib.regulatory.sa_cva import INDEX, aggregate, counterparty_deltas, gamma, price_factor, reference_factor


def capital(*rows):
    """Return the capital of rows of a factor, CVA's sensitivity and the hedges'."""
    factors, cva, hedges = zip(*((*row, 0.0)[:3] for row in rows), strict=True)
    return float(aggregate(factors, np.array(cva)[:, None], np.array(hedges)).total[0])


def test_rates_have_tenors_in_the_major_currencies_and_the_base():
    one, two, _, _, thirty = sa_cva.rate_deltas("PLN", "PLN")
    (parallel,) = sa_cva.rate_deltas("BRL", "PLN")
    assert len(sa_cva.rate_deltas("SEK", "PLN")) == 5
    zloty = sqrt(111**2 + 93**2 + 148**2 + 2 * (0.91 * 111 * -93 + 0.31 * 111 * 148 + 0.45 * -93 * 148))
    assert zloty < 111 - 93 + 148  # so its sum is clipped
    found = capital((one, 1e4), (two, -1e4), (thirty, 2e4), (parallel, -1e4))
    assert found == pytest.approx(sqrt(zloty**2 + 158**2 - 2 * 0.5 * zloty * 158))


def test_buckets_offset_by_their_sums_and_the_multiplier_is_one():
    """ORE's manual has a multiplier of 1.25, and multiplies the buckets' K, which cannot offset."""
    dollar, yen = (sa_cva.fx_factor("delta", each) for each in ("USD", "JPY"))
    assert capital((dollar, 1000.0)) == pytest.approx(110)
    assert capital((dollar, 1000.0), (yen, -1000.0)) == pytest.approx(110 * sqrt(2 - 2 * 0.6))


def test_a_perfect_hedge_leaves_a_tenth():
    """The hedges' term is squared, so the capital is in proportion to the amounts."""
    five = counterparty_deltas("A", "consumer", False)[3]
    for amount in (1.0, 1e6):
        assert capital((five, amount, amount)) == pytest.approx(0.1 * 0.085 * amount)


def test_classes_and_measures_add():
    rows = {
        sa_cva.rate_vega("EUR"): 1.0, sa_cva.fx_factor("vega", "USD"): 1.0, sa_cva.fx_factor("delta", "USD"): 0.11,
        reference_factor("delta", "other", True): 0.12, reference_factor("vega", INDEX, False): 1.0,
        price_factor("equity", "delta", "12"): 0.15, price_factor("equity", "vega", "8"): 0.78,
        price_factor("commodity", "delta", "4"): 0.8, price_factor("commodity", "vega", "11"): 1.0,
    }  # fmt: skip
    assert capital(*((factor, -100.0) for factor in rows)) == pytest.approx(100 * sum(rows.values()))


@pytest.mark.parametrize(("sectors", "apart"), [(("sovereign", "local_government"), 0.5), ((INDEX, INDEX), 0.8)])
def test_names_in_a_bucket_against_the_whole_matrix(sectors, apart):
    names = ("A", sectors[0], True, ""), ("B", sectors[1], False, "A"), ("C", sectors[1], True, "")
    factors = [factor for name in names for factor in counterparty_deltas(*name)]
    cva = np.random.default_rng(1).normal(size=15)
    by_name = np.array([[1, 0.9 * 0.8, apart], [0.9 * 0.8, 1, apart * 0.8], [apart, apart * 0.8, 1]])
    weighted, rho = cva * [each.weight for each in factors], np.kron(by_name, 0.9 + 0.1 * np.eye(5))
    assert capital(*zip(factors, cva, strict=True)) == pytest.approx(sqrt(weighted @ rho @ weighted))


@pytest.mark.parametrize(
    ("risk_class", "pairs"),
    [
        ("counterparty", {(1, 4): 0.25, (2, 6): 0.05, (4, 5): 0.25, (3, 7): 0, (7, 8): 0, (8, 6): 0.45}),
        ("reference", {(1, 2): 0.75, (1, 8): 0.5, (1, 9): 0.375, (9, 14): 0.1, (12, 6): 0.125, (15, 16): 0}),
        ("reference", {(15, 3): 0, (17, 3): 0.45, (16, 10): 0.45, (16, 17): 0.75}),
        ("equity", {(1, 10): 0.15, (11, 12): 0, (11, 2): 0, (13, 9): 0.45, (12, 13): 0.75}),
        ("commodity", {(1, 10): 0.2, (11, 3): 0}),
    ],
)
def test_correlations_between_buckets(risk_class, pairs):
    assert {pair: gamma(risk_class, *map(str, pair)) for pair in pairs} == pairs
    for one, other in combinations(map(str, range(1, 1 + max(map(max, pairs)))), 2):
        assert gamma(risk_class, one, other) == gamma(risk_class, other, one)


def test_spreads_have_the_weights_of_the_basic_approach():
    for sector in set(ba_cva.sectors()) - {ba_cva.EXEMPT}:
        for rating in ("BBB", "BB"):
            weight, grade = ba_cva.sector_weight(sector, rating), rating == "BBB"
            assert {each.weight for each in counterparty_deltas("A", sector, grade)} == {weight}
            assert reference_factor("delta", sector, grade).weight == (0.12 if sector == "other" else weight)
