"""The factors that a book needs, fitted to their quotes, with each misfit traced to its row."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from datetime import date, timedelta

import numpy as np

from xvalib.calibration.curves import QuotedCds
from xvalib.calibration.matrices import coterminal_strip
from xvalib.calibration.records import Calibration, FittedQuotes, SpotOptions, Swaptions, UnfitQuotes
from xvalib.calibration.volatilities import fit_volatilities
from xvalib.errors import Diagnostics, InputError, Problem, RowCheck, name_some
from xvalib.market.catalogue import Catalogue
from xvalib.market.curves import Market
from xvalib.market.forwards import ForwardCurve, InflationIndex
from xvalib.models.correlations import SplitTable, TooManyCorrelated, correlation_matrix
from xvalib.models.credit import Credit
from xvalib.models.factors import REAL, SECOND, Dynamics, Factor, FactorKind, Motions
from xvalib.products.book import Book
from xvalib.settings import Sources
from xvalib.snapshot.market_data import CreditQuotes, MarketData, ModelParameters

SHORT_EXTRAPOLATION = 31  # days: a spot start and a payment lag take a swap just past its pillar
IMPLIED_ADVICE = (
    'With conventions.unlisted_correlations = "implied", credit factors that follow the same market factors '
    "are correlated through those"
)


def build_dynamics(
    sources: Sources,
    currencies: Collection[str],
    equities: Collection[str],
    credit: Sequence[Factor],
    model: ModelParameters,
    diagnostics: Diagnostics,
    forwards: Mapping[str, ForwardCurve] | None = None,
) -> Dynamics:
    """Return the factors of these currencies, equities and forward curves, then `credit`.

    A missing one is reported and left out.
    """
    base = sources.base_currency
    foreign, factors, file = sorted(set(currencies) - {base}), model.factors, model.factors.table.file
    seconds = {name for name, each in factors.values.items() if each.kind is FactorKind.SECOND_RATE}
    needed = {currency: f"the {currency} short rate" for currency in (base, *foreign)}
    needed |= {name: "" for currency in (base, *foreign) if (name := currency + SECOND) in seconds}
    indices = [name for name, each in (forwards or {}).items() if isinstance(each, InflationIndex)]
    needed |= {name + REAL: f"the real rate of {name}" for name in indices}
    needed |= {currency + base: f"the {currency} exchange rate" for currency in foreign}
    needed |= dict.fromkeys(sorted(equities), "that equity")
    needed |= dict.fromkeys(indices, "that index")
    needed |= {name: "that commodity" for name in forwards or () if name not in indices}
    for name, meaning in needed.items():
        if factors.lacks(name):
            cause = f'no row for "{name}". The book needs a volatility for {meaning}; 0 makes it deterministic'
            diagnostics.add(Problem(file, None, "factor", cause))
    if idle := sorted(factors.values.keys() - needed.keys() - {factor.name for factor in credit}):
        diagnostics.notice(f"{file}: no live trade depends on {name_some(idle)}, so not simulated.")
    market = [factors.values[name] for name in needed if name in factors.values]
    correlation = correlation_matrix([factor.name for factor in market], model.correlations).dense()
    try:
        return Dynamics((*market, *credit), correlation, _motions(sources, [*market, *credit], model))
    except TooManyCorrelated as error:
        diagnostics.add(too_dense(next(iter(model.correlation_origins.values())).file, error, sources))
        raise diagnostics.error() from None


def too_dense(file: str, error: TooManyCorrelated, sources: Sources) -> Problem:
    """Return the problem with a correlations table whose root would be too large."""
    return Problem(file, cause=str(error) + ("" if sources.implied_correlations else f". {IMPLIED_ADVICE}"))


def _motions(sources: Sources, chosen: Sequence[Factor], model: ModelParameters) -> Motions:
    """Return the motions of the whole model table that drive the chosen factors."""
    kinds, used, implied = list(FactorKind), [factor.name for factor in chosen], sources.implied_correlations
    whole = model.factors.values | dict(zip(used, chosen, strict=True))
    table = sorted(whole, key=lambda name: (kinds.index(whole[name].kind), name != sources.base_currency, name))
    places, market = {name: n for n, name in enumerate(table)}, sum(not f.kind.is_intensity for f in whole.values())
    last = max((places[name] for name in used), default=-1)
    if implied and last >= market:  # or else no factor loads on the motion of a later one
        last = len(table)
    correlated = {name for pair, value in model.correlations.items() if value or implied for name in pair}.union(used)
    names = [name for name in table[: last + 1] if name in correlated]
    own, rows = np.array([places[name] for name in names], dtype=np.int64), {name: n for n, name in enumerate(names)}
    first = own.searchsorted(market)
    root = SplitTable.of(names[:first], names[first:], model.correlations, implied).root(reordered=implied)
    rates = sum(factor.kind.has_integral for factor in whole.values())
    motions = Motions(tuple(names), own, root, len(table), rates, market, implied)
    return motions.driving([rows[name] for name in used], used)


def quoted_spreads(
    as_of: date, market: Market, credit: Credit, quotes: Catalogue[CreditQuotes]
) -> dict[str, FittedQuotes]:
    """Return the CDS spreads of each name that is quoted by them, with what its survival curve gives."""
    cds = QuotedCds(as_of, market.discount_curve(market.base_currency))
    quoted = {
        name: quotes.values[name] for name in sorted(credit.obligors) if quotes.values[name].column == "cds_spread"
    }
    obligors, users = credit.obligors, {each.owner: name for name, each in quoted.items()}
    fits = {
        owner: cds.fit_of(obligors[name], np.array(quoted[name].values), quoted[name].standard)
        for owner, name in users.items()
    }
    return {name: fits[each.owner] for name, each in quoted.items()}


def with_crossed_currencies(
    currencies: Collection[str], data: MarketData, sources: Sources, diagnostics: Diagnostics
) -> list[str]:
    """Return the currencies, sorted, with the other currency of each cross that fits one of them."""
    base, found = sources.base_currency, sorted(currencies)
    for currency in found:  # which grows
        quotes = data.model.volatilities.values.get(currency + base)
        if quotes is None or not isinstance(options := quotes.instruments, SpotOptions):
            continue
        if (other := options.other_currency(currency)) and other not in found:
            row = RowCheck(quotes.cells[0][0], diagnostics)
            found += [other] * (data.fx.find(other + base, row, "factor") is not None)
    return sorted(found)


def priced_with_smiles(model: ModelParameters) -> frozenset[str]:
    """Return the equities with a smile, and the currencies whose FX rate has one."""
    quoted = {name: each.instruments for name, each in model.volatilities.values.items()}
    smiles = {name for name, each in quoted.items() if isinstance(each, SpotOptions) and each.smile}
    factors = (model.factors.values[name] for name in smiles & model.factors.values.keys())
    return frozenset(each.currency if each.kind is FactorKind.FX else each.name for each in factors)


def swap_ends(sources: Sources, book: Book) -> Callable[[str], date]:
    """Return the day on which each currency's co-terminal swaps end: as the run file says, or its last payment."""

    def end(currency: str) -> date:
        number = book.names.index(currency) if currency in book.names else len(book.names)
        days = [each.last_day() for each in book.contracts if each.currency == currency]
        days += [
            part.payment[(part.currency == number) | (part.reference == number)].max(initial=0) for part in book.columns
        ]
        last = max(days) or book.last_days().max(initial=0)  # the book may hold its rate, and pay nothing in it
        return sources.coterminal.get(currency, sources.as_of + timedelta(int(last)))

    return end


