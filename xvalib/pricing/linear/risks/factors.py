"""A number for each of a book's SIMM risk factors, and the passage from the model's sensitivities to the CRIF's."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Floats, Ints
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.market.forwards import InflationIndex
from xvalib.models.factors import FactorKind
from xvalib.models.gaussian import GaussianModel
from xvalib.models.sparse import SparseMatrix
from xvalib.pricing.linear.risks.tenors import (
    BASIS_POINT,
    CREDIT_DAYS,
    POINT,
    TENOR_DAYS,
    SpreadShifts,
    around,
    bond_shifts,
    index_shifts,
    zero_rates_by_par_rate,
)
from xvalib.products.book import FlowKind
from xvalib.regulatory.simm.calibration import CREDIT_TENORS, PRODUCT_CLASSES, TENORS
from xvalib.regulatory.simm.factors import Factor
from xvalib.snapshot.inputs import Inputs

_TENORS = len(TENOR_DAYS)
_BUCKETED = {FactorKind.EQUITY: "Risk_Equity", FactorKind.COMMODITY: "Risk_Commodity"}


class Terms(NamedTuple):
    """Parts of sensitivities: each is a multiple of one source, such as a flow's value."""

    sources: Ints
    factors: Ints
    weights: Floats

    def scaled(self, multiples: Floats) -> "Terms":
        """Return them times a multiple for each source, without those that are then zero."""
        kept = np.flatnonzero(weights := self.weights * multiples[self.sources])
        return Terms(self.sources[kept], self.factors[kept], weights[kept])


def all_terms(*parts: Terms) -> Terms:
    return Terms._make(map(np.concatenate, zip(*parts, strict=True)))


def terms_of(sources: ArrayLike, factors: ArrayLike, weights: ArrayLike) -> Terms:
    """Return the terms of columns that are broadcast together."""
    return Terms._make(each.ravel() for each in np.broadcast_arrays(sources, factors, weights))


