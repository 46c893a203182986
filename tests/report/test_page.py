import dataclasses
import math
import re
from datetime import date

import pyarrow as pa
import pytest

from tests.report.rendered import parse, read_off, rows, section, text
from xvalib.report.charts import date_ticks, value_ticks


def with_cell(table, column, row, value):
    values = table[column].to_pylist()
    values[row] = value
    return table.set_column(table.column_names.index(column), column, pa.array(values, table[column].type))


def test_headline_shows_each_figure_with_its_own_interval(make_results):
    cards = {text(card[0]): text(card) for card in section(parse(make_results()), "bank").find("div")}
    assert list(cards) == ["CVA", "DVA", "MVA", "FVA", "CA", "EC", "KVA"]
    assert "1,234,567" in cards["CVA"] and "1,210,369 to 1,258,765" in cards["CVA"]
    assert "4,902,000 to 5,098,000" in cards["KVA"] and "50,000 (1.00 %)" in cards["KVA"]


def test_lines_lie_where_the_axis_says_whatever_the_row_order(make_results):
    results = make_results(dates=4)
    backwards = results.profiles.take(list(reversed(range(results.profiles.num_rows))))
    figure = section(parse(dataclasses.replace(results, profiles=backwards)), "exposure").find(".//figure")
    for metric, start in (("epe", 2e6), ("ene", 1e6)):
        drawn = read_off(figure, figure.find(f".//path[@class='line {metric}']").get("d").partition("L")[2])
        assert drawn == pytest.approx([start, 0.75 * start, 0.5 * start, 0.25 * start], abs=2e3)
    band = read_off(figure, figure.find(".//polygon[@class='band epe']").get("points"))
    assert (band[0], band[-1]) == pytest.approx((2e6 * 1.0196, 2e6 * 0.9804), abs=2e3)


def test_the_fan_spans_the_quantiles(make_results):
    figure = section(parse(make_results(dates=2)), "economic-capital").find("figure")
    for style, high, low in (("outer", 10e6, 1e6), ("inner", 6e6, 3e6)):
        drawn = read_off(figure, figure.find(f".//polygon[@class='band {style}']").get("points"))
        assert drawn == pytest.approx([high, high / 2, low / 2, low], abs=1e4)
    for style, start in (("mean", 5e6), ("median", 4e6)):
        assert read_off(figure, figure.find(f".//path[@class='line {style}']").get("d"))[0] == pytest.approx(
            start, 1e-2
        )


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
    cva, kva = fans.iter("figure")
    assert text(cva).startswith("CVA") and text(kva).startswith("KVA") and "not drawn: MVA." in text(fans)
    for figure, high, low in ((cva, 9e6, 1e6), (kva, 4e3, 1e3)):
        drawn = read_off(figure, figure.find(".//polygon[@class='band outer']").get("points"))
        assert drawn == pytest.approx([high, high / 2, low / 2, low], rel=1e-2)
    assert "interval of the mean" in text(kva) and "interval of the mean" not in text(cva)


@pytest.mark.parametrize("mean", [-1e3, 1e3])
def test_a_signed_fva_is_drawn_below_zero_with_its_whole_interval(make_results, mean):
    results = with_processes(make_results(), fva=(mean, 1e3, -8e3, -3e3, 0.0, 2e3, 6e3))
    figure = section(parse(results), "adjustments-over-time").find(".//figure")
    zero = float(figure.find(".//line[@class='axis']").get("y1"))

    def heights(style):
        points = figure.find(f".//polygon[@class='band {style}']").get("points")
        return [zero - float(y) for y in re.findall(r",([\d.]+)", points)]

    per_pixel = 6e3 / heights("outer")[0]
    drawn = [per_pixel * y for y in (heights("outer")[-1], heights("mean")[0], heights("mean")[-1])]
    assert drawn == pytest.approx([-8e3, mean + 1960, mean - 1960], abs=20)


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
    (flagged,) = [card for card in section(page, "bank").find("div") if card.find(".//a") is not None]
    assert text(flagged[0]) == "KVA" and section(page, flagged.find(".//a").get("href")[1:]) is not None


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


def test_rankings_are_largest_first_and_say_what_they_leave_out(make_results):
    page = parse(make_results(names=[f"N{k}" for k in range(1, 21)]))
    counterparties = section(page, "largest-counterparties")
    assert [row[0] for row in rows(counterparties)[1:]] == [f"N{k}" for k in range(20, 8, -1)]
    assert rows(counterparties)[1] == ["N20", "246,913 ± 4,840", "40,000 ± 784", "6,000 ± 118", "20.0 %"]
    assert "12 of 20" in text(counterparties)
    assert rows(section(page, "largest-trades"))[1] == ["N20 trade", "N20 set", "-20,002", "246,913 ± 4,840", "20.0 %"]
    assert [text(c) for c in section(page, "exposure").iter("figcaption")][2:4] == ["N20 set", "N19 set"]


