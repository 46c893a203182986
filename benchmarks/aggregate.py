"""Aggregation of an Arrow cube, against summing the same bytes, NumPy and scalar loops, in one run on one thread.

From the root of the checkout: python -m benchmarks.aggregate
"""

import argparse
import mmap
import time
from collections.abc import Callable, Iterator
from datetime import date
from functools import partial
from pathlib import Path

import numba
import numpy as np
import pyarrow as pa

from benchmarks.measure import hardware
from benchmarks.runs import XVA, empty_store, run_cost
from flows.aggregation import AggregationRequest
from xvalib.arrays import Floats
from xvalib.market.dates import ONE_DAY

AS_OF, STEP, MPOR, THRESHOLD = date(2026, 1, 15), 91, 14, 50.0
RATE, HAZARD, RECOVERY = 0.02, 0.03, 0.4
LAYOUTS = {  # with the bytes that a value takes
    "lists": ("a list of paths a row", 8),
    "rows": ("a value a row, coded names", 24),
    "text": ("a value a row, names as text", 43),
    "dates_last": ("a value a row, dates innermost", 24),
}


def trades(count: int, dates: int, paths: int) -> Iterator[Floats]:
    """Yield invented values, `[dates, paths]` for each trade: a mix of three Brownian motions."""
    random = np.random.default_rng(1)
    motions = random.standard_normal((3, dates, paths)).cumsum(axis=1)
    motions -= motions[:, :1]
    for loadings in random.standard_normal((count, 3)):
        yield np.tensordot(loadings, motions, 1)


