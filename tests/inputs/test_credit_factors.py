import re

import numpy as np
import pytest
from scipy.stats import ncx2

from tests.inputs.run_folder import CDS, SWAP, TABLES, load, noticed, only_problem
from xvalib.models.credit import Driver
from xvalib.models.intensities import Intensities

OWN = {"factor": "ALPHA", "volatility": 0.05, "mean_reversion": 0.5}
SECTOR = OWN | {"factor": "SECTOR", "long_run_mean": 0.002, "initial_value": 0.001}
SHOCK = {"shock": "CRASH", "names": "ALPHA|BETA", "hazard_rate": 0.004}


def tables(*model, alpha=None, beta=None, **others):
    first, second, bank = TABLES["credit"]
    credit = [first | (alpha or {}), second | (beta or {}), bank]
    return {"model": [*TABLES["model"], *model], "credit": credit, "trades": [SWAP, CDS], **others}


def correlation(first, second, value=0.3):
    return [{"factor1": first, "factor2": second, "correlation": value}]


def test_blank_levels_are_the_curves_first_and_last_hazard_rates(tmp_path):
    credit = "name,tenor,recovery,hazard_rate\nALPHA,1Y,0.4,0.03\nALPHA,3Y,0.4,0.04\nALPHA,5Y,0.4,0.025"
    inputs = load(tmp_path, credit=credit, model=[*TABLES["model"], OWN], correlations=correlation("EUR", "ALPHA"))
    _, factor = inputs.dynamics.factors
    assert (factor.name, factor.kind.value, factor.currency, factor.mean_reversion) == ("ALPHA", "credit", "EUR", 0.5)
    assert (factor.initial_value, factor.long_run_mean) == pytest.approx((0.03, 0.025))
    assert inputs.credit.counterparties["ALPHA"].driver == Driver("ALPHA")
    assert inputs.dynamics.correlations([0, 1]).tolist() == [[1, 0.3], [0.3, 1]]


def test_names_and_shocks_share_factors(tmp_path):
    given = tables(
        SECTOR,
        OWN | {"factor": "CRASH", "initial_value": 0},
        OWN | {"factor": "BANK"},
        alpha={"factor": "SECTOR", "loading": 2},
        beta={"factor": "SECTOR"},
        shocks=[SHOCK, SHOCK | {"shock": "SLUMP", "factor": "SECTOR", "loading": 0.5}],
    )
    inputs = load(tmp_path, **given)
    intensities = Intensities(inputs.credit, inputs.dynamics)
    assert [factor.name for factor in inputs.dynamics.factors] == ["EUR", "CRASH", "SECTOR"]
    assert intensities.shocks == ("ALPHA", "BETA", "CRASH", "SLUMP")
    assert intensities.loadings.dense().tolist() == [[0, 2], [0, 1], [1, 0], [0, 0.5]]
    assert (intensities.factors[0].initial_value, intensities.factors[0].long_run_mean) == pytest.approx((0, 0.004))
    assert noticed(inputs, "BANK", "not simulated")


def test_a_name_that_is_spelt_like_a_pair_is_not_inverted(tmp_path):
    given = tables(SECTOR | {"factor": "EUROPE"}, alpha={"factor": "EUROPE"}, correlations=correlation("EUR", "EUROPE"))
    dynamics = load(tmp_path, **given).dynamics
    assert (dynamics.factors[1].name, dynamics.correlations([0, 1])[0, 1]) == ("EUROPE", 0.3)


