"""European options on prices with a smile: Black's value at the surface today, and the model's on later dates.

Each is the exchange of two lognormal cash flows, like any European option. A table in the forward and the short rates
corrects Black's formula. Options on one price with the same expiry share a grid, and with the same strike a table.
"""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.polynomial import hermite_e

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.jit import Kernel
from xvalib.kernels.linear import Sparse
from xvalib.kernels.smile_options import (
    NODES,
    POWERS,
    REACH,
    SmileOptions,
    correction,
    smile_black_greeks,
    smile_greeks,
    smile_values,
)
from xvalib.models.smile_grid import SmileGrid, time_value
from xvalib.pricing.linear.cash_flows import growths_of, lognormal_flows, paid_late
from xvalib.pricing.linear.expansion import Expansion, OptionLeg, expand
from xvalib.pricing.linear.greeks import deltas_and_gammas
from xvalib.pricing.linear.loadings import LognormalFlows, state_loadings
from xvalib.pricing.pricer import (
    Fill,
    LiveFlows,
    PaymentPeriod,
    Pricer,
    PricingContext,
    Sensitivities,
    TenorRisks,
    Valued,
)
from xvalib.products.book import FlowKind, Options
from xvalib.products.smile_option import SmileOption
from xvalib.simulation.block import Block, PlanCache

if TYPE_CHECKING:
    from xvalib.pricing.linear.risks.flows import FlowRisks

_PLACES = np.linspace(-1, 1, NODES)[1:-1]
_DISTANCES, _U = REACH * _PLACES / np.sqrt(1 - _PLACES**2), hermite_e.hermegauss(POWERS)[0]
_ROWS = 4  # of an option's Greeks


class _Solution(NamedTuple):
    """An option on each simulated date before its expiry, as `SmileOptions` takes it."""

    deviations: Floats
    means: Floats
    per_spread: Floats
    tables: Floats


