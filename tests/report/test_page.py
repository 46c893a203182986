import dataclasses
import math
import re
from datetime import date
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
import pytest

from tests.report.rendered import cards, drawings, parse, rows, section, text
from xvalib.report import labels
from xvalib.report.kit import render
from xvalib.report.page import render_page
from xvalib.report.profile_sections import exposure_picture


def with_cell(table, column, row, value):
    values = table[column].to_pylist()
    values[row] = value
    return table.set_column(table.column_names.index(column), column, pa.array(values, table[column].type))


def test_headline_shows_each_figure_with_its_own_interval(make_results):
    page = parse(make_results())
    shown = cards(section(page, "summary"))
    assert list(shown) == ["CVA", "DVA", "MVA", "FVA", "KVA", "Reserves (CA)", "Economic capital"]
    assert shown["CVA"] == ["EUR 1.23m", "1,234,567 ± 24,198", "± 24.2k at 95 %"]
    in_full = {row[0]: row[1:5] for row in rows(section(page, "figures-in-full"))}
    assert in_full["CVA"][:2] == ["1,234,567", "1,210,369 to 1,258,765"]
    assert in_full["KVA"] == ["5,000,000", "4,902,000 to 5,098,000", "50,000 (1.00 %)", "regression"]


def test_a_short_amount_keeps_three_digits():
    random, units = np.random.default_rng(3), {"k": "e3", "m": "e6", "bn": "e9", "tn": "e12"}
    for value in (*(random.choice([-1, 1], 500) * 10 ** random.uniform(-6, 14, 500)), 999.6, 999_600.0, 99.96):
        digits = re.sub("k|m|bn|tn", lambda unit: units[unit[0]], labels.short(value))
        assert float(digits) == pytest.approx(float(f"{value:.2e}"), rel=1e-12), value


def test_lines_are_in_date_order_whatever_the_row_order(make_results):
    results = make_results(dates=4)
    backwards = results.profiles.take(list(reversed(range(results.profiles.num_rows))))
    chart = drawings(parse(dataclasses.replace(results, profiles=backwards)))[0]
    for label, start in (("EPE", 2e6), ("ENE", 1e6)):
        assert chart[label]["y"] == pytest.approx([start, 0.75 * start, 0.5 * start, 0.25 * start])
    assert chart["EPE"]["half_widths"][0] == pytest.approx(2e6 * 0.0196, rel=1e-4)
    assert chart["EPE"]["x"][1] == (date(2026, 4, 15) - date(1970, 1, 1)).days


def test_the_fan_spans_the_quantiles(make_results):
    (fan,) = drawings(section(parse(make_results(dates=2)), "capital"))
    for label, high, low in (("5 % to 95 % of paths", 10e6, 1e6), ("25 % to 75 % of paths", 6e6, 3e6)):
        assert (fan[label]["high"], fan[label]["low"]) == ([high, high / 2], [low, low / 2])
    assert (fan["Mean"]["y"][0], fan["Median"]["y"][0]) == (5e6, 4e6)


def with_processes(results, **levels):
    """Add each metric's mean, its standard error and five quantiles, today; and half of each a year later."""
    added = [
        {"scope": "bank", "name": "total", "metric": name, "date": day, "value": share * value}
        | {"std_error": error if name.startswith("expected") else None}
        for metric, (mean, error, *quantiles) in levels.items()
        for name, value in zip(
            (f"expected_{metric}", *(f"{metric}_q{level:02}" for level in (5, 25, 50, 75, 95))),
            (mean, *quantiles),
            strict=True,
        )
        for day, share in ((date(2026, 1, 15), 1.0), (date(2027, 1, 15), 0.5))
    ]
    return dataclasses.replace(results, profiles=pa.Table.from_pylist(added, results.profiles.schema))


def test_each_adjustment_has_its_own_fan_unless_it_is_zero(make_results):
    levels = {"cva": (5e6, None, 1e6, 3e6, 4e6, 6e6, 9e6), "mva": (0,) * 7, "kva": (2e3, 10, 1e3, 1e3, 2e3, 3e3, 4e3)}
    fans = section(parse(with_processes(make_results(), **levels)), "adjustments-over-time")
    cva, kva = drawings(fans)
    assert cva["title"].startswith("CVA") and kva["title"].startswith("KVA") and "not drawn: MVA." in text(fans)
    for fan, high, low in ((cva, 9e6, 1e6), (kva, 4e3, 1e3)):
        assert (fan["bands"][0]["high"], fan["bands"][0]["low"]) == ([high, high / 2], [low, low / 2])
    assert kva["Mean"]["half_widths"] and not cva["Mean"]["half_widths"] and not kva["Mean"]["signed"]


