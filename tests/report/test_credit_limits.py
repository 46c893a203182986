"""Credit limits: their table, their use against the PFE profile, and how a breach is shown."""

from datetime import date

import numpy as np
import pytest

from tests.inputs.run_folder import AS_OF, SWAP, problems, write_run
from tests.layers.books import computed, run
from tests.report.rendered import lines, parse, rows, section, text
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_snapshot
from xvalib.snapshot.credit_limits import CreditLimit, PfeProfile, limit_usage

DATES = [date(2026 + years, 1, 15) for years in range(5)]
PFE = {"A": PfeProfile(DATES, np.array([10.0, 80.0, 60.0, 70.0, 0.0]))}
BOOK = {
    "trades": [SWAP, SWAP | {"id": "B", "netting_set": "NS2"}, SWAP | {"id": "C", "netting_set": "NS3"}],
    "netting_sets": "netting_set,counterparty\nNS,ALPHA\nNS2,ALPHA\nNS3,BETA\n",
}


def used(*limits, pfe=PFE):
    table, notices = limit_usage(limits, AS_OF, pfe)
    return [tuple(row.values())[1:] for row in table.to_pylist()], " ".join(notices)


def test_each_limit_holds_from_the_end_of_the_one_before():
    found, notices = used(CreditLimit("A", 50.0), CreditLimit("A", 60.0, until=DATES[2]), CreditLimit("A", 100.0, "1Y"))
    assert found == [
        ("1Y", 100.0, 80.0, DATES[1], 0.8, False),
        ("2028-01-15", 60.0, 60.0, DATES[2], 1.0, False),
        (None, 50.0, 70.0, DATES[3], 1.4, True),
    ]
    assert notices == "Credit limits are breached: A (a PFE of 70 on 2029-01-15 against 50)."


def test_what_no_limit_checks_is_named():
    limits = CreditLimit("A", 100.0, "1Y"), CreditLimit("A", 5.0, "18M"), CreditLimit("Idle", 5.0)
    found, notices = used(*limits, pfe=PFE | {"Free": PFE["A"]})
    assert found[1:] == [("18M", 5.0, None, None, None, None), (None, 5.0, 0.0, None, 0.0, False)]
    for words in ("period: A up to 18M.", "checked: A (after 2027-07-15).", "table: Free.", "is used: Idle."):
        assert words in notices


def test_any_exposure_breaches_a_limit_of_zero():
    found, _ = used(CreditLimit("A", 0.0, "3Y"), CreditLimit("A", 0.0, "4Y"), CreditLimit("A", 0.0))
    assert [row[-2:] for row in found] == [(None, True), (0.0, False), (0.0, False)]


def test_bad_limits_are_reported_with_the_other_tables_faults(tmp_path):
    limits = "counterparty,limit,tenor\nALPHA,-1,1Y\nALPHA,5,12M\nALPHAA,5,\nBETA,,soon\nBANK,1,\nBANK,2,\n"
    found = problems(tmp_path, limits=limits, trades=[SWAP | {"notional": "much"}])
    assert {(each.file, each.row, each.column) for each in found} == {
        *(("limits.csv", *place) for place in ((2, "limit"), (3, "tenor"), (4, "counterparty"), (5, "limit"))),
        *(("limits.csv", 5, "tenor"), ("limits.csv", 7, "counterparty"), ("trades.csv", 2, "notional")),
    }
    assert any('netting_sets.csv or credit.csv. Did you mean "ALPHA"?' in each.cause for each in found)


def test_limits_outlast_the_edits_of_a_snapshot(tmp_path):
    run_file = write_run(tmp_path, **BOOK, limits="counterparty,limit,date\nBETA,5,\nALPHA,7,2027-01-15\n")
    snapshot, inputs = read_snapshot(read_settings(run_file).sources)
    assert inputs.limits == (CreditLimit("ALPHA", 7.0, until=DATES[1]), CreditLimit("BETA", 5.0))
    edited = snapshot.remove("B").select(netting_sets=["NS"])
    assert edited.resolve().limits == inputs.limits


@pytest.mark.parametrize("local", [False, True])
def test_a_run_checks_the_counterpartys_pfe_and_a_new_limit_recomputes_nothing(tmp_path, local):
    settings = {"metrics": ["cva"], "simulation__paths": 200, "simulation__local_models": local}
    first = run(tmp_path, BOOK | {"limits": "counterparty,limit\nALPHA,1e9\nBETA,1e9\n"}, **settings)
    results = run(tmp_path, BOOK | {"limits": "counterparty,limit,tenor\nALPHA,1000,1Y\nBETA,1e9,\n"}, **settings)
    assert computed(results) == [] and not any("breached" in notice for notice in first.notices)
    own = [row for row in results.profiles.to_pylist() if (row["name"], row["metric"]) == ("ALPHA", "pfe")]
    peak, day = max((row["value"], row["date"]) for row in own if row["date"] <= DATES[1])
    alpha, beta = results.tables["limits"].to_pylist()
    assert tuple(alpha.values()) == ("ALPHA", "1Y", 1000.0, peak, day, peak / 1000.0, True) and not beta["breach"]
    assert results.notices[0].startswith("Credit limits are breached: ALPHA up to 1Y")
    assert any(line.startswith("ALPHA 1Y 1,000") and line.endswith("BREACH") for line in lines(results))
    page = parse(results)
    assert [row[-1] for row in rows(section(page, "credit-limits"))] == ["State", "BREACH", "within"]
    assert "1 credit limit breached: ALPHA. Credit limits" in text(page.find(".//p[@class='alert grave']"))
