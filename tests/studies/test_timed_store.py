"""A cached artifact reports what it once took, on a clock that only its build moves."""

from types import SimpleNamespace

import pytest

from xvalib.store.artifacts import Store
from xvalib.studies.trials import TimedStore


@pytest.fixture
def bench(tmp_path):
    state = SimpleNamespace(now=0.0, builds=0)

    def build(folder):
        state.now, state.builds = state.now + 7, state.builds + 1
        (folder / "file").write_text("x")

    def obtain(store, force=False):
        artifact, cached = store.obtain("mtm", "key", build, force)
        return cached, store.obtained[artifact]

    state.store = lambda resources="here": TimedStore(tmp_path, resources, lambda: state.now)
    state.build, state.obtain = build, obtain
    return state


def test_a_later_study_reuses_the_artifact_and_its_time_without_the_warm_up(bench):
    store = bench.store()
    store.before_computing = lambda: setattr(bench, "now", bench.now + 100)
    assert [bench.obtain(each) for each in (store, store, bench.store())] == [(False, 7), (True, 7), (True, 7)]
    assert bench.builds == 1


def test_what_a_plain_run_or_another_machine_left_is_computed_again(bench, tmp_path):
    Store(tmp_path).obtain("mtm", "key", bench.build)
    assert [bench.obtain(bench.store(resources)) for resources in ("here", "there")] == [(False, 7), (False, 7)]


def test_rerun_recomputes_an_artifact_once_in_a_study(bench):
    bench.obtain(bench.store())
    store = bench.store()
    assert [bench.obtain(store, force=True)[0] for _ in range(2)] == [False, True]
