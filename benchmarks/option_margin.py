"""Measure initial margin on sets of options against a nested margin with many inner paths, as Markdown.

    python -m benchmarks.option_margin

Margin is at 99 % over 14 days. Each set is measured as today's margin, and as the mean over some nodes of a later date
on which its trades have the same time to run. All runs on one thread.
"""

import argparse
import time
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from benchmarks.measure import hardware
from benchmarks.run_tables import Row, write_tables
from benchmarks.runs import scratch_folder
from xvalib.arrays import Floats
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs
from xvalib.kernels.backend import Backend
from xvalib.layers.margin import NestedMargin
from xvalib.layers.revaluation.margin import RevaluedMargin
from xvalib.layers.tree.branching import Branching
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.streams import Stream, root_ids
from xvalib.simulation.resources import ComputeResources

AS_OF, LATER, MPOR_DAYS = date(2026, 1, 15), 28, 14
_VOLATILITIES = {"EUR": 0.01, "USD": 0.012, "USDEUR": 0.12, "ACME": 0.25, "BOLT": 0.3, "CORE": 0.2, "YANK": 0.25}
_CORRELATIONS = {("EUR", "USD"): 0.5, ("USD", "USDEUR"): 0.3, ("YANK", "USDEUR"): -0.3, ("ACME", "BOLT"): 0.4}
_SHARES = {"ACME": "EUR", "BOLT": "EUR", "CORE": "EUR", "YANK": "USD"}
_MARKET: dict[str, list[Row]] = {
    "curves": [
        {"curve": name, "tenor": "1Y", "zero_rate": 0.025} for name in ("EUR-ESTR", "EUR-EURIBOR-6M", "USD-SOFR")
    ],
    "credit": [{"name": "CLIENT", "tenor": "5Y", "recovery": 0.4, "hazard_rate": 0.02}],
    "model": [
        {"factor": name, "volatility": each, "mean_reversion": 0.03 if len(name) == 3 else ""}
        for name, each in _VOLATILITIES.items()
    ],
    "correlations": [{"factor1": a, "factor2": b, "correlation": rho} for (a, b), rho in _CORRELATIONS.items()],
    "spots": [{"name": "USDEUR", "value": 0.86}]
    + [{"name": name, "value": 100, "currency": currency} for name, currency in _SHARES.items()],
}


def netting_sets(start: date) -> dict[str, list[Row]]:
    """Return each set's trades. Their times to run are counted from `start`."""

    def on(days: int) -> date:
        return start + timedelta(days)

    def option(kind: str, strike: float, days: int, direction: str = "buy", share: str = "ACME") -> Row:
        terms = {"option_type": kind, "strike": strike, "maturity": on(days), "direction": direction}
        return {"type": "equity_option", "underlying": share, "quantity": 1e4} | terms

    def fx(kind: str, strike: float, days: int, pair: str = "USDEUR") -> Row:
        return option(kind, strike, days) | {"type": "fx_option", "underlying": pair, "quantity": "", "notional": 1e6}

    swap: Row = {"type": "swap", "direction": "payer", "currency": "EUR", "notional": 1e6, "index": "EUR-EURIBOR-6M"}
    swap |= {"start": on(8), "maturity": on(8 + 1096), "fixed_rate": 0.025}
    cap = swap | {"type": "cap", "direction": "buy", "fixed_rate": "", "strike": 0.028, "start": on(22)}
    forward = option("", 100, 60, "sell") | {"type": "equity_forward", "quantity": 5e3}
    swaption = swap | {"type": "swaption", "direction": "buy", "option_type": "payer", "exercise_dates": on(6)}
    bermudan = swaption | {
        "exercise": "bermudan",
        "exercise_dates": f"{on(6)}|{on(370)}|{on(735)}",
        "fixed_rate": 0.017,
    }
    return {
        "call 9 % out, 25 days": [option("call", 109, 25)],
        "sold put 9 % out, 20 days": [option("put", 91, 20, "sell")],
        "call 5 % out, 7 days": [option("call", 105, 7)],
        "call 30 % out, 6 months": [option("call", 130, 183)],
        "call at the money, 1 year": [option("call", 100, 365)],
        "call on a foreign share, 9 % out, 25 days": [option("call", 109, 25, share="YANK")],
        "straddle, 2 months": [option("call", 100, 60), option("put", 100, 60)],
        "sold straddle, 7 days": [option("call", 100, 7, "sell"), option("put", 100, 7, "sell")],
        "call spread, 20 days": [option("call", 103, 20), option("call", 108, 20, "sell")],
        "calendar spread, 7 and 40 days": [option("call", 102, 7, "sell"), option("call", 102, 40)],
        "hedged call, 1 month": [option("call", 100, 30), forward],
        "call 9 % out, 25 days, and a swap": [option("call", 109, 25), swap | {"notional": 2e6}],
        "FX call 4 % out, 20 days": [fx("call", 0.895, 20)],
        "FX put paid in USD, 4 % out, 20 days": [fx("put", 1.115, 20, "EURUSD")],
        "cap, 3 years": [cap],
        "caplet out of the money, 20 days": [cap | {"maturity": on(22 + 181)}],
        "calls on two shares, 25 days": [option("call", 109, 25), option("call", 110, 25, share="BOLT")],
        "options on three shares, 25 days": [
            option("call", 109, 25), option("put", 92, 25, "sell", "BOLT"), option("call", 106, 25, share="CORE"),
        ],
        "physical swaption, 6 days": [swaption],
        "cash swaption, 20 days": [
            swaption | {"settlement": "cash", "exercise_dates": on(20), "start": on(22), "fixed_rate": 0.028}
        ],
        "sold cash Bermudan swaption, 6 days": [bermudan | {"settlement": "cash", "direction": "sell"}],
        "physical Bermudan swaption, 6 days": [bermudan],
        "American put 8 % out, 25 days": [option("put", 92, 25) | {"exercise": "american"}],
        "American put 15 % in, 6 months": [option("put", 115, 183) | {"exercise": "american"}],
    }  # fmt: skip


