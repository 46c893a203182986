"""The model, the market, the netting sets and the settings of an import."""

import math
import tomllib
from datetime import date, timedelta

import numpy as np
import pytest
from scipy.integrate import quad

from tests.inputs.ore import setups
from tests.inputs.ore import setups as ore
from tests.inputs.ore.setups import AS_OF, carry, inputs_of, lgm, model, netting_set, parameters, swap, table, tag
from xvalib.errors import InputError
from xvalib.inputs.run_file.reader import read_settings
from xvalib.market.curves import accrued


def run_file(folder):
    return tomllib.loads((folder / "run/run.toml").read_text())


def rate_factor(folder):
    return inputs_of(folder).dynamics.factors[0]


def test_curves_keep_the_bend_that_the_report_steps_over_and_little_else(tmp_path):
    carry(tmp_path, swap(), ore.fx())
    inputs, days = inputs_of(tmp_path), np.arange(1, 5400, 13)
    curves = {each: inputs.market.discount_curve(each) for each in ("EUR", "USD")}
    for name, curve in (curves | {"EUR-EURIBOR-6M": inputs.market.curves["EUR-EURIBOR-6M"]}).items():
        assert curve.at(days) == pytest.approx(
            [ore.factor(name, AS_OF + timedelta(int(day))) for day in days], rel=1e-12
        )
        assert len(curve.days) == 2
    (credit,) = table(tmp_path, "credit")
    assert (credit["name"], credit["recovery"]) == ("CLIENT", "0.35")
    assert float(credit["survival_probability"]) == pytest.approx(
        ore.factor("CLIENT", date.fromisoformat(credit["date"]))
    )
    assert inputs.market.fx["USD"] == ore.USDEUR


def test_a_sharp_bend_is_no_sign_that_the_reports_are_from_two_runs(tmp_path, monkeypatch):
    usual = setups.factor
    monkeypatch.setattr(
        setups, "factor", lambda name, day: usual(name, day) * math.exp(-0.5 * max((day - ore.BEND).days, 0) / 365)
    )
    carry(tmp_path, swap())
    assert inputs_of(tmp_path).market.discount_curve("EUR").at((ore.BEND - AS_OF).days) == pytest.approx(
        usual("EUR", ore.BEND)
    )
    other = "#MarketObjectType,MarketObjectId,ResultId,ResultKey1,ResultValue\n"
    other += f"yieldCurve,EUR,discountFactor,{ore.BEND},0.9\n"
    with pytest.raises(InputError, match="Are both from one run"):
        carry(tmp_path / "mixed", swap(), files={"Output/todaysmarketcalibration.csv": other})


def test_a_quote_is_moved_from_the_spot_date_if_no_report_has_the_rate(tmp_path):
    imported = carry(tmp_path, ore.fx(), files={"Output/flows.csv": None})
    monday = date(2026, 1, 19)
    forward = inputs_of(tmp_path).market.fx["USD"] * ore.factor("USD", monday) / ore.factor("EUR", monday)
    assert forward == pytest.approx(1 / 1.16, rel=1e-12)
    assert any("settle in two days: USD" in notice for notice in imported.notices)


@pytest.mark.parametrize("reversion", [0.0, 0.03, 0.4])
def test_hagans_volatility_gives_the_state_the_variance_that_it_has_in_ore(tmp_path, reversion):
    rates = lgm('ccy="EUR"', "0.01, 0.006, 0.012", "1.0, 3.0", "Hagan", reversion)
    carry(tmp_path, swap(), cross_asset=model(rates))
    rows, variance, start = table(tmp_path, "model"), 0.0, 0.0
    assert rate_factor(tmp_path).mean_reversion == reversion
    for row in rows:
        end = (date.fromisoformat(row["date"]) - AS_OF).days / 365
        variance += quad(lambda t, row=row: (float(row["volatility"]) * math.exp(reversion * t)) ** 2, start, end)[0]
        zeta = 0.01**2 * min(end, 1) + 0.006**2 * min(max(end - 1, 0), 2) + 0.012**2 * max(end - 3, 0)
        assert variance == pytest.approx(zeta, rel=1e-10)
        start = end
    assert start > (6 if reversion else 3)


def test_hagans_reversion_scales_the_volatility(tmp_path):
    carry(tmp_path, swap(), cross_asset=model(lgm('ccy="EUR"', "0.004", "", "Hagan", 2.0, "Hagan")))
    assert table(tmp_path, "model") == [{"factor": "EUR", "volatility": "0.008", "mean_reversion": "0"}]


def test_calibrated_volatilities_come_from_the_report_and_never_from_the_initial_guess(tmp_path):
    fitted = model(lgm('ccy="default"', "0.01", fitted=True))
    with pytest.raises(InputError, match=r"there is no calibration\.xml"):
        carry(tmp_path, swap(), cross_asset=fitted)
    report = model(lgm('key="EUR"', "0.007, 0.009", "2.0"))
    carry(tmp_path, swap(), cross_asset=fitted, files={"Output/calibration.xml": report})
    assert [(row["date"], row["volatility"]) for row in table(tmp_path, "model")] == [
        ("2028-01-15", "0.007"),
        ("2029-01-14", "0.009"),
    ]


