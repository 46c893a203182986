"""Piecewise-constant volatilities: short rates first, then the FX rates and equities that drift at them.

A price is fitted to at-the-money options. Its log at an expiry is its own noise, plus the integral of the short rate in
which it is quoted, less that of a foreign one. It is Gaussian, so an implied volatility is its standard deviation a
year whatever the strike, and that variance is a quadratic in the latest volatility. The log of a cross rate also
holds the noise of its other currency, whose volatility is known by then.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.calibration.records import Calibration, Misfit, SpotOptions, Swaptions, UnfitQuotes
from xvalib.market.curves import DAYS_PER_YEAR, Curve, Market
from xvalib.models.factors import SECOND, Dynamics, Factor, FactorKind
from xvalib.models.gaussian import GaussianModel

ByState = dict[int, float]  # by state


def fit_volatilities(
    dynamics: Dynamics, market: Market, calibration: Calibration, stale: Collection[str]
) -> tuple[Dynamics, Calibration]:
    """Return the model refitted for the `stale` factors, and the prices that drift at them. Raises UnfitQuotes."""
    factors, options = list(dynamics.factors), dict(calibration.spot_options)
    misfits: list[Misfit] = []
    stale, unfit, base = set(stale), set[str](), market.base_currency
    for number in sorted(range(len(factors)), key=lambda n: _depth(factors[n].name, options, base)):
        name = (factor := factors[number]).name
        try:
            if factor.kind.is_short_rate and name in calibration.swaptions and {name, name + SECOND} & stale:
                factors[number], calibration = _fit_rate(dynamics, name, market, calibration)
                stale.add(name)
            elif name in options:
                reads = {name, *_others_in(factor, options[name], dynamics)}
                if not reads.isdisjoint(unfit):
                    unfit.add(name)
                elif not reads.isdisjoint(stale):
                    so_far = replace(dynamics, factors=tuple(factors))
                    fit = partial(_fit_smile, market) if options[name].smile else _fit_spot
                    factors[number], options[name] = fit(number, options[name], so_far)
                    stale.add(name)
        except UnfitQuotes as error:
            misfits += error.misfits
            unfit.add(name)
    if misfits:
        raise UnfitQuotes(misfits)
    return replace(dynamics, factors=tuple(factors)), replace(calibration, spot_options=options)


def repriced_swaptions(dynamics: Dynamics, name: str, market: Market, calibration: Calibration) -> Calibration:
    """Return the calibration with a currency's swaptions repriced, at its volatilities as they are."""
    short_rate = _short_rate(dynamics, name)
    quoted = _repriced(short_rate, calibration.swaptions[name], *_curves(name, market, calibration))
    return _with_swaptions(short_rate, quoted, market, calibration)


def _short_rate(dynamics: Dynamics, currency: str) -> Dynamics:
    own = dynamics.short_rate(currency)
    assert own is not None
    return own


def _repriced(short_rate: Dynamics, quoted: Swaptions, projection: Curve, discount: Curve) -> Swaptions:
    from xvalib.calibration import swaptions, two_factors  # SciPy is slow to import

    if len(short_rate.factors) > 1:
        return two_factors.reprice_swaptions(short_rate, quoted, projection, discount)
    return swaptions.reprice_swaptions(short_rate.factors[0], quoted, projection, discount)


def _fit_rate(dynamics: Dynamics, name: str, market: Market, calibration: Calibration) -> tuple[Factor, Calibration]:
    """Return the short rate fitted to its swaptions. The position of a misfit is that of a cell of any matrix."""
    from xvalib.calibration import swaptions, two_factors  # SciPy is slow to import

    short_rate, curves, matrix = (
        _short_rate(dynamics, name),
        _curves(name, market, calibration),
        calibration.matrices.get(name),
    )
    factor, *second = short_rate.factors
    if matrix is not None:
        swaptions.check_quotes(factor, matrix.cells, *curves)
    try:
        if second:
            factor, quoted = two_factors.fit_short_rate(short_rate, calibration.swaptions[name], *curves)
        else:
            factor, quoted = swaptions.fit_short_rate(factor, calibration.swaptions[name], *curves)
    except UnfitQuotes as error:
        if matrix is None:
            raise
        raise UnfitQuotes(
            each._replace(position=int(matrix.weights[each.position].argmax()), bucket=f"co-terminal {each.bucket}")
            for each in error.misfits
        ) from None
    return factor, _with_swaptions(replace(short_rate, factors=(factor, *second)), quoted, market, calibration)


