"""The figures that only some runs have, on the page and in the terminal."""

import math
from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa
import pytest

from tests.report.rendered import cards, drawings, lines, parse, printed, rows, section, text
from xvalib.metrics import LISTABLE, RISKY_VALUES, with_parts
from xvalib.report import whatif
from xvalib.report.glance import results_glance
from xvalib.report.labels import METRIC_NAMES, figure
from xvalib.results import EXTRA_SCHEMAS

CLEAN_CLOSEOUT, RISKY_CLOSEOUT = RISKY_VALUES
DATES = date(2026, 4, 15), date(2026, 7, 15), date(2027, 1, 15)


def table_of(schema, body):
    return pa.Table.from_pylist([dict(zip(schema.names, row, strict=True)) for row in body], schema)


def with_tables(results, **tables):
    return replace(results, tables={name: table_of(EXTRA_SCHEMAS[name], body) for name, body in tables.items()})


def with_figures(results, name="total", **values):
    """Return results with more figures. Each is a value with an error of 1 %, or a value and its error."""
    added = [
        ("bank" if name == "total" else "counterparty", name, metric, value, error, low, high, "emir")
        for metric, given in values.items()
        for value, error in [given if isinstance(given, tuple) else (given, given / 100)]
        for low, high in [(value - 1.96 * error, value + 1.96 * error)]
    ]
    return replace(results, xva=pa.concat_tables([results.xva, table_of(results.xva.schema, added)]))


def test_every_metric_of_the_bank_has_a_name():
    metrics = set(with_parts(LISTABLE))
    assert metrics - set(METRIC_NAMES) == {"exposure", *RISKY_VALUES}


def test_variants_are_held_against_their_own_metric(make_results):
    results = with_figures(make_results(), cva_independent=1e6, ftd_dva=1.5e5, reduced_fva=4.1e5)
    results = with_figures(with_figures(results, "Alpha", cva_independent=2000.0), "Beta", cva_independent=25000.0)
    page = parse(results)
    bank, clients = map(rows, section(page, "variants").iter("table"))
    assert bank[1:] == [
        ["Independent CVA", "1,000,000 ± 19,600", "CVA", "1,234,567 ± 24,198", "-234,567", "-19.00 %"],
        ["First-to-default DVA", "150,000 ± 2,940", "DVA", "200,000 ± 3,920", "-50,000", "-25.00 %"],
        ["Reduced FVA", "410,000 ± 8,036", "FVA", "400,000 ± 7,840", "10,000", "+2.50 %"],
    ]
    assert [(row[0], row[3]) for row in clients[1:]] == [("Alpha", "-10,346"), ("Beta", "309")]
    assert "Independent" not in text(section(page, "summary")) + text(section(page, "counterparties"))
    assert "Independent CVA 1,000,000 CVA 1,234,567 -234,567 -19.00 %" in lines(results)
    for shown in (text(page), printed(results)):
        assert "raises CVA from 1,000,000 to 1,234,567 (+23.46 %)" in shown


@pytest.mark.parametrize(("independent", "effect", "doubted"), [(2e6, "lowers", False), (1.22e6, "raises", True)])
def test_an_effect_of_the_dependence_within_the_noise_is_doubted(make_results, independent, effect, doubted):
    shown = text(section(parse(with_figures(make_results(), cva_independent=independent)), "variants"))
    assert f"{effect} CVA" in shown and ("may be sampling error" in shown) == doubted


def test_a_variant_without_its_metric_is_still_shown(make_results):
    results = with_figures(with_figures(make_results(metrics=()), ftd_cva=5000.0), "Alpha", ftd_cva=4000.0)
    page = parse(results)
    assert section(page, "variants") is None and "First-to-default CVA" in text(section(page, "summary"))
    assert rows(section(page, "counterparties"))[1] == ["Alpha", "4.00k", "80.0 %"]
    assert "Alpha 4,000" in lines(results)


def test_shares_of_capital_have_their_own_ranking(make_results):
    results = with_figures(with_figures(make_results(), "Alpha", ec=6.3e6, kva=1e6), "Beta", ec=2.7e6, kva=4e6)
    users = drawings(section(parse(results), "capital"))[1]
    assert users["names"] == ["Alpha", "Beta"] and users["series"][0]["values"] == [6.3e6, 2.7e6]
    assert users["series"][0]["half_widths"] == pytest.approx([123_480, 52_920])