def write_run(folder: Path, sets: dict[str, list[Row]], grid: list[date]) -> Path:
    """Write a run folder in which each of these sets exchanges initial margin, and return its run file."""
    terms = {"counterparty": "CLIENT", "csa": "bilateral", "mpor_days": MPOR_DAYS, "im": "both"}
    trades = [t | {"id": f"{name} {n}", "netting_set": name} for name in sets for n, t in enumerate(sets[name])]
    tables = _MARKET | {"trades": trades, "netting_sets": [{"netting_set": name} | terms for name in sets]}
    write_tables(folder, tables)
    lines = [f"as_of = {AS_OF}", 'base_currency = "EUR"', "[inputs]", *(f'{name} = "{name}.csv"' for name in tables)]
    lines += [
        "[discounting]",
        'EUR = "EUR-ESTR"',
        'USD = "USD-SOFR"',
        "[simulation]",
        f"grid = [{', '.join(map(str, grid))}]",
    ]
    (path := folder / "run.toml").write_text("\n".join(lines))
    return path


def tree_of(folder: Path, names: list[str], days: int) -> Tree:
    """Return the tree of some of the sets. Their times to run hold on a grid date, that many days after today."""
    start = AS_OF + timedelta(days)
    grid = [start + timedelta(later) for later in (0, MPOR_DAYS, 1200) if days + later]
    path = write_run(folder, {name: netting_sets(start)[name] for name in names}, grid)
    return Tree(read_inputs(read_settings(path, []).sources), 1, Backend())


def margins(tree: Tree, days: int, nodes: int, inner: int) -> Floats:
    """Return `[methods, sides, sets, nodes]`: by delta and gamma, by `auto`, and nested."""
    (group,), index = tree.groups, int(tree.timeline.days.searchsorted(days))
    block, resources = tree.from_today(root_ids(Stream.OUTER, 0, nodes)), ComputeResources(tree.backend, 1, 4 * 10**9)
    layers = tree.delta_gamma, tree.layer(RevaluedMargin), NestedMargin(Branching(tree, resources, range(inner)), True)
    return np.array([each.margins(block.blank(), group, index) for each in layers])


def _microseconds(tree: Tree) -> float:
    (group,), block = tree.groups, tree.from_today(root_ids(Stream.OUTER, 0, 1000))
    start = time.process_time()
    tree.layer(RevaluedMargin).margins(block, group, int(tree.timeline.days.searchsorted(LATER)))
    return (time.process_time() - start) * 1e6 / block.size


def rows(name: str, nodes: int, inner: int) -> Iterator[str]:
    """Yield a set's cells: the errors of the mean margins, posted and received, then the worst noise and the time."""
    yield name
    noises, inner = [], inner // (2 if "American" in name else 1)  # whose paths take more memory
    for days in (0, LATER):
        with scratch_folder() as folder:
            tree = tree_of(folder, [name], days)
        found = margins(tree, days, nodes, inner)[:, :, 0]
        means = found.mean(axis=-1)
        yield from (" / ".join(f"{100 * error:+.1f}" for error in each / means[2] - 1) for each in means[:2])
        noises.append((found[1] - found[2]).std(axis=-1) / means[2])
    yield f"{100 * np.max(noises) / np.sqrt(nodes):.2f}"
    yield f"{_microseconds(tree):.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=24)
    parser.add_argument("--inner-paths", type=int, default=200_000)
    parser.add_argument("--only", default="", help="a part of the names of the sets to measure")
    args = parser.parse_args()
    print(f"{hardware()}. Errors in %, posted / received.\n")
    headings = ["netting set", "today, `analytic`", "`auto`", "later, `analytic`", "`auto`", "s.e.", "µs a node"]
    print(f"| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for name in (name for name in netting_sets(AS_OF) if args.only in name):
        print(f"| {' | '.join(rows(name, args.nodes, args.inner_paths))} |", flush=True)


if __name__ == "__main__":
    main()
