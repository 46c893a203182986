from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

from tests.calibration.quoted_market import CURVES, PAR_RATES, QUOTED, changed, linear_npvs, market_swap
from tests.inputs.run_folder import AS_OF, SWAP, load, noticed, only_problem
from tests.market.quantlib_twin import discount_curve, evaluation_date, ql_date
from xvalib.calibration.curves import fit_curve, par_swaps, refit_curve
from xvalib.calibration.swaps import spot_date
from xvalib.market.curves import Curve
from xvalib.market.dates import add_months, parse_tenor
from xvalib.market.indices import _OVERNIGHT, _TERM, built_in_index

# 2026-01-19 is a holiday in New York.
SPOT = {"EUR": date(2026, 1, 19), "USD": date(2026, 1, 20), "GBP": AS_OF}
PAR_SWAPS = [
    SWAP
    | {"id": f"{name} {tenor}", "currency": name[:3], "index": name, "fixed_rate": rate, "start": SPOT[name[:3]]}
    | {"maturity": parse_tenor(tenor).after(SPOT[name[:3]])}
    for name, rates in PAR_RATES.items()
    for tenor, rate in rates.items()
]
TODAYS_FIXINGS = [{"index": name, "date": AS_OF, "rate": 0.026} for name in PAR_RATES]


def assert_worthless(inputs):
    values = linear_npvs(inputs)
    assert len(values) == len(PAR_SWAPS)
    assert max(map(abs, values.values())) < 1e-12 * SWAP["notional"]


@pytest.mark.parametrize("fixings", [{}, {"fixings": TODAYS_FIXINGS}], ids=["projected", "fixed today"])
def test_the_quoted_swaps_are_worth_nothing_as_trades(tmp_path, fixings):
    assert_worthless(load(tmp_path, curves=CURVES, trades=PAR_SWAPS, **fixings))


def test_pillars_given_outright_mix_with_par_rates(tmp_path):
    given = [
        {"curve": "EUR-ESTR", "tenor": "3Y", "zero_rate": 0.021},
        {"curve": "EUR-EURIBOR-6M", "tenor": "30Y", "discount_factor": 0.4},
    ]
    inputs = load(tmp_path, curves=CURVES + given, trades=PAR_SWAPS)
    assert_worthless(inputs)
    assert inputs.market.curves["EUR-ESTR"].log_at(1096) == pytest.approx(-0.021 * 1096 / 365, rel=1e-14)
    assert inputs.market.curves["EUR-EURIBOR-6M"].at(10957) == pytest.approx(0.4, rel=1e-14)


def test_an_overnight_index_is_fitted_on_whatever_discounts_its_currency(tmp_path):
    basis = [{"curve": "USD-IN-EUR", "tenor": "2Y", "zero_rate": 0.05}]
    assert_worthless(load(tmp_path, "discounting.USD=USD-IN-EUR", curves=CURVES + basis, trades=PAR_SWAPS))


def test_quantlibs_standard_swaps_have_the_quoted_rates(tmp_path):
    inputs = load(tmp_path, **QUOTED)
    with evaluation_date(AS_OF):
        curves = {name: discount_curve(AS_OF, curve) for name, curve in inputs.market.curves.items()}
        for name, rates in PAR_RATES.items():
            for tenor, rate in rates.items():
                assert market_swap(name, curves, tenor, rate).fairRate() == pytest.approx(rate, abs=1e-12)


def test_a_date_is_the_swaps_maturity(tmp_path):
    dated = [{"curve": s["index"], "date": s["maturity"], "par_rate": s["fixed_rate"]} for s in PAR_SWAPS[::-1]]
    inputs = load(tmp_path, curves=dated, trades=PAR_SWAPS)
    assert_worthless(inputs)
    assert inputs.calibration.par_rates["EUR-ESTR"].fit.buckets == tuple(PAR_RATES["EUR-ESTR"])


