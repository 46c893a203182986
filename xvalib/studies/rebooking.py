"""Trades resolved again at other terms, or on other credit, within a book whose market and model stay."""

from collections.abc import Sequence
from dataclasses import replace

from xvalib.errors import Diagnostics
from xvalib.products.trade import ReferenceData, Trade
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.regulatory import resolve_regulatory
from xvalib.snapshot.resolve import resolve_trades
from xvalib.snapshot.snapshot import Snapshot


def rebooked(inputs: Inputs, snapshot: Snapshot, trades: Sequence[Trade], data: ReferenceData) -> Inputs:
    """Return the inputs with a book of just these trades. Raises InputError.

    What the rules of margin and capital read of them is made again too, as it holds their amounts and strikes.
    """
    book, rules = resolve_trades(trades, snapshot.agreements, data, diagnostics := Diagnostics()), inputs.regulatory
    diagnostics.raise_problems()
    if rules.tables is not None and (rules.metrics or any(each.im_model != "var" for each in inputs.netting_sets)):
        fresh = resolve_regulatory(rules.tables, trades, book, inputs.netting_sets, data, diagnostics)
        diagnostics.raise_problems()
        rules = replace(rules, simm=fresh.simm, positions=fresh.positions)
    return replace(inputs, book=book, regulatory=rules)
