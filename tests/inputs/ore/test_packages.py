"""Trades of several legs or flows, coupon conventions and premiums, against their discounted flows."""

from datetime import date
from itertools import pairwise

import pytest
import QuantLib as ql

from tests.inputs.ore import setups as ore
from tests.inputs.ore.setups import AS_OF, carry, exchanges, fixed, floating, many, option, rules, table, tag, trade
from tests.inputs.ore.test_trades import curve, schedule, values_of, worth
from tests.market.quantlib_twin import evaluation_date, ql_date

START, END = date(2026, 3, 16), date(2028, 3, 16)
YEARS = [START, date(2027, 3, 16), END]


def euros(amount, day):
    return amount * ore.factor("EUR", day)


def dollars(amount, day):
    return amount * ore.USDEUR * ore.factor("USD", day)


def test_legs_flows_and_composites_are_one_trade_each(tmp_path):
    two_years, paid = rules(START, END), date(2026, 9, 1)
    coupons = sum(euros(2.5e5, day) for day in YEARS[1:])
    listed = tag(
        "CashflowData", tag("Cashflow", tag(f'Amount date="{paid}"', "700"), tag('Amount date="2025-01-01"', "9"))
    )
    flows = tag("LegData", listed, LegType="Cashflow", Payer=True, Currency="USD")
    zero = ore.leg(
        "ZeroCouponFixed",
        tag("ZeroCouponFixedLegData", Rates=many("Rate", 0.1)),
        False,
        rules(START, END, "0D"),
        DayCounter="30/360",
    )
    first_only = fixed(0.0, True, two_years, currency="USD", inside=exchanges(final=False))
    parts = [tag("SubTrade", tag("SwapData", each), SubTradeType="Swap") for each in (zero, flows)]
    trades = (
        trade("LOAN", "Swap", fixed(0.025, False, two_years, inside=exchanges())),
        trade("ODD", "Swap", fixed(0.025, False, two_years), first_only, flows),
        trade("BOTH", "CompositeTrade", tag("Components", *parts), Currency="EUR"),
        trade("PARTS", "Swap", fixed(0.025, False, rules(YEARS[1], END) + rules(START, YEARS[1]))),
    )
    carry(tmp_path, *trades)
    assert values_of(tmp_path) == pytest.approx(
        {
            "LOAN": coupons + euros(1e7, END) - euros(1e7, START),
            "ODD": coupons + dollars(1e7, START) - dollars(700, paid),
            "BOTH": euros(2.1e6, END) - dollars(700, paid),
            "PARTS": coupons,
        }
    )


@pytest.mark.parametrize(
    ("far", "types"), [((8.4e5, 1.1e6), ["fx_swap"]), ((8e5, 1e6), ["fx_swap"]), ((8e5, 1.1e6), ["fx_forward"] * 2)]
)
def test_an_fx_swap_gives_back_what_it_bought(tmp_path, far, types):
    near = {"NearBoughtCurrency": "USD", "NearBoughtAmount": 1e6, "NearSoldCurrency": "EUR", "NearSoldAmount": 8.4e5}
    carry(
        tmp_path,
        trade("F", "FxSwap", NearDate=START, FarDate=END, FarBoughtAmount=far[0], FarSoldAmount=far[1], **near),
    )
    expected = dollars(1e6, START) - euros(8.4e5, START) + euros(far[0], END) - dollars(far[1], END)
    assert values_of(tmp_path)["F"] == pytest.approx(expected)
    assert [row["type"] for row in table(tmp_path, "trades")] == types


def test_a_geared_leg_with_its_own_lag_and_day_count(tmp_path):
    written, twin = schedule(START, END, "6M")
    terms = {"Gearings": many("Gearing", [2, 2, -1]), "FixingDays": 0}
    leg = floating(schedule=written, spread=0.01, terms=terms, DayCounter="A365")
    carry(tmp_path, trade("G", "Swap", leg), setup={"useAtParCouponsTrades": False})
    with evaluation_date(AS_OF):
        index = ql.Euribor6M(curve("EUR-EURIBOR-6M"))
        coupons = ql.IborLeg(
            [1e7],
            twin,
            index,
            ql.Actual365Fixed(),
            ql.ModifiedFollowing,
            [0],
            [2, 2, -1],
            [0.01],
            withIndexedCoupons=True,
        )
        assert values_of(tmp_path)["G"] == pytest.approx(worth(coupons), abs=1e-4)


