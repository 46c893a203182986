"""The weights that turn each step's discounted exposures and margins into today's figures.

Each default indicator is replaced by its probability given the path, wherever that is exact.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.layers.tree.steps import GridSteps
from xvalib.layers.tree.tree import Tree
from xvalib.market.curves import Curve, accrued
from xvalib.settings import Bank, Spread
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.survival import Party

POSITIVE, NEGATIVE, POSTED_MARGIN, RECEIVED_MARGIN = range(4)  # the flows: two exposures, and two initial margins
BORROWED, LENT, COLLATERAL = range(4, 7)  # the two sides of the value net of variation margin, and that margin
UNSECURED = 7  # the value net of that day's variation margin, which only FVA weighs
_NO_COSTS = Bank()


class GridStep(NamedTuple):
    """The step `(start, end]` for a group's netting sets. Its arrays are `[sets, paths]`, or broadcast to that."""

    tree: Tree
    block: Block
    group: MporGroup
    start: int
    end: int
    bank: Bank
    flow_date: int  # on which the flow is read: the step's end, or its start for the grid's error

    @property
    def client_lgd(self) -> Floats:
        return self.tree.backend.put(self.tree.defaults.loss_given_default(self.group)[:, None])

    @property
    def bank_lgd(self) -> float:
        return 1 - bank.recovery if (bank := self.tree.inputs.credit.bank) else 0.0

    def survival(self, party: Party, until: int) -> Floats:
        """Return the probability that the party survives from today to that date, given each path."""
        return self.tree.survivals.of(self.group, party).survival_probability(self.block, 0, until)

    def default(self, party: Party) -> Floats:
        """Return the probability that the party defaults in the step, given each path."""
        tree, block, group = self.tree, self.block, self.group
        probability = tree.survivals.of(group, party).default_probability(block, self.start, self.end)
        return probability if (tilt := tree.steps.tilt(block, group, party, self.end)) is None else probability * tilt

    def first_default(self, party: Party, other: Party) -> Floats:
        """Return the probability that it also defaults first. Two shocks in one step come in either order alike."""
        return self.default(party) * (self.survival(other, self.start) + self.survival(other, self.end)) / 2

    def log_growth(self, curve: Curve) -> float:
        """Return the log of what a unit grows to over the step, at the forward rate of today's curve."""
        return -float(np.diff(curve.log_at(self.tree.timeline.days[[self.start, self.end]]))[0])


def _margin_funding(step: GridStep) -> Floats:
    years = step.tree.timeline.years(step.start, step.end)
    return step.bank.im_funding_spread * years * step.survival("client", step.end)


def _member_funding(step: GridStep) -> Floats:
    """Return the weights of CVA: a clearing member funds its margin at its own credit spread."""
    weights, tree = step.client_lgd * step.default("client"), step.tree
    # The step's margin is for those that survive it, and a default probability counts survival already.
    return weights * tree.backend.put(tree.defaults.survival(step.group, tree.steps.date(step.end), step.end)[:, None])


def _unsecured_funding(step: GridStep, rate: str | Spread) -> Floats:
    """Return what a unit costs over the step on that curve or at that spread, while the parties live."""
    tree, whose, days = step.tree, step.bank.funding_survival, step.tree.timeline.days[[step.start, step.end]]
    base = step.log_growth(tree.scenarios.base_curve)
    excess = step.log_growth(tree.inputs.market.curves[rate]) - base if isinstance(rate, str) else accrued(rate, *days)
    seen = tree.steps.date(step.end) if tree.timeline.integration else step.start
    alive = np.ones(len(step.group.sets)) if whose == "none" else tree.defaults.survival(step.group, 0, seen)
    if whose == "both":
        assert tree.inputs.credit.bank is not None
        alive = alive * tree.inputs.credit.bank.survival.at(tree.timeline.days[seen])
    cost = alive * excess if tree.timeline.integration else alive * np.exp(base) * np.expm1(excess)
    return tree.backend.put(cost[:, None])


def _collateral_carry(step: GridStep) -> Floats:
    """Return what the balance earns over the step, beyond the discount curve of its currency."""
    tree, group, market = step.tree, step.group, step.tree.inputs.market
    pairs = [(each.collateral_index, each.csa_currency or market.base_currency) for each in group.sets]
    bases = {
        (index, cash): step.log_growth(market.curves[index]) - step.log_growth(market.discount_curve(cash))
        for index, cash in set(pairs)
        if index
    }
    basis, years = np.array([bases.get(pair, 0.0) for pair in pairs]), tree.timeline.years(step.start, step.end)
    held, posted = (
        tree.backend.put((basis + years * group.terms(f"collateral_spread_{side}"))[:, None])
        for side in ("receive", "post")
    )
    cash = tree.steps.balance(step.block, group, step.flow_date)
    return held if cash is None else np.where(cash > 0, held, posted)


