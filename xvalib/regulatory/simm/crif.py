"""The margins of a CRIF's portfolios: SIMM with its add-ons, and the schedule, under each regulation."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.arrays import Bools, Floats, Ints
from xvalib.columns import taken
from xvalib.errors import InputError, Problem
from xvalib.kernels.backend import Backend
from xvalib.regulatory.schedule import net_to_gross, schedule_margin
from xvalib.regulatory.simm.calibration import PRODUCT_CLASSES, RISK_CLASSES, SimmCalibration
from xvalib.regulatory.simm.factors import Coded, Factors, distinct, joined
from xvalib.regulatory.simm.plan import Parts, plan_simm
from xvalib.regulatory.simm.weights import MEASURES, RISK_TYPES
from xvalib.results import XVA_SCHEMA

MULTIPLIER, FACTOR, FIXED = "Param_ProductClassMultiplier", "Param_AddOnNotionalFactor", "Param_AddOnFixedAmount"
NOTIONAL, PV = "Notional", "PV"
ADD_ON_TYPES = (MULTIPLIER, FACTOR, FIXED, NOTIONAL)
GROSS = "gross margin"  # of a trade of the schedule: its notional times its rate, with the notional's sign
SIDES = ("received", "posted")
METRICS = ("simm", "simm_posted", "schedule_im", "schedule_im_posted")
_EXCLUDED = "EXCLUDED"  # in place of a regulation, for a row that none covers


@dataclass(frozen=True)
class Crif:
    """Lines in USD: netted sensitivities, the parameters of add-ons, and each schedule trade's `GROSS` and `PV`."""

    file: str
    as_of: date | None
    portfolios: tuple[str, ...]
    factors: Factors
    amounts: Floats
    collect: Coded  # each line's regulations, between commas
    post: Coded
    rows: Ints  # one of each line's rows in the file
    currency: str  # of all its `Amount`s, if they have just one; else blank

    def doubt(self, calculation_currency: str) -> str:
        """Return why its FX deltas look as if they were against another currency; blank if they do not."""
        own = self.factors.qualifier.take(self.factors.risk_type.each("Risk_FX".__eq__))
        named = {own.values[code] for code in np.unique(own.codes).tolist()}
        if not self.currency or self.currency in named or calculation_currency not in named:
            return ""
        return (
            f"{self.file}: its Risk_FX in {calculation_currency} has no margin, as that is the calculation currency. "
            f"All its amounts are in {self.currency}, which has no Risk_FX. "
            f"Is it --calculation-currency {self.currency}?"
        )


class _Books(NamedTuple):
    """The portfolios under each of their regulations, in the order of the portfolios."""

    portfolio: Ints
    regulation: Coded
    lines: Ints  # of the CRIF; one is here once for each of its regulations
    of: Ints  # the book of each of those


class _Side(NamedTuple):
    """One side's figures by book. They are NaN where a book has no line of that model."""

    books: _Books
    parts: Parts
    part_margins: Floats
    by_class: Floats  # the sum over product classes, with their multipliers
    add_ons: Floats
    gross: Floats
    net_to_gross: Floats
    schedule: Floats

    @property
    def simm(self) -> Floats:
        return self.by_class + self.add_ons


def margin_tables(crif: Crif, calibration: SimmCalibration, calculation_currency: str) -> dict[str, pa.Table]:
    """Return the tables `xva`, `simm` and `simm_totals`, in USD. Raises InputError if two parameters conflict."""
    received, posted = _sides(crif, _books(crif, crif.collect), calibration, calculation_currency)
    if not _are_equal(crif.collect, crif.post):
        _, posted = _sides(crif, _books(crif, crif.post), calibration, calculation_currency)
    sides, count = (received, posted), len(crif.portfolios)
    is_schedule = crif.factors.risk_type.each((GROSS, PV).__contains__)
    largest = np.full((count, len(METRICS)), np.nan)
    for first, lines in ((0, ~is_schedule), (2, is_schedule)):
        largest[crif.factors.portfolio[lines], first : first + 2] = 0.0  # which stays if no regulation covers them
    for place, side in enumerate(sides):
        for metric, values in ((place, side.simm), (2 + place, side.schedule)):
            if not np.isfinite(values[~np.isnan(side.gross if metric > 1 else side.add_ons)]).all():
                raise InputError([Problem(crif.file, cause="an amount is far too large, so that the margin overflows")])
            np.fmax.at(largest[:, metric], side.books.portfolio, values)
    return {"xva": _xva(crif, largest), "simm": _by_measure(crif, sides), "simm_totals": _totals(crif, sides)}


