"""A run's own cube of trades, with its lagged dates and unpaid flows, for `xva aggregate` or another system."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from xvalib.arrays import Floats, Ints
from xvalib.inputs.cube.files import GRID_KEY
from xvalib.layers.tree.outer import OuterPaths
from xvalib.pricing.linear.expansion import Expansion
from xvalib.pricing.linear.loadings import LognormalFlows
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.resources import Progress

_VALUES = 2**20  # in a batch
_LIST = pa.list_(pa.float64())
_FIELDS = [("id", pa.string()), ("netting_set", pa.string()), ("date", pa.date32()), ("path", pa.int64())]
_FIELDS += [("value", _LIST), ("unpaid", _LIST), ("discount_factor", _LIST)]


def write_cube(outer: OuterPaths, path: Path, progress: Progress) -> None:
    """Write a row for each trade, date and span of paths. A trade's rows end once no close-out can see it."""
    tree, timeline = outer.tree, outer.tree.timeline
    stamp = {"xva.as_of": str(timeline.as_of), "xva.base_currency": tree.inputs.market.base_currency}
    schema = pa.schema(_FIELDS, stamp | {GRID_KEY: ",".join(str(timeline.date(index)) for index in timeline.profile)})
    if path.suffix.lower() == ".parquet":
        writer = pq.ParquetWriter(path, schema, compression="none", use_dictionary=["id", "netting_set"])
    else:
        writer = pa.ipc.new_file(str(path), schema)
    done, total = 0, sum(len(timeline.calls(group.mpor_days)) for group in tree.groups)
    with writer:
        for group in tree.groups:
            trades = np.flatnonzero(tree.analytic.rows_of_trades(group) >= 0)
            for index in timeline.calls(group.mpor_days).tolist():
                for columns in _batches(outer, group, index, trades):
                    writer.write_batch(pa.record_batch(columns, schema=schema))
                if index in timeline.profile and index:
                    live, _ = tree.analytic.live(timeline.lagged(index, group.mpor_days))
                    trades = np.intersect1d(trades, live.trade)
                progress(done := done + 1, total)


def _batches(outer: OuterPaths, group: MporGroup, index: int, trades: Ints) -> Iterator[list[pa.Array]]:
    tree, timeline, book = outer.tree, outer.tree.timeline, outer.tree.inputs.book
    if not len(trades):
        return
    parts = [(tree.analytic.live(index), partial(tree.analytic.basis_values, index=index))]
    if group.has_unpaid and index in timeline.profile:
        unpaid_values = partial(tree.analytic.unpaid_basis_values, group=group, index=index)
        parts.append((tree.analytic.overdue(group, index), unpaid_values))
    first = min(expansion.basis.earliest for (_, expansion), _ in parts)
    for span in outer.spans(tree.working_rows + (index - first + 1) * tree.model.width):
        block = outer.block(span, first, index)
        basis_values = [of(block) for _, of in parts]
        size = max(_VALUES // max(block.size, *map(len, basis_values)), 1)
        for start in range(0, len(trades), size):
            chosen = trades[start : start + size]
            value, *unpaid = (
                _lists(_trade_values(outer, *part, rows, chosen))
                for (part, _), rows in zip(parts, basis_values, strict=True)
            )
            discount = pa.nulls(len(chosen), _LIST)
            if not start:  # they are the same for all trades
                factors = tree.backend.get(tree.scenarios.discount(block, index))
                discount = pa.concat_arrays([_lists(factors[None]), discount[1:]])
            yield [
                pa.array([book.ids[trade] for trade in chosen]),
                pa.array([tree.inputs.netting_sets[number].name for number in book.netting_set[chosen]]),
                pa.repeat(timeline.date(index), len(chosen)),
                pa.repeat(span.start, len(chosen)),
                value,
                unpaid[0] if unpaid else pa.nulls(len(chosen), _LIST),
                discount,
            ]


def _trade_values(
    outer: OuterPaths, flows: LognormalFlows, expansion: Expansion, basis_values: Floats, trades: Ints
) -> Floats:
    """Return the values, `[trades, paths]`, without the flows that an exercise enters: their option prices those."""
    backend, row_of = outer.tree.backend, np.full(len(outer.tree.inputs.book.ids), -1)
    row_of[trades] = np.arange(len(trades))
    coefficients = expansion.coefficients(np.where(flows.entry > 0, -1, row_of[flows.trade]), len(trades))
    return backend.get(backend.combine(backend.put(coefficients), basis_values))


def _lists(rows: Floats) -> pa.Array:
    return pa.ListArray.from_arrays(np.arange(len(rows) + 1, dtype=np.int32) * rows.shape[1], rows.ravel())
