"""The model fitted to the quotes that the book needs, with each misfit traced to its row."""

from datetime import date, timedelta

import numpy as np

from xvalib.calibration.credit import QuotedCds
from xvalib.calibration.records import Calibration, FittedQuotes, ParRates, SpotOptions, Swaptions, UnfitQuotes
from xvalib.calibration.volatilities import fit_volatilities
from xvalib.inputs.tables.credit import CreditQuotes
from xvalib.inputs.tables.volatilities import LOGNORMAL, NORMAL, VolatilityQuotes
from xvalib.inputs.text.catalogue import Catalogue
from xvalib.market.curves import Curve, Market
from xvalib.models.credit import Credit
from xvalib.models.factors import Dynamics

SHORT_EXTRAPOLATION = 31  # days: a spot start and a payment lag take a swap just past its pillar


def quoted_spreads(
    as_of: date, market: Market, credit: Credit, quotes: Catalogue[CreditQuotes]
) -> dict[str, FittedQuotes]:
    cds = QuotedCds(as_of, market.discount_curve(market.base_currency))
    quoted = {
        name: quotes.values[name] for name in sorted(credit.obligors) if quotes.values[name].column == "cds_spread"
    }
    obligors, users = credit.obligors, {each.owner: name for name, each in quoted.items()}
    fits = {owner: cds.fit_of(obligors[name], np.array(quoted[name].values)) for owner, name in users.items()}
    return {name: fits[each.owner] for name, each in quoted.items()}


def calibrate(
    dynamics: Dynamics,
    market: Market,
    volatilities: Catalogue[VolatilityQuotes],
    curves: Catalogue[Curve],
    par_rates: dict[str, ParRates],
    spreads: dict[str, FittedQuotes],
) -> tuple[Dynamics, Calibration]:
    """For tables in which nothing is at fault. Raises InputError for the quotes that cannot be fitted."""
    names = sorted(volatilities.values.keys() & {each.name for each in dynamics.factors if not each.kind.is_intensity})
    instruments = {name: volatilities.values[name].instruments for name in names}
    swaptions = {name: each for name, each in instruments.items() if isinstance(each, Swaptions)}
    options = {name: each for name, each in instruments.items() if isinstance(each, SpotOptions)}
    others = {name: curves.values[name] for name in sorted({s.index for s in swaptions.values()} - {*market.curves})}
    par_rates = {name: par for name, par in par_rates.items() if name in market.curves or name in others}
    discounters = {par.discount for par in par_rates.values()} - {*market.curves}  # where a basis curve is the market's
    others |= {name: curves.values[name] for name in sorted(discounters)}
    calibration = Calibration(par_rates, spreads, swaptions, options, others)
    try:
        dynamics, calibration = fit_volatilities(dynamics, market, calibration, names)
    except UnfitQuotes as error:
        for misfit in error.misfits:
            row = volatilities.values[misfit.name].rows[misfit.position]
            cause = f"the {misfit.bucket} quote cannot be fitted, as {misfit.cause}"
            row.fail(NORMAL if NORMAL in row else LOGNORMAL, cause)
        raise volatilities.table.diagnostics.error() from None
    _note_doubts(dynamics, market, volatilities, curves, swaptions)
    return dynamics, calibration


def _note_doubts(
    dynamics: Dynamics,
    market: Market,
    volatilities: Catalogue[VolatilityQuotes],
    curves: Catalogue[Curve],
    swaptions: dict[str, Swaptions],
) -> None:
    table = volatilities.table
    for factor in dynamics.factors:
        if (quoted := swaptions.get(factor.name)) is None:
            continue
        if (highest := factor.volatilities.max()) > factor.kind.terms.plausible_volatility:
            table.diagnostics.notice(
                f"{table.file}: the swaptions of {factor.name} need a short-rate volatility of {highest * 1e4:,.0f}bp. "
                "Check their unit and the mean reversion."
            )
        for name in sorted({quoted.index, market.discounting[factor.name]}):
            days = curves.values[name].days
            if len(days) > 1 and quoted.swaps.payment.max() > days[-1] + SHORT_EXTRAPOLATION:
                table.diagnostics.notice(
                    f"{table.file}: the swaptions of {factor.name} run past the end of {name}, "
                    f"{table.as_of + timedelta(int(days[-1]))}. Its last forward rate is held flat."
                )
