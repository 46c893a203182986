"""What the rules need of names: a gap is an error that names the entity, and never a default."""

import pytest

from tests.inputs.run_folder import load, noticed, only_problem
from tests.regulatory.capital.books import ENTITIES, HEDGES, OPEN, book
from xvalib.metrics import REGULATORY_CAPITAL

BOOK = book(NS=(OPEN, "LONG", "CDS"))
ALL = "metrics=saccr_ead,ba_cva,regulatory_capital"


def with_cells(name, **cells):
    return BOOK | {"entities": [each | cells if each["name"] == name else each for each in ENTITIES]}


@pytest.mark.parametrize(
    ("name", "cells", "cause"),
    [
        ("ALPHA", {"sector": ""}, "is blank, and ba_cva needs it"),
        ("ALPHA", {"rating": ""}, "is blank, and ba_cva needs it"),
        ("ALPHA", {"risk_weight": ""}, "is blank, and regulatory_capital needs it"),
        ("GAMMA", {"rating": ""}, "is blank, and saccr_ead needs it"),
        ("GAMMA", {"rating": "NR"}, "no factor for a CDS on an unrated name"),
        ("ALPHA", {"sector": "banks"}, "financial"),
        ("ALPHA", {"rating": "Z"}, "AAA"),
        ("ALPHA", {"risk_weight": 100}, "Is it 100%?"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, name, cells, cause):
    problem = only_problem(tmp_path, ALL, **with_cells(name, **cells))
    assert (problem.file, problem.label, problem.column) == ("entities.csv", name, *cells)
    assert problem.row == 2 + [each["name"] for each in ENTITIES].index(name) and cause in problem.cause


def test_a_missing_row_or_table_is_named(tmp_path):
    assert '"ALPHA", whose sector' in only_problem(tmp_path, ALL, **BOOK | {"entities": ENTITIES[1:]}).cause
    problem = only_problem(tmp_path, ALL, **{name: rows for name, rows in BOOK.items() if name != "entities"})
    assert problem.column == "inputs.entities" and "GAMMA" in problem.cause


@pytest.mark.parametrize(
    ("cells", "column"),
    [
        ({"counterparty": "BETA", "name": "BETA"}, "counterparty"),
        ({"name": "BETA"}, "relation"),
        ({"notional": -1}, "notional"),
    ],
)
def test_a_bad_hedge_is_named(tmp_path, cells, column):
    problem = only_problem(tmp_path, ALL, **BOOK | {"cva_hedges": [HEDGES[0] | cells]})
    assert (problem.file, problem.row, problem.column) == ("cva_hedges.csv", 2, column)


def test_with_no_list_of_metrics_the_entities_decide(tmp_path):
    assert load(tmp_path, "simulation.local_models=false", **BOOK).regulatory.metrics == REGULATORY_CAPITAL
    inputs = load(tmp_path, **with_cells("ALPHA", risk_weight="", rating="Baa1"))
    assert inputs.regulatory.metrics == REGULATORY_CAPITAL[:2] and noticed(inputs, "left out", "ALPHA", "risk_weight")
    assert inputs.regulatory.tables.entities.values["ALPHA"].rating == "BBB"


def test_local_models_refuse_what_needs_all_the_counterparties(tmp_path):
    problem = only_problem(tmp_path, ALL, "simulation.local_models=true", **BOOK)
    assert problem.column == "simulation.local_models" and "paths: ba_cva, regulatory_capital" in problem.cause


def test_a_misspelt_index_has_a_notice(tmp_path):
    tables = book(NS=(OPEN, "SHARES")) | {"entities": [{"name": "STOCKS", "is_index": "true"}]}
    assert noticed(load(tmp_path, "metrics=saccr_ead", **tables), '"STOCK", so it is not an index', '"STOCKS"')
