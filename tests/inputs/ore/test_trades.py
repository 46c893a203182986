"""Imported trades against QuantLib's legs, built from the same terms."""

import random
from datetime import date, timedelta
from functools import partial
from itertools import pairwise

import pytest
import QuantLib as ql

from tests.inputs.ore import setups as ore
from tests.inputs.ore.setups import AS_OF, carry, exchanges, fixed, floating, inputs_of, many, option, rules, table, tag
from tests.inputs.ore.setups import trade as ore_trade
from tests.market.quantlib_twin import evaluation_date, ql_date
from tests.products.today import linear_values
from xvalib.errors import InputError
from xvalib.market.calendars import as_dates
from xvalib.market.dates import add_months
from xvalib.market.indices import built_in_index

ROLLS = {"MF": ql.ModifiedFollowing, "F": ql.Following, "U": ql.Unadjusted}
COUNTERS = {"30/360": ql.Thirty360(ql.Thirty360.USA), "A365": ql.Actual365Fixed(), "A360": ql.Actual360()}


def curve(name):
    days = [AS_OF, ore.BEND, date(2060, 1, 1)]
    factors = [ore.factor(name, day) for day in days]
    return ql.YieldTermStructureHandle(ql.DiscountCurve(list(map(ql_date, days)), factors, ql.Actual365Fixed()))


def schedule(start, end, tenor, roll="MF", rule="Forward", month_ends=False, first=None):
    """Return a schedule as XML, and as QuantLib's."""
    terms = (
        ROLLS[roll],
        ROLLS[roll],
        getattr(ql.DateGeneration, rule),
        month_ends,
        ql_date(first) if first else ql.Date(),
    )
    written = rules(start, end, tenor, Convention=roll, Rule=rule, EndOfMonth=month_ends, FirstDate=first)
    return written, ql.Schedule(ql_date(start), ql_date(end), ql.Period(tenor), ql.TARGET(), *terms)


def euribor_leg(dates, months, notionals, spreads=(0.0,), par=True):
    index = ql.Euribor(ql.Period(months, ql.Months), curve(f"EUR-EURIBOR-{months}M"))
    days = ql.TARGET().businessDayList(ql_date(AS_OF) - 499, ql_date(AS_OF))
    index.addFixings(days, [ore.FIXING] * len(days))
    return ql.IborLeg(notionals, dates, index, ql.Actual360(), ROLLS["MF"], spreads=spreads, withIndexedCoupons=not par)


def worth(flows, currency="EUR"):
    return ql.CashFlows.npv(flows, curve(currency), False) * (ore.USDEUR if currency == "USD" else 1.0)


def values_of(folder):
    return linear_values(inputs_of(folder))


def test_a_plain_swap_is_one_row_with_its_own_dates(tmp_path):
    seasoned = [rules("2023-03-16", "2031-03-16", tenor) for tenor in ("1Y", "6M")]
    carry(tmp_path, ore_trade("S", "Swap", fixed(schedule=seasoned[0]), floating(schedule=seasoned[1], spread=0.001)))
    assert table(tmp_path, "trades") == [
        {"id": "S", "netting_set": "SET", "type": "swap", "direction": "payer", "currency": "EUR"}
        | {"notional": "10000000", "start": "2023-03-16", "maturity": "2031-03-16", "calendar": "TARGET"}
        | {"roll": "modified_following", "payment_lag": "0", "fixed_rate": "0.025", "fixed_frequency": "12M"}
        | {"fixed_day_count": "30U/360", "index": "EUR-EURIBOR-6M", "spread": "0.001", "float_frequency": "6M"}
    ]


