"""Shards, in one process and on Dask workers, give the numbers of an uncut run."""

import json
import os
import signal
import socket
import subprocess
import sys
import weakref
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client

import flows
from flows.api import launch
from flows.server.config import switch_off_telemetry
from flows.xva import RunRequest
from tasks.runtime.cluster import Cluster, local_cluster
from xvalib import examples
from xvalib.allocator import collector_paused
from xvalib.layers.capital import schedule
from xvalib.store.artifacts import Store

RUN = str(examples.folder("full_tree") / "run.toml")
SMALL = ("simulation.paths=300", "simulation.grid=6M", "layers.ec.outer_paths=24", "layers.ec.inner_paths=400")
SMALL += ("layers.ec.today_paths=9000", "simulation.threads=1")
NESTED = SMALL + tuple(
    f"layers.{layer}.{setting}"
    for layer in ("mtm", "im", "cva", "fva")
    for setting in ("method=nested", "inner_paths=16", "outer_paths=40", "recursive=false")
)
TINY_SHARDS = "simulation.shard_seconds=0.0001"

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("dask")]


def numbers(results):
    return np.concatenate(
        [table[column].to_numpy() for table in (results.xva, results.profiles) for column in ("value", "std_error")]
    )


def stored_shards():
    return list(Path(os.environ["XVA_HOME"]).glob("artifacts/shard/*"))


