"""All the tables of a run, read and checked against each other."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from datetime import timedelta

import numpy as np

from xvalib import limits
from xvalib.arrays import Ints
from xvalib.calibration.records import ParRates
from xvalib.errors import Diagnostics, InputError, Problem, name_some
from xvalib.inputs.tables.basis_spreads import bootstrap_basis, domestic_discounting
from xvalib.inputs.tables.credit import build_credit, read_credit_quotes, read_shocks
from xvalib.inputs.tables.exercise_checks import check_exercise
from xvalib.inputs.tables.fitting import SHORT_EXTRAPOLATION, calibrate, quoted_spreads
from xvalib.inputs.tables.grid import build_grid
from xvalib.inputs.tables.intensity_checks import check_independence, check_shifts
from xvalib.inputs.tables.market import read_curves, read_fixings, read_spots
from xvalib.inputs.tables.model import build_dynamics, read_correlations, read_factors
from xvalib.inputs.tables.netting_sets import note_stranded_balances, read_netting_sets
from xvalib.inputs.tables.par_rates import bootstrap_curves
from xvalib.inputs.tables.trades import read_trades
from xvalib.inputs.tables.volatilities import read_volatilities
from xvalib.inputs.text.tables import MoreRows
from xvalib.market.curves import Market
from xvalib.products.agreements import NettingSet
from xvalib.products.book import Book, FlowKind
from xvalib.products.reference_data import ReferenceData
from xvalib.settings import Sources
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.metrics import check_metrics


def read_inputs(sources: Sources, more: MoreRows | None = None) -> Inputs:
    """Read every table, and any `more` trades and netting sets. Raises InputError with all the problems found."""
    diagnostics, base = Diagnostics(), sources.base_currency
    data, par_rates, under_basis = read_market(sources, diagnostics)
    curves, fx, equities, quotes = data.curves, data.fx, data.equities, data.credit
    agreements = read_netting_sets(sources, diagnostics, quotes, more)  # which may add credit names
    shocks = read_shocks(sources, diagnostics, quotes)
    volatilities, quoted = read_volatilities(sources, diagnostics, curves, equities)
    factors = read_factors(sources, diagnostics, equities, quotes, shocks, volatilities, quoted)
    correlations, correlated = read_correlations(sources, diagnostics, factors, equities.names)
    book, trade_types, marks = read_trades(data, diagnostics, agreements, more)

    currencies, projections, equity_names = _market_needs(book, data)
    _check_discounting(currencies, data, diagnostics)
    netting_sets = tuple(agreements.values.values())
    base_curve = curves.values.get(sources.discounting.get(base, ""))
    counterparties, references = {each.counterparty for each in netting_sets}, {each.name for each in book.cds}
    credit, credit_factors = build_credit(sources, counterparties, references, quotes, shocks, factors, base_curve)
    dynamics = build_dynamics(base, currencies, equity_names, credit_factors, factors, correlations)
    check_independence(credit, correlated)
    numbered = {
        n: agreements.values[name] for n, name in enumerate(sorted(agreements.names)) if name in agreements.values
    }
    check_exercise(sources, book, numbered, dynamics, diagnostics)
    diagnostics.raise_problems()

    discounting = {currency: sources.discounting[currency] for currency in currencies}
    market = Market(
        base,
        discounting,
        {name: curves.values[name] for name in sorted({*discounting.values(), *projections})},
        {currency: fx.values[currency + base] for currency in currencies},
        {name: equities.values[name] for name in equity_names},
    )
    spreads = quoted_spreads(sources.as_of, market, credit, quotes)
    dynamics, calibration = calibrate(dynamics, market, volatilities, curves, par_rates, spreads)
    note_curves(book, market, {*calibration.curves, *under_basis}, data, diagnostics)
    last_payments = book.last_days(sources.early_exercise.extinguish)
    grid = build_grid(sources.as_of, sources.grid, int(last_payments.max(initial=0)), diagnostics)
    if len(grid) - 1 > limits.GRID_DATES:
        cause = limits.too_many("dates up to the last payment", limits.GRID_DATES, len(grid) - 1)
        raise InputError([Problem(sources.run_name, None, "simulation.grid", cause)])
    _note_idle(book, netting_sets, last_payments, grid, diagnostics)
    set_ends = np.zeros(len(netting_sets), dtype=np.int64)
    np.maximum.at(set_ends, book.netting_set, last_payments)
    note_stranded_balances(agreements, dict(zip(agreements.values, set_ends.tolist(), strict=True)), grid)
    inputs = Inputs(
        sources.as_of, grid, book, netting_sets, market, dynamics, credit, trade_types, (), sources.early_exercise,
        calibration, marks,
    )  # fmt: skip
    check_metrics(sources, inputs, diagnostics)
    check_shifts(inputs, {row.cells["factor"]: row for row in factors.table.rows}, diagnostics)
    diagnostics.raise_problems()
    return replace(inputs, notices=diagnostics.notices)


def read_market(
    sources: Sources, diagnostics: Diagnostics
) -> tuple[ReferenceData, dict[str, ParRates], Collection[str]]:
    """What trades refer to; the quotes behind its curves; and the curves that basis spreads are quoted over."""
    curves, par_rows, basis_rows = read_curves(sources, diagnostics)
    fx, equities = read_spots(sources, diagnostics)
    fixings = read_fixings(sources, diagnostics, equities.names)
    domestic = replace(sources, discounting=domestic_discounting(sources, basis_rows))
    par_rates = bootstrap_curves(domestic, curves, par_rows, fixings)
    under_basis = bootstrap_basis(sources, curves, basis_rows, fixings)
    quotes = read_credit_quotes(sources, diagnostics)
    return ReferenceData(sources, curves, fx, equities, fixings, quotes), par_rates, under_basis


def _market_needs(book: Book, data: ReferenceData) -> tuple[list[str], list[str], list[str]]:
    """The currencies, projection curves and equities that live flows depend on, each sorted."""
    named = {data.sources.base_currency, *book.currencies_and_prices()}
    equities = named & data.equities.values.keys()
    return sorted(named - equities), sorted(book.references(FlowKind.TERM_RATE, FlowKind.OVERNIGHT)), sorted(equities)


def _check_discounting(currencies: list[str], data: ReferenceData, diagnostics: Diagnostics) -> None:
    sources = data.sources
    for currency in currencies:
        curve, key = sources.discounting.get(currency), f"discounting.{currency}"
        if curve is None:
            diagnostics.add(
                Problem(sources.run_name, None, key, f"is missing. Name the curve that discounts {currency}")
            )
        elif data.curves.lacks(curve):
            diagnostics.add(Problem(sources.run_name, None, key, data.curves.absence(curve)))
        elif curve[3:4] == "-" and curve[:3] in sources.discounting and currency not in curve:
            diagnostics.notice(f"{currency} is discounted on {curve}, which looks like a {curve[:3]} curve.")


def note_curves(
    book: Book, market: Market, quoted: Collection[str], data: ReferenceData, diagnostics: Diagnostics
) -> None:
    """A misspelt name or a truncated file takes pillars from a curve, and is otherwise valid."""
    file, parts = data.curves.table.file, book.columns
    if unused := sorted(data.curves.names - {*market.curves, *quoted}):
        diagnostics.notice(f"{file}: no live trade uses {name_some(unused)}.")
    needed_until: dict[str, int] = defaultdict(int)
    for each in book.contracts:
        name = market.discounting[each.currency]
        needed_until[name] = max(needed_until[name], each.last_day())
    for number, name in enumerate(book.names):
        if name in market.discounting:
            days = np.concatenate([part.payment[part.currency == number] for part in parts])
            name = market.discounting[name]
        elif name in market.curves:
            days = np.concatenate([np.maximum(part.start, part.end)[part.reference == number] for part in parts])
        else:
            continue
        needed_until[name] = max(needed_until[name], int(days.max(initial=0)))
    for name, curve in market.curves.items():
        if len(curve.days) > 1 and needed_until[name] > curve.days[-1] + SHORT_EXTRAPOLATION:
            ends, needed = (data.as_of + timedelta(int(day)) for day in (curve.days[-1], needed_until[name]))
            diagnostics.notice(f"{file}: {name} ends on {ends}. Its last forward rate is held flat to {needed}.")


def _note_idle(
    book: Book, netting_sets: tuple[NettingSet, ...], last_payments: Ints, grid: Ints, diagnostics: Diagnostics
) -> None:
    live = last_payments > 0
    if not live.any():
        diagnostics.notice("The book has no live trade, so every result is zero.")
    if matured := [book.ids[number] for number in np.flatnonzero(~live)]:
        diagnostics.notice(f"Matured trades are worth zero: {name_some(matured)}.")
    in_use = set(book.netting_set[live].tolist())
    if empty := [each.name for number, each in enumerate(netting_sets) if number not in in_use]:
        diagnostics.notice(f"Netting sets with no live trade: {name_some(empty)}.")
    if live.any() and (unseen := [book.ids[number] for number in np.flatnonzero(live & (last_payments <= grid[1]))]):
        diagnostics.notice(
            f"No grid date after today sees these trades, as they end by the first one: {name_some(unseen, 50)}. "
            "A finer simulation.grid would measure their exposure."
        )