def test_swaps_with_stubs_month_ends_and_steps_are_worth_what_quantlib_says(tmp_path):
    rng, trades, expected = random.Random(5), [], {}
    with evaluation_date(AS_OF):
        for number in range(80):
            start = rng.choice([AS_OF + timedelta(rng.randint(-900, 400)), date(2025, 2, 28), date(2025, 8, 31)])
            end = add_months(start, 12 * rng.randint(4, 7)) + timedelta(rng.choice([0, 0, rng.randint(10, 340)]))
            shape = {"rule": rng.choice(["Forward", "Backward"]), "month_ends": rng.random() < 0.3}
            if shape["rule"] == "Forward" and rng.random() < 0.3:
                shape["first"] = add_months(start, 13) + timedelta(3)
            months, counter, side = rng.choice([3, 6]), rng.choice(list(COUNTERS)), rng.choice([1, -1])
            accrual = "MF" if shape["month_ends"] else rng.choice(["MF", "MF", "U"])
            annual, annual_twin = schedule(start, end, "1Y", accrual, **shape)
            short, short_twin = schedule(start, end, f"{months}M", **shape)
            notionals, other = rng.choice([[1e7], [1e7, 9e6, 4e6]]), rng.choice([[1e7], [1e7, 1e7, 9e6, 9e6, 4e6]])
            rates, spreads = rng.choice([[0.03], [0.01, 0.02, 0.04]]), rng.choice([[0.0], [0.001, 0.002]])
            legs = (
                fixed(rates, side < 0, annual, notional=notionals, DayCounter=counter),
                floating(f"EUR-EURIBOR-{months}M", side > 0, short, spreads, notional=other),
            )
            trades.append(ore_trade(f"S{number}", "Swap", *legs))
            coupons = ql.FixedRateLeg(annual_twin, COUNTERS[counter], notionals, rates, ROLLS["MF"])
            expected[f"S{number}"] = side * (worth(coupons) - worth(euribor_leg(short_twin, months, other, spreads)))
    imported = carry(tmp_path, *trades, values=expected)
    assert values_of(tmp_path) == pytest.approx(expected, abs=1e-4)
    assert max(abs(match.difference) for match in imported.matches) < 1e-11
    assert {row["type"] for row in table(tmp_path, "trades")} == {"swap", "leg"}


@pytest.mark.parametrize("par", [True, False])
def test_a_basis_swap_and_a_list_of_dates(tmp_path, par):
    days = [date(2026, 2, 2), date(2026, 8, 3), date(2027, 3, 1), date(2027, 9, 1)]
    listed = tag("Dates", Calendar="TARGET", Dates=many("Date", days))
    quarterly, twin = schedule(days[0], days[-1], "3M")
    legs = floating(schedule=listed), floating("EUR-EURIBOR-3M", True, quarterly, 0.002)
    carry(tmp_path, ore_trade("B", "Swap", *legs), setup={"useAtParCouponsTrades": par})
    with evaluation_date(AS_OF):
        received = euribor_leg(ql.Schedule(list(map(ql_date, days)), ql.TARGET()), 6, [1e7], par=par)
        expected = worth(received) - worth(euribor_leg(twin, 3, [1e7], [0.002], par))
    assert values_of(tmp_path)["B"] == pytest.approx(expected, abs=1e-4)


def test_an_overnight_leg_with_a_payment_lag(tmp_path):
    written, twin = schedule(date(2026, 3, 16), date(2029, 3, 16), "1Y")
    legs = (
        fixed(0.02, True, written, DayCounter="A360", PaymentLag=2),
        floating("EUR-ESTR", False, written, PaymentLag="2D"),
    )
    carry(tmp_path, ore_trade("O", "Swap", *legs))
    with evaluation_date(AS_OF):
        expected = ql.OvernightIndexedSwap(
            ql.Swap.Payer, 1e7, twin, 0.02, ql.Actual360(), ql.Estr(curve("EUR-ESTR")), 0, 2
        )
        assert values_of(tmp_path)["O"] == pytest.approx(worth(expected.leg(1)) - worth(expected.leg(0)), abs=1e-4)


