"""Each layer's values on the outer paths, by its method, and the regression that replaces it elsewhere.

A nested layer branches on its first `outer_paths`. It is fitted to those values, and the fit serves the other paths.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa

from xvalib.errors import name_some
from xvalib.estimators.means import Estimates
from xvalib.estimators.rows import BANK, xva_rows
from xvalib.layers.collateral.closeout import POSTED, RECEIVED
from xvalib.layers.cva.reserves import LABEL, fit_reserves
from xvalib.layers.engine.disk import is_stored
from xvalib.layers.engine.engine import Engine
from xvalib.layers.engine.shards import Quantities, write_cubes
from xvalib.layers.engine.sizes import is_quick_to_value
from xvalib.layers.margin import MarginFits, fit_margins
from xvalib.layers.mtm import MtmFits, fit_to_cash_flows, fit_to_values
from xvalib.layers.revaluation.margin import RevaluedMargin
from xvalib.layers.revaluation.sets import option_sets, sets_beyond_revaluation
from xvalib.layers.tree.outer import OuterPaths, Quantity, path_quantities
from xvalib.layers.tree.quantities import gross_quantities, margin_quantities, value_quantities
from xvalib.layers.tree.set_regression import SetFits
from xvalib.layers.tree.tree import Tree
from xvalib.pricing.time_weighted import PARTS
from xvalib.simulation.cuts import short_margined_sets, uncut_resets
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.resources import Progress
from xvalib.store.cubes import leave_out

ProgressOf = Callable[[str], Progress]  # by the label of a part of the work
Fitted = TypeVar("Fitted")

_FITTED = 0.01  # of a nested stage's work: about what the paths take that do not branch


def write_mtm(engine: Engine, folder: Path, progress_of: ProgressOf) -> MtmFits | None:
    to_values, to_flows = (partial(fit, progress=progress_of("fit")) for fit in (fit_to_values, fit_to_cash_flows))
    return _write(engine, "mtm", _values, to_values, to_flows, folder, progress_of)


def write_im(engine: Engine, folder: Path, progress_of: ProgressOf) -> MarginFits | None:
    to_values, to_gains = (partial(fit_margins, to_gains=each, progress=progress_of("fit")) for each in (False, True))
    return _write(engine, "im", _margins, to_values, to_gains, folder, progress_of)


def write_reserves(engine: Engine, folder: Path, progress_of: ProgressOf) -> SetFits:
    """Return the fits of CVA and MVA at later nodes. Only a nested method writes a cube: a fit is cheaper to read."""
    spread = engine.bank.im_funding_spread
    if not engine.layers.cva.branches:
        return fit_reserves(engine.outer(), spread, None, progress_of("reserves"))

    def to_values(outer: OuterPaths) -> SetFits:
        return fit_reserves(outer, spread, engine.branching("cva").nested_reserves(outer.tree), progress_of("fit"))

    fits = _write(engine, "cva", _reserves, to_values, None, folder, progress_of)
    assert fits is not None
    return fits


def _write(
    engine: Engine, layer: str, quantities: Quantities, to_values: Callable[[OuterPaths], Fitted],
    to_training: Callable[[OuterPaths], Fitted] | None, folder: Path, progress_of: ProgressOf,
) -> Fitted | None:  # fmt: skip
    settings, fits, branched = getattr(engine.layers, layer), None, 0
    if settings.branches:
        branched = settings.outer_paths
        write_cubes(engine.branching(layer), quantities, slice(0, branched), folder, progress_of("nested"))
        fits = to_values(engine.with_cubes(folder).outer().first(branched))
    elif settings.method == "regression" and to_training:
        with engine.flat().training_paths(settings.outer_paths, progress_of("training paths")) as training:
            fits = to_training(training)
    rest, share = slice(branched, engine.paths), _FITTED if branched else 1.0
    if settings.by_formula:
        kept = _worth_storing(engine, layer, every := quantities(engine))
        leave_out(folder, omitted := {each.label for each in every} - kept)
        if omitted and layer == "mtm" and not (tree := engine.analytic_tree).pricers:
            dates = {index for group in tree.groups for index in tree.timeline.calls(group.mpor_days).tolist()}
            tree.analytic.write_factored(folder, sorted(dates), progress_of(""))
        quantities = partial(_only, quantities, kept)
    write_cubes(engine.with_fits(**{layer: fits}), quantities, rest, folder, progress_of(""), share)
    return fits


def _worth_storing(engine: Engine, layer: str, quantities: list[Quantity]) -> set[str]:
    """Return the labels of the cubes to write path by path. The others are quicker to work out again, or too large."""
    tree = engine.analytic_tree
    if tree.pricers and not (tree.inputs.book.exercisables or are_small(quantities, engine.paths, quick=True)):
        # Only the reserves read these, and their inner nodes price the same options again.
        quantities = [each for each in quantities if each.label != "time_weighted"]
    if are_small(quantities, engine.paths, layer == "mtm" and is_quick_to_value(tree.inputs)) or engine.outer().direct:
        return {each.label for each in quantities}
    whole_paths = {each.label for each in path_quantities(tree)}
    return whole_paths | {each.label for each in quantities for group in tree.groups if has_memory(each.label, group)}


def are_small(quantities: list[Quantity], paths: int, quick: bool = False) -> bool:
    """Return whether these cubes are small enough to store. The limit is lower if their formula is `quick`."""
    return is_stored(8 * paths * sum(len(each.names) * len(each.indices) for each in quantities), quick)


def has_memory(label: str, group: MporGroup) -> bool:
    """Return whether a cube holds that group's balances, which a minimum transfer ties to every earlier call."""
    return group.has_minimums and label.startswith("vm") and label.endswith(group.label(""))


