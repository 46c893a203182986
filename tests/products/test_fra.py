from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from tests.inputs.run_folder import SWAP, load, only_problem
from tests.layers.books import one_set_each, paths_of, tree_of
from tests.products.today import linear_values

FRA = SWAP | {"type": "fra", "start": date(2026, 9, 16), "maturity": date(2027, 3, 16), "fixed_rate": 0.02}
FIXED = FRA | {"start": date(2026, 1, 16), "maturity": date(2026, 7, 16)}


@pytest.mark.parametrize(("direction", "position"), [("payer", ql.Position.Long), ("receiver", ql.Position.Short)])
def test_it_is_worth_what_quantlib_says(tmp_path, direction, position):
    inputs, today = load(tmp_path, trades=[FRA | {"direction": direction}]), ql.Date(15, 1, 2026)

    def handle(name):
        curve = inputs.market.curves[name]
        dates, factors = [today + day for day in (0, *curve.days.tolist())], [1.0, *np.exp(curve.logs)]
        return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, factors, ql.Actual365Fixed()))

    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        index = ql.Euribor6M(handle("EUR-EURIBOR-6M"))
        twin = ql.ForwardRateAgreement(index, ql.Date(16, 9, 2026), position, 0.02, 1e6, handle("EUR-ESTR"))
        assert linear_values(inputs)["SWP"] == pytest.approx(twin.NPV(), abs=1e-6)


def test_on_one_curve_it_is_a_swap_of_one_period_until_it_is_paid(tmp_path):
    trades = {"FRA": FRA, "SWAP": FRA | {"type": "swap", "fixed_day_count": "ACT/360"}}
    curves = [{"curve": name, "tenor": "5Y", "zero_rate": 0.02} for name in ("EUR-ESTR", "EUR-EURIBOR-6M")]
    tree = tree_of(tmp_path, one_set_each(trades) | {"curves": curves})
    block = paths_of(tree, 32)
    values = [tree.analytic.value(block, tree.groups[0], index).copy() for index in (2, 3)]
    np.testing.assert_allclose(*values[0], atol=1e-4)
    assert values[0].std() > 1e3
    assert not values[1][0].any()


def test_one_that_has_fixed_pays_the_discounted_difference(tmp_path):
    assert "no fixing of EUR-EURIBOR-6M on 2026-01-14" in only_problem(tmp_path, trades=[FIXED]).cause
    fixings = [{"index": "EUR-EURIBOR-6M", "date": "2026-01-14", "rate": 0.03}]
    flows, years = load(tmp_path, trades=[FIXED], fixings=fixings).book.flows, 181 / 360
    assert (flows.payment.tolist(), flows.amount[0]) == ([1], pytest.approx(1e6 * years * 0.01 / (1 + years * 0.03)))


@pytest.mark.parametrize("change", [{"index": "EUR-ESTR"}, {"maturity": date(2027, 6, 16)}])
def test_it_takes_only_a_term_rate_over_its_own_period(tmp_path, change):
    assert only_problem(tmp_path, trades=[FRA | change]).column in change
