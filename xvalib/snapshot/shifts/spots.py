"""Relative shifts of exchange rates, equities and commodities' whole curves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from xvalib.calibration.records import SpotOptions
from xvalib.market.forwards import Commodity, of_kind, requoted
from xvalib.snapshot.market_data import ModelParameters
from xvalib.snapshot.shifts.shift import ALL, Shape, ShiftChecks
from xvalib.snapshot.snapshot import Snapshot


def shift_spots(snapshot: Snapshot, shapes: Sequence[Shape], checks: ShiftChecks) -> Snapshot:
    """Return it with those prices moved. `all` moves each price, and each currency against the base currency."""
    market, base = snapshot.market, snapshot.sources.base_currency
    currencies, commodities = {base, *market.curves.quoted_against}, of_kind(market.forwards.values, Commodity)
    prices = dict.fromkeys([*market.equities.values, *commodities], 1.0)  # their multiples
    pairs, of_all, known = list[Shape](), 1.0, [*prices, *(each + base for each in currencies - {base})]
    for shape in shapes:
        name, names = shape.factor, list[str]()
        if name == ALL:
            names, of_all = list(prices), 1 + shape.size
            checks.note_if_idle(shape, known)
        elif name in prices:
            checks.note_if_idle(shape, names := [name])
        elif name[:3] != name[3:] and {name[:3], name[3:]} <= currencies:
            pairs.append(shape)
        else:
            checks.unknown(shape, "pair, equity or commodity", known)
        for name in names:
            prices[name] *= 1 + shape.size
    growths = _growths(base, pairs, market.curves.quoted_against, checks)
    for shape in pairs:
        reached = _growths(base, [shape], market.curves.quoted_against, checks)
        if shape.size:
            checks.note_if_idle(shape, (each + base for each, growth in reached.items() if growth != 1))
    fx = {
        pair: rate * growths[pair[:3]] * (of_all if pair[:3] != base else 1) for pair, rate in market.fx.values.items()
    }
    moved = prices | {pair: rate / market.fx.values[pair] for pair, rate in fx.items()}
    market = replace(market, model=_with_strikes_moved(market.model, moved))
    equities = {name: replace(each, spot=each.spot * prices[name]) for name, each in market.equities.values.items()}
    market = replace(market, fx=replace(market.fx, values=fx), equities=replace(market.equities, values=equities))
    curves = {name: each.quotes * prices[name] for name, each in commodities.items()}
    return replace(snapshot, market=replace(market, forwards=requoted(market.forwards, curves)))


def _with_strikes_moved(model: ModelParameters, growths: Mapping[str, float]) -> ModelParameters:
    """Return it with each smile moved along with its price, which a large shift would take beyond all its strikes."""
    quoted = dict(model.volatilities.values)
    for name in quoted.keys() & growths.keys():
        if isinstance(options := quoted[name].instruments, SpotOptions) and (smile := options.smile):
            smile = replace(smile, strikes=smile.strikes * growths[name] ** (-1 if smile.inverted else 1))
            quoted[name] = replace(quoted[name], instruments=replace(options, smile=smile))
    return replace(model, volatilities=replace(model.volatilities, values=quoted))


def _growths(
    base: str, pairs: Sequence[Shape], quoted_against: Mapping[str, str], checks: ShiftChecks
) -> dict[str, float]:
    """Return the multiple of each currency's price in the base currency.

    The shifted pairs hold first, and then as many quotes of the spots table as can, those of a shifted pair's first
    currency last.
    """
    growths = dict.fromkeys((base, *quoted_against), 1.0)
    tied = {currency: {currency} for currency in growths}

    def tie(first: str, second: str, ratio: float) -> bool:
        if first in tied[second]:
            return False
        if base in tied[first]:
            first, second, ratio = second, first, 1 / ratio
        scale, both = ratio * growths[second] / growths[first], tied[first] | tied[second]
        growths.update({each: growths[each] * scale for each in tied[first]})
        tied.update(dict.fromkeys(both, both))
        return True

    def depth(currency: str) -> int:
        return 0 if currency == base else 1 + depth(quoted_against[currency])

    for shape in pairs:
        if not tie(shape.factor[:3], shape.factor[3:], 1 + shape.size):
            checks.fail(
                shape, "factor", "the scenario's other pairs already say how this one moves. Remove one of them"
            )
    firsts = {shape.factor[:3] for shape in pairs}
    for currency in sorted(quoted_against, key=lambda each: (depth(each), each in firsts)):
        tie(currency, quoted_against[currency], 1.0)
    return growths


def check_dividends(snapshot: Snapshot, shapes: Sequence[Shape], checks: ShiftChecks) -> None:
    """Refuse shapes that leave an equity's price at or below the value of its cash dividends."""
    data = snapshot.market
    for name, equity in data.equities.values.items():
        discount = data.curves.catalogue.values.get(snapshot.sources.discounting.get(equity.currency, ""))
        if equity.dividends and discount and (escrow := float(equity.escrow(discount, 0))) >= equity.spot:
            cause = f"the dividends of {name} would be worth {escrow:g}, and its price only {equity.spot:g}"
            checks.fail(next((each for each in shapes if each.factor in (name, ALL)), shapes[0]), "shift", cause)
