"""What the cubes of values and of margins hold for one group of netting sets."""

from collections.abc import Callable
from functools import partial

from xvalib.arrays import Floats
from xvalib.layers.collateral import gross
from xvalib.layers.tree.outer import Quantity
from xvalib.layers.tree.steps import ContinuousSteps
from xvalib.layers.tree.tree import Tree
from xvalib.pricing.sampled import Moment
from xvalib.simulation.groups import MporGroup

_SIDES = ":posted", ":received"


def value_quantities(tree: Tree, group: MporGroup, nested: bool = False) -> list[Quantity]:
    """Return the clean values, which add up over trades. `nested` ones are stored on every date that is fitted."""
    timeline, mpor_days = tree.timeline, group.mpor_days
    dates = timeline.valuation_dates(mpor_days, group.has_im) if nested else timeline.closeouts_and_calls(mpor_days)
    found = [Quantity.of(group, "value", dates, tree.mtm.value)]
    if group.has_unpaid:
        found.append(Quantity.of(group, "unpaid", timeline.exposure_dates, tree.analytic.unpaid))
    if isinstance(tree.steps, ContinuousSteps):
        moments = [Moment.CALL, Moment.CLOSEOUT, Moment.NOW] if mpor_days else [Moment.NOW]
        found += [
            _by_step(tree, group, "value", each, partial(tree.steps.within.value, moment=each)) for each in moments
        ]
    return found


def gross_quantities(tree: Tree, group: MporGroup) -> list[Quantity]:
    """Return what close-outs lose for lack of netting."""
    if not group.has_gross:
        return []
    dates = sorted({*tree.timeline.closeouts, *tree.timeline.exposure_dates})
    found = [Quantity.of(group, gross.LABEL, dates, tree.gross.netting_benefit)]
    if isinstance(tree.steps, ContinuousSteps):
        found.append(_by_step(tree, group, gross.LABEL, Moment.CLOSEOUT, tree.steps.within.netting_benefit))
    return found


def margin_quantities(tree: Tree, group: MporGroup, nested: bool = False) -> list[Quantity]:
    """Return the variation margins and initial margins. `nested` ones are stored on every date that is fitted."""
    timeline, found = tree.timeline, []
    dates = timeline.closeouts_and_calls(group.mpor_days)
    within = tree.steps.within if isinstance(tree.steps, ContinuousSteps) else None
    if group.has_vm:
        found.append(
            Quantity.of(group, "vm", timeline.calls(group.mpor_days).tolist() if within else dates, tree.vm.cash)
        )
    if group.has_im:
        dates = timeline.margin_dates(group.mpor_days) if nested else dates
        found.append(Quantity.of(group, "im", dates, tree.im.margins, _SIDES))
    if within and group.has_vm:
        moments = [Moment.CALL, Moment.NOW] if group.mpor_days else [Moment.NOW]
        found += [_by_step(tree, group, "vm", each, partial(within.cash, moment=each)) for each in moments]
    if within and group.has_minimums:
        found.append(_by_step(tree, group, "vm_held_back", Moment.NOW, within.held_back))
    if within and group.has_im:
        found.append(_by_step(tree, group, "im", Moment.CALL, within.margins_held, _SIDES))
    return found


def _by_step(
    tree: Tree, group: MporGroup, name: str, moment: Moment, layer: Callable[..., Floats | None],
    sides: tuple[str, ...] = ("",),
) -> Quantity:  # fmt: skip
    """Return a quantity of continuous time, which is stored under the date that ends its step."""
    assert isinstance(tree.steps, ContinuousSteps)
    quantity = Quantity.of(group, name, tree.timeline.grid[1:].tolist(), layer, sides)
    return quantity._replace(label=tree.steps.within.label(name, group, moment))
