"""Each convention and each new kind of flow holds on the paths, and not only today."""

from datetime import date
from itertools import compress, pairwise

import numpy as np
import pytest

from tests.inputs.run_folder import AS_OF, EQUITY_FORWARD, FX_FORWARD, SWAP, XCCY, daily_fixings
from tests.layers.books import NOTIONAL, one_set_each, paths_of, tree_of
from tests.layers.textbook import Textbook
from tests.market.quantlib_twin import ql_date
from tests.products import naive_legs
from tests.products.test_leg_conventions import CURVES, FIXINGS, LEG
from xvalib.estimators.means import mean_of

_DATES = {"start": date(2025, 11, 5), "maturity": date(2028, 1, 12), "payment_lag": 0, "spread": 0.004}
_TERM = LEG | _DATES | {"index": "EUR-EURIBOR-3M", "float_frequency": "3M"}
_RESETS = _TERM | {"float_frequency": "12M"}
_OVERNIGHT = LEG | _DATES | {"index": "EUR-ESTR", "float_frequency": "12M"}
LEGS = {
    "ARREARS": _TERM | {"in_arrears": True, "gearing": 2.0},
    "STUB": _TERM | {"stub": "long_back", "stub_indices": "EUR-EURIBOR-3M|EUR-EURIBOR-6M"},
    "INVERSE": _TERM | {"gearing": -1.0, "spread": 0.05, "floor_rate": 0.02, "cap_rate": 0.035},
    "STUB_FLOORED": _TERM | {"stub": "long_back", "stub_indices": "EUR-EURIBOR-3M|EUR-EURIBOR-6M", "floor_rate": 0.028},
    "STRAIGHT": _RESETS | {"compounding": "straight"},
    "FLAT": _RESETS | {"compounding": "flat"},
    "AVERAGED": _RESETS | {"averaging": True},
    "LOOKBACK": _OVERNIGHT | {"lookback_days": 5},
    "SHIFT": _OVERNIGHT | {"lookback_days": 5, "observation_shift": True, "payment_lag": 2},
    "LOCKOUT": _OVERNIGHT | {"lockout_days": 4, "cap_rate": 0.03},
    "MEAN": _OVERNIGHT | {"averaging": True, "lookback_days": 2},
}
_SHARES = {"type": "equity_swap", "underlying": "STOCK", "quantity": 1e4, "index": "USD-SOFR", "currency": None}
_SHARES = LEG | _DATES | _SHARES | {"float_frequency": "6M", "strike": 97.0, "payment_lag": 2}
OTHERS = {
    "BASIS": _TERM | {"type": "basis_swap", "index2": "EUR-ESTR", "lookback_days2": 2},
    "BOND": _TERM | {"type": "bond", "underlying": "BETA", "floor_rate": 0.02},
    "COLLAR": _TERM | {"type": "collar", "spread": None, "strike": 0.03, "strike2": 0.02, "in_arrears": True},
    "FX_SWAP": FX_FORWARD | {"type": "fx_swap", "start": date(2026, 6, 1), "near_strike": 0.86},
    "NDF": FX_FORWARD | {"type": "ndf", "underlying": "GBPUSD", "strike": 1.3, "payment_date": date(2027, 1, 19)},
    "PREMIUM": EQUITY_FORWARD | {"premium": 5e4, "premium_date": date(2027, 6, 1), "premium_currency": "GBP"},
    "SHARES": _SHARES | {"notional": None, "return_type": "total"},
    "SHARES_FIXED": _SHARES,
    "RESETTING": XCCY | {"maturity": date(2027, 9, 16), "resetting_leg": 2, "lookback_days2": 5},
    "BREAKING": SWAP | {"index": "EUR-ESTR", "averaging": True, "lockout_days": 2, "break_date": date(2027, 6, 1)},
}
MARKET = {
    "curves": CURVES,
    "fixings": [*FIXINGS, *daily_fixings("USD-SOFR"), {"index": "STOCK", "date": date(2026, 1, 12), "rate": 98}],
}


