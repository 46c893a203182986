"""The adjoint of the margin calls, against central differences of a naive twin on random walks."""

import numpy as np
import pytest

from xvalib.kernels.margin_adjoints import MarginCalls, target_adjoints

PATHS, LENGTHS = 400_000, np.tile([5.0, 1.0], 5)  # a close-out follows each short step
OF_STEPS, SIGNS = np.arange(1, 10, 2), np.array([1.0, -1.0])[:, None]


def simulate(values, threshold, least_in, least_out):
    targets = np.maximum(values - threshold, 0) - np.maximum(-values - threshold, 0)
    balances = targets.copy()
    for call in range(1, len(values)):
        move = targets[call] - balances[call - 1]
        balances[call] = np.where((move >= least_in) | (-move >= least_out), targets[call], balances[call - 1])
    return targets, balances, SIGNS * (values[OF_STEPS + 1] - balances[OF_STEPS])[:, None]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "maturity"), [((0.0, 3.0, 2.0), 11), ((2.0, 1.6, 1.6), 11), ((1.0, 4.0, 0.0), 11), ((0.0, 2.0, 2.0), 7)]
)
def test_the_response_to_volatility_counts_the_jumps(terms, maturity):
    steps = np.sqrt(LENGTHS)[:, None] * np.random.default_rng(1).normal(size=(len(LENGTHS), PATHS))
    values = np.vstack([np.zeros(PATHS), steps.cumsum(axis=0)])
    values[maturity:] = 0.0
    targets, balances, excesses = simulate(values, *terms)
    minimums, out = np.tile(terms[1:], (len(values), 1, 1)), np.empty((len(values), 2, 1, PATHS))
    minimums[0], by_set = 0.0, excesses[:, :, None]
    calls = MarginCalls(
        targets[:, None], balances[:, None], minimums, OF_STEPS, by_set, 0 * by_set + 1, np.array([True])
    )
    target_adjoints(calls, out)
    ours = (out[:, :, 0] * (values * (targets != 0))[:, None]).sum(axis=0)
    ours += (SIGNS * (excesses > 0) * values[OF_STEPS + 1, None]).sum(axis=0)
    above, below = (np.maximum(simulate(values * scale, *terms)[2], 0).sum(axis=0) for scale in (1.05, 0.95))
    gaps = ours - (above - below) / 0.1
    errors = gaps.std(axis=1) / np.sqrt(PATHS)
    assert (np.abs(gaps.mean(axis=1)) < 3.5 * errors).all() and (errors < 0.01 * above.mean(axis=1)).all()