@pytest.mark.parametrize(
    ("given", "file", "column", "cause"),
    [
        (tables(SECTOR, alpha={"factor": "SECTOR"}, beta={"factor": "SECTR"}), "credit", "factor", 'mean "SECTOR"?'),
        (tables(alpha={"factor": "STOCK"}), "credit", "factor", '"STOCK" is a market factor'),
        (tables(alpha={"loading": 2}), "credit", "loading", "has no effect without a factor"),
        (tables(SECTOR, alpha={"factor": "SECTOR", "loading": -1}), "credit", "loading", "must not be negative"),
        (tables(SECTOR, OWN, alpha={"factor": "SECTOR"}), "credit", "factor", "ALPHA also has a row of its own"),
        (tables(shocks=[SHOCK | {"factor": "NONE"}]), "shocks", "factor", 'no factor "NONE" in model.csv'),
        (tables(SECTOR | {"initial_value": ""}, alpha={"factor": "SECTOR"}), "model", "initial_value", "shared factor"),
        (tables(OWN | {"long_run_mean": -0.01}), "model", "long_run_mean", "must not be negative"),
        (tables(OWN | {"tenor": "1Y"}, OWN | {"tenor": "2Y"}), "model", "factor", "has one volatility"),
        (tables(OWN | {"factor": "JPY", "initial_value": 0.01}), "model", "initial_value", "only to a credit factor"),
        (tables(OWN | {"factor": "Alpha"}), "model", "factor", 'Did you mean "ALPHA"?'),
        (tables(OWN, shocks=[SHOCK | {"shock": "ALPHA"}]), "model", "factor", "both a credit name and a shock"),
        (
            tables(OWN, OWN | {"factor": "CRASH"}, shocks=[SHOCK], correlations=correlation("CRASH", "ALPHA")),
            *("correlations", "correlation", "must be 0, as ALPHA and CRASH both drive the default of ALPHA"),
        ),
        (
            tables(shocks=[SHOCK | {"names": "BETA", "hazard_rate": 0.04}]),
            *("shocks", "hazard_rate", "of BETA (CRASH) add up to 0.04 from 2026-01-15"),
        ),
        (
            tables(OWN | {"initial_value": 0.1, "volatility": 0.3}),
            *("model", "long_run_mean", "fits ALPHA to its curve is negative from 2026-01-15"),
        ),
    ],
)
def test_faults_are_one_error(tmp_path, given, file, column, cause):
    problem = only_problem(tmp_path, **given)
    assert (problem.file, problem.column) == (f"{file}.csv", column)
    assert cause in problem.cause


def test_the_factors_of_different_names_may_be_correlated(tmp_path):
    given = tables(OWN, OWN | {"factor": "BETA"}, shocks=[SHOCK], correlations=correlation("BETA", "ALPHA"))
    assert load(tmp_path, **given).dynamics.correlations([1, 2])[0, 1] == 0.3


@pytest.mark.parametrize("change", [{}, {"initial_value": 0.5, "volatility": 0}])
def test_an_intensity_that_cannot_be_negative_gives_no_notice(tmp_path, change):
    assert not noticed(load(tmp_path, **tables(OWN | change)), "shift")


def test_a_slightly_negative_shift_is_noticed_with_its_date_and_its_size(tmp_path):
    credit = "name,tenor,recovery,hazard_rate\nALPHA,2Y,0.4,0.02\nALPHA,5Y,0.4,0.014"
    model = [*TABLES["model"], OWN | {"volatility": 0.15, "long_run_mean": 0.02}]
    inputs = load(tmp_path, credit=credit, model=model)
    (notice,) = (each for each in inputs.notices if "slightly negative" in each)
    # The mean negative part again, by quadrature over the exact distribution of a CIR process.
    days = np.linspace(730, inputs.grid[-1], 41)
    shifts = np.diff(Intensities(inputs.credit, inputs.dynamics).shifts(days)[0]) / np.diff(days) * 365
    kept = np.exp(-0.5 * (days[1:] + days[:-1]) / 730)
    scale, levels = 0.15**2 * (1 - kept) / 2, -shifts * (np.arange(50)[:, None] + 0.5) / 50
    below = -shifts * ncx2.cdf(levels / scale, 4 * 0.5 * 0.02 / 0.15**2, 0.02 * kept / scale).mean(axis=0)
    share = below @ np.diff(days) / 365 / -inputs.credit.counterparties["ALPHA"].survival.log_at(days[-1])
    stated = re.search(r"ALPHA \(from 2028-01-15; default overstated by up to about ([\d.]+)%", notice)
    assert float(stated[1]) / 100 == pytest.approx(share, rel=0.1)
