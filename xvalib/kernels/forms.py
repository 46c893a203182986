"""The moments of linear forms in the Gaussian state on several dates."""

from typing import NamedTuple

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import compiled, inline


class FormEntries(NamedTuple):
    """The terms `weight * state(date)` of some forms, in the order of form, date and state."""

    forms: Ints
    dates: Ints
    states: Ints
    weights: Floats


class StateLaw(NamedTuple):
    """The covariance of the states on each date, and how their expectations move on from there."""

    days: Ints
    covariances: Floats
    decaying: Ints  # by state: its row of the two tables if it is a short rate, or else -1
    accruing: Ints  # the same if it is the integral of the state above it
    decays: Floats  # [rates, days]
    durations: Floats


@inline
def _covariance(law: StateLaw, date: int, state: int, later: int, other: int) -> float:
    """Return the covariance of a state on a date with another on that date or a later one."""
    ahead, then = law.days[later] - law.days[date], law.covariances[date, state, other]
    if law.decaying[other] >= 0:
        return then * law.decays[law.decaying[other], ahead]
    if law.accruing[other] >= 0:
        return then + law.covariances[date, state, other - 1] * law.durations[law.accruing[other], ahead]
    return then


@compiled
def add_form_moments(entries: FormEntries, law: StateLaw, today: int, variance: Floats, covariance: Floats) -> None:
    """Add up each form's variance, and its `covariance[forms, states]` with the states on the date `today`."""
    forms, dates, states, weights = entries
    for n in range(len(forms)):
        for state in range(covariance.shape[1]):
            covariance[forms[n], state] += weights[n] * _covariance(law, dates[n], states[n], today, state)
        for other in range(n, len(forms)):
            if forms[other] != forms[n]:
                break
            both = weights[n] * weights[other] * _covariance(law, dates[n], states[n], dates[other], states[other])
            variance[forms[n]] += both if other == n else 2 * both
