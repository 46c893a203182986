import random
from datetime import date, timedelta

import pytest
import QuantLib as ql

from tests.inputs.run_folder import AS_OF, CAP, SWAP, daily_fixings, load, only_problem
from tests.market import quantlib_twin as twin
from tests.products.today import linear_values
from xvalib.market.dates import add_months
from xvalib.products.book import FlowKind

INDICES = {"EUR-EURIBOR-6M": ql.Euribor6M, "EUR-EURIBOR-3M": ql.Euribor3M, "EUR-ESTR": ql.Estr}


def random_cap(rng, name, number):
    start = AS_OF + timedelta(rng.choice([rng.randint(-300, 200), rng.randint(-4, 4), rng.randint(-185, -180)]))
    return CAP | {
        "id": f"C{number:02}",
        "type": rng.choice(["cap", "floor"]),
        "direction": rng.choice(["buy", "sell"]),
        "index": name,
        "start": start,
        "maturity": add_months(start, rng.choice([12, 35, 60])),
        "strike": rng.choice([-0.005, 0, 0.022, 0.025, 0.04]),
        "float_frequency": name[-2:] if "EURIBOR" in name else "6M",
        "payment_lag": rng.choice([0, 2]),
    }


def quantlib_leg(trade, index):
    months = int(trade["float_frequency"][:-1])
    schedule = twin.schedule(trade["start"], trade["maturity"], months, "TARGET", "modified_following")
    terms = [trade["notional"]], schedule, index, index.dayCounter()
    paid = {"paymentCalendar": ql.TARGET(), "paymentLag": trade["payment_lag"]}
    if isinstance(index, ql.OvernightIndex):
        return ql.OvernightLeg(*terms, **paid)
    return ql.IborLeg(*terms, withIndexedCoupons=True, **paid)


@pytest.mark.parametrize("name", INDICES)
@pytest.mark.parametrize("has_todays_fixing", [False, True])
def test_on_the_forwards_each_caplet_pays_what_quantlibs_coupon_implies(tmp_path, name, has_todays_fixing):
    rng = random.Random(name)
    trades = [random_cap(rng, name, number) for number in range(25)]
    unpaid = {"start": date(2025, 7, 14), "maturity": date(2026, 7, 14), "payment_lag": 2}  # a period ended yesterday
    trades[0] |= unpaid | {"type": "cap", "strike": 0.01}
    fixings = daily_fixings(name, AS_OF + timedelta(has_todays_fixing))
    inputs = load(tmp_path, trades=trades, fixings=fixings)
    flows, options, curve = inputs.book.flows, inputs.book.options, inputs.market.curves[name]
    assert set(flows.kind) == {FlowKind.FIXED}
    assert set(options.kind) == {FlowKind.TERM_RATE if "EURIBOR" in name else FlowKind.OVERNIGHT}
    growth = curve.at(options.start) / curve.at(options.end)
    payoffs = options.quantity * (options.sign * (growth - options.strike)).clip(0)
    with twin.evaluation_date(AS_OF):
        index = INDICES[name](twin.discount_curve(AS_OF, curve))
        for row in fixings:
            if index.isValidFixingDate(day := twin.ql_date(row["date"])):
                index.addFixing(day, row["rate"])
        for number, trade in enumerate(trades):
            sign, bought = (1 if trade["type"] == "cap" else -1), (1 if trade["direction"] == "buy" else -1)
            expected = {
                day: bought * 1e6 * coupon.accrualPeriod() * max(sign * (coupon.rate() - trade["strike"]), 0)
                for coupon in map(ql.as_coupon, quantlib_leg(trade, index))
                if (day := coupon.date() - twin.ql_date(AS_OF)) > 0
            }
            found = dict(zip(flows.payment[flows.trade == number], flows.amount[flows.trade == number], strict=True))
            found |= zip(options.payment[options.trade == number], payoffs[options.trade == number], strict=True)
            assert found == pytest.approx(expected, abs=1e-6)


def test_a_cap_less_a_floor_is_a_swap(tmp_path):
    seasoned = {"start": date(2025, 9, 16), "index": "EUR-ESTR"}
    swap = SWAP | seasoned | {"fixed_rate": CAP["strike"], "fixed_frequency": "3M", "float_frequency": "3M"}
    trades = [CAP | seasoned, CAP | seasoned | {"id": "FLR", "type": "floor", "direction": "sell"}, swap]
    inputs = load(tmp_path, trades=trades, fixings=daily_fixings("EUR-ESTR"))
    options, curve, values = inputs.book.options, inputs.market.curves["EUR-ESTR"], linear_values(inputs)
    gains = options.sign * (curve.at(options.start) / curve.at(options.end) - options.strike)
    collar = values["CAP"] + values["FLR"] + options.quantity * gains.clip(0) @ curve.at(options.payment)
    assert collar == pytest.approx(values["SWP"], abs=1e-6)


def test_a_cap_needs_its_curves_and_no_more(tmp_path):
    inputs = load(tmp_path, trades=[CAP])
    assert list(inputs.market.curves) == ["EUR-ESTR", "EUR-EURIBOR-6M"]
    assert [factor.name for factor in inputs.dynamics.factors] == ["EUR"]
    assert inputs.grid[-2] < (date(2031, 3, 17) - AS_OF).days <= inputs.grid[-1]


def test_a_caplet_that_has_fixed_needs_its_fixing(tmp_path):
    problem = only_problem(tmp_path, trades=[CAP | {"start": "2025-09-16"}])
    assert (problem.label, problem.column) == ("CAP", "index")
    assert "no fixing of EUR-EURIBOR-6M on 2025-09-12" in problem.cause
