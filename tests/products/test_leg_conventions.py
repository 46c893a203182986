"""Random legs, valued today: against QuantLib where it has the convention, and against a naive twin for all."""

import random
from datetime import date, timedelta

import pytest
import QuantLib as ql

from tests.inputs.run_folder import AS_OF, SWAP, TABLES, XCCY, daily_fixings, load, noticed, only_problem
from tests.market import quantlib_twin as twin
from tests.products import naive_legs
from tests.products.today import linear_values
from xvalib.market.day_counts import DAY_COUNTS
from xvalib.products.book import FlowKind

LEG = {"netting_set": "NS", "type": "leg", "direction": "receiver", "currency": "EUR", "notional": 1e6}
CURVES = [*TABLES["curves"], {"curve": "EUR-EURIBOR-1M", "tenor": "1Y", "zero_rate": 0.021}]
FIXINGS = [row for name in naive_legs.INDICES for row in daily_fixings(name)]
BRAZIL = ql.Brazil()
QUANTLIB_DAY_COUNTS = twin.DAY_COUNTS | {
    "ACT/364": ql.Actual364(), "ACT/365.25": ql.Actual36525(), "ACT/366": ql.Actual366(), "30/365": ql.Thirty365(),
    "30E/360": ql.Thirty360(ql.Thirty360.European), "30U/360": ql.Thirty360(ql.Thirty360.USA),
    "30/360-ITALIAN": ql.Thirty360(ql.Thirty360.Italian), "30/360-NASD": ql.Thirty360(ql.Thirty360.NASD),
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA), "ACT/ACT-ICMA": ql.ActualActual(ql.ActualActual.ISMA),
    "ACT/ACT-AFB": ql.ActualActual(ql.ActualActual.AFB), "ACT/365-NL": ql.Actual365Fixed(ql.Actual365Fixed.NoLeap),
    "ACT/365-CANADIAN": ql.Actual365Fixed(ql.Actual365Fixed.Canadian), "SIMPLE": ql.SimpleDayCounter(),
    "BUS/252": ql.Business252(twin.CALENDARS["TARGET"]), "1/1": ql.OneDayCounter(),
}  # fmt: skip


def random_coupon(rng):
    row = {"spread": rng.choice([0.0, 0.004]), "float_day_count": rng.choice(["ACT/360", "ACT/365F", "30/360"])}
    style, gearing = rng.choice(["term", "resets", "overnight"]), rng.choice([1.0, 0.5, -2.0])
    if style == "overnight":
        row |= {"index": "EUR-ESTR", "float_frequency": rng.choice(["3M", "12M", "28D"]), "gearing": gearing}
        row |= {"lookback_days": (back := rng.choice([0, 2, 5])), "lockout_days": rng.choice([0, 0, 3])}
        return row | {"observation_shift": back > 0 and rng.random() < 0.5, "averaging": rng.random() < 0.3}
    row |= {"index": "EUR-EURIBOR-3M", "fixing_lag": rng.choice([0, 2, 5])}
    if style == "resets":
        rule = rng.choice(
            [{"averaging": True}, *({"compounding": c} for c in ("straight", "spread_exclusive", "flat"))]
        )
        return row | rule | {"float_frequency": rng.choice(["6M", "12M"])}
    stubs = rng.choice(["", "EUR-EURIBOR-1M", "EUR-EURIBOR-1M|EUR-EURIBOR-6M"])
    return row | {"float_frequency": "3M", "gearing": gearing, "in_arrears": rng.random() < 0.3, "stub_indices": stubs}


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "has_todays_fixing"), [(1, False), (2, True)])
def test_random_floating_legs_are_worth_what_their_formulas_give(tmp_path, seed, has_todays_fixing):
    rng, trades = random.Random(seed), []
    for number in range(60):
        coupon = random_coupon(rng)
        trades.append(
            LEG | {"id": f"L{number}"} | coupon | naive_legs.random_dates(rng, AS_OF, coupon["float_frequency"])
        )
    fixings = [row for name in naive_legs.INDICES for row in daily_fixings(name, AS_OF + timedelta(has_todays_fixing))]
    inputs = load(tmp_path, trades=trades, curves=CURVES, fixings=fixings)
    curves, known = inputs.market.curves, {(row["index"], row["date"]): row["rate"] for row in fixings}
    values, today = linear_values(inputs), twin.ql_date(AS_OF)

    def growth(name, _, start, end):
        return curves[name].at(start - today) / curves[name].at(end - today)

    for trade in trades:
        paid = naive_legs.coupons(trade | {"as_of": AS_OF}, growth, known)
        expected = sum(1e6 * coupon * curves["EUR-ESTR"].at((day - AS_OF).days) for day, coupon in paid)
        assert values[trade["id"]] == pytest.approx(expected, abs=1e-5), trade