def _are_equal(first: Coded, second: Coded) -> bool:
    rows, _ = distinct(first.codes, second.codes)
    return all(first.values[first.codes[row]] == second.values[second.codes[row]] for row in rows)


def _books(crif: Crif, regulations: Coded) -> _Books:
    """Return one side's books. A line with no regulation counts only if no line of its portfolio has one."""
    portfolio, count = crif.factors.portfolio, len(crif.portfolios)
    if not any(regulations.values):
        return _Books(np.arange(count), Coded(("",), np.zeros(count, np.int64)), np.arange(len(portfolio)), portfolio)
    has_any = np.zeros(count, bool)
    has_any[portfolio[regulations.each(bool)]] = True
    lists = [text.split(",") for text in regulations.values]
    names = sorted({name for each in lists for name in each} - {_EXCLUDED})
    chosen = [
        np.flatnonzero(
            np.array([name in each for each in lists])[regulations.codes] & (has_any[portfolio] == bool(name))
        )
        for name in names
    ]
    lines = np.concatenate([np.zeros(0, np.int64), *chosen])
    keys = portfolio[lines] * len(names) + np.repeat(np.arange(len(names)), list(map(len, chosen))).astype(np.int64)
    books, book_of = np.unique(keys, return_inverse=True)
    return _Books(books // max(len(names), 1), Coded(names, books % max(len(names), 1)), lines, book_of)


def _sides(crif: Crif, books: _Books, calibration: SimmCalibration, currency: str) -> tuple[_Side, _Side]:
    """Return the figures of these books as received, and as posted."""
    count, amounts, types = len(books.portfolio), crif.amounts[books.lines], crif.factors.risk_type.take(books.lines)

    def sums(name: str, values: Floats) -> Floats:
        own = types.each(name.__eq__)
        return np.bincount(books.of[own], values[own], count).astype(float)

    def holds(lines: Bools) -> Floats:
        return np.where(np.bincount(books.of[lines], minlength=count) > 0, 0.0, np.nan)

    multipliers, qualifier = np.ones((count, len(PRODUCT_CLASSES))), crif.factors.qualifier
    own = _parameters(crif, books, np.flatnonzero(types.each(MULTIPLIER.__eq__)))
    classes = [PRODUCT_CLASSES.index(qualifier.values[code]) for code in qualifier.codes[books.lines[own]].tolist()]
    multipliers[books.of[own], np.array(classes, dtype=np.int64)] = amounts[own]
    risks = np.flatnonzero(types.each(RISK_TYPES.__contains__))
    factors = crif.factors.take(books.lines[risks])._replace(portfolio=books.of[risks])
    plan = plan_simm(
        calibration, factors, portfolios=count, calculation_currency=currency, multipliers=multipliers, with_parts=True
    )
    margins = plan.margins(Backend(), amounts[risks, np.newaxis])[:, 0]
    is_schedule = types.each((GROSS, PV).__contains__)
    add_ons = holds(~is_schedule) + sums(FIXED, amounts) + _notional_add_ons(crif, books, types, amounts)
    gross = holds(is_schedule) + sums(GROSS, np.abs(amounts))
    values = sums(PV, np.maximum(amounts, 0.0)), sums(PV, np.maximum(-amounts, 0.0))

    def side(place: int) -> _Side:
        assert plan.parts is not None
        by_measure, by_class = (np.split(each, 2)[place] for each in (margins[2 * count :], margins[: 2 * count]))
        own = values[place], values[1 - place]
        schedule = gross, net_to_gross(*own) + 0.0 * gross, schedule_margin(gross, *own)
        return _Side(books, plan.parts, by_measure, by_class + 0.0 * add_ons, add_ons, *schedule)

    return side(0), side(1)


def _parameters(crif: Crif, books: _Books, places: Ints) -> Ints:
    """Return one of these places among the books' lines for each book and qualifier. Any others must agree with it."""
    places = places[np.argsort(-crif.rows[books.lines[places]], kind="stable")]
    lines = books.lines[places]
    firsts, first_of = distinct(books.of[places], crif.factors.qualifier.codes[lines])
    earlier = lines[firsts][first_of]
    problems = [
        Problem(crif.file, int(crif.rows[line]), "Amount", f"is {crif.amounts[line]:g}, but {cause}")
        for line, other in np.array([lines, earlier]).T[crif.amounts[lines] != crif.amounts[earlier]][::-1][:20]
        for cause in [f"row {crif.rows[other]} gives this parameter as {crif.amounts[other]:g}. Remove one of them"]
    ]
    if problems:
        raise InputError(dict.fromkeys(problems))
    return places[firsts]


def _notional_add_ons(crif: Crif, books: _Books, types: Coded, amounts: Floats) -> Floats:
    """Return each book's sum of notionals, each times the percentage that its qualifier has."""
    factors = _parameters(crif, books, np.flatnonzero(types.each(FACTOR.__eq__)))
    notionals = np.flatnonzero(types.each(NOTIONAL.__eq__))
    both = np.append(factors, notionals)
    products, product_of = distinct(books.of[both], crif.factors.qualifier.codes[books.lines[both]])
    shares = np.zeros(len(products))
    shares[product_of[: len(factors)]] = amounts[factors] / 100
    charges = amounts[notionals] * shares[product_of[len(factors) :]]
    return np.bincount(books.of[notionals], charges, len(books.portfolio)).astype(float)


def _named(names: tuple[str, ...], codes: Ints) -> pa.Array:
    return taken(pa.array(names, pa.string()), codes)


def _xva(crif: Crif, largest: Floats) -> pa.Table:
    totals = np.where(np.isnan(largest).all(axis=0), np.nan, np.nansum(largest, axis=0))
    figures = np.vstack([totals, largest])
    rows, metrics = np.nonzero(~np.isnan(figures))
    values = figures[rows, metrics]
    keys = _named(("bank", "netting_set"), np.minimum(rows, 1)), _named(("total", *crif.portfolios), rows)
    columns = *keys, _named(METRICS, metrics), values, 0.0 * values, values, values, _named(("formula",), 0 * rows)
    return pa.table(list(columns), schema=XVA_SCHEMA)


def _by_measure(crif: Crif, sides: tuple[_Side, _Side]) -> pa.Table:
    """Return the margins by measure under the regulation that gives each portfolio and side its largest SIMM."""
    found = []
    for place, side in enumerate(sides):
        portfolio = side.books.portfolio
        order = np.lexsort((-np.nan_to_num(side.simm, nan=-1.0), portfolio))
        is_largest = np.zeros(len(order), bool)
        is_largest[order[np.diff(portfolio[order], prepend=-1) > 0]] = True
        kept = is_largest[side.parts.portfolio]
        books, *labels = (each[kept] for each in side.parts)
        found.append((portfolio[books], np.full(len(books), place), *labels, side.part_margins[kept]))
    *keys, values = (np.concatenate(each) for each in zip(*found, strict=True))
    order = np.argsort(joined(*keys), kind="stable")
    names = {"portfolio": crif.portfolios, "side": SIDES, "product_class": PRODUCT_CLASSES}
    names |= {"risk_class": RISK_CLASSES, "measure": MEASURES}
    columns = {title: _named(own, key[order]) for (title, own), key in zip(names.items(), keys, strict=True)}
    return pa.table(columns | {"value": values[order]})


def _totals(crif: Crif, sides: tuple[_Side, _Side]) -> pa.Table:
    figures = {"product_classes": "by_class", "add_ons": "add_ons", "simm": "simm", "schedule_gross": "gross"}
    figures |= {"net_to_gross": "net_to_gross", "schedule_im": "schedule"}
    tables = [
        pa.table(
            {
                "portfolio": _named(crif.portfolios, side.books.portfolio),
                "side": _named(SIDES, np.full(len(side.gross), place)),
                "regulation": _named(tuple(side.books.regulation.values), side.books.regulation.codes),
            }
            | {title: pa.array(getattr(side, name), from_pandas=True) for title, name in figures.items()}
        )
        for place, side in enumerate(sides)
    ]
    order = np.argsort(np.concatenate([side.books.portfolio for side in sides]), kind="stable")
    return taken(pa.concat_tables(tables), order)
