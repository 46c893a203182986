"""Every page in Chromium, with the network off. A test fails on any console message, and on any request."""

import csv
import re
import shutil
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from flows import Portfolio
from tests import browser as browsers
from tests.report.conftest import invented_results
from tests.studies.engine import Engine, subject
from xvalib.examples import folder
from xvalib.inputs.run_file.reader import read_settings
from xvalib.report import labels
from xvalib.report.comparison import render_comparison
from xvalib.report.page import render_page
from xvalib.report.tuning import render_tuning
from xvalib.studies.comparison import compare
from xvalib.studies.sweep import SweepChoices, plan_sweep
from xvalib.studies.tuning import tune

pytestmark = pytest.mark.slow

MARKUP, FORMULA, ADDRESS = "</script><b>Nord", "=1+1", "A&name=B #<img src=x> 100%"
NAMES = {"Nordwerk AG": MARKUP, "Marlin Air": FORMULA, "HILL-FUND": ADDRESS, "IRS-4": "<!--<script>"}
QUICK = {"simulation.paths": 128, "simulation.grid": "1Y", "simulation.time_integration": "grid"}
SWAP = {"id": "<b>new", "netting_set": "NORDWERK", "type": "swap", "direction": "payer", "currency": "EUR"}
SWAP |= {"notional": 3e7, "start": "2026-01-19", "maturity": "2031-01-20", "fixed_rate": 0.02, "index": "EUR-ESTR"}
CHART = "title => Chart.getChart([...document.querySelectorAll('main:not([hidden]) figure')]" \
    ".find(each => each.firstElementChild.textContent === title).querySelector('canvas'))"  # fmt: skip


@pytest.fixture(scope="module")
def chromium():
    with sync_playwright() as playwright:
        if not (path := browsers.find(playwright)):
            pytest.skip("there is no browser: python -m tests.browser installs one")
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def visit(chromium):
    """Return a function that opens a file."""
    faults, contexts = [], []

    def visit(file, fragment="", **options):
        contexts.append(chromium.new_context(offline=True, **{"viewport": {"width": 1280, "height": 800}} | options))
        page, address = contexts[-1].new_page(), Path(file).as_uri()
        page.set_default_timeout(45_000)
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("request", lambda request: request.url.partition("#")[0] == address or faults.append(request.url))
        page.goto(address + fragment)
        return page

    yield visit
    for context in contexts:
        context.close()
    assert faults == []


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    """The example `regulatory` under awkward names, with limits and desks."""
    inputs = Path(shutil.copytree(folder("regulatory"), tmp_path_factory.mktemp("book") / "inputs"))
    for file in inputs.glob("*.csv"):
        file.write_text(re.sub("|".join(NAMES), lambda name: NAMES[name[0]], file.read_text()))
    head, *sets = (inputs / "netting_sets.csv").read_text().splitlines()
    desks = [f"{row},{'<i>Rates' if n % 2 else FORMULA}" for n, row in enumerate(sets)]
    (inputs / "netting_sets.csv").write_text("\n".join([f"{head},desk", *desks]))
    (inputs / "limits.csv").write_text(f"counterparty,limit,tenor\n{MARKUP},1e6,2Y\n{MARKUP},9e7,\n{FORMULA},9e7,\n")
    metrics = ["exposure", "cva", "mva", "saccr_ead", "regulatory_kva", "simm"]
    keys = {"metrics": metrics, "inputs.limits": "limits.csv", "outputs.group_by": ["desk"]}
    return Portfolio.read(inputs / "run.toml", QUICK | keys)


@pytest.fixture(scope="module")
def out(book, tmp_path_factory):
    book.run(out=(out := tmp_path_factory.mktemp("run")))
    return out


def written(file):
    """Return the rows of a CSV file, without the guard before a formula."""
    with file.open(encoding="utf-8") as stream:
        return [{key: cell.removeprefix("'") for key, cell in row.items()} for row in csv.DictReader(stream)]


