"""Cubes that are left to their formulas, and plans that are dropped from memory, change no figure."""

import numpy as np
import pyarrow as pa
import pytest

import flows
from tasks.runtime import trees
from tests.inputs.run_folder import write_run
from tests.layers.books import FUNDED, MIXED, computed, mixed_bank, run
from xvalib.layers.engine import disk
from xvalib.simulation.plans import LargePlans, PlanMemory
from xvalib.simulation.resources import ComputeResources

SMALL = {
    "simulation__paths": 300, "layers__ec__outer_paths": 2, "layers__ec__inner_paths": 50,
    "layers__ec__today_paths": 500, "simulation__grid": "2Y",
}  # fmt: skip


def leave_all_out(monkeypatch, store):
    monkeypatch.setenv("XVA_HOME", str(store))
    monkeypatch.setattr(disk, "SMALL_CUBES", 0)
    monkeypatch.setattr(disk, "LARGE_CUBES", 0)


@pytest.mark.slow
@pytest.mark.parametrize("time", ["grid", "continuous"])
def test_a_run_with_no_cube_of_values_is_the_same_to_the_last_bit(tmp_path, monkeypatch, time):
    book, settings = mixed_bank(), SMALL | {"simulation__time_integration": time}
    book["trades"] = book["trades"][:: 1 if time == "grid" else len(MIXED)]
    monkeypatch.setenv("XVA_HOME", str(tmp_path / "expanded"))
    expanded = run(tmp_path, book, **settings)
    leave_all_out(monkeypatch, tmp_path / "factored")
    monkeypatch.setattr(ComputeResources, "plan_bytes", 0)
    factored = run(tmp_path, book, **settings)
    assert (factored.xva, factored.profiles, factored.npv) == (expanded.xva, expanded.profiles, expanded.npv)
    stored = {path.name.partition("_")[0] for path in tmp_path.glob("factored/artifacts/*m/*/*") if path.is_dir()}
    assert stored == {"vm"}  # which a minimum transfer amount ties to the whole path


def test_the_factored_cube_is_reused_by_another_process_and_opens_in_plain_arrow(tmp_path, monkeypatch):
    book = mixed_bank()
    book["trades"] = book["trades"][:: len(MIXED)]
    book["netting_sets"] = [{k: v for k, v in row.items() if not k.startswith("im")} for row in book["netting_sets"]]
    leave_all_out(monkeypatch, tmp_path / "store")
    both = run(tmp_path, book, metrics=["cva", "dva"], **SMALL)
    trees.tree_of.cache_clear()
    monkeypatch.setattr("xvalib.pricing.analytic.AnalyticMtm._held", None)  # so no value can be planned afresh
    dva = run(tmp_path, book, metrics=["dva"], **SMALL)
    assert computed(dva) == ["cva"]
    assert dva.xva.to_pylist() == [row for row in both.xva.to_pylist() if row["metric"] == "dva"]
    (file,) = tmp_path.glob("store/artifacts/mtm/*/value.factored.arrow")
    today = pa.ipc.open_file(file).get_batch(0).to_pylist()[0]
    # Every basis function that a flow uses is one today.
    values = [np.sum(today[name]) for name in today if name.startswith("coefficients") and name.endswith("values")]
    assert sum(values) == pytest.approx(sum(both.npv["npv"].to_pylist()))


def test_plans_beyond_the_limit_are_made_again_or_come_back_from_disk(tmp_path):
    memory, made = PlanMemory(3 * 800), []
    memory.folder = str(tmp_path)
    plans = LargePlans(lambda n: made.append(n) or (np.full(100, 1.0 * n),), memory, lambda plan: plan[0][0] % 2)
    for n in (*range(6), 5, 4, 3, 0, 1):
        assert plans(n)[0].tolist() == [n] * 100
    assert made == [*range(6), 0]


@pytest.mark.slow
@pytest.mark.parametrize("limit", [0, 30_000])
def test_a_what_if_is_the_same_whichever_cubes_are_left_out(tmp_path, monkeypatch, limit):
    """With the second limit, the bank's cubes are left out, but not those of the set that changes."""
    book = mixed_bank()
    new = book["trades"].pop(len(MIXED))
    book["trades"] = book["trades"][:: len(MIXED) - 1]
    found = []
    for store in ("expanded", "factored"):
        monkeypatch.setenv("XVA_HOME", str(tmp_path / store))
        overrides = FUNDED | {"simulation.paths": 300, "simulation.grid": "1Y"}
        loaded = flows.LoadedBook(write_run(tmp_path, **book), overrides=overrides)
        found.append(loaded.quote(new, metrics=["cva", "mva", "fva"]).xva["value"].to_numpy())
        leave_all_out(monkeypatch, tmp_path / "factored")
        monkeypatch.setattr(disk, "SMALL_CUBES", limit)
    np.testing.assert_allclose(*found, rtol=1e-7, atol=1e-6)
    assert np.abs(found[0]).max() > 1