@pytest.fixture(scope="module")
def uncut(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XVA_HOME", str(tmp_path_factory.mktemp("uncut")))
        patch.setenv("PREFECT_API_URL", "")
        return numbers(flows.run(RUN, overrides=NESTED))


@pytest.fixture(scope="module")
def cluster():
    with local_cluster([None, None]) as started:
        yield started


def test_an_interrupted_stage_resumes_from_its_finished_shards(uncut, monkeypatch):
    def interrupt(label, done, total):
        if label == "mtm: nested" and done == 5:
            raise KeyboardInterrupt

    request = RunRequest(RUN, overrides=(*NESTED, TINY_SHARDS))
    with pytest.raises(KeyboardInterrupt):
        launch(request, interrupt)
    finished, built = {folder.name for folder in stored_shards()}, set()
    assert len(finished) == 5

    obtain = Store.obtain

    def watched(store, stage, key, build, force=False):
        artifact, reused = obtain(store, stage, key, build, force)
        built.update([] if reused else [key])
        return artifact, reused

    monkeypatch.setattr(Store, "obtain", watched)
    np.testing.assert_allclose(numbers(launch(request)), uncut, rtol=1e-10)
    assert len(built) > 30 and not built & finished
    assert not stored_shards()


def test_local_workers_listen_on_loopback_alone(cluster):
    with Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        processes = map(psutil.Process, [os.getpid(), *client.run(os.getpid).values()])
        hosts = [
            each.laddr.ip for process in processes for each in process.net_connections() if each.status == "LISTEN"
        ]
    assert len(hosts) >= 3 and set(hosts) == {"127.0.0.1"}


def test_prefects_shards_go_to_the_runs_scheduler_and_not_to_the_users_default_one(cluster):
    switch_off_telemetry()
    from tasks.runtime.prefect_shards import runner_beside

    with local_cluster([]) as other, Client(other) as default, Client(cluster, set_as_default=False) as client:
        with runner_beside(client) as runner:
            assert runner.client.scheduler.address == cluster.scheduler_address
        assert Client.current() is default


def test_workers_give_the_same_numbers_though_one_is_killed(uncut, cluster):
    with Client(cluster, set_as_default=False) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill(label, done, total):
            if label == "cva: nested" and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        overrides = (*NESTED, "simulation.shard_seconds=0.001", f"simulation.scheduler={cluster.scheduler_address}")
        np.testing.assert_allclose(numbers(launch(RunRequest(RUN, overrides=overrides), kill)), uncut, rtol=1e-10)
        assert not victims
        assert cluster.scheduler.n_tasks > 20


def later_day(folder):
    examples.copy_example("full_tree", folder)
    for table, old, new in (("spots", "100.0", "104.0"), ("credit", "0.4", "0.35")):
        (file := folder / f"{table}.csv").write_text(file.read_text().replace(old, new))
    return folder / "run.toml"


SEARCH = ["--netting-set=NEW", "--set=compression.evaluations=60", "--set=compression.frontier_points=0"]
SEARCH += ["--set=compression.finalists=3", "--set=bank.funding_spread=0.01"]
STUDIES = {
    "risk": lambda _: [RUN, "--risk=equity_delta,equity_vega,equity_gamma,credit_delta", "--metric=cva,fva"],
    "stress": lambda _: [RUN],
    "explain": lambda folder: [RUN, later_day(folder)],
    "compress": lambda _: [examples.folder("swap") / "run.toml", *SEARCH],
}


@pytest.mark.parametrize("study", STUDIES)
def test_a_study_on_workers_gives_the_same_figures_though_one_is_lost(study, cluster, xva, tmp_path, monkeypatch):
    words = [study, *STUDIES[study](tmp_path / "later"), "--json", "--set=metrics=cva,fva"]
    words += [f"--set={each}" for each in SMALL]
    alone, mapped, usual = xva(*words), [], Cluster.map
    monkeypatch.setenv("XVA_HOME", str(tmp_path / "other"))
    with Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        victims = list(client.run(os.getpid).values())[: study == "risk"]  # each new worker takes seconds to start

        def watched(self, work, items, name):
            mapped.append(name)
            for result in usual(self, work, items, name):
                if victims and len(items) > 2:
                    os.kill(victims.pop(), signal.SIGKILL)
                yield result

        monkeypatch.setattr(Cluster, "map", watched)
        shared = xva(*words, f"--set={TINY_SHARDS}", f"--set=simulation.scheduler={cluster.scheduler_address}")
    assert shared.status == 0, shared.err
    assert not victims and {"explain": "moves", "compress": "repricing"}.get(study, study) in mapped
    found, expected = (json.loads(each.out)["results"] for each in (shared, alone))
    assert expected
    for row, wanted in zip(found, expected, strict=True):
        assert row == {
            k: pytest.approx(v, rel=1e-9, abs=1e-9) if isinstance(v, float) else v for k, v in wanted.items()
        }


def test_local_workers_are_started_and_stopped(xva):
    settings = [word for each in SMALL for word in ("--set", each)]
    alone, before = xva("run", RUN, "--json", *settings), set(psutil.Process().children(recursive=True))
    shared = xva(
        "run",
        RUN,
        "--json",
        "--rerun",
        "capital",
        "--set",
        "simulation.workers=2",
        "--set",
        "simulation.shard_seconds=0.02",
        *settings,
    )
    assert shared.status == 0, shared.err
    assert json.loads(shared.out)["results"] == json.loads(alone.out)["results"]
    started = set(psutil.Process().children(recursive=True)) - before
    assert not [each for each in started if "spawn_main" in " ".join(each.cmdline())]


def test_a_script_with_workers_and_no_main_guard_ends_and_says_why(tmp_path):
    keys = [*SMALL, "simulation.workers=2", TINY_SHARDS]
    (script := tmp_path / "script.py").write_text(f"import flows\nflows.run({RUN!r}, overrides={keys})\n")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert done.returncode == 1 and 'under `if __name__ == "__main__":`' in done.stderr.splitlines()[-1]


def test_a_scheduler_that_does_not_answer_is_named(xva, monkeypatch):
    monkeypatch.setattr("tasks.runtime.cluster._PATIENCE", 2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        settings = [
            word for each in (*NESTED, TINY_SHARDS, f"simulation.scheduler={address}") for word in ("--set", each)
        ]
        failed = xva("run", RUN, *settings)
    assert failed.status == 1 and f"the Dask scheduler at {address} does not answer" in failed.err


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (["simulation.scheduler=somewhere"], "not the address of a Dask scheduler"),
        (["simulation.scheduler=tcp://127.0.0.1:1", "simulation.workers=2"], "Keep one"),
        (["simulation.shard_seconds=0"], "not a number of seconds above 0"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(flows.InputError, match=cause):
        flows.run(RUN, overrides=settings)


def test_no_shard_of_capital_leaves_its_outer_paths_to_the_cycle_collector(monkeypatch):
    """Each draws every name's default dates, so those of a long stage would outgrow the memory limit."""
    usual, drawn, held = schedule._with_defaults, [], []

    def with_defaults(*arguments):
        held.append(sum(each() is not None for each in drawn))
        drawn.append(weakref.ref((outer := usual(*arguments)).default_dates))
        return outer

    monkeypatch.setattr(schedule, "_with_defaults", with_defaults)
    with collector_paused():
        flows.run(RUN, overrides=(*SMALL, TINY_SHARDS))
    assert len(drawn) > 10 and max(held) <= 2