def quantlib_schedule(trade, months):
    rule = ql.DateGeneration.Forward if trade["stub"] == "short_back" else ql.DateGeneration.Backward
    roll, dates = twin.ROLLS[trade["roll"]], (twin.ql_date(trade[each]) for each in ("start", "maturity"))
    return ql.Schedule(*dates, ql.Period(months, ql.Months), twin.CALENDARS["TARGET"], roll, roll, rule, False)


def random_plain_dates(rng):
    start = AS_OF + timedelta(rng.randint(-300, 200))
    row = {"start": start, "maturity": start + timedelta(rng.randint(200, 1400)), "payment_lag": rng.choice([0, 2])}
    return row | {"stub": rng.choice(["short_front", "short_back"]), "roll": "modified_following"}


def quantlib_values(inputs, legs_of, trades):
    with twin.evaluation_date(AS_OF):
        curves = {name: twin.discount_curve(AS_OF, curve) for name, curve in inputs.market.curves.items()}
        indices = {name: naive_legs.INDICES[name].clone(curve) for name, curve in curves.items()}
        for row in FIXINGS:
            if (index := indices.get(row["index"])) and index.isValidFixingDate(day := twin.ql_date(row["date"])):
                index.addFixing(day, row["rate"])
        return {
            trade["id"]: ql.CashFlows.npv(legs_of(trade, indices.get(trade.get("index"))), curves["EUR-ESTR"], False)
            for trade in trades
        }


def paid(trade):
    return {"paymentCalendar": twin.CALENDARS["TARGET"], "paymentLag": trade["payment_lag"]}


@pytest.mark.parametrize("day_count", DAY_COUNTS)
def test_random_fixed_legs_are_worth_what_quantlib_says(tmp_path, day_count):
    rng, terms = random.Random(day_count), {"fixed_rate": 0.04, "fixed_day_count": day_count, "fixed_frequency": "6M"}
    trades = [
        LEG | terms | random_plain_dates(rng) | {"id": f"L{n}", "fixed_compounding": ("simple", "annual")[n % 2]}
        for n in range(12)
    ]
    trades[0] |= {"start": date(2026, 2, 27), "maturity": date(2029, 2, 28), "stub": "short_front"}

    def legs_of(trade, _):
        schedule = quantlib_schedule(trade, 6)
        counter = QUANTLIB_DAY_COUNTS.get(day_count) or ql.Thirty360(ql.Thirty360.ISDA, schedule.dates()[-1])
        compounding = ql.Compounded if trade["fixed_compounding"] == "annual" else ql.Simple
        return ql.FixedRateLeg(schedule, counter, [1e6], [0.04], compounding=compounding, **paid(trade))

    inputs = load(tmp_path, trades=trades)
    assert linear_values(inputs) == pytest.approx(quantlib_values(inputs, legs_of, trades), abs=1e-6)


def test_random_floating_legs_are_worth_what_quantlib_says(tmp_path):
    rng, trades = random.Random(3), []
    while len(trades) < 60:
        trade = LEG | {"id": f"L{len(trades)}"} | random_coupon(rng) | random_plain_dates(rng)
        lacking = trade.get("in_arrears") or trade.get("stub_indices") or trade["float_frequency"] == "28D"
        shifted = trade.get("lookback_days") or trade.get("lockout_days")
        if not (
            lacking or trade.get("compounding") or (trade.get("averaging") and (shifted or "gearing" not in trade))
        ):
            # QuantLib divides the compounded rate by the coupon's own year fraction, and not by the index's.
            trades.append(trade | ({"float_day_count": "ACT/360"} if trade["index"] == "EUR-ESTR" else {}))

    def legs_of(trade, index):
        schedule = quantlib_schedule(trade, int(trade["float_frequency"][:-1]))
        terms = [1e6], schedule, index, twin.DAY_COUNTS[trade["float_day_count"]]
        shared = {"gearings": [trade["gearing"]], "spreads": [trade["spread"]], **paid(trade)}
        if trade["index"] != "EUR-ESTR":
            return ql.IborLeg(*terms, fixingDays=[trade["fixing_lag"]], withIndexedCoupons=True, **shared)
        return ql.OvernightLeg(
            *terms, averagingMethod=ql.RateAveraging.Simple if trade["averaging"] else ql.RateAveraging.Compound,
            lookbackDays=trade["lookback_days"], lockoutDays=trade["lockout_days"],
            applyObservationShift=trade["observation_shift"], **shared,
        )  # fmt: skip

    inputs = load(tmp_path, trades=trades, fixings=FIXINGS)
    values, expected = linear_values(inputs), quantlib_values(inputs, legs_of, trades)
    for trade in trades:
        assert values[trade["id"]] == pytest.approx(expected[trade["id"]], abs=1e-5), trade


