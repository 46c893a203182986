"""Whether the shifts that fit stochastic intensities to their curves are sound."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import timedelta
from itertools import combinations

import numpy as np

from xvalib.arrays import Floats
from xvalib.errors import Diagnostics, Origin, name_some
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.credit import Credit
from xvalib.models.factors import Dynamics, Factor
from xvalib.models.intensities import Intensities, cir_parameters, level_moments
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.market_data import ModelParameters

ROUNDING = 1e-6  # of a hazard rate: a hundredth of a basis point
MATERIAL = 0.05  # the mean negative part of an intensity, as a share of the curve's, both summed over the book's life
_STEP = 7  # days


def check_independence(credit: Credit, dynamics: Dynamics, model: ModelParameters, diagnostics: Diagnostics) -> None:
    """Refuse correlated factors behind one name: its curve is fitted factor by factor."""
    behind = {name: {each.driver.factor} if each.driver else set() for name, each in credit.obligors.items()}
    for shock in credit.shocks:
        for member in shock.members:
            if shock.driver and member in behind:
                behind[member].add(shock.driver.factor)
    names = defaultdict(list)
    for name, factors in behind.items():
        for pair in combinations(sorted(factors), 2):
            names[pair].append(name)
    numbers = {factor.name: n for n, factor in enumerate(dynamics.factors)}
    implied = dynamics.motions is not None and dynamics.motions.implied
    for pair, driven in names.items():
        cause = (
            f"must be 0, as {pair[0]} and {pair[1]} both drive the default of {name_some(driven)}. "
            "A credit curve can be fitted only if the factors behind it are uncorrelated"
        )
        if pair in model.correlation_origins:
            diagnostics.fail(model.correlation_origins[pair], "correlation", cause)
        elif implied and (value := dynamics.correlations([numbers[name] for name in pair])[0, 1]):
            cause = f"an implied correlation of {value:.3g} {cause}. Give the pair a row with a correlation of 0"
            diagnostics.fail(model.origins[pair[0]], "factor", cause)


def check_shifts(inputs: Inputs, origins: Mapping[str, Origin], diagnostics: Diagnostics) -> None:
    """Refuse or note a negative shift: the intensity is negative whenever its factor falls below it.

    The simulation then holds the integrated intensity at its running maximum, which overstates default by no more
    than the intensity's negative part. A shock with no factor has a negative shift only if common shocks exceed its
    name's curve, which the shocks table has already refused.
    """
    intensities = Intensities(inputs.credit, inputs.dynamics)
    if not intensities.factors or not (last := int(inputs.grid[-1])):
        return
    curves = [each.survival for each in inputs.credit.obligors.values()]
    curves += [shock.survival for shock in inputs.credit.shocks]
    days = np.unique(np.concatenate([np.arange(0, last, _STEP), [last], *(curve.days for curve in curves)]))
    days = days[days <= last]
    years = np.diff(days) / DAYS_PER_YEAR
    shifts = np.diff(intensities.shifts(days), axis=1) / years
    loadings = intensities.loadings
    for shock, column, loading in zip(loadings.rows, loadings.columns, loadings.values, strict=True):
        name, factor = intensities.shocks[shock], intensities.factors[column]
        # With no volatility the intensity is the curve's, whatever the shift.
        if not factor.is_stochastic or not len(negative := np.flatnonzero(shifts[shock] < -ROUNDING)):
            continue
        middles = (days[negative] + days[negative + 1]) / 2
        below = loading * _mean_shortfall(factor, middles, -shifts[shock, negative] / loading) @ years[negative]
        share = below / max(-float(curves[shock].log_at(last)), ROUNDING)
        since, origin = inputs.as_of + timedelta(int(days[negative[0]])), origins[factor.name]
        if share > MATERIAL:
            diagnostics.fail(
                origin,
                "long_run_mean",
                f"the shift that fits {name} to its curve is negative from {since}, and as low as "
                f"{shifts[shock].min():.3g}. The intensity is then negative so often that default may be overstated by "
                f"{share:.0%}. Lower the long_run_mean or initial_value of {factor.name}, or the loading on it",
            )
        else:
            diagnostics.notice_about(
                f"{origin.file}: the shift that fits a curve is slightly negative, so the intensity can be too",
                f"{name} (from {since}; default overstated by up to about {max(share, 1e-4):.2%})",
            )


def _mean_shortfall(factor: Factor, days: Floats, levels: Floats) -> Floats:
    """Return the mean of `max(level - y, 0)`, for a gamma `y` with the CIR factor's mean and variance each day."""
    from scipy.special import gammainc  # slow to import

    mean, variance = level_moments(cir_parameters([factor])[:, 0], days)
    mean = np.maximum(mean, 1e-12)
    scale = np.maximum(variance / mean, 1e-9 * mean)
    shape, reach = mean / scale, levels / scale
    return np.maximum(levels * gammainc(shape, reach) - mean * gammainc(shape + 1, reach), 0.0)
