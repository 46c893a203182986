import math
from datetime import date
from importlib import metadata

import numpy as np
import pyarrow as pa

from xvalib.columns import coded
from xvalib.installation import installed_version
from xvalib.report.selection import Profiles
from xvalib.results import PROFILES_SCHEMA


def test_codes_give_back_a_column_of_several_chunks_with_blanks():
    column = pa.chunked_array([[], ["b", None, "a"], ["c", "b"], []], pa.string())
    values, places = coded(column)
    assert values == ["b", "a", "c", None]
    assert [values[place] for place in places] == column.to_pylist()


def test_a_profile_is_gathered_from_rows_that_lie_apart():
    cells = [("A", 3, 1.0), ("A", 1, None), ("B", 1, math.nan), ("B", 2, 9.0), ("A", 2, -4.0)]
    rows = [("netting_set", name, "epe", date(2026, 1, day), value, 0.5) for name, day, value in cells]
    profiles = Profiles(pa.table([*map(list, zip(*rows, strict=True))], schema=PROFILES_SCHEMA))
    np.testing.assert_array_equal(profiles.curve("netting_set", "A", "epe").values, [np.nan, -4.0, 1.0])
    assert [profiles.peak("netting_set", name, "epe") for name in "ABC"] == [4.0, math.inf, 0.0]
    assert (profiles.names("netting_set", "epe"), profiles.names("netting_set", "pfe")) == (["A", "B"], [])


def test_the_manifests_versions_are_those_of_importlib():
    for name in ("numpy", "QuantLib", "tomli-w", "python-dotenv"):
        assert installed_version(name) == metadata.version(name)
    assert installed_version("xva-engine-that-is-absent") is None
