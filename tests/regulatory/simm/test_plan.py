"""The aggregation against a naive twin, and against the faults that other implementations have had."""

import math
import random

import numpy as np
import pytest

from tests.regulatory.simm.invented import invented
from tests.regulatory.simm.twin import CLASS_OF, SIGMA, Twin
from xvalib.kernels.backend import Backend
from xvalib.kernels.device import CudaBackend
from xvalib.kernels.queued.stand_in import StandIn
from xvalib.regulatory.simm.calibration import CREDIT_TENORS, TENORS
from xvalib.regulatory.simm.factors import Factor, Factors, distinct, joined
from xvalib.regulatory.simm.plan import plan_simm

CPU = Backend()
CURRENCIES = ("USD", "EUR", "JPY", "TRY", "ZAR", "MXN")


def book(sizes, paths, seed=1):
    """Return rows of every risk type for portfolios of these sizes, and amounts on both sides of the thresholds."""
    draw, rows = random.Random(seed), []
    for portfolio in (n for n, size in enumerate(sizes) for _ in range(size)):
        kind, number = draw.choice(list(CLASS_OF)), draw.randrange(12)
        buckets = invented().bucketed[CLASS_OF[kind]].buckets if CLASS_OF[kind] in invented().bucketed else ("",)
        qualifier = "".join(draw.sample(CURRENCIES, 1 + (kind == "FXVol"))) if buckets == ("",) else f"N{number}"
        labels = draw.choice(CREDIT_TENORS if "Credit" in kind else TENORS), draw.choice("ABC")
        bucket = buckets[(0, 0, -1, -2)[number % 4] % len(buckets)]
        rows.append((portfolio, Factor(draw.choice(("RatesFX", "Credit")), f"Risk_{kind}", qualifier, bucket, *labels)))
    draw.shuffle(rows)
    generator = np.random.default_rng(seed)
    return rows, generator.normal(size=(len(rows), paths)) * 10 ** generator.uniform(3, 9, paths)


def planned(rows, portfolios, currency="USD", **options):
    return plan_simm(invented(), Factors.of(rows), portfolios=portfolios, calculation_currency=currency, **options)


def margins(*rows, currency="USD", **options):
    """Return the margins received and posted of one portfolio, from each row's factor and then its amount."""
    plan = planned([(0, Factor(*row[:-1])) for row in rows], 1, currency, **options)
    return tuple(plan.margins(CPU, np.array([[float(row[-1])] for row in rows]))[:, 0])


@pytest.mark.parametrize("currency", ["USD", "TRY"])
def test_margins_are_those_of_the_equations(currency):
    sizes = (400, 0, 60, 12, 3, 1, 1)
    rows, amounts = book(sizes, 8)
    found = planned(rows, len(sizes), currency).margins(CPU, amounts).reshape(2, len(sizes), -1)
    for side, portfolio, path in np.ndindex(found.shape):
        own = [(factor, x) for (n, factor), x in zip(rows, amounts[:, path].tolist(), strict=True) if n == portfolio]
        expected = Twin(invented(), currency).margin(own, 1 - 2 * side)
        assert found[side, portfolio, path] == pytest.approx(expected, rel=1e-11), (side, portfolio, path)


@pytest.mark.parametrize("issuers", [2, 7, 33, 1000])
def test_concentrated_issuers_of_one_bucket_sum_over_their_pairs(issuers):
    own, x = invented().equity, np.random.default_rng(issuers).normal(size=issuers) * 1e8
    cr = np.sqrt(np.maximum(np.abs(x) / own.delta_thresholds[0], 1))
    ws, rho = (
        own.delta_weights[0] * x * cr,
        own.same_correlations[0] * np.minimum.outer(cr, cr) / np.maximum.outer(cr, cr),
    )
    np.fill_diagonal(rho, 1.0)
    assert cr.max() > 1
    found = margins(*(("Equity", "Risk_Equity", f"N{n}", "1", each) for n, each in enumerate(x)))
    assert found[0] == pytest.approx(math.sqrt(ws @ rho @ ws), rel=1e-12)


def test_a_path_does_not_depend_on_its_block_or_on_other_portfolios():
    rows, amounts = book((150, 40), 300)
    plan = planned(rows, 2)
    whole = plan.margins(CPU, amounts)
    parts = [plan.margins(CPU, part.copy()) for part in np.split(amounts, [1, 2, 3, 140], axis=1)]
    np.testing.assert_array_equal(np.hstack(parts), whole)
    mine = [place for place, (n, _) in enumerate(rows) if n == 1]
    alone = planned([(0, rows[place][1]) for place in mine], 1).margins(CPU, amounts[mine])
    np.testing.assert_allclose(alone, whole[1::2], rtol=1e-13)