class SmilePricer(Pricer):
    def __init__(self, context: PricingContext, contracts: Sequence[SmileOption]) -> None:
        super().__init__(context, contracts)
        book, model, count = context.inputs.book, self._model, len(contracts)
        assert self._scenarios.local is not None
        self._local = self._scenarios.local
        columns: dict[str, Any] = {each.name: np.zeros(count, np.int64) for each in fields(Options)}
        columns |= {"trade": np.arange(count), "kind": np.full(count, int(FlowKind.PRICE))}
        for name in ("currency", "reference", "quantity", "sign", "strike", "fixing", "payment"):
            cells = [getattr(each, name) for each in contracts]
            columns[name] = np.array([book.names.index(cell) if isinstance(cell, str) else cell for cell in cells])
        self._options = Options(**columns)
        alone = replace(book.only(np.zeros(len(book.ids), bool)), options=self._options)
        self._flows = flows = lognormal_flows(alone, context.inputs.market, model)
        self._inverted = flows.asset == 0  # on the base currency's price, so that its asset leg is the cash
        priced = np.where(flows.asset < model.rates, model.fx_of[flows.asset], flows.asset)
        self._factors = np.where(self._inverted, model.fx_of[flows.rate], priced)
        self._moneyness = np.where(self._inverted, -flows.moneyness, flows.moneyness)
        self._grid, self._solution = PlanCache(partial(SmileGrid, model)), PlanCache(self._solve)

    def lifetimes(self) -> list[tuple[int, list[int], int]]:
        states, _, scales = state_loadings(self._flows, self._model)
        factors = (self._model.factor_of[own[used != 0]].tolist() for own, used in zip(states.T, scales.T, strict=True))
        return list(zip(self.trades.tolist(), factors, self._flows.payment.tolist(), strict=True))

    def first_fixing(self, day: int) -> int:
        return int(self._flows.fixing[self._flows.payment > day].min(initial=super().first_fixing(day)))

    def working_rows(self) -> int:
        return 12 * len(self.trades)

    def _open(self, live: LiveFlows, chosen: Bools) -> LognormalFlows:
        return self._flows.take(chosen & (self._flows.payment > self._timeline.days[live.date]))

    def held(self, live: LiveFlows) -> Valued:
        return self._valued(self._open(live, live.wants(self.trades)), live.date, False)

    def due(self, live: LiveFlows, chosen: Bools, period: PaymentPeriod) -> Valued:
        payments = self._flows.payment
        flows = self._flows.take(chosen[self.trades] & (payments > period.after) & (payments <= period.until))
        if len(flows.kind) and not period.with_interest:
            flows = paid_late(flows, period.until, self._inputs.market, self._model)
        return self._valued(flows, live.date, period.with_interest)

    def _valued(self, flows: LognormalFlows, index: int, paid: bool) -> Valued:
        def plan() -> Fill:
            return self._fill(smile_values, flows, expand(flows, None, self._scenarios, index, paid), index)

        return Valued(self.trades[flows.trade], plan)

    def sensitivities(self, live: LiveFlows, rows: Ints, mpor_days: int) -> list[Sensitivities]:
        if not len((flows := self._open(live, rows[self.trades] >= 0)).kind):
            return []
        expansion, day = self._on_rows(flows, live.date), int(self._timeline.days[live.date])
        sets = rows[self.trades[flows.trade]]
        deltas, gammas = deltas_and_gammas(flows, expansion, sets, self._model, day, mpor_days)
        # A short rate moves the forward and not the spot, and so changes which local volatilities lie ahead.
        by_rate, own = ~np.isin(deltas.factors, self._local.factors)[:, None], deltas.coefficients
        own[:, 3::_ROWS] = (own[:, 1::_ROWS] - own[:, ::_ROWS]) * by_rate
        return [Sensitivities(deltas, gammas, self._fill(smile_greeks, flows, expansion, live.date))]

    def tenor_risks(self, live: LiveFlows, chosen: Bools, risks: "FlowRisks") -> list[TenorRisks]:
        """Return the sensitivities of Black's formula at each node's implied volatility, as a front office's are."""
        from xvalib.pricing.linear.risks.factors import Terms
        from xvalib.pricing.linear.risks.flows import FlowRisks
        from xvalib.snapshot.simm_flows import Survivals

        if not len((flows := self._open(live, chosen[self.trades])).kind):
            return []
        expansion, day = self._on_rows(flows, live.date), int(self._timeline.days[live.date])
        fill, basis, every = (
            self._fill(smile_black_greeks, flows, expansion, live.date),
            expansion.basis,
            expansion.flow,
        )
        # A vega is the curvature's row times the deviation, and these rows hold that product already.
        expansion = expansion._replace(
            basis=basis._replace(options=basis.options._replace(deviations=np.ones(basis.size)))
        )
        no_issuers = Survivals._make(np.zeros((len(Survivals._fields), 0), np.int64))
        own = FlowRisks(self._inputs, self._model, growths_of([self._options]), np.ones(len(self.trades)), no_issuers)
        found = own.pieces(flows, flows.trade, expansion, np.arange(len(every)), 0 * every, day)
        terms = Terms(found.pieces.firsts, found.keys[found.rows], found.pieces.weights)
        return [TenorRisks(self.trades[flows.trade].repeat(_ROWS), terms, fill)]

    def _on_rows(self, flows: LognormalFlows, index: int) -> Expansion:
        """Return the expansion of some options, with each leg as one of the rows of their Greeks."""
        expansion = expand(flows, None, self._scenarios, index)
        is_cash = (
            expansion.leg == np.where(self._inverted[flows.trade], OptionLeg.WHOLE, OptionLeg.STRIKE)[expansion.flow]
        )
        rows = _ROWS * expansion.flow + np.where(expansion.leg == OptionLeg.CURVATURE, 2, 1 - is_cash)
        pieces = expansion.pieces._replace(weights=np.ones(len(rows)), firsts=rows)
        return expansion._replace(pieces=pieces, basis=expansion.basis._replace(size=_ROWS * len(flows.kind)))

    def _fill(self, kernel: Kernel, flows: LognormalFlows, expansion: Expansion, index: int) -> Fill:
        basis, inverted, factors = expansion.basis, self._inverted[flows.trade], self._factors[flows.trade]
        terms = np.zeros((3, len(factors)))
        terms[0] = basis.options.deviations  # which is next to nothing, once the price is fixed
        tables, places, which = [np.zeros((NODES, POWERS))], dict[int, int](), np.zeros(len(factors), np.int64)
        for n in np.flatnonzero(flows.fixing > self._timeline.days[index]).tolist():
            found = self._solution(int(factors[n]), int(flows.fixing[n]), -float(self._moneyness[flows.trade[n]]))
            terms[:, n], which[n] = [each[index] for each in found[:3]], places.setdefault(id(found), len(tables))
            tables += [found.tables[index]] * int(which[n] == len(tables))
        assets, turn = basis.options.assets, np.where(inverted, -1.0, 1.0)
        rows = np.column_stack(
            [assets + ~inverted, assets + inverted, self._local.factors.searchsorted(factors), which]
        )
        amounts = flows.value * flows.sign * np.exp(-flows.moneyness * ~inverted)
        options = SmileOptions._make(
            (rows, amounts, flows.sign * turn, flows.moneyness * turn, *terms, np.array(tables))
        )
        put = self._backend.put
        return partial(self._launch, kernel, put(options), put(basis.logs), basis.earliest, index)

    def _launch(
        self, kernel: Kernel, options: SmileOptions, logs: Sparse, earliest: int, index: int, block: Block, _: Floats,
        out: Floats,
    ) -> None:  # fmt: skip
        block.require(earliest, index)
        legs = self._backend.combine(logs, block.states, block.offset)
        self._backend.launch(kernel, block.size, options, legs, self._local.moneyness(block, index), out)

    def _solve(self, factor: int, expiry: int, strike: float) -> _Solution:
        grid, smile, dates = self._grid(factor, expiry), self._model.factors[factor].smile, self._timeline.days
        assert smile is not None
        days = np.union1d(dates[dates < expiry], min(1, expiry - 1))
        option, tables = grid.option(smile, strike, days), np.zeros((len(days), NODES, POWERS))
        values = option.corrections(strike + option.deviations[:, None] * _DISTANCES, _U)
        tables[:, 1:-1] = values @ np.linalg.inv(np.vander(_U)).T
        per_spread = np.divide(1.0, option.spreads, out=np.zeros(len(days)), where=option.spreads > 1e-12)
        # Today the rates have no spread, so tomorrow lends its slope in them. And the value is exactly the surface's.
        tables[0, :, :-1], per_spread[0] = tables[:2][-1, :, :-1], per_spread[:2][-1]
        black, implied = option.deviations[0], grid.implied(smile, strike) * smile.miss(expiry, strike)
        wanted = time_value(strike, implied) - time_value(strike, black)
        tables[0, :, -1] += wanted - correction(tables[0], -strike / black, 0.0)
        kept = np.isin(days, dates)
        return _Solution(option.deviations[kept], option.means[kept], per_spread[kept], tables[kept])