@pytest.mark.parametrize("mean", [-1e3, 1e3])
def test_the_interval_of_a_signed_fva_does_not_stop_at_zero(make_results, mean):
    results = with_processes(make_results(), fva=(mean, 1e3, -8e3, -3e3, 0.0, 2e3, 6e3))
    (fan,) = drawings(section(parse(results), "adjustments-over-time"))
    assert fan["Mean"]["signed"] and fan["Mean"]["half_widths"][0] == pytest.approx(1960, abs=1)


def test_effects_are_held_against_their_figures_and_the_unmeasured_say_so(make_results):
    page = parse(make_results())
    effects, measures, _ = map(rows, section(page, "what-the-intervals-leave-out").iter("table"))
    assert effects[1:] == [
        ["KVA", "ec", "nested", "-250,000", "20,000", "-5.00 %", "± 98,000", "exceeds the interval"],
        ["CVA", "cva", "grid", "6,173", "120", "+0.50 %", "± 24,198", "not clearly beyond the interval"],
        ["FVA", "fva", "regression", "800", "-", "+0.20 %", "± 7,840", "not compared"],
        ["CVA", "cva", "regression", "-", "-", "-", "± 24,198", "not measured"],
        ["-", "im", "formula", "-", "-", "-", "-", "not measured"],
    ]
    assert [(row[0], row[3]) for row in measures[1:]] == [("im", "1.250"), ("cva", "0.03100")]
    summary = section(page, "summary")
    assert [name for name, lines in cards(summary).items() if "Bias exceeds the interval" in lines] == ["KVA"]
    assert "moves KVA by more" in text(summary[1]) and section(page, summary[1][0].get("href")[1:]) is not None


def test_convergence_compares_each_iteration_with_the_last_of_the_same_quantity(make_results):
    results = make_results()
    other = with_cell(results.errors.slice(5, 1), "measure", 0, "EC after iteration 1")
    errors = pa.concat_tables([results.errors.slice(5, 2), other, results.errors.slice(7)])
    assert rows(section(parse(dataclasses.replace(results, errors=errors)), "what-the-intervals-leave-out"))[1:] == [
        ["FVA after iteration 1", "500,000", "-", "-"],
        ["FVA after iteration 2", "390,000", "-110,000", "-22.00 %"],
        ["EC after iteration 1", "500,000", "-", "-"],
        ["FVA after iteration 3", "400,000", "10,000", "+2.56 %"],
    ]


@pytest.mark.parametrize("column", ["metric", "effect", "std_error", "exceeds_interval", "measure", "size"])
def test_an_errors_column_may_be_blank(make_results, column):
    results = make_results()
    errors = results.errors
    for row in range(errors.num_rows):
        errors = with_cell(errors, column, row, None)
    shown = text(section(parse(dataclasses.replace(results, errors=errors)), "what-the-intervals-leave-out"))
    assert "ecnested" in shown and "None" not in shown


def test_without_scripts_tables_show_their_largest_rows_and_charts_their_peaks(make_results):
    page = parse(make_results(names=[f"N{k}" for k in range(1, 31)]))
    counterparties = section(page, "counterparties")
    assert [row[0] for row in rows(counterparties)[1:]] == [f"N{k}" for k in range(30, 5, -1)]
    assert rows(counterparties)[1] == ["N30", "370k", "30.0 %", "60.0k", "9.00k"]
    assert "first 25 of 30" in text(counterparties) and "EPE reaches 2.00m on 2026-01-15." in text(page)
    assert rows(section(page, "trades"))[1] == ["N30 trade", "N30 set", "-30.0k", "370k", "30.0 %"]
    assert [each["title"] for each in drawings(section(page, "netting-sets"))][:2] == ["N30 set", "N29 set"]


def test_the_tree_shows_method_paths_and_time(make_results):
    expected = ["capital", "nested expected shortfall", "1,024 x 256", "computed", "1.50 s"]
    assert rows(section(parse(make_results()), "the-tree"))[2] == expected


@pytest.mark.parametrize("metric", ("exposure", "cva", "dva", "mva", "fva", "ec", "kva"))
def test_sections_follow_the_metrics(make_results, metric):
    page = parse(make_results(metrics=(metric,)))
    expected = {
        "figures-in-full": metric != "exposure",
        "initial-margin": metric == "exposure",
        "capital": metric in ("ec", "kva"),
        "counterparties": metric in ("cva", "dva", "mva"),
        "martingale-test": metric == "fva",
        "what-the-intervals-leave-out": False,
        "adjustments-over-time": False,
        "trades": True,
    }
    assert {anchor: section(page, anchor) is not None for anchor in expected} == expected