def calibrate(
    dynamics: Dynamics, market: Market, data: MarketData, spreads: dict[str, FittedQuotes], diagnostics: Diagnostics,
    as_of: date, ends: Callable[[str], date],
) -> tuple[Dynamics, Calibration]:  # fmt: skip
    """Return the fitted model, and the quotes behind it. Raises InputError for those that cannot be fitted.

    `ends` gives the day on which a currency's swaps end, where its swaptions are a matrix.
    """
    volatilities, curves = data.model.volatilities.values, data.curves.catalogue.values
    names = sorted(volatilities.keys() & {each.name for each in dynamics.factors if each.kind.terms.fitted_to})
    instruments, matrices = {name: volatilities[name].instruments for name in names}, {}
    swaptions = {name: each for name, each in instruments.items() if isinstance(each, Swaptions)}
    for name, cells in swaptions.items():
        if cells.tenors is not None:
            swaptions[name], matrices[name] = coterminal_strip(cells, data.indices.find(cells.index), as_of, ends(name))
    options = {name: each for name, each in instruments.items() if isinstance(each, SpotOptions)}
    value_dates = {currency: each for currency, each in data.curves.value_dates.items() if currency in market.fx}
    needed = {each.index for each in swaptions.values()} | {name for each in value_dates.values() for name, *_ in each}
    others = {name: curves[name] for name in sorted(needed - {*market.curves})}
    par_rates = {name: par for name, par in data.curves.par_rates.items() if name in market.curves or name in others}
    discounters = {par.discount for par in par_rates.values()} - {*market.curves}  # where a basis curve is the market's
    others |= {name: curves[name] for name in sorted(discounters)}
    quoted = Calibration(par_rates, spreads, swaptions, options, others, matrices, value_dates)
    try:
        return fit_volatilities(dynamics, market, quoted, names)
    except UnfitQuotes as error:
        for misfit in error.misfits:
            cause = f"the {misfit.bucket} quote cannot be fitted, as {misfit.cause}"
            diagnostics.fail(*volatilities[misfit.name].cells[misfit.position], cause)
        raise diagnostics.error() from None


