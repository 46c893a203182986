import random
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

from tests.inputs.run_folder import AS_OF, SWAP, TABLES, daily_fixings, load, noticed, only_problem
from tests.market import quantlib_twin as twin
from tests.products.today import linear_values
from xvalib.market.dates import add_months
from xvalib.products.book import FlowKind

INDICES = {  # QuantLib's index, its calendar, and its currency's discount curve
    "EUR-EURIBOR-6M": (ql.Euribor6M, "TARGET", "EUR-ESTR"),
    "EUR-EURIBOR-3M": (ql.Euribor3M, "TARGET", "EUR-ESTR"),
    "EUR-ESTR": (ql.Estr, "TARGET", "EUR-ESTR"),
    "USD-SOFR": (ql.Sofr, "US", "USD-SOFR"),
    "GBP-SONIA": (ql.Sonia, "UK", "GBP-SONIA"),
}
OIS = SWAP | {"index": "EUR-ESTR", "fixed_rate": 0, "payment_lag": 0}


def random_swap(rng, name, as_of, number):
    start = as_of + timedelta(rng.choice([rng.randint(-900, 200), rng.randint(-4, 4), rng.randint(-369, -361)]))
    is_term = "EURIBOR" in name
    return SWAP | {
        "id": f"S{number}",
        "direction": rng.choice(["payer", "receiver"]),
        "currency": name[:3],
        "index": name,
        "start": start,
        "maturity": add_months(start, rng.choice([12, 36, 47, 120])),
        "spread": rng.choice([0, 0.0015]),
        "fixed_frequency": rng.choice(["6M", "12M"]),
        "float_frequency": name[-2:] if is_term else rng.choice(["3M", "12M"]),
        "fixed_day_count": rng.choice(list(twin.DAY_COUNTS)),
        "calendar": rng.choice([INDICES[name][1], "TARGET|US"]) if name != "GBP-SONIA" else "UK",
        "roll": rng.choice(["modified_following", "following"]),
        "payment_lag": rng.choice([0, 2]),
    }


def quantlib_value(trade, index, discount, par):
    def schedule(column):
        return twin.schedule(
            trade["start"], trade["maturity"], int(trade[column][:-1]), trade["calendar"], trade["roll"]
        )

    paid = {"paymentCalendar": twin.CALENDARS[trade["calendar"]], "paymentLag": trade["payment_lag"]}
    notionals, day_count = [trade["notional"]], twin.DAY_COUNTS[trade["fixed_day_count"]]
    fixed = ql.FixedRateLeg(schedule("fixed_frequency"), day_count, notionals, [trade["fixed_rate"]], **paid)
    terms = notionals, schedule("float_frequency"), index, index.dayCounter()
    if isinstance(index, ql.OvernightIndex):
        floating = ql.OvernightLeg(*terms, spreads=[trade["spread"]], **paid)
    else:
        floating = ql.IborLeg(*terms, spreads=[trade["spread"]], withIndexedCoupons=not par, **paid)
    swap = ql.Swap(fixed, floating) if trade["direction"] == "payer" else ql.Swap(floating, fixed)
    swap.setPricingEngine(ql.DiscountingSwapEngine(discount, False))
    return swap.NPV()


@pytest.mark.parametrize(("name", "par"), [*((name, False) for name in INDICES), ("EUR-EURIBOR-3M", True)])
@pytest.mark.parametrize(
    ("as_of", "has_todays_fixing"), [(AS_OF, False), (AS_OF, True), (date(2026, 4, 4), False)], ids=str
)
def test_swaps_are_worth_what_quantlib_says(tmp_path, name, par, as_of, has_todays_fixing):
    rng = random.Random(f"{name}{as_of}")
    trades = [random_swap(rng, name, as_of, number) for number in range(25)]
    fixings = daily_fixings(name, as_of + timedelta(has_todays_fixing))
    inputs = load(tmp_path, f"as_of={as_of}", *["conventions.par_coupons=true"] * par, trades=trades, fixings=fixings)
    values, curves, (make_index, _, discounting) = linear_values(inputs), inputs.market.curves, INDICES[name]
    with twin.evaluation_date(as_of):
        index, discount = (
            make_index(twin.discount_curve(as_of, curves[name])),
            twin.discount_curve(as_of, curves[discounting]),
        )
        for fixing in fixings:
            if index.isValidFixingDate(day := twin.ql_date(fixing["date"])):
                index.addFixing(day, fixing["rate"])
        for trade in trades:
            expected = quantlib_value(trade, index, discount, par) * inputs.market.fx[name[:3]]
            assert values[trade["id"]] == pytest.approx(expected, abs=1e-5), trade
    flows = inputs.book.flows
    grows = flows.kind != FlowKind.FIXED
    assert np.all((flows.payment > 0) & (flows.fixing >= 0) & (flows.fixing <= flows.start))
    assert np.all(flows.start[grows] < flows.end[grows])
    assert np.all(np.diff(flows.trade) >= 0)


