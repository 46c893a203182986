"""Flow runs on one real Prefect server and its worker, which `xva serve` starts on the loopback address."""

import base64
import csv
import json
import logging
import multiprocessing
import os
import re
import signal
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from unittest import mock
from xml.etree import ElementTree

import httpx
import pyarrow.parquet as pq
import pytest
from filelock import FileLock, Timeout

import flows
import tasks
from flows.cli import main
from flows.server.config import switch_off_telemetry
from xvalib.examples import copy_example
from xvalib.settings import STAGES
from xvalib.studies import convergence
from xvalib.studies.subject import METRIC_STAGES

XVA = [sys.executable, "-c", "import sys; from flows.cli import main; sys.exit(main())"]
PASSWORD = "desk:open sesame"
NEVER = "0 0 29 2 *"  # or hardly ever
CUBES = ["scenarios", "mtm", "im"]
# A server stores these, so they may not change: deployment, entry point and flow.
ENTRY_POINTS = {
    "nightly": ("flows.recorded.nightly", "xva-nightly"),
    "risk": ("flows.recorded.nightly_risk", "xva-risk"),
    "backfill": ("flows.recorded.backfill", "xva-backfill"),
    "explain": ("flows.recorded_audits.explanation", "xva-explain"),
    "verify": ("flows.recorded_audits.verification", "xva-verify"),
    "simm": ("flows.recorded_margins.simm", "xva-simm"),
    "rerun": ("flows.recorded.stage_rerun", "xva-rerun"),
    "compare": ("flows.recorded.comparison", "xva-compare"),
    "whatif": ("flows.recorded_changes.whatif", "xva-whatif"),
    "stress": ("flows.recorded_changes.stress", "xva-stress"),
    "compress": ("flows.recorded_changes.compression", "xva-compress"),
}

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("prefect")]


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
    patch.setenv("PREFECT_API_AUTH_STRING", PASSWORD)
    patch.setenv("NO_PROXY", "127.0.0.1")
    switch_off_telemetry()


def eventually(ask):
    """The first answer that is not empty. The server takes its time to start, and records task runs after the fact."""
    for _ in range(1200):
        with suppress(httpx.TransportError):
            if answer := ask():
                return answer
        time.sleep(0.1)
    pytest.fail("the Prefect server gave no such answer")


def captured_command(folder, store, arguments):
    """Run a command in the client's process, and return its status and all that it wrote."""
    os.chdir(folder)
    os.environ["XVA_HOME"] = store
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        os.dup2(out.fileno(), 1)
        os.dup2(err.fileno(), 2)
        status = main([str(each) for each in arguments])
        sys.stdout.flush()
        out.seek(0)
        err.seek(0)
        return SimpleNamespace(status=status, stdout=out.read(), stderr=err.read())


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """One process for all the commands, as Prefect takes seconds to import. Its `first` precedes the server."""
    home = tmp_path_factory.mktemp("served")
    copy_example("full_tree", home / "book")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        with reserved_port() as port, pytest.MonkeyPatch.context() as patch:
            isolate_prefect(patch, home, port)
            pid = process.submit(os.getpid).result(120)
            first = process.submit(captured_command, home, "store", ["run", "book/run.toml"])
            first.exception(120)
        try:
            yield SimpleNamespace(home=home, port=port, submit=process.submit, first=first)
        finally:
            os.kill(pid, signal.SIGKILL)  # at exit, Prefect would go on trying to deliver its events


