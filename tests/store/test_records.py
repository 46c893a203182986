import json
import math
from dataclasses import dataclass, replace
from datetime import date, datetime
from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis.extra import numpy as arrays

from xvalib.arrays import Bools, Floats, Ints
from xvalib.settings import Settings, Sources
from xvalib.store.records import load_record, save_record


class Side(IntEnum):
    PAY = 1


class Pillar(NamedTuple):
    day: date
    weights: Floats


@dataclass(frozen=True)
class Tree:
    pillars: tuple[Pillar, ...]
    by_number: dict[int, tuple[str, float]]
    by_name: dict[str, Ints | None]
    alive: Bools
    kind: Literal["rate", "fx"]
    side: Side
    limit: float | None
    flag: bool
    seed: int


TREE = Tree(
    pillars=(Pillar(date(2026, 1, 15), np.arange(6.0).reshape(2, 3).T),),
    by_number={7: ("Zürich [b]", -math.inf), 2: ("", 0.1 + 0.2)},
    by_name={"z": np.array([2**62, -1]), "a": None},
    alive=np.zeros((0, 4), bool),
    kind="fx",
    side=Side.PAY,
    limit=math.nan,
    flag=True,
    seed=2**70 + 1,
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "record.parquet"


def round_trip(path, value, kind):
    save_record(path, value)
    return load_record(path, kind)


def test_a_tree_comes_back_with_its_types_and_order(path):
    assert repr(round_trip(path, TREE, Tree)) == repr(TREE)


@pytest.mark.parametrize("grid", [None, "3M", "2026-02-01", (), (date(2026, 2, 1), date(2027, 2, 1))])
def test_a_union_keeps_its_branch(path, grid):
    value = Settings(
        "run.toml", Sources(date(2026, 1, 15), "EUR", {"trades": "t.csv"}, {}, None, grid, "run.toml"), ("cva",)
    )
    assert round_trip(path, value, Settings) == value


@settings(deadline=None, database=None, max_examples=60)
@given(arrays.arrays(arrays.scalar_dtypes(), arrays.array_shapes(min_dims=0, min_side=0, max_side=4)))
def test_any_array_comes_back_bit_for_bit_and_ready_for_a_kernel(tmp_path_factory, array):
    loaded = round_trip(tmp_path_factory.mktemp("array") / "record.parquet", array.T, np.ndarray)
    assert (loaded.dtype, loaded.shape, loaded.tobytes()) == (array.dtype, array.T.shape, array.T.tobytes())
    assert loaded.flags.c_contiguous and loaded.flags.writeable and loaded.flags.aligned


def test_numpy_scalars_and_whole_floats_become_what_the_hints_say(path):
    loaded = round_trip(path, replace(TREE, limit=3, flag=np.True_, seed=np.int64(5)), Tree)
    assert repr((loaded.limit, loaded.flag, loaded.seed)) == "(3.0, True, 5)"


def test_plain_pyarrow_reads_the_documented_layout(path):
    save_record(path, TREE)
    tree, first, *_ = pq.read_table(path).to_pylist()
    assert json.loads(tree["data"])["fields"]["kind"] == "fx"
    assert first["name"] == "pillars[0].weights"
    assert np.frombuffer(first["data"], first["dtype"]).reshape(first["shape"]).tolist() == [[0, 3], [1, 4], [2, 5]]


@pytest.mark.parametrize(
    "change",
    [{"kind": "equity"}, {"alive": np.ones(2)}, {"seed": 1.5}, {"flag": None}, {"by_number": {1: ("a",)}}],
    ids=lambda change: next(iter(change)),
)
def test_a_value_that_does_not_fit_its_hint_is_named(path, change):
    with pytest.raises(TypeError, match=f"Tree.{next(iter(change))}"):
        round_trip(path, replace(TREE, **change), Tree)


def test_another_kind_of_record_is_refused(path):
    with pytest.raises(TypeError, match="Pillar"):
        round_trip(path, TREE, Pillar)


@pytest.mark.parametrize("value", [object(), np.array([None]), np.ma.masked_array([1.0], [True]), datetime(2026, 1, 1)])
def test_what_would_not_survive_is_refused(path, value):
    with pytest.raises(TypeError, match="limit: cannot store"):
        save_record(path, replace(TREE, limit=value))


def test_many_records_come_back_from_their_columns(path):
    trees = tuple(
        replace(TREE, seed=n, limit=None if n % 3 else 0.5 * n, pillars=TREE.pillars * (n % 4), flag=n % 2 == 0)
        for n in range(40)
    )
    assert repr(round_trip(path, trees, tuple[Tree, ...])) == repr(trees)
    with pytest.raises(TypeError, match="another Tree"):
        load_record(path, tuple[Pillar, ...])
    with pytest.raises(TypeError, match="seed"):
        round_trip(path, (*trees, replace(TREE, seed="one")), tuple[Tree, ...])


def test_many_records_in_a_dict_and_arrays_in_several_row_groups_come_back(path):
    rng = np.random.default_rng(1)
    pillars = {f"name {-n}": Pillar(date(2026, 1, 1 + n % 2), rng.random(n**4 * 5)) for n in range(20)}
    loaded = round_trip(path, pillars, dict[str, Pillar])
    assert pq.read_metadata(path).num_row_groups > 2
    assert [(name, day, weights.tobytes()) for name, (day, weights) in loaded.items()] == [
        (name, day, weights.tobytes()) for name, (day, weights) in pillars.items()
    ]
