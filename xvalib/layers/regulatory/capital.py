"""The bank's regulatory capital at nodes, and one pass over the outer paths for its figures today and its KVA."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.means import Batches, Estimates
from xvalib.kernels import regulatory as kernels
from xvalib.kernels.regulatory import BasicApproach, Counterparties
from xvalib.layers.capital.kva import charges
from xvalib.layers.cva.scopes import Scopes, Summaries
from xvalib.layers.engine.engine import Engine
from xvalib.layers.regulatory.exposure import ExposureAtDefault
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.sweep import Sweep
from xvalib.layers.tree.tree import Tree
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.metrics import REGULATORY_CAPITAL
from xvalib.pricing.positions import Node
from xvalib.regulatory import ba_cva
from xvalib.regulatory.parameters import parameters
from xvalib.simulation.block import Block
from xvalib.simulation.resources import Progress
from xvalib.snapshot.entities import Entity
from xvalib.snapshot.regulatory import require_entities

_OF_SETS = {"saccr_ead": kernels.EAD, "saccr_rc": kernels.REPLACEMENT_COST, "saccr_addon": kernels.ADD_ON}
_OF_BANK = {"ba_cva": kernels.BASIC, "ba_cva_reduced": kernels.REDUCED, "regulatory_capital": kernels.CAPITAL}


class BankCapital:
    """Capital for default risk and BA-CVA, of the counterparties that survive. Ratings and weights stay as today's."""

    def __init__(self, tree: Tree, exposure: ExposureAtDefault, capital_ratio: float) -> None:
        inputs, self._backend, self._ratio = tree.inputs, tree.backend, capital_ratio
        assert inputs.regulatory.tables is not None
        self._entities, hedges = inputs.regulatory.tables.entities.values, inputs.regulatory.tables.hedges
        places = {name: n for n, name in enumerate(inputs.credit.counterparties)}
        self.party_of = np.array([places[each.counterparty] for each in inputs.netting_sets], dtype=np.int64)
        parties = self.party_of[exposure.add_ons.owners]
        self._sets = np.argsort(parties, kind="stable")
        self._starts = parties[self._sets].searchsorted(np.arange(len(places) + 1))
        known = [self._entities.get(name) for name in places]  # one with no live trade needs no row
        self._risk_weights = np.array([(each and each.risk_weight) or 0.0 for each in known])
        self.spread_weights = np.array([_weight(each) for each in known]) / parameters("saccr")["exposure"]["alpha"]
        self._hedged = np.array([places.get(each.counterparty, -1) for each in hedges], dtype=np.int64)
        self._sizes = np.array([each.notional * _weight(self._entities[each.name]) for each in hedges])
        self._ends = np.array([(each.maturity - inputs.as_of).days for each in hedges])
        terms = parameters("ba_cva")["hedges"]
        self._shares = np.array([terms["correlations"].get(each.relation, terms["index_scalar"]) for each in hedges])
        self._is_index = np.array([each.relation == "index" for each in hedges], dtype=bool)

    def on_block(self, block: Block, node: Node, exposures: Floats) -> Floats:
        """Return the figures of `bank_capital`, `[figures, paths]`, from those of the netting sets."""
        terms, count, backend = parameters("ba_cva")["capital"], len(self._risk_weights), self._backend
        years = (self._ends - (node.first + node.last - 1) / 2) / DAYS_PER_YEAR
        hedges, single = self._sizes * ba_cva.discounted_maturity(years), self._hedged >= 0
        offsets, mismatches = (
            np.bincount(self._hedged[single], each[single], count).astype(float)
            for each in (self._shares * hedges, (1 - self._shares**2) * hedges**2 / (1 - terms["correlation"] ** 2))
        )
        parties = Counterparties(self._starts, self._sets, self._risk_weights, self.spread_weights, offsets, mismatches)
        of_indices = float((self._shares * hedges)[self._is_index].sum())
        rule = BasicApproach(
            node.date, of_indices, terms["correlation"], terms["reduced_share"],
            terms["discount_scalar"], parameters("ba_cva")["risk_weighted_assets"]["per_unit_of_capital"], self._ratio,
        )  # fmt: skip
        out, default_dates = backend.zeros(kernels.BANK_ROWS, block.size), block.default_dates
        if not node.date:
            default_dates = backend.zeros(max(count, 1), block.size, dtype=np.int32) + np.int32(1)
        backend.launch(kernels.bank_capital, block.size, rule, backend.put(parties), exposures, default_dates, out)
        return out[: kernels.REDUCED + 1]


def _weight(entity: Entity | None) -> float:
    return ba_cva.sector_weight(entity.sector, entity.rating or "NR") if entity and entity.sector else 0.0


@dataclass(frozen=True)
class Projection:
    today: dict[str, Floats]  # `[rows, 1]`: SA-CCR and `scva` by netting set, and the others in one row
    figures: dict[str, Batches]  # the same, and `regulatory_kva`
    profiles: dict[str, list[Estimates]]  # on each date of the profiles: EAD by scope, and the bank's capital
    grid_gap: Estimates | None = None  # KVA, less the same sum on the steps' left ends


class _Part(NamedTuple):
    """What one block of paths gives at one node."""

    discounted: Floats  # the capital
    moments: list[Floats]  # of the profiles, on the host


