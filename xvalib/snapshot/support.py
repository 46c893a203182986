"""The one table of what a product or model cannot be combined with. Such a run is refused by name, before it starts."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from xvalib.errors import InputError, Problem, name_some
from xvalib.models.factors import FactorKind
from xvalib.products.path_payoffs import PathPayoff
from xvalib.products.scripts import ScriptPayoff
from xvalib.settings import METHODS, Settings
from xvalib.snapshot.inputs import Inputs

QUICK_QUOTES = "quick quotes"  # of a loaded book, which otherwise takes the tree


class Feature(NamedTuple):
    """Something that a book may hold."""

    name: str  # such as "a smile"
    holders: Callable[[Inputs], list[str]]  # the trades or factors that have it
    refused: dict[str, str]  # by use, in the words of `uses_of` or of a command: what to do instead


SMILE = "a smile"


def _lognormal_contracts(inputs: Inputs) -> list[str]:
    """Return the trades whose pricers take a price to be lognormal, though it has a smile."""
    book, smiles, market = inputs.book, inputs.dynamics.smiles, inputs.market
    return [*{book.ids[each.trade]: 0 for each in book.contracts if smiles & each.lognormal_prices(market)}]


def _smiling_payoffs_under_simm(inputs: Inputs) -> list[str]:
    book, smiles, sets = inputs.book, inputs.dynamics.smiles, inputs.netting_sets
    ruled = (each for each in book.of_class(PathPayoff) if sets[book.netting_set[each.trade]].im_model == "simm")
    return [*{book.ids[each.trade]: 0 for each in ruled if smiles & each.moving_prices(inputs.market.fx)}]


def _factors(*kinds: FactorKind) -> Callable[[Inputs], list[str]]:
    return lambda inputs: inputs.dynamics.named(*kinds)


def _scripts_under(rule: str, inputs: Inputs) -> list[str]:
    """Return the scripts whose margin is by a rule that cannot take them: SIMM takes those on FX and equities."""
    book, sets = inputs.book, inputs.netting_sets
    ruled = (each for each in book.of_class(ScriptPayoff) if sets[book.netting_set[each.trade]].im_model == rule)
    return [each.id for each in ruled if rule != "simm" or each.curves or inputs.market.forwards.keys() & each.equities]


_BY_VAR = {"im_model = simm": "Use im_model = var"}

FEATURES: list[Feature] = [
    Feature("two rate factors", _factors(FactorKind.SECOND_RATE), {
        QUICK_QUOTES: "", "xva compress": "Search with one factor, and check the proposal with xva whatif",
    }),
    Feature(SMILE, lambda inputs: sorted(inputs.dynamics.smiles), {QUICK_QUOTES: ""}),
    Feature("an option that takes that price to be lognormal", _lognormal_contracts, {
        SMILE: "Keep only that price's quotes at the money, or take those trades out",
    }),
    Feature("an exotic or a cross's option under a smile", _smiling_payoffs_under_simm, _BY_VAR),
    Feature("a script", partial(_scripts_under, "schedule"), {"im_model = schedule": "Use im_model = var or simm"}),
    Feature("a script that reads a rate or a commodity", partial(_scripts_under, "simm"), _BY_VAR),
]  # fmt: skip


def uses_of(settings: Settings, inputs: Inputs) -> list[str]:
    """Return the choices of a run that a feature may refuse, each as its user writes it."""
    simulation = settings.simulation
    return [
        *(f"layers.{layer}.method = {getattr(settings.layers, layer).method}" for layer in METHODS),
        f"simulation.sampler = {simulation.sampler}",
        f"simulation.time_integration = {settings.sources.time_integration}",
        f"early_exercise.method = {settings.sources.early_exercise.method}",
        *["simulation.local_models"] * simulation.local_models,
        *[SMILE] * bool(inputs.dynamics.smiles),
        *(f"the metric {name}" for name in settings.metrics),
        # A rule gives today's margin even where none is exchanged.
        *sorted({f"im_model = {s.im_model}" for s in inputs.netting_sets if s.im != "none" or s.im_model != "var"}),
    ]


def _refusals(inputs: Inputs, uses: Iterable[str]) -> list[str]:
    return [
        f"{use} cannot be combined with {each.name}, as in {name_some(holders)}. {each.refused[use]}"
        for use in uses
        for each in FEATURES
        if use in each.refused and (holders := each.holders(inputs))
    ]


def supports(inputs: Inputs, use: str) -> bool:
    """Return whether a book allows that use. A fast path asks this, and otherwise leaves the work to the tree."""
    return not _refusals(inputs, [use])


def require_support(settings: Settings, inputs: Inputs, *commands: str) -> None:
    """Raise InputError if the book holds a feature that the settings, or those commands, cannot serve."""
    if causes := _refusals(inputs, [*uses_of(settings, inputs), *commands]):
        raise InputError(Problem(settings.sources.run_name, cause=cause) for cause in causes)