@pytest.fixture(scope="module")
def server(client):
    """It serves a book whose spots are in a folder for each date."""
    home, port = client.home, client.port
    with pytest.MonkeyPatch.context() as patch:
        isolate_prefect(patch, home, port)
        environment = os.environ | {"XVA_HOME": "store", "PREFECT_WORKER_QUERY_SECONDS": "0.5"}
        environment["PREFECT_API_DATABASE_CONNECTION_URL"] = f"sqlite+aiosqlite:///{home}/theirs.db"
        environment["PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL"] = "1"
    settings = ['inputs.spots="{as_of}/spots.csv"', 'metrics=["exposure", "cva"]', "simulation.paths=500"]
    settings.append("simulation.grid=1Y")
    options = [f"--port={port}", f"--cron={NEVER}", "--risk-cron=none", "--timezone=Asia/Tokyo"]
    options += [*(f"--set={each}" for each in settings), "--password-file=password"]
    (home / "password").write_text(PASSWORD + "\n")
    command = [*XVA, "serve", "book/run.toml", "--out=runs", "--json", *options]
    with subprocess.Popen(command, env=environment, cwd=home, stdout=subprocess.PIPE) as process:
        try:
            printed = json.loads(process.stdout.readline())
            login = tuple(PASSWORD.split(":"))
            with httpx.Client(base_url=printed["api"], auth=login, trust_env=False, timeout=60) as api:
                yield SimpleNamespace(home=home, port=port, api=api, process=process, printed=printed)
        finally:
            process.terminate()


@pytest.fixture
def api(server):
    return server.api


@pytest.fixture
def swap(tmp_path):
    copy_example("swap", tmp_path / "swap")
    return tmp_path / "swap" / "run.toml"


@pytest.fixture
def on_server(server, client, tmp_path):
    """Run a command as a flow run, with this test's folder and store."""

    def command(*arguments, status=0):
        done = client.submit(captured_command, tmp_path, os.environ["XVA_HOME"], arguments).result(600)
        assert done.status == status, done.stdout + done.stderr
        return done

    return command


def latest_flow_run(api):
    query = {"sort": "START_TIME_DESC", "flow_runs": {"start_time": {"is_null_": False}}}
    return api.post("/flow_runs/filter", json=query).raise_for_status().json()[0]


def finished_tasks(api, flow_run, count):
    query = {
        "flow_runs": {"id": {"any_": [flow_run["id"]]}},
        "task_runs": {"state": {"type": {"any_": ["COMPLETED"]}}},
        "sort": "EXPECTED_START_TIME_ASC",
    }
    return eventually(lambda: len(runs := api.post("/task_runs/filter", json=query).json()) >= count and runs)


def edges(runs):
    """Return the names of the task runs that each one depends on, in the order in which they ran."""
    given = {run["name"]: {edge["id"] for each in run["task_inputs"].values() for edge in each} for run in runs}
    assert set().union(*given.values()) <= {run["id"] for run in runs}
    return {name: [run["name"] for run in runs if run["id"] in ids] for name, ids in given.items()}


def chained(*names):
    """Return the edges of stages that each read all those before it."""
    return {name: list(names[:n]) for n, name in enumerate(names)}


def test_an_unreachable_server_gets_one_sentence(client):
    done = client.first.result()
    assert (done.status, done.stderr.count("\n")) == (1, 1)
    assert f"server at http://127.0.0.1:{client.port}/api does not answer" in done.stderr


def test_a_second_run_shows_its_stages_as_cached(api, on_server, swap, xva):
    arguments = [
        "run",
        "swap/run.toml",
        "--out",
        "out",
        "--json",
        "--set=simulation.paths=500",
        "--set=simulation.grid=5Y",
    ]
    names = ["inputs", "scenarios", "mtm", "im", "cva", "report"]
    for state in ("Completed", "Cached"):
        recorded = json.loads(on_server(*arguments).stdout)
        flow_run = latest_flow_run(api)
        assert (flow_run["state_name"], flow_run["parameters"]["run_file"]) == ("Completed", str(swap))
        runs = finished_tasks(api, flow_run, len(names))
        assert [task["name"] for task in runs] == names
        assert [task["state_name"] for task in runs[:-1]] == [state] * 5
        assert edges(runs) == chained(*names)

    assert json.loads(xva(*arguments, "--rerun", "inputs").out)["results"] == recorded["results"]