@pytest.mark.parametrize("accrual", ["MF", "U"])
def test_an_amortising_cross_currency_swap_with_a_last_stub(tmp_path, accrual):
    start, end, euros, dollars = date(2026, 3, 14), date(2030, 7, 1), [9e6] * 4 + [5e6], [1e7, 1e7, 6e6]
    (annual, annual_twin), (short, short_twin) = schedule(start, end, "1Y", accrual), schedule(start, end, "6M")
    paid = fixed(0.04, True, annual, currency="USD", notional=dollars, inside=exchanges())
    carry(tmp_path, ore_trade("X", "Swap", paid, floating(schedule=short, notional=euros, inside=exchanges())))

    def principal(dates, notionals):
        owed = [0.0, *notionals, *notionals[-1:] * (len(dates) - 1 - len(notionals)), 0.0]
        return [ql.SimpleCashFlow(owed[at] - owed[at + 1], ql.TARGET().adjust(day)) for at, day in enumerate(dates)]

    with evaluation_date(AS_OF):
        coupons = ql.FixedRateLeg(annual_twin, COUNTERS["30/360"], dollars, [0.04], ROLLS["MF"])
        expected = worth([*euribor_leg(short_twin, 6, euros), *principal(short_twin, euros)])
        expected -= worth([*coupons, *principal(annual_twin, dollars)], "USD")
    assert values_of(tmp_path)["X"] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "notionals"),
    [
        ({"Type": "FixedAmount", "Value": 1e6, "StartDate": "2028-01-01"}, [10, 10, 9, 8, 7]),
        ({"Type": "RelativeToInitialNotional", "Value": 0.2, "Frequency": "2Y"}, [10, 8, 8, 6, 6]),
        ({"Type": "RelativeToPreviousNotional", "Value": 0.5, "EndDate": "2029-01-01"}, [10, 5, 2.5, 2.5, 2.5]),
        (None, [10, 10, 10, 3, 3]),
    ],
)
def test_rules_of_amortisation_and_dated_notionals(tmp_path, changes, notionals):
    ruled = {"Amortizations": tag("AmortizationData", **changes)} if changes else {}
    dated = "" if changes else '<Notional startDate="2028-06-01">3e6</Notional>'
    legs = [
        floating(schedule=rules(), inside=dated, **ruled),
        floating(schedule=rules(), notional=[n * 1e6 for n in notionals]),
    ]
    carry(tmp_path, *(ore_trade(name, "Swap", leg) for name, leg in zip("AB", legs, strict=True)))
    assert values_of(tmp_path)["A"] == pytest.approx(values_of(tmp_path)["B"], rel=1e-12)


def test_forwards_are_worth_their_discounted_flows(tmp_path):
    day, monday, later = date(2027, 6, 15), date(2027, 6, 21), date(2027, 6, 30)
    in_dollars = tag("SettlementData", Currency="USD", FXIndex="FX-ECB-EUR-USD", Date=later)
    fixed_already = tag("SettlementData", Currency="EUR", FXIndex="FX-ECB-EUR-USD", Date="2026-01-19")
    trades = (
        ore.fx("PLAIN"),
        ore.fx("WEEKEND", ValueDate="2027-06-19"),
        ore.fx("CASH", "FxForward", in_dollars, Settlement="Cash"),
        ore.fx("FIXED", "FxForward", fixed_already, Settlement="Cash", ValueDate="2026-01-14"),
        ore.equity("SHORT", LongShort="Short"),
    )
    history = {"Input/fixings.txt": "2026-01-14 FX-ECB-EUR-USD 1.25\n2026-01-14 FX-OTHER-EUR-USD 2\n"}
    carry(tmp_path, *trades, forwards={"SHORT": ore.equity_forward_price(day)}, files=history)

    def exchange(day):
        return 1e6 * ore.USDEUR * ore.factor("USD", day) - 840000 * ore.factor("EUR", day)

    expected = {"PLAIN": exchange(day), "WEEKEND": exchange(monday)}
    expected["CASH"] = exchange(day) * ore.factor("USD", later) / ore.factor("USD", day)
    expected["FIXED"] = (1e6 / 1.25 - 840000) * ore.factor("EUR", date(2026, 1, 19))
    expected["SHORT"] = -1000 * (ore.equity_forward_price(day) - 48) * ore.factor("EUR", day)
    assert values_of(tmp_path) == pytest.approx(expected, abs=1e-5)
    assert inputs_of(tmp_path).market.equities["ACME"].dividend_yield == pytest.approx(ore.ACME_YIELD, abs=1e-12)