@pytest.mark.parametrize("options", [{"scale": 0.0}, {"scale": 1e-15}, {"dates": 1}, {"names": (), "scale": 0.0}])
def test_degenerate_results_give_finite_drawings(make_results, options):
    page = parse(make_results(**options))
    assert drawings(page) and not any(None in line["y"] for each in drawings(page) for line in each.get("lines", ()))
    assert not re.search(r"\b(nan|inf|None)\b", text(page.find("body")))


def test_a_run_without_figures_says_so(make_results):
    assert "no XVA figures" in text(parse(make_results(names=(), metrics=())))


def test_broken_numbers_are_shown_not_dropped(make_results):
    results = make_results(names=[f"N{k}" for k in range(1, 21)])
    xva = with_cell(results.xva, "value", results.xva["name"].to_pylist().index("N1"), math.nan)
    page = parse(dataclasses.replace(results, xva=xva, profiles=with_cell(results.profiles, "value", 3, math.nan)))
    assert rows(section(page, "counterparties"))[1][:2] == ["N1", "nan"]
    summary = text(section(page, "summary"))
    assert "not finite: 1 of" in summary and "not finite: N1" in summary and "1 figure that cannot be" in summary
    assert drawings(page)[0]["EPE"]["y"][3] is None


def test_a_figure_without_an_error_is_not_shown_as_exact(make_results):
    results = make_results(metrics=("cva",))
    xva = results.xva
    for column in ("std_error", "ci_low", "ci_high"):
        xva = with_cell(xva, column, 0, None)
    assert "No error estimate" in text(section(parse(dataclasses.replace(results, xva=xva)), "summary"))


def test_the_assumptions_and_the_reason_for_a_pass_are_shown(make_results):
    page = parse(dataclasses.replace(make_results(), assumptions=(("Simulation", "seed 77"),)))
    assert rows(section(page, "assumptions"))[1] == ["Simulation", "seed 77"]
    assert "Passed. The drift found is not significant" in text(section(page, "martingale-test"))


def test_a_failed_martingale_test_comes_before_the_figures(make_results):
    results = make_results()
    assert "failed" not in text(parse(results).find(".//main")).lower()
    failed = dataclasses.replace(results, martingale=dataclasses.replace(results.martingale, passed=False))
    assert "martingale test failed" in text(section(parse(failed), "summary")[1])


def test_users_text_stays_text_and_nothing_is_fetched(make_results):
    name = '"><b id="x">A & B</b>'
    results = make_results(names=(name,))
    test = dataclasses.replace(results.martingale, against=name)
    page = parse(dataclasses.replace(results, notices=(name,), base_currency=name, martingale=test))
    assert page.find(".//b") is None
    assert rows(section(page, "counterparties"))[1][0] == name
    assert text(section(page, "summary").find(".//li")) == name
    links = [node.get(key) for node in page.iter() for key in ("href", "src") if key in node.attrib]
    assert all(link.startswith(("#", "data:")) for link in links)
    assert not re.search(r"url\(|@import", page.find(".//style").text)


def test_the_page_holds_the_licence_of_its_chart_library(make_results):
    library = parse(make_results()).findall(".//body/script")[-2].text
    assert library.count("Permission is hereby granted") == 2 and "sourceMappingURL" not in library


@pytest.mark.parametrize("dates", [4, 40])
def test_the_lines_of_the_still_picture_lie_where_its_axis_says(make_results, dates):
    picture = ElementTree.fromstring(exposure_picture(make_results(dates=dates).profiles))
    ticks = {each.text: float(each.get("y")) for each in picture.findall("{*}text[@text-anchor='end']")}
    per_pixel = 6e6 / (ticks["0"] - ticks["6.00m"])
    for line, start in zip(picture.findall(".//{*}polyline"), (2e6, 1e6, 6e6), strict=True):
        drawn = [per_pixel * (ticks["0"] - float(point.split(",")[1])) for point in line.get("points").split()]
        assert drawn == pytest.approx([start * (1 - k / dates) for k in range(dates)], abs=2e3)


def test_compiled_templates_are_kept_and_a_damaged_one_is_compiled_again(make_results, tmp_path, monkeypatch):
    def page():
        render._environment.cache_clear()
        return render_page(results, "1")

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    results = make_results()
    first = page()
    with monkeypatch.context() as patch:
        patch.delattr(render.Environment, "compile")
        assert page() == first
    for file in tmp_path.glob("xva/templates/*/*"):
        file.write_bytes(file.read_bytes()[:-9])
    assert page() == first
    render._environment.cache_clear()
