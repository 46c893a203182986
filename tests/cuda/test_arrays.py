"""Device arrays give NumPy's numbers, in whichever order the threads of a launch run."""

import numpy as np
import pytest

from xvalib.kernels import linear
from xvalib.kernels.backend import Backend
from xvalib.kernels.device import CudaBackend
from xvalib.kernels.queued.stand_in import StandIn

pytestmark = pytest.mark.slow


def given():
    rng = np.random.default_rng(1)
    odd = np.array([np.nan, np.inf, -np.inf, 0.0, -1.5, 2.0, 2.0, np.nan, 1e300])
    return {
        "a": rng.normal(size=(5, 600)), "b": rng.normal(size=(5, 600)), "v": rng.normal(size=5), "odd": odd,
        "days": rng.integers(9, size=(5, 600), dtype=np.int32), "rows": np.array([3, 0, -1]),
        "paths": rng.permutation(600)[:70], "ids": rng.integers(2**64, size=600, dtype=np.uint64),
    }  # fmt: skip


EXPRESSIONS = [
    "(a + b, a - 2, 3 / a, -a * v[:, None], abs(a), a**2, np.floor(a), np.sign(a), np.clip(a, -1, 0.5))",
    "(np.exp(odd), np.log(odd), np.sqrt(odd), np.floor(odd), np.sign(odd), np.isfinite(odd), odd / 0)",
    "(np.maximum(odd, 0.0), np.maximum(0.0, odd), np.minimum(odd, odd[::-1]), odd.max(), odd[1:7].min())",
    "((days > 2) & (days <= 6), (a >= b) | ~(days == 1), a < 0, days != 3, a * (days > 4), days + 1, days / 2)",
    "(np.where(days > 4, a, 0.0), np.where(a > 0, 1, days), a.astype(np.float32) * 2, (4 * a).astype(np.int32))",
    "(a[1], a[-1, 5], a[::-2, 10:400:7], a[..., None, 3:], a[2:2], a.T, a[None][0], a[:, 700:])",
    "(a.reshape(5, -1, 6) * 2, a.T.reshape(-1), a[:, :60].reshape(5, 1, 6, 10), a[::2].reshape(3, 20, 30, 1) + 1)",
    "(a[rows], a[:, paths], a[rows, 10:20], a[1, paths], a.take(paths, axis=-1), a.take(paths), ids[paths])",
    "(a[[1, 2]], a[0][b[0] > 0], np.flatnonzero(days > 7), a[:, paths.reshape(7, 10)], a[:, paths[:0]], ids.copy())",
    "(a.sum(), a.sum(axis=0), a.mean(axis=1), a.reshape(5, 12, 50).mean(axis=2, keepdims=True), a[:0].sum(axis=0))",
    "(days.sum(axis=1), (a > 2).any(axis=0), (a > -2).all(axis=0), a.max(axis=1), a.min(axis=0), (a > 0).mean())",
    "(a @ b.T, v @ a, a @ b[0], v @ v, a.reshape(5, 6, 100) @ b.reshape(5, 6, 100).transpose(0, 2, 1))",
    "(np.concatenate([a, b[:2]]), np.concatenate([a, days], axis=-1), np.stack([a, b], axis=1), np.vstack([a, b[0]]))",
    "(np.sort(a), np.sort(odd), np.sort(days[:, :17]), np.sort(a, axis=0), np.sort(a[:, :1]), np.moveaxis(a, -1, 0))",
    "(ids + ids, days & 5, days % 2, np.hypot(a, b), abs(a) ** 1.5, a[rows, rows], a[b > 0], a[None][0, :, paths])",
    "(a.reshape(5, 2, 3, 4, 25) * 2, a.reshape(5, 2, 3, 4, 25).sum(axis=-1), a[None, None] @ b.T)",
    "(backend.kth_largest(a, 7), backend.kth_largest(a.reshape(5, 3, 200)[:, :, ::2], 100))",
]
STATEMENTS = [
    "a[1:] = a[:-1]; b[:, 1:] += b[:, :-1]",
    "a -= a[:, :1]; b[0] = 7; days[2].fill(2**31 - 1)",
    "a[rows] += b[:3]; b[:, paths] = 0.0; a[0][paths] *= 2; a += b",
    "np.multiply(a[:2], b[0], out=a[3:]); b[:] = a[:, ::-1]; a[...] = b.T.reshape(5, -1)",
    "a[:, :300] = b[:, 300:]; a[:, 300:] = b[:, :300]; b[:] = a * 2; a[:, 100:400] += 1",
    "a[rows, rows] = 9; b[:, ::3][a[:, :200] > 0] = 0; days *= 2; days //= 3",
    "a += 1; b[0, :5] = a.sum(axis=1); a[:] = 0",
    "a.reshape(5, 12, 50)[:, :, 0] = 0; b += a; b.reshape(-1)[:] *= 2; a[:, :60].reshape(5, 6, 10)[1] = 3",
]


