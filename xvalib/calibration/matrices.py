"""The co-terminal swaptions that stand for a whole matrix in the fit."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from xvalib.calibration.records import FittedQuotes, SwaptionMatrix, Swaptions, bucket
from xvalib.calibration.swaps import SwapTerms, rolled, spot_date, standard_swaps
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.market.indices import Index


def coterminal_strip(cells: Swaptions, index: Index, as_of: date, end: date) -> tuple[Swaptions, SwaptionMatrix]:
    """Return a swaption at the money for each expiry whose swap starts before `end`, and the matrix behind them.

    Its quote is linear in the tenor between that expiry's quotes, and flat outside. If no swap starts before `end`,
    they end with the first expiry's shortest swap.
    """
    assert cells.tenors is not None
    if rolled(index, end) <= (first := spot_date(index, as_of + timedelta(int(cells.expiries[0])))):
        end = first + timedelta(round(cells.tenors[0] * DAYS_PER_YEAR))
    firsts, terms, weights = [], [], []
    for expiry in np.unique(cells.expiries).tolist():
        if (start := spot_date(index, as_of + timedelta(expiry))) >= rolled(index, end):
            break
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


def interpolated(strip: Swaptions, matrix: SwaptionMatrix) -> Swaptions:
    """Return the co-terminal swaptions at the quotes that the matrix now gives them."""
    return replace(strip, fit=replace(strip.fit, quotes=matrix.weights @ matrix.cells.fit.quotes))
