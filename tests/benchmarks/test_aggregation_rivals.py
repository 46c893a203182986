import pytest

from benchmarks import aggregate

SHAPE = 2, 4, 50  # sets, dates, paths


def test_the_rivals_and_the_engine_in_every_layout_find_one_cva(tmp_path):
    cube, run_file = tmp_path / "cube.arrow", aggregate.write_run(tmp_path, SHAPE[0])
    aggregate.write_cube(cube, "lists", 7, *SHAPE)
    cva = aggregate.by_numpy(cube, *SHAPE)
    assert cva > 0
    assert aggregate.by_scalar_loops(cube, *SHAPE) == pytest.approx(cva, rel=1e-12)
    for layout in aggregate.LAYOUTS:
        aggregate.write_cube(cube, layout, 7, *SHAPE)
        assert aggregate.by_engine(run_file, "linear") == pytest.approx(cva, rel=1e-12)
