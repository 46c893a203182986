"""Shifts stand for the rows of a stress table, and nothing is guessed."""

import pyarrow.parquet as pq
import pytest

from flows import InputError, Portfolio, Shift
from flows.cli import main

FEW = {"simulation.paths": 64, "simulation.grid": "2Y", "simulation.threads": 1, "metrics": ["cva"]}
ROWS = """scenario,risk,factor,shift,tenor
curve,rates,EUR-ESTR,0.01,
both,rates,EUR,-0.00125,1Y
both,rates,EUR,0.0025,5Y
both,credit,A,0.005,
fall,spot,STOCK,-0.07,
wild,volatility,STOCK,150%,
less,recovery,B,-0.1,
gone,default,A,,
"""


@pytest.fixture
def run_file(example):
    return example("full_tree").run_file


@pytest.mark.slow
def test_shifts_give_what_the_table_gives(run_file, tmp_path):
    (tmp_path / "rows.csv").write_text(ROWS)
    keys = [f"--set={key}={value}" for key, value in FEW.items()]
    assert main(["stress", str(run_file), "--scenarios", "rows.csv", "--out", "files", *keys]) == 0
    scenarios = {
        "curve": Shift("EUR-ESTR", bp=100),
        "both": [Shift("EUR", bp=-12.5, tenor="1Y"), Shift("EUR", absolute=0.0025, tenor="5Y"), Shift("A", bp=50)],
        "fall": Shift("STOCK", relative=-0.07),
        "wild": Shift("STOCK", relative=1.5, risk="volatility"),
        "less": Shift("B", absolute=-0.1, risk="recovery"),
        "gone": Shift("A", risk="default"),
    }
    book = Portfolio.read(run_file, FEW)
    for given in (scenarios, tmp_path / "rows.csv"):
        found = book.stress(given, out="out")
        assert found.tables["stress"].equals(pq.read_table("files/stress.parquet"))
        assert Portfolio.verify("out").verified
    assert all(f"  {name} " in repr(found) for name in scenarios)


def test_a_risk_that_is_not_clear_must_be_named(run_file):
    book = Portfolio.read(run_file, FEW)
    unclear = [Shift("all", bp=1), Shift("EUR", relative=0.1), Shift("A", absolute=0.1), Shift("STOCK", bp=5)]
    with pytest.raises(InputError) as caught:
        book.stress({"unclear": unclear, "misspelt": Shift("EUR-ESTER", bp=1), "empty": []})
    causes = [each.cause for each in caught.value.problems]
    assert len(causes) == 6 and all("Give risk=" in cause for cause in causes[:4])
    assert 'Did you mean "EUR-ESTR"?' in causes[4] and "one or more" in causes[5]
    with pytest.raises(TypeError, match="needs a name"):
        book.stress(unclear)
    for nothing in ({}, []):  # which is not a wish for the built-in scenarios
        with pytest.raises(InputError, match="the scenarios"):
            book.stress(nothing)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "exactly one amount"),
        ({"bp": 1, "relative": 0.1}, "exactly one amount"),
        ({"relative": 0.1, "risk": "rates"}, "bp= or absolute="),
        ({"bp": 1, "risk": "default"}, "takes no amount"),
        ({"bp": 1, "risk": "rate"}, 'Did you mean "rates"'),
        ({"bp": float("nan")}, "finite number"),
        ({"bp": "100"}, "finite number"),
    ],
)
def test_an_amount_must_go_with_its_risk(given, message):
    with pytest.raises(InputError, match=message):
        Shift("EUR", **given)
