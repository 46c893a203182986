import os
import time

import pytest

from xvalib.store.artifacts import MANIFEST, Store
from xvalib.store.upkeep import list_artifacts, prune

DAY = 86_400


def build(folder):
    (folder / "cube").write_bytes(bytes(10_000))


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path)
    for days in (5, 1, 9):
        artifact, _ = store.obtain("mtm", f"aged{days}", build)
        os.utime(artifact.path / MANIFEST, (time.time() - days * DAY,) * 2)
    return store


def keys(store):
    return [entry.artifact.key for entry in list_artifacts(store)]


def test_the_list_goes_by_last_use(store):
    assert keys(store) == ["aged1", "aged5", "aged9"]
    store.obtain("mtm", "aged9", build)
    assert keys(store) == ["aged9", "aged1", "aged5"]


@pytest.mark.parametrize(
    ("limits", "left"),
    [
        ({}, ["aged1", "aged5", "aged9"]),
        ({"max_age": 6 * DAY}, ["aged1", "aged5"]),
        ({"max_size": 15_000}, ["aged1"]),
        ({"max_age": 2 * DAY, "max_size": 25_000}, ["aged1"]),
        ({"everything": True}, []),
    ],
)
def test_pruning_takes_the_least_recently_used(store, limits, left):
    pruned = prune(store, **limits)
    assert keys(store) == left
    assert pruned.removed == pruned.freed // 10_000 == 3 - len(left)


def test_pruning_spares_what_a_run_has_obtained_or_is_building(store):
    def prune_meanwhile(folder):
        build(folder)
        assert prune(store, everything=True).protected == 1
        assert (folder / "cube").exists()

    with store.in_use():
        store.obtain("mtm", "aged5", build)
        store.obtain("cva", "new", prune_meanwhile)
        prune(store, everything=True)
    assert sorted(keys(store)) == ["aged5", "new"]
    assert prune(store, everything=True).removed == 2


def test_pruning_leaves_files_that_are_not_the_stores(store):
    theirs = [store.root / name / "notes.txt" for name in ("kernels", "artifacts/mine/old", "unfinished/mine")]
    for file in theirs:
        file.parent.mkdir(parents=True)
        file.touch()
    prune(store, everything=True)
    assert all(file.exists() for file in theirs)
