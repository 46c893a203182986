"""The markets between two runs, in which some kinds of risk have their new quotes and the others their old ones.

The quotes are the risk. So a model volatility or a survival curve is fitted again on each market's curves, and a spot
for a later value date is discounted on them. On a later date, old quotes that have moved are held by time to
maturity, and those that have not are read as the new tables give them. Inflation rates count as rates, and
commodities and seasonality as the other market.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import TypeVar

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.calibration.records import Swaptions
from xvalib.market.catalogue import Catalogue
from xvalib.market.curves import Curve, Equity
from xvalib.market.forwards import ForwardCurve, InflationIndex
from xvalib.models.factors import Factor
from xvalib.snapshot.market_data import CommonShock, CreditQuotes, Curves, MarketData, ModelParameters, VolatilityQuotes
from xvalib.snapshot.quotes import hazard_rates, zero_rates
from xvalib.snapshot.snapshot import Snapshot
from xvalib.store.keys import fingerprint

T = TypeVar("T")
_ROUNDING = 1e-12


class MarketMove:
    """The move from one snapshot's market to another's. Only a name that both have can move."""

    def __init__(self, before: Snapshot, now: Snapshot) -> None:
        self._old, self._new, self._now = before.market, now.market, now
        self._discounting = now.sources.discounting | before.sources.discounting
        self._days = (now.sources.as_of - before.sources.as_of).days
        old, new = self._old, self._new
        self._rates = self._discounting != before.sources.discounting | now.sources.discounting or any(
            not self._same_curve(name) for name in _shared(old.curves.catalogue, new.curves.catalogue)
        )
        self._names = _differing(old.credit, new.credit, self._same_credit)
        self._shocks = old.shocks.names != new.shocks.names or _differing(old.shocks, new.shocks, self._same_shock)
        self._levels = _differing(old.model.factors, new.model.factors, _same_levels)
        self._pairs = {name for name in _shared(old.fx, new.fx) if not self._same_spot(name)}
        self._equities = _differing(old.equities, new.equities, lambda one, other: self._aged(one) == other)
        forwards = _differing(old.forwards, new.forwards, self._same_forwards)
        self._inflation = {name for name in forwards if isinstance(old.forwards.values[name], InflationIndex)}
        self._commodities = forwards - self._inflation
        factors = _shared(old.model.factors, new.model.factors)
        self._volatilities = {name for name in factors if not self._same_volatility(name)}

    def moved(self) -> list[str]:
        """Return the kinds of risk that have moved, in the order in which they are applied."""
        old, new = self._old, self._new
        other = (old.model.correlations, old.model.factors.names) != (new.model.correlations, new.model.factors.names)
        found = {
            "rates": self._rates or self._inflation,
            "credit": self._names or self._shocks or self._levels,
            "fx": self._pairs,
            "equity": self._equities,
            "volatility": self._volatilities,
            "other_market": other
            or fingerprint(self._forwards(True).values) != fingerprint(new.forwards.values)
            or (not self._days and (old.fixings.values, old.indices) != (new.fixings.values, new.indices)),
        }
        return [kind for kind, has_moved in found.items() if has_moved]

    def after(self, kinds: Collection[str]) -> Snapshot:
        """Return the new snapshot, in the market where only these kinds have moved. `other_market` is not one."""
        old, new = self._old, self._new
        # Curves with the same quotes may still differ: by their date, or by the convexity of their futures.
        renewed = "rates" in kinds if self._rates else bool(self._days) or "volatility" in kinds
        curves, rest = (new if renewed else old).curves, new if self._days else old
        market = MarketData(
            curves,
            self._spots("fx" in kinds, curves),
            self._chosen(old.equities, new.equities, () if "equity" in kinds else self._equities, self._aged),
            rest.fixings,
            self._chosen(old.credit, new.credit, () if "credit" in kinds else self._names, self._held_credit),
            old.shocks if self._shocks and "credit" not in kinds else new.shocks,
            self._model(kinds),
            rest.indices,
            self._forwards("rates" in kinds),
        )
        sources = self._now.sources if renewed else replace(self._now.sources, discounting=self._discounting)
        return replace(self._now, sources=sources, market=market)

    @staticmethod
    def _chosen(old: Catalogue[T], new: Catalogue[T], held: Collection[str], hold: Callable[[T], T]) -> Catalogue[T]:
        """Return the old names, with their new values unless they are `held` or the new table lacks them."""
        values = {
            n: hold(each) if n in held or n not in new.values else new.values[n] for n, each in old.values.items()
        }
        return replace(old, values=values)

    def _spots(self, applied: bool, curves: Curves) -> Catalogue[float]:
        values = {}
        for name in self._old.fx.values:
            is_new = applied if name in self._pairs else curves is self._new.curves and name in self._new.fx.values
            own = self._new if is_new else self._old
            values[name] = own.fx.values[name] * (_to_today(curves, name) / _to_today(own.curves, name))
        return replace(self._old.fx, values=values)

    def _forwards(self, has_new_rates: bool) -> Catalogue[ForwardCurve]:
        """Return the old commodities and seasonality. An index has the pillars and fixings of the new date."""
        values = dict(self._old.forwards.values)
        for name in _shared(self._old.forwards, self._new.forwards):
            old, new = values[name], self._new.forwards.values[name]
            if isinstance(old, InflationIndex) and isinstance(new, InflationIndex):
                dated, quoted = new if self._days else old, new if has_new_rates or name not in self._inflation else old
                rates = np.interp(dated.days, quoted.days, quoted.quotes)
                rates = quoted.quotes if self._same_days(dated.days, quoted.days) else rates
                values[name] = replace(dated, quotes=rates, seasonality=old.seasonality)
            elif name not in self._commodities:
                values[name] = new
        return replace(self._old.forwards, values=values)

    def _model(self, kinds: Collection[str]) -> ModelParameters:
        """Return the old table's factors and correlations, which decide the random numbers."""
        old, new = self._old.model, self._new.model
        factors, quotes = {}, {}
        for name, factor in old.factors.values.items():
            if name not in new.factors.values:
                own, levels = old, factor
            else:
                own = old if name in self._volatilities and "volatility" not in kinds else new
                levels = new.factors.values[name] if "credit" in kinds else factor
            chosen = own.factors.values[name]
            factors[name] = replace(chosen, initial_value=levels.initial_value, long_run_mean=levels.long_run_mean)
            if name in own.volatilities.values:
                quotes[name] = own.volatilities.values[name]
        volatilities = replace(old.volatilities, names=frozenset(quotes), values=quotes)
        return replace(old, factors=replace(old.factors, values=factors), volatilities=volatilities)

    def _aged(self, equity: Equity) -> Equity:
        """Return it on the new date. Cash dividends keep their dates."""
        dividends = tuple((day - self._days, amount) for day, amount in equity.dividends if day > self._days)
        return replace(equity, dividends=dividends)

    def _held_credit(self, quotes: CreditQuotes) -> CreditQuotes:
        """Return old quotes on the new date. Those of standard CDS take its standard maturities, if they can."""
        if not (self._days and quotes.standard):
            return quotes
        new = self._new.credit.values.get(quotes.owner)
        if new is not None and new.standard and _as_written(new) == _as_written(quotes):
            return replace(quotes, days=new.days)
        return replace(quotes, standard=False)

    def _same_days(self, old: Ints, new: Ints) -> bool:
        """Return whether two quotes' pillars agree. On another date they need only be as many."""
        return len(old) == len(new) if self._days else np.array_equal(old, new)

    def _same_curve(self, name: str) -> bool:
        old, new = self._old.curves, self._new.curves
        one, other = old.catalogue.values[name], new.catalogue.values[name]
        if not self._same_days(one.days, other.days) or _fitted_to(old, name) != _fitted_to(new, name):
            return False
        given = np.full(len(one.days), name not in old.basis)
        if name in old.par_rates:
            given[old.par_rates[name].pillars] = False
        return _close(zero_rates(one)[given], zero_rates(other)[given]) or _close(one.logs[given], other.logs[given])

    def _same_forwards(self, old: ForwardCurve, new: ForwardCurve) -> bool:
        return self._same_days(old.days, new.days) and np.array_equal(old.quotes, new.quotes)

    def _same_credit(self, old: CreditQuotes, new: CreditQuotes) -> bool:
        one, other = (
            (each.recovery, each.column, each.values, each.standard, each.link.factor, each.link.loading)
            for each in (old, new)
        )
        return one == other and (_as_written(old) == _as_written(new) if self._days else old.days == new.days)

    def _same_shock(self, old: CommonShock, new: CommonShock) -> bool:
        one, other = ((sorted(each.members), each.link.factor, each.link.loading) for each in (old, new))
        return one == other and self._same_hazards(old.survival, new.survival)

    def _same_hazards(self, old: Curve, new: Curve) -> bool:
        return self._same_days(old.days, new.days) and _close(hazard_rates(old), hazard_rates(new))

    def _same_spot(self, name: str) -> bool:
        old, new = (each.fx.values[name] / _to_today(each.curves, name) for each in (self._old, self._new))
        one, other = (each.curves.value_dates.get(name[:3]) for each in (self._old, self._new))
        return math.isclose(old, new, rel_tol=_ROUNDING) and bool(self._days or one == other)

    def _same_volatility(self, name: str) -> bool:
        old, new = (each.model.factors.values[name] for each in (self._old, self._new))
        one, other = (each.model.volatilities.values.get(name) for each in (self._old, self._new))
        return (
            old.mean_reversion == new.mean_reversion
            and self._same_days(old.days, new.days)
            and np.array_equal(old.volatilities, new.volatilities, equal_nan=True)
            and self._quoted(one) == self._quoted(other)
        )

    def _quoted(self, quotes: VolatilityQuotes | None) -> str:
        """Return a hash of a factor's quotes, with their expiries if the date is the same."""
        if quotes is None:
            return ""
        each = quotes.instruments
        terms = (each.index, each.strikes, each.normal) if isinstance(each, Swaptions) else (each.cross, each.smile)
        return fingerprint(each.fit.quotes, terms, None if self._days else (each.expiries, each.fit.buckets))


