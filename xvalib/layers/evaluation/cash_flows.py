"""The table of cash flows: each row of the trades' statement, valued today by the tree's own pricers."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats
from xvalib.columns import taken
from xvalib.layers.tree.tree import Tree
from xvalib.products.book import Exercisable
from xvalib.products.floating import ratio
from xvalib.products.statement import Statement, statement
from xvalib.products.trade import ReferenceData, Trade
from xvalib.simulation.resources import Progress

_TEXT, _DATE, _NUMBER = pa.string(), pa.date32(), pa.float64()
CASH_FLOWS_SCHEMA = pa.schema(
    [
        *((name, _TEXT) for name in ("id", "component", "leg", "flow", "underlying")),
        *((name, _DATE) for name in ("start", "end", "fixing_date", "payment_date", "break_date")),
        *((name, _NUMBER) for name in ("notional", "accrual", "fixing", "strike", "rate", "amount")),
        ("currency", _TEXT),
        *((name, _NUMBER) for name in ("survival", "discount_factor", "fx_rate", "present_value")),
    ]
)
_TRADES = 2000  # whose flows are valued together
_DECIMALS = 12  # of a rate that is worked back from its coupon, so that a fixing reads as it was given


def cash_flow_table(tree: Tree, trades: Iterable[Trade], data: ReferenceData, progress: Progress) -> pa.Table:
    """Return the flows that the tree's book still pays, by trade, leg and date. `trades` are that book's terms."""
    book, options, parts = tree.inputs.book, iter(_option_values(tree)), [CASH_FLOWS_SCHEMA.empty_table()]
    sets = dict(zip(book.ids, book.netting_set.tolist(), strict=True))
    ordered = sorted(trades, key=lambda trade: (trade.book_id, trade.id))
    for start in range(0, len(ordered), _TRADES):
        rows = statement(((each, sets[each.book_id]) for each in ordered[start : start + _TRADES]), data)
        if len(rows.entry):
            parts.append(_table(rows, _values(tree, rows, options), tree))
        progress(min(start + _TRADES, len(ordered)), len(ordered))
    return pa.concat_tables(parts)


def _option_values(tree: Tree) -> list[float]:
    """Return today's value of each of the book's options with early exercise, from the surfaces that it has."""
    if tree.exercisables is None:
        return []
    live = tree.analytic.live_flows(0)
    plan = tree.analytic.plan(live, [tree.exercisables.held(live)], ())
    values = tree.backend.get(tree.analytic.evaluate(plan, tree.scenarios.today(), 0))
    return values[plan.basis.first_contract :, 0].tolist()


def _values(tree: Tree, rows: Statement, options: Iterator[float]) -> Floats:
    """Return each row's value in the base currency. Those of early exercise are the next of `options`."""
    others = tuple(each for each in rows.book.contracts if not isinstance(each, Exercisable))
    values = tree.with_inputs(replace(tree.inputs, book=replace(rows.book, contracts=others))).analytic.npv()
    exercisable = [each.trade for each in rows.book.exercisables]
    values[exercisable] = list(islice(options, len(exercisable)))
    return values + 0.0  # which turns -0.0 into 0.0


def _table(rows: Statement, values: Floats, tree: Tree) -> pa.Table:
    terms, market, entries = rows.terms, tree.inputs.market, rows.entries
    currencies, currency = np.unique([each.currency for each in entries], return_inverse=True)
    days = (terms["payment"] - np.datetime64(tree.inputs.as_of)).astype(np.int64)
    discount, fx = np.empty((2, len(values)))
    for n in np.unique(currency[rows.entry]):
        own = currency[rows.entry] == n
        discount[own], fx[own] = market.discount_curve(currencies[n]).at(days[own]), market.fx[currencies[n]]

    expected, promised, survival = values / (discount * fx), terms["promised"], terms["survival"]
    amount = np.where(np.isnan(promised), ratio(expected, np.nan_to_num(survival, nan=1.0)), promised) + 0.0
    is_premium = np.array([not np.isnan(each.promised) for each in entries])[rows.entry]
    is_coupon = np.array([each.flow == "coupon" for each in entries])[rows.entry] & ~rows.is_exchange
    floats = is_coupon & np.isnan(terms["rate"])
    rate = np.where(floats, ratio(amount, terms["notional"] * terms["accrual"]).round(_DECIMALS), terms["rate"])

    def texts(by_entry: Sequence[str], of_exchange: str | None = None) -> pa.Array:
        places = rows.entry if of_exchange is None else np.where(rows.is_exchange, len(by_entry), rows.entry)
        return taken(pa.array([text or None for text in (*by_entry, of_exchange)], _TEXT), places)

    columns = terms | {
        "id": texts([each.book_id for each in rows.trades]),
        "component": texts([each.package and each.id for each in rows.trades]),
        "leg": texts([each.leg for each in entries]),
        "flow": texts([each.flow for each in entries], "exchange"),
        "underlying": texts([each.underlying for each in entries], ""),
        "currency": texts([each.currency for each in entries]),
        "payment_date": terms["payment"], "notional": np.abs(terms["notional"]), "rate": rate + 0.0, "amount": amount,
        "fixing": terms["fixing"].round(_DECIMALS) + 0.0, "strike": terms["strike"].round(_DECIMALS) + 0.0,
        "survival": np.where(is_premium, ratio(expected, amount), survival),
        "discount_factor": discount, "fx_rate": fx, "present_value": values,
    }  # fmt: skip
    arrays = (columns[name] for name in CASH_FLOWS_SCHEMA.names)
    blanked = [pa.array(each, mask=np.isnan(each)) if isinstance(each, np.ndarray) else each for each in arrays]
    return pa.table(blanked, schema=CASH_FLOWS_SCHEMA)
