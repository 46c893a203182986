"""Initial margin from a rule in place of the value at risk: the list of the rules, and the layer that puts them in."""

from collections.abc import Callable, Iterator
from importlib import import_module

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.errors import InputError, Problem
from xvalib.layers.collateral.interfaces import ImLayer, TwoSidedMargin
from xvalib.layers.collateral.rules import MarginCall, MarginRule, RuleSets
from xvalib.pricing.analytic import AnalyticMtm
from xvalib.pricing.pricer import PricingContext
from xvalib.pricing.sampled import Part, SampledMtm
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup
from xvalib.snapshot.inputs import Inputs

# By `im_model`: the module of this folder and its `MarginRule`. Only a book that uses a rule imports it.
_RULES = {"simm": ("simm", "SimmMargin"), "schedule": ("schedule", "ScheduleMargin")}

Scales = Callable[[MporGroup], Floats]  # the multiples that make today's margins the actual ones, `[2, sets]`


def rules_of(inputs: Inputs) -> dict[str, type[MarginRule]]:
    """Return the rules that the netting sets name, whether or not they exchange that margin."""
    names = sorted({each.im_model for each in inputs.netting_sets} - {"var"})
    if unknown := [name for name in names if name not in _RULES]:
        raise InputError(Problem("netting_sets", None, "im_model", f'there is no rule "{name}"') for name in unknown)
    return {name: getattr(import_module(f"{__package__}.{_RULES[name][0]}"), _RULES[name][1]) for name in names}


class MarginRules:
    """The rules of one tree, each with its own netting sets of each group."""

    def __init__(self, context: PricingContext, analytic: AnalyticMtm, sampled: SampledMtm) -> None:
        self.by_model = {name: rule(context, analytic, sampled) for name, rule in rules_of(context.inputs).items()}
        self._context, self._analytic, self._backend = context, analytic, context.backend
        self.of_group = PlanCache(self._exchanged)

    def _sets(self, group: MporGroup, chosen: Bools) -> RuleSets:
        rows, places = np.flatnonzero(chosen), np.append(np.where(chosen, np.cumsum(chosen) - 1, -1), -1)
        return RuleSets(group, rows, group.members[rows], places[self._analytic.rows_of_trades(group)])

    def _exchanged(self, group: MporGroup) -> list[tuple[MarginRule, RuleSets]]:
        """Return each rule by which some sets of the group exchange margin, with those sets."""
        names = np.array([each.im_rule for each in group.sets])
        return [(rule, self._sets(group, names == name)) for name, rule in self.by_model.items() if name in names]

    def calls_today(self, model: str, groups: tuple[MporGroup, ...]) -> list[MarginCall]:
        """Return today's call in each group of all the sets that name a rule, whether or not they exchange it."""
        chosen = ((group, np.array([each.im_model == model for each in group.sets])) for group in groups)
        return [MarginCall(self._sets(group, own), 0) for group, own in chosen if own.any()]

    def today(self, model: str, groups: tuple[MporGroup, ...]) -> tuple[Ints, Floats]:
        """Return those sets in order, and the rule's own amounts today: posted and received, `[2, sets]`."""
        every = [call.sets for call in self.calls_today(model, groups)]
        members = np.concatenate([sets.members for sets in every])
        amounts = np.hstack([self._today(self.by_model[model], sets) for sets in every])
        return np.sort(members), amounts[:, np.argsort(members)]

    def exchanged_today(self, group: MporGroup) -> Iterator[tuple[Ints, Floats]]:
        """Yield, for each rule, the rows of the sets that exchange its margin, and their amounts today."""
        return ((sets.rows, self._today(rule, sets)) for rule, sets in self.of_group(group))

    def _today(self, rule: MarginRule, sets: RuleSets) -> Floats:
        return self._backend.get(rule.amounts(self._context.scenarios.today(), MarginCall(sets, 0)))[..., 0]

    def working_rows(self, group: MporGroup) -> int:
        """Return about how many numbers a path needs while a group's rules are worked out."""
        return max((rule.working_rows(sets) for rule, sets in self.of_group(group)), default=0)


class RuledMargin(TwoSidedMargin):
    """The margins of a book with rules. The layer `var` gives those of the sets whose margin is a value at risk."""

    def __init__(self, var: ImLayer, rules: MarginRules, scales: Scales, context: PricingContext) -> None:
        self.var, self._rules, self._scales, self._backend = var, rules, scales, context.backend
        self._terms = PlanCache(self._plan_terms)

    def is_delta_gamma(self, group: MporGroup, index: int) -> bool:
        return not self._rules.of_group(group) and self.var.is_delta_gamma(group, index)

    def _compute(self, block: Block, group: MporGroup, index: int) -> Floats:
        by_var = self.var.margins(block, group, index) if group.has_var else None
        return self.with_rules(None if by_var is None else by_var.reshape(-1, block.size), block, group, index)

    def with_rules(
        self, by_var: Floats | None, block: Block, group: MporGroup, date: int, part: Part | None = None
    ) -> Floats:
        """Return the margins `by_var`, or else zeros, with the rules' rows put in. Shape `[2 * sets, paths]`."""
        margins = self._backend.zeros(2 * len(group.sets), block.size) if by_var is None else by_var.copy()
        for rule, sets in self._rules.of_group(group):
            if part is None or part.sets[sets.members].any():
                rows, scales, thresholds = self._terms(sets)
                amounts = rule.amounts(block, MarginCall(sets, date, part)).reshape(-1, block.size)
                margins[rows] = np.maximum(scales * amounts - thresholds, 0.0)
        return margins

    def _plan_terms(self, sets: RuleSets) -> tuple[Ints, Floats, Floats]:
        """Return the sets' rows among a group's margins, and their scales and thresholds as columns."""
        group, put = sets.group, self._backend.put
        scales, thresholds = (each[:, sets.rows].reshape(-1, 1) for each in (self._scales(group), group.im_thresholds))
        return put(np.append(sets.rows, len(group.sets) + sets.rows)), put(scales), put(thresholds)
