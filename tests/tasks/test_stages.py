"""What is reused, what changes no result, and books with nothing in them."""

from datetime import date

import numpy as np
import pyarrow as pa
import pytest

import flows
from tests.inputs.run_folder import SWAP, TABLES, write_run
from tests.layers.books import FUNDED, MIXED, TREE, computed, figure, mixed_bank, run, share_book

SMALL = {
    "simulation__paths": 1203, "layers__ec__outer_paths": 6, "layers__ec__inner_paths": 500,
    "layers__ec__today_paths": 5000, "simulation__grid": "1Y",
}  # fmt: skip


def bank_of(keep):
    """Return the mixed bank, with the trades for which `keep(netting set's number, product's number)`."""
    book = mixed_bank()
    return book | {"trades": [trade for n, trade in enumerate(book["trades"]) if keep(*divmod(n, len(MIXED)))]}


SWAPS = bank_of(lambda _, product: product == 0)


@pytest.fixture
def fresh_store(tmp_path, monkeypatch):
    return lambda name: monkeypatch.setenv("XVA_HOME", str(tmp_path / name))


@pytest.mark.slow
def test_threads_blocks_and_the_order_of_rows_change_no_bit(tmp_path, fresh_store):
    book = mixed_bank()
    fresh_store("first")
    first = run(tmp_path, book, simulation__threads=1, **SMALL)
    backward = {name: rows[::-1] for name, rows in book.items()}
    for name, tables, limit in (("threads", book, "4GB"), ("blocks", backward, "5MB")):
        fresh_store(name)
        other = run(tmp_path, tables, simulation__threads=3, simulation__memory_limit=limit, **SMALL)
        assert computed(other) == TREE
        assert (other.xva, other.profiles, other.npv) == (first.xva, first.profiles, first.npv)
        assert other.martingale == first.martingale


def test_each_change_recomputes_what_reads_it(tmp_path, fresh_store):
    fresh_store("store")
    book = SWAPS
    base = run(tmp_path, book, **SMALL)

    def edited(table, **cells):
        rows = (TABLES | book)[table]
        return book | {table: [rows[0] | cells, *rows[1:]]}

    changes = [
        (book, {"simulation__threads": 1, "simulation__memory_limit": "1GB"}, None),
        (book, {"bank__hurdle_rate": 0.2}, "capital"),
        (book, {"bank__ec_confidence": 0.9}, "capital"),
        (book, {"bank__funding_spread": 0.02, "bank__im_funding_spread": 0.01}, "fva"),
        (book, {"bank__im_funding_spread": 0.02}, "cva"),
        (edited("credit", hazard_rate=0.04), {}, "cva"),
        (edited("netting_sets", independent_amount=1e4), {}, "cva"),
        (edited("netting_sets", csa="bilateral"), {}, "im"),
        (edited("trades", notional=2e6), {}, "mtm"),
        (edited("curves", zero_rate=0.03), {}, "mtm"),
        (edited("model", volatility=0.005), {}, "scenarios"),
        (book, {"simulation__seed": 2}, "scenarios"),
    ]
    for tables, settings, first in changes:
        results = run(tmp_path, tables, **SMALL, **settings)
        assert computed(results) == (TREE[TREE.index(first) :] if first else []), settings
        assert (figure(results, "kva") == figure(base, "kva")) == (first is None)


def test_only_what_was_asked_for_is_run_and_it_has_the_same_value(tmp_path):
    whole, part = run(tmp_path, SWAPS, **SMALL), run(tmp_path, SWAPS, metrics=["dva"], **SMALL)
    assert [stage.name for stage in part.stages] == ["inputs", "scenarios", "mtm", "im", "cva", "report"]
    assert (set(part.xva["metric"].to_pylist()), len(part.profiles)) == ({"dva"}, 0)
    assert figure(part, "dva") == figure(whole, "dva")


MATURED = SWAP | {"start": date(2020, 1, 15), "maturity": date(2025, 1, 15)}
NO_TRADES = "id,netting_set,type,direction\n"


@pytest.mark.parametrize(
    "tables",
    [{"trades": [MATURED]}, {"trades": NO_TRADES}, {"trades": NO_TRADES, "netting_sets": "netting_set,counterparty\n"}],
)
def test_a_book_with_nothing_live_is_worth_nothing(tmp_path, tables):
    results = flows.run(write_run(tmp_path, **tables), overrides=FUNDED, out=tmp_path / "out")
    metrics = {"cva", "dva", "mva", "fva", "ca", "ec", "kva", "peak_pfe", "eepe"}
    assert set(results.xva["metric"].to_pylist()) == metrics
    assert {*results.xva["value"].to_pylist(), *results.profiles["value"].to_pylist()} == {0}
    assert results.notices


@pytest.mark.slow
@pytest.mark.parametrize(("turn", "grid"), list(enumerate(["1M", "5M", "10Y"])))
@pytest.mark.parametrize("paths", [2, 33])
def test_tiny_runs_are_finite(tmp_path, turn, grid, paths):
    """Every run has every product, and each product meets each kind of agreement in turn."""
    book = bank_of(lambda netting_set, product: (product + turn) % 3 == netting_set)
    results = run(tmp_path, book, **SMALL | {"simulation__paths": paths, "simulation__grid": grid})
    assert np.isfinite(results.xva["value"].to_numpy()).all()
    rows = results.xva.to_pylist()
    blank = {row["metric"] for row in rows if row["std_error"] is None}
    assert blank == ({"kva"} if paths == 2 else set())  # its nodes count in pairs, and one pair has no spread
    assert np.isfinite([row["std_error"] or 0.0 for row in rows]).all()


def test_a_thin_tail_is_flagged(tmp_path):
    results = run(tmp_path, share_book(volatility=0.2), **SMALL | {"layers__ec__inner_paths": 100})
    assert [notice for notice in results.notices if "inner_paths = 100" in notice and "Use 400" in notice]


def test_a_memory_limit_that_nothing_fits_is_an_input_error(tmp_path, fresh_store):
    fresh_store("store")
    with pytest.raises(flows.InputError, match=r"simulation\.memory_limit"):
        run(tmp_path, mixed_bank(), simulation__memory_limit="100kB")


def test_cubes_open_in_plain_arrow(tmp_path, fresh_store):
    fresh_store("store")
    results = run(tmp_path, share_book(volatility=0.2), metrics=["cva"], simulation__paths=50, simulation__threads=1)
    (file,) = tmp_path.glob("store/artifacts/mtm/*/value_0d/*.arrow")
    today = pa.ipc.open_file(file).read_all().slice(0, 1).to_pylist()
    assert today == [{"day": 0, "name": "NS", "paths": pytest.approx(results.npv["npv"].to_pylist() * 50)}]