def test_options_keep_their_sides_strikes_and_dates(tmp_path):
    paid = tag("Premium", Amount=5000, Currency="EUR", PayDate="2025-12-01")
    bermudan = option(["2027-03-12", "2026-03-12"], Style="Bermudan", Settlement="Physical", LongShort="Short")
    underlying = {"Name": None, "Underlying": "<Type>Equity</Type><Name>ACME</Name>"}
    trades = (
        ore.fx("FXO", "FxOption", option(OptionType="Put", Premiums=paid, PaymentData=tag("Dates", Date="2027-06-17"))),
        ore.equity("EQO", "EquityOption", option(Style="American", LongShort="Short"), **underlying),
        ore_trade("SWPT", "Swaption", bermudan, floating(payer=True), fixed(payer=False)),
        ore_trade(
            "COL",
            "CapFloor",
            floating(spread=0.005),
            LongShort="Long",
            Caps=many("Cap", 0.04),
            Floors=many("Floor", 0.01),
        ),
        ore_trade("FLR", "CapFloor", floating(), LongShort="Long", Caps="", Floors=many("Floor", 0.02)),
    )
    carry(tmp_path, *trades, forwards={"EQO": ore.equity_forward_price(date(2027, 6, 15))})
    columns = ("type", "direction", "option_type", "strike", "strike2", "exercise", "exercise_dates", "payment_date")
    assert {row["id"]: " ".join(row[each] for each in columns if each in row) for row in table(tmp_path, "trades")} == {
        "FXO": "fx_option buy put 0.84 european 2027-06-17",
        "EQO": "equity_option sell call 48 american",
        "SWPT": "swaption sell receiver bermudan 2026-03-12|2027-03-12",
        "COL": "collar buy 0.035 0.005",
        "FLR": "floor buy 0.02",
    }


@pytest.mark.parametrize(
    ("end", "rule", "last_roll"), [("2030-12-20", "CDS2015", "U"), ("2027-06-20", "Backward", "F")]
)
def test_a_cds_has_the_periods_of_quantlibs_schedule(tmp_path, end, rule, last_roll):
    written = rules("2025-11-03", end, "3M", Convention="F", TermConvention=last_roll, Rule=rule)
    carry(tmp_path, ore.cds(schedule=written, UpfrontFee=0.02, UpfrontDate="2025-11-06"))
    terms = ql.TARGET(), ql.Following, ROLLS[last_roll], getattr(ql.DateGeneration, rule), False
    twin = ql.Schedule(ql.Date(3, 11, 2025), ql_date(date.fromisoformat(end)), ql.Period("3M"), *terms)
    live = [
        each
        for each in map(ql.as_coupon, ql.FixedRateLeg(twin, ql.Actual360(), [1e7], [0.01]))
        if each.date() > ql_date(AS_OF)
    ]
    cds = inputs_of(tmp_path).book.cds
    assert len(cds) == 1
    assert {(each.name, each.notional) for each in cds} == {("MINER", 1e7)}
    assert [day for each in cds for day in each.payments] == [each.date() - ql_date(AS_OF) for each in live]
    last_day = [0.0] * (len(live) - 1) + [1e7 * 0.01 / 360]
    assert 1e7 * cds[0].premiums - last_day == pytest.approx([each.amount() for each in live])


def vanilla(**changes):
    return ore_trade("T", "Swap", fixed(), floating(**changes))