def test_an_amount_that_is_no_number_is_not_hidden():
    rows, amounts = book((80,), 1)
    rows = [row for row in rows if row[1][1:3] != ("Risk_FX", "USD")]
    spoilt = np.where(np.eye(len(rows), dtype=bool), math.nan, amounts[: len(rows)])
    assert np.isnan(planned(rows, 1).margins(CPU, spoilt)).all()


def test_portfolios_with_no_factor_have_no_margin():
    assert planned([], 2).margins(CPU, np.zeros((0, 3))).tolist() == [[0.0] * 3] * 4
    assert margins(("RatesFX", "Risk_FX", "USD", 1e6)) == (0, 0)


def test_what_a_kernel_would_read_out_of_bounds_is_refused():
    rows, amounts = book((5, 5), 2)
    with pytest.raises(ValueError, match="not among the 1"):
        planned(rows, 1)
    with pytest.raises(ValueError, match="10 factors"):
        planned(rows, 2).margins(CPU, amounts[1:])
    with pytest.raises(ValueError, match='"4y" is not one of'):
        margins(("RatesFX", "Risk_IRCurve", "EUR", "", "4y", "OIS", 1))


def test_keys_too_wide_for_one_integer_keep_their_order():
    columns = np.random.default_rng(1).choice([0, 5, 2**20], (5, 200))
    np.testing.assert_array_equal(np.argsort(joined(*columns), kind="stable"), np.lexsort(columns[::-1]))
    rows, places = distinct(*columns)
    np.testing.assert_array_equal(columns[:, rows][:, places], columns)
    assert len(rows) == np.unique(columns, axis=1).shape[1]


@pytest.mark.slow
def test_the_gradient_is_that_of_central_differences():
    rows, amounts = book((250, 30), 130)
    plan, weights = planned(rows, 2), np.random.default_rng(2).normal(size=(4, 130))
    gradient = plan.gradient(CPU, amounts, weights)
    for path in (0, 1, 2, 3, 4, 5, 129):
        at, step = amounts[:, [path]], 1e-6 * np.abs(amounts[:, path]).mean()
        up, down = (plan.margins(CPU, at + each * np.eye(len(at))) for each in (step, -step))
        expected = weights[:, path] @ (up - down) / (2 * step)
        np.testing.assert_allclose(gradient[:, path], expected, rtol=1e-5, atol=1e-7 * np.abs(expected).max())


@pytest.mark.slow
def test_a_device_gives_the_same_margins():
    rows, amounts = book((200, 20), 40)
    plan, device = planned(rows, 2), CudaBackend(StandIn(2**26))
    found = device.get(plan.on(device).margins(device, device.put(amounts)))
    np.testing.assert_allclose(found, plan.margins(CPU, amounts), rtol=1e-12)


def test_equity_deltas_net_whatever_their_labels():
    rows = [("Equity", "Risk_Equity", "ACME", "3", label, "", 10.0) for label in ("spot", "repo")]
    assert margins(*rows)[0] == pytest.approx(20 * invented().equity.delta_weights[2])


def test_the_correlation_of_two_currencies_takes_the_group_of_each():
    # Against USD, the lira has the weight 17 and the euro 9, and their groups have the correlation 0.3.
    rows = ("RatesFX", "Risk_FX", "TRY", 100), ("RatesFX", "Risk_FX", "EUR", 200)
    for ordered in (rows, rows[::-1]):
        assert margins(*ordered)[0] == pytest.approx(math.sqrt(1700**2 + 1800**2 + 2 * 0.3 * 1700 * 1800))


@pytest.mark.parametrize("currency", ["USD", "TRY", "EUR"])
def test_fx_vega_is_weighted_by_its_own_pair(currency):
    # A bought option posts no curvature. The pair's weight is 9, the volatility ratio 0.75 and the vega weight 0.4.
    rows = [("RatesFX", "Risk_FXVol", pair, "", "1y", 500) for pair in ("EURJPY", "JPYEUR")]
    assert margins(*rows, currency=currency)[1] == pytest.approx(1000 * 9 * SIGMA * 0.75 * 0.4)


def test_thresholds_are_in_the_currency_of_the_amounts():
    rows, amounts = book((300,), 8)
    in_usd = planned(rows, 1).margins(CPU, amounts)
    np.testing.assert_allclose(planned(rows, 1, usd=0.8).margins(CPU, 0.8 * amounts), 0.8 * in_usd, rtol=1e-12)
    assert (planned(rows, 1).margins(CPU, 0.8 * amounts) < 0.75 * in_usd).any()


def test_inflation_vegas_that_offset_give_no_curvature_margin():
    rows = [("RatesFX", "Risk_InflationVol", "EUR", "", expiry, x) for expiry, x in (("30y", 80e6), ("2w", -80e6))]
    received, posted = margins(*rows)
    assert received == pytest.approx(0.0, abs=1e-6)
    assert posted == pytest.approx(40e6 * (1 - 14 / 10950) * 2.5758293035489**2 / 0.7**2)
