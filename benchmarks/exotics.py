"""Measure payoffs that depend on the path, as Markdown.

    python -m benchmarks.exotics [cost | barriers | fits]

`cost` adds 100 barriers and 20 target redemption forwards to the benchmark book. Each figure is the least CPU time of
one whole command, on an empty store and one thread, and the command fails if the ratio is above the target.
`barriers` holds the method of images and the bridge against a simulation in weekly steps, under random rates.
`fits` holds each regressed trade of the example `exotics` against nested simulation, at some nodes.
"""

import argparse
import random
import sys
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from benchmarks.figures import status
from benchmarks.make_book import AS_OF, NETTING_SETS, PATHS, SPOTS, TRADES, tables, write_benchmark_book, write_book
from benchmarks.measure import hardware
from benchmarks.ore_peer.run_folder import shift
from benchmarks.run_tables import Row, write_tables
from benchmarks.runs import run_cost, scratch_folder
from xvalib import examples
from xvalib.arrays import Floats
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs
from xvalib.kernels.backend import Backend
from xvalib.layers.mtm import NestedMtm
from xvalib.layers.tree.branching import Branching
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.scheme import SamplingScheme
from xvalib.sampling.streams import Stream, root_ids
from xvalib.simulation.resources import ComputeResources

TARGET = 3.0  # runs of the benchmark book
_BLOCK = 2048


def barrier(rng: random.Random) -> Row:
    """Return an option with a continuous barrier, and a month to three years to run."""
    currency, side = rng.choice(["USD", "GBP"]), rng.choice([1, -1])
    return {
        "type": "fx_option", "underlying": f"{currency}EUR", "notional": rng.randint(1, 50) * 10**6,
        "strike": round(SPOTS[currency] * rng.uniform(0.95, 1.05), 4), "option_type": rng.choice(["call", "put"]),
        "maturity": AS_OF + timedelta(rng.randint(30, 1095)),
        "barrier": round(SPOTS[currency] * (1 + side * rng.uniform(0.06, 0.2)), 4),
        "barrier_type": ("up" if side > 0 else "down") + rng.choice(["_in", "_out"]),
    }  # fmt: skip


def target_forward(rng: random.Random) -> Row:
    """Return one with 12 to 24 monthly fixings, from a day of its own."""
    currency, side, first = rng.choice(["USD", "GBP"]), rng.choice([1, -1]), AS_OF + timedelta(rng.randint(1, 30))
    return {
        "type": "fx_tarf", "underlying": f"{currency}EUR", "notional": rng.randint(1, 5) * 10**6,
        "strike": round(SPOTS[currency] * (1 - side * 0.02), 4), "option_type": "call" if side > 0 else "put",
        "fixing_dates": "|".join(str(shift(first, "1M", n)) for n in range(rng.randint(12, 24))),
        "target": round(rng.uniform(0.1, 0.3), 2), "leverage": 2, "last_payment": rng.choice(["full", "exact", "none"]),
    }  # fmt: skip