def table(page, where):
    """Return the rows that a table shows, each by its headings."""
    head, *body = page.locator(f"{where} table").first.evaluate(
        "table => [...table.rows].map(row => [...row.cells].map(cell => cell.innerText))"
    )
    return [dict(zip((each.split("\n")[0] for each in head), row, strict=True)) for row in body]


def column(page, where, heading):
    return [row[heading] for row in table(page, where)]


def numbers(text):
    return [float(each.replace(",", "")) for each in text.split("±")]


def link(scope, name):
    return "#" + urlencode({"scope": scope, "name": name})


def drawn(page, title):
    """Return the data of each labelled line of a chart, as Chart.js holds them."""
    page.evaluate("drawShownCharts()")
    sets = page.evaluate(f"title => ({CHART})(title).data.datasets.map(each => [each.label, each.data])", title)
    return {label: [point["y"] for point in points] for label, points in sets if label}


def test_the_figures_equal_those_of_the_files(visit, out):
    page = visit(out / "report.html", "#exact=yes&trades.rows=99")
    xva = {(row["scope"], row["name"], row["metric"]): row for row in written(out / "xva.csv")}
    tables = {"counterparty": "#counterparties", "netting_set": "#netting-sets", "trade": "#trades", "desk": "#groups"}
    for scope, where in tables.items():
        shown = {next(iter(row.values())): row for row in table(page, where)}
        assert shown.keys() == {name for of, name, _ in xva if of == scope}
        for name, metric in ((name, metric) for name in shown for metric in ("cva", "mva")):
            row, (value, *half) = xva[scope, name, metric], numbers(shown[name][metric.upper()])
            assert value == pytest.approx(float(row["value"]), abs=0.5)
            assert sum(half) == pytest.approx((float(row["ci_high"]) - float(row["ci_low"])) / 2, abs=0.5)
    trades = {row["Trade"]: row for row in table(page, "#trades")}
    for row in written(out / "npv.csv"):
        own = trades[row["id"]]
        assert [own[each] for each in ("Netting set", "Counterparty", "Type", "Maturity")] == [
            row[each] for each in ("netting_set", "counterparty", "type", "maturity")
        ]
        amounts = numbers(own["Notional"]) + numbers(own["Clean value"])
        assert amounts == pytest.approx([float(row["notional"]), float(row["npv"])], abs=0.5)
    cva = numbers(page.locator(".card .exact").first.inner_text())[0]
    assert cva == pytest.approx(float(xva["bank", "total", "cva"]["value"]), abs=0.5)
    use = max(float(row["utilisation"]) for row in written(out / "limits.csv") if row["counterparty"] == MARKUP)
    (client,) = [row for row in table(page, "#counterparties") if row["Counterparty"] == MARKUP]
    assert client["Limit use"] == f"{100 * use:.1f} %"


def test_the_charts_hold_the_profiles_of_the_file(visit, out):
    page, profiles = visit(out / "report.html"), written(out / "profiles.csv")

    def profile(*key):
        values = [float(row["value"]) for row in profiles if (row["scope"], row["name"], row["metric"]) == key]
        return pytest.approx(values, rel=1e-6)

    assert drawn(page, "Regulatory capital") == {"Regulatory": profile("bank", "total", "regulatory_capital")}
    models = {"QUAY-VAR": "value at risk", "QUAY-SIMM": "SIMM", "QUAY-SCHEDULE": "schedule"}
    expected = {f"{name}: {model}": profile("netting_set", name, "posted_im") for name, model in models.items()}
    assert drawn(page, "Posted margin by model") == expected
    for place in (("netting_set", ADDRESS), ("counterparty", "Quay Bank"), ("counterparty", MARKUP)):
        page.evaluate("follow", link(*place))
        assert drawn(page, "Expected exposure") == {"EPE": profile(*place, "epe"), "ENE": profile(*place, "ene")}
    tail = drawn(page, "Potential future exposure")
    assert tail["PFE (95 %)"] == profile("counterparty", MARKUP, "pfe") and tail["Limit"][1:4] == [1e6, 1e6, 9e7]