@pytest.mark.parametrize(
    ("name", "conventions"),
    [
        ("EUR-EURIBOR-6M", {"fixed_day_count": "30/360", "float_frequency": "6M", "payment_lag": 0}),
        ("USD-SOFR", {"fixed_day_count": "ACT/360", "float_frequency": "1Y", "payment_lag": 2}),
        ("GBP-SONIA", {"fixed_day_count": "ACT/365F", "float_frequency": "1Y", "payment_lag": 0}),
    ],
)
def test_blank_conventions_are_the_markets(tmp_path, name, conventions):
    blank = SWAP | {"currency": name[:3], "index": name, "start": date(2026, 5, 31), "maturity": date(2036, 5, 31)}
    explicit = {"id": "FULL", "fixed_frequency": "1Y", "roll": "modified_following", "calendar": INDICES[name][1]}
    values = linear_values(load(tmp_path, trades=[blank, blank | conventions | explicit]))
    assert values["SWP"] == values["FULL"]


def test_an_overnight_leg_is_worth_the_difference_of_two_discount_factors(tmp_path):
    inputs = load(tmp_path, trades=[OIS | {"maturity": date(2033, 3, 16)}])
    start, end = inputs.market.curves["EUR-ESTR"].at([60, (date(2033, 3, 16) - AS_OF).days])
    assert linear_values(inputs)["SWP"] == pytest.approx(1e6 * (start - end), rel=1e-12)


def test_a_cross_currency_swap_is_a_loan_and_a_deposit(tmp_path):
    dollars = {"currency2": "USD", "notional2": 2e6, "index2": "USD-SOFR", "payment_lag2": 0, "float_frequency2": "3M"}
    trade = SWAP | {"type": "xccy_swap", "index": "", "maturity": date(2027, 3, 16)} | dollars
    seasoned = trade | {"id": "OLD", "start": date(2025, 10, 15), "maturity": date(2026, 10, 15)}
    inputs = load(tmp_path, trades=[trade, seasoned], fixings=daily_fixings("USD-SOFR"))
    values, discount = linear_values(inputs), inputs.market.curves["EUR-ESTR"].at
    # The dollar note is at par: worth nothing before it starts, and its notional on a coupon date.
    assert values["SWP"] == pytest.approx(1e6 * (discount(60) - 1.026 * discount(425)), abs=1e-6)
    assert values["OLD"] == pytest.approx(2e6 * 0.86 - 1.026e6 * discount(273), abs=1e-6)


@pytest.mark.parametrize(("index", "missing"), [("EUR-EURIBOR-6M", date(2026, 1, 12)), ("EUR-ESTR", date(2026, 1, 14))])
def test_a_missing_fixing_names_the_index_and_the_date(tmp_path, index, missing):
    trade = SWAP | {"index": index, "start": date(2026, 1, 14), "maturity": date(2031, 1, 14)}
    fixings = [row for row in daily_fixings(index) if row["date"] != missing]
    problem = only_problem(tmp_path, trades=[trade], fixings=fixings)
    assert str(problem) == f"trades.csv, row 2 (SWP), column index: no fixing of {index} on {missing} in fixings.csv"


def test_a_coupon_due_today_is_left_out_and_needs_no_fixing(tmp_path):
    seasoned = OIS | {"id": "OLD", "start": date(2025, 1, 15), "maturity": date(2029, 1, 15), "fixed_rate": 0.03}
    values = linear_values(load(tmp_path, trades=[seasoned, seasoned | {"id": "NEW", "start": AS_OF}]))
    assert values["OLD"] == values["NEW"] != 0


def test_a_matured_swap_needs_no_market_data_but_one_with_a_late_payment_is_live(tmp_path):
    matured = SWAP | {
        "id": "OLD",
        "currency": "JPY",
        "index": "JPY-TONA",
        "start": "2020-01-15",
        "maturity": "2025-01-15",
    }
    late = OIS | {"start": date(2025, 1, 15), "maturity": AS_OF, "payment_lag": 2}
    inputs = load(tmp_path, trades=[matured, late], fixings=daily_fixings("EUR-ESTR"))
    assert inputs.book.ids == ("OLD", "SWP")
    assert set(zip(inputs.book.flows.trade, inputs.book.flows.payment, strict=True)) == {(1, 4)}
    assert set(inputs.book.flows.kind) == {FlowKind.FIXED}
    assert noticed(inputs, "Matured", "OLD")


def test_an_unknown_index_works_with_a_notice(tmp_path):
    curves = [row | {"curve": row["curve"].replace("EURIBOR", "HOUSE")} for row in TABLES["curves"]]
    trade = SWAP | {"fixed_day_count": "30/360"}
    generic = load(tmp_path, trades=[trade | {"index": "EUR-HOUSE-6M"}], curves=curves)
    assert linear_values(generic) == linear_values(load(tmp_path, trades=[trade]))
    assert noticed(generic, "EUR-HOUSE-6M", "not a known index")


def test_runs_in_threads_neither_read_nor_change_quantlibs_date(tmp_path):
    trades, fixings = [SWAP | {"start": date(2025, 3, 17), "maturity": date(2030, 3, 17)}], daily_fixings(SWAP["index"])

    def value(as_of):
        return linear_values(load(tmp_path / as_of, f"as_of={as_of}", trades=trades, fixings=fixings))["SWP"]

    days = ["2025-06-02", "2026-01-15"]
    in_turn = [value(day) for day in days]
    with twin.evaluation_date(date(2040, 1, 2)), ThreadPoolExecutor(2) as pool:
        assert list(pool.map(value, days)) == in_turn
        assert ql.Settings.instance().evaluationDate == ql.Date(2, 1, 2040)
    assert in_turn[0] != in_turn[1]