def test_a_pair_written_the_other_way_round_turns_its_correlation(tmp_path):
    carry(tmp_path, ore.fx(), cross_asset=model(correlations=[("FX:EURUSD", "IR:EUR", 0.2), ("IR:GBP", "IR:EUR", 0.9)]))
    dynamics = inputs_of(tmp_path).dynamics
    assert [factor.name for factor in dynamics.factors] == ["EUR", "USD", "USDEUR"]
    assert dynamics.correlation.tolist() == [[1, 0, -0.2], [0, 1, 0], [-0.2, 0, 1]]


@pytest.mark.parametrize(
    ("grid", "dates"),
    [
        ("3,1M", [date(2026, 2, 16), date(2026, 3, 16), date(2026, 4, 15)]),
        ("2", [date(2027, 1, 15), date(2028, 1, 17)]),
        ("3,1D", [date(2026, 1, 16), date(2026, 1, 19), date(2026, 1, 20)]),
        ("2W, 1Y3M", [date(2026, 1, 29), date(2027, 4, 15)]),
    ],
)
def test_the_grid_has_ores_business_days(tmp_path, grid, dates):
    carry(tmp_path, swap(), sampling={"Grid": grid})
    assert run_file(tmp_path)["simulation"] == {"paths": 500, "seed": 7, "grid": dates}


@pytest.mark.parametrize(
    ("sequence", "sampler"), [("SobolBrownianBridge", "rqmc"), ("MersenneTwisterAntithetic", "antithetic")]
)
def test_the_sampler_is_of_ores_kind(tmp_path, sequence, sampler):
    carry(tmp_path, swap(), sampling={"Sequence": sequence})
    assert run_file(tmp_path)["simulation"]["sampler"] == sampler


@pytest.mark.parametrize(("written", "metrics"), [(None, ["exposure", "cva"]), ("N", ["exposure"])])
def test_cva_is_on_unless_it_is_switched_off(tmp_path, written, metrics):
    carry(tmp_path, swap(), xva={"cva": written})
    assert run_file(tmp_path)["metrics"] == metrics


def test_an_undefined_market_configuration_is_the_default_one(tmp_path):
    assert any(
        "configurations: other" in each for each in carry(tmp_path, swap(), markets={"simulation": "other"}).notices
    )
    assert inputs_of(tmp_path).market.discount_curve("EUR").at(365) == pytest.approx(math.exp(-ore.RATES["EUR"]))


def test_the_xva_analytic_sets_the_metrics_and_the_bank(tmp_path):
    funding = {"fva": "Y", "fvaBorrowingCurve": "BORROW", "fvaLendingCurve": "LEND"}
    carry(tmp_path, swap(), xva={"dva": "Y", "dvaName": "BANK", "kva": "N", "colva": "Y"} | funding)
    assert run_file(tmp_path)["metrics"] == ["exposure", "cva", "dva", "fca", "fba", "fva", "colva"]
    assert run_file(tmp_path)["bank"] == {
        "name": "BANK", "borrowing_curve": "BORROW", "lending_curve": "LEND", "funding_survival": "both",
        "funding_spread": pytest.approx(0.007),
    }  # fmt: skip
    assert inputs_of(tmp_path).market.curves["LEND"].at(365) == pytest.approx(math.exp(-ore.RATES["LEND"]))


def test_a_negative_borrowing_spread_gives_fca_alone(tmp_path):
    imported = carry(tmp_path, swap(), xva={"fva": "Y", "fvaBorrowingCurve": "LEND"}, leave_out=["fva"])
    assert run_file(tmp_path)["metrics"] == ["exposure", "cva", "fca"]
    assert run_file(tmp_path)["bank"] == {"borrowing_curve": "LEND", "funding_survival": "counterparty"}
    assert any("falls to -10.0bp" in notice for notice in imported.notices)
    assert any(notice.startswith("--leave-out has no effect") for notice in imported.notices)


def test_a_funding_spread_keeps_its_term_structure(tmp_path, monkeypatch):
    """It is 70bp for three years, and then 300bp."""
    usual, turn = setups.factor, date(2029, 1, 15)

    def factor(name, day):
        return usual(name, day) * math.exp((name == "BORROW") * -0.023 * max((day - turn).days, 0) / 365)

    monkeypatch.setattr(setups, "factor", factor)
    carry(tmp_path, swap(), xva={"fva": "Y", "fvaBorrowingCurve": "BORROW"}, sampling={"Grid": "4,1Y"})
    spread, days = read_settings(tmp_path / "run/run.toml").bank.funding_spread, inputs_of(tmp_path).grid
    after = np.maximum(days - (turn - AS_OF).days, 0)
    assert accrued(spread, 0, days) == pytest.approx((0.007 * (days - after) + 0.03 * after) / 365, abs=1e-7)