def test_shards_are_mapped_tasks_on_dask(api, on_server, run_file, xva):
    settings = ["simulation.paths=300", "simulation.grid=1Y", "layers.ec.outer_paths=8", "layers.ec.today_paths=1024"]
    arguments = ["run", run_file, "--json", *(f"--set={each}" for each in settings)]
    recorded = on_server(*arguments, "--set=simulation.workers=2", "--set=simulation.shard_seconds=0.002")
    names = [task["name"] for task in finished_tasks(api, latest_flow_run(api), len(STAGES) + 2)]
    assert {"capital shard 1", "capital shard 2"} <= set(names)

    assert json.loads(xva(*arguments, "--rerun", "inputs").out)["results"] == json.loads(recorded.stdout)["results"]


def test_bad_input_fails_the_flow_run_without_a_traceback(api, on_server, swap):
    trades = swap.with_name("trades.csv")
    trades.write_text(trades.read_text().replace(",swap,", ",[/swop],"))
    done = on_server("run", swap, status=2)
    assert done.stderr.count("trades.csv, row 2") == 1 and "Traceback" not in done.stderr
    flow_run = latest_flow_run(api)
    assert flow_run["name"] in done.stderr
    assert flow_run["state_type"] == "FAILED" and "[/swop]" in flow_run["state"]["message"]


def portfolio_in_memory(folder, store):
    """Return the CVA of a portfolio with a trade from Python, and the message of a fault that a stage finds."""
    os.chdir(folder)
    os.environ["XVA_HOME"] = store
    book = flows.Portfolio.read("swap/run.toml", {"simulation.paths": 100, "simulation.grid": "5Y"})
    with open("swap/trades.csv") as file:
        doubled = book.add([row | {"id": f"{row['id']}-2"} for row in csv.DictReader(file)])
    with pytest.raises(flows.InputError) as caught:
        doubled.remove("NONE").run()
    return str(caught.value), [each.run(metrics="cva").xva.to_pylist() for each in (book, doubled)]


def test_a_portfolio_in_memory_is_recorded_without_its_tables(api, client, swap, tmp_path):
    error, tables = client.submit(portfolio_in_memory, tmp_path, os.environ["XVA_HOME"]).result(600)
    once, twice = (rows[0]["value"] for rows in tables)
    assert 'no trade "NONE"' in error and once > 0 and twice == pytest.approx(2 * once, rel=1e-9)
    flow_run = latest_flow_run(api)
    assert (flow_run["state_name"], flow_run["parameters"]) == ("Completed", {"command": "on_demand"})
    assert edges(finished_tasks(api, flow_run, 6)) == chained("inputs", "scenarios", "mtm", "im", "cva", "report")


def test_a_cube_is_aggregated_as_a_flow_run_with_its_own_stages(api, on_server, xva, tmp_path):
    copy_example("cube", tmp_path / "cube")
    recorded = json.loads(on_server("aggregate", "cube/run.toml", "--json").stdout)
    runs = finished_tasks(api, latest_flow_run(api), 6)
    assert [task["name"] for task in runs] == ["inputs", "mtm", "im", "cva", "fva", "report"]
    assert edges(runs) == chained("inputs", "mtm", "im", "cva", "fva", "report")
    again = json.loads(xva("aggregate", "cube/run.toml", "--json", "--rerun", "inputs").out)
    assert again["results"] == recorded["results"]


