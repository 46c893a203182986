"""The table of cash flows: its rows against QuantLib and the trades' terms, and their sum against each value."""

import random
from collections import Counter
from datetime import date

import pytest
import QuantLib as ql

import flows
from tests.inputs.run_folder import AS_OF, CAP, CDS, EQUITY_FORWARD, FX_FORWARD, SWAP, XCCY, load, write_run
from tests.market import quantlib_twin as twin
from tests.products import naive_legs
from tests.products.test_leg_conventions import FIXINGS, LEG, paid, quantlib_schedule, random_plain_dates
from xvalib.errors import InputError
from xvalib.examples import folder
from xvalib.layers.evaluation import cash_flows

ON = {"outputs.cashflows": True, "simulation.paths": 2, "simulation.grid": "10Y", "metrics": ["cva"]}
ON |= {"simulation.time_integration": "grid"}


def listed(run_file, **overrides):
    """Return the rows by trade, once each is checked against its own value, and their sum against the trade's."""
    results, by_trade = flows.run(run_file, overrides=ON | overrides, until="mtm"), {}
    for row in results.tables["cashflows"].to_pylist():
        worth = row["amount"] * (row["survival"] or 1.0) * row["discount_factor"] * row["fx_rate"]
        assert row["present_value"] == pytest.approx(worth, rel=1e-12, abs=1e-7) and row["payment_date"] > AS_OF, row
        by_trade.setdefault(row["id"], []).append(row)
    assert list(by_trade) == sorted(by_trade)
    for trade in results.npv.to_pylist():
        total = sum(row["present_value"] for row in by_trade.get(trade["id"], ()))
        assert total == pytest.approx(trade["npv"], abs=1e-11 * trade["notional"]), trade
    return by_trade


def cells(rows, *columns):
    return [tuple(row[each] for each in columns) for row in rows]


def test_coupons_have_the_dates_rates_and_amounts_of_quantlibs(tmp_path):
    rng, floating = random.Random(5), {"float_frequency": "3M", "spread": 0.004, "gearing": 1.5}
    kinds = {
        "fixed": {"fixed_rate": 0.04, "fixed_day_count": "30/360", "fixed_frequency": "3M"},
        "term": floating | {"index": "EUR-EURIBOR-3M"},
        "overnight": floating | {"index": "EUR-ESTR", "lookback_days": 2},
    }
    trades = [LEG | kinds[kind] | random_plain_dates(rng) | {"id": f"{kind} {n}"} for kind in kinds for n in range(6)]
    curves = load(tmp_path, trades=trades, fixings=FIXINGS).market.curves
    found = listed(tmp_path / "run.toml")
    with twin.evaluation_date(AS_OF):
        curves = {name: twin.discount_curve(AS_OF, curve) for name, curve in curves.items()}
        indices = {name: naive_legs.INDICES[name].clone(curve) for name, curve in curves.items()}
        for row in FIXINGS:
            if (index := indices.get(row["index"])) and index.isValidFixingDate(day := twin.ql_date(row["date"])):
                index.addFixing(day, row["rate"])
        for trade in trades:
            schedule, kind = quantlib_schedule(trade, 3), trade["id"].split()[0]
            terms = [1e6], schedule, indices.get(trade.get("index")), ql.Actual360()
            shared = {"gearings": [1.5], "spreads": [0.004], **paid(trade)}
            if kind == "fixed":
                leg = ql.FixedRateLeg(schedule, twin.DAY_COUNTS["30/360"], [1e6], [0.04], **paid(trade))
            elif kind == "term":
                leg = ql.IborLeg(*terms, withIndexedCoupons=True, **shared)
            else:
                leg = ql.OvernightLeg(*terms, lookbackDays=2, **shared)
            due = [flow for flow in leg if flow.date() > twin.ql_date(AS_OF)]
            for row, flow in zip(found.get(trade["id"], []), due, strict=True):
                coupon, discount = ql.as_coupon(flow), curves["EUR-ESTR"].discount(flow.date())
                dates = [each.to_date() for each in (coupon.accrualStartDate(), coupon.accrualEndDate(), flow.date())]
                assert [row["start"], row["end"], row["payment_date"]] == dates
                expected = coupon.nominal(), coupon.accrualPeriod(), coupon.rate(), flow.amount(), discount
                (own,) = cells([row], "notional", "accrual", "rate", "amount", "discount_factor")
                assert own == pytest.approx(expected, rel=1e-9), row
                if kind == "term":
                    coupon = ql.as_floating_rate_coupon(flow)
                    assert row["fixing_date"] == coupon.fixingDate().to_date()
                    assert row["fixing"] == pytest.approx(coupon.indexFixing(), abs=1e-12)