def test_search_and_sorting_are_in_the_address(visit, out):
    page = visit(out / "report.html")
    swaps = [row for row in written(out / "npv.csv") if row["type"] == "swap" and row["counterparty"] == "Quay Bank"]
    swaps.sort(key=lambda row: float(row["npv"]))
    page.locator("#trades input").fill("quay SWAP")
    sort = page.locator("#trades th", has_text="Clean value").get_by_role("button")
    sort.click()
    assert column(page, "#trades", "Clean value") == [labels.short(float(row["npv"])) for row in reversed(swaps)]
    sort.click()
    rising = table(page, "#trades")
    assert [row["Clean value"] for row in rising] == [labels.short(float(row["npv"])) for row in swaps]
    shared = visit(out / "report.html", "#" + page.url.partition("#")[2])
    assert table(shared, "#trades") == rising and shared.locator("#trades input").input_value() == "quay SWAP"
    page.locator("#trades input").fill("no such trade")
    assert table(page, "#trades") == [] and "Nothing matches" in page.locator("#trades .paging").inner_text()
    page.locator("#trades input").fill("")
    page.locator("#trades").get_by_text("Show all").click()
    assert len(table(page, "#trades")) == 15

    page.locator("#capital th", has_text="SA-CCR EAD").get_by_role("button").press("Enter")
    page.keyboard.press("Enter")
    exposures = [numbers(each)[0] for each in column(page, "#capital", "SA-CCR EAD")]
    assert len(exposures) == 6 and exposures == sorted(exposures)


def test_the_keyboard_drills_down_to_a_trade_and_back(visit, out):
    page = visit(out / "report.html", "#sets.sort=CVA+up")
    page.locator("#counterparties").get_by_role("link", name=FORMULA).focus()
    top, before, title = page.evaluate("scrollY"), table(page, "#netting-sets"), page.locator("#view > h2")
    for where, name in (("#counterparties", FORMULA), ("#view", "MARLIN"), ("#view", NAMES["IRS-4"])):
        page.locator(where).get_by_role("link", name=name, exact=True).first.focus()
        page.keyboard.press("Enter")
        assert title.inner_text() == name and page.evaluate("document.activeElement.textContent") == name
    assert page.locator(".trail a").all_inner_texts() == ["Bank", FORMULA, "MARLIN"]
    page.go_back()
    title.get_by_text("MARLIN", exact=True).wait_for()
    assert sorted(column(page, "#view", "Trade")) == [NAMES["IRS-4"], "FXF-3"]
    page.go_back()
    page.go_back()
    page.locator("#overview").wait_for()
    assert table(page, "#netting-sets") == before and page.evaluate("scrollY") == top > 0
    assert page.evaluate("document.activeElement.textContent") == FORMULA


def test_a_link_opens_a_netting_set_with_its_terms_and_values_on_hover(visit, out):
    page = visit(out / "report.html", link("netting_set", ADDRESS))
    assert page.locator("#view > h2").inner_text() == ADDRESS and page.title().startswith(ADDRESS)
    assert page.locator("dd").all_inner_texts() == ["two-way", "EUR 1,000,000", "EUR 0", "14 days"]
    own = [row for row in written(out / "profiles.csv") if (row["name"], row["metric"]) == (ADDRESS, "epe")][1]
    canvas = page.locator("#view canvas").first
    drawn(page, "Expected exposure")
    at = page.evaluate(f"() => ({CHART})('Expected exposure').getDatasetMeta(0).data[1].getProps(['x', 'y'])")
    canvas.hover(position=at)
    tooltip = (
        f"() => (own => own.opacity && [own.title[0], own.body[0].lines[0]])(({CHART})('Expected exposure').tooltip)"
    )
    day, text = page.wait_for_function(tooltip).json_value()
    expected = [float(own["value"]), 1.96 * float(own["std_error"])]
    assert day == own["date"] and numbers(text.removeprefix("EPE: EUR ")) == pytest.approx(expected, abs=2)
    canvas.press("ArrowRight")
    canvas.press("ArrowRight")
    assert page.locator("#view [aria-live]").first.text_content().startswith(f"{day}. {text}")
    page.evaluate("follow", link("desk", "<i>Rates"))
    assert sorted(column(page, "#view", "Netting set")) == ["MARLIN"] * 2 + ["QUAY-SCHEDULE"] * 3 + ["QUAY-VAR"] * 3
    page.evaluate("follow", link("trade", "<b>gone"))
    assert "no such row" in page.locator("#view").inner_text() and not page.locator("b").count()