def test_a_compression_and_a_whatif_of_its_proposal_are_flow_runs(api, on_server, swap):
    settings = ["--set=simulation.paths=500", '--set=metrics=["cva"]', "--set=compression.evaluations=200", "--json"]
    settings += ["--set=simulation.grid=5Y", "--set=compression.finalists=1", "--set=compression.frontier_points=0"]
    name = swap.with_name("netting_sets.csv").read_text().splitlines()[1].split(",")[0]
    found = json.loads(on_server("compress", swap, "--netting-set", name, "--out=found", *settings).stdout)
    runs = finished_tasks(api, latest_flow_run(api), len(found["stages"]))
    assert [task["name"] for task in runs] == [stage["name"] for stage in found["stages"]]
    fresh = [f"fresh_{name}" for name in CUBES]
    assert edges(runs) == chained("inputs", *CUBES) | chained("inputs", *fresh) | {
        "candidates": ["inputs"],
        "search": ["inputs", "candidates", *CUBES],
        "finalists": ["inputs", "candidates", *CUBES, "search"],
        "repricing": ["inputs", "candidates", "search", "finalists", *fresh],
        "report": ["inputs", "candidates", *CUBES, "search", "finalists", *fresh, "repricing"],
    }
    (shown,) = (each for each in of_run(api, "artifacts", latest_flow_run(api)) if each["key"] == "compress")
    assert "COMPRESS\\-1" in shown["data"] and "proposed" in shown["description"]
    again = on_server("whatif", swap, "--add=found/proposal.csv", "--set=simulation.seed=2", *settings)
    assert latest_flow_run(api)["parameters"]["add"].endswith("proposal.csv")
    assert {each["key"] for each in of_run(api, "artifacts", latest_flow_run(api))} - {None} == {"whatif"}
    assert json.loads(again.stdout)["results"][0]["value"] == pytest.approx(found["results"][0]["value"])
    assert edges(finished_tasks(api, latest_flow_run(api), 7)) == chained("inputs", *CUBES) | {
        "change": ["inputs"],
        "whatif": ["inputs", "change", *CUBES],
        "report": ["inputs", "change", *CUBES, "whatif"],
    }


def test_the_sensitivities_read_the_cubes_and_not_the_adjustments(api, on_server, tiny_run_file):
    on_server("risk", tiny_run_file, "--metric=cva", "--risk=credit_delta")
    tree = ["inputs", *CUBES, "cva", "fva", "capital"]
    expected = chained(*tree) | {"risk": ["inputs", *CUBES], "report": [*tree, "risk"]}
    assert edges(finished_tasks(api, latest_flow_run(api), 9)) == expected


def command_with_one_book(*given):
    with mock.patch.object(convergence, "measure", partial(convergence.measure, books=(1,))):
        return captured_command(*given)


def test_the_study_of_the_samplers_is_a_flow_run(api, client, tmp_path):
    arguments = ["samplers", "--out", tmp_path, "--trials=4", "--json"]
    found = json.loads(client.submit(command_with_one_book, tmp_path, "store", arguments).result(600).stdout)
    assert latest_flow_run(api)["parameters"] == {"out": str(tmp_path), "trials": 4, "seed": 1}
    assert pq.read_table(tmp_path / "samplers.parquet")["equivalent_paths"].to_pylist() == [
        row["equivalent_paths"] for row in found["results"]
    ]


def deliver(server, day, spot="100.0"):
    (folder := server.home / "arriving").mkdir()
    (folder / "spots.csv").write_text((server.home / "book" / "spots.csv").read_text().replace("100.0", spot))
    folder.rename(server.home / "book" / day)


def start(api, name, at=None, **parameters):
    deployment = api.get(f"/deployments/name/xva-{name}/{name}").raise_for_status().json()
    body = {"parameters": parameters, "state": {"type": "SCHEDULED", "state_details": {"scheduled_time": at}}}
    return api.post(f"/deployments/{deployment['id']}/create_flow_run", json=body).raise_for_status().json()


def ended(api, flow_run):
    def state():
        found = api.get(f"/flow_runs/{flow_run['id']}").json()["state"]
        return found["type"] in ("COMPLETED", "FAILED", "CRASHED") and found

    return eventually(state)


def of_run(api, kind, flow_run):
    return api.post(f"/{kind}/filter", json={"flow_runs": {"id": {"any_": [flow_run["id"]]}}}).json()