def test_regulatory_capital_stands_beside_economic_capital(make_results):
    results = with_figures(make_results(), regulatory_capital=(12e6, 0.0), regulatory_kva=4e6)
    curve = table_of(results.profiles.schema, [("bank", "total", "regulatory_capital", day, 7e6, 0.0) for day in DATES])
    page = parse(replace(results, profiles=pa.concat_tables([results.profiles, curve])))
    assert list(cards(page))[4:6] == ["Economic KVA", "Regulatory KVA"]
    assert rows(section(page, "capital"))[1:] == [
        ["Capital today", "9,000,000 ± 176,400", "12,000,000", "3,000,000", "+33.33 %"],
        ["KVA", "5,000,000 ± 98,000", "4,000,000 ± 78,400", "-1,000,000", "-20.00 %"],
    ]
    both = drawings(section(page, "capital"))[1]
    assert (both["Economic"]["y"][0], both["Regulatory"]["y"]) == (5e6, [7e6] * 3)


def house(results, name="Alpha"):
    results = with_figures(results, default_fund=8e3, cover2=(9e3, 0.0), cover2_confidence=(0.99943, 0.00005))
    results = with_figures(results, name, default_fund=6e3, default_fund_by_im=1e3, member_mva=1500.0)
    results = with_figures(results, "Beta", default_fund=2e3, default_fund_by_im=7e3, member_mva=2500.0)
    levels = {"default_fund": 8e3, "default_fund_unconditional": 6e3, "cover2": 9e3}
    curves = [
        ("bank", "total", m, day, level / k, 0.0) for m, level in levels.items() for k, day in enumerate(DATES, 1)
    ]
    return replace(results, profiles=table_of(results.profiles.schema, curves))


def test_a_clearing_house_shows_its_fund_its_members_and_a_probability(make_results):
    results = house(make_results())
    page, summary = parse(results), lines(results)
    shown = cards(section(page, "summary"))
    assert shown["Cover 2 confidence"] == ["99.943 %", "95 %: 99.933 % to 99.953 %"]
    assert shown["Cover 2"] == ["EUR 9.00k", "9,000"] and "0.005 points" in text(section(page, "figures-in-full"))
    assert "Cover 2 confidence 99.943 % 99.933 % to 99.953 % 0.005 points emir" in summary
    fund = section(page, "default-fund")
    assert rows(fund)[1] == ["Alpha", "6,000 ± 118", "75.0 %", "1,000 ± 20", "12.5 %", "1,500 ± 29"]
    assert summary.index("Alpha 6,000 75.0 % 1,000 12.5 % 1,500") < summary.index(
        "Beta 2,000 25.0 % 7,000 87.5 % 2,500"
    )
    for line, start in zip(drawings(fund)[0]["lines"], (8e3, 6e3, 9e3), strict=True):
        assert line["y"] == pytest.approx([start, start / 2, start / 3])


def test_a_probability_below_one_is_never_shown_as_certain():
    for tail in 10 ** np.random.default_rng(1).uniform(-8, -0.3, 200):
        assert 100 - float(figure("cover2_confidence", 1 - tail)[:-2]) == pytest.approx(100 * tail, rel=0.05)


def option(trade, size=1.0, simulated=True):
    values = {"clean_value": 1.16085, CLEAN_CLOSEOUT: 1.12583, RISKY_CLOSEOUT: 1.12556}
    return [
        (trade, metric, "lsm", size * value, error, fresh, error and error / 2, size * (value - 1.16085))
        for metric, value in values.items()
        for error, fresh in [(0.002, size * value - 0.001) if simulated else (None, None)]
    ]


def boundary(trade, levels=(11.0, 12.0, 14.0), shift=0.25, index="price"):
    shifts = {"clean_value": 0.0, CLEAN_CLOSEOUT: shift, RISKY_CLOSEOUT: 2 * shift}
    return [
        (trade, metric, day, index, level and level + by, level and by)
        for metric, by in shifts.items()
        for day, level in zip(DATES, levels, strict=False)
    ]


def test_options_show_their_adjustment_and_both_estimates(make_results):
    results = with_tables(make_results(), exercise=option("PUT") + option("SOLD", -1e6))
    shown = rows(section(parse(results), "early-exercise"))
    assert [row[0] for row in shown[1:]] == ["SOLD"] * 3 + ["PUT"] * 3
    assert shown[2][2] == "-1,125,830" and shown[2][4:6] == ["35,020", "+3.02 %"]
    expected = "PUT Risky, risky close-out 1.12556 0.00200 -0.03529 -3.04 % 1.12456 0.00100 0.00100 lsm"
    assert " ".join(shown[6]) == expected and expected in lines(results)


def test_a_deterministic_method_has_no_columns_for_errors(make_results):
    results = with_tables(make_results(), exercise=[option(f"T{k}", k, False)[0] for k in range(1, 21)])
    options = section(parse(results), "early-exercise")
    assert rows(options)[:2] == [["Trade", "Basis", "Value", "Method"], ["T20", "Clean", "23.2170", "lsm"]]
    assert "12 of 20" in text(options) and "(5 of 20)" in printed(results)