@pytest.mark.parametrize(
    ("index", "terms", "cells"),
    [
        ("EUR-ESTR", {"Lookback": "5D"}, {"lookback_days": "5", "observation_shift": "true"}),
        ("EUR-ESTR", {"FixingDays": 2, "RateCutoff": 3}, {"lookback_days": "2", "lockout_days": "3"}),
        ("EUR-ESTR", {"IsAveraged": True}, {"averaging": "true"}),
        ("EUR-EURIBOR-3M", {"HasSubPeriods": True, "IncludeSpread": True}, {"compounding": "straight"}),
        ("EUR-EURIBOR-3M", {"IsAveraged": True}, {}),
        (
            "EUR-EURIBOR-6M",
            {"IsInArrears": True, "Floors": many("Floor", 0)},
            {"in_arrears": "true", "floor_rate": "0"},
        ),
    ],
)
def test_a_coupon_keeps_its_conventions(tmp_path, index, terms, cells):
    carry(tmp_path, trade("A", "Swap", floating(index, terms=terms)), trade("B", "Swap", floating(index)))
    special, plain = table(tmp_path, "trades")
    assert special == plain | cells | {"id": "A"}


def test_a_term_rate_on_an_overnight_index_gets_a_row_of_the_indices_table(tmp_path):
    carry(tmp_path, trade("T", "Swap", floating("USD-SOFR-3M", currency="USD")))
    assert table(tmp_path, "indices") == [
        {"index": "USD-SOFR-3M", "tenor": "3M", "calendar": "US", "day_count": "ACT/360", "fixing_lag": "2"}
    ]


def test_a_bond_is_worth_quantlibs_risky_bond(tmp_path):
    carry(tmp_path, ore.bond(BondNotional=-2))
    with evaluation_date(AS_OF):
        _, twin = schedule(date(2025, 3, 17), date(2029, 3, 17), "1Y")
        bond = ql.FixedRateBond(0, 2e7, twin, [0.04], ql.ActualActual(ql.ActualActual.ISMA))
        hazard = ql.FlatHazardRate(ql_date(AS_OF), ql.makeQuoteHandle(ore.HAZARDS["MINER"]), ql.Actual365Fixed())
        bond.setPricingEngine(ql.RiskyBondEngine(ql.DefaultProbabilityTermStructureHandle(hazard), 0.25, curve("EUR")))
        assert values_of(tmp_path)["BOND"] == pytest.approx(-bond.NPV(), rel=1e-9)


def test_an_equity_swap_pays_the_change_in_its_shares(tmp_path):
    terms = tag("EquityLegData", ReturnType="Price", Name="ACME", InitialPrice=40, NotionalReset=True)
    legs = (
        ore.leg("Equity", terms, False, rules(START, END), notional=4e4),
        floating(payer=True, schedule=rules(START, END), notional=4e4),
    )
    carry(
        tmp_path,
        trade("E", "EquitySwap", *legs),
        trade("F", "Swap", legs[1]),
        forwards={"E": ore.equity_forward_price(END)},
    )
    prices = pairwise([40, *map(ore.equity_forward_price, YEARS[1:])])
    expected = sum(euros(1000 * (last - first), day) for (first, last), day in zip(prices, YEARS[1:], strict=True))
    assert values_of(tmp_path)["E"] - values_of(tmp_path)["F"] == pytest.approx(expected)


def test_the_buyer_pays_the_premiums_that_are_still_due(tmp_path):
    premiums = "".join(tag("Premium", Amount=500, Currency="USD", PayDate=day) for day in ("2025-12-01", START, END))
    sold = ore.fx("SOLD", "FxOption", option(LongShort="Short", Premiums=premiums))
    carry(tmp_path, sold, ore.cds(UpfrontFee=0.02, UpfrontDate=START, RebatesAccrual=False))
    assert values_of(tmp_path) == pytest.approx(
        {"SOLD": dollars(500, START) + dollars(500, END), "CDS": euros(-2e5, START)}
    )


@pytest.mark.parametrize(("currency", "day"), [("USD", "2027-06-21"), ("GBP", "2027-06-22")])
def test_an_fx_forward_pays_its_conventions_spot_days_after_its_value_date(tmp_path, currency, day):
    """A pair with no convention takes two days. 18 June 2027 is a Friday, and a holiday in the United States."""
    pair = tag("FX", Id="ANY", SpotDays=1, SourceCurrency=currency, TargetCurrency="EUR", AdvanceCalendar="TARGET,US")
    files = {"Input/conventions.xml": tag("Conventions", pair)}
    carry(tmp_path, ore.fx(ValueDate="2027-06-17"), setup={"conventionsFile": "conventions.xml"}, files=files)
    assert table(tmp_path, "trades")[0]["maturity"] == day


@pytest.mark.parametrize(
    ("kind", "terms", "cells"),
    [
        (
            "CallableSwap",
            {"LongShort": "Short", "Settlement": "Physical"},
            {"type": "swap", "callable": "counterparty"},
        ),
        ("Swaption", {"Style": "American"}, {"exercise": "american", "option_type": "payer"}),
        ("Swaption", {}, {"cash_method": "par_yield"}),
    ],
)
def test_rights_on_a_swap_keep_their_holder_and_style(tmp_path, kind, terms, cells):
    dates = ["2026-03-12", "2027-03-12"][: 1 + ("Style" in terms)]
    carry(tmp_path, trade("R", kind, option(dates, **terms), fixed(), floating()))
    assert table(tmp_path, "trades")[0].items() >= (cells | {"exercise_dates": "|".join(dates)}).items()