def test_serve_offers_each_deployment_with_a_typed_form(api, server):
    assert api.get(server.printed["ui"], follow_redirects=True).text.lower().startswith("<!doctype html>")
    deployments = {each["name"]: each for each in api.post("/deployments/filter").json()}
    assert set(deployments) == {row["deployment"] for row in server.printed["results"]}
    assert set(deployments) >= {"nightly", "compare", "whatif", "compress"}
    (schedule,) = (each["schedule"] for each in deployments["nightly"]["schedules"])
    assert (schedule["cron"], schedule["timezone"]) == (NEVER, deployments["nightly"]["parameters"]["timezone"])
    assert not deployments["risk"]["schedules"]
    forms = {name: each["parameter_openapi_schema"]["properties"] for name, each in deployments.items()}
    assert all(field["description"] for form in forms.values() for field in form.values())
    assert all(each["parameters"].keys() <= forms[name].keys() for name, each in deployments.items())
    assert forms["rerun"]["stage"]["enum"] == list(STAGES)
    assert forms["compare"]["metric"]["enum"] == list(METRIC_STAGES)
    assert forms["backfill"]["first"]["format"] == "date"


def flow_names(entry_points):
    from prefect.flows import load_flow_from_entrypoint

    return [load_flow_from_entrypoint(each).name for each in entry_points]


def test_the_entry_points_that_servers_have_stored_still_load(api, client):
    deployed = {each["name"]: each["entrypoint"] for each in api.post("/deployments/filter").json()}
    names = client.submit(flow_names, list(deployed.values())).result(120)
    assert dict(zip(deployed, zip(deployed.values(), names, strict=True), strict=True)) == ENTRY_POINTS


def call_flow(store, entry_point, parameters):
    from prefect.flows import load_flow_from_entrypoint

    os.environ["XVA_HOME"] = str(store)
    return {
        "id": str(load_flow_from_entrypoint(entry_point)(**parameters, return_state=True).state_details.flow_run_id)
    }


@pytest.fixture(scope="module")
def called(server, client):
    """Flow runs with their deployments' parameters, in the client's process: the worker takes seconds to start each."""
    deliver(server, "2026-01-12", "dear")
    deliver(server, "2026-01-13")
    calls = {
        "backfill": ("backfill", {"first": "2026-01-08", "last": "2026-01-13", "skip": ["2026-01-08"]}),
        "rerun": ("rerun", {"stage": "cva"}),
        "risk": ("risk", {"as_of": "2026-01-13", "choices": {"risks": ["credit_delta"], "factors": ["A"]}}),
        "missing": ("nightly", {"as_of": "2026-01-20", "retries": 2, "retry_minutes": 0}),
        "misspelt": ("nightly", {"overrides": ["inputs.curves=curvs.csv"]}),
        "no stage": ("rerun", {"stage": "fva"}),
        "invalid": ("nightly", {"as_of": "2026-01-21", "overrides": ["simulation.paths=many"]}),
    }
    known = {each["name"]: each for each in server.api.post("/deployments/filter").json()}
    given = {key: (known[name]["entrypoint"], known[name]["parameters"] | own) for key, (name, own) in calls.items()}
    return {key: client.submit(call_flow, server.home / "store", *each).result(600) for key, each in given.items()}


def test_a_backfill_goes_on_past_missing_and_invalid_days(api, server, called):
    missing, invalid = ended(api, called["backfill"])["message"].splitlines()
    assert missing == f"2026-01-09: spots.csv: no such file: {server.home}/book/2026-01-09/spots.csv"
    assert invalid.startswith("2026-01-12: spots.csv, row 2")
    assert min(folder.name for folder in (server.home / "runs").glob("2026*")) == "2026-01-13"


@pytest.mark.parametrize(("name", "computed"), [("rerun", ["cva", "report"]), ("risk", ["risk", "report"])])
def test_a_rerun_and_the_sensitivities_reuse_the_days_stages(api, server, called, name, computed):
    assert ended(api, called[name])["type"] == "COMPLETED"
    runs = finished_tasks(api, called[name], 7 + (name == "risk"))
    assert [task["name"] for task in runs if task["state_name"] != "Cached"] == ["data", *computed]
    found = pq.read_table(server.home / "runs" / "2026-01-13" / "risk" / "sensitivities.parquet")
    assert set(found["risk"].to_pylist()) == {"credit_delta"}


