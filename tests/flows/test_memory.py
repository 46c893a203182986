"""The promise of `memory_limit`, and what `xva check` says of memory and disk, against what runs really take."""

import json
import logging
import re
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from benchmarks.estimates import folder_bytes
from benchmarks.make_book import write_book
from benchmarks.runs import WHOLE_TREE as TREE
from flows.units import parse_size
from tasks.runtime.stage import Stage
from xvalib.simulation.resources import INTERPRETER, SMALL_ARRAYS

# The child reads its own peak: the one that `wait4` gives starts from that of this process.
WITH_PEAK = "from flows.cli import main; status = main(); print(open('/proc/self/status').read()); exit(status)"
FEW_NODES = "layers.ec.outer_paths=2", "layers.ec.inner_paths=128", "layers.ec.today_paths=1024"


def setting(*keys):
    return [word for key in keys for word in ("--set", key)]


def book(folder, trades, sets, paths, margined=False):
    write_book(folder, trades, sets, paths, 1, margined)
    return folder / "run.toml"


def estimates(xva, *arguments):
    return SimpleNamespace(**json.loads(xva("check", *arguments, "--json").out)["estimates"])


def peak_of(*arguments):
    command = [sys.executable, "-c", WITH_PEAK, "run", *map(str, arguments)]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return 1024 * int(re.search(r"VmHWM:\s*(\d+) kB", done.stdout)[1])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    ("trades", "sets", "paths", "keys"),
    [(10_000, 500, 10_000, ()), (60, 60, 50_000, (*TREE, *FEW_NODES))],
    ids=["cva of many trades", "the tree on many paths"],
)
def test_a_run_at_its_least_limit_stays_within_it(tmp_path, xva, trades, sets, paths, keys):
    options = setting("simulation.grid=10Y", "simulation.threads=2", "simulation.backend=cpu", *keys)
    tiny, large = (
        book(tmp_path / "tiny", 6, 3, 500, bool(keys)),
        book(tmp_path / "big", trades, sets, paths, bool(keys)),
    )
    # The first run compiles the kernels, so that the allowance for that hides nothing.
    _, interpreter = (
        peak_of(tiny, *options, *setting(f"simulation.memory_limit={n}MB"), "--rerun=inputs") for n in (1, 2)
    )
    shutil.rmtree(tmp_path / "store")

    least = estimates(xva, large, *options).least_memory_limit_bytes
    options += setting(f"simulation.memory_limit={least}")
    said, peak = estimates(xva, large, *options), peak_of(large, *options, "--out", tmp_path / "out")
    assert least / 2 < peak - interpreter <= least + SMALL_ARRAYS
    assert peak <= least + INTERPRETER
    assert 1 / 2 < said.peak_memory_bytes / peak < 2
    assert 1 / 2 < said.store_bytes / folder_bytes(tmp_path / "store") < 2
    assert 1 / 2 < said.output_bytes / folder_bytes(tmp_path / "out") < 2


def test_a_book_that_cannot_fit_is_refused_before_the_work_with_a_limit_that_is_admitted(tmp_path, xva, monkeypatch):
    run_file = book(tmp_path / "book", 20, 20, 10**6)
    refused = xva("run", run_file, *setting("simulation.memory_limit=100MB"))
    least = re.search(r"key simulation.memory_limit: the run needs at least (\w+), for whole columns", refused.err)[1]
    assert refused.status == 2
    assert not list(tmp_path.glob("store/artifacts/scenarios/*"))
    assert parse_size(least) > 3 * 8 * 20 * 10**6  # CVA, DVA and the exposure of each set on each path

    half, enough = (setting(f"simulation.memory_limit={size}") for size in (int(parse_size(least)) // 2, least))
    assert f"too small: the run needs at least {least}" in xva("check", run_file, *half).out
    assert "too small" not in xva("check", run_file, *enough).out
    assert xva("run", run_file, *half).status == 2
    monkeypatch.setattr("tasks.runtime.stage.tree_of", lambda _: sys.exit("admitted"))
    assert xva("run", run_file, *enough).status == "admitted"
    assert xva("run", run_file, *half, "--until", "mtm").status == "admitted"  # which holds no whole column


def test_local_workers_each_count_with_a_copy_of_the_book(tmp_path, xva):
    run_file, options = book(tmp_path / "book", 20, 20, 10**6), [*TREE, "simulation.shard_seconds=0.001"]
    alone, two, remote = (
        estimates(xva, run_file, *setting(*options, key)).least_memory_limit_bytes
        for key in ("simulation.workers=1", "simulation.workers=2", "simulation.scheduler=tcp://127.0.0.1:1")
    )
    assert remote == alone < two


def test_a_tight_limit_takes_fewer_threads(tmp_path, xva, monkeypatch):
    run_file, options = book(tmp_path / "book", 20, 20, 10_000), setting("simulation.grid=9D", "simulation.threads=8")
    usual = Stage._resources
    monkeypatch.setattr(Stage, "_resources", lambda *given: sys.exit(usual(*given).threads))
    least = estimates(xva, run_file, *options).least_memory_limit_bytes
    limits = (setting(f"simulation.memory_limit={size}") for size in (least, 100 * least))
    assert [xva("run", run_file, *options, *limit).status for limit in limits] == [1, 8]


def test_check_and_run_warn_of_a_disk_that_is_too_small(tmp_path, xva, monkeypatch, caplog):
    run_file, free = book(tmp_path / "book", 20, 20, 100_000), []
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=free[-1]))
    monkeypatch.setattr("tasks.runtime.stage.tree_of", lambda _: sys.exit("admitted"))
    for room, short in ((10**8, True), (10**10, False)):  # the states alone take 500 MB
        free.append(room)
        caplog.clear()
        with caplog.at_level(logging.WARNING):
            checked, ran = xva("check", run_file), xva("run", run_file)
        assert (checked.status, ran.status) == (0, "admitted")
        assert ("which has 100MB free" in checked.out) == ("which has 100MB free" in caplog.text + ran.err) == short
        assert estimates(xva, run_file).free_disk_bytes == room
