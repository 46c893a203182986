"""What a reader is told of the regulatory inputs and figures."""

from dataclasses import replace

from tests.report.rendered import lines, parse, printed, rows, section, text
from tests.report.test_further_figures import with_figures
from xvalib.examples import folder
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs
from xvalib.report import rules
from xvalib.report.summary import assumptions, describe


def test_a_check_and_the_assumptions_name_the_regulatory_inputs():
    keys = ["metrics=regulatory_kva", "regulatory.rate_shift.EUR=1%"]
    settings = read_settings(folder("regulatory") / "run.toml", keys)
    inputs = read_inputs(settings.sources)
    understood = dict(describe(settings, inputs))
    assert understood["Initial margin"] == "1 by value at risk, 1 by SIMM, 1 by schedule"
    assert understood["Entities"].startswith("6: ")
    assert set(assumptions(settings, inputs)) >= {
        ("Bank", "hurdle rate 10%, capital ratio 10.5%"),
        ("SIMM calibration", '"invented"'),
        ("CVA hedges", understood["CVA hedges"]),
        ("Rate shifts", "EUR 100bp"),
    }
    assert "Nordwerk AG (direct)" in understood["CVA hedges"]


def test_a_check_gives_an_inflation_index_its_last_month_and_no_spot():
    settings = read_settings(folder("inflation") / "run.toml")
    understood = dict(describe(settings, read_inputs(settings.sources)))
    assert understood["Inflation"] == "EUR-HICPXT (last published 122.95, for 2025-11)" and "Spots" not in understood


def test_regulatory_figures_come_with_their_caveat_and_no_interval(make_results):
    plain = make_results()
    assert "certified" not in printed(plain) + text(section(parse(plain), "summary"))
    ruled = with_figures(with_figures(plain, saccr_ead=(8e6, 0.0), simm=(1e6, 0.0)), "Alpha", saccr_ead=(8e6, 0.0))
    ruled = replace(ruled, assumptions=((rules.CALIBRATION, '"invented"'),))
    page = parse(ruled)
    for shown in (text(section(page, "summary")), " ".join(lines(ruled))):
        assert "nor a regulator has certified" in shown and 'calibration is "invented"' in shown
    assert any(line.startswith("SA-CCR EAD 8,000,000 - - ") for line in lines(ruled))
    assert "SA-CCR EAD" in rows(section(page, "counterparties"))[0]