@pytest.mark.parametrize(
    ("name", "tries", "words"),
    [("missing", 3, "20/spots.csv"), ("invalid", 1, "simulation.paths")],
)
def test_missing_data_fails_after_its_retries_and_invalid_data_at_once(api, called, name, tries, words):
    assert words in ended(api, called[name])["message"]
    failed = eventually(
        lambda: [each for each in of_run(api, "task_runs", called[name]) if each["state_type"] == "FAILED"]
    )
    assert [task["run_count"] for task in failed] == [tries]


@pytest.mark.parametrize(("name", "words"), [("no stage", "has no stage fva"), ("misspelt", "no such file")])
def test_what_neither_waiting_nor_a_rerun_can_mend_fails_at_once(api, called, name, words):
    state = ended(api, called[name])
    assert state["type"] == "FAILED" and words in state["message"]


def handlers_within_a_backfill():
    from tasks.runtime.prefect_artifacts import logs_shown

    with logs_shown(), logs_shown():
        return len(logging.getLogger("xvalib").handlers)


def test_the_nights_of_a_backfill_log_each_message_once(client):
    assert client.submit(handlers_within_a_backfill).result(120) == 1


def exits_of_a_deployed_run_without_its_server(lock):
    from flows.server.flow_runs import Done, final_state
    from tasks.runtime import prefect_watch as watch

    with (
        mock.patch.dict(os.environ, PREFECT__RUNTIME__DEPLOYMENT__ID="nightly", XVA_RUN_LOCK=lock),
        mock.patch.multiple(watch, _PATIENCE=-1.0, server_answers=lambda: False, was_lost=mock.Mock()),
        mock.patch("os._exit") as ended,
        suppress(watch.ServerLost),
    ):
        final_state(lambda progress: Done(None, "nightly", None))
    return [each.args for each in ended.call_args_list]


def test_a_deployed_run_that_has_lost_its_server_frees_the_worker(client, tmp_path):
    lock = str(tmp_path / "run.lock")
    assert client.submit(exits_of_a_deployed_run_without_its_server, lock).result(120) == [(1,)]
    with pytest.raises(Timeout):  # by which `xva serve` knows that the process has not ended
        FileLock(lock).acquire(timeout=0)


def test_the_api_and_the_results_need_the_password_and_no_other_database_is_touched(api, server, called):
    for address in (f"{server.printed['api']}/hello", f"{server.printed['ui']}/results/2026-01-13/report.html"):
        assert (api.get(address).status_code, api.get(address, auth=None).status_code) == (200, 401)
    assert not (server.home / "theirs.db").exists()


def test_a_late_end_of_day_run_waits_for_its_data_and_compares_with_the_day_before(api, server, called):
    flow_run = start(api, "nightly", at="2026-01-13T22:00:00Z", retries=500, retry_minutes=0.01)  # the 14th in Tokyo

    def waiting():
        found = api.get(f"/flow_runs/{flow_run['id']}").json()["state"]
        return found["name"] == "AwaitingData" and found

    state = eventually(waiting)
    deliver(server, "2026-01-14", "105.0")
    assert state["type"] == "SCHEDULED" and "2026-01-14/spots.csv" in state["message"]
    assert ended(api, flow_run)["type"] == "COMPLETED"
    assert json.loads((server.home / "runs" / "2026-01-14" / "manifest.json").read_text())["as_of"] == "2026-01-14"
    runs = finished_tasks(api, flow_run, 10)
    assert [task["name"] for task in runs[-4:]] == ["report", "move: settings", "move: time", "move: equity"]
    moves = {run["name"]: ["report"] for run in runs[-3:]}
    assert edges(runs) == chained("inputs", *CUBES, "cva", "report") | {"data": [], "inputs": ["data"]} | moves
    shown = {each["key"]: each["data"] for each in of_run(api, "artifacts", flow_run)}
    (written, *_) = pq.read_table(server.home / "runs" / "2026-01-14" / "moves.parquet").to_pylist()
    assert json.loads(shown["xva"])[0]["Value"] == f"{written['current']:,.0f}"
    assert json.loads(shown["moves"])[0]["Market"] == f"{written['market']:,.0f}" != "0"
    links = re.findall(r"\]\((.*?)\)", shown["nightly-files"])
    report, folder = (api.get(each, follow_redirects=True) for each in links)
    assert report.content == (server.home / "runs" / "2026-01-14" / "report.html").read_bytes()
    assert 'href="moves.csv"' in folder.text and all("?run=" in each for each in links)
    picture = ElementTree.fromstring(base64.b64decode(shown["exposure"].partition(",")[2]))
    assert len(picture.findall(".//{*}polyline")) == 3


