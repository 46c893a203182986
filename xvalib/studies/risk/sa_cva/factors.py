"""Which of the rule's risk factors a book has, and the book as the rule wants it valued."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from xvalib.arrays import Bools
from xvalib.calibration.records import UnfitQuotes
from xvalib.errors import Diagnostics, Problem, RowCheck, did_you_mean, name_some
from xvalib.regulatory import sa_cva
from xvalib.regulatory.ba_cva import EXEMPT, INVESTMENT_GRADE
from xvalib.regulatory.sa_cva import INDEX, Measure, RiskFactor
from xvalib.snapshot.entities import CvaHedge
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.quotes import Quote
from xvalib.snapshot.shifts.curves import curve_currencies
from xvalib.snapshot.snapshot import Snapshot
from xvalib.studies.risk.bumps import Bump, quotes_by_factor
from xvalib.studies.risk.choices import SA_CVA
from xvalib.studies.risk.sa_cva.market import AddedBump, RelativeBump, TenorBump


def least_margin_period() -> int:
    """Return the rule's floor in calendar days."""
    return math.ceil(sa_cva.rule_for("general")["margin_period_business_days"] * 7 / 5)


def with_margin_floor(snapshot: Snapshot) -> tuple[Snapshot, list[str]]:
    """Return the snapshot with each CSA's margin period of risk at the floor or above, and the sets that it changed."""
    least, agreements = least_margin_period(), snapshot.agreements.values
    longer = {
        name: replace(each, terms=replace(each.terms, mpor_days=least))
        for name, each in agreements.items()
        if each.terms.csa != "none" and each.terms.mpor_days < least
    }
    return snapshot.with_agreements((agreements | longer).values()), list(longer)


@dataclass(frozen=True)
class BookFactors:
    covered: Bools  # by netting set: whether its CVA counts
    hedges: list[CvaHedge]  # that have not matured
    market: dict[RiskFactor, Bump] = field(default_factory=dict)
    spreads: dict[str, list[RiskFactor]] = field(default_factory=dict)  # of each counterparty, and each hedge's name
    # The names of CDS and bonds, by their bucket's delta and vega.
    references: dict[tuple[RiskFactor, RiskFactor], list[str]] = field(default_factory=dict)


def book_factors(snapshot: Snapshot, inputs: Inputs, diagnostics: Diagnostics) -> BookFactors:
    """Return the factors of a snapshot, which resolves to `inputs`. Raises InputError for all that they lack."""
    entities, sets = _Entities(snapshot, diagnostics), inputs.netting_sets
    live = inputs.book.last_days() > 0
    exposed = {sets[n].counterparty for n in inputs.book.netting_set[live].tolist()}
    exposed |= {each.counterparty for each in sets if each.initial_collateral or each.independent_amount}
    grades = {name: entities.grade(name) for name in sorted(exposed)}
    if exempt := [name for name, grade in grades.items() if grade and grade[0] == EXEMPT]:
        diagnostics.notice(f"SA-CVA leaves out the CVA of these exempt counterparties: {name_some(exempt)}.")
    exposed -= set(exempt)
    hedges = _hedges(snapshot, entities, diagnostics)
    found = BookFactors(np.array([each.counterparty in exposed for each in sets], dtype=bool), hedges)
    families, indices = _families(hedges), {each.name for each in hedges if each.relation == "index"}
    for name in sorted(exposed.union(each.name for each in hedges)):
        if grade := entities.covered_grade(name, "a hedge", name in indices):
            found.spreads[name] = sa_cva.counterparty_deltas(name, *grade, families.get(name, ""))
    ids = {inputs.book.ids[n] for n in np.flatnonzero(live & found.covered[inputs.book.netting_set])}
    names = {name for trade in snapshot.trades if trade.book_id in ids for name in trade.issuers}
    names.update(*(each.credit_names for each in inputs.book.contracts if inputs.book.ids[each.trade] in ids))
    for name in sorted(names):
        if grade := entities.covered_grade(name, "a CDS or a bond"):
            key = sa_cva.reference_factor("delta", *grade), sa_cva.reference_factor("vega", *grade)
            found.references.setdefault(key, []).append(name)
    found.market.update(_rate_bumps(snapshot, inputs))
    found.market.update(_quote_bumps(inputs, entities, diagnostics))
    diagnostics.raise_problems()
    return found


