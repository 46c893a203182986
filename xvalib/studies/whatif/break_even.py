"""The quote of each added trade with a fixed rate: its transfer price in basis points, and its break-even rate."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats, Ints
from xvalib.errors import name_some
from xvalib.estimators.means import Estimates
from xvalib.products.agreements import NettingSet
from xvalib.products.trade import Trade
from xvalib.sampling.scheme import SamplingScheme
from xvalib.studies.whatif.fixed_rates import BASIS_POINT, FixedRates, Points, Values
from xvalib.studies.whatif.transfer_price import Figures, trade_prices

_FIGURES = ("npv", "ftp", "annuity", "running_bp", "break_even_rate", "fixed_rate", "par_rate")
_ERRORS = ("ftp_std_error", "running_bp_std_error", "break_even_std_error")
QUOTE_SCHEMA = pa.schema(
    [("id", pa.string()), *((name, pa.float64()) for name in (*_FIGURES, *_ERRORS)), ("netting_set", pa.string())]
)
MOST_TRIALS = 8
# A trial is close if its value misses its price by less than both of these. One more step is then taken, unpriced.
_CLOSE_BP, _CLOSE_SHARE = 0.1, 0.02
_WITHOUT_SLOPE = 0.05  # of those, before any trial has measured how the price moves
_NEGLIGIBLE_BP, _NEGLIGIBLE_ERRORS = 1e-5, 0.02  # or by less than either of these: the price has small jumps
_STEEPEST = 10.0  # the most that a price's slope is taken to be, in its size over the last move of the value
_FEEDBACK = (-1.0, 0.9)  # the bounds of the price's slope in the value


class Deal(NamedTuple):
    """Some added trades, and how to price the change that they are part of."""

    trades: Sequence[Trade]  # each in its netting set
    values: Values  # of any of them, at any fixed rates
    # The changes in the price's parts, with these in place of `trades`. None: no break-even rate is wanted.
    changes_with: Callable[[Sequence[Trade]], Figures] | None
    changes: Figures  # with `trades` as they are


def quote_table(
    deal: Deal, parts: Sequence[str], netting_sets: Sequence[NettingSet], scheme: SamplingScheme
) -> tuple[pa.Table, list[str]]:
    """Return a row for each trade with a fixed rate, and notices of its blank cells.

    `parts` are those of the transfer price, and the figures have a row for each of the `netting_sets`.
    The break-even rates hold together: with every trade at its own, each is worth its share of the price.
    """
    rates = FixedRates(deal.trades, deal.values)
    if not rates.ids:
        return QUOTE_SCHEMA.empty_table(), []
    numbers = {each.name: n for n, each in enumerate(netting_sets)}
    places, given = np.array([numbers[name] for name in rates.netting_sets]), rates.as_given()
    annuities, blank = np.abs(given.slopes) * BASIS_POINT, np.full(len(places), np.nan)
    par, has_par = rates.solve(np.zeros(len(places)), given, annuities > 0)

    def price_at(shifts: Floats) -> Estimates:
        assert deal.changes_with is not None
        sizes = np.abs(rates.slopes(shifts)) * BASIS_POINT if len(places) > 1 else annuities
        return trade_prices(deal.changes_with(rates.trades_at(shifts)), parts, places, sizes)

    price = even = Estimates(blank, blank)
    sought = has_par & bool(parts and deal.changes_with)
    if parts:
        price = trade_prices(deal.changes, parts, places, annuities)
    if sought.any():
        even = _break_even(rates, given, price, np.where(sought, places, -1), price_at)
    price, even, per_bp = scheme.or_blank(price), scheme.or_blank(even), np.where(annuities > 0, annuities, np.nan)
    columns = (
        given.values, price.values, annuities, price.values / per_bp, rates.rates + even.values, rates.rates,
        np.where(has_par, rates.rates + par.shifts, np.nan), price.errors, price.errors / per_bp, even.errors,
    )  # fmt: skip
    cells = [rates.ids, *(pa.array(each + 0.0, from_pandas=True) for each in columns), rates.netting_sets]
    causes = {
        "Their fixed rate changes nothing, so these trades have no running spread or break-even rate": annuities == 0,
        "No fixed rate makes these trades worth zero, so they have no break-even rate. An option needs its premium": (
            (annuities > 0) & ~has_par
        ),
        "No rate was found at which these trades are worth their transfer price": sought & np.isnan(even.values),
    }
    notices = [
        f"{cause}: {name_some(rates.ids[n] for n in np.flatnonzero(chosen))}."
        for cause, chosen in causes.items()
        if chosen.any()
    ]
    return pa.table(cells, schema=QUOTE_SCHEMA), notices


def _break_even(
    rates: FixedRates, given: Points, price: Estimates, places: Ints, price_at: Callable[[Floats], Estimates]
) -> Estimates:
    """Return the shifts of the rates at which each value equals its price; NaN where none is found.

    A value is cheap and a price is dear. So each trial takes the price as linear in the value, with one slope for each
    netting set from the last two trials, and solves that exactly. A trade whose place is -1 keeps its rate.
    """
    point, active, feedback, group = given, places >= 0, np.zeros(len(places)), places + 1
    steepest = np.ones(len(places))  # of the price in the value: the share of a gap that an unpriced step may leave
    for trial in range(MOST_TRIALS + 1):
        gap, per_bp = price.values - point.values, np.abs(point.slopes) * BASIS_POINT
        allowed = np.minimum(_CLOSE_BP * per_bp, _CLOSE_SHARE * np.abs(price.values)) * (1 if trial else _WITHOUT_SLOPE)
        allowed = np.fmax(np.maximum(allowed, _NEGLIGIBLE_BP * per_bp / steepest), _NEGLIGIBLE_ERRORS * price.errors)
        close = np.abs(gap) <= allowed
        following, solved = rates.solve(point.values + gap / (1 - feedback), point, active)
        if trial == MOST_TRIALS or not solved.any() or (close[active].all() and solved[active].all()):
            break
        # One that has dropped out goes back to its own rate, as the others' rates are quoted beside that.
        active = solved
        following = Points._make(np.where(active, new, old) for new, old in zip(following, given, strict=True))
        repriced, moves = price_at(following.shifts), following.values - point.values
        squares = np.bincount(group, moves**2)[group]
        products = np.bincount(group, moves * (repriced.values - price.values))[group]
        feedback = np.clip(np.divide(products, squares, out=feedback, where=squares > 0), *_FEEDBACK)
        sizes = _STEEPEST * (np.abs(repriced.values) + np.abs(price.values))
        steepest = np.divide(
            sizes, np.abs(moves), out=np.ones(len(places)), where=(sizes > 0) & (sizes < np.abs(moves))
        )
        point, price = following, repriced
    found = np.where(solved & close, 1.0, np.nan)
    return Estimates(found * following.shifts, price.errors / (found * np.abs(following.slopes) * (1 - feedback)))
