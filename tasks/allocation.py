"""The stage that takes the figures down to trades, and sums those over the user's own groups."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from tasks.runtime.job import Job, Output
from tasks.runtime.stage import Stage, stage
from tasks.tree import BATCHES, BORROWS, TAILS
from xvalib.estimators.means import Batches
from xvalib.layers.capital.kva import CapitalNodes
from xvalib.layers.evaluation.allocation import group_rows, trade_batches, trade_rows, with_reserves
from xvalib.metrics import RESERVES, with_parts
from xvalib.snapshot.metrics import run_metrics
from xvalib.store.records import load_record
from xvalib.store.results import StageResults


def allocates(job: Job) -> bool:
    """Return whether the run asks for more than the trades' shares of CVA, which the `cva` stage finds."""
    outputs = job.settings.outputs
    return bool(outputs.group_by or set(outputs.allocate) & set(job.settings.metrics) - {"cva"})


@stage(until="report", rerun="report")
def allocation(stage: Stage, inputs: Output, *layers: Output) -> Output:
    """Find the trades' shares. They are an artifact of their own, for any groups."""
    book, outputs, scheme = stage.inputs, stage.settings.outputs, stage.scheme
    reported = with_parts(run_metrics(stage.settings, book))
    metrics = [name for name in outputs.allocate if name in reported]
    metrics += [name for name in RESERVES if "fva" in metrics and outputs.group_by and name not in metrics]

    def stored(name: str) -> list[Path]:
        return [each.folder / name for each in layers if (each.folder / name).exists()]

    def of_sets() -> dict[str, Batches]:
        found = {name: each for file in stored(BATCHES) for name, each in load_record(file, dict[str, Batches]).items()}
        return {name: found[name] for name in metrics}

    def compute() -> dict[str, Batches]:
        borrows = next((load_record(file, np.ndarray) for file in stored(BORROWS)), None)
        capital = next((load_record(file, CapitalNodes) for file in stored(TAILS) if "kva" in metrics), None)
        with stage.job.store.temporary(stage.name) as scratch, stage.engine(scratch) as engine:
            borrows = None if borrows is None else np.unpackbits(borrows, axis=1, count=engine.paths).view(bool)
            return trade_batches(engine, of_sets(), borrows, capital, stage.progress)

    def build(folder: Path) -> StageResults:
        by_trade, rows = with_reserves(stage.record("shares", reads, dict[str, Batches], compute)), []
        by_set = with_reserves(of_sets())
        for metric, own in by_trade.items():
            sampled = None if metric == "kva" else scheme
            rows += [trade_rows(book, metric, own, sampled)] if metric != "cva" else []
            rows += group_rows(book, metric, own, by_set[metric], sampled)
        return StageResults({"xva": pa.concat_tables(rows)} if rows else {})

    reads = layers[-1].key, metrics
    return stage.output(stage.obtain((reads, book.groupings), build), "Euler's rule")