def write_exotic_book(folder: Path, trades: int, netting_sets: int, paths: int) -> Path:
    """Write the benchmark book with a tenth as many barriers and a fiftieth as many TaRFs, and return its run file."""
    write_book(folder, trades, netting_sets, paths, seed=1)
    rng, makers = random.Random(2), [barrier] * (trades // 10) + [target_forward] * (trades // 50)
    added = [
        {"id": f"X{n:05}", "netting_set": f"NS{n % netting_sets:04}", "direction": rng.choice(["buy", "sell"])}
        | make(rng)
        for n, make in enumerate(makers)
    ]
    write_tables(folder, {"trades": tables(trades, netting_sets, 1)["trades"] + added})
    return folder / "run.toml"


def _cost(scratch: Path, repeats: int) -> bool:
    """Print the cost, and return whether it meets the target."""
    runs = write_benchmark_book(scratch / "plain"), write_exotic_book(scratch / "exotic", TRADES, NETTING_SETS, PATHS)
    costs = [[run_cost(each) for each in runs] for _ in range(repeats)]
    least = [min(each, key=lambda cost: cost.cpu_seconds) for each in zip(*costs, strict=True)]
    print("| book | CPU s | ratio | peak MB |\n|---|---|---|---|")
    for name, cost in zip(("the benchmark book", "with 100 barriers and 20 TaRFs"), least, strict=True):
        ratio = cost.cpu_seconds / least[0].cpu_seconds
        print(f"| {name} | {cost.cpu_seconds:.2f} | {ratio:.2f} | {cost.peak_bytes / 1e6:,.0f} |")
    return ratio <= TARGET


def _paid(tree: Tree, paths: int) -> Floats:
    """Return the mean of what each netting set is paid, discounted, in each of 8 replications. `[sets, 8]`."""
    (group,), means = tree.groups, []
    for start in range(0, paths, _BLOCK):
        block = tree.from_today(root_ids(Stream.OUTER, start, start + _BLOCK))
        flows = tree.analytic.cash_flows(block, group, 0, tree.timeline.last)
        assert flows is not None
        means.append(flows.mean(axis=1))
    return np.reshape(np.transpose(means), (len(group.sets), 8, -1)).mean(axis=2)


def _barriers(scratch: Path, paths: int) -> None:
    call = {"notional": 1, "strike": 0.85, "option_type": "call"}
    kinds: dict[str, Row] = {
        "call at 0.85, out at 0.80": {**call, "barrier": 0.8, "barrier_type": "down_out"},
        "call at 0.85, out at 1.00": {**call, "barrier": 1.0, "barrier_type": "up_out"},
        "no touch of 0.75": {"payoff": "touch", "payout": 1, "barrier": 0.75, "barrier_type": "down_out"},
    }
    print("| USDEUR at 0.86 | years | images | bridge, 3M | std. error |\n|---|---|---|---|---|")
    write_book(scratch, 10, 1, paths, seed=1)
    for years in (1, 3, 5):
        shared = {
            "type": "fx_option",
            "direction": "buy",
            "underlying": "USDEUR",
            "maturity": shift(AS_OF, "1Y", years),
        }
        trades = [shared | terms | {"id": n, "netting_set": n} for n, terms in enumerate(kinds.values())]
        sets = [{"netting_set": n, "counterparty": "CP0000"} for n in range(len(kinds))]
        write_tables(scratch, {"trades": trades, "netting_sets": sets})
        inputs, scheme = read_inputs(read_settings(scratch / "run.toml").sources), SamplingScheme("rqmc", paths, 8)
        weekly = replace(inputs, grid=np.union1d(inputs.grid, np.arange(0, inputs.grid[-1], 7)))
        coarse, fine = (Tree(each, 1, Backend(), scheme) for each in (inputs, weekly))
        truth, bridged = _paid(fine, paths), _paid(coarse, paths)
        for name, price, own, other in zip(kinds, coarse.analytic.npv(), truth, bridged, strict=True):
            errors = price / own.mean() - 1, other.mean() / own.mean() - 1, own.std(ddof=1) / np.sqrt(8) / own.mean()
            print(f"| {name} | {years} | {errors[0]:+.1%} | {errors[1]:+.1%} | {errors[2]:.1%} |")


def _fits(nodes: int, inner: int) -> None:
    print("| trade | after | root mean square | mean | nested noise |\n|---|---|---|---|---|")
    inputs = read_inputs(read_settings(examples.folder("exotics") / "run.toml", ["simulation.grid=3M"]).sources)
    for name in ("ASIAN", "TARF", "KNOCK-IN", "AUTOCALL"):
        book = inputs.book.only(np.array(inputs.book.ids) == name)
        tree, owner = Tree(replace(inputs, book=book), 1, Backend()), book.netting_set[book.ids.index(name)]
        group, block = (
            next(each for each in tree.groups if owner in each.members),
            tree.from_today(root_ids(Stream.OUTER, 0, nodes)),
        )
        resources = ComputeResources(tree.backend, 1, 10**9)
        halves = [NestedMtm(Branching(tree, resources, range(n, n + inner // 2))) for n in (0, inner // 2)]
        for index in tree.timeline.grid[[1, 3]].tolist():
            one, other = (each.value(block.blank(), group, index)[group.row_of[owner]] for each in halves)
            fit = tree.analytic.value(block.blank(), group, index)[group.row_of[owner]]
            errors, unit = fit - (one + other) / 2, np.sqrt(np.mean(fit**2))
            noise = np.sqrt(np.mean((one - other) ** 2) / 4)
            own = np.sqrt(max(np.mean(errors**2) - noise**2, 0.0))
            months = round(tree.timeline.days[index] * 12 / 365)
            print(f"| {name} | {months}M | {own / unit:.1%} | {errors.mean() / unit:+.1%} | {noise / unit:.1%} |")


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", nargs="?", choices=("cost", "barriers", "fits"))
    parser.add_argument("--repeats", type=int, default=3, help="the first may compile kernels")
    args = parser.parse_args(argv)
    print(f"{hardware()}.\n")
    with scratch_folder() as scratch:
        if args.part in (None, "barriers"):
            _barriers(scratch, 2**17)
        if args.part in (None, "fits"):
            _fits(128, 16384)
        return status([_cost(scratch, args.repeats)] if args.part in (None, "cost") else [])


if __name__ == "__main__":
    sys.exit(main())