def test_a_comparison_is_one_flow_run_whose_shared_stages_show_as_cached(api, on_server, run_file, xva):
    options = ["--metric=cva", "--layers=mtm", "--methods=analytic", "--outer-paths=200,400", "--out=out", "--json"]
    options.append("--set=simulation.grid=1Y")
    printed = json.loads(on_server("compare", "book/run.toml", *options).stdout)
    flow_run = latest_flow_run(api)
    assert (flow_run["state_name"], flow_run["parameters"]["run_file"]) == ("Completed", str(run_file))
    runs = finished_tasks(api, flow_run, 16)
    assert [task["state_name"] for task in runs if task["name"] == "mtm"] == ["Completed", "Completed", "Cached"]

    in_process = json.loads(xva("compare", run_file, *options, "--rerun=scenarios").out)
    assert [row["value"] for row in in_process["results"]] == [row["value"] for row in printed["results"]]


def command_paused_before_cva(folder, *given):
    def paused(*parents, cva=tasks.cva):
        (folder / "paused").touch()
        eventually((folder / "resume").exists)
        return cva(*parents)

    with mock.patch.object(tasks, "cva", paused), mock.patch("tasks.runtime.prefect_watch._PATIENCE", 1.0):
        return captured_command(folder, *given)


def test_serve_stops_cleanly_and_a_run_that_loses_it_keeps_its_results(api, server, client, tiny_run_file, tmp_path):
    """The last test here, as it ends the server."""
    waiting = start(api, "nightly", as_of="2026-02-02", at="2099-01-01T00:00:00Z")
    api.post(f"/flow_runs/{waiting['id']}/set_state", json={"state": {"type": "RUNNING"}, "force": True})
    run = client.submit(
        command_paused_before_cva, tmp_path, "store", ["run", tiny_run_file, "--out=out", "--set=metrics=cva"]
    )
    eventually(Path("paused").exists)
    with FileLock(server.home / "runs" / ".prefect" / "run.lock"):  # as a deployed run does
        server.process.send_signal(signal.SIGINT)
        eventually(lambda: api.get("/work_pools/xva").json()["is_paused"])
        with pytest.raises(subprocess.TimeoutExpired):
            server.process.wait(2)
        assert api.get(f"/flow_runs/{waiting['id']}").json()["state"]["type"] == "RUNNING"
    assert server.process.wait(120) == 0
    Path("resume").touch()
    done = run.result(120)
    assert done.status == 1 and f"{server.port}/api stopped answering" in done.stderr
    assert json.loads(Path("out/manifest.json").read_text())["stages"][-1]["name"] == "cva"
    socket.create_server(("127.0.0.1", server.port)).close()
    with closing(sqlite3.connect(server.home / "runs" / ".prefect" / "prefect.db")) as history:
        assert history.execute("select state_type from flow_run where id = ?", [waiting["id"]]).fetchone() == (
            "CRASHED",
        )
