"""Curves with futures, whose convexity is the model's, while the model may itself be fitted on those curves."""

from dataclasses import replace

from xvalib.calibration.futures import ROUNDS, with_convexity
from xvalib.errors import Diagnostics, Problem
from xvalib.inputs.tables.market import MarketRows
from xvalib.snapshot.model import short_rate_alone
from xvalib.snapshot.snapshot import Snapshot, strip_ends


def with_futures_convexity(snapshot: Snapshot, rows: MarketRows, diagnostics: Diagnostics) -> Snapshot:
    """Return the snapshot with its curves and short rates fitted in turn, until the futures' convexities settle."""
    sources, market = snapshot.sources, snapshot.market
    names = [name for name, par in market.curves.par_rates.items() if par.futures is not None]
    if not names or diagnostics.problems:
        return snapshot
    end = strip_ends(snapshot)
    for _ in range(ROUNDS):
        found = {currency: short_rate_alone(currency, market, sources, end) for currency in {n[:3] for n in names}}
        rates, fits = {currency: each for currency, each in found.items() if each}, market.curves.par_rates
        if all(with_convexity(fits[name], rates[name[:3]]) is fits[name] for name in names if name[:3] in rates):
            rows.note_unadjusted(market.curves, rates)
            return replace(snapshot, market=market, notices=diagnostics.notices)
        curves, fx, *_ = rows.fitted(rates)
        diagnostics.raise_problems()
        market = replace(market, curves=curves, fx=fx)
    cause = f"the convexity of the futures of {', '.join(names)} and the volatility fitted on them do not settle"
    diagnostics.add(Problem(market.curves.catalogue.table.file, None, "futures_price", cause))
    raise diagnostics.error()
