"""What a run needs for regulatory capital and margin, and the checks that the entities give it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from xvalib.errors import Diagnostics, Problem, RowCheck, did_you_mean, name_some
from xvalib.metrics import REGULATORY_CAPITAL
from xvalib.products.agreements import NettingSet
from xvalib.products.book import Book
from xvalib.products.scripts import ScriptPayoff
from xvalib.products.trade import ReferenceData, Trade
from xvalib.regulatory.ba_cva import EXEMPT
from xvalib.snapshot.entities import RegulatoryTables
from xvalib.snapshot.positions import Positions, map_positions
from xvalib.snapshot.simm import SimmInputs, resolve_simm


@dataclass(frozen=True)
class Regulatory:
    """No cube of values depends on these, so the keys of `scenarios` and `mtm` do not read them."""

    tables: RegulatoryTables | None = None  # None for inputs that were not read from tables
    positions: Positions | None = None  # None unless a metric or an agreement needs them
    metrics: tuple[str, ...] = ()  # among REGULATORY_CAPITAL: those that were asked for, or that the entities allow
    rate_shifts: dict[str, float] = field(default_factory=dict)  # by currency
    simm: SimmInputs | None = None  # None unless some netting set is under SIMM


def resolve_regulatory(
    tables: RegulatoryTables, trades: Sequence[Trade], book: Book, netting_sets: Sequence[NettingSet],
    data: ReferenceData, diagnostics: Diagnostics,
) -> Regulatory:  # fmt: skip
    """Return the positions, if anything needs them. What a listed metric lacks is reported to `diagnostics`."""
    sources, simm = data.sources, resolve_simm(tables, trades, book, netting_sets, data, diagnostics)
    asked = REGULATORY_CAPITAL if sources.regulatory_metrics is None else sources.regulatory_metrics
    if not asked and all(each.im_model != "schedule" for each in netting_sets):
        return Regulatory(tables, simm=simm)
    positions = map_positions(trades, {book.ids[n] for n in book.last_days().nonzero()[0].tolist()}, data)
    trading = _trading(book, netting_sets)
    allowed = []
    for metric in asked:
        found = Diagnostics()
        _check_needs(metric, tables, positions, trading, {each.counterparty for each in netting_sets}, found)
        if scripts := [each.id for each in book.of_class(ScriptPayoff)]:
            cause = f"{metric} cannot be combined with a script, as in {name_some(scripts)}, which has no position"
            found.add(Problem(sources.run_name, None, "metrics", cause))
        problems = [
            replace(each, file=sources.run_name) if each.column == "inputs.entities" else each
            for each in found.problems
        ]
        if not problems:
            allowed.append(metric)
        elif sources.regulatory_metrics is None:
            diagnostics.notice(f"{metric} is left out, as are the metrics that rest on it. {problems[0]}.")
            break
        else:  # a later metric needs all that this one does
            for problem in problems[: 1 if problems[0].column == "inputs.entities" else None]:
                diagnostics.add(problem)
            break
    if allowed:
        _notice_near_indices(tables, positions, diagnostics)
    return Regulatory(tables, positions, tuple(allowed), sources.rate_shifts, simm)


def _notice_near_indices(tables: RegulatoryTables, positions: Positions, diagnostics: Diagnostics) -> None:
    """Name each equity with no row whose name is near that of an index that no equity has."""
    equities, entities = positions.entities_of("equity"), tables.entities
    if indices := {name for name, each in entities.values.items() if each.is_index}.difference(equities):
        for name in equities:
            if name not in entities.names and (hint := did_you_mean(name, indices)):
                diagnostics.notice(
                    f'{entities.table.file} has no row for "{name}", so it is not an index in SA-CCR{hint}'
                )


def _check_needs(
    metric: str, tables: RegulatoryTables, positions: Positions, trading: list[str], counterparties: set[str],
    found: Diagnostics,
) -> None:  # fmt: skip
    for name in positions.entities_of("credit"):
        if tables.require(name, "rating", metric, found) == "NR":
            origin = tables.entities.values[name].origin
            cause = (
                "is NR, and SA-CCR has no factor for a CDS on an unrated name. Give the grade that the bank maps it to"
            )
            found.add(Problem(origin.file, origin.row, "rating", cause, name))
    _check_commodities(metric, tables, positions.entities_of("commodity"), found)
    if metric == "saccr_ead":
        return
    for hedge in tables.hedges:
        if hedge.counterparty and hedge.counterparty not in counterparties:
            hint = did_you_mean(hedge.counterparty, counterparties)
            RowCheck(hedge.origin, found).fail("counterparty", f'"{hedge.counterparty}" has no netting set{hint}')
    _check_names(metric, tables, trading, found)


def _check_commodities(metric: str, tables: RegulatoryTables, names: list[str], found: Diagnostics) -> None:
    firsts: dict[str, tuple[str, str]] = {}  # by type: a commodity, and its group
    for name in names:
        if group := tables.require(name, "commodity_group", metric, found):
            entity = tables.entities.values[name]
            other, agreed = firsts.setdefault(entity.commodity_type or name, (name, group))
            if group != agreed:
                cause = f'is {group}, and "{other}", which is of the same commodity_type, is {agreed}'
                found.add(Problem(entity.origin.file, entity.origin.row, "commodity_group", cause, name))


def require_entities(metric: str, tables: RegulatoryTables, book: Book, netting_sets: Sequence[NettingSet]) -> None:
    """Raise InputError unless the entities give what a metric needs of a book that a study has edited."""
    _check_names(metric, tables, _trading(book, netting_sets), found := Diagnostics())
    found.raise_problems()


def _trading(book: Book, netting_sets: Sequence[NettingSet]) -> list[str]:
    return sorted({netting_sets[n].counterparty for n in set(book.netting_set[book.last_days() > 0].tolist())})


def _check_names(metric: str, tables: RegulatoryTables, trading: list[str], found: Diagnostics) -> None:
    for name in sorted({*trading, *(each.name for each in tables.hedges)}):
        if tables.require(name, "sector", metric, found) != EXEMPT and name in tables.entities.values:
            tables.require(name, "rating", metric, found)
    for name in trading if metric != "ba_cva" else ():
        if name in tables.entities.values:
            tables.require(name, "risk_weight", metric, found)
