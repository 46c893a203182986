import sys
from types import SimpleNamespace

import numpy as np

from tasks.runtime.job import COMPILING, Job, run_stage
from xvalib.kernels import jit


def doubled(start, stop, values):
    for p in jit.span(start, stop):
        values[p] *= 2


def test_a_stage_shows_its_compilation_as_progress_and_a_later_process_has_none(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "_cache_folder", lambda: str(tmp_path))
    values, shown = np.ones(3), []
    stages = SimpleNamespace(double=lambda job, before: jit.compiled(doubled)(0, 3, values))
    monkeypatch.setitem(sys.modules, "invented_stages", stages)
    job = Job(None, None, progress=lambda *update: shown.append(update), stages="invented_stages")

    run_stage("double", job, {})
    assert [(label, total - done) for label, done, total in shown] == [(COMPILING, 1), (COMPILING, 0)]
    run_stage("double", job, {})  # a new dispatcher, which knows only the disk
    assert len(shown) == 2
    assert values.tolist() == [4, 4, 4]