def test_listed_dates_and_steps_and_a_zero_coupon_pay_what_they_say(tmp_path):
    fixed = LEG | {"start": date(2026, 3, 16), "maturity": date(2028, 3, 16), "fixed_rate": 0.03}
    fixed |= {"fixed_day_count": "ACT/360"}
    listed = {"id": "LISTED", "fixed_dates": "2026-05-16|2027-01-07", "fixed_rate_steps": "2027-01-07=4%"}
    zero = {"id": "ZERO", "fixed_frequency": "zero", "fixed_compounding": "annual", "exchange": "end"}
    flows = load(tmp_path, trades=[fixed | listed, fixed | zero]).book.flows
    assert [AS_OF + timedelta(int(day)) for day in flows.payment[:2]] == [date(2026, 5, 18), date(2027, 1, 7)]
    amounts = [0.03 * 63 / 360, 0.03 * 234 / 360, 0.04 * 434 / 360, 1.03 ** (731 / 360) - 1, 1.0]
    assert flows.amount / 1e6 == pytest.approx(amounts, rel=1e-12)


def test_an_index_of_ones_own_grows_by_business_days_and_fills_a_trades_blanks(tmp_path):
    cdi = {"index": "EUR-CDI", "tenor": "ON", "calendar": "BR", "day_count": "BUS/252", "fixed_compounding": "annual"}
    cdi |= {"fixed_frequency": "zero", "float_frequency": "zero"}
    swap = SWAP | {"index": "EUR-CDI", "start": date(2025, 12, 1), "maturity": date(2028, 1, 3), "fixed_rate": 0.13}
    curves = [*TABLES["curves"], {"curve": "EUR-CDI", "tenor": "1Y", "zero_rate": 0.12}]
    fixings = [row | {"rate": 0.149} for row in daily_fixings("EUR-CDI")]
    inputs = load(tmp_path, trades=[swap], indices=[cdi], curves=curves, fixings=fixings)
    start, today, end = (twin.ql_date(day) for day in (swap["start"], AS_OF, swap["maturity"]))
    floating = 1.149 ** (BRAZIL.businessDaysBetween(start, today) / 252) / inputs.market.curves["EUR-CDI"].at(
        end - today
    )
    owed = floating - 1.13 ** (BRAZIL.businessDaysBetween(start, end) / 252)
    assert linear_values(inputs)["SWP"] == pytest.approx(1e6 * owed * inputs.market.curves["EUR-ESTR"].at(end - today))
    assert not noticed(inputs, "not a known index")


def test_a_row_for_a_built_in_index_replaces_only_its_filled_cells(tmp_path):
    changed = load(tmp_path, indices=[{"index": SWAP["index"], "fixed_frequency": "6M"}])
    assert linear_values(changed) == linear_values(load(tmp_path / "plain", trades=[SWAP | {"fixed_frequency": "6M"}]))


@pytest.mark.parametrize(
    ("row", "column", "words"),
    [
        ({"index": "TIIE"}, "index", "must start with its currency"),
        ({"calendar": "MXN"}, "calendar", 'Did you mean "MX"'),
        ({"day_count": ""}, "day_count", "is blank"),
        ({"tenor": "91D"}, "tenor", "a 28D rate by its name"),
        ({"fixing_lag": 2, "spot_lag": 1}, "spot_lag", "at least the fixing lag"),
        ({"index": "MXN-FTIIE", "tenor": "ON", "fixing_lag": 1}, "fixing_lag", "must be 0"),
    ],
)
def test_a_bad_index_is_refused(tmp_path, row, column, words):
    index = {"index": "MXN-TIIE-28D", "tenor": "28D", "calendar": "MX", "day_count": "ACT/360"} | row
    problem = only_problem(tmp_path, indices=[index])
    assert (problem.file, problem.row, problem.column) == ("indices.csv", 2, column) and words in problem.cause


