"""`xva check`: what was understood of a run's inputs, with no simulation."""

from collections.abc import Iterator
from typing import NamedTuple

from tasks.runtime.cluster import cluster_of
from tasks.runtime.room import amount, disk_shortages, free_bytes, local_workers, memory_shortage
from tasks.runtime.work import describe as describe_work
from xvalib.arrays import Floats
from xvalib.errors import InputError, blaming_overrides, name_some
from xvalib.inputs.tables.reader import read_inputs
from xvalib.inputs.text.unused import refuse_unused
from xvalib.kernels import choice
from xvalib.kernels.backend import Backend
from xvalib.layers.engine.disk import estimate_disk
from xvalib.layers.engine.footprint import Footprint
from xvalib.layers.engine.overhead import overhead_seconds
from xvalib.layers.engine.sizes import BookSizes
from xvalib.layers.engine.work import plan_work
from xvalib.report.glance import Glance
from xvalib.report.summary import describe
from xvalib.settings import Settings
from xvalib.simulation.threads import available_cores
from xvalib.snapshot.checks import check_sampler, joint_default_notices
from xvalib.snapshot.front_office import Difference, reconcile
from xvalib.snapshot.inputs import Inputs
from xvalib.store.artifacts import default_root


class RunEstimates(NamedTuple):
    """What the run would take, if nothing is cached."""

    core_seconds: float
    peak_memory_bytes: int  # of its own process, with the interpreter
    least_memory_limit_bytes: int
    store_bytes: int
    temporary_bytes: int
    output_bytes: int
    free_disk_bytes: int  # where the store lies


class Checked(NamedTuple):
    understood: list[tuple[str, str]]  # labels and texts
    notices: list[str]
    differences: list[Difference]  # from the front office's values, the furthest first
    estimates: RunEstimates

    def _glance(self) -> Glance:
        notes = [f"Notice: {each}" for each in self.notices]
        return Glance("The inputs are valid", "<<", [("Item", "As understood"), *self.understood], notes)

    def __repr__(self) -> str:
        return self._glance().text()

    def _repr_html_(self) -> str:
        return self._glance().html()


def check(settings: Settings, strict: bool = False) -> Checked:
    """Return what was understood. Raises InputError with all that is wrong."""
    with blaming_overrides(settings.sources.run_name, settings.overridden):
        inputs = read_inputs(settings.sources)
        check_sampler(settings, inputs)
    refuse_unused(inputs.notices if strict else ())
    estimates, costs, shortages = _estimate(settings, inputs)
    understood = [*describe(settings, inputs), *costs]
    notices = list(dict.fromkeys([*settings.notices, *inputs.notices, *joint_default_notices(settings, inputs)]))
    notices += shortages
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
    return Checked(understood, notices, differences, estimates)


def _estimate(settings: Settings, inputs: Inputs) -> tuple[RunEstimates, list[tuple[str, str]], list[str]]:
    """Return what the run would take: in numbers, as labels and texts, and as notices of too little room."""
    simulation, work, store = settings.simulation, plan_work(settings, inputs), default_root()
    footprint = Footprint(settings, inputs, BookSizes.of(inputs), work, workers=local_workers(simulation))
    threads = simulation.threads or available_cores()
    disk = estimate_disk(settings, work, footprint, footprint.resources("scenarios", Backend(), threads))
    peak, least, free = footprint.expected(threads), footprint.least, free_bytes(store)
    overhead = overhead_seconds(settings, footprint.sizes)
    texts = {
        "Work": describe_work(work, overhead),
        "Memory": f"about {amount(peak)} at the peak; simulation.memory_limit must be at least {amount(least)}",
        "Disk": f"about {amount(disk.total)}: {amount(disk.store)} in the store, "
        + f"{amount(disk.temporary)} of temporary files, " * bool(disk.temporary)
        + f"and {amount(disk.output)} of output; {amount(free)} is free",
    }
    notices = list(disk_shortages([(store, disk.total)]))
    if not simulation.local_models and (cause := memory_shortage(footprint, settings)):  # or else each part needs less
        notices.insert(0, f"simulation.memory_limit is too small: {cause}.")
    estimates = RunEstimates(work.total + overhead, peak, least, disk.store, disk.temporary, disk.output, free)
    return estimates, list(texts.items()), notices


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