def _loss_by_curves(step: GridStep) -> Floats:
    defaults, group = step.tree.defaults, step.group
    probability = defaults.survival(group, 0, step.start) - defaults.survival(group, 0, step.end)
    return step.tree.backend.put((defaults.loss_given_default(group) * probability)[:, None])


# The flow and the weights of each metric that is `per_netting_set`, in the order of `METRICS`.
WEIGHTS: dict[str, tuple[int, Callable[[GridStep], Floats]]] = {
    "cva": (POSITIVE, lambda step: step.client_lgd * step.default("client")),
    "dva": (NEGATIVE, lambda step: step.bank_lgd * step.default("bank")),
    "mva": (POSTED_MARGIN, _margin_funding),
    "fca": (BORROWED, lambda step: _unsecured_funding(step, step.bank.borrowing)),
    "fba": (LENT, lambda step: _unsecured_funding(step, step.bank.lending)),
    "colva": (COLLATERAL, _collateral_carry),
    "cva_independent": (POSITIVE, _loss_by_curves),
    "ftd_cva": (POSITIVE, lambda step: step.client_lgd * step.first_default("client alone", "bank")),
    "ftd_dva": (NEGATIVE, lambda step: step.bank_lgd * step.first_default("bank alone", "client")),
    "member_mva": (RECEIVED_MARGIN, _member_funding),
}
ACCRUING = ("fca", "fba", "colva")  # whose weights read no later state
FLOWS = {metric: flow for metric, (flow, _) in WEIGHTS.items()}


def path_weights(metric: str, tree: Tree, block: Block, group: MporGroup, end: int, bank: Bank = _NO_COSTS) -> Floats:
    """Return the metric's weights on the step that ends on a grid date. Shape `[sets, paths]`, or a single column."""
    _, weigh = WEIGHTS[metric]
    return weigh(GridStep(tree, block, group, tree.timeline.previous_on_grid(end), end, bank, end))


def left_end_weights(metric: str, tree: Tree, block: Block, group: MporGroup, start: int, bank: Bank) -> Floats:
    """Return the weights of one of `ACCRUING` on the step that starts on a grid date, for a flow on that date."""
    _, weigh = WEIGHTS[metric]
    return weigh(GridStep(tree, block, group, start, tree.timeline.next_or_last(start), bank, start))


def step_flows(steps: GridSteps, block: Block, group: MporGroup, end: int, metrics: Iterable[str]) -> dict[int, Floats]:
    """Return a step's exposures, any initial margins, and what else the metrics weigh. Each is `[sets, paths]`."""
    wanted, margins = {FLOWS[metric] for metric in metrics}, steps.margins(block, group, end)
    flows = {POSITIVE: steps.exposure(block, group, end), NEGATIVE: steps.negative_exposure(block, group, end)}
    if margins is not None:
        flows[POSTED_MARGIN], flows[RECEIVED_MARGIN] = margins
    if wanted & {BORROWED, LENT}:
        net_value = steps.net_value(block, group, end)
        flows[BORROWED], flows[LENT] = np.maximum(net_value, 0.0), np.maximum(-net_value, 0.0)
    if COLLATERAL in wanted and (balance := steps.balance(block, group, end)) is not None:
        flows[COLLATERAL] = balance
    return flows


def step_weights(tree: Tree, step: int, im_spread: float) -> Floats:
    """Return the weights of CVA, DVA and MVA by the curves alone, as `[3, sets]`: zero for today and past the end."""
    weights, bank = np.zeros((3, len(tree.inputs.netting_sets))), tree.inputs.credit.bank
    if not 0 < step < len(tree.timeline.grid):
        return weights
    start, end = tree.timeline.grid[step - 1 : step + 1].tolist()
    for group in tree.groups:
        probability = tree.defaults.survival(group, 0, start) * (1 - tree.defaults.survival(group, start, end))
        weights[0, group.members] = tree.defaults.loss_given_default(group) * probability
        weights[2, group.members] = im_spread * tree.timeline.years(start, end) * tree.defaults.survival(group, 0, end)
    if bank is not None:
        weights[1] = (1 - bank.recovery) * -np.diff(bank.survival.at(tree.timeline.days[[start, end]]))
    return weights
