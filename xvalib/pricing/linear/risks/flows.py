"""The sensitivities of cash flows and European options.

A flow's log is a sum of logs of discount factors and of prices, so each delta is its value times a weight. An option's
two legs are such flows at a fixed probability of exercise, and its vega is a multiple of its curvature.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints, ranges
from xvalib.kernels.daily import Daily, daily
from xvalib.kernels.linear import Sparse, sparse
from xvalib.kernels.valuation import Pieces, add_coefficients
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.factors import FactorKind
from xvalib.models.gaussian import GaussianModel
from xvalib.pricing.linear.cash_flows import Growths
from xvalib.pricing.linear.expansion import Expansion, OptionLeg
from xvalib.pricing.linear.loadings import LognormalFlows
from xvalib.pricing.linear.risks.factors import RiskFactors, Terms, all_terms, terms_of
from xvalib.pricing.linear.risks.tenors import POINT, bond_shifts
from xvalib.products.book import FlowKind as Kind
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.simm_flows import Survivals


class RiskPieces(NamedTuple):
    """Some sensitivities, each the sum of some multiples of an expansion's pieces."""

    keys: Ints  # of the sensitivities, increasing: see `RiskFactors`
    rows: Ints  # of each piece, among those
    pieces: Pieces
    flows: Ints  # of each piece

    def coefficients(self, expansion: Expansion) -> tuple[Ints, Floats | Daily]:
        """Return the basis functions used, and the `[keys, those]` coefficients or a daily matrix on all of them."""
        columns, firsts = _used_columns(self.pieces, expansion.basis.size)
        pieces, shape = self.pieces._replace(firsts=firsts), (len(self.keys), len(columns))
        if expansion.lives is not None:
            matrix = daily(pieces, self.rows, expansion.lives_of(self.flows), shape, expansion.days)
            return columns, matrix._replace(columns=columns[matrix.columns])
        add_coefficients(pieces, self.rows, coefficients := np.zeros(shape))
        return columns, coefficients