@pytest.mark.parametrize(("index", "unit"), [("price", 1.0), ("short rate less its forward", 1e-4)])
def test_boundaries_and_shifts_are_drawn_in_their_units(make_results, index, unit):
    found = boundary("PUT", (11 * unit, 12 * unit, 14 * unit), 0.25 * unit, index) + boundary("EUROPEAN", (15.0,))
    results = with_tables(make_results(), exercise=option("PUT") + option("EUROPEAN"), boundaries=found)
    levels, shifts = drawings(section(parse(results), "early-exercise"))
    assert levels["Clean"]["y"] == pytest.approx([11, 12, 14])
    assert levels["Risky, risky close-out"]["y"] == pytest.approx([11.5, 12.5, 14.5])
    assert shifts["Risky, clean close-out"]["y"] == pytest.approx([0.25] * 3)
    assert ("in bp" in levels["title"]) == (unit != 1)


@pytest.mark.parametrize(("missing", "words"), [(None, "no boundary"), (math.nan, "not finite")])
def test_a_date_without_a_boundary_is_no_fault(make_results, missing, words):
    results = with_tables(make_results(), exercise=option("PUT"), boundaries=boundary("PUT", (missing, 12.0, 14.0)))
    shown = text(section(parse(results), "early-exercise").find(".//figure"))
    assert [each for each in ("no boundary", "not finite") if each in shown] == [words]


def test_calibration_leads_with_its_worst_quote_however_many_fits_there_are(make_results):
    fits = [(f"N{k}", "cds_spread", "5Y", 0.01, 0.01, 1e-12) for k in range(30)]
    fits += [("EUR", "par_rate", "2Y", 0.02, 0.02001, 1e-5), ("EUR", "par_rate", "9Y", 0.025, 0.02497, -3e-5)]
    results = with_tables(make_results(), calibration=fits)
    fitted = section(parse(results), "calibration")
    overview, details = map(rows, fitted.iter("table"))
    assert overview[-1] == ["EUR", "par rate", "2", "2Y to 9Y", "-0.3", "9Y"] and "20 of 31" in text(fitted)
    assert details[-1] == ["EUR", "par rate", "9Y", "2.5000 %", "2.4970 %", "-0.3"] and details[1][3] == "100.00 bp"
    assert "Fitted to 32 quotes. The largest repricing error is -0.3 bp, on the 9Y par rate of EUR." in lines(results)


def ladder(factor, values, risk="ir_delta", name="total", metric="cva", bump=1e-4, error=50.0):
    scope = "bank" if name == "total" else "counterparty"
    return [(scope, name, metric, risk, factor, bucket, bump, value, error) for bucket, value in values.items()]


HEDGED = {"6M": 4000.0, "all": 10.0, "2Y": -5000.0, "10Y": 1010.0}


@pytest.mark.parametrize(
    ("risk", "bump", "shown"),
    [("ir_vega", 1e-4, "1 bp"), ("fx_vega", 1e-3, "0.1 %"), ("equity_delta", 1e-3, "0.1 % of spot")],
)
def test_a_bump_has_its_unit(make_results, risk, bump, shown):
    results = with_tables(make_results(), sensitivities=ladder("X", {"all": 1.0}, risk, bump=bump))
    assert rows(section(parse(results), "sensitivities").find(".//table"))[1][2] == shown


def test_changes_are_not_headed_like_the_banks_own_figures(make_results):
    levels = pa.Table.from_pylist([{"scope": "bank", "name": "total", "metric": "cva", "before": 2e6, "after": 3.2e6}])
    results = replace(make_results(metrics=("cva",)), tables={"levels": levels})
    page = parse(results, whatif.answer(results))
    assert text(page.find(".//h1")) == "Change in XVA"
    assert "2 trades changed in 2 netting sets" in text(page.find(".//header"))
    assert cards(page) == {
        "Change in CVA": ["EUR +1.23m", "1,234,567 ± 24,198", "± 24.2k at 95 %", "from 2.00m to 3.20m"]
    }
    assert rows(section(page, "changes-by-counterparty"))[0] == ["Counterparty", "Change in CVA", "Share of the change"]
    assert rows(section(page, "figures-in-full"))[1][0] == "Change in CVA" and section(page, "trades") is None


def test_a_novated_trade_counts_once_and_a_notebook_heads_its_figures_as_changes(make_results):
    results = make_results(metrics=("cva",))
    moved = results.npv.set_column(0, "id", pa.array(["T", "T"]))
    results = replace(results, npv=moved, tables={"levels": pa.table({})})
    assert "1 trade changed in 2 netting sets" in text(parse(results).find(".//header"))
    assert results_glance(results).rows[0][1] == "Change"


