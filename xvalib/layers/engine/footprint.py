"""The memory that a run cannot do without, and what it is likely to take, from the counts of its book.

A stage goes through phases. Each holds some arrays whatever the limit, and each thread needs room for the phase's
smallest block. The constants are bytes of resident memory, measured as `benchmarks/estimates.py` does.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from xvalib.estimators.splines import REFITS
from xvalib.kernels.backend import Backend
from xvalib.layers.engine.levels import LEVELS
from xvalib.layers.engine.sizes import BookSizes
from xvalib.layers.engine.work import FITTED_LAYERS, Work, margin_inner_paths
from xvalib.metrics import METRICS, reaches, with_parts
from xvalib.sampling.scheme import SamplingScheme
from xvalib.settings import STAGES, Settings
from xvalib.simulation.plans import FEWEST_PLANS
from xvalib.simulation.resources import SMALL_ARRAYS, ComputeResources
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.metrics import run_metrics

SHARE_NUMBERS = 2**25  # in a block of the trades' shares, but for those of CVA on a grid
SHARE_ROWS = 6  # that such a block holds for each netting set and further metric
_STARTED = 190 * 10**6  # Python, the libraries and kernels that are compiled already
_FLOW, _SAMPLED_FLOW, _MARGINED_FLOW = 350, 1200, 150  # with its copies and expansions; the last two are further
_TRADE, _SET, _SET_DATE, _INTENSITY = 500, 4000, 60, 20_000
_READ_FLOW, _READ_TRADE, _READ_INTENSITY = 150, 3000, 90_000
_POSITION = 3000  # a trade's regulatory positions, with its terms in the plans of a date, and its workings
_CELLS, _POSITION_SLAB = 40, 256  # rows of paths: for a netting set's add-ons; and positions that have their own
_SCHEDULED_TRADE = 400  # in a date's plan of initial margin by the schedule
_SHARED_FLOW = 40  # for the trades' shares
_THREAD, _PLANNED_FLOW, _HEAP = 16 * 10**6, 200, 200 * 10**6  # a heap keeps no large array
_FIT = 500  # of a netting set on a date
_TABLE_ROW = 100  # with the copies that joining and writing the tables make
_SET_ROWS, _MARGINED_ROWS = 12, 12  # that a block holds for each netting set; and further, if it has margin
_FEWEST_INNER = 64  # paths of a block of capital, which could be smaller but would crawl
_TESTED = 1000  # paths of a chunk of the martingale test
_SMALLEST_LIMIT = 10**6


class Phase(NamedTuple):
    """A part of a stage's work, and the bytes that it needs."""

    stage: str
    held: float  # whatever the threads
    block: float  # for each thread
    what: str  # takes most of those