def test_the_script_writes_numbers_as_python_does(visit, out):
    page, random = visit(out / "report.html"), np.random.default_rng(4)
    values = [*random.choice([-1, 1], 400) * 10 ** random.uniform(-6, 13, 400), 0.0, 1.125e6, 999.5, 999_500.0, -0.2]
    for scale in (0.0, 1e6):
        found = page.evaluate("([values, scale]) => values.map(each => short(each, scale))", [values, scale])
        assert found == [labels.short(each, scale) for each in values]
    first = table(page, "#counterparties")
    page.evaluate("amend({'counterparties.rows': 99}); drawTables()")
    assert table(page, "#counterparties") == first


def test_with_scripts_off_the_page_still_answers(visit, out):
    page = visit(out / "report.html", java_script_enabled=False)
    shown = page.locator("body").inner_text()
    assert all(each in shown for each in ("1 credit limit breached", MARKUP, "EPE reaches", "The first 10 of 15"))
    page.get_by_text("Figures in full").click()
    assert page.get_by_text("Credit valuation adjustment").is_visible() and not page.locator("#exact").is_visible()


def test_a_phone_does_not_scroll_sideways_and_paper_has_every_chart_and_check(visit, out):
    page = visit(out / "report.html", viewport={"width": 360, "height": 700})
    drawn_count = "[...document.querySelectorAll('canvas')].filter(each => Chart.getChart(each)).length"
    assert page.evaluate(drawn_count) < page.locator("figure").count()
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.evaluate(drawn_count) == page.locator("figure").count()
    assert not page.locator("details:not([open])").count()
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.evaluate("follow", link("counterparty", MARKUP))
    assert page.evaluate("drawShownCharts(), document.documentElement.scrollWidth") == 360


def test_a_large_book_is_cut_and_says_so(visit, tmp_path, monkeypatch):
    monkeypatch.setattr("xvalib.report.details.MOST_NAMES", 100)
    for module in ("book", "page"):
        monkeypatch.setattr(f"xvalib.report.{module}.MOST_TRADES", 120)
    results = invented_results(names=[f"N{k}" for k in range(1, 151)])
    (file := tmp_path / "report.html").write_text(render_page(results, ""), encoding="utf-8")
    page = visit(file, "#trades.sort=Trade+up")
    assert column(page, "#trades", "Trade")[0] == "N31 trade" and "largest 120 of 150" in page.inner_text("#trades")
    page.locator("#counterparties").get_by_text("Show 100 more").click()
    assert page.inner_text("#counterparties [role=status]") == "125 of 150"
    page.evaluate("follow", link("netting_set", "N51 set"))
    assert drawn(page, "Expected exposure")["EPE"][0] == pytest.approx(51 * 2e4)
    page.evaluate("follow", link("netting_set", "N50 set"))
    assert not page.locator("#view figure").count() and "the 100 with the highest" in page.inner_text("#view")