class RiskFactors:
    """The numbers run over the curves' tenors, the model's factors, the names' tenors, and the volatilities' expiries.

    Pricers give deltas to 1bp of each curve's zero rates, and to 1 % of a lognormal price. `to_crif` converts those.
    An inflation index's own number stands for 1bp on all its quotes.
    A *key* is `owner * count + factor`, where an owner is `netting set * product classes + product class`.
    """

    def __init__(self, inputs: Inputs, model: GaussianModel) -> None:
        assert inputs.regulatory.simm is not None
        self._inputs, self._model, self._simm = inputs, model, inputs.regulatory.simm
        book, market, currencies = inputs.book, inputs.market, [each.name for each in model.factors[: model.rates]]
        self.curves = [(rate, market.discounting[name]) for rate, name in enumerate(currencies)]  # the discount first
        self.curve_of = np.zeros((model.rates, len(book.names)), dtype=np.int64)  # by short rate and by reference
        growths = [(p.currency * len(book.names) + p.reference)[_grows(p.kind)] for p in book.columns]
        for pair in np.flatnonzero(np.bincount(np.concatenate(growths))).tolist():
            currency, reference = divmod(pair, len(book.names))
            if (curve := (currencies.index(book.names[currency]), book.names[reference])) not in self.curves:
                self.curves.append(curve)
            self.curve_of[curve[0], reference] = self.curves.index(curve)
        self.issuers = sorted(self._simm.issuers)
        self._names = {name: n for n, name in enumerate(sorted(book.credit_names.union(self.issuers)))}
        self._first_spot = len(self.curves) * _TENORS
        self._first_spread = self._first_spot + model.market_factors
        self._first_vega = self._first_spread + len(self._names) * len(CREDIT_DAYS)
        self.count = self._first_vega + model.market_factors**2 * _TENORS
        self._indices = {
            model.number(FactorKind.INFLATION, name): index_shifts(index)
            for name in inputs.dynamics.named(FactorKind.INFLATION)
            if isinstance(index := market.forwards[name], InflationIndex)
        }
        self._par, self._name_list = self._par_conversion(), list(self._names)
        self.crif, self.spread_shifts = cache(self._crif), cache(self._spread_shifts)

    def zero_rates(self, sources: Ints, curves: Ints, days: Ints, loadings: Floats | float) -> Terms:
        """Return the deltas of values that load on the log of a discount factor some days ahead, on some curves."""
        (before, share), whole = around(days), loadings * days * (-BASIS_POINT / DAYS_PER_YEAR)
        first, later = curves * _TENORS + before, whole * share
        return Terms(np.append(sources, sources), np.append(first, first + 1), np.append(whole - later, later))

    def tenors(self, curve: int) -> Ints:
        """Return the factors of one curve. A currency's discount curve has the number of its short rate."""
        return curve * _TENORS + np.arange(_TENORS)

    def spots(self, sources: ArrayLike, factors: ArrayLike, loadings: ArrayLike) -> Terms:
        """Return the deltas of values that load on the log of a price. The base currency's, -1, has none."""
        sources, factors, loadings = terms_of(sources, factors, loadings)
        kept = factors >= 0
        return Terms(sources[kept], self._first_spot + factors[kept], POINT * loadings[kept])

    def inflation(self, sources: Ints, indices: Ints, days: Ints, loading: float) -> Terms:
        """Return the deltas of values that load on the log of an index, of a month that begins some days ahead."""
        weights = np.zeros(len(sources))
        for number, shifts in self._indices.items():
            weights[indices == number] = loading * np.interp(days[indices == number], *shifts)
        return Terms(sources, self._first_spot + indices, weights)

    def spreads(self, name: str) -> Ints:
        return self._first_spread + self._names[name] * len(CREDIT_DAYS) + np.arange(len(CREDIT_DAYS))

    def _spread_shifts(self, name: str) -> SpreadShifts:
        inputs = self._inputs
        discount = inputs.market.discount_curve(inputs.market.base_currency)
        return SpreadShifts(inputs.as_of, inputs.credit.references.get(name) or self._simm.issuers[name], discount)

    def vegas(self, sources: ArrayLike, pairs: tuple[ArrayLike, ArrayLike], days: ArrayLike, vegas: ArrayLike) -> Terms:
        """Return vegas, shared between the tenors around their expiries.

        A pair is the short rates of two currencies, for their FX rate; or else a short rate or a price, twice.
        """
        pair, (before, share) = np.minimum(*pairs) * self._model.market_factors + np.maximum(*pairs), around(days)
        first, whole = self._first_vega + pair * _TENORS + before, np.asarray(vegas)
        return all_terms(terms_of(sources, first, whole * (1 - share)), terms_of(sources, first + 1, whole * share))

    def _par_conversion(self) -> SparseMatrix:
        """Return the map from zero rates to par rates. Curves with one label in a currency net into the first."""
        matrix, swaps = np.zeros((self._first_spot, self._first_spot)), self._simm.curves
        for rate in range(self._model.rates):
            own = [n for n, curve in enumerate(self.curves) if curve[0] == rate]
            names = [self.curves[n][1] for n in own]
            inverse = zero_rates_by_par_rate([self._inputs.market.curves[n] for n in names], [swaps[n] for n in names])
            labels, rows = [swaps[name].label for name in names], np.concatenate([*map(self.tenors, own)])
            for label, columns in zip(labels, np.split(inverse, len(own), axis=1), strict=True):
                matrix[np.ix_(rows, self.tenors(own[labels.index(label)]))] += columns
        return SparseMatrix.from_dense(matrix)

    def to_crif(self, keys: Ints, day: int) -> tuple[Ints, SparseMatrix]:
        """Return the keys of the CRIF's sensitivities on a day, and their matrix on those of the pricers' `keys`."""
        owners, factors = np.divmod(keys, self.count)
        direct = all_terms(Terms(np.arange(len(keys)), factors, np.ones(len(keys))), *self._escrows(factors, day))
        zeros = direct.factors < self._first_spot
        sources, weights, par = direct.sources[zeros], direct.weights[zeros], self._par.take(direct.factors[zeros])
        converted = Terms(sources[par.rows], par.columns, weights[par.rows] * par.values)
        terms = all_terms(converted, Terms._make(each[~zeros] for each in direct))
        found, rows = np.unique(owners[terms.sources] * self.count + terms.factors, return_inverse=True)
        return found, SparseMatrix.of(rows, terms.sources, terms.weights, (len(found), len(keys)))

    def _escrows(self, factors: Ints, day: int) -> list[Terms]:
        """Return what cash dividends add: the whole price is what moves by 1 %, or stays while the rates move.

        Their value, as a share of the lognormal part, is taken at today's forwards.
        """
        market, model, found = self._inputs.market, self._model, []
        for number in (np.unique(factors[factors >= self._first_spot]) - self._first_spot).tolist():
            if number >= model.market_factors or (factor := model.factors[number]).kind is not FactorKind.EQUITY:
                continue
            if not (left := [each for each in market.equities[factor.name].dividends if each[0] > day]):
                continue
            (days, amounts), carry = np.array(left).T, market.equities[factor.name].dividend_yield / DAYS_PER_YEAR
            shares = amounts * market.discount_curve(factor.currency).at(days)
            shares /= market.lognormal_spot(factor.name) * np.exp(-carry * day)
            targets = np.append(self._first_spot + number, self.tenors(model.rate_of[number]))
            weights = np.append(shares.sum(), -bond_shifts(days - day) @ shares / POINT)
            own = np.flatnonzero(factors == self._first_spot + number)[:, None]
            found.append(terms_of(own, targets[weights != 0], weights[weights != 0]))
        return found

    def _crif(self, product_class: int, number: int) -> Factor:
        """Return a factor in the CRIF's words."""
        factors, bucket, product = self._model.factors, self._simm.bucket, PRODUCT_CLASSES[product_class]
        if number < self._first_spot:
            (rate, curve), tenor = self.curves[number // _TENORS], TENORS[number % _TENORS]
            return Factor(product, "Risk_IRCurve", factors[rate].name, "", tenor, self._simm.curves[curve].label)
        if number < self._first_spread:
            if (factor := factors[number - self._first_spot]).kind is FactorKind.FX:
                return Factor(product, "Risk_FX", factor.currency)
            if factor.kind is FactorKind.INFLATION:
                return Factor(product, "Risk_Inflation", factor.currency)
            if factor.kind in _BUCKETED:
                return Factor(product, _BUCKETED[factor.kind], factor.name, bucket(factor.name))
            raise LookupError(f"SIMM has no delta for the {factor.kind.value} factor {factor.name!r}")
        if number < self._first_vega:
            place, at = divmod(number - self._first_spread, len(CREDIT_DAYS))
            name = self._name_list[place]
            return Factor(product, "Risk_CreditQ", name, bucket(name), CREDIT_TENORS[at])
        pair, at = divmod(number - self._first_vega, _TENORS)
        one, other = (factors[n] for n in divmod(pair, self._model.market_factors))
        if one.kind in _BUCKETED:
            return Factor(product, _BUCKETED[one.kind] + "Vol", one.name, bucket(one.name), TENORS[at])
        if one.kind is not FactorKind.RATE:
            raise LookupError(f"SIMM has no vega for the {one.kind.value} factor {one.name!r}")
        if one is other:
            return Factor(product, "Risk_IRVol", one.name, "", TENORS[at])
        return Factor(product, "Risk_FXVol", other.name + one.name, "", TENORS[at])


def _grows(kinds: Ints) -> Ints:
    return np.flatnonzero((kinds == FlowKind.TERM_RATE) | (kinds == FlowKind.OVERNIGHT))