class Footprint:
    """The memory of a run that stops after the stage `until`, with that many local Dask `workers` beside it."""

    def __init__(
        self, settings: Settings, inputs: Inputs, sizes: BookSizes, work: Work, until: str = "report", workers: int = 0
    ) -> None:
        self._settings, self.sizes, self._layers = settings, sizes, work.layers
        self._metrics, self._scheme = with_parts(run_metrics(settings, inputs)), SamplingScheme.of(settings.simulation)
        self._paths, self._margin_paths = self._scheme.paths, margin_inner_paths(inputs.netting_sets)
        self._funded = reaches(self._metrics, "fva")
        self.phases = [each for each in self._phases() if STAGES.index(each.stage) <= STAGES.index(until)]
        sharded = max(work.seconds.values()) > settings.simulation.shard_seconds
        self.workers = workers * sharded
        blocks = (each.block for each in self._phases() if each.stage != "fva" or self._layers.fva.branches)
        self._worker = self.book + self.fits + self._default_dates + max(blocks)

    @property
    def book(self) -> float:
        """The bytes of the inputs, the flows, a date's expansions and the fewest plans."""
        sizes, timeline = self.sizes, self.sizes.timeline
        flows = sizes.flows * (_FLOW + _SAMPLED_FLOW * bool(timeline.integration))
        flows += sizes.margined_flows * _MARGINED_FLOW
        by_set = (_SET + _SET_DATE * len(timeline.days)) * max(sizes.sets, sizes.names)
        plans = FEWEST_PLANS * max(self._value_plan, self._margin_plan)
        return flows + _TRADE * sizes.trades + by_set + _INTENSITY * sizes.intensities + plans

    @property
    def fits(self) -> float:
        """The bytes of the regressions of the netting sets' reserves and funding needs."""
        sizes = self.sizes
        return _FIT * (2 * sizes.sets + sizes.margined_sets) * len(sizes.timeline.closeouts) * self._funded

    @property
    def _days_a_plan(self) -> float:
        """How many sets of coefficients a row has: in continuous time, one for each day on which it changes."""
        sizes, timeline = self.sizes, self.sizes.timeline
        events = 2 * sizes.flows / max(sizes.sets, 1)
        return 1 + bool(timeline.integration) * min(events, float(timeline.days[-1])) / len(timeline.grid) / 2

    @property
    def _value_plan(self) -> float:
        return 16 * self.sizes.sets * self.sizes.coefficients * self._days_a_plan

    @property
    def _margin_plan(self) -> float:
        sizes = self.sizes
        by_trade = _SCHEDULED_TRADE * sizes.scheduled_trades * (2 if sizes.timeline.integration else 1)
        return 6 * sizes.margined_sets * sizes.greeks * sizes.coefficients * self._days_a_plan + by_trade

    @property
    def margin_plans(self) -> float:
        """The bytes of all the dates' plans of initial margin, which wait on disk if they do not fit."""
        return 2 * len(self.sizes.timeline.closeouts) * self._margin_plan

    @property
    def _plans(self) -> float:
        return self.margin_plans + len(self.sizes.timeline.days) * self._value_plan

    @property
    def _default_dates(self) -> float:
        return 4 * self.sizes.names * self._paths

    @property
    def _working_rows(self) -> float:
        """The rows that a block holds, beside its states, while the layers work on one date."""
        sizes = self.sizes
        rows = 3 * sizes.basis + 12 * sizes.contracts + 256 * any(group.has_gross for group in sizes.groups)
        rows += 256 * bool(sizes.scheduled_trades)
        rows += _SET_ROWS * sizes.sets + (_MARGINED_ROWS + 2 * sizes.greeks) * sizes.margined_sets
        in_flight = 3 + int(sizes.timeline.days.searchsorted(180))  # the dates on which a date's coupons have fixed
        return rows * (2 if sizes.timeline.integration else 1) + in_flight * sizes.states

    @property
    def _window_rows(self) -> float:
        """The states of a year ahead, and of the half year before it in which its coupons fix."""
        days = self.sizes.timeline.days
        return 2 * self.sizes.states * (3 + int(days.searchsorted(550)))

    def _phases(self) -> Iterator[Phase]:
        sizes, layers, book, column = self.sizes, self._layers, self.book, 8 * self._paths
        rows, chunk, dates = self._working_rows, 8 * self._scheme.chunk, len(sizes.timeline.days)
        whole_paths = sizes.scenario_rows + rows
        read = _READ_FLOW * sizes.flows + _READ_TRADE * sizes.trades + _READ_INTENSITY * sizes.intensities
        yield Phase("inputs", read + _SET * sizes.sets, 0, "reading the tables")
        yield Phase("scenarios", book, chunk * sizes.scenario_rows, "the book's cash flows")
        for name, columns in (("mtm", sizes.basis + 3 * sizes.sets), ("im", sizes.factors + 4 * sizes.margined_sets)):
            layer = getattr(layers, name)
            fitted = 0 if layer.by_formula else 8 * columns * (layer.outer_paths or 0)
            yield Phase(name, book + fitted, chunk * whole_paths, "the book's cash flows and a block of paths")
        yield from self._cva_phases()
        held = book + self._tables / 2 + self.fits + self._default_dates * self._funded
        if sizes.margined_sets:
            block = 8 * self._margin_paths * (6 * sizes.margined_sets + 3 * sizes.basis + self._window_rows / 2)
            checked = "fva" if self._funded else "cva"
            yield Phase(checked, held + 8 * 128 * sizes.scenario_rows, block, "the check of initial margin")
        if self._funded:
            borrows = 2 * self._paths * len(sizes.timeline.grid)
            yield Phase(
                "fva", held + borrows + column * self._stream_rows(sizes.sets), chunk * rows, "whole columns of paths"
            )
            variables = 2 * sizes.factors + sizes.names
            moments = 8 * 18 * variables * len(sizes.timeline.grid)
            block = 8 * min(_TESTED, 2 * self._paths) * (whole_paths + 3 * variables) + 3 * moments
            yield Phase("fva", held + 2 * moments, block, "the martingale test")
        if reaches(self._metrics, "capital"):
            paths = min(max(2**20 // max(sizes.sets, 1), 128), 1024, layers.ec.today_paths or 1024)
            block = 8 * max(paths * (rows + self._window_rows), 16 * (rows + 2 * dates * sizes.states))
            parts = 8 * 3 * sizes.sets * (3 * len(sizes.timeline.grid) + 64)  # of the losses, by date and batch
            yield Phase("capital", held + parts, block, "a block of inner paths")
        yield from self._nested_phases(held)
        if reaches(self._metrics, "regulatory"):
            positions = _POSITION * sizes.trades + self._tables + self._default_dates + 4 * column
            own = rows + _CELLS * sizes.sets + 8 * min(_POSITION_SLAB, sizes.trades)
            yield Phase("regulatory", book + positions, chunk * own, "the trades' positions and a block of paths")
        if allocated := len({*self._settings.outputs.allocate} & {*self._metrics} - {"cva"}):
            rows += 3 * sizes.scenario_rows + SHARE_ROWS * allocated * sizes.sets
            shares = 8.0 * sizes.trades * (allocated + 3) * len(self._scheme.sizes)
            block = 8 * rows * min(max(SHARE_NUMBERS / rows, 256), max(self._paths, 2048))
            yield Phase("report", held + 3 * shares, block + 2 * shares, "the trades' shares")
        yield Phase("report", book + self._tables, 0, "the tables of results")

    @property
    def _tables(self) -> float:
        return _TABLE_ROW * (self.sizes.profile_rows * ("exposure" in self._metrics) + 10 * self.sizes.trades)

    def _cva_phases(self) -> Iterator[Phase]:
        sizes, scheme, block = self.sizes, self._scheme, 8 * self._scheme.chunk * self._working_rows
        further = sum(METRICS[name].per_netting_set and not METRICS[name].default for name in self._metrics)
        totals = 8 * self._paths * sizes.sets * (2 + bool(sizes.margined_sets) + further)
        exposures = 8 * self._paths * (sizes.sets + sizes.shared_counterparties + 8)
        chunks, batches = math.ceil(self._paths / scheme.chunk), len(scheme.sizes)
        shares = 8.0 * 3 * sizes.trades * batches + 8 * sizes.sets * 12 * chunks
        held = self.book + totals + self._default_dates * bool(sizes.contracts)
        if sizes.timeline.integration:
            rows = self._working_rows + self._window_rows
            days = 8 * rows * min(max(SHARE_NUMBERS / rows, 256), self._paths)
            yield Phase("cva", held + shares, days + shares, "the trades' shares of CVA")
        else:
            lagged = sum(group.sets for group in sizes.groups if group.mpor_days)
            entries = 1.5 * sizes.coefficients * (sizes.sets + 2 * lagged)
            shares += 8 * entries * (chunks + 2 * batches) + _SHARED_FLOW * sizes.flows * (1 + bool(lagged))
        yield Phase("cva", held + exposures + shares + self._tables / 5, block, "whole columns of paths")
        yield Phase("cva", held + self._tables, 0, "the tables of results")
        if self._funded:
            columns = 8 * self._paths * self._stream_rows(sizes.sets + sizes.margined_sets)
            yield Phase("cva", self.book + self._tables / 2 + columns + self.fits, block, "whole columns of paths")

    def _stream_rows(self, streams: int) -> int:
        """Return the whole columns of a backward regression of that many sums, and of its refits."""
        sizes = self.sizes
        shared = 3 * sizes.factors + 4 * sizes.contracts + max((group.sets for group in sizes.groups), default=0)
        own = 5 + 3 * bool(sizes.intensities or sizes.contracts) + REFITS * sizes.joint_defaults  # whose survivors vary
        return streams * own + shared + REFITS

    def _nested_phases(self, held: float) -> Iterator[Phase]:
        """Yield a phase for each layer that branches. A recursive one does so within the blocks of those above."""
        sizes, below = self.sizes, 0.0
        for name in FITTED_LAYERS:
            if (layer := getattr(self._layers, name)).branches:
                states = self._window_rows if name == "im" else 2 * len(sizes.timeline.days) * (sizes.states + 2)
                inner = layer.inner_paths << LEVELS * (layer.method == "multilevel")
                block = 8 * inner * (self._working_rows + states) + below
                outer = 8 * self._scheme.chunk * (sizes.scenario_rows + self._working_rows)
                yield Phase(name, held, block + outer, f"the inner paths of layers.{name}")
                below = block if layer.recursive else below

    def _need(self, phase: Phase, threads: int = 1) -> float:
        """Return the bytes that a phase takes of the limit, which are below zero for a small book."""
        further = (threads - 1) * self._thread(phase) + self.workers * self._worker
        return phase.held + phase.block + further - SMALL_ARRAYS

    def _thread(self, phase: Phase) -> float:
        """Return the bytes of a further thread: its block, results that wait, and what its heap keeps of any plan."""
        return 2 * phase.block + _THREAD + min(_PLANNED_FLOW * self.sizes.flows, _HEAP)

    @property
    def tightest(self) -> Phase:
        """The phase that decides the least limit."""
        return max(self.phases, key=lambda phase: phase.held + phase.block)

    @property
    def least(self) -> int:
        """The least `memory_limit` that the run fits in, rounded up to two digits."""
        need = max(math.ceil(self._need(self.tightest)), _SMALLEST_LIMIT)
        unit: int = max(10 ** (len(str(need)) - 2), _SMALLEST_LIMIT)
        return -(-need // unit) * unit

    def fits_in(self, limit: int) -> bool:
        return self._need(self.tightest) <= limit

    def resources(self, stage: str, backend: Backend, threads: int, scratch: str | None = None) -> ComputeResources:
        """Return what a stage may use: as many of the `threads` as fit, and what it leaves of the limit.

        A stage that the main job lacks may go through any phase, and with a second book.
        """
        limit = self._settings.simulation.memory_limit

        def fitting(phase: Phase) -> int:
            return min(threads, 1 + int(max(limit - self._need(phase), 0) // self._thread(phase)))

        own = [each for each in self.phases if each.stage == stage]
        held = max(self._need(each, fitting(each)) for each in own or self.phases) + (0 if own else self.book)
        held = max(held, 1)
        held += max(limit - held, 0) / 2 * bool(self.workers)  # which take the other half
        block = 8 * max(self._scheme.chunk, _FEWEST_INNER) * self._working_rows
        threads = min(map(fitting, own or self.phases))
        return ComputeResources(backend, threads, limit, scratch, int(held), int(min(block, limit)))

    def expected(self, threads: int) -> int:
        """Return the likely peak of the process, with the interpreter, if it asks for that many threads."""
        sizes, backend, peaks = self.sizes, Backend(), []
        for phase in self.phases:
            resources = self.resources(phase.stage, backend, threads)
            rows = sizes.scenario_rows if phase.stage == "scenarios" else self._working_rows
            paths = min(backend.best_block(int(rows)), 10 * self._paths if phase.stage == "capital" else self._paths)
            blocks = min(8 * rows * paths * resources.threads, resources.block_bytes)
            plans = min(self._plans, resources.plan_bytes) + min(20 * len(sizes.timeline.days) * sizes.flows, 10**8)
            peaks.append(phase.held + max(resources.threads * phase.block, blocks) + plans)
        return int(_STARTED + max(peaks))