class _Entities:
    """The cells of the entities table that the rule needs. One that is missing is reported once, and is None."""

    def __init__(self, snapshot: Snapshot, diagnostics: Diagnostics) -> None:
        assert snapshot.regulatory is not None
        self._tables, self._diagnostics, self._cells = snapshot.regulatory, diagnostics, dict[tuple[str, str], str]()
        self._known, self.run_name = snapshot.regulatory.entities.values, snapshot.sources.run_name

    def _cell(self, name: str, column: str) -> str | None:
        # With no table, or no row, the first cell that is missed says so.
        key = (name, column) if name in self._known else (name * bool(self._tables.entities.table.file), "")
        if key not in self._cells:
            self._cells[key] = self._tables.require(name, column, SA_CVA, found := Diagnostics())
            for each in found.problems:
                self._diagnostics.add(replace(each, file=self.run_name) if each.column == "inputs.entities" else each)
        return self._cells[key]

    def _fail(self, name: str, column: str, cause: str) -> None:
        origin = self._known[name].origin
        self._diagnostics.add(Problem(origin.file, origin.row, column, cause, name))

    def grade(self, name: str, is_index: bool = False) -> tuple[str, bool] | None:
        """Return a name's sector, or INDEX, and whether it is of investment grade."""
        is_index |= name in self._known and self._known[name].is_index
        if (sector := INDEX if is_index else self._cell(name, "sector")) == EXEMPT:
            return EXEMPT, False
        rating = self._cell(name, "rating")
        return (sector, rating in INVESTMENT_GRADE) if sector and rating else None

    def covered_grade(self, name: str, holder: str, is_index: bool = False) -> tuple[str, bool] | None:
        """Return the `grade` of a name that needs a bucket, as it is that of the `holder`."""
        if (grade := self.grade(name, is_index)) and grade[0] == EXEMPT:
            self._fail(name, "sector", f"is {EXEMPT}, which has no bucket in SA-CVA, and this is the name of {holder}")
            return None
        return grade

    def price_bucket(self, risk_class: Literal["equity", "commodity"], name: str) -> str | None:
        if (text := self._cell(name, "sa_cva_bucket")) is None:
            return None
        buckets, bucket = sa_cva.price_buckets(risk_class), text.removesuffix(".0").lstrip("0")
        if bucket not in buckets:
            self._fail(name, "sa_cva_bucket", f'is "{text}", and {risk_class} buckets run from 1 to {buckets[-1]}')
            return None
        return bucket


def _hedges(snapshot: Snapshot, entities: _Entities, diagnostics: Diagnostics) -> list[CvaHedge]:
    """Return the live hedges, and report those that cannot be valued or recognised."""
    assert snapshot.regulatory is not None
    hedges = [each for each in snapshot.regulatory.hedges if each.maturity > snapshot.sources.as_of]
    data, clients = snapshot.reference_data(), {each.terms.counterparty for each in snapshot.agreements.values.values()}
    single = clients.union(each.name for each in hedges if each.relation != "index")
    for hedge in hedges:
        row, name, client = RowCheck(hedge.origin, diagnostics), hedge.name, hedge.counterparty
        if client and client not in clients:
            row.fail("counterparty", f'"{client}" has no netting set{did_you_mean(client, clients)}')
        elif client and (entities.grade(client) or ("",))[0] == EXEMPT:
            row.fail("counterparty", f'"{client}" is exempt, so it has no CVA risk for SA-CVA to hedge')
        if hedge.relation == "index" and name in single:
            row.fail("relation", f'is index, and "{name}" is also a counterparty or the name of a single-name hedge')
        if name not in data.credit.values:
            row.fail("name", f"{data.credit.absence(name)}. SA-CVA values the hedge on that curve")
    return hedges