def test_discounted_values_and_paid_flows_are_martingales(tmp_path):
    tree = tree_of(tmp_path, one_set_each(LEGS | OTHERS) | MARKET, "2M")
    (group,), block, grid = tree.groups, paths_of(tree, 20_000), tree.timeline.grid.tolist()
    today, paid = tree.analytic.npv(), 0.0
    for start, end in pairwise(grid):
        if (flows := tree.analytic.cash_flows(block, group, start, end)) is not None:
            paid = paid + flows
        mean, error = mean_of(paid + tree.scenarios.discount(block, end) * tree.mtm.value(block, group, end))
        assert not list(compress(tree.inputs.book.ids, ~(np.abs(mean - today) < 4 * error)))


@pytest.fixture(scope="module")
def daily(tmp_path_factory):
    """Return daily paths of the legs, and each one's coupons as its formula gives them from the path's own fixings."""
    tree = tree_of(tmp_path_factory.mktemp("daily"), one_set_each(LEGS) | MARKET, "1D")
    block, today, curves = paths_of(tree, 1000), ql_date(AS_OF), tree.inputs.market.curves
    textbook, known = Textbook(tree, block), {(row["index"], row["date"]): row["rate"] for row in FIXINGS}

    def growth(name, fixing, start, end):
        first, last = (textbook.bond("EUR", fixing - today, day - today, curves[name]) for day in (start, end))
        return first / last

    coupons = {name: list(naive_legs.coupons(leg | {"as_of": AS_OF}, growth, known)) for name, leg in LEGS.items()}
    return tree, block, coupons


@pytest.mark.slow
@pytest.mark.parametrize("name", LEGS)
def test_each_coupon_on_a_path_is_that_of_the_paths_own_fixings(daily, name):
    tree, block, coupons = daily
    for payment, coupon in coupons[name]:
        day = (payment - AS_OF).days
        paid = tree.analytic.cash_flows(block, tree.groups[0], day - 1, day)[tree.inputs.book.ids.index(name)]
        missed = paid / tree.scenarios.discount(block, day) / NOTIONAL - coupon
        if name in ("ARREARS", "STUB", "INVERSE"):  # each rate is a growth of its own
            assert np.abs(missed).max() < 1e-6
        else:  # an averaged rate has no convexity, and the model's overnight rate also moves within each day
            assert missed.std() < 0.015 * np.std(coupon) + 1e-12 and abs(missed.mean()) < 0.01 * np.std(coupon) + 1e-12


@pytest.mark.parametrize("terms", [{"index": "USD-SOFR", "averaging": True}, {"float_frequency": "1Y"}])
def test_a_break_leaves_the_value_before_it_as_it_is(tmp_path, terms):
    swap = SWAP | {"index": "EUR-EURIBOR-3M", "maturity": date(2036, 3, 16)} | terms
    swap["currency"] = swap["index"][:3]
    tree = tree_of(tmp_path, one_set_each({"BREAKS": swap | {"break_date": date(2029, 5, 5)}, "RUNS": swap}), "3Y")
    breaking, running = tree.mtm.value(paths_of(tree, 500), tree.groups[0], tree.timeline.grid[1])
    assert np.std(breaking - running) < 0.01 * np.std(running)  # it is right to first order


def test_later_exercise_into_a_swap_with_a_lookback_is_worth_no_less(tmp_path):
    option = SWAP | {"type": "swaption", "direction": "buy", "option_type": "payer", "index": "EUR-ESTR"}
    option |= {"start": date(2027, 3, 16), "maturity": date(2028, 3, 16), "lookback_days": 10}
    dated = {"EARLY": option | {"exercise_dates": "2027-03-02"}, "LATE": option | {"exercise_dates": "2027-03-16"}}
    early, late = tree_of(tmp_path, one_set_each(dated), "1Y").analytic.npv()
    assert early < late < 1.05 * early