class FlowRisks:
    """`growths` and `shares` have an entry for each of a book's flows. A share is the part that SIMM covers.

    `survivals` number the flows likewise.
    """

    def __init__(
        self, inputs: Inputs, model: GaussianModel, growths: Growths, shares: Floats, survivals: Survivals
    ) -> None:
        self._survivals = Survivals._make(each[np.argsort(survivals.flow, kind="stable")] for each in survivals)
        self.factors, self.shares = RiskFactors(inputs, model), shares
        self._market, self._model, self._growths = inputs.market, model, growths
        self._is_index, self._is_commodity = model.is_kind(FactorKind.INFLATION), model.is_kind(FactorKind.COMMODITY)

    def deltas(self, flows: LognormalFlows, growths: Growths, observed: Floats, day: int) -> Terms:
        """Return the deltas on a day of a unit of each flow's value. Its amount counts as fixed unless `observed`."""
        factors, fx, every = self.factors, self._model.fx_of, np.arange(len(flows.kind))
        unfixed = (observed > 0) & ((flows.fixing > day) | (day == 0))  # today's fixing is in the amount, if known
        compounds = (observed > 0) & (flows.kind == Kind.OVERNIGHT)
        growing = np.flatnonzero(compounds | (unfixed & (flows.kind == Kind.TERM_RATE)))
        curves = factors.curve_of[flows.rate[growing], growths.references[growing]]
        starts = np.where(compounds, flows.fixing, growths.starts)[growing]
        on_index, prices = self._is_index[flows.asset], unfixed & (flows.kind == Kind.PRICE)
        resetting = (observed > 0) & (flows.reset > day)
        indexed = np.flatnonzero(prices & on_index)
        divided = np.flatnonzero(prices & on_index & (growths.units >= 0) & (resetting | (day == 0)))
        priced = np.flatnonzero((prices | resetting) & ~on_index)
        quoted, assets = np.where(flows.reset > 0, flows.reset, flows.fixing)[priced], flows.asset[priced]
        is_currency = assets < self._model.rates
        exchanged, has_carry = priced[is_currency], ~self._is_commodity[assets]  # a commodity's forwards are quotes
        bonds = [
            (every, flows.rate, flows.payment, 1.0),
            (growing, curves, starts, 1.0),
            (growing, curves, flows.end[growing], -1.0),
            (priced[has_carry], flows.rate[priced[has_carry]], quoted[has_carry], -1.0),
            (exchanged, assets[is_currency], quoted[is_currency], 1.0),
        ]
        owed = np.flatnonzero(flows.payment > day)
        return all_terms(
            *(factors.zero_rates(own, on, np.maximum(days - day, 0), sign) for own, on, days, sign in bonds),
            factors.spots(owed, fx[flows.rate[owed]], 1.0),
            factors.spots(priced, np.where(is_currency, fx[assets], assets), 1.0),
            factors.spots(exchanged, fx[flows.rate[exchanged]], -1.0),
            factors.inflation(indexed, flows.asset[indexed], flows.end[indexed] - day, 1.0),
            factors.inflation(divided, flows.asset[divided], growths.starts[divided] - day, -1.0),
        )

    def pieces(
        self, flows: LognormalFlows, numbers: Ints, expansion: Expansion, chosen: Ints, owners: Ints, day: int
    ) -> RiskPieces:
        """Return the sensitivities of the `chosen` pieces, each with its owner. `numbers` are the book's flows."""
        flow, leg = expansion.flow[chosen], expansion.leg[chosen]
        own, pieces = flows.take(flow), Pieces._make(column[chosen] for column in expansion.pieces)
        growths = Growths._make(column[numbers[flow]] for column in self._growths)
        curved, weights = leg == OptionLeg.CURVATURE, pieces.weights * self.shares[numbers[flow]]
        terms = self.deltas(own, growths, 1.0 * (leg == OptionLeg.WHOLE), day).scaled(weights * ~curved)
        if len(self._survivals.flow):
            owed = pieces.weights * ~curved * (own.payment > day)
            terms = all_terms(terms, *(each.scaled(owed) for each in self._spreads(numbers[flow], day)))
        if curved.any():
            places = (pieces.firsts - expansion.basis.first_option) // len(OptionLeg)
            vegas = self._vegas(own, np.flatnonzero(curved), expansion.basis.options.deviations[places[curved]], day)
            strikes = self._escrowed_strikes(own, np.flatnonzero(leg == OptionLeg.STRIKE), day)
            terms = all_terms(terms, *(each.scaled(weights) for each in (vegas, *strikes)))
        keys, rows = _numbered(owners[terms.sources] * self.factors.count + terms.factors)
        parts = Pieces._make([terms.weights, *(column[terms.sources] for column in pieces[1:])])
        return RiskPieces(keys, rows, parts, flow[terms.sources])

    def apart(
        self, flows: LognormalFlows, numbers: Ints, expansion: Expansion, owners: Ints, day: int
    ) -> tuple[Ints, Terms, Sparse | Daily]:
        """Return sensitivities as rows of their own: each row's owner, its factor, and their matrix on the basis.

        `owners` numbers each flow; a negative one leaves it out.
        """
        chosen = np.flatnonzero(owners[expansion.flow] >= 0)
        found = self.pieces(flows, numbers, expansion, chosen, owners[expansion.flow[chosen]], day)
        keys, (columns, matrix) = found.keys, found.coefficients(expansion)
        owners, factors = np.divmod(keys, self.factors.count)
        terms = Terms(np.arange(len(keys)), factors, np.ones(len(keys)))
        return owners, terms, matrix if isinstance(matrix, Daily) else on_basis(matrix, columns)

    def _spreads(self, numbers: Ints, day: int) -> Iterator[Terms]:
        """Yield the credit deltas of a unit of some of the book's flows, one issuer at a time."""
        flows, issuers, days, multiples = self._survivals
        sources, entries = ranges(flows.searchsorted(numbers), flows.searchsorted(numbers, side="right"))
        for issuer in np.unique(issuers[entries]).tolist():
            name, own = self.factors.issuers[issuer], issuers[entries] == issuer
            shifts = self.factors.spread_shifts(name).at(np.maximum(days[entries[own]] - day, 0))
            yield terms_of(sources[own], self.factors.spreads(name)[:, None], shifts * multiples[entries[own]])

    def _vegas(self, flows: LognormalFlows, options: Ints, deviations: Floats, day: int) -> Terms:
        """Return the vegas of a unit of curvature: to the log of a rate's volatility, or to a point of a price's."""
        own = flows.take(options)
        priced, left = own.kind == Kind.PRICE, np.where(own.kind == Kind.OVERNIGHT, own.end, own.fixing) - day
        left = np.maximum(left, 0)
        vegas = deviations * np.where(priced, POINT * np.sqrt(left / DAYS_PER_YEAR), deviations) * (left > 0)
        underlying = np.where(priced, own.asset, own.rate)
        pairs = underlying, np.where(underlying < self._model.rates, own.rate, underlying)
        return self.factors.vegas(options, pairs, left, vegas)

    def _escrowed_strikes(self, flows: LognormalFlows, strikes: Ints, day: int) -> list[Terms]:
        """Return the rate deltas of a unit of strike that is lower by the dividends after its fixing."""
        market, found = self._market, []
        strikes = strikes[(flows.kind[strikes] == Kind.PRICE) & (flows.fixing[strikes] > day)]
        for asset in np.unique(flows.asset[strikes][flows.asset[strikes] >= self._model.rates]).tolist():
            name, own = self._model.factors[asset].name, strikes[flows.asset[strikes] == asset]
            if (equity := market.equities.get(name)) is None or not equity.dividends:
                continue
            (paid, amounts), fixings = np.array(equity.dividends).T, flows.fixing[own]
            # Each dividend's value over the strike's. The moneyness holds the strike, as a share of the forward.
            prices = market.lognormal_spot(name) * np.exp(-equity.dividend_yield * fixings / DAYS_PER_YEAR)
            shares = (paid > fixings[:, None]) * amounts * market.discount_curve(equity.currency).at(paid)
            shares /= (prices * np.exp(-flows.moneyness[own]))[:, None]
            weights = (bond_shifts(fixings - day) * shares.sum(axis=1)).T - shares @ bond_shifts(paid - day).T
            found.append(terms_of(own[:, None], self.factors.tenors(self._model.rate_of[asset]), weights))
        return found


def on_basis(coefficients: Floats, columns: Ints) -> Sparse:
    """Return coefficients on some basis functions, as a matrix on all of them."""
    matrix = sparse(coefficients)
    return matrix._replace(columns=columns[matrix.columns])


def _numbered(keys: Ints) -> tuple[Ints, Ints]:
    """Return the distinct keys, and the place of each among them. It spares the sort where they span few numbers."""
    if not len(keys) or (span := int(keys.max() - (low := keys.min())) + 1) > 8 * len(keys):
        distinct, places = np.unique(keys, return_inverse=True)
        return distinct, places
    used = np.zeros(span, dtype=bool)
    used[keys - low] = True
    return np.flatnonzero(used) + low, (used.cumsum() - 1)[keys - low]


def _used_columns(pieces: Pieces, size: int) -> tuple[Ints, Ints]:
    """Return the basis functions that some pieces use, and each piece's first among those."""
    begun, ended = (np.bincount(each, minlength=size + 1) for each in (pieces.firsts, pieces.firsts + pieces.lengths))
    used = (begun - ended).cumsum() > 0
    return np.flatnonzero(used), (used.cumsum() - 1)[pieces.firsts]
