"""From typed trades, agreements and the whole market to the inputs of the tree."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

import numpy as np

from xvalib import limits
from xvalib.errors import Diagnostics, InputError, Origin, Problem, RowCheck
from xvalib.market.catalogue import Catalogue
from xvalib.market.curves import Market
from xvalib.market.forwards import ForwardCurve
from xvalib.products.assembly import ResolvedTrade, assemble_book
from xvalib.products.book import Book, FlowKind
from xvalib.products.trade import Issuer, ReferenceData, Trade
from xvalib.settings import Sources
from xvalib.snapshot.agreements import Agreement, note_stranded_balances, resolve_agreements, with_proxies
from xvalib.snapshot.book_checks import check_discounting, check_exercise, note_curves, note_idle, note_long_barriers
from xvalib.snapshot.credit import build_credit, note_stray_rows, survival_curve
from xvalib.snapshot.funding import funding_needs
from xvalib.snapshot.grid import build_anchors, build_grid
from xvalib.snapshot.groups import groupings
from xvalib.snapshot.inputs import FrontOfficeValue, Inputs
from xvalib.snapshot.intensity_checks import check_independence, check_shifts
from xvalib.snapshot.market_data import MarketData
from xvalib.snapshot.metrics import check_metrics
from xvalib.snapshot.model import (
    build_dynamics,
    calibrate,
    priced_with_smiles,
    quoted_spreads,
    swap_ends,
    swaption_notices,
    with_crossed_currencies,
)


def reference_data(
    sources: Sources, agreements: Catalogue[Agreement], market: MarketData, diagnostics: Diagnostics
) -> ReferenceData:
    credit = with_proxies(market.credit, agreements.values.values(), diagnostics)
    curves = market.curves.catalogue
    discount = curves.values.get(sources.discounting.get(sources.base_currency, ""))

    @cache
    def issuer(name: str) -> Issuer | None:
        survival = survival_curve(quotes := credit.values[name], discount, sources.as_of, diagnostics)
        return None if survival is None else Issuer(survival, quotes.recovery)

    tables = curves, market.fx, market.equities, market.fixings, credit, market.indices
    return ReferenceData(sources, *tables, issuer, market.forwards, priced_with_smiles(market.model))


def resolve_trades(
    trades: Iterable[Trade], agreements: Catalogue[Agreement], data: ReferenceData, diagnostics: Diagnostics
) -> Book:
    """Return the book of the trades that are not at fault. The others are reported."""
    numbers, resolved, first = {name: n for n, name in enumerate(agreements.values)}, [], dict[str, RowCheck]()
    leaders: dict[str, Trade] = {}  # the first of each trade of the book
    for trade in sorted(trades, key=lambda trade: (trade.book_id, bool(trade.package), trade.id)):
        row = RowCheck(trade.origin or Origin(f'trade "{trade.id}"', None, trade.id), diagnostics)
        if row.ok and not (trade.id and trade.netting_set) and trade.origin is None:
            row.fail("netting_set" if trade.id else "id", "is blank, and needs a value")
        if (
            trade.id
            and first.setdefault(trade.id, row) is not row
            and (row.ok or first[trade.id].origin.file != row.origin.file)
        ):
            row.refuse_repeat("id", trade.id, first[trade.id].origin)
        if (leader := leaders.setdefault(trade.book_id, trade)) is not trade and trade.package:
            _check_package(trade, leader, row)
        parts, premium = trade.resolve(data, row), trade.unpaid_premium(data, row)
        if row.ok:  # enough to look for its fixings, whatever its netting set
            own = ResolvedTrade(trade.book_id, numbers.get(trade.netting_set, -1), parts, row)
            resolved += [own, own._replace(parts=[premium])] if premium else [own]  # no break brings a premium forward
        agreements.find(trade.netting_set, row, "netting_set")
    return assemble_book(resolved, data)


def _check_package(trade: Trade, leader: Trade, row: RowCheck) -> None:
    if not leader.package:
        row.fail(
            "package", f'"{trade.package}" is also the id of a trade outside it. Rename one, or put that trade in it'
        )
    elif leader.netting_set != trade.netting_set:
        row.fail(
            "netting_set", f'differs from that of "{leader.id}" in the same package, which is {leader.netting_set}'
        )


def resolve(
    sources: Sources, trades: tuple[Trade, ...], agreements: Catalogue[Agreement], whole: MarketData,
    diagnostics: Diagnostics,
) -> Inputs:  # fmt: skip
    """Return the book as flows, with the market and the fitted model that it needs. Raises InputError."""
    base, data, model = sources.base_currency, reference_data(sources, agreements, whole, diagnostics), whole.model
    valid = resolve_agreements(agreements, data.credit, sources, diagnostics)
    book, netting_sets = resolve_trades(trades, agreements, data, diagnostics), tuple(valid.values())
    currencies, equities, forwards = _underlyings(book, data)
    funding = funding_needs(netting_sets, agreements, data, diagnostics)
    currencies = with_crossed_currencies({*currencies, *funding.currencies}, whole, sources, diagnostics)
    check_discounting(currencies, data, diagnostics)
    credit, intensities = build_credit(
        sources, {each.counterparty for each in netting_sets}, book.credit_names, data.credit, whole.shocks,
        model.factors, data.discount_curve(base), diagnostics,
    )  # fmt: skip
    dynamics = build_dynamics(sources, currencies, equities, intensities, model, diagnostics, forwards)
    check_independence(credit, dynamics, model, diagnostics)
    numbered = {n: valid[name] for n, name in enumerate(agreements.values) if name in valid}
    check_exercise(sources, book, numbered, dynamics, diagnostics)
    diagnostics.raise_problems()

    discounting = {currency: sources.discounting[currency] for currency in currencies}
    curves = sorted({*discounting.values(), *funding.curves, *book.references(FlowKind.TERM_RATE, FlowKind.OVERNIGHT)})
    market = Market(
        base,
        discounting,
        {name: data.curves.values[name] for name in curves},
        {currency: data.fx.values[currency + base] for currency in currencies},
        {name: data.equities.values[name] for name in equities},
        forwards,
    )
    spreads = quoted_spreads(sources.as_of, market, credit, data.credit)
    ends = swap_ends(sources, book)
    dynamics, calibration = calibrate(dynamics, market, whole, spreads, diagnostics, sources.as_of, ends)
    for notice in swaption_notices(dynamics, market, calibration, model.volatilities.table.file, sources.as_of):
        diagnostics.notice(notice)
    note_curves(book, market, set(calibration.curves).union(*whole.curves.basis.values()), data, diagnostics)
    owners = [data.credit.values[name].owner for name in credit.obligors]
    note_stray_rows(owners, (name for each in trades for name in each.issuers), whole.credit, diagnostics)
    note_long_barriers(book, dynamics, diagnostics)

    last_days, set_ends = book.last_days(sources.early_exercise.extinguish), np.zeros(len(valid), dtype=np.int64)
    grid = build_grid(sources.as_of, sources.grid, int(last_days.max(initial=0)), diagnostics)
    if len(grid) - 1 > limits.GRID_DATES:
        cause = limits.too_many("dates up to the last payment", limits.GRID_DATES, len(grid) - 1)
        raise InputError([Problem(sources.run_name, None, "simulation.grid", cause)])
    continuous = sources.time_integration == "continuous"
    note_idle(book, netting_sets, last_days, None if continuous else grid, diagnostics)
    np.maximum.at(set_ends, book.netting_set, last_days)
    note_stranded_balances(agreements, dict(zip(netting_sets, set_ends.tolist(), strict=True)), grid, diagnostics)
    types = {each.book_id: "package" if each.package else each.type for each in trades}
    inputs = Inputs(
        sources.as_of, grid, book, netting_sets, market, dynamics, credit,
        dict(sorted(Counter(types.values()).items())), (), sources.early_exercise, calibration,
        _front_office_values(trades, data), tuple(name for name in curves if name in whole.curves.basis),
        build_anchors(sources.as_of, sources.grid, int(grid[-1])),
    )  # fmt: skip
    check_metrics(sources, inputs, diagnostics)
    check_shifts(inputs, model.origins, diagnostics)
    diagnostics.raise_problems()
    inputs = replace(inputs, groupings=groupings(sources.group_by, trades, agreements.values.values()))
    return replace(inputs, notices=diagnostics.notices, continuous=continuous, lattice=sources.lattice)


def _underlyings(book: Book, data: ReferenceData) -> tuple[list[str], list[str], dict[str, ForwardCurve]]:
    """Return the currencies, the equities and the forward curves that live trades depend on, each sorted."""
    base = data.sources.base_currency
    named = {base, *book.currencies_and_prices()}
    forwards = {name: data.forwards.values[name] for name in sorted(named & data.forwards.values.keys())}
    named = (named - forwards.keys()) | {each.currency for each in forwards.values()}
    equities = named & data.equities.values.keys()
    if unknown := sorted(name for name in named - equities if name + base not in data.fx.values):
        raise ValueError(f"a trade resolved to the price of {unknown[0]}, which is neither an equity nor a currency")
    return sorted(named - equities), sorted(equities), forwards


def _front_office_values(trades: tuple[Trade, ...], data: ReferenceData) -> dict[str, FrontOfficeValue]:
    """Return the marks by trade of the book. A package's is the sum of those that its rows give."""
    values: dict[str, FrontOfficeValue] = {}
    marked = {trade.book_id for trade in trades if trade.front_office_value is not None}
    for trade in (each for each in trades if each.book_id in marked):
        size, currency = trade.notional(data)
        fx = data.fx.values.get(currency + data.sources.base_currency, 0.0)  # a matured trade may have no spot
        so_far = values.get(trade.book_id, FrontOfficeValue(0.0, 0.0))
        value = so_far.value + (trade.front_office_value or 0.0)
        values[trade.book_id] = FrontOfficeValue(value, max(so_far.size, size * fx))
    return values
