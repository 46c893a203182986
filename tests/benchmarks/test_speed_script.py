import os
import sys

import numpy as np
import pytest

from benchmarks import whole_bank
from benchmarks.bench import LONG_RUN, Bench, Figure, Job, Outcome, read_totals
from benchmarks.cpu_kernels import Timer, vector_loops
from benchmarks.main_job import MEASUREMENTS, main, tables
from benchmarks.measure import CommandFailed, Cost, measure
from xvalib.kernels import linear

needs_wait4 = pytest.mark.skipif(not hasattr(os, "wait4"), reason="the benchmarks run on Linux and macOS")


def python(code, folder, threads=1):
    return measure([sys.executable, "-c", code], cwd=folder, threads=threads, environment=os.environ)


def outcome(seconds, megabytes, cva=100.0):
    totals = {"cva": Figure(cva, 1.0), "dva": Figure(50.0, 1.0), "kva": Figure(200.0, 5.0)}
    return Outcome(Cost(seconds, seconds, megabytes * 10**6), totals, {"capital": seconds - 15})


@needs_wait4
def test_peak_memory_is_in_bytes_and_of_that_command_alone(tmp_path):
    held = b"x" * 10**8  # Linux starts a child's peak at its parent's
    assert len(held) < python(f"b'x' * {len(held)}", tmp_path).peak_bytes < 1.5 * len(held)
    assert python("pass", tmp_path).peak_bytes < len(held) / 2


@needs_wait4
def test_a_failed_command_is_never_a_measurement(tmp_path):
    with pytest.raises(CommandFailed, match=r"status 1:\nthreads: 3"):
        python("import os, sys; sys.exit('threads: ' + os.environ['OMP_NUM_THREADS'])", tmp_path, threads=3)


def test_totals_count_nothing_twice(tmp_path):
    sets = "scope,name,metric,value,std_error\nnetting_set,A,cva,1,\nnetting_set,B,cva,2,\nnetting_set,B,dva,5,\n"
    (tmp_path / "ore.csv").write_text(sets)
    (tmp_path / "ours.csv").write_text(sets + "trade,T,cva,2,0.1\nbank,total,cva,3,0.2\n")
    assert read_totals(tmp_path / "ore.csv") == {"cva": (3, None), "dva": (5, None)}
    assert read_totals(tmp_path / "ours.csv") == {"cva": (3, 0.2)}


def test_ratios_face_the_way_of_their_targets(tmp_path):
    outcomes = {
        Job("ore", 20, 10): outcome(100, 1000, cva=80),
        Job("cva", 20, 10): outcome(2, 600),
        Job("tree", 20, 10): outcome(25, 700)._replace(kva_bias=Figure(-1.0, 0.5)),
        Job("cva", 200, 10): outcome(6, 600),
        Job("tree", 200, 10): outcome(125, 700),
        Job("cva", 20, 100): outcome(24, 1000),
        Job("tree", 20, 100): outcome(250, 3000),
        Job("cva", 20, 10, grid="9D"): outcome(8, 600),
        Job("tree", 20, 10, grid="9D"): outcome(200, 600),
        Job("cva", 20, 10, netting_sets=200): outcome(3, 600),
        Job("tree", 20, 10, netting_sets=200): outcome(50, 600),
        Job("cva", 20, 10, 2, netting_sets=200): outcome(2.5, 600),
        Job("tree", 20, 10, 2, netting_sets=200): outcome(40, 600),
        Job("cva", 20, 10, 2): outcome(1, 600),
        Job("tree", 20, 10, 2): outcome(20, 700, cva=101),
        Job("cva", 20, 10, 1, "cuda"): outcome(4, 600),
        Job("tree", 20, 10, 1, "cuda"): outcome(5, 700, cva=125),
    }
    bench = Bench(tmp_path, tmp_path / "python", 2 * 10**9, outcomes=outcomes)
    ratios = {name: list(measurement(bench, Job("cva", 20, 10))) for name, measurement in MEASUREMENTS.items()}
    assert {name: [(r.value, r.cells()[-1]) for r in found] for name, found in ratios.items()} == {
        "cuda": [(0.5, ""), (0, "yes"), (5, ""), (2.5e7, "NO")],
        "ore": [(50, "NO"), (0.6, "NO"), (25, ""), (1, ""), (0, ""), (2, "")],
        "tree": [(4, "NO"), (2.5, "NO"), (-0.5, ""), (0.25, "")],
        "trades": [(3, "yes"), (5, "NO")],
        "paths": [(12, "NO"), (0.5, "yes"), (10, "yes"), (1.5, "NO")],
        "threads": [(2, "yes"), (0, "yes"), (1.25, "NO"), (1, "NO")],
        "dates": [(4, "yes"), (8, "")],
        "counterparties": [(1.5, ""), (1.2, ""), (2, ""), (1.25, "")],
    }
    assert "| whole tree | 20 | 100 | 20 | 3M | 1 | 250.00 | 250.00 | 3,000 | 100 (1) | 200 (5) |" in tables(
        [], outcomes
    )


@pytest.mark.parametrize(("times", "median"), [([9, 2, 3], 3), ([LONG_RUN], LONG_RUN)])
def test_only_a_short_job_is_repeated(times, median, tmp_path, monkeypatch):
    left = iter(times)
    monkeypatch.setattr(Bench, "_once", lambda *_: outcome(next(left), 1))
    assert Bench(tmp_path, None, 0, repeats=3).run(Job("cva", 20, 10)).cost.seconds == median


def test_the_whole_bank_is_set_against_the_benchmark_book(tmp_path):
    large = Job("cva", 100_000, 10, netting_sets=5000)
    outcomes = {large: outcome(150, 4100)._replace(stored_bytes=10**9), Job("cva", 1000, 10): outcome(2, 300)}
    ratios = whole_bank.cva(Bench(tmp_path, None, 0, outcomes=outcomes), large)
    assert [(each.value, each.cells()[-1]) for each in ratios] == [(75, "yes"), (4.1, "NO"), (1, "yes")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--only", "ore"], "needs --ore-python"),
        (["--trades", "5"], "at least 20"),
        (["--ore-python", "./no"], "no program"),
    ],
)
def test_bad_options_stop_before_anything_runs(arguments, message, capsys):
    with pytest.raises(SystemExit):
        main(arguments)
    assert message in capsys.readouterr().err


def test_a_kernel_is_timed_from_its_second_launch_since_the_first_may_compile():
    timer, logs = Timer(), np.zeros((1, 4))
    for _ in range(2):
        timer.launch(linear.exponentiate, 4, logs)
    assert timer.launches == {"exponentiate": 1} and logs == pytest.approx(np.e)


def test_only_loops_on_whole_registers_count_as_vector_loops():
    vector, scalar = "\tvaddpd\t(%rax), %ymm0, %ymm0\n", "\tvaddsd\t(%rax), %xmm0, %xmm0\n"
    blocks = [(vector, 0), (scalar, 1), (vector, 0)]
    assert vector_loops("".join(f".LBB0_{n}:\n{body}\tjne\t.LBB0_{to}\n" for n, (body, to) in enumerate(blocks))) == 1
