"""Today's SA-CCR step by step, as three tables: positions, the cells of hedging sets, and netting sets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.regulatory import EAD, HedgingSets, add_hedging_sets
from xvalib.layers.regulatory.exposure import ExposureAtDefault
from xvalib.layers.tree.tree import Tree
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.pricing.positions import joined
from xvalib.regulatory import saccr
from xvalib.results import EXTRA_SCHEMAS
from xvalib.simulation.block import Block


class Workings:
    """Those of a block of one path, on today's date."""

    def __init__(self, tree: Tree, block: Block) -> None:
        self._tree, self._block, self._get = tree, block, tree.backend.get
        self._exposure = exposure = ExposureAtDefault(tree)
        self._add_ons, self._held, self._node = exposure.add_ons, exposure.add_ons.held, exposure.on_date(0)
        self._plan = exposure.plans(self._node)
        self._sums, self._totals = (self._get(each)[:, 0] for each in self._add_ons.on_block(self._plan, block))
        self._ids = np.array(tree.inputs.book.ids, dtype=object)

    def tables(self) -> dict[str, pa.Table]:
        found = {"saccr_trades": self._trades(), "saccr_hedging_sets": self._cells(), "saccr_sets": self._sets()}
        return {name: _table(columns, EXTRA_SCHEMAS[name]) for name, columns in found.items()}

    def _named(self, sets: Ints) -> dict[str, Any]:
        """Return the columns that name some of the rule's netting sets."""
        own, add_ons = self._tree.inputs.netting_sets, self._add_ons
        ids = np.append(np.full(len(own), None), self._ids[add_ons.alone])
        return {"netting_set": [own[n].name for n in add_ons.owners[sets]], "id": ids[sets]}

    def _classes(self, positions: Ints) -> dict[str, Any]:
        columns = self._add_ons.columns
        names = np.array([name or None for name in columns.names], dtype=object)
        found = {name: names[getattr(columns, name)[positions]] for name in ("asset_class", "hedging_set", "entity")}
        return found | {"subclass": np.array(self._add_ons.subclasses, dtype=object)[self._add_ons.kinds[positions]]}

    def _trades(self) -> dict[str, Any]:
        add_ons, held, columns, node = self._add_ons, self._held, self._held.columns, self._node
        at = np.flatnonzero((held.first <= 0) & (held.last > 0))
        rows = 2 * np.arange(len(at))
        terms = joined([held.terms(at, rows), held.terms(at, rows + 1, with_delta=True)]).on(node)
        notional, effective = self._get(held.sums(held.plan(node, terms, 2 * len(at)), self._block)).reshape(-1, 2).T
        at, notional, effective = at[notional > 0], notional[notional > 0], effective[notional > 0]
        terms, cells, by_position = add_ons.terms.on(node), add_ons.cells, np.full((5, len(held.first)), np.nan)
        plain, called, bucket, strike, expiry = by_position
        factors, is_plain = add_ons.maturity_factors(terms, node), cells.add_on[terms.row] < add_ons.count
        plain[terms.position[is_plain]], called[terms.position[~is_plain]] = factors[is_plain], factors[~is_plain]
        bucket[terms.position] = _bucket_numbers(cells.bucket[terms.row])
        strike[columns.options.position], expiry[columns.options.position] = (
            columns.options.strike,
            columns.options.expiry,
        )
        forward, deltas, duration = held.forwards(self._block, node, at)[:, 0], add_ons.deltas, add_ons.durations(at, 0)
        timed, adjusted = np.where(add_ons.has_duration[at], 1.0, np.nan), columns.sign[at] * effective * duration
        return self._named(add_ons.set_of[held.trades[at]]) | self._classes(at) | {
            "id": self._ids[held.trades[at]],
            "type": [columns.names[n] for n in columns.type[at]],
            "bucket": bucket[at],
            "start": timed * _years(columns.start[at]),
            "end": timed * _years(columns.end[at]),
            "maturity": _years(columns.maturity[at]),
            "expiry": _years(expiry[at]),
            "forward": forward,
            "strike": strike[at],
            "shift": np.maximum(deltas.shifts[at], deltas.floors[at] - np.minimum(forward, strike[at])),
            "volatility": deltas.volatilities[at] + 0 * forward,
            "delta": columns.sign[at] * effective / notional,
            "notional": notional,
            "duration": duration,
            "maturity_factor": plain[at],
            "effective_notional": adjusted * plain[at],
            "margined_maturity_factor": called[at],
            "margined_effective_notional": adjusted * called[at],
            "maturity_weight": notional * columns.is_principal[at],
        }  # fmt: skip

    def _cells(self) -> dict[str, Any]:
        add_ons, backend, live = self._add_ons, self._tree.backend, self._plan.cells
        cells, amounts = (
            type(add_ons.cells)._make(each[live] for each in add_ons.cells),
            self._sums[2 * add_ons.count :],
        )
        _, starts, own = np.unique(cells.hedging_set, return_index=True, return_inverse=True)
        apart, totals = (
            HedgingSets(np.append(starts, len(live)), np.arange(len(starts)), cells.loadings),
            backend.zeros(len(starts), 1),
        )
        if len(live):
            backend.launch(
                add_hedging_sets,
                1,
                backend.put(apart),
                backend.put(amounts[:, None].copy()),
                backend.zeros(4, 1),
                totals,
            )
        factors, sets = np.linalg.norm(cells.loadings, axis=1), np.append(np.arange(add_ons.count), add_ons.margined)
        found = self._named(sets[cells.add_on]) | self._classes(cells.position)
        return found | {
            "treatment": _treatments(cells.add_on >= add_ons.count),
            "bucket": _bucket_numbers(cells.bucket),
            "effective_notional": amounts,
            "supervisory_factor": factors.round(12),
            "correlation": np.where(cells.loadings[:, 3] > 0, (cells.loadings[:, 0] / factors).round(12), np.nan),
            "hedging_set_addon": self._get(totals)[own, 0],
        }

    def _sets(self) -> dict[str, Any]:
        add_ons, tree, rule = self._add_ons, self._tree, saccr.exposure_rule()
        value, balance, nica, uncalled = amounts = np.zeros((4, add_ons.count))
        spots = self._get(tree.observables.exchange_rates(self._block, 0))[:, 0]
        for held, *found in self._exposure.amounts(self._block, self._node):
            terms, (values, balances, received) = self._get(held), (self._get(each)[:, 0] for each in found)
            own = np.broadcast_arrays(
                values, balances, received + terms.independent, terms.uncalled * spots[terms.currencies]
            )
            amounts[:, terms.places[terms.places >= 0]] = np.array(own)[:, terms.places >= 0]
        reported = self._get(self._exposure.figures(self._block, self._node))[EAD, :, 0]
        weighted, notional = self._sums[: 2 * add_ons.count].reshape(-1, 2).T
        sets, rows = np.append(np.arange(add_ons.count), add_ons.margined), np.arange(add_ons.rows)
        rows = rows[(reported[sets] > 0) | (notional[sets] > 0)]
        n, is_called, add_on = sets[rows], rows >= add_ons.count, self._totals[rows]
        net, floor = (value - balance - nica)[n], rule.multiplier_floor
        cost = np.maximum(np.maximum(net, np.where(is_called, (uncalled - nica)[n], 0.0)), 0.0)
        multiplier = floor + (1 - floor) * np.exp(np.minimum(net, 0) / np.maximum(2 * (1 - floor) * add_on, 1e-100))
        return self._named(n) | {
            "counterparty": [tree.inputs.netting_sets[each].counterparty for each in add_ons.owners[n]],
            "treatment": _treatments(is_called),
            "value": value[n],
            "variation_margin": balance[n],
            "nica": nica[n],
            "uncalled": np.where(is_called, uncalled[n], np.nan),
            "rc": cost,
            "addon": add_on,
            "multiplier": multiplier,
            "ead": rule.alpha * (cost + multiplier * add_on),
            "reported_ead": reported[n],
            "effective_maturity": np.maximum(weighted / np.maximum(notional, 1e-300), rule.least_maturity)[n],
        }


def _years(days: Ints | Floats) -> Floats:
    return np.maximum(days, 0) / DAYS_PER_YEAR


def _bucket_numbers(buckets: Ints) -> Floats:
    return np.where(buckets < 0, np.nan, buckets + 1)


def _treatments(is_margined: Bools) -> list[str]:
    return ["margined" if each else "unmargined" for each in is_margined]


def _table(columns: Mapping[str, Any], schema: pa.Schema) -> pa.Table:
    """Return the columns in the order of their netting sets, with blanks for NaN."""
    arrays = [
        pa.array(columns[field.name] + 0.0, field.type, mask=np.isnan(columns[field.name]))
        if field.type == pa.float64()
        else pa.array(list(columns[field.name]), field.type)
        for field in schema
    ]
    return pa.table(arrays, schema=schema).sort_by([("netting_set", "ascending"), ("id", "ascending")])
