"""FX strikes that look like those of the inverse pair."""

import math
from datetime import date

import numpy as np

from xvalib.inputs.text.tables import Row
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.products.reference_data import ReferenceData

_FURTHEST = 5.0  # times the spot, either way
_MUCH_NEARER = 3.0
# In logarithms, times 1 + sqrt(years). Within it a strike is ordinary, however near the inverse of a spot close to 1.
_ORDINARY = 0.05


def note_odd_strike(row: Row, pair: str, strike: float, maturity: date, spot: float, data: ReferenceData) -> None:
    if _looks_inverted(pair, strike, max((maturity - data.as_of).days, 0), spot, data):
        oddity = f"much nearer the inverse of the {pair} spot, {1 / spot:.6g}, than the spot, {spot:.6g}"
    elif not 1.0 / _FURTHEST < strike / spot < _FURTHEST:
        oddity = f"far from the {pair} spot of {spot:.6g}"
    else:
        return
    text = f"{row.table.file}: strikes that are {oddity}, are read as {pair[3:]} per {pair[:3]}"
    row.table.diagnostics.notice_about(text, f"{row.label} ({strike:g})")


def _looks_inverted(pair: str, strike: float, days: int, spot: float, data: ReferenceData) -> bool:
    log_strike, log_spot = math.log(strike), math.log(spot)
    ordinary = _ORDINARY * (1.0 + math.sqrt(days / DAYS_PER_YEAR))
    if abs(log_strike - log_spot) <= ordinary:
        return False
    first, second = data.discount_curve(pair[:3]), data.discount_curve(pair[3:])
    if first is None or second is None:
        return False
    # Carry can take a long forward past the inverse of the spot, so all from the spot to the forward is at the money.
    at = np.array([days], dtype=np.int64)
    low, high = sorted((log_spot, log_spot + float(first.log_at(at)[0] - second.log_at(at)[0])))
    as_written, inverted = (max(low - each, each - high, 0.0) for each in (log_strike, -log_strike))
    return as_written > max(ordinary, _MUCH_NEARER * inverted)