def short_rate_alone(currency: str, data: MarketData, sources: Sources, ends: Callable[[str], date]) -> Dynamics | None:
    """Return a currency's rate factors, fitted to any swaptions on the curves as they are; None if that fails."""
    factors, curves = data.model.factors.values, data.curves.catalogue.values
    if currency not in factors:
        return None
    names = [currency, *(n for n in [currency + SECOND] if n in factors and factors[n].kind is FactorKind.SECOND_RATE)]
    alone = Dynamics(tuple(factors[each] for each in names), correlation_matrix(names, data.model.correlations).dense())
    if currency not in data.model.volatilities.names:
        return alone
    if (name := sources.discounting.get(currency, "")) not in curves:
        return None
    market = Market(currency, {currency: name}, {name: curves[name]}, {}, {})
    try:
        return calibrate(alone, market, data, {}, Diagnostics(), sources.as_of, ends)[0]
    except InputError:  # which a book that needs this rate meets again, and reports
        return None


def swaption_notices(
    dynamics: Dynamics, market: Market, calibration: Calibration, file: str, as_of: date
) -> Iterator[str]:
    """Yield what is doubtful in a fit to swaptions: a huge volatility, or a curve that ends too soon."""
    for factor in dynamics.factors:
        if (quoted := calibration.swaptions.get(factor.name)) is None:
            continue
        if (highest := factor.volatilities.max()) > factor.kind.terms.plausible_volatility:
            yield (
                f"{file}: the swaptions of {factor.name} need a short-rate volatility of {highest * 1e4:,.0f}bp. "
                "Check their unit and the mean reversion."
            )
        for name in sorted({quoted.index, market.discounting[factor.name]}):
            days = (market.curves | calibration.curves)[name].days
            if len(days) > 1 and quoted.swaps.payment.max() > days[-1] + SHORT_EXTRAPOLATION:
                yield (
                    f"{file}: the swaptions of {factor.name} run past the end of {name}, "
                    f"{as_of + timedelta(int(days[-1]))}. Its last forward rate is held flat."
                )
