"""Each remote worker chooses its back end, and what they compute never passes for the work of one back end."""

import os
import pickle
from itertools import cycle

import numpy as np
import pytest

import flows
from tasks.runtime.cluster import Cluster
from tasks.runtime.shards import StageShards, WorkerError
from tests.cuda.machines import H100, V100
from xvalib import examples
from xvalib.inputs.run_file.reader import read_settings
from xvalib.kernels.backend import Backend

pytestmark = pytest.mark.slow

RUN = examples.folder("full_tree") / "run.toml"
SMALL = {"simulation.paths": 100, "simulation.grid": "1Y", "simulation.threads": 1, "metrics": ["cva"]}
SMALL |= {"layers.im.method": "nested", "layers.im.inner_paths": 256}
REMOTE = {"simulation.scheduler": "tcp://127.0.0.1:8786", "simulation.shard_seconds": 1e-5}  # it is never called
LAPTOP = {"cuda": None, "built": None}


class Counting(Backend):
    launches = 0

    def launch(self, *arguments):
        self.launches += 1
        super().launch(*arguments)


@pytest.fixture
def run(machine, monkeypatch, tmp_path):
    """Return a function that runs from a `driver` on workers that take turns, and returns `im` and the figures."""
    monkeypatch.setenv("XVA_HOME", os.fspath(tmp_path))
    monkeypatch.setattr(Cluster, "size", 1)
    count = StageShards.count
    monkeypatch.setattr(StageShards, "count", lambda shards, share: min(count(shards, share), 2))

    def run(setting, workers=None, driver=LAPTOP, **more):
        def on_workers(cluster, work, items, name):
            for item, worker in zip(items, cycle(workers)):
                machine(**worker)
                result = work(pickle.loads(pickle.dumps(item)))
                machine(**driver)
                yield result

        machine(**driver)
        monkeypatch.setattr(Cluster, "map", on_workers)
        overrides = SMALL | {"simulation.backend": setting} | (REMOTE if workers else {}) | more
        results = flows.run(RUN, overrides=overrides)
        return next(each for each in results.stages if each.name == "im"), results.xva["value"].to_numpy()

    return run


def test_a_laptop_drives_gpu_workers_and_a_cached_stage_still_says_so(run):
    device = Counting()
    im, figures = run("cuda", [{"backend": device}])
    assert im.method.endswith("nested, with shards on CUDA") and device.launches > 2  # the proofs are two
    again, _ = run("cuda", [LAPTOP])
    assert (again.state, again.method) == ("cached", im.method)
    alone, expected = run("cpu")
    assert (alone.state, alone.method) == ("computed", "nested")
    np.testing.assert_array_equal(figures, expected)


def test_mixed_workers_share_no_artifact_with_one_back_end(run):
    assert run("auto")[0].state == "computed"
    mixed, _ = run("auto", [{}, LAPTOP])
    assert (mixed.state, mixed.method) == ("computed", "nested, with shards on the CPU and CUDA")
    assert run("cuda", [{}])[0].state == "computed"


def test_cpu_keeps_workers_off_their_devices_and_shares_its_artifacts(run):
    device = Counting()
    assert run("cpu", [{"backend": device}])[0].method == "nested" and not device.launches
    assert run("cpu")[0].state == "cached"


def test_a_stage_too_small_for_workers_is_shared_too(run):
    run("auto")
    assert run("auto", [{}], **{"simulation.shard_seconds": 1e6})[0].state == "cached"


def test_cuda_is_required_of_every_worker(run):
    with pytest.raises(WorkerError, match=r"worker on .* cannot use CUDA: .*needs driver 580"):
        run("cuda", [{}, {"cuda": 12_040}], driver={})


@pytest.mark.parametrize(("visible", "expected"), [("", ["0", "1"]), ("3,1", ["3", "1"])])
def test_local_workers_get_a_device_each(machine, monkeypatch, visible, expected):
    machine(devices=[H100, V100])
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert Cluster(read_settings(RUN, ["simulation.workers=0"]), None)._devices == expected