def _shared(old: Catalogue[T], new: Catalogue[T]) -> set[str]:
    return old.values.keys() & new.values.keys()


def _differing(old: Catalogue[T], new: Catalogue[T], same: Callable[[T, T], bool]) -> set[str]:
    return {name for name in _shared(old, new) if not same(old.values[name], new.values[name])}


def _close(old: Floats, new: Floats) -> bool:
    return np.allclose(old, new, rtol=0.0, atol=_ROUNDING)


def _fitted_to(curves: Curves, name: str) -> tuple[list[float], list[float]]:
    """Return the par rates, and the basis spreads, that a curve is fitted to."""
    par, basis = curves.par_rates.get(name), curves.basis_swaps.get(name)
    return par.fit.quotes.tolist() if par else [], basis.spreads if basis else []


def _as_written(quotes: CreditQuotes) -> list[str]:
    return [written for _, written in quotes.pillars]


def _same_levels(old: Factor, new: Factor) -> bool:
    """Return whether a CIR factor has the same levels. One that the credit curve gives is NaN."""
    one, other = ([each.initial_value, each.long_run_mean] for each in (old, new))
    return np.array_equal(one, other, equal_nan=True)


def _to_today(curves: Curves, pair: str) -> float:
    """Return the ratio of a pair's rate for exchange today to that which is quoted for its value date."""
    known = curves.catalogue.values
    return math.prod(float(known[name].at(day)) ** power for name, day, power in curves.value_dates.get(pair[:3], ()))
