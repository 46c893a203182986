"""A cube in a text file, as people and spreadsheets save it."""

from datetime import timedelta

import numpy as np
import pytest

from tests.aggregation.cubes import AS_OF, aggregate, assert_like_naive, noticed, run_folder

DAYS = np.array([0, 20, 110])  # 15 January, 4 February and 5 May
VALUES = np.array([[1.5, 1.5, 1.5], [1234.0, -20.25, 2.125], [-1234567.5, 3.0, 1000.0]])
TRADES = {"T": ("A", DAYS, VALUES), "Zürich-Ő": ("A", DAYS, 2 * VALUES)}
GERMAN = str.maketrans(".,", ",.")


def lines(separator=",", day="%Y-%m-%d", number="{:.10g}".format, trades=TRADES):
    rows = [["ID", "Netting Set", "Date", "Path", "Value"]]
    for name, (netting_set, days, values) in trades.items():
        for (at, path), value in np.ndenumerate(values):
            rows.append([name, netting_set, f"{AS_OF + timedelta(int(days[at])):{day}}", str(path), number(value)])
    return [separator.join(row) for row in rows]


def saved(folder, rows, *overrides, encoding="utf-8"):
    run_file = run_folder(folder, "", name="cube.csv")
    (folder / "cube.csv").write_bytes("\r\n".join(rows).encode(encoding))
    return aggregate(run_file, *overrides)


@pytest.mark.parametrize(
    ("rows", "encoding", "overrides"),
    [
        (lines(";", "%d.%m.%Y", lambda x: f"{x:.10g}".translate(GERMAN)), "cp1250", ["formats.encoding=cp1250"]),
        (lines(";", "%d/%m/%Y", lambda x: f"{x:,.10g}".translate(GERMAN)), "utf-8-sig", []),
        (lines("\t", "%m/%d/%Y", "{:,.10g}".format), "utf-16", []),
        (["Cube of 15 January", "", *lines()[:5], "", ",,,,", lines()[0], *lines()[5:]], "utf-8", []),
    ],
)
def test_any_format_gives_the_same(tmp_path, rows, encoding, overrides):
    results = saved(tmp_path, rows, *overrides, encoding=encoding)
    assert_like_naive(results, TRADES, {"A": {}}, DAYS)
    assert results.npv["id"].to_pylist() == list(TRADES)


@pytest.mark.parametrize(("mark", "order", "value", "day"), [("point", "dmy", 1.234, 20), ("comma", "mdy", 1234, 77)])
def test_the_run_file_decides_what_the_cube_cannot(tmp_path, mark, order, value, day):
    rows = ["id;netting_set;date;path;value", "Ré;A;04/02/2026;0;1.234", "Ré;A;04/02/2026;1;1.234"]
    results = saved(
        tmp_path, rows, f"formats.cube.decimal_mark={mark}", f"formats.date_order={order}", encoding="cp1252"
    )
    assert_like_naive(results, {"Ré": ("A", [0, day], np.full((2, 2), value))}, {"A": {}}, [0, day])
    assert noticed(results, "read as cp1252", "formats.cube.encoding")