def todays_node(engine: Engine) -> tuple[Tree, Block]:
    """Return a tree and one path for today's figures. Those rest on formulas, so that they have no sampling error."""
    outer = engine.outer()
    if engine.layers.mtm.by_formula and engine.layers.im.by_formula:
        return outer.tree, outer.block(slice(0, 1), 0, 0)
    return engine.analytic_tree, engine.analytic_tree.scenarios.today()


def project(engine: Engine, metrics: Collection[str], profiles: bool, progress: Progress) -> Projection:
    """Return today's figures; and with `regulatory_kva`, that and any `profiles`."""
    (tree, block), outer = todays_node(engine), engine.outer()
    exposure = ExposureAtDefault(tree)
    capital, inputs = None, tree.inputs
    if weighed := [name for name in REGULATORY_CAPITAL[1:] if name in metrics]:
        assert inputs.regulatory.tables is not None
        require_entities(weighed[-1], inputs.regulatory.tables, inputs.book, inputs.netting_sets)
        capital = BankCapital(tree, exposure, engine.bank.capital_ratio)
    sizes = outer.scheme.sizes
    today = _today(tree, block, exposure, capital)
    figures = {name: Batches(values * sizes, sizes) for name, values in today.items()}
    if capital is None or "regulatory_kva" not in metrics:
        return Projection(today, figures, {})
    exposure = exposure if tree is outer.tree else ExposureAtDefault(outer.tree)
    kva, by_date, gap = _later(outer, exposure, capital, engine.bank.hurdle_rate, profiles, progress)
    return Projection(today, figures | {"regulatory_kva": kva}, by_date, gap)


def _today(tree: Tree, block: Block, exposure: ExposureAtDefault, capital: BankCapital | None) -> dict[str, Floats]:
    node, backend = exposure.on_date(0), tree.backend
    figures = exposure.figures(block, node, with_parts=True)
    found = {name: backend.get(exposure.by_set(figures[row])) for name, row in _OF_SETS.items()}
    if capital is not None:
        weights, of_bank = (
            capital.spread_weights[capital.party_of, None],
            backend.get(capital.on_block(block, node, figures)),
        )
        found["scva"] = weights * backend.get(exposure.by_set(figures[kernels.DISCOUNTED_EAD]))
        found |= {name: of_bank[row : row + 1] for name, row in _OF_BANK.items()}
    return found


def _later(
    outer: OuterPaths, exposure: ExposureAtDefault, capital: BankCapital, hurdle_rate: float, profiles: bool,
    progress: Progress,
) -> tuple[Batches, dict[str, list[Estimates]], Estimates | None]:  # fmt: skip
    """Return KVA, the profiles and the gap of a `Projection`."""
    tree, timeline, backend, scheme = outer.tree, outer.tree.timeline, outer.tree.backend, outer.scheme
    days, shown = (
        timeline.days[timeline.grid],
        [exposure.on_date(index) for index in timeline.profile.tolist() * profiles],
    )
    steps = [exposure.on_date(0), *map(exposure.in_step, timeline.grid[1:].tolist())]
    weights = charges(days, hurdle_rate)
    gaps = weights - charges(days, hurdle_rate, left=True)
    if timeline.integration:  # each step's capital is held around its middle
        weights *= np.exp(hurdle_rate * (days - timeline.days[[each.date for each in steps]]) / DAYS_PER_YEAR)
    weighed = dict(zip(steps, zip(weights.tolist(), gaps.tolist(), strict=True), strict=True))
    nodes = sorted({*steps, *shown}, key=lambda node: (node.step or node.date, -node.step))

    def history(n: int) -> tuple[int, int]:
        return exposure.earliest(nodes[n]), nodes[n].step or nodes[n].date

    sweep, summaries = (
        Sweep(outer, history, True, exposure.working_rows),
        Summaries(outer, Scopes(tree.inputs.netting_sets)),
    )
    is_shown = set(shown)

    def on_block(n: int, span: slice) -> _Part:
        node, block = nodes[n], sweep.block(n, span)
        figures = exposure.figures(block, node)
        held = capital.on_block(block, node, figures)[kernels.CAPITAL : kernels.CAPITAL + 1]
        rows = [summaries.totals(exposure.by_set(figures[kernels.EAD])), [held]] if node in is_shown else []
        moments = list(backend.get(tuple(map(summaries.moments, rows))))
        return _Part(held[0] * tree.scenarios.discount(block, node.date), moments)

    def on_node(n: int, parts: Iterable[_Part]) -> tuple[Floats, list[Estimates]]:
        discounted, moments = zip(*parts, strict=True)
        if nodes[n] not in is_shown:
            return np.concatenate(discounted), []
        of_sets, of_bank = zip(*moments, strict=True)
        return np.concatenate(discounted), [
            summaries.mean_of(of_sets),
            scheme.of_chunks(*np.concatenate(of_bank, axis=2)),
        ]

    sums, found = backend.zeros(2, outer.paths), {"saccr_ead": list[Estimates](), "regulatory_capital": []}
    for n, (discounted, means) in enumerate(sweep.over(range(len(nodes)), on_block, on_node)):
        for row, weight in enumerate(weighed.get(nodes[n], ())):
            sums[row] += weight * discounted
        for profile, mean in zip(found.values(), means, strict=False):
            profile.append(mean)
        progress(n + 1, len(nodes))
    kva = Batches(scheme.batch_sums(sums[:1], backend), scheme.sizes)
    gap = None if timeline.integration else scheme.mean(sums[1], backend)
    return kva, found if profiles else {}, gap
