"""Run folders around a cube, and a naive twin of the aggregation."""

from datetime import date, timedelta
from math import exp

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.feather
import pyarrow.parquet

from flows.aggregation import AggregationRequest
from flows.api import launch

AS_OF = date(2026, 1, 15)
RATE, HAZARD, BANK_HAZARD, RECOVERY, SPREAD = 0.03, 0.05, 0.02, 0.4, 0.01
QUARTERS = np.arange(5) * 91


def long_table(trades, discounts=None):
    """Return a cube. `trades` maps an id to its set, days and `[days, paths]`; `discounts` a day to its factors."""
    parts = []
    for name, (netting_set, days, values) in trades.items():
        paths = values.shape[1]
        columns = {
            "id": pa.repeat(name, values.size),
            "netting_set": pa.repeat(netting_set, values.size),
            "date": np.datetime64(AS_OF) + np.repeat(days, paths),
            "path": np.tile(np.arange(paths), len(days)),
            "value": values.ravel().astype(float),
        }
        if discounts:
            columns["discount_factor"] = np.concatenate([discounts[day] for day in days])
        parts.append(pa.table(columns))
    return pa.concat_tables(parts).combine_chunks()


def listed_table(trades):
    rows = [
        {"id": name, "netting_set": netting_set, "date": AS_OF + timedelta(int(day)), "value": row}
        for name, (netting_set, days, values) in trades.items()
        for day, row in zip(days, values, strict=True)
    ]
    return pa.Table.from_pylist(rows)


def save(table, path):
    if isinstance(table, str):
        path.write_text(table)
    elif path.suffix == ".parquet":
        pyarrow.parquet.write_table(table, path, row_group_size=max(len(table) // 3, 1))
    elif path.suffix == ".feather":
        pyarrow.feather.write_feather(table, path, compression="lz4")
    elif path.suffix in (".arrow", ".arrows"):
        with (pa.ipc.new_file if path.suffix == ".arrow" else pa.ipc.new_stream)(path, table.schema) as writer:
            writer.write_table(table)
    else:
        with pa.output_stream(path) as stream:
            pyarrow.csv.write_csv(table, stream)


def run_folder(folder, cube, sets=None, name="cube.arrow"):
    """Write a run folder in which each set's counterparty has the set's name."""
    folder.mkdir(exist_ok=True)
    sets = sets or {"A": {}}
    save(cube, folder / name)
    columns = sorted({column for terms in sets.values() for column in terms})
    lines = [[each, each, *(terms.get(column, "") for column in columns)] for each, terms in sets.items()]
    lines.insert(0, ["netting_set", "counterparty", *columns])
    (folder / "netting_sets.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    names = "".join(f"{each},{HAZARD},{RECOVERY}\n" for each in sets)
    (folder / "credit.csv").write_text(f"name,hazard_rate,recovery\nBANK,{BANK_HAZARD},{RECOVERY}\n{names}")
    (folder / "curves.csv").write_text(f"curve,tenor,zero_rate\nOIS,10Y,{RATE}\n")
    (folder / "run.toml").write_text(
        f'as_of = {AS_OF}\nbase_currency = "EUR"\nmetrics = ["exposure", "cva", "dva"]\n[inputs]\ncube = "{name}"\n'
        'netting_sets = "netting_sets.csv"\ncurves = "curves.csv"\ncredit = "credit.csv"\n'
        f'[discounting]\nEUR = "OIS"\n[bank]\nname = "BANK"\nfunding_spread = {SPREAD}\n'
    )
    return folder / "run.toml"


def aggregate(run_file, *overrides, until=None):
    return launch(AggregationRequest(str(run_file), None, overrides, None, until))


def figure(results, metric, name="total", column="value"):
    scope = "bank" if name == "total" else "netting_set"
    (row,) = [r for r in results.xva.to_pylist() if (r["scope"], r["name"], r["metric"]) == (scope, name, metric)]
    return row[column]


def profile(results, metric, name="total", column="value"):
    scope = "bank" if name == "total" else "netting_set"
    rows = results.profiles.to_pylist()
    return np.array([r[column] for r in rows if (r["scope"], r["name"], r["metric"]) == (scope, name, metric)])


def profile_days(results):
    return [(day - AS_OF).days for day in profile(results, "epe", column="date")]


def noticed(results, *words):
    return any(all(word in notice for word in words) for notice in results.notices)


def brownian(days, paths, seed, motions=None):
    """Return Brownian paths with unit variance a day."""
    shape = (len(days), paths) if motions is None else (motions, len(days), paths)
    steps = np.sqrt(np.diff(days, prepend=0))[:, None] * np.random.default_rng(seed).standard_normal(shape)
    return steps.cumsum(axis=-2)


def naive(trades, name, terms, grid, discounts=None):
    """Return one set's EPE, ENE and PFE by date, CVA and DVA: path by path, straight from the equations."""
    own = [(days, values) for netting_set, days, values in trades.values() if netting_set == name]
    mpor_days, csa, paths = terms.get("mpor_days", 0), terms.get("csa", "none"), own[0][1].shape[1]
    positive, negative, factors = np.zeros((3, len(grid), paths))
    for path in range(paths):
        value, held, balance = {}, {}, None
        for day in sorted({*grid, *(max(day - mpor_days, 0) for day in grid)}):
            value[day] = now = sum(np.interp(day, days, values[:, path], right=0.0) for days, values in own)
            target = max(now - terms.get("threshold_receive", 0), 0) * (csa in ("bilateral", "receive"))
            target -= max(-now - terms.get("threshold_post", 0), 0) * (csa in ("bilateral", "post"))
            if balance is None:
                balance = terms.get("initial_collateral", target)
            elif target - balance >= terms.get("mta_receive", 0) or balance - target >= terms.get("mta_post", 0):
                balance = target
            held[day] = balance
        for step, day in enumerate(grid):
            net_value, independent = value[day] - held[max(day - mpor_days, 0)], terms.get("independent_amount", 0)
            positive[step, path] = max(net_value - max(independent, 0), 0)
            negative[step, path] = max(-net_value - max(-independent, 0), 0)
            factors[step, path] = exp(-RATE * day / 365)
            if discounts:
                factors[step, path] = exp(np.interp(day, list(discounts), np.log(list(discounts.values()))[:, path]))
    epe, ene, years = (positive * factors).mean(axis=1), (negative * factors).mean(axis=1), np.array(grid) / 365
    return {
        "epe": epe,
        "ene": ene,
        "pfe": np.quantile(positive, 0.95, axis=1),
        "cva": (1 - RECOVERY) * -np.diff(np.exp(-HAZARD * years)) @ epe[1:],
        "dva": (1 - RECOVERY) * -np.diff(np.exp(-BANK_HAZARD * years)) @ ene[1:],
    }


def assert_like_naive(results, trades, sets, grid, discounts=None):
    assert profile_days(results) == list(grid)
    for name, terms in sets.items():
        for metric, expected in naive(trades, name, terms, grid, discounts).items():
            found = profile(results, metric, name) if np.ndim(expected) else figure(results, metric, name)
            np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-9, err_msg=f"{metric} of {name}")