def on(backend):
    return {name: backend.put(array) for name, array in given().items()} | {"np": np, "backend": backend}


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        if ours.dtype.kind == "f":
            np.testing.assert_allclose(ours, theirs, rtol=1e-13, atol=1e-12)
        else:
            np.testing.assert_array_equal(ours, theirs)


@pytest.fixture(params=[False, True], ids=["forward", "backward"])
def backend(request):
    return CudaBackend(StandIn(2**23, backward=request.param))


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_an_expression_has_numpys_value(backend, expression):
    with np.errstate(all="ignore"):
        assert_same(backend.get(eval(expression, on(backend))), eval(expression, on(Backend())))


@pytest.mark.parametrize("statement", STATEMENTS)
def test_a_statement_has_numpys_effect(backend, statement):
    ours, theirs = on(backend), on(Backend())
    for names in (ours, theirs):
        exec(statement, names)
    assert_same(backend.get(tuple(ours[name] for name in given())), [theirs[name] for name in given()])


def test_moments_are_the_hosts_and_a_constant_has_no_spread(backend):
    rows = np.vstack([given()["a"] + 1e6, np.full(600, 0.1)])
    mean, squares = backend.moments(backend.put(rows))
    np.testing.assert_allclose([mean, squares], [rows.mean(axis=1), 600 * rows.var(axis=1)], rtol=1e-9, atol=1e-20)
    assert squares[-1] == 0


def test_an_array_keeps_the_values_that_it_was_put_with(backend):
    for paths in (10, 2**17):  # the second is too large to be staged
        given = np.arange(2.0 * paths).reshape(paths, 2).T
        array, expected = backend.put(given), given.copy()
        given[:] = 0
        for _ in range(2):
            np.testing.assert_array_equal(backend.get(array), expected)
            backend.put(np.ones(100))


@pytest.mark.parametrize(
    ("misuse", "error"),
    [
        ("a + np.ones(600)", TypeError), ("np.asarray(a)", TypeError), ("np.bincount(days[0])", TypeError),
        ("a[:] = np.ones(600)", TypeError), ("np.empty(5)[:] = v", TypeError), ("a[np.arange(2)]", TypeError),
        ("days += 0.5", TypeError), ("a.cumsum()", AttributeError),
        ("backend.launch(linear.exponentiate, 3, np.ones((1, 3)))", TypeError), ("backend.get(np.ones(3))", TypeError),
        ("a + v", ValueError), ("a[0] = b", ValueError), ("a @ b", ValueError), ("a.reshape(7, -1)", ValueError),
        ("np.concatenate([a, b[:, 1:]])", ValueError), ("backend.kth_largest(v, 6)", ValueError),
        ("a[5]", IndexError), ("a[0, 0, 0]", IndexError), ("a[v]", IndexError),
    ],
)  # fmt: skip
def test_what_a_device_cannot_do_is_refused(misuse, error):
    with pytest.raises(error):
        exec(misuse, on(CudaBackend(StandIn(2**23))) | {"linear": linear})