def test_settings_that_change_no_figure_are_notices(tmp_path):
    xva = {"creditMigration": "Y", "collateralFloor": "Y", "dim": "Y", "dimRegressionOrder": 2, "mva": "Y"}
    stress = parameters('Analytic type="stress"', active="Y")
    imported = carry(tmp_path, swap(), xva=xva, analytics=stress, setup={"includeTodaysCashFlows": "Y"})
    assert (imported.left_out, run_file(tmp_path)["metrics"]) == ([], ["exposure", "cva"])
    for name in ("creditMigration", "collateralFloor", "stress", "includeTodaysCashFlows", "no initial margin"):
        assert any(name in notice for notice in imported.notices)


def test_todays_flows_are_listed_if_one_is_due(tmp_path):
    with pytest.raises(InputError, match=r'setting "includeTodaysCashFlows".* as for DUE'):
        carry(tmp_path, swap(), ore.fx("DUE", ValueDate=AS_OF), setup={"includeTodaysCashFlows": "Y"})


@pytest.mark.parametrize(("implied", "last"), [("Y", "2026-01-14"), ("N", "2026-01-15")])
def test_todays_fixing_is_used_unless_ore_implies_it(tmp_path, implied, last):
    carry(tmp_path, swap(), setup={"implyTodaysFixings": implied})
    assert {row["index"] for row in table(tmp_path, "fixings")} == {"EUR-EURIBOR-6M"}
    assert table(tmp_path, "fixings")[-1]["date"] == last


def holiday(name, day):
    changes = tag("CalendarAdjustments", tag(f'Calendar name="{name}"', AdditionalHolidays=f"<Date>{day}</Date>"))
    return {"setup": {"calendarAdjustment": "days.xml"}, "files": {"Input/days.xml": changes}}


SETTINGS = {
    "kva": {"xva": {"kva": "Y", "kvaAlpha": 1.4}},
    "invented": {"xva": {"invented": "3"}},
    "quantile": {"xva": {"quantile": 0.99}},
    "dva": {"xva": {"dva": "Y", "dvaName": "NOBODY"}},
    "fvaLendingCurve": {"xva": {"fva": "Y", "fvaBorrowingCurve": "BORROW", "fvaLendingCurve": "ABSENT"}},
    "iborFallbackConfig": {"setup": {"iborFallbackConfig": "fallback.xml"}},
    "Markets/pricing": {"markets": {"pricing": "term"}},
    "calendarAdjustment/EUR": holiday("EUR", "2027-03-16"),
    "CLIENT/CreditModel": {"cross_asset": model(CreditNames="<CreditName>CLIENT</CreditName>")},
    "SET/CallFrequency": {"netting": netting_set("SET", True, MarginingFrequency="<CallFrequency>1W</CallFrequency>")},
    "SET/Haircut": {"netting": netting_set("SET", True, Haircut=0.02)},
    "calculationType": {"netting": netting_set("SET", True), "xva": {"calculationType": "AsymmetricCVA"}},
    "Simulation/MporMode": {
        "netting": netting_set("SET", True),
        "sampling": {"CloseOutLag": "2W", "MporMode": "StickyDate"},
    },
}


@pytest.mark.parametrize("name", SETTINGS)
def test_a_setting_that_cannot_be_carried_over_is_an_error_until_it_is_allowed(tmp_path, name):
    with pytest.raises(InputError) as caught:
        carry(tmp_path, swap(), **SETTINGS[name])
    assert [problem.label for problem in caught.value.problems] == [f'setting "{name}"']
    carry(tmp_path, swap(), leave_out=[name], **SETTINGS[name])
    assert [(row["kind"], row["name"]) for row in table(tmp_path, "left_out")] == [("setting", name)]


@pytest.mark.parametrize("changes", [holiday("EUR", "2027-12-25"), holiday("SEK", "2027-03-16")])
def test_a_change_of_calendar_that_the_book_never_meets_is_no_error(tmp_path, changes):
    assert carry(tmp_path, swap(), **changes).left_out == []


def test_dividends_that_one_yield_cannot_give_are_listed(tmp_path):
    trades = ore.equity("NEAR"), ore.equity("FAR", Maturity="2029-06-15")
    forwards = {"NEAR": ore.equity_forward_price(date(2027, 6, 15)), "FAR": ore.equity_forward_price(date(2029, 6, 15))}
    assert carry(tmp_path / "flat", *trades, forwards=forwards).left_out == []
    with pytest.raises(InputError, match=r'setting "ACME/dividends".* misses a forward'):
        carry(tmp_path / "bent", *trades, forwards=forwards | {"FAR": 0.99 * forwards["FAR"]})


def test_a_value_that_misses_ores_is_called_out(tmp_path):
    day = date(2027, 6, 15)
    right = 1e6 * ore.USDEUR * ore.factor("USD", day) - 840000 * ore.factor("EUR", day)
    trades = [ore.fx(name) for name in ("RIGHT", "WRONG", "ABSENT")]
    notices = carry(tmp_path, *trades, values={"RIGHT": right + 8, "WRONG": right + 17.2}).notices
    assert [notice.rpartition(": ")[2] for notice in notices if "CHECK" in notice] == ["WRONG (-2.0e-05)."]
    assert any(notice.endswith("not checked: ABSENT.") for notice in notices)
    assert [row["id"] for row in table(tmp_path, "reconciliation")] == ["RIGHT", "WRONG"]
