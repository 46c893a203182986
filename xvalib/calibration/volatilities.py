"""The order of the fits: short rates first, then the prices that drift at them."""

from collections.abc import Collection
from dataclasses import replace

from xvalib.calibration.records import Calibration, Misfit, UnfitQuotes
from xvalib.calibration.spot_options import fit_spot, short_rates_of
from xvalib.market.curves import Market
from xvalib.models.factors import Dynamics


def fit_volatilities(
    dynamics: Dynamics, market: Market, calibration: Calibration, stale: Collection[str]
) -> tuple[Dynamics, Calibration]:
    """Fit the `stale` factors that have quotes, and the prices whose short rates are stale. Raises UnfitQuotes."""
    factors, curves = list(dynamics.factors), market.curves | calibration.curves
    swaptions, options = dict(calibration.swaptions), dict(calibration.spot_options)
    misfits: list[Misfit] = []
    for number, factor in enumerate(dynamics.factors):  # short rates come first
        name = factor.name
        try:
            if factor.kind.is_short_rate and name in swaptions and name in stale:
                from xvalib.calibration.swaptions import fit_short_rate  # SciPy is slow to import

                quoted, discount = swaptions[name], market.discount_curve(name)
                factors[number], swaptions[name] = fit_short_rate(factor, quoted, curves[quoted.index], discount)
            elif name in options:
                reads = {name, *short_rates_of(factor, market.base_currency)}
                if not reads.isdisjoint(stale) and reads.isdisjoint(each.name for each in misfits):
                    so_far = replace(dynamics, factors=tuple(factors))
                    factors[number], options[name] = fit_spot(number, options[name], so_far)
        except UnfitQuotes as error:
            misfits += error.misfits
    if misfits:
        raise UnfitQuotes(misfits)
    return replace(dynamics, factors=tuple(factors)), replace(calibration, swaptions=swaptions, spot_options=options)
