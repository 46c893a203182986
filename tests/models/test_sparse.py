import numpy as np
import pytest

from xvalib.models.sparse import SparseMatrix


@pytest.mark.parametrize("shape", [(7, 5), (0, 3), (4, 0)])
def test_a_sparse_matrix_is_its_dense_twin(shape):
    rng = np.random.default_rng(1)
    one, other = rng.integers(-2, 3, (2, *shape)) * (rng.random((2, *shape)) < 0.5)
    one[:1] = one[-1:] = 0
    first, second = map(SparseMatrix.from_dense, (one, other))
    rows, columns = (rng.permutation(size).repeat(2)[1:] for size in shape)
    for found, expected in [
        (first - second, one - other),
        (first * second, one * other),
        (first @ second.transposed(), one @ other.T),
        (first.take(rows), one[rows]),
        (first.take_columns(columns), one[:, columns]),
    ]:
        assert np.array_equal(found.dense(), expected)
        assert found.values.all()
    assert np.array_equal(first @ other.T.astype(float), one @ other.T)
