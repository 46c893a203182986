"""The shares of netting sets, trades and the user's own groups, as sums over batches and as rows of the results."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from xvalib.arrays import Bools
from xvalib.estimators.means import Batches, Estimates
from xvalib.estimators.rows import Scope, xva_rows
from xvalib.estimators.shares import completed, summed
from xvalib.layers.capital.kva import CapitalNodes
from xvalib.metrics import RESERVES
from xvalib.sampling.scheme import SamplingScheme
from xvalib.snapshot.inputs import Inputs

if TYPE_CHECKING:  # new groups, or a new hurdle rate, need no kernel
    from xvalib.layers.engine.engine import Engine
    from xvalib.layers.evaluation.cubes import ProgressOf

EULER = "Euler share"
OF_ITS_SET = "share of its set"


def trade_batches(
    engine: "Engine", by_set: Mapping[str, Batches], borrows: Bools | None, capital: CapitalNodes | None,
    progress_of: "ProgressOf",
) -> dict[str, Batches]:  # fmt: skip
    """Return each metric of `by_set` with a row for each trade. Those of a netting set add up to its own.

    FVA needs the steps and paths on which the bank `borrows`, and KVA the tails of `capital`.
    """
    from xvalib.layers.allocation.outer import trade_sums
    from xvalib.layers.allocation.tails import trade_kva_sums

    sets, found = engine.analytic_tree.inputs.book.netting_set, {}
    if metrics := [name for name in by_set if name != "kva"]:
        sums = trade_sums(engine, metrics, progress_of("outer paths"), borrows if "fva" in metrics else None)
        for name, own in zip(metrics, sums.transpose(1, 0, 2), strict=True):
            found[name] = Batches(completed(own, by_set[name].sums, sets), by_set[name].sizes)
    if "kva" in by_set:
        assert capital is not None
        own = capital.kva_batches(trade_kva_sums(engine, capital, progress_of("tails")), engine.bank.hurdle_rate)
        found["kva"] = Batches(completed(own.sums, by_set["kva"].sums, sets), own.sizes)
    return found


def with_reserves(figures: Mapping[str, Batches]) -> dict[str, Batches]:
    """Return the figures, with `ca` if they have all its parts."""
    if not all(name in figures for name in RESERVES):
        return dict(figures)
    return {**figures, "ca": Batches(np.sum([figures[name].sums for name in RESERVES], axis=0), figures["fva"].sizes)}


def set_rows(inputs: Inputs, metric: str, by_set: Batches, scheme: SamplingScheme | None, method: str) -> pa.Table:
    """Return the rows of the counterparties and of the netting sets. `scheme` is None for a figure of inner paths."""
    names, sets = list(inputs.credit.counterparties), inputs.netting_sets
    places = {name: n for n, name in enumerate(names)}
    owners = np.array([places[each.counterparty] for each in sets], dtype=np.int64)
    sums = np.concatenate([summed(by_set.sums, owners, len(names)), by_set.sums])
    scopes = [*(("counterparty", name) for name in names), *(("netting_set", each.name) for each in sets)]
    return xva_rows(scopes, metric, _estimates(Batches(sums, by_set.sizes), scheme), method)


def trade_rows(inputs: Inputs, metric: str, by_trade: Batches, scheme: SamplingScheme | None) -> pa.Table:
    return xva_rows([("trade", name) for name in inputs.book.ids], metric, _estimates(by_trade, scheme), OF_ITS_SET)


def group_rows(
    inputs: Inputs, metric: str, by_trade: Batches, by_set: Batches, scheme: SamplingScheme | None
) -> list[pa.Table]:
    """Return the rows of each grouping. A netting set with no trade counts in its own group, if it has a figure."""
    book, sets, found = inputs.book, inputs.netting_sets, []
    idle = np.setdiff1d(np.flatnonzero(by_set.sums.any(axis=1)), book.netting_set)
    sums = np.concatenate([by_trade.sums, by_set.sums[idle]])
    for each in inputs.groupings:
        labels = [
            each.of_trade(name, sets[n].name) for name, n in zip(book.ids, book.netting_set.tolist(), strict=True)
        ]
        labels += [each.of_set(sets[n].name) for n in idle]
        places = {name: n for n, name in enumerate(sorted(set(labels)))}
        own = summed(sums, np.array([places[name] for name in labels], dtype=np.int64), len(places))
        scopes: Sequence[Scope] = [(each.scope, name) for name in places]
        found.append(xva_rows(scopes, metric, _estimates(Batches(own, by_trade.sizes), scheme), "sum of its trades"))
    return found


def _estimates(batches: Batches, scheme: SamplingScheme | None) -> Estimates:
    return scheme.or_blank(batches.estimates()) if scheme else batches.estimates()
