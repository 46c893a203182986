"""Results as frames, as charts, and as a notebook shows them."""

import re
from pathlib import Path

import pandas as pd
import pytest

from flows import InputError, Portfolio

HOSTILE = "<img src=x onerror=alert(1)>\x1b[2J"


@pytest.fixture
def book(example):
    swap = example("swap")
    tables = {name: table.replace("NEW", HOSTILE) for name, table in swap.tables.items()}
    tables["trades"][HOSTILE] = "unknown, so a notice names it"
    return Portfolio(**swap.keys | tables | {"simulation": {"paths": 64, "grid": "2Y", "threads": 1}})


def test_each_frame_is_its_file_with_real_dates(book):
    results = book.run(out="out")
    for file in Path("out").glob("*.csv"):
        found = results.frame(file.stem)
        dates = [column for column in ("date", "maturity") if column in found]
        assert all(pd.api.types.is_datetime64_dtype(found[column]) for column in dates)
        if len(found):
            written = pd.read_csv(file, parse_dates=dates)
            pd.testing.assert_frame_equal(found, written.astype(found.dtypes), rtol=1e-14)
    changed = results.frame("xva")
    changed.loc[0, "value"] = -1.0
    assert results.frame("xva.csv").value[0] > 0
    with pytest.raises(InputError, match='Did you mean "profiles"'):
        results.frame("profile")


def test_plots_are_the_reports_charts_and_names_stay_text(book):
    results = book.run(out="out")
    results.plot().save("exposure.html")
    drawings = re.findall('<script type="application/json">.*?</script>', Path("exposure.html").read_text())
    assert len(drawings) == 4 and all(each in Path("out/report.html").read_text() for each in drawings)

    own = results.plot("pfe", HOSTILE)
    assert own._repr_html_().count("&lt;figure") == 1 and "&amp;lt;img" in own._repr_html_()
    for shown in (book, book.check(), results, results.plot(), own):
        assert "<img" not in shown._repr_html_() and "\x1b" not in shown._repr_html_() + repr(shown)
    assert f"{results.frame().value[0]:,.0f}" in results._repr_html_() and len(repr(results).splitlines()) < 20

    assert re.findall(r"<\w+", own._repr_html_()) == ["<iframe"]  # or it restyles the notebook

    for action, message in [
        (lambda: results.plot("capital"), "is not one of exposure, "),
        (lambda: results.plot(name="SEASOND"), 'Did you mean "SEASONED"'),
        (lambda: own.save("pfe.png"), "must end in .html"),
        (book.run(until="inputs").plot, "have no chart"),
    ]:
        with pytest.raises(InputError, match=message):
            action()
