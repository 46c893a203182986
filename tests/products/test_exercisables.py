import random
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

from tests.inputs.run_folder import AMERICAN, AS_OF, SWAPTION, TWO_STOCKS, load, noticed, only_problem
from tests.market import quantlib_twin as twin
from tests.products.today import linear_values
from xvalib.market.dates import add_months
from xvalib.products.book import Average, Flows


def days(*texts):
    return [(date.fromisoformat(text) - AS_OF).days for text in texts]


def entered_value(inputs, option, day):
    swap = option.underlying
    flows = Flows(**{name: column[swap.entries >= day] for name, column in vars(swap.flows).items()})
    return linear_values(replace(inputs, book=replace(inputs.book, flows=flows)))[inputs.book.ids[option.trade]]


def random_swaption(rng, name, number):
    start = AS_OF + timedelta(rng.randint(-500, 500))
    offsets = {rng.choice([rng.randint(1, 1500), (add_months(start, 24) - AS_OF).days]) for _ in range(4)}
    return SWAPTION | {
        "id": f"S{number:02}",
        "direction": rng.choice(["buy", "sell"]),
        "option_type": rng.choice(["payer", "receiver"]),
        "index": name,
        "start": start,
        "maturity": add_months(start, rng.choice([96, 101])),
        "spread": rng.choice([0, 0.001]),
        "fixed_day_count": "30/360",
        "float_frequency": "6M",
        "payment_lag": 0,
        "exercise_dates": "|".join(str(AS_OF + timedelta(offset + 5)) for offset in offsets),
    }


@pytest.mark.parametrize(("name", "make_index"), [("EUR-EURIBOR-6M", ql.Euribor6M), ("EUR-ESTR", ql.Estr)])
def test_exercise_enters_quantlibs_coupons_that_start_on_or_after_it(tmp_path, name, make_index):
    rng = random.Random(name)
    trades = [random_swaption(rng, name, number) for number in range(12)]
    inputs = load(tmp_path, trades=trades)  # with no fixings: periods that have begun are never entered
    assert not len(inputs.book.flows.trade)
    with twin.evaluation_date(AS_OF):
        discount = twin.discount_curve(AS_OF, inputs.market.curves["EUR-ESTR"])
        index = make_index(twin.discount_curve(AS_OF, inputs.market.curves[name]))
        for trade, option in zip(trades, inputs.book.exercisables, strict=True):
            annual, half = (
                twin.schedule(trade["start"], trade["maturity"], n, "TARGET", "modified_following") for n in (12, 6)
            )
            fixed = ql.FixedRateLeg(annual, twin.DAY_COUNTS["30/360"], [1e6], [trade["fixed_rate"]])
            terms, spreads = ([1e6], half, index, index.dayCounter()), [trade["spread"]]
            if name == "EUR-ESTR":
                floating = ql.OvernightLeg(*terms, spreads=spreads)
            else:
                floating = ql.IborLeg(*terms, spreads=spreads, withIndexedCoupons=True)
            assert option.times.tolist() == sorted(days(*trade["exercise_dates"].split("|")))
            assert option.quantity == (1 if trade["direction"] == "buy" else -1)
            assert set(option.underlying.entries) <= set(option.times)
            for day in option.times:
                received = sum(
                    sign * coupon.amount() * discount.discount(coupon.date())
                    for sign, leg in ((1, fixed), (-1, floating))
                    for coupon in map(ql.as_coupon, leg)
                    if coupon.accrualStartDate() >= twin.ql_date(AS_OF) + int(day)
                )
                expected = received if trade["option_type"] == "receiver" else -received
                assert entered_value(inputs, option, day) == pytest.approx(expected, abs=1e-6)


def test_exercise_on_the_day_that_a_period_starts_enters_it(tmp_path):
    inputs = load(tmp_path, trades=[SWAPTION | {"exercise_dates": "2027-03-16|2028-03-16"}])
    swap = inputs.book.exercisables[0].underlying
    assert swap.flows.payment.min() == days("2027-09-16")[0]
    assert swap.flows.payment[swap.entries == days("2028-03-16")].min() == days("2028-09-18")[0]
    assert not noticed(inputs, "SWO")