def _with_swaptions(short_rate: Dynamics, quoted: Swaptions, market: Market, calibration: Calibration) -> Calibration:
    """Return the calibration with these swaptions of a short rate, and any matrix behind them repriced."""
    name, matrices = short_rate.factors[0].name, calibration.matrices
    if name in matrices:
        cells = _repriced(short_rate, matrices[name].cells, *_curves(name, market, calibration))
        matrices = matrices | {name: replace(matrices[name], cells=cells)}
    return replace(calibration, swaptions=calibration.swaptions | {name: quoted}, matrices=matrices)


def _curves(currency: str, market: Market, calibration: Calibration) -> tuple[Curve, Curve]:
    """Return the curves that project and discount a currency's swaptions."""
    return (market.curves | calibration.curves)[calibration.swaptions[currency].index], market.discount_curve(currency)


def _depth(name: str, options: Mapping[str, SpotOptions], base: str) -> int:
    """Return the number of crosses through which a factor is fitted: each waits for its other currency."""
    other = options[name].other_currency(name[:3]) if name in options else ""
    return 1 + _depth(other + base, options, base) if other else 0


def _others_in(factor: Factor, quoted: SpotOptions, dynamics: Dynamics) -> dict[str, float]:
    """Return the other factors in the log of a quoted price, with their signs: short rates, and a cross's FX rate.

    A commodity has none, and its currency's short rate a sign of 0.
    """
    base = dynamics.factors[0].currency
    signs = {base: 1.0, factor.currency: -1.0} if factor.kind is FactorKind.FX else {factor.currency: 1.0}
    if other := quoted.other_currency(factor.currency):
        signs = {other: 1.0, factor.currency: -1.0, other + base: -1.0}
    if factor.kind is FactorKind.COMMODITY:
        return {factor.currency: 0.0}
    seconds = [each for each in dynamics.factors if each.kind is FactorKind.SECOND_RATE and each.currency in signs]
    return signs | {each.name: signs[each.currency] for each in seconds}


def _fit_spot(number: int, quoted: SpotOptions, dynamics: Dynamics) -> tuple[Factor, SpotOptions]:
    """Return the factor with this number, fitted given the short rates, and its options repriced."""
    factor, expiries, fit = dynamics.factors[number], quoted.expiries, quoted.fit
    unit = replace(factor, days=expiries[:0], volatilities=np.ones(1))
    model, own, rates = _model(unit, number, quoted, dynamics)
    starts, years = np.append(0, expiries[:-1]), expiries / DAYS_PER_YEAR
    (state,), of_rates = own, _covariance(model, rates, rates, 0, expiries)
    lengths = model.covariance_by_piece(state, state, starts, expiries)  # [expiry, piece], at a unit of volatility
    with_rates = np.sum(
        [sign * model.covariance_by_piece(state, n, starts, expiries) for n, sign in rates.items()], axis=0
    )

    volatilities, misfits, first = np.zeros(len(expiries)), [], 0
    for at, quote in enumerate(fit.quotes):
        # After a quote that is left out, the next one's volatility spans both pieces.
        settled = of_rates[at] + volatilities @ (volatilities * lengths[at] + 2 * with_rates[at])
        length, slope = lengths[at, first : at + 1].sum(), with_rates[at, first : at + 1].sum()
        least = max(settled - min(slope, 0.0) ** 2 / length, 0.0)
        if quote <= 0 or quote**2 * years[at] < least:
            sources = "the short rates" + f" and the volatility of {quoted.other_currency(factor.currency)}" * bool(
                quoted.cross
            )
            sources += f" and the quotes up to {fit.buckets[first - 1]}" if first else ""
            if factor.kind is FactorKind.COMMODITY:
                sources = sources.removeprefix("the short rates and ")
            cause = f"it is too low: {sources} already give at least {np.sqrt(least / years[at]) * 100:.4g}%"
            misfits.append(Misfit(factor.name, at, fit.buckets[at], cause))
            continue
        # Where both roots are positive, the larger is the one that rises with the quote.
        root = np.sqrt(max(slope**2 + length * (quote**2 * years[at] - settled), 0.0))
        volatilities[first : at + 1], first = max(root - slope, 0.0) / length, at + 1
    if misfits:
        raise UnfitQuotes(misfits)

    factor = replace(factor, days=expiries[:-1], volatilities=volatilities)
    model, own, rates = _model(factor, number, quoted, dynamics)
    variances = _covariance(model, own | rates, own | rates, 0, expiries)
    return factor, replace(quoted, fit=replace(fit, repriced=np.sqrt(variances / years)))


