import numpy as np
import pytest
from scipy import stats

from xvalib.kernels import draws, jit, scalars
from xvalib.kernels.backend import Backend
from xvalib.kernels.linear import DateSpan, Steps
from xvalib.sampling.keys import keys_of, name_keys
from xvalib.sampling.streams import Sampler, Stream, branch_ids, root_ids

RNG = np.random.default_rng(1)


def on_each(function, values):
    compiled = jit.compiler().njit(lambda x: function(x))
    return np.array([compiled(value) for value in values])


def test_exp():
    x = np.append(RNG.uniform(-700, 700, 3000), RNG.normal(size=3000))
    np.testing.assert_allclose(on_each(scalars.exp, x), np.exp(x), rtol=1e-15)
    low, high, unknown = on_each(scalars.exp, [-1e300, 1e300, np.nan])
    assert 0 < low < 1e-300 < 1e300 < high
    assert np.isnan(unknown)


def test_log():
    x = np.append(2.0 ** -RNG.uniform(0, 33, 3000), [2.0**-33, 1 - 2.0**-33, 0.5, np.sqrt(0.5)])
    np.testing.assert_allclose(on_each(scalars.log, x), np.log(x), rtol=1e-14)


def test_circle():
    turns = RNG.uniform(-0.5, 0.5, 3000)
    expected = np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], axis=1)
    np.testing.assert_allclose(on_each(scalars.on_circle, turns), expected, atol=2e-13, rtol=0)


def test_the_normal_distribution():
    x = np.append(RNG.normal(size=3000) * 3, [0.0, 1e15, -1e15])
    expected = np.stack([stats.norm.cdf(x), stats.norm.pdf(x)], axis=1)
    np.testing.assert_allclose(on_each(scalars.normal_cdf_pdf, x), expected, atol=2e-15, rtol=0)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [  # the known answers that ship with Random123
        ((0, 0, 0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ((2**64 - 1, 2**64 - 1, 2**32 - 1, 2**32 - 1), (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            (0x299F31D0A4093822, 0x85A308D3243F6A88, 0x13198A2E, 0x03707344),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox(arguments, words):
    assert jit.compiler().njit(lambda a, b, c, d: draws.philox(a, b, c, d))(*map(np.uint64, arguments)) == words


def normals(seed, ids, count):
    """Return normals, as the states of a model whose every step is one draw."""
    steps, states = Steps(*np.zeros((2, count + 1, 1)), np.ones((count + 1, 1, 1))), np.zeros((count + 1, len(ids)))
    walk = draws.Walk(steps, draws.Numbering(np.arange(count + 1), np.zeros(1, dtype=np.int64)))
    Sampler(seed, Backend()).evolve(ids, walk, DateSpan(0, 0, count), states)
    return states[1:]


def test_normals_are_normal_and_independent():
    paths = 100_000
    sampler, outer = Sampler(7, Backend()), root_ids(Stream.OUTER, 0, paths)
    inner = [
        branch_ids(outer, Stream.CAPITAL, day, np.arange(paths), np.full(paths, n))
        for day, n in ((0, 0), (0, 1), (1, 0))
    ]
    rows = np.vstack([normals(7, ids, 5) for ids in (outer, *inner)])
    rows = np.vstack(
        [rows, stats.norm.ppf((sampler.default_uniforms(outer, name_keys(["A", "B", "AB"])) + 0.5) / 2**32)]
    )
    keyed = draws.KeyedRows(keys_of([0, 1]), np.array([[0, 1, 2, 3], [6, 7, 4, 5]]))
    rows = np.vstack([rows, sampler.keyed_normals(outer, keyed, 6)])
    assert min(stats.kstest(row, "norm").pvalue for row in rows) > 1e-4
    for moments in (rows, rows**2):
        assert np.abs(np.corrcoef(moments) - np.eye(len(rows))).max() < 4.5 / np.sqrt(paths)


def test_a_draw_depends_on_its_address_alone():
    ids = root_ids(Stream.OUTER, 0, 1001)
    whole = normals(7, ids, 9)
    assert np.array_equal(normals(7, ids[997:998], 3), whole[:3, 997:998])
    assert not np.isin(normals(8, ids, 9), whole).any()


def test_stratified_uniforms_are_a_latin_hypercube():
    nodes, numbers = np.divmod(np.arange(400 * 1280), 1280)
    ids = branch_ids(root_ids(Stream.OUTER, 0, 400), Stream.CAPITAL, 0, nodes, numbers)
    rows = Sampler(7, Backend()).stratified_uniforms(ids, numbers, name_keys("ABC")).reshape(3, 400, 1280) / 2**32
    for part in (rows[..., :1024], rows[..., 1024:]):
        assert (np.sort(np.floor(part * part.shape[-1])) == np.arange(part.shape[-1])).all()
    assert stats.kstest(rows[:, :, 77].ravel(), "uniform").pvalue > 1e-3
    for probability in (0.03, 0.3):  # two shocks strike together as often as independent ones, and no more erratically
        both = ((rows[0] > 1 - probability) & (rows[1] > 1 - probability)).sum(axis=1)
        assert both.mean() == pytest.approx(1280 * probability**2, abs=4 * both.std() / 20)
        assert both.var() < 1.2 * 1280 * probability**2