@pytest.mark.parametrize(
    ("settlement", "extinguish", "last"),
    [("physical", "true", "2031-03-17"), ("cash", "true", "2028-03-14"), ("physical", "false", "2028-03-15")],
)
def test_the_grid_reaches_the_last_day(tmp_path, settlement, extinguish, last):
    overrides = "simulation.grid=1D", f"early_exercise.extinguish={extinguish}"
    inputs = load(tmp_path, *overrides, trades=[SWAPTION | {"settlement": settlement}])
    assert [inputs.grid[-1]] == days(last)
    assert inputs.book.exercisables[0].underlying.physical == (settlement == "physical")
    assert list(inputs.market.curves) == ["EUR-ESTR", "EUR-EURIBOR-6M"]


@pytest.mark.parametrize(
    ("dates", "times", "words"),
    [
        ("2026-01-15|2027-03-12", ["2027-03-12"], "taken as not exercised so far: SWO"),
        ("2025-06-01|2026-01-15", [], "If one was exercised, enter its swap: SWO (2026-01-15)"),
        ("2027-03-12|2031-01-10", ["2027-03-12"], "last period enter nothing: SWO (2031-01-10)"),
        ("2027-03-18", ["2027-03-18"], "does not enter that period: SWO (2027-03-18)"),
        ("2027-09-14", ["2027-09-14"], "two legs begin on different dates: SWO (2027-09-14)"),
    ],
)
def test_odd_exercise_dates_are_noticed(tmp_path, dates, times, words):
    inputs = load(tmp_path, trades=[SWAPTION | {"exercise_dates": dates}])
    assert [time for option in inputs.book.exercisables for time in option.times] == days(*times)
    assert noticed(inputs, words)


def test_a_period_that_fixed_before_today_and_can_still_be_entered_uses_its_fixing(tmp_path):
    trade = SWAPTION | {"start": "2026-01-16", "maturity": "2027-01-16", "exercise_dates": "2026-01-16"}
    assert "no fixing of EUR-EURIBOR-6M on 2026-01-14" in only_problem(tmp_path, trades=[trade]).cause
    fixings = [{"index": "EUR-EURIBOR-6M", "date": "2026-01-14", "rate": 0.03}]
    flows = load(tmp_path, trades=[trade], fixings=fixings).book.exercisables[0].underlying.flows
    assert flows.amount[flows.payment == days("2026-07-16")] == pytest.approx([1e6 * 0.03 * 181 / 360])


def test_american_times_are_equally_spaced(tmp_path):
    inputs = load(tmp_path, "early_exercise.american_steps=1000", trades=[AMERICAN | {"direction": "sell"}])
    (option,) = inputs.book.exercisables
    assert (option.currency, option.quantity, option.underlying) == ("USD", -100, Average(("STOCK",), -1, 95))
    assert np.diff(option.times, prepend=0) == pytest.approx(np.full(1000, 0.365))
    assert option.times[-1] == 365 == inputs.grid[-1]
    assert [factor.name for factor in inputs.dynamics.factors] == ["EUR", "USD", "USDEUR", "STOCK"]
    assert inputs.book.names == ("STOCK", "USD")


def test_a_bermudan_on_an_equity_may_be_exercised_at_maturity(tmp_path):
    inputs = load(tmp_path, trades=[AMERICAN | {"exercise": "bermudan", "exercise_dates": "2026-07-15|2025-07-15"}])
    assert inputs.book.exercisables[0].times.tolist() == days("2026-07-15", "2027-01-15")
    assert noticed(inputs, "also be exercised at its maturity", "AME")
    assert noticed(inputs, "not exercised so far", "AME")


def test_a_european_on_an_average_is_an_exercisable_with_one_time(tmp_path):
    trade = AMERICAN | {"exercise": "", "underlying": "STOCK | OTHER", "option_type": "call"}
    inputs = load(tmp_path, trades=[trade], **TWO_STOCKS)
    (option,) = inputs.book.exercisables
    assert (option.times.tolist(), option.underlying) == ([365], Average(("OTHER", "STOCK"), 1, 95))
    assert list(inputs.market.equities) == ["OTHER", "STOCK"]


def test_an_expired_option_needs_no_market_data(tmp_path):
    inputs = load(tmp_path, trades=[AMERICAN | {"underlying": "GONE", "maturity": AS_OF}])
    assert not inputs.book.exercisables
    assert noticed(inputs, "Matured", "AME")