REFUSED = {
    'TradeType: the engine has no trade like "FxAccumulator"': ore_trade("T", "FxAccumulator"),
    'LegType: "CMS" is not one of': vanilla(LegType="CMS"),
    "Invented: the engine has nothing like it": vanilla(Invented="1"),
    'NakedOption: is "true"': vanilla(terms={"Caps": many("Cap", 0.03), "NakedOption": "true"}),
    'IsInArrears: is "false"': vanilla(index="EUR-ESTR", terms={"IsInArrears": "false"}),
    'Lookback: is "5D"': vanilla(terms={"Lookback": "5D"}),
    "does not compound the spread": vanilla(index="EUR-ESTR", spread=0.01, terms={"IncludeSpread": "true"}),
    "is not the discount curve of EUR": ore.bond("T", ReferenceCurveId="BORROW"),
    "RICH has a spread of its own": ore.bond("T", SecurityId="RICH"),
    "does not know the conventions of EUR-HOUSE-6M": vanilla(index="EUR-HOUSE-6M"),
    "EUR-EONIA has ceased": vanilla(index="EUR-EONIA"),
    'IndexForwardingCurves have no "EUR-EURIBOR-1M"': vanilla(index="EUR-EURIBOR-1M"),
    'no calendar "TARGT". Did you mean "TARGET"?': vanilla(schedule=rules(Calendar="TARGT")),
    'StartDate: "2026-02-30" is not a date': vanilla(schedule=rules("2026-02-30")),
    "is not after the StartDate": vanilla(schedule=rules(end="2026-01-01")),
    "Rules: make no schedule": vanilla(schedule=rules(FirstDate="2040-01-01")),
    "a schedule in parts": vanilla(schedule=rules() + rules()),
    'Notional: "1,000" is not a number': vanilla(notional="1,000"),
    "is not above 0": vanilla(notional=[1e6, 0]),
    "more of these than the leg's 10 periods": vanilla(notional=[1e6] * 11),
    "rolls accrual and payment dates alike": vanilla(schedule=rules(tenor="6M", Convention="U")),
    "Payer: is already given on line": vanilla().replace("<Payer>False</Payer>", "<Payer>N</Payer><Payer>Y</Payer>"),
    "no fixing of EUR-EURIBOR-6M on 2024-01-11": ore_trade(
        "T", "Swap", floating(schedule=rules("2024-01-15", tenor="3Y"))
    ),
    'Style: "American" is not one of European': ore.fx("T", "FxOption", option(Style="American")),
    "SettlementMethod": ore_trade("T", "Swaption", option(SettlementMethod="Other"), fixed(), floating()),
    "a level spread": ore_trade("T", "Swaption", option("2026-03-12"), fixed(), floating(spread=[0.01, 0.02])),
    "is not within a week of exercise": ore_trade(
        "T", "Swaption", option("2026-03-12", PaymentData=tag("Dates", Date="2026-06-01")), fixed(), floating()
    ),
    "no quanto or composite": ore.equity("T", Currency="USD"),
    "has no forward price of ACME": ore.equity("T"),
    "a rebate of accrued premium is due": ore.cds("T", TradeDate="2026-01-14"),
    "protection starts with the first period": ore.cds("T", ProtectionStart="2026-06-01"),
    'DefaultCurves have no "NOBODY"': ore.cds("T", CreditCurveId="NOBODY"),
    'no netting set "SETT". Did you mean "SET"?': ore.swap("T", netting_set="SETT"),
    'already has trades with "CLIENT"': ore.swap("T", counterparty="MINER"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_trade_that_cannot_be_carried_over_is_named_with_its_cause(tmp_path, cause):
    with pytest.raises(InputError) as caught:
        carry(tmp_path, ore.swap(), REFUSED[cause])
    (problem,) = map(str, caught.value.problems)
    assert problem.startswith('trade "T": ')
    assert cause in problem
    assert not (tmp_path / "run").exists()


def test_a_matured_trade_needs_nothing_and_is_named(tmp_path):
    ended = ore_trade("OLD", "Swap", floating("EUR-EURIBOR-1M", schedule=rules("2020-01-15", "2026-01-15", "1M")))
    imported = carry(tmp_path, ore.swap(), ended, ore.fx("DUE", ValueDate=AS_OF))
    assert [row["id"] for row in table(tmp_path, "trades")] == ["SWAP"]
    assert "Matured trades have no row: OLD, DUE." in imported.notices


@pytest.mark.parametrize(
    ("name", "twin"),
    [
        ("USD-LIBOR-3M", ql.USDLibor),
        ("GBP-LIBOR-3M", ql.GBPLibor),
        ("CHF-LIBOR-3M", ql.CHFLibor),
        ("JPY-LIBOR-3M", ql.JPYLibor),
    ],
)
def test_libor_fixes_as_quantlibs_does(name, twin):
    index, expected = built_in_index(name), twin(ql.Period("3M"))
    days = [date(2016, 1, 1) + timedelta(day) for day in range(731)]
    fixings = [
        expected.fixingCalendar().advance(ql_date(day), -expected.fixingDays(), ql.Days, ql.Preceding) for day in days
    ]
    assert index.fixing_dates(as_dates(days)).tolist() == [day.to_date() for day in fixings]
    assert expected.dayCounter() == {"ACT/360": ql.Actual360(), "ACT/365F": ql.Actual365Fixed()}[index.day_count]


def test_an_amortising_swap_is_one_row_with_steps(tmp_path):
    legs = fixed(notional=[1e7, 6e6]), floating(notional=[1e7, 1e7, 6e6])
    carry(tmp_path, ore_trade("A", "Swap", *legs))
    (row,) = table(tmp_path, "trades")
    assert (row["notional"], row["notional_steps"], row["fixed_rate"]) == ("10000000", "2027-03-16=6000000", "0.025")


def resetting(make, notional, start="2026-03-16", amount=1e7):
    reset = tag("FXReset", ForeignCurrency="USD", ForeignAmount=amount, FXIndex="FX-ECB-EUR-USD", FixingDays=0)
    own = make(payer=False, schedule=rules(start, "2028-03-16"), notional=notional, inside=reset + exchanges())
    other = fixed(0.0, True, rules(start, "2028-03-16"), currency="USD", inside=exchanges())
    return ore_trade("R", "Swap", other, own)


@pytest.mark.parametrize(
    ("start", "written", "present"), [("2026-03-16", [9e6], 9e6), ("2026-03-16", [], None), ("2024-03-16", [9e6], 8e6)]
)
def test_a_resetting_leg_is_a_loan_for_each_period(tmp_path, start, written, present):
    history = {"Input/fixings.txt": "2025-03-17 FX-ECB-EUR-USD 1.25"}
    carry(tmp_path, resetting(partial(fixed, 0.0), written, start), files=history)
    days = [date(2025, 3, 17), date(2026, 3, 16), date(2027, 3, 16), date(2028, 3, 16)][start > "2026" :]
    expected = 1e7 * ore.USDEUR * ((days[0] > AS_OF) * ore.factor("USD", days[0]) - ore.factor("USD", days[-1]))
    for first, last in pairwise(days):
        forward = 1e7 * ore.USDEUR * ore.factor("USD", first) / ore.factor("EUR", first)
        loan = present if present and first == days[0] else forward
        expected += loan * (ore.factor("EUR", last) - (first > AS_OF) * ore.factor("EUR", first))
    assert values_of(tmp_path)["R"] == pytest.approx(expected, abs=1e-4)


def test_a_floating_leg_resets_too(tmp_path):
    carry(tmp_path, resetting(floating, [9e6]))
    days = [date(2026, 3, 16), date(2027, 3, 16), date(2028, 3, 16)]
    loans = [9e6, 1e7 * ore.USDEUR * ore.factor("USD", days[1]) / ore.factor("EUR", days[1])]
    expected = 1e7 * ore.USDEUR * (ore.factor("USD", days[0]) - ore.factor("USD", days[-1]))
    for loan, (first, last) in zip(loans, pairwise(days), strict=True):
        growth = ore.factor("EUR-EURIBOR-6M", first) / ore.factor("EUR-EURIBOR-6M", last)
        expected += loan * (growth * ore.factor("EUR", last) - ore.factor("EUR", first))
    assert values_of(tmp_path)["R"] == pytest.approx(expected, abs=1e-4)


def test_a_reset_that_the_engine_cannot_follow_is_listed(tmp_path):
    with pytest.raises(InputError, match=r'trade "R".* follows the other leg'):
        carry(tmp_path, resetting(fixed, [9e6], amount=2e7))


@pytest.mark.parametrize(
    ("on", "owner", "day"), [("Y", "Mutual", "2028-06-01"), ("Y", "Sold", None), ("N", "Mutual", None)]
)
def test_the_next_mutual_break_counts_if_ore_exercises_it(tmp_path, on, owner, day):
    action = tag(
        "TradeAction", Type="Break", Owner=owner, Schedule=rules("2025-06-02", "2034-06-01", "3Y", Rule="Backward")
    )
    carry(tmp_path, ore.swap(beside=tag("TradeActions", action)), xva={"exerciseNextBreak": on})
    assert table(tmp_path, "trades")[0].get("break_date") == day


def test_a_break_on_an_option_is_refused(tmp_path):
    action = tag("TradeAction", Type="Break", Owner="Mutual", Schedule=tag("Dates", Dates=many("Date", "2026-06-01")))
    with pytest.raises(InputError, match=r'trade "T".* break_date is refused'):
        carry(
            tmp_path,
            ore.fx("T", "FxOption", option(), beside=tag("TradeActions", action)),
            xva={"exerciseNextBreak": "Y"},
        )


def test_whoever_is_long_an_fra_pays_the_fixed_rate(tmp_path):
    start, end = date(2026, 9, 15), date(2027, 3, 15)
    terms = {"Currency": "EUR", "Index": "EUR-EURIBOR-6M", "LongShort": "Long", "Strike": 0.01, "Notional": 1e7}
    carry(tmp_path, ore_trade("F", "ForwardRateAgreement", StartDate=start, EndDate=end, **terms))
    growth = ore.factor("EUR-EURIBOR-6M", start) / ore.factor("EUR-EURIBOR-6M", end)
    expected = 1e7 * (growth - 1 - 0.01 * 181 / 360) / growth * ore.factor("EUR", start)
    assert values_of(tmp_path)["F"] == pytest.approx(expected, abs=1e-4)
