"""The pricer of credit default swaps: what each pays day by day, and its value while its reference name survives.

That value is a sum over days of a zero bond times a survival probability. Their part that depends on the state is
smooth in the day, so it is interpolated from a few days, which all the CDS on one currency and one mix of factors
share. Rates and intensities are taken to be independent.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.credit import NEVER, DefaultDates
from xvalib.kernels.exercise import EventIndicators, add_indicated
from xvalib.kernels.linear import exponentiate, sparse, sparse_from_entries
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.factors import FactorKind
from xvalib.models.gaussian import GaussianModel, decay, hull_white_b
from xvalib.models.intensities import Intensities, cir_bond
from xvalib.pricing import pricer
from xvalib.pricing.pricer import Fill, LiveFlows, PaymentPeriod, PricingContext, Valued, in_turn, indicators
from xvalib.products.book import Contract
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.survival import ConditionalSurvival
from xvalib.snapshot.inputs import Inputs

if TYPE_CHECKING:
    from xvalib.pricing.linear.risks.flows import FlowRisks

# Of a swap and the days ahead: changes in the logs of its discount factors and of survival, each `[changes, days]`.
Shifts = Callable[[int, Ints], tuple[Floats, Floats]]


class CdsExpansion(NamedTuple):
    """The values of some CDS in their currency: `weights @ [g, x * g]`, with `g = exp(slopes @ drivers)`.

    The drivers are the rate factors `x`, one or two, and each credit factor less its level today.
    """

    slopes: Floats  # [nodes, drivers]
    weights: Floats  # [swaps, (1 + rate factors) * nodes]


class CdsLegs:
    """The swaps' premium and protection legs. Amounts are the bank's, and a default falls in the middle of its day."""

    def __init__(self, inputs: Inputs, model: GaussianModel, intensities: Intensities) -> None:
        self._swaps, self._model, self._intensities = inputs.book.cds, model, intensities
        self.curves = [inputs.market.discount_curve(factor.currency) for factor in model.factors[: model.rates]]
        self.trades = np.array([swap.trade for swap in self._swaps])
        self.rates = np.array([model.number(FactorKind.RATE, swap.currency) for swap in self._swaps])
        self.names = np.array([intensities.place[swap.name] for swap in self._swaps])
        self.first_days = np.array([swap.starts[0] for swap in self._swaps])
        self.last_days = np.array([swap.last_day() for swap in self._swaps])
        self.payouts = np.array([s.notional * (1 - inputs.credit.references[s.name].recovery) for s in self._swaps])
        mixes = map(intensities.whole_loadings.row, self.names)
        kinds = [(rate, *factors, *loadings) for rate, (factors, loadings) in zip(self.rates, mixes, strict=True)]
        numbers = {kind: n for n, kind in enumerate(sorted(set(kinds)))}
        self.family = np.array([numbers[kind] for kind in kinds])

    def credit_factors(self, swap: int) -> Ints:
        """Return the numbers, among the credit factors, of those that move a swap."""
        return self._intensities.whole_loadings.row(self.names[swap])[0]

    def daily(self, n: int, days: Ints) -> tuple[Floats, Floats, Floats]:
        """Return, by day, the protection and the accrued premium on a default, and the premium on survival."""
        swap = self._swaps[n]
        lengths, premiums = swap.ends - swap.starts, -swap.notional * swap.premiums
        paid = np.append(0, premiums.cumsum())
        earned = np.interp(days - 0.5, np.append(swap.starts[0], swap.starts[0] + lengths.cumsum()), paid)
        before, by_then = (paid[swap.payments.searchsorted(days, side=side)] for side in ("left", "right"))
        covered = (days > swap.starts[0]) & (days <= swap.ends[-1])
        return self.payouts[n] * covered, np.where(days <= swap.last_day(), earned - before, 0.0), by_then - before

    def default_days(self, n: int, start: int, end: int) -> Floats:
        """Return the probability of default on each day of `(start, end]`, given a default on one, by the curve."""
        logs = self._intensities.curves[self.names[n]].log_at(np.arange(start, end + 1))
        probabilities = -np.diff(np.exp(logs - logs[0]))
        total = probabilities.sum()
        return probabilities / total if total > 0 else np.full(end - start, 1 / (end - start))

    def analytic(self, swaps: Ints, day: int, shifts: Shifts | None = None) -> CdsExpansion:
        """Return the values on a day of some swaps of one family: one currency, and one mix of credit factors.

        With `shifts`, each swap has a row for the derivative of its value along each of those instead.
        """
        model, intensities, rate = self._model, self._intensities, int(self.rates[swaps[0]])
        ahead, own = np.arange(self.last_days[swaps].max() - day + 1), model.rate_factors(rate)
        reversions = model.reversions[own]
        factors, loadings = intensities.whole_loadings.row(self.names[swaps[0]])
        used = [(intensities.factors[f], k) for f, k in zip(factors, loadings, strict=True)]
        speeds = [np.hypot(f.mean_reversion, f.volatilities[0] * np.sqrt(2 * k)) for f, k in used]
        years, states = ahead[-1] / DAYS_PER_YEAR, model.state_of[own].tolist()
        covariance = np.array([[model.daily_covariance(i, j, day)[day] for j in states] for i in states])
        moves = used or any(model.factors[n].is_stochastic for n in own)  # today too, since margin needs the slopes
        count = int(6 + 3 * np.sqrt(max([*reversions, *speeds]) * years) + years / 4) if moves else 1
        points = np.polynomial.chebyshev.chebpts1(count)
        basis = np.polynomial.chebyshev.chebvander(2 * ahead / ahead[-1] - 1, count - 1)
        lagrange = basis @ np.linalg.inv(np.polynomial.chebyshev.chebvander(points, count - 1))
        nodes = (points + 1) / 2 * ahead[-1]
        slopes = -np.column_stack(
            [*hull_white_b(reversions[:, None], nodes), *(cir_bond(f, k, nodes)[1] for f, k in used)]
        )

        durations = hull_white_b(reversions[:, None], ahead)
        log_bonds = self.curves[rate].log_at(day + ahead) - (covariance @ durations * durations).sum(axis=0) / 2
        bonds = np.exp(log_bonds - log_bonds[0])
        midday = np.sqrt(bonds[1:] * bonds[:-1])
        tilts = decay(reversions[:, None], ahead[1:] - 0.5) / (2 * DAYS_PER_YEAR)
        factor_logs = np.zeros(len(ahead))
        for factor, loading in used:
            constant, slope = cir_bond(factor, loading, ahead)
            factor_logs += constant - slope * factor.initial_value
        weights = []
        for n in swaps:
            shift = intensities.whole_shifts(self.names[n : n + 1], day + ahead)[0]
            survival = np.exp(factor_logs + shift[0] - shift)
            protection, accrued, premium = self.daily(n, day + ahead[1:])
            on_default = (protection + accrued) * midday
            opening, closing = on_default * survival[:-1], on_default * survival[1:]
            paid = premium * bonds[1:] * survival[1:]
            if shifts:
                on_bonds, on_survival = shifts(n, ahead)
                on_midday = (on_bonds[:, 1:] + on_bonds[:, :-1]) / 2
                opening, closing = (
                    opening * (on_midday + on_survival[:, :-1]),
                    closing * (on_midday + on_survival[:, 1:]),
                )
                paid = paid * (on_bonds + on_survival)[:, 1:]
            flat = opening @ lagrange[:-1] + (paid - closing) @ lagrange[1:]
            tilted = (-(opening * tilt) @ lagrange[:-1] - (closing * tilt) @ lagrange[1:] for tilt in tilts)
            weights.append(np.hstack([flat, *tilted]))
        return CdsExpansion(slopes, np.vstack(weights))


class CdsPricer(pricer.Pricer):
    """Swaps are numbered as in `Book.cds`."""

    regressors_per_set = 3

    def __init__(self, context: PricingContext, contracts: Sequence[Contract]) -> None:
        super().__init__(context, contracts)
        inputs, defaults = context.inputs, context.defaults
        self._intensities = intensities = defaults.intensities
        self.legs = legs = CdsLegs(inputs, self._model, intensities)
        self._names, self._name_rows = np.unique(legs.names, return_inverse=True)
        self._survival = ConditionalSurvival(intensities.shocks_of.take(self._names), None, defaults)
        clients = [intensities.place[inputs.netting_sets[n].counterparty] for n in inputs.book.netting_set[legs.trades]]
        self._joint = intensities.shocks_of.take(clients) * intensities.shocks_of.take(legs.names)  # [swaps, shocks]
        self._values, self._regressors = PlanCache(self._plan_values), PlanCache(self._plan_regressors)
        self._payouts, self._triggered = PlanCache(self._plan_payouts), PlanCache(self._plan_triggered)

    def _factors(self, swap: int) -> list[int]:
        credit = self._model.factor_of[self._model.levels[self.legs.credit_factors(swap)]]
        return [*self._model.rate_factors(int(self.legs.rates[swap])), *credit.tolist()]

    def lifetimes(self) -> list[tuple[int, list[int], int]]:
        legs, fx = self.legs, np.maximum(self._model.fx_of[self.legs.rates], 0)
        return [(trade, [*self._factors(n), fx[n]], legs.last_days[n]) for n, trade in enumerate(legs.trades)]

    def working_rows(self) -> int:
        return 3 * len(self.legs.trades) + 8 * len(self._names) + 100

    def live(self, index: int) -> Ints:
        return np.flatnonzero(self.legs.last_days > self._timeline.days[index])

    def held(self, live_flows: LiveFlows) -> Valued:
        live = self.live(live_flows.date)
        live = live[live_flows.wants(self.legs.trades[live])]
        return Valued(self.legs.trades[live], partial(self._values, live_flows.date, tuple(live.tolist())))

    def default_changes(self, block: Block, start: int, end: int) -> Floats:
        """Return what its name's default in a step would add to the net value, for each swap `live` at its start."""
        live, kept = self.live(start), self.live(end)
        changes = self._backend.zeros(max(len(live), 1), block.size)
        if len(kept):
            self._values(end, tuple(kept.tolist()))(
                block, changes, values := self._backend.zeros(len(kept), block.size)
            )
            changes[self._backend.put(live.searchsorted(kept))] = -values
        if len(live):
            self.add_amounts(self._payouts(start, end), block, end, changes)
        return changes

    def _mean_payouts(self, swaps: Ints, start: int, end: int) -> list[float]:
        """Return each swap's expected protection payment, given its name's default in `(start, end]`."""
        legs, (first, last) = self.legs, self._timeline.days[[start, end]]
        days = np.arange(first, last) + 1
        return [float(legs.daily(n, days)[0] @ legs.default_days(n, first, last)) for n in swaps]

    def _plan_payouts(self, start: int, end: int) -> EventIndicators:
        legs, live = self.legs, self.live(start)
        places = 0, legs.names[live], legs.rates[live], np.arange(len(live))
        return self._backend.put(indicators(places, end, NEVER, self._mean_payouts(live, start, end)))

    def add_triggered(self, block: Block, group: MporGroup, dates: tuple[int, int], index: int, out: Floats) -> None:
        """Add to each set's row the protection triggered between two `dates`, at the FX rates of date `index`."""
        for step in range(*dates):
            if (events := self._triggered(group, step)) is not None:
                self.add_amounts(events, block, index, out)

    def _plan_triggered(self, group: MporGroup, start: int) -> EventIndicators | None:
        legs, live, rows = self.legs, self.live(start), group.row_of[self.sets[self._set_rows]]
        if not len(live := live[rows[live] >= 0]):
            return None
        places = 0, legs.names[live], legs.rates[live], rows[live]
        return self._backend.put(indicators(places, start, start + 1, self._mean_payouts(live, start, start + 1)))

    def _plan_values(self, index: int, swaps: tuple[int, ...]) -> Fill:
        live = np.array(swaps)
        families = [np.flatnonzero(self.legs.family[live] == each) for each in np.unique(self.legs.family[live])]
        return in_turn(*(self._family(index, live[rows], rows[None]) for rows in families))

    def _family(
        self, index: int, swaps: Ints, targets: Ints, moves: Floats | None = None, shifts: Shifts | None = None
    ) -> Fill:
        """Return the values of swaps of one family. `targets` has their rows for each move of the factors' shocks."""
        legs, backend, put, day = self.legs, self._backend, self._backend.put, int(self._timeline.days[index])
        analytic, rates = legs.analytic(swaps, day, shifts), self._model.rate_factors(rate := legs.rates[swaps[0]])
        credit = self._factors(swaps[0])[len(rates) :]
        levels = [({int(self._model.state_of[factor]): 1.0}, np.zeros(day + 1)) for factor in credit]
        forms = put(self._observables.on_date([*map(self._observables.driver, rates), *levels], index))
        slopes, weights, nodes = put(sparse(analytic.slopes)), put(sparse(analytic.weights)), len(analytic.slopes)
        places = np.arange(len(analytic.weights)), legs.names[swaps].repeat(len(analytic.weights) // len(swaps)), rate
        alive = [put(indicators([*places, rows], index, NEVER, 1.0)) for rows in targets]
        todays = put(np.array([[self._model.factors[factor].initial_value] for factor in (*rates, *credit)]))

        def fill(block: Block, _: Floats, out: Floats) -> None:
            drivers = unmoved = self._observables.read(forms, block, index)
            for n, events in enumerate(alive):
                if moves is not None:
                    scales = np.sqrt(np.maximum(unmoved + todays, 0.0))
                    scales[: len(rates)] = 1.0
                    drivers = unmoved + put(moves[n, :, None]) * scales
                basis = backend.empty((1 + len(rates)) * nodes, block.size)
                basis[:nodes] = backend.combine(slopes, drivers)
                backend.launch(exponentiate, block.size, basis[:nodes])
                for k in range(len(rates)):
                    np.multiply(basis[:nodes], drivers[k], out=basis[(k + 1) * nodes : (k + 2) * nodes])
                self._add(events, backend.combine(weights, basis), block, index, out)

        return fill

    def add_amounts(self, events: EventIndicators, block: Block, index: int, out: Floats) -> None:
        """Add the events' weights, in the base currency, where they hold. Their row of values is 0, which is ones."""
        self._add(events, self._observables.exchange_rates(block, index), block, index, out)

    def _add(self, events: EventIndicators, values: Floats, block: Block, index: int, out: Floats) -> None:
        rates = self._observables.exchange_rates(block, index)
        self._backend.launch(add_indicated, block.size, events, values, self._default_dates(block), rates, out)

    def _default_dates(self, block: Block) -> DefaultDates:
        if block.default_dates is None and not block.last:  # nobody is in default today
            return self._backend.put(np.full((len(self._intensities.names), block.size), NEVER, dtype=np.int32))
        assert block.default_dates is not None
        return block.default_dates

    def due(self, live_flows: LiveFlows, chosen: Bools, period: PaymentPeriod) -> Valued:
        days, triggered = self._timeline.days, period.triggered_after
        first = max(period.after if triggered is None else triggered, 0)
        swaps = np.flatnonzero(chosen[self.legs.trades] & (self.legs.last_days > first) & (first < period.until))
        dates = range(int(days.searchsorted(first)), live_flows.date + 1)
        return Valued(self.legs.trades[swaps], partial(self._payments, swaps, dates, period))

    def _payments(self, swaps: Ints, dates: range, period: PaymentPeriod) -> Fill:
        """Return the swaps' payments. Interest is at today's forward rates, and first order in the short rate."""
        backend, put, rates, end = self._backend, self._backend.put, self.legs.rates[swaps], dates[-1]
        weights = np.stack([self._survival_weights(n, self._timeline.days[dates], period) for n in swaps], axis=1)
        columns = (np.arange(len(dates)) * len(self._names) + self._name_rows[swaps, None]).ravel()
        rows, zeros = np.repeat(np.arange(len(swaps)), len(dates)), np.zeros(len(swaps))
        flat, sloped = (put(sparse_from_entries(rows, columns, each.ravel(), zeros)) for each in weights)
        drivers = put(self._observables.on_date(list(map(self._observables.short_rate, range(self._model.rates))), end))
        moves = period.with_interest and any(
            self._model.factors[n].is_stochastic for rate in rates for n in self._model.rate_factors(rate)
        )
        currencies = put(rates)

        def fill(block: Block, _: Floats, out: Floats) -> None:
            alive = np.concatenate([self._alive(block, date) for date in dates])
            amounts = backend.combine(flat, alive)
            if moves:
                short_rates = self._observables.read(drivers, block, end)
                amounts += backend.combine(sloped, alive) * short_rates.take(currencies, axis=0)
            out += amounts * self._observables.exchange_rates(block, end).take(currencies, axis=0)

        return fill

    def _survival_weights(self, swap: int, edges: Ints, period: PaymentPeriod) -> Floats:
        """Return a swap's payments as weights on survival to each of `edges`, and their slopes in the short rate.

        A default between two of those days pays its mean over the days between them.
        """
        legs, days, weights = self.legs, np.arange(edges[0], edges[-1]) + 1, np.zeros((2, len(edges)))
        protection, accrued, premium = legs.daily(swap, days)
        default, premium = protection + accrued * (days > period.after), premium * (days > period.after)
        if period.with_interest:
            curve = legs.curves[legs.rates[swap]]
            default *= np.exp(curve.log_at(days - 0.5) - curve.log_at(period.until))
            premium *= np.exp(curve.log_at(days) - curve.log_at(period.until))
        powers = ((period.until - days) / DAYS_PER_YEAR) ** np.arange(2)[:, None]
        for step, (start, end) in enumerate(pairwise(edges)):
            part = slice(start - edges[0], end - edges[0])
            paid = (premium[part] * powers[:, part]).cumsum(axis=1)
            defaulting = (paid + (default - premium)[part] * powers[:, part]) @ legs.default_days(swap, start, end)
            weights[:, step] += defaulting
            weights[:, step + 1] += paid[:, -1] - defaulting
        return weights

    def _alive(self, block: Block, index: int) -> Floats:
        """Return `[names, paths]`: 1 if a name survives, or the probability where the block averages over defaults."""
        alive = np.where(self._default_dates(block).take(self._backend.put(self._names), axis=0) > index, 1.0, 0.0)
        if block.averaged and index > block.origin:
            return alive * self._survival.survival_probability(block, block.origin, index)
        return alive

    def sensitivities(self, live_flows: LiveFlows, rows: Ints, mpor_days: int) -> list[pricer.Sensitivities]:
        legs, day, live = self.legs, int(self._timeline.days[live_flows.date]), self.live(live_flows.date)
        stencil = pricer.Stencil(self._model, day, mpor_days)
        live, fills = live[rows[legs.trades[live]] >= 0], []
        for family in np.unique(legs.family[live]):
            swaps, first = live[legs.family[live] == family], stencil.points
            for n in swaps:
                moves = stencil.add(rows[legs.trades[n]], self._factors(n), self._model.fx_of[legs.rates[n]])
            targets = np.arange(first, stencil.points).reshape(len(swaps), -1).T
            fills.append(self._family(live_flows.date, swaps, targets, moves))
        return [pricer.Sensitivities(*stencil.greeks(), in_turn(*fills))] if fills else []

    def tenor_risks(self, live: LiveFlows, chosen: Bools, risks: "FlowRisks") -> list[pricer.TenorRisks]:
        """Return each swap's value, for its FX delta, and its deltas to the discount curve and its name's spreads."""
        from xvalib.pricing.linear.risks.factors import all_terms, terms_of
        from xvalib.pricing.linear.risks.tenors import bond_shifts

        legs, factors, swaps, found = self.legs, risks.factors, self.live(live.date), []
        swaps, names = swaps[chosen[legs.trades[swaps]]], [each.name for each in self._inputs.book.cds]

        def shifts(n: int, ahead: Ints) -> tuple[Floats, Floats]:
            bonds = np.vstack([np.ones(len(ahead)), bond_shifts(ahead)])
            survival = factors.spread_shifts(names[n]).at(ahead)
            return np.vstack([bonds, 0 * survival]), np.vstack([0 * bonds, survival])

        for family in np.unique(legs.family[swaps]):
            own = swaps[legs.family[swaps] == family]
            rate = int(legs.rates[own[0]])
            deltas = np.array([np.append(factors.tenors(rate), factors.spreads(names[n])) for n in own])
            rows = np.arange(len(own) + deltas.size).reshape(len(own), -1)
            terms = all_terms(
                factors.spots(rows[:, 0], self._model.fx_of[rate], 1.0), terms_of(rows[:, 1:], deltas, 1.0)
            )
            fill = self._family(live.date, own, rows.reshape(1, -1), None, shifts)
            found.append(pricer.TenorRisks(legs.trades[own].repeat(rows.shape[1]), terms, fill))
        return found

    def add_regressors(self, block: Block, index: int, out: Floats) -> None:
        """Add each set's protection left on surviving names, weighted by their hazard rates.

        The rows are that bought, that sold, and that which would fall due with the counterparty's default.
        """
        if len(self.live(index)):
            self.add_amounts(self._regressors(index), block, index, out)

    def _plan_regressors(self, index: int) -> EventIndicators:
        legs, live = self.legs, self.live(index)
        left = (legs.last_days[live] - self._timeline.days[index]) * legs.payouts[live]
        horizon = self._timeline.days[[index, -1]] + [0, 1]
        shocks, names = np.arange(len(self._intensities.shocks)), len(self._intensities.names)
        hazards = -np.diff(self._intensities.curve_logs(shocks, horizon))[:, 0]
        whole = hazards[legs.names[live]] * left
        hazards[:names] -= self._intensities.shocks_of @ (hazards * (shocks >= names))
        weights = np.stack([whole * (left > 0), whole * (left < 0), (self._joint @ hazards)[live] * left])
        targets = len(weights) * self._set_rows[live] + np.arange(len(weights))[:, None]
        kind, swap = np.nonzero(weights)
        places = 0, legs.names[live][swap], legs.rates[live][swap], targets[kind, swap]
        return self._backend.put(indicators(places, index, NEVER, weights[kind, swap]))
