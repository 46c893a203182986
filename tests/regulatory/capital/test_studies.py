"""The other commands and the layers' methods, against plain runs on edited tables."""

from datetime import date

import pytest

import flows
from tests.inputs.run_folder import TABLES
from tests.regulatory.capital.books import ENTITIES, HEDGES, MARGINED, OPEN, TRADES, book, figures, portfolio
from xvalib.metrics import REGULATORY_CAPITAL

pytestmark = pytest.mark.slow

SETS = {
    "A": (OPEN, "LONG", "FORWARD", "CDS"),
    "B": (MARGINED | {"im": "both", "im_confidence": 0.8}, "STEPS", "SHARES"),
}
BOOK = book(**SETS) | {"cva_hedges": HEDGES}
WITH_CVA = {"metrics": ["cva", *REGULATORY_CAPITAL]}


def totals(results):
    return [figures(results)["total", metric] for metric in REGULATORY_CAPITAL]


def changes(before, after):
    return pytest.approx([new - old for old, new in zip(totals(before.run()), totals(after.run()), strict=True)])


@pytest.mark.parametrize(
    ("add", "remove", "terms"),
    [
        ([TRADES["CROSS"] | {"netting_set": "B"}], [], None),
        ([TRADES["LONG"] | {"id": "A-LONG", "netting_set": "A", "notional": 2e6}], ["A-LONG", "B-SHARES"], None),
        (None, [], [MARGINED | {"netting_set": "A", "counterparty": "ALPHA"}]),
    ],
    ids=["a new currency", "an amendment", "new terms"],
)
def test_a_what_if_is_the_difference_of_two_runs(tmp_path, add, remove, terms):
    before = portfolio(tmp_path, BOOK, WITH_CVA)
    results = before.whatif(add, remove=remove, netting_sets=terms)
    assert totals(results) == changes(before, before.remove(*remove).add(add, netting_sets=terms))
    assert figures(results)["total", "ftp"] == pytest.approx(figures(results)["total", "cva"])


def test_a_quote_may_charge_regulatory_kva_and_needs_a_new_clients_rating(tmp_path):
    before = portfolio(tmp_path, BOOK, WITH_CVA | {"whatif.ftp": ["cva", "regulatory_kva"]})
    deal = TRADES["DOLLARS"] | {"netting_set": "A"}
    found, after = figures(before.load().quote([deal], break_even=False)), figures(before.add([deal]).run())
    assert found["total", "ftp"] == pytest.approx(
        sum(after[key] - figures(before.run())[key] for key in (("total", "cva"), ("total", "regulatory_kva")))
    )
    with pytest.raises(flows.InputError, match='no row for "BANK"'):
        before.whatif([deal], netting_sets=[{"netting_set": "A", "counterparty": "BANK"}])


def test_a_compression_reports_the_changes_of_its_proposal(tmp_path):
    before = portfolio(tmp_path, BOOK, WITH_CVA | {"simulation.paths": 256})
    results = before.compress("A")
    today = changes(before, before.add(results.tables["proposal"])).expected[:3]  # its KVA is on fresh paths
    assert all(today) and totals(results)[:3] == pytest.approx(today)


def test_a_stress_test_is_a_run_on_edited_tables(tmp_path):
    shifts = {"fx": flows.Shift("USDEUR", relative=0.1), "gone": flows.Shift("BETA", risk="default")}
    rows = portfolio(tmp_path, BOOK, WITH_CVA).stress(shifts).tables["stress"].to_pylist()
    found = {(row["scenario"], row["metric"]): row["value"] for row in rows if row["scope"] == "bank"}
    edited = {
        "fx": BOOK | {"spots": [{"name": "USDEUR", "value": 0.86 * 1.1}, *TABLES["spots"][1:]]},
        "gone": book(A=SETS["A"]) | {"cva_hedges": [each for each in HEDGES if each["counterparty"] != "BETA"]},
    }
    for name, tables in edited.items():
        expected = totals(portfolio(tmp_path / name, tables).run())
        assert [found[name, metric] for metric in REGULATORY_CAPITAL] == pytest.approx(expected), name


def test_an_explain_has_ratings_under_the_other_market_and_hedges_under_new_trades(tmp_path):
    old, later = book(A=SETS["A"]) | {"entities": [ENTITIES[0], ENTITIES[2]]}, {"as_of": date(2026, 2, 16)}
    rated = old | {"entities": [ENTITIES[0] | {"rating": "BB"}, ENTITIES[2]]}
    new = BOOK | {"entities": [rated["entities"][0], *ENTITIES[1:]]}
    first, *steps = (
        portfolio(tmp_path / str(n), tables, later if n else None) for n, tables in enumerate((old, old, rated, new))
    )
    moves = {
        row["metric"]: row for row in steps[-1].explain(first).tables["moves"].to_pylist() if row["scope"] == "bank"
    }
    for cause, before, after in zip(("time", "other_market", "new_trades"), (first, *steps), steps, strict=False):
        assert [moves[metric][cause] for metric in REGULATORY_CAPITAL] == changes(before, after), cause


def test_risk_reports_the_figures_and_refuses_their_sensitivities(tmp_path):
    own = portfolio(tmp_path, BOOK, WITH_CVA)
    results = own.sensitivities("fx_delta")
    assert totals(results) == totals(own.run())
    assert any("no sensitivities: saccr_ead" in each for each in results.notices)
    with pytest.raises(flows.InputError, match="regulatory_kva"):
        own.sensitivities("fx_delta", metrics="regulatory_kva")


def test_nested_layers_move_only_the_projection_and_local_models_nothing(tmp_path):
    own = portfolio(tmp_path, BOOK, WITH_CVA)
    nested = {"layers": {name: {"method": "nested", "inner_paths": 64} for name in ("mtm", "im")}}
    (*today, kva), (*nested_today, nested_kva) = totals(own.run()), totals(own.run(overrides=nested))
    # 64 inner paths miss a value by an eighth of its deviation, and that averages out over 64 outer paths.
    assert nested_today == pytest.approx(today) and nested_kva == pytest.approx(kva, rel=0.02) and nested_kva != kva
    local = own.run(metrics=["cva", "saccr_ead"], overrides={"simulation.local_models": True})
    assert figures(local)["total", "saccr_ead"] == pytest.approx(today[0])
    assert local.tables["saccr_trades"].num_rows == 5
