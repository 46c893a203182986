from itertools import combinations, pairwise

import numpy as np

from xvalib.store.cubes import Cube, CubeWriter


def test_any_span_reads_back_whatever_spans_were_written(tmp_path):
    values, dates = np.random.default_rng(0).normal(size=(3, 2, 11)), {0: 0, 4: 90, 7: 181}
    for start, stop in pairwise([0, 4, 5, 11]):
        with CubeWriter(tmp_path / "cube", ["A", "a much longer name"], dates, start, stop) as writer:
            for rows in values:
                writer.append(rows[:, start:stop])
    cube = Cube(tmp_path / "cube")
    assert [index for index in range(9) if index in cube] == list(dates)
    for start, stop in combinations(range(12), 2):
        assert np.array_equal(cube.read([7, 0], start, stop), values[[2, 0], :, start:stop].reshape(4, -1))


def test_long_rows_read_back_in_runs_or_one_by_one(tmp_path):
    values = np.random.default_rng(0).normal(size=(2, 25, 3000))
    with CubeWriter(tmp_path / "cube", [*map(str, range(25))], {0: 0, 1: 90}, 0, 3000) as writer:
        for rows in values:
            writer.append(rows)
    for start, stop in ((0, 3000), (700, 2900), (1500, 1510)):
        assert np.array_equal(Cube(tmp_path / "cube").read([0, 1], start, stop), np.vstack(values[..., start:stop]))