def write_cube(path: Path, layout: str, count: int, sets: int, dates: int, paths: int) -> None:
    ids, names = pa.array([f"TRADE-{n:06}" for n in range(count)]), pa.array([f"SET-{n:03}" for n in range(sets)])
    days, numbers = np.datetime64(AS_OF) + STEP * ONE_DAY * np.arange(dates), np.arange(paths, dtype=np.int32)
    by_layout: dict[str, dict[str, np.ndarray]] = {
        "lists": {"date": days},
        "dates_last": {"date": np.tile(days, paths), "path": np.repeat(numbers, dates)},
    }
    keys = by_layout.get(layout, {"date": np.repeat(days, paths), "path": np.tile(numbers, dates)})
    arrays = {name: pa.array(column) for name, column in keys.items()}

    def batch(n: int, values: Floats) -> pa.RecordBatch:
        codes = np.full(len(keys["date"]), n, dtype=np.int32)
        named = [pa.DictionaryArray.from_arrays(codes, ids), pa.DictionaryArray.from_arrays(codes % sets, names)]
        named = [each.dictionary_decode() for each in named] if layout in ("text", "lists") else named
        flat = pa.array((values.T if layout == "dates_last" else values).ravel())
        value = pa.FixedSizeListArray.from_arrays(flat, paths) if layout == "lists" else flat
        return pa.record_batch({"id": named[0], "netting_set": named[1], **arrays, "value": value})

    group = max(2**21 // (dates * paths), 1)  # trades in a batch
    with pa.ipc.new_file(path, batch(0, np.zeros((dates, paths))).schema) as writer:
        continuation = []
        for n, values in enumerate(trades(count, dates, paths)):
            continuation.append(batch(n, values))
            if len(continuation) == group or n == count - 1:
                writer.write_table(pa.Table.from_batches(continuation).combine_chunks())
                continuation.clear()


def write_run(folder: Path, sets: int) -> Path:
    names = [f"SET-{n:03}" for n in range(sets)]
    terms = "".join(f"{name},{name},receive,{THRESHOLD},{MPOR}\n" for name in names)
    (folder / "netting_sets.csv").write_text(f"netting_set,counterparty,csa,threshold_receive,mpor_days\n{terms}")
    credit = "".join(f"{name},{HAZARD},{RECOVERY}\n" for name in names)
    (folder / "credit.csv").write_text(f"name,hazard_rate,recovery\n{credit}")
    (folder / "curves.csv").write_text(f"curve,tenor,zero_rate\nOIS,10Y,{RATE}\n")
    tables = "".join(f'{table} = "{table}.csv"\n' for table in ("netting_sets", "credit", "curves"))
    (folder / "run.toml").write_text(
        f'as_of = {AS_OF}\nbase_currency = "EUR"\nmetrics = ["exposure", "cva"]\n[inputs]\n{tables}'
        'cube = "cube.arrow"\n[discounting]\nEUR = "OIS"\n[simulation]\nthreads = 1\n'
    )
    return folder / "run.toml"


def sum_bytes(path: Path) -> int:
    with open(path, "rb") as file:
        mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return int(np.frombuffer(mapped, np.int64, len(mapped) // 8).sum())


def _blocks(path: Path, dates: int, paths: int) -> Iterator[Floats]:
    """Yield blocks of shape `[trades, dates, paths]`. The rivals are told the layout, and check nothing."""
    reader = pa.ipc.open_file(pa.memory_map(str(path)))
    for n in range(reader.num_record_batches):
        yield reader.get_batch(n).column("value").flatten().to_numpy().reshape(-1, dates, paths)


def _weights(dates: int) -> Floats:
    years = STEP * np.arange(dates) / 365
    return (1 - RECOVERY) * -np.diff(np.exp(-HAZARD * years)) * np.exp(-RATE * years[1:])


def by_numpy(path: Path, sets: int, dates: int, paths: int) -> float:
    net, count = np.zeros((sets, dates, paths)), 0
    for block in _blocks(path, dates, paths):
        for values in block:
            net[count % sets] += values
            count += 1
    lagged = net[:, 1:] + MPOR / STEP * (net[:, :-1] - net[:, 1:])
    exposure = np.maximum(net[:, 1:] - np.maximum(lagged - THRESHOLD, 0.0), 0.0)
    return float(exposure.mean(axis=2).sum(axis=0) @ _weights(dates))


def _net_in_loops(block: Floats, first: int, net: Floats) -> None:
    for trade in range(block.shape[0]):
        row = (first + trade) % len(net)
        for path in range(block.shape[2]):
            for step in range(block.shape[1]):
                net[row, step, path] += block[trade, step, path]


def _cva_in_loops(net: Floats, weights: Floats) -> float:
    total = 0.0
    for row in range(net.shape[0]):
        for path in range(net.shape[2]):
            for step in range(1, net.shape[1]):
                value = net[row, step, path]
                lagged = value + MPOR / STEP * (net[row, step - 1, path] - value)
                total += weights[step - 1] * max(value - max(lagged - THRESHOLD, 0.0), 0.0)
    return total / net.shape[2]


_COMPILED = numba.njit(_net_in_loops), numba.njit(_cva_in_loops)


def by_scalar_loops(path: Path, sets: int, dates: int, paths: int) -> float:
    """Net the cube by compiled loops, with the dates innermost, so that nothing is vectorised."""
    net, count = np.zeros((sets, dates, paths)), 0
    for block in _blocks(path, dates, paths):
        _COMPILED[0](block, count, net)
        count += len(block)
    return float(_COMPILED[1](net, _weights(dates)))


def by_engine(run_file: Path, method: str) -> float:
    """Run every stage afresh, with its checks, its profiles and the writing of its artifacts."""
    request = AggregationRequest(str(run_file), None, (f"aggregate.lagged_values={method}",), "inputs")
    return float(request.run(request.job()).xva["value"][0].as_py())


def fastest(rivals: dict[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """Return each rival's least processor seconds. They take turns, so that a busy machine slows all alike."""
    seconds = dict.fromkeys(rivals, float("inf"))
    for _ in range(repeats):
        for name, work in rivals.items():
            started = time.process_time()
            work()
            seconds[name] = min(seconds[name], time.process_time() - started)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in (("megabytes", 4000), ("sets", 10), ("dates", 41), ("paths", 2000), ("repeats", 3)):
        parser.add_argument(f"--{option}", type=int, default=default)
    parser.add_argument("--layouts", nargs="+", choices=LAYOUTS, default=list(LAYOUTS))
    options = parser.parse_args()
    shape = options.sets, options.dates, options.paths
    print(f"{hardware()}. {shape[0]} netting sets, {shape[1]} dates, {shape[2]:,} paths.\n")
    print("| layout | trades | GB | work | CPU s | over the sum | peak MB |\n" + "|---" * 7 + "|")
    with empty_store() as scratch:
        cube, run_file = scratch / "cube.arrow", write_run(scratch, options.sets)
        for layout in options.layouts:
            words, value_bytes = LAYOUTS[layout]
            count = max(options.megabytes * 10**6 // (value_bytes * options.dates * options.paths), options.sets)
            write_cube(cube, layout, count, *shape)
            rivals: dict[str, Callable[[], object]] = {"sum of the bytes": partial(sum_bytes, cube)}
            rivals |= {f"engine, `{method}`": partial(by_engine, run_file, method) for method in ("linear", "bridge")}
            cva = by_engine(run_file, "linear")
            if layout == "lists":
                for name, rival in (("NumPy", by_numpy), ("scalar loops", by_scalar_loops)):
                    rivals[name] = partial(rival, cube, *shape)
                    if abs((theirs := rival(cube, *shape)) - cva) > 1e-9 * cva:
                        raise SystemExit(f"{name} gives a CVA of {theirs}, and the engine {cva}")
            label = f"{words} | {count:,} | {cube.stat().st_size / 1e9:.2f}"
            seconds = fastest(rivals, options.repeats)
            for name, each in seconds.items():
                print(f"| {label} | {name} | {each:.2f} | {each / seconds['sum of the bytes']:.1f} | |", flush=True)
                label = "| |"
            cost = run_cost(run_file, command=(XVA, "aggregate"))
            print(f"| | | | the whole command | {cost.cpu_seconds:.2f} | | {cost.peak_bytes / 1e6:.0f} |")


if __name__ == "__main__":
    main()