def _only(quantities: Quantities, labels: set[str], engine: Engine) -> list[Quantity]:
    return [each for each in quantities(engine) if each.label in labels]


def time_weighted_quantities(tree: Tree) -> list[Quantity]:
    names = [f"{tree.inputs.netting_sets[n].name}:{part}" for n in tree.time_weighted.sets for part in range(PARTS)]
    return [Quantity("time_weighted", names, tree.timeline.closeouts, tree.time_weighted.at)] if names else []


def netting_benefits(tree: Tree) -> list[Quantity]:
    return [each for group in tree.groups for each in gross_quantities(tree, group)]


def _values(engine: Engine) -> list[Quantity]:
    tree, nested = engine.tree(), engine.layers.mtm.branches
    quantities = path_quantities(tree) + time_weighted_quantities(tree) + netting_benefits(tree)
    return quantities + [each for group in tree.groups for each in value_quantities(tree, group, nested)]


def _margins(engine: Engine) -> list[Quantity]:
    tree = engine.tree()
    return [each for group in tree.groups for each in margin_quantities(tree, group, engine.layers.im.branches)]


def _reserves(engine: Engine) -> list[Quantity]:
    tree, quantities = engine.tree(), []
    parts = partial(engine.clients(tree).cva.parts, refit=None)
    for group in tree.groups:
        sides = (":cva", ":mva")[: 2 if group.has_im and engine.bank.im_funding_spread else 1]
        quantities.append(Quantity.of(group, LABEL, tree.timeline.closeouts, parts, sides))
    return quantities


def rule_tables(tree: Tree) -> dict[str, pa.Table]:
    """Return today's margins by each rule, before any threshold or scale, as `xva`; and the rules' own tables."""
    rows, tables = [], dict[str, pa.Table]()
    for model, rule in tree.rules.by_model.items():
        members, amounts = tree.rules.today(model, tree.groups)
        scopes = [BANK, *(("netting_set", tree.inputs.netting_sets[n].name) for n in members)]
        for metric, own in ((rule.metric, amounts[RECEIVED]), (f"{rule.metric}_posted", amounts[POSTED])):
            exact = Estimates(np.append(own.sum(), own), np.zeros(len(scopes)))
            rows.append(xva_rows(scopes, metric, exact, "formula"))
        tables |= rule.tables(tree.scenarios.today(), tree.rules.calls_today(model, tree.groups))
    return {"xva": pa.concat_tables(rows), **tables} if rows else {}


def margin_notices(tree: Tree, method: str) -> list[str]:
    """Return what a user should know of margin: its scaling, its daily calls, and how it treats options."""
    sets = tree.inputs.netting_sets
    scaled = [
        f"{each.name} {side} x {scale:.3g}"
        for group in tree.groups
        for side, scales in zip(("posted", "received"), tree.delta_gamma.scales(group), strict=True)
        for each, scale in zip(group.sets, scales, strict=True)
        if scale != 1
    ]
    notices = [f"Initial margin is scaled to today's actual amounts: {name_some(scaled)}."] if scaled else []
    if names := [name for group in tree.groups for name in tree.daily_calls.slow_sets(group)]:
        notices.append(
            f"These netting sets take weeks to move by their minimum transfer amount: {name_some(names)}. Their daily "
            "calls are approximate, and their CVA and DVA can be off by over a tenth."
        )
    if tree.inputs.continuous and (names := uncut_resets(tree.inputs)):
        notices.append(
            f"Under a tenth of the trades of these netting sets reset: {name_some(names)}. Their steps are not cut at "
            "the resets, so those trades' own exposure can be off by several percent."
        )
    if tree.inputs.continuous and (names := short_margined_sets(tree.inputs)):
        notices.append(
            f"These netting sets have initial margin, and end within weeks: {name_some(names)}. Time has whole days, "
            "so their MVA can be off by the cost of half a day's margin, which the intervals leave out."
        )
    if method not in ("auto", "analytic") and (names := [each.name for each in sets if each.im_rule]):
        notices.append(f"layers.im.method has no effect on the margins that come from a rule: {name_some(names)}.")
    unchecked = option_sets(tree.inputs).tolist() if method in ("auto", "analytic") else []
    if method == "auto" and unchecked:
        margin = tree.layer(RevaluedMargin)
        unchecked = margin.unchecked_sets().tolist()
        if names := [sets[n].name for n in margin.revalued_sets()]:
            notices.append(
                "Initial margin revalues the options of these netting sets, on the dates where delta and gamma would "
                f"miss: {name_some(names)}."
            )
    if method == "regression":  # whose regressor is that margin, and which revalues the others
        beyond = sets_beyond_revaluation(tree.inputs) | tree.credit_sets | set(tree.smile_sets)
        unchecked = [n for n in option_sets(tree.inputs).tolist() if n in beyond]
    if names := [sets[n].name for n in unchecked]:
        how = "a fit on" if method == "regression" else "by"
        notices.append(
            f"Initial margin is {how} delta and gamma, and these netting sets hold options: {name_some(names)}. Where "
            "options near expiry or far from the money dominate a set, its margin can be off by half or more. "
            'layers.im.method = "nested" revalues them in full.'
        )
    return notices