@pytest.mark.parametrize(
    ("row", "column", "words"),
    [
        ({"lookback_days": 2}, "lookback_days", "only to an overnight rate"),
        ({"index": "EUR-ESTR", "fixing_lag": 2}, "fixing_lag", "only to a term rate"),
        ({"index": "EUR-ESTR", "compounding": "straight"}, "compounding", "only to a term rate"),
        ({"index": "EUR-ESTR", "observation_shift": True}, "observation_shift", "without lookback_days"),
        ({"compounding": "flat", "gearing": 2}, "gearing", "several resets"),
        ({"averaging": True, "in_arrears": True}, "in_arrears", "several resets"),
        ({"compounding": "flat", "averaging": True}, "averaging", "cannot go with compounding"),
        ({"compounding": "flat", "cap_rate": 0.05}, "cap_rate", "not supported"),
        ({"gearing": 0}, "gearing", "must not be 0"),
        ({"in_arrears": "perhaps"}, "in_arrears", "true, false"),
        ({"cap_rate": 0.01, "floor_rate": 0.02}, "floor_rate", "not below the cap_rate"),
        ({"cap_rate": 0, "floor_rate": 0}, "floor_rate", "A blank is no bound"),
        ({"floor_rate": 0, "break_date": date(2028, 1, 3)}, "break_date", "not supported"),
        ({"stub_indices": "EUR-EURIBOR-6M|EUR-EURIBOR-3M"}, "stub_indices", "shorter tenor first"),
        ({"stub_indices": "USD-LIBOR-3M"}, "stub_indices", "leg's currency"),
        ({"stub_indices": "EUR-EURIBOR-2M", "maturity": date(2031, 5, 16)}, "stub_indices", "no curve"),
        ({"first_regular_date": date(2032, 1, 1)}, "first_regular_date", "not between the start"),
        ({"float_dates": "2025-01-01"}, "float_dates", "not between the start"),
        ({"fixed_day_count": "ACT/ACT-ICMA", "fixed_frequency": "zero"}, "fixed_day_count", "regular periods"),
        ({"roll_day": "imm", "fixed_frequency": "2W"}, "roll_day", "whole months"),
        ({"fixed_frequency": "1M2D"}, "fixed_frequency", "days, weeks, months or years"),
    ],
)
def test_a_convention_that_cannot_hold_is_refused(tmp_path, row, column, words):
    problem = only_problem(tmp_path, trades=[SWAP | row])
    assert (problem.row, problem.column) == (2, column) and words in problem.cause


def test_a_lookback_needs_the_fixings_before_its_period(tmp_path):
    swap = SWAP | {"index": "EUR-ESTR", "start": date(2026, 1, 19), "lookback_days": 5}
    assert "no fixing of EUR-ESTR on 2026-01-12 and 2 later dates" in only_problem(tmp_path, trades=[swap]).cause


def test_an_index_of_ones_own_is_found_whatever_its_case(tmp_path):
    changed = load(tmp_path, indices=[{"index": "EUR-Euribor-6M", "fixed_frequency": "6M"}])
    assert linear_values(changed) == linear_values(load(tmp_path, trades=[SWAP | {"fixed_frequency": "6M"}]))


def test_a_term_fixing_by_business_days_compounds(tmp_path):
    index = {"index": "EUR-TERM-6M", "tenor": "6M", "calendar": "TARGET", "day_count": "BUS/252"}
    leg = LEG | {"id": "L", "index": "EUR-TERM-6M", "start": date(2026, 1, 14), "maturity": date(2026, 7, 14)}
    tables = {"curves": [*CURVES, {"curve": "EUR-TERM-6M", "tenor": "1Y", "zero_rate": 0.12}], "indices": [index]}
    fixings = [{"index": "EUR-TERM-6M", "date": leg["start"], "rate": 0.13}]
    assert load(tmp_path, trades=[leg], fixings=fixings, **tables).book.flows.amount == pytest.approx(
        [1e6 * (1.13**0.5 - 1)]
    )


def test_a_roll_day_leaves_weekly_resets_weekly(tmp_path):
    leg = LEG | {"id": "L", "index": "EUR-EURIBOR-1W", "start": date(2026, 3, 31), "maturity": date(2026, 9, 29)}
    leg |= {"float_frequency": "zero", "averaging": True, "roll_day": "eom"}
    curves = [*CURVES, {"curve": "EUR-EURIBOR-1W", "tenor": "1Y", "zero_rate": 0.02}]
    assert (load(tmp_path, trades=[leg], curves=curves).book.flows.kind == FlowKind.TERM_RATE).sum() == 26


def test_a_period_of_no_length_has_no_floorlet(tmp_path):
    leg = LEG | {"id": "L", "index": "EUR-EURIBOR-6M", "start": date(2026, 3, 30), "maturity": date(2027, 3, 31)}
    options = load(tmp_path, trades=[leg | {"float_day_count": "30/360", "floor_rate": 0}]).book.options
    assert options.strike == pytest.approx([1.0, 1.0])


def test_a_resetting_leg_takes_a_step_that_a_holiday_delays_on_the_other_leg(tmp_path):
    swap = XCCY | {"start": date(2026, 2, 1), "maturity": date(2027, 2, 1), "calendar2": "US", "resetting_leg": 2}
    flows = load(tmp_path, trades=[swap | {"notional_steps": "2026-05-01=500000"}]).book.flows
    lent = (flows.kind == FlowKind.PRICE) & (flows.payment == (date(2026, 5, 1) - AS_OF).days)
    assert flows.amount[lent] == pytest.approx([-5e5])
