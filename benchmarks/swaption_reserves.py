"""Measure the regressed reserves of physical swaptions against inner paths, and what their errors do to FVA and KVA.

    python -m benchmarks.swaption_reserves

The effect on FVA is each run's own check, in its `errors` table. For KVA, each capital node's worst losses are worked
out again, with CVA and FVA from inner paths at both ends of the year in place of their fits.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np

import flows
from benchmarks.early_exercise import SWAPTION, bermudans
from benchmarks.nested_capital import fitted_engine
from benchmarks.run_tables import write_tables
from benchmarks.runs import empty_store
from xvalib.arrays import Floats
from xvalib.inputs.run_file.reader import read_settings
from xvalib.layers.capital.kva import charges
from xvalib.layers.engine.engine import Engine
from xvalib.layers.tree.branching import Branching
from xvalib.sampling.streams import Stream, root_ids
from xvalib.simulation.block import Block

_PATHS, _HURDLE_RATE = 20_000, 0.1
_SETTINGS = {
    "bank.funding_spread": 0.01, "metrics": ["cva", "fva"], "simulation.paths": _PATHS, "simulation.grid": "1Y",
    "simulation.threads": 1, "simulation.backend": "cpu",
}  # fmt: skip
_NODES, _WINDOWS, _TAIL, _WORST = 24, 400, 10, 30  # on a date; from a node; and of those, in the tail and redone
_INNER, _NODE_INNER = 48, 1024  # in each half: at a window's end, and at its node


def shortfalls(engine: Engine, index: int) -> Floats:
    """Return `[4, nodes]` on a date, discounted.

    The rows are capital with the fitted reserves and with nested ones; and the squares of CVA and of its fit's error.
    """
    loss, first = engine.loss(), index * _NODES
    tree, end = loss.tree, loss.tree.timeline.window(index)[-1]

    def errors(block: Block, date: int, inner: int) -> Floats:
        """Return what is paid later less the fitted reserves, `[halves of the inner paths, CVA and FVA, paths]`."""

        def mean(paths: Block, count: int) -> Floats:
            return np.sum(list(loss.averaged_steps(paths, date)), axis=0).reshape(2, -1, count).mean(axis=2)

        if date == tree.timeline.last:
            return np.zeros((2, 2, block.size))
        halves = (Branching(tree, engine.resources, range(half * inner, (half + 1) * inner)) for half in (0, 1))
        return np.array([half.reduce(block, (date, tree.timeline.last), Stream.CHECK, mean) for half in halves])

    def capital(losses: Floats) -> Floats:
        return np.maximum(np.sort(losses, axis=-1)[..., -_TAIL:].mean(axis=-1), 0.0)

    nodes = tree.from_today(root_ids(Stream.CHECK, first, first + _NODES))
    discount, now = tree.scenarios.discount(nodes, index), loss.position(nodes, index)
    held, at_nodes = discount * now.reserves, errors(nodes, index, _NODE_INNER)
    windows = tree.branch(nodes, index, end, np.divmod(np.arange(_NODES * _WINDOWS), _WINDOWS), Stream.CAPITAL)
    losses = loss.to_window_end(windows, index)[0].reshape(_NODES, -1) - held[:, None]
    worst = (losses.argsort(axis=1)[:, -_WORST:] + _WINDOWS * np.arange(_NODES)[:, None]).ravel()
    halves = losses.ravel()[worst] + errors(tree.select(windows, worst), end, _INNER).sum(axis=1)
    halves = halves.reshape(2, _NODES, -1) - at_nodes.mean(axis=0).sum(axis=0)[:, None]
    # The inner paths' noise inflates a shortfall, and twice as much on half of them.
    nested = 2 * capital(halves.mean(axis=0)) - capital(halves).mean(axis=0)
    return np.array([capital(losses), nested, (discount * now.client_reserves) ** 2, at_nodes[:, 0].prod(axis=0)])


def against_nested(run_file: Path, folder: Path) -> list[str]:
    """Return the relative error of CVA at the nodes, and the effect of both reserves' errors on KVA."""
    overrides = [f"{key}={value!r}" for key, value in _SETTINGS.items()]
    engine = fitted_engine(folder, _PATHS, read_settings(run_file, overrides))
    timeline = engine.analytic_tree.timeline
    weights = charges(timeline.days[timeline.grid], _HURDLE_RATE)[1:-1]
    found = np.array([shortfalls(engine, index) for index in timeline.grid[1:-1].tolist()])
    kva, gaps = weights @ found[:, 0].mean(axis=1), found[:, 0] - found[:, 1]
    error = np.sqrt(weights**2 @ gaps.var(axis=1, ddof=1) / _NODES)
    distance = np.sqrt(max(found[:, 3].sum(), 0.0) / found[:, 2].sum())
    return [f"{distance:.1%}", f"{weights @ gaps.mean(axis=1) / kva:.2%} ({error / kva:.2%})"]


def cells(run_file: Path, folder: Path) -> list[str]:
    results = flows.run(run_file, overrides=_SETTINGS)
    (fva,) = (row["value"] for row in results.xva.to_pylist() if (row["scope"], row["metric"]) == ("bank", "fva"))
    errors = results.errors.to_pylist()
    found = {row["metric"]: row for row in errors if (row["layer"], row["source"]) == ("cva", "regression")}
    return [
        *against_nested(run_file, folder),
        f"{found['fva']['effect'] / fva:.2%} ({found['fva']['std_error'] / fva:.2%})",
        "passed" if results.martingale and results.martingale.passed else "NO",
    ]


def main() -> None:
    ten = [each | {"settlement": "physical"} for each in bermudans(["EUROPEAN"], 30) if each["currency"] == "EUR"][:10]
    books = {
        "ten Bermudans in one set, bought and sold": ten,
        "the same, all bought": [each | {"direction": "buy"} for each in ten],
    }
    print("| book | CVA's error at a node | effect on KVA (s.e.) | effect on FVA (s.e.) | martingale test |")
    print("|---|---|---|---|---|")
    with empty_store() as scratch:
        folder = shutil.copytree(SWAPTION.parent, scratch / "book")
        for name, trades in books.items():
            write_tables(folder, {"trades": trades})
            found = cells(folder / "run.toml", Path(tempfile.mkdtemp(dir=scratch)))
            print(f"| {' | '.join([name, *found])} |", flush=True)


if __name__ == "__main__":
    main()
