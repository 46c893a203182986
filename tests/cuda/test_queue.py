"""The queue keeps the order that results depend on, and no other; and tasks share its launches and waits."""

import numpy as np
import pytest

from xvalib.kernels import linear
from xvalib.kernels.backend import Backend
from xvalib.kernels.device import CudaBackend
from xvalib.kernels.jit import Kernel
from xvalib.kernels.queued import footprints, recording
from xvalib.kernels.queued.stand_in import StandIn
from xvalib.simulation.block import PlanCache

pytestmark = pytest.mark.slow

ROWS, PATHS = 4, 300


def on_stand_in(size=2**23, backward=False):
    device = StandIn(size, backward)
    return CudaBackend(device), device.counts


def random_program(backend, seed, steps=300):
    """Return six arrays after random operations on them and their parts. None rounds differently on a device."""
    rng = np.random.default_rng(seed)
    arrays = [backend.put(rng.random((ROWS, PATHS))) for _ in range(6)]
    for _ in range(steps):
        (n, *others), (i, j), (p, q) = rng.integers(6, size=3), rng.integers(ROWS, size=2), rng.integers(4, size=2) * 50
        out, one, other = (arrays[each] for each in (n, *others))
        match rng.integers(12):
            case 0 | 1:
                arrays[n] = (one + other) / 2
            case 2:
                out[i] = 1 - one[j]
            case 3:
                out[:, p : p + 150] = one[:, q : q + 150]
            case 4:
                arrays[n] = one.take(backend.put(rng.permutation(PATHS)), axis=1)
            case 5:
                out[:, backend.put(rng.permutation(PATHS)[:50])] = one[:, q : q + 50].copy()
            case 6:
                out[backend.put(np.array([i]))] = one[j] * other[i]
            case 7:
                arrays[n] = one / (1 + other.max(axis=1, keepdims=True))
            case 8:
                arrays[n] = (one.reshape(ROWS, 6, 50) * other[i].reshape(6, 50)[:, :1]).reshape(ROWS, PATHS)
            case 9:
                arrays[n] = backend.put(rng.random((ROWS, PATHS)))
            case 10:
                arrays[n] = backend.combine(backend.put(linear.sparse(np.eye(ROWS)[rng.permutation(ROWS)])), one)
            case 11 if rng.random() < 0.2:
                out[i] = backend.put(backend.get(one[j])[::-1])
    return np.array(backend.get(tuple(arrays)))


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("size", [2**19, 2**20, 2**24], ids=["short of memory", "using it again", "plenty"])
def test_random_programs_give_the_numbers_of_their_written_order(size, backward):
    backend, seeds = on_stand_in(size, backward)[0], range(12)
    found = backend.map(lambda seed: random_program(backend, seed), seeds)
    for seed, arrays in zip(seeds, found, strict=True):
        np.testing.assert_array_equal(arrays, random_program(Backend(), seed))


def test_steps_along_the_paths_share_a_launch_and_a_gather_starts_another():
    backend, counts = on_stand_in()
    rows, places = backend.put((np.zeros((2, PATHS)), np.arange(PATHS)))
    for _ in range(100):
        rows = rows / 2 - 1
        backend.launch(linear.exponentiate, PATHS, rows[1:])
    backend.get((rows.sum(axis=0), rows))
    assert (len(counts.launches), counts.uploads, counts.waits) == (1, 1, 1)
    backend.get((rows + 1)[:, places] + 1)
    assert (len(counts.launches), counts.uploads, counts.waits) == (3, 2, 2)


@Kernel
def reverse(start, stop, rows, out):
    for p in range(start, stop):
        out[p] = rows[len(rows) - 1 - p]


def reversed_on(backend):
    rows, out = backend.put(np.arange(float(PATHS))) + 1, backend.empty(PATHS)
    backend.launch(reverse, PATHS, rows, out)
    return backend.get(out + 1)


@pytest.fixture
def declare(monkeypatch):
    def set_footprint(*names):
        monkeypatch.setitem(footprints.FOOTPRINTS, f"{__name__}.reverse", footprints.Footprint(*names))
        recording.uses_of.cache_clear()

    yield set_footprint
    recording.uses_of.cache_clear()


def test_a_kernel_is_safe_with_no_footprint_and_the_stand_in_exposes_a_false_one(declare):
    expected = reversed_on(Backend())
    np.testing.assert_array_equal(reversed_on(on_stand_in()[0]), expected)
    declare("", "out")
    np.testing.assert_array_equal(reversed_on(on_stand_in()[0]), expected)
    declare("rows", "out")
    assert not np.array_equal(reversed_on(on_stand_in()[0]), expected)
    declare("rows out")
    with pytest.raises(Exception, match="readonly"):
        reversed_on(on_stand_in()[0])


def doubled(backend, number, paths=PATHS):
    """Return twice a number, after two waits."""
    return backend.get(backend.put(backend.get(backend.zeros(paths) + number)) * 2)[0]


def test_tasks_and_their_own_tasks_share_launches_and_waits():
    backend, counts = on_stand_in()
    found = backend.map(lambda n: list(backend.map(lambda k: doubled(backend, 10 * n + k), range(10))), range(5))
    assert list(found) == (2 * np.arange(50).reshape(5, 10)).tolist()
    assert (counts.uploads, counts.waits) == (2, 2)
    assert len(counts.launches) == 2 and counts.launches[0].threads == 50 * PATHS


def test_a_plan_that_waits_is_made_once():
    backend, made = on_stand_in()[0], []
    plans = PlanCache(lambda key: made.append(key) or sum(backend.map(lambda n: doubled(backend, n), (key, 1))))
    assert list(backend.map(lambda n: plans(n % 2) + doubled(backend, n), range(4))) == [2, 6, 6, 10]
    assert made == [0, 1]


def test_the_first_error_in_order_is_raised_and_the_other_tasks_are_closed():
    backend, closed, found = on_stand_in()[0], [], []

    def work(n):
        try:
            for _ in range([1, 2, 0, 9][n]):
                doubled(backend, n)
            return 1 / (n == 0) if n < 2 else [][n]
        finally:
            closed.append(n)

    with pytest.raises(ZeroDivisionError):
        found.extend(backend.map(work, range(4)))
    assert (found, sorted(closed), doubled(backend, 4)) == ([1.0], [0, 1, 2, 3], 8)


def test_tasks_keep_within_the_devices_memory_and_the_hosts_limit():
    class Small(StandIn):
        def allocate(self, size, managed):
            assert not managed
            return super().allocate(size, managed)

    backend, held, most = CudaBackend(Small(2**23)), [], []

    def on_device(n):
        rows = backend.zeros(20, 3000)  # a twelfth of the device
        for _ in range(5):
            rows = rows + 1
        return doubled(backend, n) + backend.get(rows[0, 0])

    def on_host(n):
        held.append(backend.get(backend.zeros(3000)))
        most.append(sum(each.nbytes for each in held))
        doubled(backend, n, 1)
        held.pop(0)

    assert list(backend.map(on_device, range(40))) == [2 * n + 5 for n in range(40)]
    backend.buffer_within(10**6)
    list(backend.map(on_host, range(100)))
    assert 2 * 24_000 < max(most) < 10**6 // 4