def test_other_flows_read_as_their_confirmations_do(tmp_path, monkeypatch):
    monkeypatch.setattr(cash_flows, "_TRADES", 3)
    trades = [
        SWAP | {"id": "FRA", "type": "fra", "start": date(2026, 6, 15), "maturity": date(2026, 12, 15)},
        FX_FORWARD,
        FX_FORWARD | {"id": "NDF", "type": "ndf", "payment_date": date(2027, 1, 19)},
        FX_FORWARD
        | {"id": "PUT", "type": "fx_option", "option_type": "put", "premium": 9e3, "premium_date": "2026-01-19"},
        EQUITY_FORWARD,
        CAP | {"maturity": date(2027, 3, 16)},
        CDS | {"maturity": date(2026, 12, 20)},
        XCCY | {"id": "RESET", "maturity": date(2026, 9, 16), "resetting_leg": 2},
        SWAP | {"id": "BREAK", "break_date": date(2028, 3, 16), "notional_steps": "2030-03-16=4e5"},
        SWAP | {"id": "GONE", "start": date(2020, 1, 15), "maturity": date(2025, 1, 15)},
    ]
    market, found = load(tmp_path, trades=trades).market, listed(tmp_path / "run.toml")
    euro, dollar = (market.discount_curve(each).at for each in ("EUR", "USD"))
    assert "GONE" not in found

    (fra,), years = found["FRA"], 183 / 360
    rate = (market.curves["EUR-EURIBOR-6M"].at(151) / market.curves["EUR-EURIBOR-6M"].at(334) - 1) / years
    assert cells([fra], "fixing_date", "payment_date", "strike") == [(date(2026, 6, 11), date(2026, 6, 15), 0.026)]
    assert (fra["fixing"], fra["amount"]) == pytest.approx((rate, 1e6 * years * (rate - 0.026) / (1 + years * rate)))

    assert cells(found["FXF"], "amount", "currency", "fx_rate") == [(1e6, "USD", 0.86), (-85e4, "EUR", 1.0)]
    (ndf,), forward = found["NDF"], 0.86 * dollar(365) / euro(365)
    assert (ndf["fixing"], ndf["amount"]) == pytest.approx((forward, 1e6 * (1 - 0.85 / forward)), rel=1e-3)
    assert cells(found["PUT"], "flow", "strike") == [("premium", None), ("option", 0.85)]
    (shares,) = found["EQF"]
    assert shares["amount"] == pytest.approx(100 * (shares["fixing"] - 95))
    assert shares["fixing"] == pytest.approx(100 * 2.718281828459**-0.01 / dollar(365))
    assert cells(found["CAP"], "leg", "strike", "end") == [
        ("cap", 0.025, date(2026, 9, 16)),
        ("cap", 0.025, date(2027, 3, 16)),
    ]

    *premiums, protection = found["CDS"]
    assert [row["amount"] for row in premiums] == pytest.approx([-1e4 * days / 360 for days in (90, 94, 91, 90)])
    assert all(0.97 < row["survival"] < 1 for row in premiums)
    assert protection["present_value"] == pytest.approx(0.6e6 * 0.03 * 339 / 365, rel=0.03)

    second = [row for row in found["RESET"] if row["leg"] == "floating2"]
    coupons, reset = [row for row in second if row["flow"] == "coupon"], 1e6 * euro(148) / (0.86 * dollar(148))
    assert [row["notional"] for row in coupons] == pytest.approx([1.2e6, reset])
    assert [row["amount"] for row in second if row not in coupons] == pytest.approx(
        [-1.2e6, 1.2e6, -reset, reset], rel=1e-4
    )

    fixed = [row for row in found["BREAK"] if row["leg"] == "fixed"]
    assert [row["break_date"] for row in fixed] == [None] * 2 + [date(2028, 3, 16)] * 3
    assert [row["notional"] for row in fixed] == [1e6] * 4 + [4e5]


def test_the_table_is_stored_and_one_that_cannot_fit_is_refused(tmp_path, monkeypatch):
    run_file = write_run(tmp_path, trades=[SWAP | {"id": "STORED"}])
    stages = (flows.run(run_file, overrides=ON, until="mtm").stages[-1] for _ in range(2))
    assert [(each.name, each.state) for each in stages] == [("cashflows", "computed"), ("cashflows", "cached")]
    off = flows.run(run_file, overrides=ON | {"outputs.cashflows": False}, until="mtm")
    assert "cashflows" not in [*off.tables, *(each.name for each in off.stages)]
    monkeypatch.setattr("tasks.cash_flows._ROW_BYTES", 10**9)
    with pytest.raises(InputError, match=r"outputs.cashflows: about 15 rows need a simulation.memory_limit"):
        flows.run(run_file, overrides=ON, rerun="mtm", until="mtm")


@pytest.mark.slow
@pytest.mark.parametrize("local", [False, True])
def test_every_trade_of_the_desk_adds_up(monkeypatch, local):
    monkeypatch.setattr(cash_flows, "_TRADES", 7)
    by_simulation = {"early_exercise.method": "lsm", "early_exercise.paths": 2000, "early_exercise.american_steps": 4}
    found = listed(folder("desk") / "run.toml", **by_simulation, **{"simulation.local_models": local})
    assert [len(found[name]) for name in ("EQO-2003", "SWO-2004", "SWO-4003", "FRA-3006", "NDF-2006")] == [1] * 5
    assert Counter(row["flow"] for row in found["IRS-1004"]) == {"coupon": 10, "option": 1}
    assert {row["component"] for row in found["CCS-5004"]} == {"LEG-5004A", "LEG-5004B", "FEE-5004C"}
    assert [row["amount"] for row in found["BND-6001"] if row["leg"] == "fixed"] == [187500.0] * 5 + [5e6]
    first = found["EQS-2002"][0]  # from an agreed price, and paid as it fixes
    assert (first["flow"], first["strike"]) == ("return", 82.0)
    assert first["amount"] == pytest.approx(1e5 * (first["fixing"] - 82.0))
