"""The law of a path from today, worked out exactly from its linear map; and what may not move it."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from tests.layers.credit.books import cir_survival, is_about
from tests.layers.exercise.test_bisection import true_covariance
from xvalib.kernels.backend import Backend
from xvalib.models.factors import Dynamics, Factor, FactorKind
from xvalib.models.gaussian import GaussianModel
from xvalib.sampling.levy import FINE_DAYS, fine_days
from xvalib.sampling.scheme import SamplingScheme
from xvalib.sampling.streams import Sampler, Stream, root_ids
from xvalib.simulation.whole_paths import WholePaths
from xvalib.snapshot.grid import build_anchors

AS_OF = date(2026, 1, 31)
ANCHORS = build_anchors(AS_OF, "2x1W,1x1M,2x3M,1Y", 0)
DAYS = np.union1d(ANCHORS.days[:8], [1, 9, 30, 56, 119, 123, 125, 170, 171, 300, 433, 575, 576])


def factor(name, kind, currency, reversion, days, volatilities):
    return Factor(name, kind, currency, reversion, np.array(days, dtype=np.int64), np.array(volatilities))


FACTORS = (
    factor("EUR", FactorKind.RATE, "EUR", 0.03, [100, 400], [0.01, 0.0, 0.02]),
    factor("GBP", FactorKind.RATE, "GBP", 0.0, [250], [0.01, 0.015]),
    factor("USD", FactorKind.RATE, "USD", 0.3, [], [0.012]),
    factor("GBPEUR", FactorKind.FX, "GBP", 0.0, [], [0.1]),
    factor("USDEUR", FactorKind.FX, "USD", 0.0, [150], [0.1, 0.2]),
)
CORRELATION = 0.6 * np.eye(5) + 0.4
CIR = {"mean_reversion": 0.8, "long_run_mean": 0.05, "volatility": 0.3, "initial_value": 0.02}
CREDIT = (
    factor("EUR", FactorKind.RATE, "EUR", 0.03, [], [0.01]),
    replace(factor("NAME", FactorKind.CREDIT, "EUR", 0.8, [], [0.3]), long_run_mean=0.05, initial_value=0.02),
)


class UnitDraws(Sampler):
    """Path `n` has a one for its draw `n`, and zeros for the rest. The states are then the map's matrix."""

    def keyed_normals(self, ids, keyed, count):
        assert count <= len(ids)
        return np.eye(count, len(ids))

    def sobol_normals(self, ids, rows):
        assert len(set(rows.keys)) == len(set(zip(rows.dimensions, rows.shuffles, strict=True))) == len(rows.keys)
        return self.keyed_normals(ids, None, len(rows.keys))


def states(dynamics, days, sampler="mc", paths=1024, anchors=ANCHORS, source=Sampler):
    model, drawn = GaussianModel(dynamics), source(1, Backend(), SamplingScheme(sampler, paths))
    found = WholePaths(model, anchors, days, drawn, Backend()).states(root_ids(Stream.OUTER, 0, paths))
    return found.reshape(len(days), model.width, paths)


@pytest.mark.parametrize("sampler", ["mc", "rqmc"])
@pytest.mark.parametrize("correlation", [CORRELATION, np.ones((5, 5))], ids=["partial", "perfect"])
def test_all_dates_have_their_exact_joint_law(sampler, correlation):
    dynamics = Dynamics(FACTORS, correlation)
    matrix, model = states(dynamics, DAYS, sampler, source=UnitDraws), GaussianModel(dynamics)
    days = DAYS[::3].tolist()
    matrix = matrix[::3].reshape(-1, 1024)
    expected = np.block([[true_covariance(model, a, b) for b in days] for a in days])
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal())) + 1e-30
    np.testing.assert_allclose(matrix @ matrix.T / scale, expected / scale, atol=1e-9)


@pytest.mark.parametrize("sampler", ["mc", "antithetic", "sobol", "rqmc"])
def test_other_days_and_factors_leave_a_path_alone(sampler):
    whole, kept, days = Dynamics(FACTORS, CORRELATION), [0, 2, 4], np.union1d(ANCHORS.days[:7], [119, 433])
    motions = GaussianModel(whole).motions.driving(kept, [FACTORS[n].name for n in kept])
    fewer = Dynamics(tuple(FACTORS[n] for n in kept), CORRELATION[np.ix_(kept, kept)], motions)
    among = states(whole, DAYS, sampler)[DAYS.searchsorted(days)][1:, [0, 1, 4, 5, 7]]
    gaps = states(fewer, days, sampler)[1:] - among
    assert (gaps.std(axis=-1) < 0.005 * among.std(axis=-1)).all()  # what two modes miss of a fast mean reversion


def test_a_listed_date_that_passes_renumbers_nothing():
    listed, dynamics = tuple(AS_OF + timedelta(day) for day in (1, 90, 200, 400, 800)), Dynamics(FACTORS, CORRELATION)
    before, after = (
        states(dynamics, np.unique(anchors.days[:6]), "rqmc", anchors=anchors)[-1, -1]
        for anchors in (build_anchors(AS_OF + timedelta(day), listed, 0) for day in (0, 2))
    )
    assert np.corrcoef(before, after)[0, 1] > 0.995


@pytest.mark.slow
def test_a_credit_factor_has_its_law_on_any_day_whatever_the_other_days():
    dynamics = Dynamics(CREDIT, 0.5 * np.eye(2) + 0.5)
    assert np.diff(fine_days(ANCHORS.days[:8])).max() <= FINE_DAYS
    found, years = states(dynamics, DAYS, paths=20_000), DAYS[1:] / 365
    levels, integrals = found[1:, 2] + CIR["initial_value"], found[1:, 3]
    assert is_about(np.exp(-integrals), cir_survival(CIR, years))
    assert (np.diff(integrals, axis=0) > -1e-15).all()
    left = np.exp(-0.8 * years)
    assert is_about(levels, 0.05 - 0.03 * left)
    variances = 0.3**2 / 0.8 * (1 - left) * (0.02 * left + 0.05 * (1 - left) / 2)
    assert is_about((levels - (0.05 - 0.03 * left)[:, None]) ** 2, variances)
    days = np.union1d(ANCHORS.days[:7], [119, 433])
    fewer = states(dynamics, days, paths=100)[:, 2:]
    np.testing.assert_allclose(fewer, found[DAYS.searchsorted(days), 2:, :100], atol=1e-6)