def test_every_index_bootstraps_on_any_day_and_newton_finds_the_same_curve():
    """`fit_curve` refuses a curve of QuantLib's on which the engine's flows miss a quote."""
    names = [each.name for each in _OVERNIGHT] + [f"{each.name}-{n}M" for each in _TERM for n in (1, 3, 6, 12)]
    random, other = np.random.default_rng(1), Curve(np.array([365, 1000]), np.array([-0.02, -0.07]))
    for name in [*names, "XXX-ON", "GBP-TERM-6M"] * 3:
        index = built_in_index(name)
        as_of = add_months(date(2026, 1, int(random.choice([12, 13, 14, 26, 27, 28, 29, 31]))), random.integers(48))
        start = spot_date(index, as_of)
        maturities = [add_months(start, n) for n in (1, 3, 6, 12, 24, 60) if n >= index.tenor.months]
        quoted = par_swaps(index, as_of, [*maturities, start + timedelta(4000)], random.choice([None, 0.01]))
        rates = random.uniform(-0.01, 0.15) + np.cumsum(random.normal(0, 0.002, len(quoted.terms)))
        discount = ("other", other) if random.random() < 0.5 else None
        curve, par = fit_curve(index, as_of, quoted, rates, {}, discount)
        assert par.fit.repriced == pytest.approx(rates, abs=1e-12)
        found, _ = refit_curve(name, par, {name: Curve(curve.days, curve.logs - 1e-4 * curve.days), "other": other})
        assert found.logs == pytest.approx(curve.logs, abs=1e-12)


def test_quantlibs_date_and_fixings_are_left_as_they_were(tmp_path):
    with evaluation_date(date(2020, 5, 5)):
        before = ql.IndexManager.instance().histories()
        load(tmp_path, curves=CURVES, fixings=TODAYS_FIXINGS)
        assert ql.Settings.instance().evaluationDate == ql_date(date(2020, 5, 5))
        assert ql.IndexManager.instance().histories() == before


def test_a_quote_of_one_period_is_fitted_even_if_that_has_fixed(tmp_path):
    curves = [*CURVES, {"curve": "EUR-EURIBOR-6M", "tenor": "6M", "par_rate": 0.02}]
    inputs = load(tmp_path, curves=curves, trades=PAR_SWAPS, fixings=TODAYS_FIXINGS)
    assert_worthless(inputs)
    start, end = inputs.market.curves["EUR-EURIBOR-6M"].at([4, 186])  # to 2026-07-20, which is 181 days by 30/360
    assert start / end - 1 == pytest.approx(0.02 * 181 / 360, abs=1e-13)
    assert noticed(inputs, f"row {len(curves) + 1} ", "30/360", "convert it from ACT/360")


@pytest.mark.parametrize(
    ("at", "cells", "column", "words"),
    [
        (5, {"par_rate": "28%"}, "par_rate", "the 12Y swap cannot be fitted, as no discount factor"),
        (8, {"par_rate": "-95%"}, "par_rate", "the 5Y swap cannot be fitted"),
        (4, {"par_rate": "2.33"}, "par_rate", "would be 233%"),
        (3, {"tenor": "12M"}, "tenor", "the swap on row 4 ends on the same day"),
        (6, {"tenor": "3M"}, "tenor", "shorter than its index"),
        (0, {"tenor": None, "date": date(2026, 1, 16)}, "date", "not after its start, 2026-01-19"),
        (5, {"tenor": "200Y"}, "tenor", "after the year 2150"),
        (0, {"curve": "MY CURVE"}, "curve", "is not an index"),
        (1, {"zero_rate": 0.02}, "par_rate", "give only one"),
    ],
)
def test_a_bad_quote_is_one_problem_on_its_row(tmp_path, at, cells, column, words):
    problem = only_problem(tmp_path, curves=changed(CURVES, at, **cells))
    assert (problem.file, problem.row, problem.column) == ("curves.csv", at + 2, column)
    assert words in problem.cause


def test_two_rows_cannot_share_a_pillar(tmp_path):
    problem = only_problem(tmp_path, curves=[*CURVES, {"curve": "EUR-ESTR", "date": "2027-01-20", "zero_rate": 0.02}])
    assert (problem.row, problem.cause) == (4, f"its pillar, 2027-01-20, is also that of row {len(CURVES) + 2}")


def test_a_slip_that_can_be_fitted_gives_a_notice(tmp_path):
    assert not noticed(load(tmp_path, curves=CURVES), "forward rates")
    assert noticed(load(tmp_path, curves=changed(CURVES, 2, par_rate=0.192)), "forward rates", "row 5 (EUR-ESTR)")