def test_a_notebook_shows_a_plot_in_a_frame_that_fits_it(visit, book, tmp_path):
    results = book.sensitivities(risks=["credit_delta"], metrics=["cva"])
    plot = replace(results, base_currency="<b>").plot()
    (file := tmp_path / "notebook.html").write_text(f"<!DOCTYPE html>{plot._repr_html_()}", encoding="utf-8")
    page = visit(file)
    frame = page.frames[1]
    frame.get_by_role("button", name="Factor").click()
    assert column(frame, "main", "Factor")[-2:] == ["Hill Fund", "Quay Bank"]
    assert MARKUP in frame.inner_text("main") and not frame.locator("b").count()
    assert 0 <= page.locator("iframe").bounding_box()["height"] - frame.evaluate("document.body.offsetHeight") < 10


def _whatif(book, out):
    found = book.whatif(add=[SWAP], metrics=["cva"], out=out).xva.to_pylist()[0]
    return "report.html", "Change in CVA", found["value"]


def _stress(book, out):
    shifts = [{"scenario": MARKUP, "risk": "credit", "factor": "all", "shift": 0.01}]
    rows = book.stress(shifts, metrics=["cva"], out=out).tables["stress"].to_pylist()
    return "report.html", "Worst change in CVA", next(row["change"] for row in rows if row["metric"] == "cva")


def _risk(book, out):
    rows = book.sensitivities(risks=["credit_delta"], metrics=["cva"], out=out).tables["sensitivities"].to_pylist()
    return "report.html", "Largest credit delta", max(row["value"] for row in rows if row["scope"] == "bank")


def _explain(book, out):
    rows = book.add([SWAP]).explain(book, metrics=["cva"], out=out).tables["moves"].to_pylist()
    row = next(row for row in rows if row["metric"] == "cva")
    return "report.html", "Move in CVA", row["current"] - row["previous"]


def _compress(book, out):
    found = book.compress("NORDWERK", metrics=["cva"], overrides={"compression.evaluations": 200}, out=out)
    return "report.html", "Change in CVA", -found.tables["finalists"]["saving"][0].as_py()


def _aggregate(book, out):
    found = Portfolio.read(folder("cube") / "run.toml").aggregate(metrics=["exposure", "cva"], out=out)
    return "report.html", "CVA", found.xva["value"][0].as_py()


def _tune(book, out):
    found = tune(subject(mtm="nested"), 0.01, Engine(biases={"mtm": 300.0}))
    (out / "tune.html").write_text(render_tuning(found, [MARKUP], "2026-01-15", "EUR"), encoding="utf-8")
    return "tune.html", "CVA", found.best.trial.value


def _compare(book, out):
    choices = SweepChoices(outer_paths=(400, 100), inner_paths=(10, 40))
    found = compare(plan_sweep(subject(mtm="analytic"), read_settings(folder("swap") / "run.toml"), choices), Engine())
    (out / "compare.html").write_text(render_comparison(found, "2026-01-15", "EUR"), encoding="utf-8")
    return "compare.html", "Reference CVA", found.reference.value


@pytest.mark.parametrize("study", [_whatif, _stress, _risk, _explain, _compress, _aggregate, _tune, _compare])
def test_each_page_opens_with_its_own_answer_and_names_stay_text(visit, book, tmp_path, study):
    file, heading, value = study(book, tmp_path)
    page = visit(tmp_path / file, "#exact=yes")
    card = page.locator("#summary .card").filter(has=page.get_by_role("heading", name=heading, exact=True))
    assert numbers(card.locator(".exact").inner_text())[0] == pytest.approx(value, rel=1e-3)
    assert card.bounding_box()["y"] < 500
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("canvas").count() and not page.locator("b, img, i:not(.bar i)").count()
    assert not re.search(r"\b(undefined|NaN|nan|None|null)\b", page.inner_text("body"))


def test_a_chart_of_zeros_is_given_in_words(visit, tmp_path):
    (tmp_path / "report.html").write_text(render_page(invented_results(scale=0.0), "0"), encoding="utf-8")
    page = visit(tmp_path / "report.html", link("netting_set", "Alpha set"))
    assert page.locator("#view figure p:not(.note)").all_inner_texts() == ["Zero on every date."] * 2
    assert not page.locator("#view canvas").count()
