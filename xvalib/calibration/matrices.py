"""The co-terminal swaptions that stand for a whole matrix in the fit."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from xvalib.calibration.records import FittedQuotes, SwaptionMatrix, Swaptions, bucket
from xvalib.calibration.swaps import SwapTerms, rolled, spot_date, standard_swaps
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.market.indices import Index

_FEW_DAYS, _ODD_ACCRUAL = 28, 0.1  # by 30/360, the 30th to the 31st accrues nothing


def coterminal_strip(cells: Swaptions, index: Index, as_of: date, end: date) -> tuple[Swaptions, SwaptionMatrix]:
    """Return a swaption at the money for each expiry whose swap starts before `end`, and the matrix behind them.

    Its quote is linear in the tenor between that expiry's quotes, and flat outside. If no swap starts before `end`,
    they end with the first expiry's shortest swap.
    """
    assert cells.tenors is not None
    if not _has_swap(index, as_of, first := spot_date(index, as_of + timedelta(int(cells.expiries[0]))), end):
        end = first + timedelta(max(round(cells.tenors[0] * DAYS_PER_YEAR), _FEW_DAYS + 7))
    firsts, terms, weights = [], [], []
    for expiry in np.unique(cells.expiries).tolist():
        if not _has_swap(index, as_of, start := spot_date(index, as_of + timedelta(expiry)), end):
            continue
        own, tenor = np.flatnonzero(cells.expiries == expiry), (end - start).days / DAYS_PER_YEAR
        row = np.zeros(len(cells.expiries))
        row[own] = [np.interp(tenor, cells.tenors[own], unit) for unit in np.eye(len(own))]
        firsts.append(int(own[0]))
        terms.append(SwapTerms(start, end))
        weights.append(row)
    names = tuple(
        f"{cells.fit.buckets[at].partition('x')[0]}x{bucket(each.start, end)}"
        for at, each in zip(firsts, terms, strict=True)
    )
    matrix = SwaptionMatrix(cells, np.array(weights))
    quotes, swaps = matrix.weights @ cells.fit.quotes, standard_swaps(index, as_of, terms)
    fit = FittedQuotes(names, quotes, quotes)
    return Swaptions(
        cells.index, cells.expiries[firsts], swaps, cells.strikes[firsts], cells.normal[firsts], fit
    ), matrix


def _has_swap(index: Index, as_of: date, start: date, end: date) -> bool:
    """Return whether a swap runs between these days. One of a few days may accrue too oddly to stand for a quote."""
    if not 0 < (days := (rolled(index, end) - start).days) < _FEW_DAYS:
        return days > 0
    accrued = standard_swaps(index, as_of, [SwapTerms(start, end)]).fixed.sum()
    return bool(abs(accrued * DAYS_PER_YEAR / days - 1) <= _ODD_ACCRUAL)


def interpolated(strip: Swaptions, matrix: SwaptionMatrix) -> Swaptions:
    """Return the co-terminal swaptions at the quotes that the matrix now gives them."""
    return replace(strip, fit=replace(strip.fit, quotes=matrix.weights @ matrix.cells.fit.quotes))
