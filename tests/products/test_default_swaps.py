import random
from datetime import timedelta

import pytest
import QuantLib as ql

from tests.inputs.run_folder import AS_OF, CDS, load, noticed
from tests.market import quantlib_twin as twin
from xvalib.market.dates import add_months


def random_cds(rng, number):
    start = AS_OF + timedelta(rng.randint(-300, 100))
    trade = CDS | {"id": f"C{number:02}", "start": start, "maturity": add_months(start, rng.choice([12, 31, 60]))}
    conventions = {
        "direction": "sell",
        "fixed_frequency": rng.choice(["3M", "6M"]),
        "fixed_day_count": rng.choice(list(twin.DAY_COUNTS)),
        "calendar": rng.choice(["TARGET", "UK"]),
        "roll": rng.choice(list(twin.ROLLS)),
    }
    return trade | conventions if number % 2 else trade


def quantlib_coupons(trade):
    calendar = twin.CALENDARS.get(trade.get("calendar"), ql.WeekendsOnly())
    roll, tenor = twin.ROLLS[trade.get("roll", "following")], ql.Period(trade.get("fixed_frequency", "3M"))
    start, maturity = twin.ql_date(trade["start"]), twin.ql_date(trade["maturity"])
    rolled = ql.Schedule(start, maturity, tenor, calendar, roll, ql.Unadjusted, ql.DateGeneration.Backward, False)
    schedule = ql.Schedule([start, *list(rolled)[1:]], calendar, roll)
    day_count = twin.DAY_COUNTS[trade.get("fixed_day_count", "ACT/360")]
    swap = ql.CreditDefaultSwap(ql.Protection.Buyer, 1.0, trade["fixed_rate"], schedule, roll, day_count)
    return list(map(ql.as_coupon, swap.coupons()))


def test_premiums_are_quantlibs(tmp_path):
    rng, today = random.Random(1), twin.ql_date(AS_OF)
    trades = [random_cds(rng, number) for number in range(40)]
    for trade, found in zip(trades, load(tmp_path, trades=trades).book.cds, strict=True):
        coupons = [coupon for coupon in quantlib_coupons(trade) if coupon.date() > today]
        assert found.starts.tolist() == [coupon.accrualStartDate() - today for coupon in coupons]
        assert found.ends.tolist() == [coupon.accrualEndDate() - today for coupon in coupons]
        assert found.payments.tolist() == [coupon.date() - today for coupon in coupons]
        assert found.premiums == pytest.approx([coupon.amount() for coupon in coupons], rel=1e-12)
        assert found.notional == (1e6 if trade["direction"] == "buy" else -1e6)


def test_a_cds_brings_its_name_its_currency_and_its_last_day(tmp_path):
    trades = [CDS | {"currency": "USD", "maturity": "2027-03-20"}, CDS | {"id": "OWN", "underlying": "ALPHA"}]
    trades[1] |= {"maturity": "2026-12-20"}
    shocks = "shock,names,hazard_rate\nS,BETA|BANK,0.001"
    inputs = load(tmp_path, "simulation.grid=1D", "bank.name=BANK", trades=trades, shocks=shocks)
    credit = inputs.credit
    assert (list(credit.counterparties), list(credit.references)) == (["ALPHA"], ["ALPHA", "BETA"])
    assert (list(credit.obligors), credit.shocks[0].members) == (["ALPHA", "BETA", "BANK"], ("BANK", "BETA"))
    assert [factor.name for factor in inputs.dynamics.factors] == ["EUR", "USD", "USDEUR"]
    assert str(AS_OF + timedelta(int(inputs.grid[-1]))) == "2027-03-22"  # the Monday after


def test_protection_outlives_a_last_premium_that_rolled_back(tmp_path):
    trade = CDS | {"maturity": "2026-01-18", "roll": "preceding"}  # a Sunday
    (found,) = load(tmp_path, "as_of=2026-01-16", trades=[trade]).book.cds
    assert (found.ends.tolist(), found.premiums.tolist(), found.last_day()) == ([2], [0.0], 2)


def test_a_matured_cds_needs_no_credit_curve(tmp_path):
    inputs = load(tmp_path, trades=[CDS | {"underlying": "GONE", "maturity": AS_OF}])
    assert not inputs.book.cds
    assert noticed(inputs, "Matured", "CDS")
