"""All the tables of a run, as one snapshot."""

from xvalib.allocator import collector_paused
from xvalib.errors import Diagnostics
from xvalib.inputs.tables.convexity import with_futures_convexity
from xvalib.inputs.tables.correlations import read_correlations
from xvalib.inputs.tables.credit import open_credit, open_shocks, read_credit_quotes, read_shocks
from xvalib.inputs.tables.credit_limits import read_limits
from xvalib.inputs.tables.dividends import with_dividends
from xvalib.inputs.tables.entities import read_regulatory_tables
from xvalib.inputs.tables.indices import read_indices
from xvalib.inputs.tables.market import MarketRows
from xvalib.inputs.tables.model import read_factors
from xvalib.inputs.tables.netting_sets import read_agreements
from xvalib.inputs.tables.volatilities import read_volatilities
from xvalib.inputs.trades.table import read_trades
from xvalib.settings import Sources
from xvalib.snapshot.agreements import with_proxies
from xvalib.snapshot.groups import check_group_columns
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.market_data import MarketData, ModelParameters
from xvalib.snapshot.snapshot import Snapshot


@collector_paused()
def read_snapshot(sources: Sources) -> tuple[Snapshot, Inputs]:
    """Return the tables as a snapshot, and what it resolves to. Raises InputError with all the problems of both."""
    diagnostics = Diagnostics()
    indices = read_indices(sources, diagnostics)
    curves, fx, equities, fixings = (market_rows := MarketRows(sources, diagnostics, indices)).fitted()
    equities, forwards = with_dividends(sources, diagnostics, equities, curves.catalogue), market_rows.forwards
    credit = read_credit_quotes(credit_table := open_credit(sources, diagnostics))
    agreements = read_agreements(sources, diagnostics)
    names = with_proxies(credit, agreements.values.values(), diagnostics)
    shocks = read_shocks(shocks_table := open_shocks(sources, diagnostics), names)
    volatilities, quoted = read_volatilities(sources, diagnostics, curves.catalogue, equities, indices, forwards)
    shared = {row.cells["factor"] for row in (*credit_table.rows, *shocks_table.rows) if "factor" in row}
    factors, origins = read_factors(
        sources, diagnostics, equities, names, shocks, volatilities, quoted, shared, forwards
    )
    correlations = read_correlations(sources, diagnostics, factors, equities.names | forwards.names)
    trades = read_trades(sources, diagnostics, agreements, indices)
    limits = read_limits(sources, diagnostics, agreements, credit)
    check_group_columns(sources, trades, agreements.values.values(), diagnostics)
    model = ModelParameters(factors, origins, *correlations, volatilities)
    market = MarketData(curves, fx, equities, fixings, credit, shocks, model, indices, forwards)
    regulatory = read_regulatory_tables(sources, diagnostics)
    snapshot = Snapshot(sources, trades, agreements, market, diagnostics.notices, limits=limits, regulatory=regulatory)
    snapshot = with_futures_convexity(snapshot, market_rows, diagnostics)
    return snapshot, snapshot.resolve(diagnostics)


@collector_paused()
def read_inputs(sources: Sources) -> Inputs:
    """Return the tables as the tree reads them. Raises InputError with all their problems."""
    return read_snapshot(sources)[1]
