"""Which cubes a stage stores, and the disk space that a run takes, from the counts of its book."""

from collections.abc import Iterator
from typing import NamedTuple

from xvalib.layers.engine.footprint import Footprint
from xvalib.layers.engine.sizes import BookSizes, GroupSizes
from xvalib.layers.engine.work import Work
from xvalib.metrics import reaches
from xvalib.settings import STAGES, Settings
from xvalib.simulation.resources import ComputeResources

SMALL_CUBES, LARGE_CUBES = 32 * 10**6, 2 * 10**9  # bytes of a stage's: always stored; never, if a formula gives them
_FLOW, _TRADE, _SET = 96, 200, 1000  # bytes of the inputs
_STORED_ROW, _WRITTEN_ROW, _WRITTEN_TRADE = 7, 62, 230  # of a table in the store; in the output, with the report
_PAGE, _LABEL = 330_000, 32  # of the report; of a row's name and day, which each block repeats on each date


class DiskUse(NamedTuple):
    """Bytes that a run writes, if nothing is cached."""

    by_stage: dict[str, int]  # of the artifacts
    temporary: int  # in the store, at the most
    output: int

    @property
    def store(self) -> int:
        return sum(self.by_stage.values())

    @property
    def total(self) -> int:
        return self.store + self.temporary + self.output


def is_stored(size: int, quick: bool = False) -> bool:
    """Return whether a stage stores cubes of that many bytes that a formula gives: fewer, if that is `quick`."""
    return size <= (SMALL_CUBES if quick else LARGE_CUBES)


def estimate_disk(
    settings: Settings, work: Work, footprint: Footprint, resources: ComputeResources, until: str = "report"
) -> DiskUse:
    """Return the disk space of a run with those resources that stops after the stage `until`."""
    sizes, layers, simulation = footprint.sizes, work.layers, settings.simulation
    timeline, row = sizes.timeline, 8 * simulation.paths * (simulation.sampler != "direct")
    labelled = 1 + _LABEL / 8 / min(simulation.paths, max(resources.block_bytes // (8 * sizes.scenario_rows), 1))
    states, rows = len(timeline.days) * sizes.states, sizes.profile_rows * ("exposure" in settings.metrics)

    values = row * sum(each for group in sizes.groups for each in _value_rows(sizes, group))
    if layers.mtm.by_formula and not is_stored(values, sizes.quick_to_value):
        calls = len(timeline.profile) * (1 + sum(bool(group.mpor_days) for group in sizes.groups))
        values = int(calls * (16 * sizes.sets * (sizes.coefficients + 1) + 100 * sizes.basis)) * (not sizes.contracts)
    margins = row * sum(_vm_rows(sizes, group) + _im_rows(sizes, group) for group in sizes.groups)
    if layers.im.by_formula and not is_stored(margins):
        margins = row * sum(_vm_rows(sizes, group) for group in sizes.groups if group.has_minimums)
    reserves = row * (sizes.sets + sizes.margined_sets) * len(timeline.closeouts) * layers.cva.branches
    by_stage = {
        "inputs": _FLOW * sizes.flows + _TRADE * sizes.trades + _SET * sizes.sets,
        "scenarios": row * states * labelled,
        "mtm": values + row * 2 * sizes.contracts + 20 * sizes.trades,
        "im": margins,
        "cva": _STORED_ROW * (rows + 3 * sizes.trades) + reserves + 0.5 * footprint.fits + 8 * simulation.paths,
        "fva": 0.3 * footprint.fits,
        "capital": reaches(settings.metrics, "capital") * len(timeline.capital_dates) * (10**5 + 16 * sizes.names),
    }
    trained = [each.outer_paths or 0 for each in (layers.mtm, layers.im) if each.method == "regression"]
    temporary = 8 * states * max(trained, default=0) + max(footprint.margin_plans - resources.plan_bytes, 0)
    output = _PAGE + _WRITTEN_ROW * rows + _WRITTEN_TRADE * (sizes.trades + 3 * sizes.sets)
    output += bool(settings.exported_cube) * 8 * simulation.paths * sizes.trades * len(timeline.profile)
    reached = {name: int(size) for name, size in by_stage.items() if STAGES.index(name) <= STAGES.index(until)}
    return DiskUse(reached, int(temporary), output * (until == "report"))


def _value_rows(sizes: BookSizes, group: GroupSizes) -> Iterator[int]:
    """Yield the sets times the dates of each of a group's cubes of values."""
    timeline, steps = sizes.timeline, _steps(sizes)
    yield group.sets * (len(timeline.closeouts_and_calls(group.mpor_days)) + steps * (3 if group.mpor_days else 1))
    yield group.sets * len(timeline.exposure_dates) * bool(group.mpor_days)
    yield group.sets * (len(timeline.closeouts) + steps) * group.has_gross


def _vm_rows(sizes: BookSizes, group: GroupSizes) -> int:
    timeline, days = sizes.timeline, group.mpor_days
    dates = len(timeline.calls(days)) if timeline.integration else len(timeline.closeouts_and_calls(days))
    return group.has_vm * group.sets * (dates + _steps(sizes) * (1 + bool(days) + group.has_minimums))


def _im_rows(sizes: BookSizes, group: GroupSizes) -> int:
    return group.has_im * 2 * group.sets * (len(sizes.timeline.closeouts_and_calls(group.mpor_days)) + _steps(sizes))


def _steps(sizes: BookSizes) -> int:
    """Return the dates of a cube that only continuous time has."""
    return (len(sizes.timeline.grid) - 1) * bool(sizes.timeline.integration)
