"""`xva check`: what was understood of a run's inputs, with no simulation."""

from collections.abc import Iterator
from typing import NamedTuple

from tasks.runtime.cluster import cluster_of
from tasks.runtime.work import describe as describe_work
from xvalib.arrays import Floats
from xvalib.errors import InputError, blaming_overrides, name_some
from xvalib.inputs.tables.reader import read_inputs
from xvalib.inputs.text.unused import refuse_unused
from xvalib.kernels import choice
from xvalib.layers.engine.work import plan_work
from xvalib.report.summary import describe
from xvalib.settings import Settings
from xvalib.snapshot.checks import check_sampler, joint_default_notices
from xvalib.snapshot.front_office import Difference, reconcile
from xvalib.snapshot.inputs import Inputs


class Checked(NamedTuple):
    understood: list[tuple[str, str]]  # labels and texts
    notices: list[str]
    differences: list[Difference]  # from the front office's values, the furthest first


def check(settings: Settings, strict: bool = False) -> Checked:
    """Return what was understood. Raises InputError with all that is wrong."""
    with blaming_overrides(settings.sources.run_name, settings.overridden):
        inputs = read_inputs(settings.sources)
        check_sampler(settings, inputs)
    refuse_unused(inputs.notices if strict else ())
    understood = [*describe(settings, inputs), ("Work", describe_work(plan_work(settings, inputs)))]
    notices = list(dict.fromkeys([*settings.notices, *inputs.notices, *joint_default_notices(settings, inputs)]))
    notices += (f"This machine cannot run it. {cause}." for cause in _obstacles(settings))
    if settings.simulation.backend == "auto" and choice.has_device() and (cause := choice.why_not_cuda()):
        notices.append(f"This machine would use its CPU, as {cause}.")
    npv = value_today(inputs, settings.simulation.seed).tolist() if inputs.marks else None
    tolerance = settings.sources.checks.front_office_tolerance
    differences = reconcile(inputs.book.ids, npv, inputs.marks, tolerance) if npv else []
    apart = [each for each in differences if not each.agrees]
    if differences:
        agreed = f"{len(differences) - len(apart):,} of {len(differences):,} values agree within {tolerance * 1e4:g}bp"
        unmarked = len(inputs.book.ids) - len(differences)
        understood.append(("Front office", f"{agreed} of their size; {unmarked:,} trades have none"))
    if apart:
        notices.append(f"These trades differ from their front-office values: {name_some(each.id for each in apart)}.")
    if reversed_ := [each.id for each in apart if abs(each.npv + each.front_office_value) <= each.allowed]:
        notices.append(f"These agree but for their sign, which should be the bank's: {name_some(reversed_)}.")
    return Checked(understood, notices, differences)


def value_today(inputs: Inputs, seed: int = 1) -> Floats:
    """Return each trade's value today, in the base currency. Shape `[trades]`."""
    from xvalib.layers.tree.tree import Tree

    return Tree(inputs, seed, choice.make("cpu")).analytic.npv()


def _obstacles(settings: Settings) -> Iterator[str]:
    """Yield what this machine lacks. That is no fault of the inputs, which may be meant for another."""
    if settings.simulation.backend == "cuda" and settings.simulation.scheduler is None:  # or else the workers need it
        try:
            choice.choose("cuda")
        except choice.BackendUnavailable as error:
            yield f"simulation.backend: {error}"
    try:
        with cluster_of(settings):  # which starts nothing until it is given work
            pass
    except InputError as error:
        yield from (f"{each.column}: {each.cause}" for each in error.problems)
