"""The outer paths as tidy Parquet files, from which a validator can rebuild the exposures and CVA."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from xvalib.arrays import Floats, Ints
from xvalib.columns import taken
from xvalib.kernels.linear import sparse_from_entries
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.sweep import Sweep
from xvalib.layers.tree.tree import Tree
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.factors import FactorKind
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.resources import Progress
from xvalib.simulation.survival import ConditionalSurvival

_TEXT, _DATE, _NUMBER = pa.string(), pa.date32(), pa.float64()
_NODE = [("date", _DATE), ("path", pa.int64())]
_OF_SET = [("netting_set", _TEXT), *_NODE]
_AT_CLOSEOUT = [("call_date", _DATE), ("unpaid", _NUMBER), ("netting_benefit", _NUMBER), ("survival", _NUMBER)]
_FIELDS = {
    "value": [*_OF_SET, ("value", _NUMBER), *_AT_CLOSEOUT],
    "vm": [*_OF_SET, ("vm", _NUMBER), ("balance", _NUMBER), ("currency", _TEXT)],
    "im": [*_OF_SET, ("posted", _NUMBER), ("received", _NUMBER)],
    "market": [("quantity", _TEXT), ("name", _TEXT), *_NODE, ("value", _NUMBER)],
}
_ROWS = 2**18  # of a file, that are written together


class _Series(NamedTuple):
    """Some rows on each of some dates, such as a group's netting sets."""

    dates: list[int]
    labels: Mapping[str, Sequence[str]]  # by column: each row's text
    columns: Sequence[str]  # of the arrays, `[rows, paths]`, that `compute` returns
    compute: Callable[[int, Block], Sequence[Floats]]
    kept: Ints  # the rows that are written
    constants: Callable[[int], dict[str, Any]] = lambda index: {}  # by column, on a date. They hide an array


def write_paths(outer: OuterPaths, kind: str, path: Path, stamp: Mapping[str, str], progress: Progress) -> None:
    """Write one of `settings.PATH_EXPORTS`, a date at a time. Its rows do not depend on threads or memory."""
    tree, schema = outer.tree, pa.schema(_FIELDS[kind], stamp)
    of_group = {"value": _values, "vm": _balances, "im": _margins}
    found = [_market(tree)] if kind == "market" else [of_group[kind](tree, group) for group in tree.groups]
    found = [series for series in found if len(series.kept)]
    repeating = [field.name for field in schema if field.type != _NUMBER or field.name in dict(_AT_CLOSEOUT)]
    done, total = 0, sum(len(series.dates) for series in found)
    with pq.ParquetWriter(path, schema, use_dictionary=repeating) as writer:
        for series in found:
            for run in Sweep(outer, lambda index: (index, index)).columns(series.dates, series.compute):
                for index, arrays in run:
                    for table in _tables(outer, series, index, arrays, schema):
                        writer.write_table(table)
                    progress(done := done + 1, total)


