import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier, Event

import pytest
from platformdirs import user_cache_path

from xvalib.store.artifacts import MANIFEST, Store, default_root
from xvalib.store.upkeep import Pruned, list_artifacts, prune


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store")


def writing(text):
    def build(folder):
        (folder / "part").mkdir()
        (folder / "part" / "cube").write_text(text)

    return build


def content(artifact):
    return (artifact.path / "part" / "cube").read_text()


def test_the_root_is_xva_home_or_the_cache_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XVA_HOME", "here")
    assert default_root() == tmp_path / "here"
    monkeypatch.setenv("XVA_HOME", "")
    assert default_root() == user_cache_path("xva")


def test_an_artifact_is_built_once_for_its_stage_and_key(store):
    artifact, cached = store.obtain("mtm", "k", writing("first"))
    assert not cached
    assert Store(store.root).obtain("mtm", "k", writing("second")) == (artifact, True)
    assert not store.obtain("mtm", "other", writing("third"))[1]
    assert not store.obtain("im", "k", writing("fourth"))[1]
    assert content(artifact) == "first"


def test_forcing_replaces_the_files_without_disturbing_a_reader(store):
    artifact, _ = store.obtain("mtm", "k", writing("old"))
    with open(artifact.path / "part" / "cube") as reader:
        assert store.obtain("mtm", "k", writing("new"), force=True) == (artifact, False)
        assert reader.read() == "old"
    assert store.obtain("mtm", "k", writing("unused")) == (artifact, True)
    assert content(artifact) == "new"


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: (path / "part" / "cube").write_text("12"),
        lambda path: (path / "part" / "cube").write_text("1235"),
        lambda path: (path / "part" / "cube").unlink(),
        lambda path: (path / "stray").touch(),
        lambda path: (path / MANIFEST).unlink(),
        lambda path: (path / MANIFEST).write_text("[]"),
        lambda path: (path / MANIFEST).write_bytes(b"\xff{"),
        lambda path: (path / MANIFEST).write_text((path / MANIFEST).read_text().replace('"format": 1', '"format": 2')),
    ],
    ids=["truncated", "altered", "deleted", "added", "no manifest", "odd manifest", "garbled manifest", "format"],
)
def test_damage_is_noticed_and_mended(store, caplog, damage):
    artifact, _ = store.obtain("mtm", "k", writing("1234"))
    damage(artifact.path)
    assert store.obtain("mtm", "k", writing("1234")) == (artifact, False)
    assert "mtm artifact is damaged" in caplog.text
    assert content(artifact) == "1234"
    assert store.obtain("mtm", "k", writing("unused"))[1]


def test_a_folder_copied_under_another_key_is_not_trusted(store):
    artifact, _ = store.obtain("mtm", "k", writing("of k"))
    artifact.path.rename(artifact.path.with_name("other"))
    assert content(store.obtain("mtm", "other", writing("of other"))[0]) == "of other"


def test_an_interrupted_build_leaves_the_earlier_artifact_and_no_litter(store):
    def interrupted(folder):
        writing("half")(folder)
        raise KeyboardInterrupt

    artifact, _ = store.obtain("mtm", "k", writing("whole"))
    with pytest.raises(KeyboardInterrupt):
        store.obtain("mtm", "k", interrupted, force=True)
    assert store.obtain("mtm", "k", interrupted) == (artifact, True)
    assert content(artifact) == "whole"
    assert not list(store.unfinished.iterdir())


def test_a_build_may_obtain_another_artifact(store):
    store.obtain("capital", "k", lambda folder: store.obtain("ec", "k", writing("ec")))
    assert store.obtain("ec", "k", writing("unused"))[1]


def test_a_key_cannot_lead_out_of_the_store(store):
    with pytest.raises(ValueError, match="letters"):
        store.obtain("mtm", "../k", writing(""))


def test_runs_at_once_build_once(store):
    together = Barrier(4)

    def slow(folder):
        Event().wait(0.2)  # long enough for the others to arrive
        writing("once")(folder)

    def run(_):
        together.wait()
        return Store(store.root).obtain("mtm", "k", slow)[1]

    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(run, range(4))) == [False, True, True, True]


def test_a_killed_run_blocks_nothing_and_its_litter_is_pruned(store):
    code = f"""
import os
from xvalib.store.artifacts import Store
store = Store({str(store.root)!r})
with store.in_use():
    store.obtain("inputs", "k", lambda folder: None)
    store.obtain("mtm", "k", lambda folder: ((folder / "cube").write_text("half"), os._exit(9)))
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9
    assert not store.obtain("mtm", "k", writing("whole"))[1]
    assert prune(store) == Pruned(removed=0, freed=len("half"), protected=0)
    assert prune(store, everything=True).removed == 2
    assert not list_artifacts(store)
