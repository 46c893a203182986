import os
from datetime import timedelta

import numpy as np
import pyarrow as pa
import pytest

from tests.aggregation.cubes import (
    AS_OF,
    HAZARD,
    QUARTERS,
    RATE,
    RECOVERY,
    SPREAD,
    aggregate,
    assert_like_naive,
    brownian,
    figure,
    listed_table,
    long_table,
    noticed,
    profile,
    profile_days,
    run_folder,
)
from xvalib.inputs.cube import files
from xvalib.inputs.cube import scan as scan

LINEAR = "aggregate.lagged_values=linear"
SETS = {
    "A": {},
    "B": {"csa": "bilateral", "mpor_days": 14, "threshold_receive": 9, "mta_receive": 4, "mta_post": 6},
    "C": {"csa": "receive", "mpor_days": 40, "independent_amount": 2, "initial_collateral": 3},
    "D": {"csa": "bilateral", "mpor_days": 14, "threshold_post": 5, "independent_amount": -1},
}


def ragged(seed, paths=7):
    """Return trades of which some share a grid, some have their own, and some end with zeros."""
    random, trades = np.random.default_rng(seed), {}
    for n in range(40):
        own = np.append(0, np.sort(random.choice(np.arange(1, 13), random.integers(1, 6), replace=False)) * 31)
        days = own if n % 3 == 0 else QUARTERS[: random.integers(3, 6)]
        values = 10 * random.standard_normal((len(days), paths))
        values[0], values[len(days) - n % 5 // 3 :] = values[0, 0], 0.0
        trades[f"T{n}"] = ("ABCD"[n % 4], days, values)
    return trades


def listed_grid(days):
    return f"simulation.grid=[{', '.join(str(AS_OF + timedelta(int(day))) for day in days)}]"


@pytest.mark.parametrize("seed", range(4))
def test_any_grids_in_any_row_order_net_like_a_loop(seed, tmp_path):
    trades, random = ragged(seed), np.random.default_rng(seed)
    days = sorted({int(day) for _, own, _ in trades.values() for day in own})
    discounts = {day: np.exp(-day / 365 * random.uniform(0.02, 0.04, 7)) for day in days} if seed % 2 else None
    grid = days if seed < 2 else [0, 5, 19, 100, 182, 300, days[-1]]
    table = long_table(trades, discounts)
    table = table.take(random.permutation(len(table)))
    if seed == 1:
        table = table.sort_by([(column, "ascending") for column in ("id", "path", "date")])
    run_file = run_folder(tmp_path, table, SETS)
    results = aggregate(run_file, LINEAR, *([listed_grid(grid[1:])] if seed >= 2 else []))
    assert_like_naive(results, trades, SETS, grid, discounts)
    npv = {row["id"]: (row["netting_set"], row["npv"]) for row in results.npv.to_pylist()}
    assert npv == {name: (each, pytest.approx(values[0, 0])) for name, (each, _, values) in trades.items()}


def _coded(table):
    return pa.table({name: c.dictionary_encode() if c.type == pa.string() else c for name, c in _columns(table)})


def _columns(table):
    return zip(table.column_names, table.columns, strict=True)


def _foreign(table):
    kinds = {"id": pa.large_string(), "netting_set": pa.string_view(), "date": pa.timestamp("ns"), "path": pa.uint16()}
    table = table.set_column(3, "path", pa.array(table["path"].to_numpy() + 1))
    return pa.table({name.upper().replace("_", " "): c.cast(kinds.get(name, c.type)) for name, c in _columns(table)})


def _today_once(table):
    return table.filter((table["date"].to_numpy() > np.datetime64(AS_OF)) | (table["path"].to_numpy() == 0))


FORMS = {
    "cube.arrow": _coded,
    "cube.arrows": _today_once,
    "cube.feather": _foreign,
    "cube.parquet": lambda table: table.sort_by([("id", "ascending"), ("path", "descending")]),
    "cube.csv": lambda table: table.sort_by([("path", "ascending"), ("date", "descending")]),
    "cube.csv.gz": lambda table: table,
    "dates_last.arrow": lambda table: _today_once(table).sort_by([("id", "ascending"), ("path", "ascending")]),
    "listed.arrow": None,
    "listed.parquet": None,
}


@pytest.mark.parametrize("name", FORMS)
def test_every_format_gives_the_same_in_small_batches(name, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_ROWS", 997)
    monkeypatch.setattr(files, "_LISTED_VALUES", 5000)
    monkeypatch.setattr(files, "_MAPPED_BYTES", 1)
    monkeypatch.setattr(scan, "_KEPT_RUNS", 50)  # so that some batches are split into runs twice
    trades, grid = ragged(9, paths=30), [0, 60, 182, 372]
    table = FORMS[name](long_table(trades)) if FORMS[name] else listed_table(trades)
    results = aggregate(run_folder(tmp_path, table, SETS, name), LINEAR, listed_grid(grid[1:]))
    assert_like_naive(results, trades, SETS, grid)


def test_dates_innermost_over_several_tiles_of_paths(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_ROWS", 997)  # which cuts a path's dates in two
    trades, grid = ragged(9, paths=150), [0, 60, 182, 372]
    run_file = run_folder(tmp_path, FORMS["dates_last.arrow"](long_table(trades)), SETS)
    assert_like_naive(aggregate(run_file, LINEAR, listed_grid(grid[1:])), trades, SETS, grid)


def test_long_runs_of_one_name_are_told_from_a_name_that_differs_in_one_letter(tmp_path):
    names = ["AA", "AB", "AAB", "A", "ABA"]
    trades = {name: ("A", QUARTERS[:2], np.full((2, 300), 10.0**n)) for n, name in enumerate(names)}
    results = aggregate(run_folder(tmp_path, long_table(trades)), until="mtm")
    assert {row["id"]: row["npv"] for row in results.npv.to_pylist()} == {x: 10.0**n for n, x in enumerate(names)}


def test_sums_that_exceed_the_memory_limit_are_paged(tmp_path):
    trades = {"T": ("B", QUARTERS, brownian(QUARTERS, 3000, 1))}
    run_file = run_folder(tmp_path, listed_table(trades), {"B": SETS["B"]})
    roomy = aggregate(run_file)
    (tmp_path / "cube.arrow").rename(tmp_path / "again.arrow")  # or the store would have the answer
    tight = aggregate(run_file, "inputs.cube=again.arrow", "simulation.memory_limit=1MB", "simulation.threads=1")
    assert {stage.state for stage in tight.stages[1:]} == {"computed"}
    assert (tight.xva, tight.profiles) == (roomy.xva, roomy.profiles)


def test_a_cube_too_large_to_hash_is_read_again_even_if_its_size_and_date_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("tasks.aggregate._HASHED_BYTES", 0)
    run_file = run_folder(tmp_path, "id,netting_set,date,path,value\nT,A,2026-04-15,0,4\n", name="cube.csv")
    cube = tmp_path / "cube.csv"
    assert [aggregate(run_file, until="mtm").stages[1].state for _ in range(2)] == ["computed", "cached"]
    before = cube.stat()
    cube.write_text(cube.read_text().replace(",4", ",5"))
    os.utime(cube, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert aggregate(run_file, until="mtm").npv["npv"].to_pylist() == [5.0]


def test_the_cubes_own_lagged_dates_are_used_and_are_no_grid_dates(tmp_path):
    days, sets = np.union1d(QUARTERS, QUARTERS[1:] - 14), {name: SETS[name] for name in "AB"}
    trades = {name: (name, days, brownian(days, 20, n)) for n, name in enumerate(sets)}
    results = aggregate(run_folder(tmp_path, long_table(trades), sets))
    assert_like_naive(results, trades, sets, QUARTERS.tolist())
    assert noticed(results, "4 dates lie a margin period")
    assert not noticed(results, "interpolated")


def test_on_a_weekly_grid_every_date_stays(tmp_path):
    days, sets = np.arange(7) * 7, {"B": SETS["B"]}
    trades = {"T": ("B", days, 3 * brownian(days, 20, 2))}
    assert_like_naive(aggregate(run_folder(tmp_path, long_table(trades), sets)), trades, sets, days.tolist())


def test_value_100_with_threshold_30_and_10_held_leaves_20(tmp_path):
    terms = {"csa": "bilateral", "threshold_receive": 30, "independent_amount": 10, "mpor_days": 14}
    cube = long_table({"T": ("A", QUARTERS, np.full((5, 1), 100))})
    assert profile(aggregate(run_folder(tmp_path, cube, {"A": terms})), "pfe") == pytest.approx(20.0)


@pytest.mark.parametrize("days", [[0, 77, 91], [0, 91]])
def test_a_coupon_that_nobody_paid_makes_no_spike(days, tmp_path):
    values = np.where(np.array(days) < 91, -100.0, -20.0)[:, None].repeat(3, axis=1)
    table, sets = long_table({"T": ("A", days, values)}), {"A": {"csa": "bilateral", "mpor_days": 14}}
    unpaid = table.append_column("unpaid", pa.array([None] * (len(table) - 3) + [-80.0] * 3))
    assert profile(aggregate(run_folder(tmp_path, unpaid, sets)), "pfe") == pytest.approx([0, 0], abs=1e-12)
    paid = aggregate(run_folder(tmp_path, table, sets))
    assert profile(paid, "pfe") == pytest.approx([0, 80 * 14 / (91 - days[-2])])
    assert noticed(paid, "counts as paid")


@pytest.mark.parametrize(("at_end", "left"), [("applies", 8.0), ("waived", 0.0)])
def test_a_small_balance_is_returned_at_the_end_only_if_the_minimum_is_waived(at_end, left, tmp_path):
    values = np.array([[-8.0], [-8.0], [0.0], [0.0], [0.0]])
    terms = {"csa": "bilateral", "mta_receive": 10, "mta_post": 10, "mta_at_end": at_end}
    results = aggregate(run_folder(tmp_path, long_table({"T": ("A", QUARTERS, values)}), {"A": terms}))
    assert profile(results, "pfe") == pytest.approx([0, 0, left, left, left])


def test_a_cube_without_today_starts_from_its_first_mean(tmp_path):
    trades = {"T": ("A", [100], np.array([[10.0, 30.0]])), "U": ("A", [0, 50, 100], np.zeros((3, 2)))}
    results = aggregate(run_folder(tmp_path, long_table(trades), {"A": {}, "B": {}}))
    assert profile_days(results) == [0, 50, 100]
    assert profile(results, "pfe") == pytest.approx([20, 24.5, 29])
    assert noticed(results, "no row for as_of", ": T.")
    assert noticed(results, "the cube ends on 2026-04-25", ": T.")
    assert noticed(results, "lack some grid dates", ": T.")
    assert noticed(results, "no trade in the cube: B.")


@pytest.mark.parametrize("sign", [1, -1])
def test_fva_of_a_receivable_solves_the_backward_equation_and_its_mirror_has_none(sign, tmp_path):
    """The discounted value is a martingale that stays positive, so the equation is linear."""
    days = np.arange(9) * 182
    years = days / 365
    values = 100 * np.exp(0.01 * brownian(days, 4000, 3) + (RATE * years - 0.5e-4 * days)[:, None])
    results = aggregate(run_folder(tmp_path, listed_table({"T": ("A", days, sign * values)})), "metrics=['fva']")
    alive, fva = np.exp(-HAZARD * years), 0.0
    for step in range(8, 0, -1):
        cva = 100 * (1 - RECOVERY) * (alive[step] - alive[-1])
        fva += SPREAD * 182 / 365 * (100 * alive[step] - cva - fva)
    error = figure(results, "fva", column="std_error")
    assert figure(results, "fva") == pytest.approx(max(sign * fva, 0.0), abs=3.5 * error)
    assert error < 0.01 * fva  # the reserves lower the funding need by 6 %, which would show if left out
