"""Each fault ends in the figures of a clean run, or in a clear error that leaves the earlier results whole."""

import errno
import json
import multiprocessing
import os
import resource
import signal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pydantic import TypeAdapter

import flows
from flows.cli import main
from flows.xva import RunRequest
from flows.xva import xva as main_job
from tasks.runtime.job import Job
from xvalib.examples import copy_example
from xvalib.settings import STAGES, Settings
from xvalib.store.artifacts import Store, default_root
from xvalib.store.keys import file_digest
from xvalib.store.upkeep import list_artifacts, prune

SMALL = ("simulation.paths=500", "simulation.grid=1Y", "layers.ec.inner_paths=128", "layers.ec.outer_paths=16")
SMALL += ("layers.ec.today_paths=1024", "metrics=exposure,cva,mva,fva,ec,kva,saccr_ead")  # which take every stage
OPTIONS = [f"--set={setting}" for setting in SMALL]

pytestmark = [pytest.mark.xdist_group("faults"), pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    copy_example("full_tree", folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XVA_HOME", str(folder / "store"))
        patch.setenv("PREFECT_API_URL", "")
        return flows.run(folder / "run.toml", overrides=SMALL)


def forked(work):
    """A process of its own, which starts with the kernels that this one has loaded."""
    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    return process


def status_of(process):
    process.join(120)
    process.kill()
    return process.exitcode


def same_figures(results, clean):
    return results.xva.equals(clean.xva) and results.profiles.equals(clean.profiles)


def computed(results):
    return [stage.name for stage in results.stages if stage.state == "computed" and stage.name != "report"]


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.name != "as_read"}


@pytest.mark.slow
def test_a_run_killed_in_each_stage_resumes_past_its_locks(run_file, clean):
    def killed_in(stage):
        def die(*_):
            os.kill(os.getpid(), signal.SIGKILL)

        def runner(job, call):
            if call.name == stage:
                assert all(output.run.state == "cached" for output in call.parents[:-1])
                Path.rename = os.replace = die  # with the stage's files written and its lock held
            return call.work(job)

        RunRequest(str(run_file), "out", SMALL).prepare(runner=runner)()

    for stage in STAGES:
        assert status_of(forked(lambda stage=stage: killed_in(stage))) == -signal.SIGKILL
    results = flows.run(run_file, out="out", overrides=SMALL)
    assert same_figures(results, clean) and not computed(results)
    assert set(contents("out")) == {"manifest.json", *json.loads(Path("out/manifest.json").read_text())["outputs"]}


def test_damage_to_every_artifact_is_noticed_and_mended(run_file, clean, caplog):
    flows.run(run_file, overrides=SMALL)
    damages = [Path.unlink, lambda file: os.truncate(file, 9), lambda file: file.write_bytes(file.read_bytes()[::-1])]
    entries = list_artifacts(Store(default_root()))
    for number, entry in enumerate(entries):
        damages[number % 3](min(entry.artifact.path.rglob("*.[ap][ra]*")))
    assert same_figures(flows.run(run_file, overrides=SMALL), clean)
    assert caplog.text.count("artifact is damaged") == len(entries) >= len(STAGES)


def test_two_runs_into_one_folder_while_the_store_is_pruned(run_file, clean):
    def run(hurdle_rate):
        flows.run(run_file, out="out", overrides=(*SMALL, f"bank.hurdle_rate={hurdle_rate}"))

    runs, protected = [forked(lambda rate=rate: run(rate)) for rate in (0.1, 0.2)], 0
    while any(process.is_alive() for process in runs):
        protected += prune(Store(default_root()), everything=True).protected
        runs[0].join(0.02)
    assert [process.exitcode for process in runs] == [0, 0] and protected
    settings = json.loads(Path("out/manifest.json").read_text())["settings"]
    written = pq.read_table("out/xva.parquet").to_pylist()
    changed = {row["metric"] for row, other in zip(written, clean.xva.to_pylist(), strict=True) if row != other}
    assert changed == {0.1: set(), 0.2: {"kva"}}[settings["bank"]["hurdle_rate"]]


@pytest.mark.parametrize("rerun", ["mtm", "report"], ids=["store", "output folder"])
def test_a_full_disk_leaves_earlier_results_whole(run_file, clean, capfd, rerun):
    def with_no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
        raise SystemExit(main(["run", str(run_file), "--out=out", f"--rerun={rerun}", *OPTIONS]))

    flows.run(run_file, out="out", overrides=SMALL)
    earlier = contents("out")
    assert status_of(forked(with_no_room)) == 1
    (message,) = capfd.readouterr().err.splitlines()
    assert os.strerror(errno.EFBIG) in message and str(default_root() if rerun == "mtm" else "out") in message
    assert contents("out") == earlier
    results = flows.run(run_file, overrides=SMALL)
    assert same_figures(results, clean) and not computed(results)


def test_a_read_only_output_folder_is_found_before_anything_is_simulated(run_file, xva, monkeypatch):
    def refusing(path, flags, *more, usual=os.open, **options):
        if flags & (os.O_WRONLY | os.O_RDWR) and Path(path).is_relative_to(out):
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))
        return usual(path, flags, *more, **options)

    (out := Path("out").absolute()).mkdir()
    (out / "xva.csv").write_text("earlier")
    monkeypatch.setattr(os, "open", refusing)  # permission bits would not stop root
    done = xva("run", run_file, "--out", out)
    assert done.status == 2 and f"cannot write in {out}: Read-only file system" in done.err
    assert contents(out) == {"xva.csv": b"earlier"} and not list_artifacts(Store(default_root()))


def test_the_manifest_is_enough_to_repeat_the_run_and_the_store_holds_no_pickles(run_file):
    results = flows.run(run_file, out="out", overrides=(*SMALL, "simulation.seed=11"))
    run_file.unlink()
    manifest = json.loads(Path("out/manifest.json").read_text())
    settings = TypeAdapter(Settings).validate_python(manifest["settings"])
    assert settings.simulation.seed == 11
    assert manifest["inputs"] == {table: file_digest(file) for table, file in settings.sources.files.items()}
    assert manifest["environment"]["libraries"]["pyarrow"] == pa.__version__
    store = Store("another store")
    assert same_figures(main_job(Job(settings, store)), results)
    readers = {
        ".json": lambda file: json.loads(file.read_text()),
        ".parquet": pq.read_table,
        ".arrow": pa.ipc.open_file,
    }
    files = [file for file in store.root.rglob("*") if file.is_file() and file.stat().st_size]
    assert {file.suffix for file in files if readers[file.suffix](file) is not None} == set(readers)


def test_the_store_keeps_to_its_limit_but_protects_the_last_run(run_file, monkeypatch):
    def run(seed):
        results = flows.run(run_file, overrides=(*SMALL, f"simulation.seed={seed}"), until="mtm")
        return computed(results), sum(entry.size for entry in list_artifacts(Store(default_root())))

    _, one_run = run(1)
    monkeypatch.setenv("XVA_STORE_LIMIT", f"{int(2.2 * one_run)}B")
    assert all(one_run < run(seed)[1] <= 2.2 * one_run for seed in (2, 3, 4))
    assert run(3)[0] == [] and run(1)[0] == ["scenarios", "mtm"]
    monkeypatch.setenv("XVA_STORE_LIMIT", "1B")
    assert run(5)[1] == pytest.approx(one_run, rel=0.01) and run(5)[0] == []
    monkeypatch.setenv("XVA_STORE_LIMIT", "plenty")
    with pytest.raises(flows.InputError, match="XVA_STORE_LIMIT"):
        run(5)
