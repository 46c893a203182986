"""The figures that credit limits and regulators take from the exposure profiles: peak PFE, and effective EPE."""

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.estimators.means import Estimates


def peak(profile: Estimates) -> Estimates:
    """Return the largest value of each row of a profile, `[scopes, dates]`, with the error on that date."""
    dates = profile.values.argmax(axis=1)[:, None]
    return Estimates(*(np.take_along_axis(each, dates, axis=1)[:, 0] for each in profile))


def effective_epe(ee: Estimates, days: Ints, horizons: Ints) -> Estimates:
    """Return the time-weighted mean of the running maximum of `ee[scopes, dates]`, up to each scope's horizon.

    A date stands for the step that it ends. The errors of the dates are added, which overstates that of the mean.
    """
    is_record = ee.values == np.maximum.accumulate(ee.values, axis=1)
    records = np.maximum.accumulate(np.where(is_record, np.arange(len(days)), 0), axis=1)
    weights: Floats = np.diff(np.minimum(days, horizons[:, None]), prepend=0) / np.maximum(horizons, 1)[:, None]
    weights[horizons == 0, 0] = 1.0  # with no trade left, it is today's exposure
    return Estimates(*((weights * np.take_along_axis(each, records, axis=1)).sum(axis=1) for each in ee))