def _families(hedges: list[CvaHedge]) -> dict[str, str]:
    """Return the first of each name's family: those that the hedges say are legally related, directly or not."""
    families: dict[str, set[str]] = {}
    for hedge in (each for each in hedges if each.relation == "related"):
        joined = set[str]().union(*(families.get(name, {name}) for name in (hedge.name, hedge.counterparty)))
        families.update(dict.fromkeys(joined, joined))
    return {name: min(family) for name, family in families.items()}


def _rate_bumps(snapshot: Snapshot, inputs: Inputs) -> Iterator[tuple[RiskFactor, Bump]]:
    currencies, by_currency = curve_currencies(snapshot), defaultdict[str, list[str]](list)
    for name in sorted(inputs.market.curves | inputs.calibration.curves):
        if not currencies[name]:
            raise ValueError(f"the curve {name} is in use, and has no currency")
        by_currency[currencies[name]].append(name)
    for currency, names in by_currency.items():
        for place, factor in enumerate(sa_cva.rate_deltas(currency, inputs.market.base_currency)):
            quotes = tuple(Quote("ir_delta", name, "zero_rate", factor.tenor, place, 0.0) for name in names)
            yield factor, TenorBump("ir_delta", currency, factor.tenor, quotes, sa_cva.bump_of(factor))


def _quote_bumps(inputs: Inputs, entities: _Entities, diagnostics: Diagnostics) -> Iterator[tuple[RiskFactor, Bump]]:
    """Yield the bump of each bucket of prices, of volatilities and of inflation rates.

    A quoted cross goes with the pair that it fits, a second factor with its currency, and a real rate with inflation.
    """
    base, currencies = inputs.market.base_currency, {each.name: each.currency for each in inputs.dynamics.factors}
    currencies |= {name: each.currency for name, each in inputs.market.forwards.items()}
    crosses = {each.cross: name for name, each in inputs.calibration.spot_options.items() if each.cross}
    by_factor = defaultdict[RiskFactor, list[Quote]](list)
    for (risk, name), quotes in quotes_by_factor(inputs).items():
        measure: Measure = "vega" if risk.endswith("vega") else "delta"
        if risk == "ir_vega":
            by_factor[sa_cva.rate_vega(currencies[name])] += quotes
        elif risk in ("fx_delta", "fx_vega"):
            by_factor[sa_cva.fx_factor(measure, crosses.get(name, name)[:3])] += quotes
        elif risk in ("inflation_delta", "inflation_vega"):
            by_factor[sa_cva.inflation_factor(measure, currencies[name], base)] += quotes
        elif risk in ("equity_delta", "equity_vega", "commodity_delta", "commodity_vega"):
            kind: Literal["equity", "commodity"] = "equity" if risk.startswith("equity") else "commodity"
            if bucket := entities.price_bucket(kind, name):
                by_factor[sa_cva.price_factor(kind, measure, bucket)] += quotes
        elif risk not in ("ir_delta", "credit_delta"):
            diagnostics.add(Problem(entities.run_name, None, "metrics", f"{SA_CVA} has no factor for {risk} of {name}"))
    for factor, own in by_factor.items():
        if (factor.measure, factor.tenor) == ("delta", sa_cva.INFLATION):
            yield factor, AddedBump(own[0].risk, factor.bucket, sa_cva.ALL, tuple(own), sa_cva.bump_of(factor))
        elif moving := tuple(each for each in own if each.value):  # a share of no volatility is none
            bump = RelativeBump(moving[0].risk, factor.bucket, sa_cva.ALL, moving, sa_cva.bump_of(factor))
            try:
                bump.applied(inputs)
                yield factor, bump
            except UnfitQuotes as error:
                cause = f"{SA_CVA} moves the quotes of a bucket by {bump.step:.0%}, and either way {error}"
                diagnostics.add(Problem(entities.run_name, None, "metrics", cause))
