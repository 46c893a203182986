import numpy as np

from tasks.runtime.job import COMPILING, Call, Job
from xvalib.kernels import jit


def doubled(start, stop, values):
    for p in jit.span(start, stop):
        values[p] *= 2


def test_a_stage_shows_its_compilation_as_progress_and_a_later_process_has_none(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "_cache_folder", lambda: str(tmp_path))
    values, shown = np.ones(3), []
    double = Call("double", lambda job: jit.compiled(doubled)(0, 3, values))
    job = Job(None, None, progress=lambda *update: shown.append(update))

    job.call(double)
    assert [total - done for label, done, total in shown if label == COMPILING] == [1, 0]
    shown.clear()
    job.call(double)  # a new dispatcher, which knows only the disk
    assert shown == [("double", 0, 0), ("double", 1, 1)]
    assert values.tolist() == [4, 4, 4]
