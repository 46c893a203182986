"""Barriers, touches, digitals, Asians and TaRFs, as rows of the trades table."""

import pytest

from tests.inputs.ore import setups as ore
from tests.inputs.ore.setups import carry, many, option, table, tag, trade
from xvalib.errors import InputError
from xvalib.inputs.ore.deals import equity_probe

PAIR = {"ForeignCurrency": "USD", "DomesticCurrency": "EUR", "PayoffAmount": 1000}
SEASONED = {"StartDate": "2025-12-01", "FXIndex": "FX-ECB-EUR-USD", "Calendar": "TARGET"}
FIXINGS = "2025-11-03,FX-ECB-EUR-USD,0.5\n2025-12-15,FX-ECB-EUR-USD,1.0\n2026-01-05,FX-ECB-EUR-USD,1.25\n"
DATES = ["2025-12-15", "2026-01-05", "2026-06-15", "2026-12-15"]
UNDERLYING = tag("Underlying", Type="FX", Name="ECB-USD-EUR")


def barrier(kind, level, **more):
    return tag("BarrierData", Type=kind, Levels=many("Level", level), **more)


def schedule(name, dates=DATES):
    return tag(name, tag("Dates", Dates=many("Date", dates)))


def tarf(name="TARF", below=2, above=1, edge=0.9, dates=DATES, rule="TargetExact"):
    ranges = tag("RangeBound", RangeTo=edge, Leverage=below) + tag("RangeBound", RangeFrom=0.9, Leverage=above)
    return trade(
        name, "FxTaRF", UNDERLYING, schedule("ScheduleData", dates),
        tag("OptionData", LongShort="Long", PayoffType=rule),
        Currency="EUR", FixingAmount=1e6, TargetAmount=3e5, Strike=0.9, RangeBounds=ranges,
        Barriers=barrier("CumulatedProfitCap", 3e5),
    )  # fmt: skip


def asian(name="ASIAN", dates=DATES):
    terms = option(PayoffType="Asian", Style=None, Settlement=None), UNDERLYING, schedule("ObservationDates", dates)
    return trade(name, "FxAsianOption", *terms, Currency="EUR", Quantity=1e6, Strike=0.85)


def test_each_type_has_its_row(tmp_path):
    shares = {"Name": "ACME", "PayoffCurrency": "EUR", "PayoffAmount": 10}
    in_dollars = {"Strike": 0.8, "PayoffCurrency": "USD", **PAIR}
    trades = [
        ore.fx("OUT", "FxBarrierOption", option(), barrier("UpAndOut", 1.1), **SEASONED),
        ore.fx("DEAD", "FxBarrierOption", option(), barrier("UpAndOut", 0.95), **SEASONED),
        ore.fx("PLAIN", "FxBarrierOption", option(), barrier("DownAndIn", 0.8), **SEASONED),
        trade("TOUCHED", "FxTouchOption", option(), barrier("UpAndIn", 1.0), **PAIR, **SEASONED),
        trade("TURNED", "FxDigitalBarrierOption", option(), barrier("UpAndOut", 1.25), **in_dollars),
        trade("DIGITAL", "EquityDigitalOption", option(), Strike=55, Quantity=7, **shares),
        trade("TOUCH", "EquityTouchOption", option(), barrier("DownAndOut", 40), **shares),
        asian(), tarf(), tarf("PUT", -2, -3),
    ]  # fmt: skip
    forwards = {equity_probe("ACME", "2027-06-15"): 51}
    carry(tmp_path, *trades, files={"Input/fixings.txt": FIXINGS}, forwards=forwards)
    rows = {row["id"]: row for row in table(tmp_path, "trades")}
    expected = {
        "OUT": {"barrier": "1.1", "barrier_type": "up_out", "strike": "0.84"},
        "PLAIN": {"type": "fx_option", "barrier": None},
        "TOUCHED": {"type": "cashflow", "currency": "EUR", "notional": "1000", "direction": "receiver"},
        "TURNED": {"underlying": "EURUSD", "strike": "1.25", "option_type": "put", "barrier": "0.8",
                   "barrier_type": "down_out"},
        "DIGITAL": {"payoff": "digital", "payout": "70"},
        "TOUCH": {"payoff": "touch", "payout": "10", "strike": None},
        "ASIAN": {"fixing_dates": "|".join(DATES)},
        "TARF": {"option_type": "call", "target": "0.3", "leverage": "2", "accumulated": "0.1",
                 "last_payment": "exact"},
        "PUT": {"option_type": "put", "notional": "2000000", "target": "0.15", "leverage": "1.5", "accumulated": "0.1"},
    }  # fmt: skip
    assert {name: {column: row.get(column) for column in expected[name]} for name, row in rows.items()} == expected


def test_a_digital_or_a_touch_is_reconciled_on_its_payout(tmp_path):
    shares = {"Name": "ACME", "PayoffCurrency": "EUR", "PayoffAmount": 10}
    trades = [
        trade("FX", "FxDigitalOption", option(), Strike=0.8, PayoffCurrency="USD", **PAIR),
        trade("EQ", "EquityTouchOption", option(), barrier("UpAndIn", 60), **shares),
    ]
    found = carry(tmp_path, *trades, values={"FX": 400, "EQ": 4}, forwards={equity_probe("ACME", "2027-06-15"): 51})
    assert {each.id: each.notional for each in found.matches} == pytest.approx({"FX": 1000 * ore.USDEUR, "EQ": 10})


@pytest.mark.parametrize(
    ("refused", "cause"),
    [
        (ore.fx("T", "FxBarrierOption", option(), barrier("UpAndOut", 1.1, Rebate=0.01)), "rebates are not carried"),
        (trade("T", "FxTouchOption", option(PayOffAtExpiry=False), barrier("UpAndIn", 1), **PAIR), "at its expiry"),
        (tarf("T", edge=0.85), "meet at its strike"),
        (tarf("T"), "no FX-ECB-USD-EUR on 2025-12-15"),
    ],
)
def test_what_cannot_be_carried_over_is_named(tmp_path, refused, cause):
    with pytest.raises(InputError, match=cause):
        carry(tmp_path, ore.swap(), refused)
