"""The run file's checks follow the table of metrics, so a new metric meets them without being named in them."""

import pytest

from xvalib import examples
from xvalib.errors import InputError
from xvalib.inputs.cube.settings import read_cube_settings
from xvalib.inputs.run_file.reader import read_settings
from xvalib.metrics import LISTABLE, METRICS, Metric

SWAP, CUBE = (examples.folder(name) / "run.toml" for name in ("swap", "cube"))


@pytest.fixture
def new_metric(monkeypatch):
    monkeypatch.setitem(METRICS, "novel", Metric("novel", "Not yet written", "capital", default=True))
    for module in ("cube.settings", "run_file.sections"):
        monkeypatch.setattr(f"xvalib.inputs.{module}.LISTABLE", (*LISTABLE, "novel"))


@pytest.mark.parametrize(
    "metric", sorted({*LISTABLE, "novel"} - {"exposure", "cva", "dva", "fva", "fca", "fba", "colva"})
)
def test_a_cube_refuses_by_name_what_it_cannot_give(new_metric, metric):
    with pytest.raises(InputError) as caught:
        read_cube_settings(CUBE, [("metrics", ["cva", metric])])
    (problem,) = caught.value.problems
    assert problem.cause.startswith(f"{metric} needs a model, and a cube has none")


def test_local_models_refuse_a_new_metric_of_the_whole_bank(new_metric):
    with pytest.raises(InputError, match="need them all on the same paths: novel"):
        read_settings(SWAP, ["metrics=cva,novel", "simulation.local_models=true"])