def test_a_ladder_keeps_the_order_of_time_and_the_page_opens_with_the_largest_risks(make_results):
    found = ladder("USD", {"all": 2000.0, "1Y": 500.0, "5Y": 1500.0}) + ladder("EUR", HEDGED)
    found += ladder("USDEUR", {"spot": -7000.0}, "fx_delta", bump=0.01) + ladder("GBP", {"all": 0.0}, error=0.0)
    found += ladder("EUR", {"all": 3000.0, "2Y": 3000.0}, metric="dva")
    results = with_tables(make_results(), sensitivities=found)
    risk = section(parse(results), "sensitivities")
    assert rows(risk.find(".//table"))[1:] == [
        ["Rate delta", "EUR", "1 bp", "10.00 ± 98.00"],
        ["Rate delta", "USD", "1 bp", "2,000 ± 98"],
        ["FX delta", "USDEUR", "1 % of spot", "-7,000 ± 98"],
    ]
    assert "not shown: 1 factor." in text(risk)
    bars = drawings(risk)[0]
    assert bars["names"] == ["6M", "2Y", "10Y"] and bars["series"][0]["values"] == [4000, -5000, 1010]
    assert bars["series"][0]["half_widths"] == pytest.approx([98] * 3, abs=0.01)
    opening = cards(section(parse(results), "summary"))
    assert list(opening) == ["Largest FX delta", "Largest rate delta"] and "USD" in opening["Largest rate delta"]
    summary = lines(results)
    assert "Rate delta EUR 1 bp 10.00 98.00 3,000 98" in summary
    assert "FX delta USDEUR 1 % of spot -7,000 98 - -" in summary
    start = summary.index("Rate delta ladder of EUR") + 3
    assert summary[start : start + 3] == ["6M 1 bp 4,000 98 - -", "2Y 1 bp -5,000 98 3,000 98", "10Y 1 bp 1,010 98 - -"]


def test_counterparties_own_credit_shares_a_column(make_results):
    found = ladder("EUR", HEDGED, name="Alpha") + ladder("Alpha", {"all": 9000.0}, "credit_delta", "Alpha")
    found += ladder("Beta", {"all": 2000.0, "5Y": 1.0}, "credit_delta", "Beta")
    assert rows(section(parse(with_tables(make_results(), sensitivities=found)), "sensitivities")) == [
        ["Counterparty", "Own credit", "Rate delta: EUR"],
        ["Beta", "2,000 ± 98", "-"],
        ["Alpha", "9,000 ± 98", "10.00 ± 98.00"],
    ]


def test_ladders_say_what_they_leave_out_and_never_hide_a_broken_number(make_results):
    found = [row for k in range(1, 21) for row in ladder(f"N{k}", {"all": 1e3 * k}, "credit_delta")]
    found += ladder("Broken", {"1Y": math.nan, "5Y": None, "9Y": 1.0}, "credit_delta", error=None)
    results = with_tables(make_results(), sensitivities=found)
    risk = section(parse(results), "sensitivities")
    assert [row[1] for row in rows(risk)[1:3]] == ["Broken", "N20"] and "credit delta: 12" in text(risk)
    assert "not finite: 1Y." in text(risk) and drawings(risk)[0]["series"][0]["values"] == [None, None, 1.0]
    assert "(3 of 21;" in printed(results) and "1Y 1 bp nan -" in lines(results)


def test_sensitivities_that_are_all_zero_say_so(make_results):
    results = with_tables(make_results(), sensitivities=ladder("EUR", {"all": 0.0, "1Y": 0.0}, error=0.0))
    assert "Zero throughout" in text(section(parse(results), "sensitivities"))
    assert "CVA none for any bump" in lines(results)


def test_users_text_stays_text_in_every_section(make_results):
    name, shown = '"><b id="x">A & B</b>\x1b[2J', r'"><b id="x">A & B</b>\x1b[2J'
    results = with_figures(house(make_results(names=(name, "Beta")), name), cva_independent=1.0)
    results = with_tables(
        with_figures(results, name, cva_independent=1.0),
        exercise=option(name),
        boundaries=boundary(name),
        calibration=[(name, "par_rate", name, 0.02, 0.02, 0.0)],
        sensitivities=ladder(name, {name: 1.0, "2Y": 2.0}) + ladder(name, {"all": 1.0}, name=name),
    )
    page = parse(results)
    assert page.find(".//b") is None
    for anchor in ("sensitivities", "default-fund", "variants", "early-exercise", "calibration"):
        assert shown in text(section(page, anchor))
    assert shown in printed(results) and printed(results).replace("\n", "").isprintable()
