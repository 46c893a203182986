"""The stage that lists and values each trade's cash flows, if the run file asks for them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from tasks.local_models import split
from tasks.reading import SNAPSHOT, load_snapshot
from tasks.runtime.job import Job, Output
from tasks.runtime.stage import Stage, stage
from xvalib.products.book import FlowKind
from xvalib.products.trade import Trade
from xvalib.store.results import StageResults

_ROW_BYTES = 800  # of the table, with its copies on the way to disk and the book that is held beside it


def list_cash_flows(job: Job, inputs: Output) -> Output:
    """Return the output that holds the table. Under local models each part values its own trades, as in `mtm`."""
    is_split = job.settings.simulation.local_models and job.goes_to("mtm")
    return cashflows(job, inputs, parts=list(split(job, inputs)) if is_split else [(job, inputs)])


@stage(until="mtm", rerun="mtm")
def cashflows(stage: Stage, inputs: Output, *, parts: Sequence[tuple[Job, Output]]) -> Output:
    def build(folder: Path) -> StageResults:
        from xvalib.layers.evaluation.cash_flows import cash_flow_table

        if not (inputs.folder / SNAPSHOT).exists():
            return StageResults(
                notices=["outputs.cashflows: no cash flows are listed for a book that a study has edited."]
            )
        book, snapshot, tables = stage.inputs.book, load_snapshot(stage.job, inputs), []
        rows = np.count_nonzero(book.flows.kind == FlowKind.FIXED) + len(book.options.trade)
        if (needed := rows * _ROW_BYTES) > stage.settings.simulation.memory_limit:
            cause = f"about {rows:,} rows need a simulation.memory_limit of {needed // 10**6 + 1}MB"
            raise stage.job.refusal("outputs.cashflows", cause)
        data, trades = snapshot.reference_data(), dict[str, list[Trade]]()
        for trade in snapshot.trades:
            trades.setdefault(trade.book_id, []).append(trade)
        for job, part in parts:
            with Stage(stage.kind, job, (part,)).engine(folder) as engine:
                own = (trade for name in engine.analytic_tree.inputs.book.ids for trade in trades[name])
                tables.append(cash_flow_table(engine.analytic_tree, own, data, stage.progress()))
        return StageResults({"cashflows": pa.concat_tables(tables).sort_by("id") if len(parts) > 1 else tables[0]})

    reads = inputs.key, [job.settings.simulation.seed for job, _ in parts], stage.backend
    return stage.output(stage.obtain(reads, build))
