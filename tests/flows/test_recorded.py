"""Recorded runs against one real Prefect server on the loopback address."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path

import httpx
import pytest

from flows.server import switch_off_telemetry
from xvalib.examples import copy_example

DEPLOYMENTS = Path(__file__).parents[2] / "deployments" / "prefect.yaml"
XVA = [sys.executable, "-c", "import sys; from flows.cli import main; sys.exit(main())"]
PREFECT = [sys.executable, "-m", "prefect", "--no-prompt"]

pytestmark = pytest.mark.xdist_group("prefect")


@contextmanager
def reserved_port():
    """A port of ours on which nothing listens."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


def isolate_prefect(patch, home, port):
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        patch.delenv(name)
    patch.setenv("PREFECT_HOME", str(home))
    patch.setenv("PREFECT_API_URL", f"http://127.0.0.1:{port}/api")
    patch.setenv("NO_PROXY", "127.0.0.1")
    switch_off_telemetry()


def eventually(ask):
    """The first answer that is not empty. The server takes its time to start, and records task runs after the fact."""
    for _ in range(600):
        with suppress(httpx.TransportError):
            if answer := ask():
                return answer
        time.sleep(0.3)
    pytest.fail("the Prefect server gave no such answer")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    home = tmp_path_factory.mktemp("prefect")
    with reserved_port() as port, pytest.MonkeyPatch.context() as patch:
        isolate_prefect(patch, home, port)
        environment = dict(os.environ)
    command = [*PREFECT, "server", "start", "--host", "127.0.0.1", "--port", str(port), "--no-ui"]
    with subprocess.Popen(command, env=environment, cwd=home) as process:
        try:
            with httpx.Client(base_url=environment["PREFECT_API_URL"], trust_env=False, timeout=60) as client:
                eventually(lambda: process.poll() is not None or client.get("/health").is_success)
                assert process.poll() is None
                yield home, port, client
        finally:
            process.terminate()


@pytest.fixture
def api(server, _own_folders, monkeypatch):
    home, port, client = server
    isolate_prefect(monkeypatch, home, port)
    return client


@pytest.fixture
def swap(tmp_path):
    copy_example("swap", tmp_path / "swap")
    return tmp_path / "swap" / "run.toml"


def execute(*command, status=0):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def latest_flow_run(api):
    query = {"sort": "START_TIME_DESC", "flow_runs": {"start_time": {"is_null_": False}}}
    return api.post("/flow_runs/filter", json=query).raise_for_status().json()[0]


def finished_tasks(api, flow_run, count):
    query = {
        "flow_runs": {"id": {"any_": [flow_run["id"]]}},
        "task_runs": {"state": {"type": {"any_": ["COMPLETED"]}}},
        "sort": "EXPECTED_START_TIME_ASC",
    }
    return eventually(lambda: len(tasks := api.post("/task_runs/filter", json=query).json()) >= count and tasks)


def test_a_second_run_shows_its_stages_as_cached(api, swap, xva, monkeypatch):
    arguments = ["run", "swap/run.toml", "--out", "out", "--json", "--set", "simulation.paths=500"]
    names = ["inputs", "scenarios", "mtm", "im", "cva", "report"]
    for state in ("Completed", "Cached"):
        recorded = json.loads(execute(*XVA, *arguments).stdout)
        flow_run = latest_flow_run(api)
        assert (flow_run["state_name"], flow_run["parameters"]["run_file"]) == ("Completed", str(swap))
        tasks = finished_tasks(api, flow_run, len(names))
        assert [task["name"] for task in tasks] == names
        assert [task["state_name"] for task in tasks[:-1]] == [state] * 5
        for parent, child in pairwise(tasks):
            assert [edge["id"] for edge in child["task_inputs"]["after"]] == [parent["id"]]

    monkeypatch.setenv("PREFECT_API_URL", "")
    assert json.loads(xva(*arguments, "--rerun", "inputs").out)["results"] == recorded["results"]


def test_bad_input_fails_the_flow_run_without_a_traceback(api, swap):
    trades = swap.with_name("trades.csv")
    trades.write_text(trades.read_text().replace(",swap,", ",[/swop],"))
    done = execute(*XVA, "run", swap, status=2)
    assert done.stderr.count("trades.csv, row 2") == 1 and "Traceback" not in done.stderr
    flow_run = latest_flow_run(api)
    assert flow_run["name"] in done.stderr
    assert flow_run["state_type"] == "FAILED" and "[/swop]" in flow_run["state"]["message"]


def test_the_nightly_deployment_runs_as_of_its_scheduled_date(api, swap, tmp_path, monkeypatch):
    monkeypatch.setenv("XVA_RUN_FILE", str(swap))
    monkeypatch.setenv("XVA_OUT_ROOT", str(tmp_path / "nights"))
    api.post("/work_pools/", json={"name": "xva", "type": "process"}).raise_for_status()
    execute(*PREFECT, "deploy", "--all", "--prefect-file", DEPLOYMENTS)
    deployment = api.get("/deployments/name/xva-nightly/nightly").raise_for_status().json()
    assert deployment["schedules"][0]["schedule"]["timezone"] == deployment["parameters"]["timezone"]

    late = {
        "state": {"type": "SCHEDULED", "state_details": {"scheduled_time": "2026-01-13T22:00:00Z"}},
        "parameters": {"timezone": "Asia/Tokyo", "overrides": ["simulation.paths=500"]},
    }
    flow_run = api.post(f"/deployments/{deployment['id']}/create_flow_run", json=late).raise_for_status().json()
    execute(*PREFECT, "worker", "start", "--pool", "xva", "--type", "process", "--install-policy=never", "--run-once")
    assert api.get(f"/flow_runs/{flow_run['id']}").json()["state_name"] == "Completed"
    assert json.loads((tmp_path / "nights" / "2026-01-14" / "manifest.json").read_text())["as_of"] == "2026-01-14"


def test_an_unreachable_server_gets_one_sentence(swap, tmp_path, monkeypatch):
    with reserved_port() as port:
        isolate_prefect(monkeypatch, tmp_path, port)
        done = execute(*XVA, "run", swap, status=1)
    assert done.stderr.count("\n") == 1
    assert f"server at http://127.0.0.1:{port}/api does not answer" in done.stderr


def test_a_comparison_is_one_flow_run_whose_shared_stages_show_as_cached(api, run_file, xva, monkeypatch):
    options = ["--metric=cva", "--layers=mtm", "--methods=analytic", "--outer-paths=200,400", "--out=out", "--json"]
    printed = json.loads(execute(*XVA, "compare", "book/run.toml", *options).stdout)
    flow_run = latest_flow_run(api)
    assert (flow_run["state_name"], flow_run["parameters"]["run_file"]) == ("Completed", str(run_file))
    tasks = finished_tasks(api, flow_run, 16)
    assert [task["state_name"] for task in tasks if task["name"] == "mtm"] == ["Completed", "Completed", "Cached"]

    monkeypatch.setenv("PREFECT_API_URL", "")
    in_process = json.loads(xva("compare", run_file, *options, "--rerun=scenarios").out)
    assert [row["value"] for row in in_process["results"]] == [row["value"] for row in printed["results"]]