def test_the_tree_shows_method_paths_and_time(make_results):
    expected = ["capital", "nested expected shortfall", "1,024 x 256", "computed", "1.50 s"]
    assert rows(section(parse(make_results()), "the-tree"))[2] == expected


@pytest.mark.parametrize("metric", ("exposure", "cva", "dva", "mva", "fva", "ec", "kva"))
def test_sections_follow_the_metrics(make_results, metric):
    page = parse(make_results(metrics=(metric,)))
    expected = {
        "bank": metric != "exposure",
        "exposure": metric == "exposure",
        "initial-margin": metric == "exposure",
        "economic-capital": metric in ("ec", "kva"),
        "largest-counterparties": metric in ("cva", "dva", "mva"),
        "martingale-test": metric == "fva",
        "what-the-intervals-leave-out": False,
        "adjustments-over-time": False,
        "largest-trades": True,
    }
    assert {anchor: section(page, anchor) is not None for anchor in expected} == expected


@pytest.mark.parametrize("options", [{"scale": 0.0}, {"scale": 1e-15}, {"dates": 1}, {"names": (), "scale": 0.0}])
def test_degenerate_results_give_finite_drawings(make_results, options):
    page = parse(make_results(**options))
    assert page.findall(".//path")
    assert not re.search(r"\b(nan|inf|None)\b", " ".join(v for node in page.iter() for v in node.attrib.values()))
    assert not re.search(r"\b(nan|inf|None)\b", text(page.find("body")))


def test_a_run_without_figures_says_so(make_results):
    assert "no XVA figures" in text(parse(make_results(names=(), metrics=())))


def test_broken_numbers_are_shown_not_dropped(make_results):
    results = make_results(names=[f"N{k}" for k in range(1, 21)])
    xva = with_cell(results.xva, "value", results.xva["name"].to_pylist().index("N1"), math.nan)
    page = parse(dataclasses.replace(results, xva=xva, profiles=with_cell(results.profiles, "value", 3, math.nan)))
    assert rows(section(page, "largest-counterparties"))[1][0] == "N1"
    assert "not finite: 1 of" in text(section(page, "exposure"))
    assert page.find(".//path[@class='line epe']").get("d").count("M") == 2


def test_a_figure_without_an_error_is_not_shown_as_exact(make_results):
    results = make_results(metrics=("cva",))
    xva = results.xva
    for column in ("std_error", "ci_low", "ci_high"):
        xva = with_cell(xva, column, 0, None)
    assert "No error estimate" in text(section(parse(dataclasses.replace(results, xva=xva)), "bank"))


def test_the_assumptions_and_the_reason_for_a_pass_are_shown(make_results):
    page = parse(dataclasses.replace(make_results(), assumptions=(("Simulation", "seed 77"),)))
    assert rows(section(page, "assumptions"))[1] == ["Simulation", "seed 77"]
    assert "Passed. The drift found is not significant" in text(section(page, "martingale-test"))


def test_a_failed_martingale_test_comes_before_the_figures(make_results):
    results = make_results()
    assert "failed" not in text(parse(results).find(".//main")).lower()
    failed = dataclasses.replace(results, martingale=dataclasses.replace(results.martingale, passed=False))
    assert "martingale test failed" in text(parse(failed).find(".//main")[0])


def test_users_text_stays_text_and_nothing_is_fetched(make_results):
    name = '"><b id="x">A & B</b>'
    results = make_results(names=(name,))
    test = dataclasses.replace(results.martingale, against=name)
    page = parse(dataclasses.replace(results, notices=(name,), base_currency=name, martingale=test))
    assert page.find(".//b") is None and page.find(".//script") is None
    assert rows(section(page, "largest-counterparties"))[1][0] == name
    assert text(section(page, "notices").find(".//li")) == name
    links = [node.get(key) for node in page.iter() for key in ("href", "src") if key in node.attrib]
    assert all(link.startswith(("#", "data:")) for link in links)
    assert not re.search(r"url\(|@import", text(page.find(".//style")))


@pytest.mark.parametrize(("low", "high"), [(0, 1), (0, 0), (3, 7.3e9), (-12, 0.4), (-5e-3, -1e-3), (0, 1e6)])
def test_value_axis_holds_zero_and_the_data(low, high):
    ticks = value_ticks(low, high)
    assert ticks[0] <= low and high <= ticks[-1] and 0 in ticks and 2 <= len(ticks) <= 7


def test_date_axis_suits_the_horizon():
    first = date(2026, 1, 15)
    assert [label for _, label in date_ticks(first, date(2046, 1, 15), 5)] == ["2030", "2035", "2040", "2045"]
    assert [label for _, label in date_ticks(first, date(2026, 11, 15), 5)][:2] == ["2026-03", "2026-05"]
    assert [label for _, label in date_ticks(first, date(2026, 1, 22), 5)] == ["2026-01-15", "2026-01-22"]
