"""Initial margin by the standardised schedule (MGN20): a share of each notional, less for a set whose values net."""

from datetime import date

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.market.dates import add_months
from xvalib.regulatory.parameters import parameters

CLASSES = ("rates", "credit", "fx", "equity", "commodity", "other")


def band_rates() -> Floats:
    """Return the gross margin for a unit of notional. Shape `[CLASSES, bands]`."""
    return np.array([parameters("schedule")["rates"][name] for name in CLASSES])


def unnetted_share() -> float:
    """Return the share of the gross margin that no netting lowers."""
    return float(parameters("schedule")["netting"]["unnetted_share"])


def band_starts(day: date) -> Ints:
    """Return the days of remaining life, seen from `day`, at which each band but the first begins."""
    return np.array(
        [(add_months(day, 12 * years) - day).days for years in parameters("schedule")["bands"]["start_years"]]
    )


def margin_rates(classes: Ints, day: date, days_left: Ints) -> Floats:
    """Return each trade's gross margin for a unit of notional. `classes` are places in `CLASSES`.

    A trade that ends on the edge between two bands takes the longer one.
    """
    return band_rates()[classes, band_starts(day).searchsorted(days_left, side="right")]


def net_to_gross(assets: Floats, liabilities: Floats) -> Floats:
    """Return the net-to-gross ratio of the margin received, which is 1 with no assets. Swap them for that posted.

    `assets` is the sum of the trades' positive values, and `liabilities` that of the negative ones, without its sign.
    """
    return 1.0 - np.minimum(liabilities, assets) / np.maximum(assets, 1e-300)


def schedule_margin(gross: Floats, assets: Floats, liabilities: Floats) -> Floats:
    """Return the margin received, from the sum of rates times notionals. Swap the last two for that posted."""
    return gross * (unnetted_share() + (1 - unnetted_share()) * net_to_gross(assets, liabilities))
