"""The candidates at par, and what moves their values today."""

from dataclasses import dataclass

import numpy as np

from xvalib.arrays import Floats
from xvalib.errors import Diagnostics
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.gaussian import GaussianModel
from xvalib.pricing.linear.cash_flows import LognormalFlows, lognormal_flows
from xvalib.products.book import Book
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.resolve import resolve_trades
from xvalib.snapshot.snapshot import Snapshot
from xvalib.studies.compression.candidates import Candidates

_BUCKETS = np.array([1.0, 2, 3, 5, 7, 10, 15, 20, 30, 50])  # years
_BASIS_POINT, _FX_MOVE = 1e-4, 0.01
_DIGITS = 10  # of a par rate
_LONGEST_ROLL = 14  # days


@dataclass(frozen=True)
class AtPar:
    candidates: Candidates
    flows: LognormalFlows
    rate_risks: Floats  # [trades, currencies, buckets]: for a basis point on the zero rates of all its curves
    fx_risks: Floats  # [trades, currencies]: for 1 % against the base currency


def at_par(candidates: Candidates, inputs: Inputs, snapshot: Snapshot) -> AtPar:
    """Return the candidates at par. `inputs` have the market and the factors of every one."""
    model, count, data = GaussianModel(inputs.dynamics), len(candidates.trades), snapshot.reference_data()

    def valued(prices: Floats) -> tuple[Book, LognormalFlows, Floats]:
        trades = candidates.at_prices(prices.tolist()).unit_trades(inputs.netting_sets[0].name)
        book = resolve_trades(trades, snapshot.agreements, data, diagnostics := Diagnostics())
        diagnostics.raise_problems()
        flows = lognormal_flows(book, inputs.market, model)
        return book, flows, np.bincount(flows.trade, flows.value, count).astype(float)

    # A value is linear in its price.
    first = np.array([each.price for each in candidates.trades])
    low, high = valued(first)[2], valued(first + 0.01)[2]
    prices = np.round(first - 0.01 * low / (high - low), _DIGITS) + 0.0
    book, flows, _ = valued(prices)

    # The first exchange of a cross-currency swap hides its FX risk until it starts.
    starts = np.array([(each.start - inputs.as_of).days for each in candidates.trades])
    exchanges = np.array([each.type == "xccy_swap" for each in candidates.trades])
    hidden = exchanges[flows.trade] & (flows.payment <= starts[flows.trade] + _LONGEST_ROLL)
    fx_risks, rate_risks = np.zeros((count, model.rates)), np.zeros((count, model.rates, len(_BUCKETS)))
    np.add.at(fx_risks, (flows.trade, flows.rate), _FX_MOVE * flows.value * (model.fx_of[flows.rate] >= 0) * ~hidden)
    for days, sign in ((book.flows.payment, -1), (book.flows.start, -1), (book.flows.end, 1)):
        years = days / DAYS_PER_YEAR
        shares = np.column_stack([np.interp(years, _BUCKETS, tent) for tent in np.eye(len(_BUCKETS))])
        np.add.at(rate_risks, (flows.trade, flows.rate), (sign * _BASIS_POINT * years * flows.value)[:, None] * shares)
    return AtPar(candidates.at_prices(prices.tolist()), flows, rate_risks, fx_risks)