def _fit_smile(market: Market, number: int, quoted: SpotOptions, dynamics: Dynamics) -> tuple[Factor, SpotOptions]:
    """Return the same with a local volatility. Its lognormal reference is fitted to the volatilities at the forward."""
    from xvalib.calibration import smiles  # SciPy is slow to import

    moneyness = smiles.strikes_of(dynamics.factors[number], quoted, market)
    reference, positions = smiles.at_the_money(quoted, moneyness)
    try:
        factor, _ = _fit_spot(number, reference, dynamics)
    except UnfitQuotes as error:
        raise UnfitQuotes(each._replace(position=positions[each.position]) for each in error.misfits) from None
    return smiles.fit_smile(_model(factor, number, quoted, dynamics)[0], quoted, moneyness)


def moved_smiles(dynamics: Dynamics, market: Market, calibration: Calibration) -> list[str]:
    """Return the factors whose smiles need another fit, as this market moves their strikes from the forwards."""
    quoted = {name: (each, each.smile) for name, each in calibration.spot_options.items() if each.smile}
    if not quoted:
        return []
    from xvalib.calibration.smiles import strikes_of

    own = ((factor, *quoted[factor.name]) for factor in dynamics.factors if factor.name in quoted)
    return [f.name for f, each, smile in own if not np.array_equal(strikes_of(f, each, market), smile.moneyness)]


def _model(
    factor: Factor, number: int, quoted: SpotOptions, dynamics: Dynamics
) -> tuple[GaussianModel, ByState, ByState]:
    """Return the model of the factor and the others in its log price, and the weights there of its state and theirs."""
    signs = _others_in(factor, quoted, dynamics)
    others = [n for n, each in enumerate(dynamics.factors) if each.name in signs or (quoted.cross and n == 0)]
    if lacking := signs.keys() - {each.name for each in dynamics.factors}:
        raise LookupError(f"the quotes of {factor.name} need {', '.join(sorted(lacking))} in the model")
    correlation = dynamics.correlation[np.ix_([*others, number], [*others, number])]
    model = GaussianModel(Dynamics((*(dynamics.factors[n] for n in others), factor), correlation))
    weights = {  # a short rate enters by its integral, which is its second state
        int(model.state_of[n]) + each.kind.has_integral: signs[each.name]
        for n, each in enumerate(model.factors[:-1])
        if each.name in signs
    }
    return model, {int(model.state_of[-1]): 1.0}, weights


def _covariance(model: GaussianModel, first: ByState, second: ByState, start: Ints | int, end: Ints) -> Floats:
    terms = [a * b * model.covariance(i, j, start, end) for i, a in first.items() for j, b in second.items()]
    return np.sum(terms, axis=0)
