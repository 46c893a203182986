"""Whole runs of a bank with CDS and CIR intensities."""

import numpy as np
import pytest

from tests.layers.books import SMALL, TREE, computed, figure, run
from tests.layers.credit.books import credit_bank, name, shock

METRICS = ["exposure", "cva", "dva", "mva", "fva", "ec", "kva", "ftd_cva", "ftd_dva"]


def test_a_bank_runs_up_to_kva_with_a_martingale_loss(tmp_path):
    results = run(
        tmp_path, credit_bank(), metrics=METRICS, simulation__grid="6M", **SMALL | {"simulation__paths": 8000}
    )
    assert results.martingale.passed
    assert min(figure(results, metric)[0] for metric in METRICS[1:]) > 0
    for metric in ("ec", "kva"):
        shares = [figure(results, metric, "counterparty", each)[0] for each in ("ALPHA", "BETA", "GAMMA")]
        assert sum(shares) == pytest.approx(figure(results, metric)[0])
    assert figure(results, "ftd_cva")[0] < figure(results, "cva")[0]


@pytest.mark.slow
def test_threads_blocks_and_the_order_of_rows_change_no_bit(tmp_path, monkeypatch):
    book, found = credit_bank(), []
    book["trades"] = [trade for trade in book["trades"] if trade["id"] != "MARGINED-M"]  # for the reduced equation
    settings = SMALL | {"metrics": [*METRICS, "reduced_cva", "default_fund"], "simulation__grid": "1Y"}
    settings |= {"simulation__paths": 403, "layers__ec__today_paths": 2000}
    for threads, limit, order in ((1, "4GB", 1), (3, "40MB", -1)):
        monkeypatch.setenv("XVA_HOME", str(tmp_path / limit))
        tables = {table: rows[::order] for table, rows in book.items()}
        results = run(tmp_path, tables, simulation__threads=threads, simulation__memory_limit=limit, **settings)
        assert computed(results) == TREE
        found.append((results.xva, results.profiles, results.npv, results.martingale))
    assert found[0] == found[1]


@pytest.mark.slow
def test_clean_values_are_kept_unless_a_cds_refers_to_the_change(tmp_path, monkeypatch):
    book = credit_bank()
    book["netting_sets"][0]["counterparty"] = "OMEGA"
    book["credit"].append(name("OMEGA", 0.04))
    book["shocks"].append(shock("CLIENTS", "OMEGA|BANK", 0.004))

    def edited(table, row, **cells):
        rows = list(book[table])
        rows[row] = rows[row] | cells
        return book | {table: rows}

    def run_in(store, tables):
        monkeypatch.setenv("XVA_HOME", str(tmp_path / store))
        return run(tmp_path, tables, metrics=["cva", "ftd_cva"], simulation__paths=300, simulation__grid="1Y")

    base = run_in("kept", book)
    changes = [
        (edited("credit", -1, hazard_rate=0.05), "cva"),
        (edited("credit", -1, recovery=0.2), "cva"),
        (edited("credit", -1, factor="FAST"), "cva"),
        (edited("shocks", -1, hazard_rate=0.006), "cva"),
        (edited("credit", 3, hazard_rate=0.07), "mtm"),
        (edited("credit", 3, recovery=0.2), "mtm"),
        (edited("credit", 3, loading=0.5), "mtm"),
        (edited("shocks", 1, hazard_rate=0.005), "mtm"),
        (edited("shocks", -1, names="OMEGA|DELTA"), "mtm"),
    ]
    for n, (tables, first) in enumerate(changes):
        results = run_in("kept", tables)
        assert computed(results)[0] == first, n
        assert not np.isclose(figure(results, "ftd_cva")[0], figure(base, "ftd_cva")[0])
        if first == "cva":
            assert results.xva == run_in(f"fresh-{n}", tables).xva
