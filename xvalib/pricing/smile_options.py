"""European options on prices with a smile: Black's value at the surface today, and the model's on later dates.

Each is the exchange of two lognormal cash flows, like any European option. A table in the forward and the short rates
corrects Black's formula.
"""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.jit import Kernel
from xvalib.kernels.linear import Sparse
from xvalib.kernels.smile_options import (
    SmileOptions,
    smile_black_greeks,
    smile_greeks,
    smile_values,
)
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
from xvalib.pricing.smile_tables import SmileTables
from xvalib.products.book import FlowKind, Options
from xvalib.products.smile_option import SmileOption
from xvalib.simulation.block import Block

if TYPE_CHECKING:
    from xvalib.pricing.linear.risks.flows import FlowRisks

_ROWS = 4  # of an option's Greeks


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
        self._tables = SmileTables(model, self._timeline.days)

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
        keys = zip(factors.tolist(), flows.fixing.tolist(), (-self._moneyness[flows.trade]).tolist(), strict=True)
        terms, which, tables = self._tables.on(index, keys)
        terms[0] = np.where(which > 0, terms[0], basis.options.deviations)  # next to nothing, once the price is fixed
        assets, turn = basis.options.assets, np.where(inverted, -1.0, 1.0)
        rows = np.column_stack(
            [assets + ~inverted, assets + inverted, self._local.factors.searchsorted(factors), which]
        )
        amounts = flows.value * flows.sign * np.exp(-flows.moneyness * ~inverted)
        options = SmileOptions._make((rows, amounts, flows.sign * turn, flows.moneyness * turn, *terms, tables))
        put = self._backend.put
        return partial(self._launch, kernel, put(options), put(basis.logs), basis.earliest, index)

    def _launch(
        self, kernel: Kernel, options: SmileOptions, logs: Sparse, earliest: int, index: int, block: Block, _: Floats,
        out: Floats,
    ) -> None:  # fmt: skip
        block.require(earliest, index)
        legs = self._backend.combine(logs, block.states, block.offset)
        self._backend.launch(kernel, block.size, options, legs, self._local.moneyness(block, index), out)
