import random
from dataclasses import asdict

import numpy as np
import pytest

from tests.inputs.formats import FULL, write_parquet, write_xlsx
from tests.inputs.run_folder import (
    SWAP,
    load,
    noticed,
    only_problem,
)


def assert_same(first, second):
    np.testing.assert_equal(asdict(first), asdict(second))
    assert repr((first.market, first.credit)) == repr((second.market, second.credit))  # the order of keys too


@pytest.mark.parametrize(("suffix", "write"), [("xlsx", write_xlsx), ("parquet", write_parquet)])
def test_every_format_gives_the_same_inputs(tmp_path, suffix, write):
    for name, rows in FULL.items():
        write(tmp_path / f"{name}.{suffix}", rows)
    other, plain = load(tmp_path, *(f"inputs.{name}={name}.{suffix}" for name in FULL), **FULL), load(tmp_path, **FULL)
    np.testing.assert_equal(asdict(other) | {"notices": ()}, asdict(plain) | {"notices": ()})


@pytest.mark.parametrize("seed", range(5))
def test_the_order_of_rows_and_columns_changes_nothing(tmp_path, seed):
    rng = random.Random(seed)
    shuffled = {
        name: [dict(rng.sample(list(row.items()), len(row))) for row in rng.sample(rows, len(rows))]
        for name, rows in FULL.items()
    }
    assert_same(load(tmp_path, **shuffled), load(tmp_path, **FULL))


@pytest.mark.parametrize("rate", ["2.6%", "260bp", "260 BP", " 2.6e-2 "])
def test_units(tmp_path, rate):
    assert_same(load(tmp_path, trades=[SWAP | {"fixed_rate": rate}]), load(tmp_path))


def test_a_byte_order_mark_capitals_and_empty_rows(tmp_path):
    assert_same(load(tmp_path, netting_sets="\ufeffNetting Set,Counterparty\r\n,\r\n\r\nNS, ALPHA\r\n"), load(tmp_path))


def test_an_unknown_column_is_noticed(tmp_path):
    inputs = load(tmp_path, trades=[SWAP | {"spread_bp": 10}])
    assert noticed(inputs, "trades.csv", '"spread_bp"', 'Did you mean "spread"?')


@pytest.mark.parametrize(
    ("text", "row", "cause"),
    [
        ("", None, "is empty"),
        ('netting_set,counterparty\nNS,"ALPHA\nX,BETA', None, "quotation marks"),
        ("netting_set,counterparty,counterparty\nNS,ALPHA,BETA", 1, "more than once"),
        ("netting_set,counterparty_name\nNS,ALPHA\nX,BETA", 1, 'Is "counterparty_name" a misspelling'),
        ("netting_set,counterparty,independent_amount\n\nNS,ALPHA,1,000", 3, "more cells than the header"),
        ("netting_set,counterparty,\nNS,ALPHA,1", 2, "under no header"),
    ],
)
def test_a_broken_table_is_one_error(tmp_path, text, row, cause):
    problem = only_problem(tmp_path, netting_sets=text)
    assert (problem.file, problem.row) == ("netting_sets.csv", row)
    assert cause in problem.cause


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "txt"])
def test_a_file_that_is_not_a_table(tmp_path, suffix):
    (tmp_path / f"junk.{suffix}").write_bytes(b"\xff\xfe junk")
    assert only_problem(tmp_path, f"inputs.curves=junk.{suffix}").file == f"junk.{suffix}"


def test_a_formula_that_was_never_calculated_is_not_a_blank(tmp_path):
    write_xlsx(tmp_path / "trades.xlsx", [SWAP | {"spread": "=1/1000"}])
    assert "row 2 has a formula" in only_problem(tmp_path, "inputs.trades=trades.xlsx").cause
