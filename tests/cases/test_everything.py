"""A few of the runs of `python -m tests.cases.everything`."""

import pytest

from tests.cases.everything import attempt, blanks, choices, write_book
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_snapshot
from xvalib.inputs.trades.types import TRADE_TYPES
from xvalib.models.factors import FactorKind

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return write_book(tmp_path_factory.mktemp("everything") / "book")


def test_the_book_has_every_product_and_kind_of_factor(run):
    snapshot, inputs = read_snapshot(read_settings(run).sources)
    assert {trade.type for trade in snapshot.trades} == TRADE_TYPES.keys()
    assert {factor.kind for factor in inputs.dynamics.factors} == set(FactorKind)
    assert inputs.dynamics.smiles


@pytest.mark.parametrize("name", ["mtm=nested", "regulatory"])
def test_it_gives_finite_figures(run, name, tmp_path):
    status, found = attempt(choices(run)[name], "grid", tmp_path)
    assert status == 0, found
    assert found["results"] and not blanks(found)


@pytest.mark.parametrize(("name", "words"), [("sampler=direct", "ASIAN"), ("compress", "USD-2")])
def test_or_is_refused_by_name(run, name, words, tmp_path):
    status, error = attempt(choices(run)[name], "grid", tmp_path)
    assert status == 2 and words in error
