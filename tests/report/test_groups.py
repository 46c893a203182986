"""Every adjustment by counterparty, group and trade, on the page and in the terminal."""

from dataclasses import replace

import pyarrow as pa

from tests.report.rendered import lines, parse, rows, section, text
from tests.report.test_further_figures import table_of

HEADINGS = ["CVA", "DVA", "MVA", "FVA", "KVA"]


def with_rows(results, *given):
    added = [(*key, value, None, None, None, "share") for *key, value in given]
    return replace(results, xva=pa.concat_tables([results.xva, table_of(results.xva.schema, added)]))


def test_each_level_shows_every_adjustment(make_results):
    results = with_rows(
        make_results(),
        *(("counterparty", "Beta", metric, 7000.0) for metric in ("fva", "kva", "ec", "peak_pfe")),
        *(("trade", "Beta trade", metric, -2000.0) for metric in ("dva", "mva", "fva", "kva")),
        *(("<desk>", name, m.lower(), size) for name, size in (("(none)", 1e3), ("<b>FX", 5e3)) for m in HEADINGS),
        ("CVA", "Odd", "cva", 3000.0),
    )
    page = parse(results)
    assert set(rows(section(page, "counterparties"))[0]) == {
        "Counterparty",
        *HEADINGS,
        "EC",
        "Peak PFE",
        "Share of CVA",
    }
    desks, odd = map(rows, section(page, "groups").iter("table"))
    assert [row[:2] + row[3:] for row in desks] == [
        ["<desk>", *HEADINGS],
        ["<b>FX", *["5.00k"] * 5],
        ["(none)", *["1.00k"] * 5],
    ]
    assert odd[1] == ["Odd", "3.00k", "0.2 %"]
    head, beta, alpha = rows(section(page, "trades"))
    assert (head[5:], beta[5:], alpha[5:]) == (HEADINGS[1:], ["-2.00k"] * 4, ["-"] * 4)
    printed = lines(results)
    assert printed[printed.index("Largest groups of <desk> by CVA (2 of 2)") + 3] == "<b>FX" + " 5,000" * 5


def test_a_run_of_exposure_alone_still_lists_its_netting_sets(make_results):
    printed = lines(with_rows(make_results(metrics=("exposure",)), ("bank", "total", "peak_pfe", 6e6)))
    assert any(line.startswith("Peak PFE 6,000,000") for line in printed)
    assert any(line.startswith("Beta set") for line in printed)


def test_the_charts_give_the_level_of_the_pfe(make_results):
    charts = text(section(parse(replace(make_results(), pfe_confidence=0.975)), "summary"))
    assert "PFE (97.5 %)" in charts and "PFE (95 %)" not in charts