def _tables(
    outer: OuterPaths, series: _Series, index: int, arrays: Sequence[Floats], schema: pa.Schema
) -> Iterator[pa.Table]:
    """Yield a date's rows, by label and then by path."""
    backend, paths, size = outer.tree.backend, outer.paths, max(_ROWS // outer.paths, 1)
    constants = {"date": outer.tree.timeline.date(index)} | series.constants(index)
    for rows in (series.kept[start : start + size] for start in range(0, len(series.kept), size)):
        columns: dict[str, Any] = {"path": np.tile(np.arange(paths), len(rows))}
        for name, labels in series.labels.items():
            columns[name] = taken(pa.array([labels[row] for row in rows], _TEXT), np.arange(len(rows)).repeat(paths))
        for name, values in zip(series.columns, arrays, strict=True):
            columns[name] = backend.get(values.take(backend.put(rows), axis=0)).reshape(-1)
        for name, value in constants.items():
            columns[name] = pa.repeat(pa.scalar(value, schema.field(name).type), len(rows) * paths)
        yield pa.table([columns[name] for name in schema.names], schema=schema)


def _of_sets(tree: Tree, group: MporGroup) -> tuple[list[int], dict[str, list[str]]]:
    return tree.timeline.calls(group.mpor_days).tolist(), {"netting_set": [each.name for each in group.sets]}


def _values(tree: Tree, group: MporGroup) -> _Series:
    timeline, closeouts = tree.timeline, set(tree.timeline.profile.tolist())
    needed = {"survival": True, "unpaid": group.has_unpaid, "netting_benefit": group.has_gross}

    def compute(index: int, block: Block) -> list[Floats]:
        value, zeros = tree.mtm.value(block, group, index), tree.backend.zeros(len(group.sets), block.size)
        if index not in closeouts:
            return [value] + [zeros] * sum(needed.values())
        survival = zeros + tree.survivals.of(group).survival_probability(block, 0, index)
        unpaid = tree.analytic.unpaid(block, group, index) if group.has_unpaid else None
        found = value, survival, unpaid, tree.gross.netting_benefit(block, group, index)
        return [each for each in found if each is not None]

    def constants(index: int) -> dict[str, Any]:
        if index not in closeouts:
            return dict.fromkeys(dict(_AT_CLOSEOUT))
        call = timeline.date(timeline.lagged(index, group.mpor_days))
        return {"call_date": call} | {name: 0.0 for name, is_needed in needed.items() if not is_needed}

    columns = ["value", *(name for name, is_needed in needed.items() if is_needed)]
    return _Series(*_of_sets(tree, group), columns, compute, np.arange(len(group.sets)), constants)


def _balances(tree: Tree, group: MporGroup) -> _Series:
    def compute(index: int, block: Block) -> list[Floats]:
        found = tree.vm.balance(block, group, index), tree.vm.cash(block, group, index)
        return [each for each in found if each is not None]

    (dates, labels), base = _of_sets(tree, group), tree.inputs.market.base_currency
    labels["currency"] = [each.csa_currency or base for each in group.sets]
    return _Series(
        dates, labels, ("vm", "balance"), compute, np.flatnonzero([each.csa != "none" for each in group.sets])
    )


def _margins(tree: Tree, group: MporGroup) -> _Series:
    def compute(index: int, block: Block) -> list[Floats]:
        margins = tree.im.margins(block, group, index)
        assert margins is not None
        return [margins[0], margins[1]]

    kept = np.flatnonzero([each.im != "none" for each in group.sets])
    return _Series(*_of_sets(tree, group), ("posted", "received"), compute, kept)


def _market(tree: Tree) -> _Series:
    """Return the market in its own units, on every date of the netting sets."""
    model, market, intensities, observables = (
        tree.model,
        tree.inputs.market,
        tree.defaults.intensities,
        tree.observables,
    )
    backend, put, base = tree.backend, tree.backend.put, market.base_currency
    currencies = [factor.currency for factor in model.factors[: model.rates]]
    equities = [n for n, factor in enumerate(model.factors) if factor.kind is FactorKind.EQUITY]
    commodities = np.flatnonzero(model.is_kind(FactorKind.COMMODITY)).tolist()
    driven = np.unique(intensities.whole_loadings.rows)
    survival = ConditionalSurvival(intensities.shocks_of.take(driven), None, tree.defaults)
    references = np.array([intensities.place[name] for name in sorted(tree.inputs.book.credit_names)], np.int64)
    names = {
        "discount_factor": [base],
        "short_rate": currencies,
        "fx": [currency + base for currency in currencies[1:]],
        "equity": [model.factors[n].name for n in equities],
        "commodity": [model.factors[n].name for n in commodities],
        **{quantity: [intensities.names[n] for n in driven] for quantity in ("intensity", "survival")},
        "defaulted": [intensities.names[n] for n in references],
    }

    def read(factors: Sequence[int], block: Block, index: int, shifts: Floats | float = 0.0) -> Floats:
        own = [observables.short_rate(n) if n < model.rates else observables.driver(n) for n in factors]
        forms = observables.on_date(own, index, shifts)
        return observables.read(put(forms), block, index)

    def compute(index: int, block: Block) -> list[Floats]:
        day = int(tree.timeline.days[index])
        forwards = [-np.diff(market.discount_curve(each).log_at([day, day + 1]))[0] for each in currencies]
        rows = [tree.scenarios.discount(block, index)[None]]
        rows += [read(range(model.rates), block, index, np.array(forwards) * DAYS_PER_YEAR)]
        rows += [observables.exchange_rates(block, index)[1:]] * (model.rates > 1)
        if equities:
            escrows = np.array([[market.escrow(name, day)] for name in names["equity"]])
            rows.append(np.exp(read(equities, block, index)) + put(escrows))
        if commodities:
            rows.append(np.exp(read(commodities, block, index)))
        if len(driven):
            loadings = intensities.whole_loadings.take(driven)
            today = np.diff(intensities.whole_shifts(driven, [day, day + 1]))[:, 0] * DAYS_PER_YEAR
            today += loadings @ intensities.parameters[2]  # as a factor's state is its level less today's
            states = model.levels[loadings.columns] + index * model.width
            forms = sparse_from_entries(loadings.rows, states, loadings.values, today)
            rows.append(observables.read(put(forms), block, index))
            rows.append(backend.zeros(len(driven), block.size) + survival.survival_probability(block, 0, index))
        if len(references):
            assert block.default_dates is not None
            rows.append(np.where(block.default_dates.take(put(references), axis=0) > index, 0.0, 1.0))
        return [np.concatenate(rows)]

    calls = [tree.timeline.profile, *(tree.timeline.calls(group.mpor_days) for group in tree.groups)]
    quantities, own = zip(*((quantity, name) for quantity, listed in names.items() for name in listed), strict=True)
    labels = {"quantity": quantities, "name": own}
    return _Series(np.unique(np.concatenate(calls)).tolist(), labels, ("value",), compute, np.arange(len(own)))
