"""Newton's method, for whole strips of quotes at once."""

from collections.abc import Callable

import numpy as np

from xvalib.arrays import Floats, Ints

Residuals = Callable[[Floats], tuple[Floats, Floats]]  # and their derivatives

_SETTLED = 1e-11  # a step so small leaves an error of about its square


def roots(function: Residuals, guess: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """Return where each of many increasing functions is zero, or the nearer end of its range if it never is."""
    at, last = np.clip(guess, low, high), np.full(len(guess), np.inf)
    for _ in range(200):
        values, slopes = function(at)
        low, high = np.where(values < 0, at, low), np.where(values > 0, at, high)
        with np.errstate(all="ignore"):
            newton = at - values / slopes
        # Bisect where Newton leaves the range, or crawls, as it does far from the money.
        steady = (newton >= low) & (newton <= high) & (np.abs(newton - at) <= np.maximum(last / 2, _SETTLED))
        moved = np.where(steady, newton, (low + high) / 2)
        at, last = moved, np.abs(moved - at)
        if last.max() <= _SETTLED:
            break
    return at


def settle(function: Residuals, logs: Floats) -> Floats:
    """Return the pillars that zero a system, by Newton from a curve nearby. The caller reprices, to check them."""
    with np.errstate(all="ignore"):
        for _ in range(30):
            values, jacobian = function(logs)
            try:
                step = np.clip(np.linalg.solve(jacobian, values), -1.0, 1.0)
            except np.linalg.LinAlgError:
                break
            logs = logs - step
            if not np.abs(step).max() > _SETTLED:
                break
    return logs


def pillar_weights(pillars: Ints, days: Ints) -> Floats:
    """Return `[days, pillars]` weights, which times a curve's `logs` give its `log_at`."""
    knots, rows = np.append(0, pillars), np.arange(len(days))
    later = np.clip(knots.searchsorted(days), 1, len(pillars))
    share = (days - knots[later - 1]) / (knots[later] - knots[later - 1])
    weights = np.zeros((len(days), len(knots)))
    weights[rows, later], weights[rows, later - 1] = share, 1 - share
    return weights[:, 1:]
