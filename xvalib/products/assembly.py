"""From the parts of trades to the columns of a book."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import fields
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from xvalib.inputs.tables import Row
from xvalib.products.book import Book, FlowKind, Flows, Options
from xvalib.products.coupons import LegBatch
from xvalib.products.reference_data import ReferenceData
from xvalib.products.terms import EuropeanOption, Leg, Part, Payment, PricePayment

_FLOAT_COLUMNS = ("amount", "quantity", "sign", "strike")


class Trade(NamedTuple):
    id: str
    netting_set: int
    parts: Sequence[Part]
    row: Row


class _Names(dict[str, int]):
    """Numbers names in the order in which they turn up."""

    def __missing__(self, name: str) -> int:
        self[name] = len(self)
        return self[name]


def assemble_book(trades: Sequence[Trade], data: ReferenceData) -> Book:
    """The book of trades that are sorted by id. A missing fixing is reported on its trade's row."""
    names, as_of = _Names(), data.as_of
    batches: dict[tuple[str, ...], list[tuple[int, Leg]]] = defaultdict(list)
    payments, options = [], []
    for number, trade in enumerate(trades):
        for part in trade.parts:
            if isinstance(part, Leg):
                batches[LegBatch.key(part)].append((number, part))
            elif isinstance(part, EuropeanOption):
                options.append(_option_row(number, part, names, as_of))
            else:
                payments.append(_flow_row(number, part, names, as_of))
    blocks = [_columns(Flows, payments)]
    for key in sorted(batches):
        blocks.extend(_leg_blocks(batches[key], trades, names, data))
    flow_columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    order = np.lexsort((flow_columns["payment"], flow_columns["trade"]))
    flow_columns = {name: column[order] for name, column in flow_columns.items()}
    option_columns = _columns(Options, options)
    # The extra last entry keeps the reference of a fixed flow at -1.
    rank = np.append(np.argsort(np.argsort(list(names))), -1).astype(np.int64)
    for columns in (flow_columns, option_columns):
        columns["currency"], columns["reference"] = rank[columns["currency"]], rank[columns["reference"]]
    return Book(
        tuple(trade.id for trade in trades),
        np.array([trade.netting_set for trade in trades], dtype=np.int64),
        tuple(sorted(names)),
        Flows(**flow_columns),
        Options(**option_columns),
    )


def _flow_row(trade: int, part: Payment | PricePayment, names: _Names, as_of: date) -> tuple[float, ...]:
    currency, payment = names[part.currency], (part.payment - as_of).days
    if isinstance(part, Payment):
        return trade, FlowKind.FIXED, currency, -1, part.amount, 0, 0, 0, payment
    fixing = (part.fixing - as_of).days
    return trade, FlowKind.PRICE, currency, names[part.reference], part.quantity, fixing, 0, 0, payment


def _option_row(trade: int, part: EuropeanOption, names: _Names, as_of: date) -> tuple[float, ...]:
    days = (part.fixing - as_of).days, 0, 0, (part.payment - as_of).days
    references = names[part.currency], names[part.reference]
    return trade, FlowKind.PRICE, *references, part.quantity, part.sign, part.strike, *days


def _columns(kind: type[Flows] | type[Options], rows: list[tuple[float, ...]]) -> dict[str, Any]:
    return {
        field.name: np.array([row[at] for row in rows], dtype=np.float64 if field.name in _FLOAT_COLUMNS else np.int64)
        for at, field in enumerate(fields(kind))
    }


def _leg_blocks(
    members: list[tuple[int, Leg]], trades: Sequence[Trade], names: _Names, data: ReferenceData
) -> Iterator[dict[str, Any]]:
    numbers, legs = np.array([number for number, _ in members], dtype=np.int64), [leg for _, leg in members]
    index = legs[0].index.name if legs[0].index else ""
    batch, today = LegBatch(legs, data.as_of, data.history(index)), np.datetime64(data.as_of, "D")
    for flows in batch.flows():
        if size := len(flows.leg):
            reference = -1 if flows.kind == FlowKind.FIXED else names[index]
            constants = {"kind": int(flows.kind), "currency": names[legs[0].currency], "reference": reference}
            block: dict[str, Any] = {"trade": numbers[flows.leg], "amount": flows.amount}
            block |= {name: np.full(size, value, dtype=np.int64) for name, value in constants.items()}
            for name in ("fixing", "start", "end", "payment"):
                days = getattr(flows, name)
                block[name] = np.zeros(size, dtype=np.int64) if days is None else (days - today).astype(np.int64)
            yield block
    for at, days in batch.missing_fixings.items():
        data.report_missing_fixings(index, days, trades[numbers[at]].row, legs[at].index_column)
