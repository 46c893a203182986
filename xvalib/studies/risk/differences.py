"""The gammas, and the sensitivities to recoveries, correlations and CIR parameters: which moves give each."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cached_property
from itertools import combinations

import numpy as np

from xvalib.calibration.records import UnfitQuotes
from xvalib.errors import InputError, name_some
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.quotes import Quote
from xvalib.snapshot.snapshot import Snapshot
from xvalib.studies.risk.bumps import PARALLEL, Bump, quotes_by_factor, shifted
from xvalib.studies.risk.choices import CIR_RISKS, CROSS_GAMMAS, EVERY, GAMMAS
from xvalib.studies.risk.factors import JOIN, chosen_names, named_pair
from xvalib.studies.risk.moves import Difference, Move
from xvalib.studies.risk.names import CreditNames
from xvalib.studies.risk.table import Label

# A second difference sees only the paths whose exposure crosses zero within the bump, so its variance grows as the
# bump shrinks. These are about a tenth of a year's standard deviation. That of a spot is a share of it.
_WIDE = dict.fromkeys(("ir_delta", "inflation_delta", "credit_delta"), 1e-3)
_WIDE |= dict.fromkeys(("fx_delta", "equity_delta", "commodity_delta"), 1e-2)
_CREDIT, _RECOVERY, _CORRELATION = 1e-4, 0.01, 0.01
_CIR = dict(zip(CIR_RISKS, (1e-3, 0.01, 1e-4, 1e-4), strict=True))


class Differences:
    """Lists those of a book, for some factors or for all."""

    def __init__(self, inputs: Inputs, factors: Collection[str], snapshot: Callable[[], Snapshot]) -> None:
        self._inputs, self._factors, self._snapshot, self._names = inputs, factors, snapshot, CreditNames(inputs)
        self._chosen, self._all_sets = chosen_names(inputs.credit, factors), np.arange(len(inputs.netting_sets))
        self._remarks = defaultdict[str, list[str]](list)

    @property
    def notices(self) -> list[str]:
        return [f"{remark}: {name_some(names)}." for remark, names in self._remarks.items()]

    def of(self, risk: str) -> Iterable[Difference]:
        """Return the differences of one kind of risk; none for a delta, a vega or the jump to default."""
        if risk == "credit_gamma":
            return self._credit_gammas()
        if risk in GAMMAS:
            return self._gammas(risk)
        if risk in CROSS_GAMMAS:
            return self._cross_gammas(risk)
        if risk in _CIR:
            return self._parameters(risk)
        return self._recoveries() if risk == "recovery" else self._correlations() if risk == "correlation" else ()

    def of_credit_delta(self, bump: Bump) -> Difference:
        """Return a bump to credit as a difference, so that it shares its revaluation with those of other names."""
        _, share = bump.applied(bump.least_inputs(self._inputs, self._names))
        names = [quote.factor for quote in bump.quotes]
        if bump.quotes[0].kind == "shock_hazard_rate":
            names = list(next(each.members for each in self._inputs.credit.shocks if each.name == bump.factor))
        return Difference(bump.label, ((1 / share, Move(credit=bump.moved_quotes(share))),), self._names.reach(names))

    @cached_property
    def _quotes(self) -> dict[tuple[str, str], tuple[Quote, ...]]:
        return quotes_by_factor(self._inputs)

    def _both_ways(self, risk: str, delta: str, factors: Collection[str]) -> Iterator[tuple[str, Move, Move]]:
        """Yield each curve or spot among `factors`, or all, with its wide rise and fall."""
        for (own, factor), quotes in self._quotes.items():
            if own == delta and (factor in factors or not factors):
                up, down = (Move(tuple(shifted(each, sign * _WIDE[delta]) for each in quotes)) for sign in (1, -1))
                if all(self._fits(move, self._inputs) for move in (up, down)):
                    yield factor, up, down
                else:
                    self._note_unfit(risk, factor)

    def _gammas(self, risk: str) -> Iterator[Difference]:
        for factor, up, down in self._both_ways(risk, GAMMAS[risk], self._factors):
            label = Label(risk, factor, PARALLEL, _WIDE[GAMMAS[risk]], False)
            yield Difference(label, ((1.0, up), (1.0, down)), self._all_sets)

    def _spreads(self, names: Iterable[str], size: float) -> Move:
        return Move(credit=tuple(shifted(each, size) for name in names for each in self._quotes["credit_delta", name]))

    def _credit_gammas(self) -> Iterator[Difference]:
        size = _WIDE["credit_delta"]
        for factor, names in self._chosen.items():
            label, alone = Label("credit_gamma", factor, PARALLEL, size, True), self._names.alone(names)
            up, down, twice = (self._spreads(names, times * size) for times in (1, -1, 2))
            if not self._fits(up, alone):
                self._note_unfit(label.risk, factor)
            elif self._fits(down, alone):
                yield Difference(label, ((1.0, up), (1.0, down)), self._names.reach(names))
            elif self._fits(twice, alone):
                self._remarks["These cannot fall by 10 bp, so their credit_gamma is from two rises"].append(factor)
                yield Difference(label, ((-2.0, up), (1.0, twice)), self._names.reach(names))
            else:
                self._note_unfit(label.risk, factor)

    def _cross_gammas(self, risk: str) -> Iterator[Difference]:
        """Yield the change in the credit delta for each wide bump, of all names at once unless some are chosen."""
        delta, groups = CROSS_GAMMAS[risk], self._chosen if self._factors else {}
        markets = [factor for own, factor in self._quotes if own == delta and factor in self._factors]
        if any(own in CROSS_GAMMAS.values() and factor in self._factors for own, factor in self._quotes):
            if not markets:
                return
        elif self._factors and not groups:
            return
        rises = {}
        for group, names in (groups or {EVERY: list(self._names.obligors)}).items():
            fit = {name: self._fits(self._spreads([name], _CREDIT), self._names.alone([name])) for name in names}
            for name in (name for name in names if not fit[name]):
                self._note_unfit(risk, name)
            rises[group] = self._spreads(filter(fit.get, names), _CREDIT).credit, self._names.reach(names)
        for factor, up, down in self._both_ways(risk, delta, markets):
            for group, (rise, reach) in rises.items():
                terms = (0.5, Move(up.market, rise)), (-0.5, up), (-0.5, Move(down.market, rise)), (0.5, down)
                yield Difference(Label(risk, group + JOIN + factor, PARALLEL, _WIDE[delta], True), terms, reach)

    def _either_way(
        self, label: Label, move: Callable[[float], Move], inputs: Inputs, names: list[str] | None = None
    ) -> Iterator[Difference]:
        """Yield the change for a rise, or else minus that for a fall. `names` are all that it moves, if it is so."""
        assert label.bump is not None
        if sign := next((sign for sign in (1.0, -1.0) if self._fits(move(sign * label.bump), inputs)), None):
            reach = self._all_sets if names is None else self._names.reach(names)
            yield Difference(label, ((sign, move(sign * label.bump)),), reach)
        else:
            self._note_unfit(label.risk, label.factor)

    def _recoveries(self) -> Iterator[Difference]:
        for factor, names in self._chosen.items():

            def move(shift: float, names: list[str] = names) -> Move:
                return Move(recoveries=tuple((name, shift) for name in names))

            label = Label("recovery", factor, PARALLEL, _RECOVERY, True)
            yield from self._either_way(label, move, self._names.alone(names), names)

    def _parameters(self, risk: str) -> Iterator[Difference]:
        for name in (each.name for each in self._inputs.dynamics.intensities):
            if name in self._factors or not self._factors:
                move = Move(parameters=((name, risk.removeprefix("cir_"), _CIR[risk]),))
                reach = self._names.reach(self._names.driven_by(name))
                yield Difference(Label(risk, name, PARALLEL, _CIR[risk], True), ((1.0, move),), reach)

    def _correlations(self) -> Iterator[Difference]:
        """Yield those that the table lists, of the chosen factors, and those of any pairs that are chosen as such."""
        inputs, factors = self._inputs, self._factors
        moving = {factor.name for factor in inputs.dynamics.factors if factor.is_stochastic}
        listed = {pair for pair in self._snapshot().market.model.correlations if moving.issuperset(pair)}
        pairs = {pair for pair in listed if not (factors and set(pair).isdisjoint(factors))}
        pairs.update(filter(None, (named_pair(inputs, text) for text in factors if JOIN in text)))
        if not factors and (other := next((p for p in combinations(sorted(moving), 2) if p not in listed), None)):
            remark = "A pair with no row in the correlations table has a sensitivity only if --factor names it, such as"
            self._remarks[remark].append(f'"{JOIN.join(other)}"')
        for pair in sorted(pairs):

            def move(shift: float, pair: tuple[str, str] = pair) -> Move:
                return Move(correlations=((*pair, shift),))

            label = Label("correlation", JOIN.join(pair), PARALLEL, _CORRELATION, False)
            yield from self._either_way(label, move, inputs)

    def _fits(self, move: Move, inputs: Inputs) -> bool:
        try:
            move.rest(move.in_market(inputs), self._snapshot() if move.correlations else None)
        except (UnfitQuotes, InputError):
            return False
        return True

    def _note_unfit(self, risk: str, factor: str) -> None:
        self._remarks[f"These have no {risk}, as no valid model has the bumped inputs"].append(factor)
