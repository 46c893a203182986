"""Economic capital on the grid dates after today: the expected shortfall of the next year's trading loss.

Every method starts from the losses on the inner paths of some nodes. `nested.py` takes each node's own tail, and
`pooled.py` pools a date's nodes.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.estimators.splines import Fit, fit_row
from xvalib.kernels.backend import Backend
from xvalib.layers.capital.kva import Capital, CapitalNodes, Tail, node_batches
from xvalib.layers.capital.nested import NodeCapital, SomeNodes, nested_capital
from xvalib.layers.capital.pooled import pooled_capital
from xvalib.layers.capital.protection import late_protection_tasks
from xvalib.layers.capital.schedule import LossSimulator, Task
from xvalib.layers.capital.today import TodaysSample
from xvalib.layers.capital.windows import node_spans
from xvalib.layers.engine.engine import Engine
from xvalib.layers.engine.levels import capital_levels
from xvalib.layers.engine.work import CHARTED
from xvalib.models.timeline import Timeline
from xvalib.settings import LayerSettings
from xvalib.simulation.block import Block
from xvalib.simulation.resources import Progress

_FREEDOM, _MOST_BATCHES = 64, 32  # degrees of freedom in the errors of the shares; batches of a date
_HOST = Backend()


class _LaterCapital:
    """The tasks of capital on the dates after today, and what they have found."""

    def __init__(self, engine: Engine, settings: LayerSettings, shares: bool) -> None:
        self._engine, self._settings, self._count = engine, settings, settings.outer_paths or 0
        self._dates, turns = engine.analytic_tree.timeline.capital_dates, engine.paths // self._count
        # Each date takes the next outer paths: the dates' errors are then nearly independent, and average out in KVA.
        self.first_paths = np.arange(len(self._dates)) % turns * self._count
        batches = min(-(-_FREEDOM // max(min(turns, len(self._dates)), 1)) + 1, _MOST_BATCHES, -(-self._count // 2))
        sets = len(engine.analytic_tree.inputs.netting_sets)
        self._parts = np.zeros((len(self._dates), sets + 1, batches if shares else 0))
        self._tails: list[list[Floats]] = [[] for _ in self._dates]
        self._batches, self._pieces = node_batches(self._count, batches), list[NodeCapital]()
        self._at_nodes, self._exceedances = np.zeros((4, len(self._dates), self._count)), list[float]()
        self.fits: dict[int, Fit] = {}

    def tasks(self) -> Iterator[Task]:
        """Yield the tasks, whose results must be received in this order."""
        engine, settings, sets = self._engine, self._settings, self._engine.analytic_tree.inputs.netting_sets
        method, spans = partial(pooled_capital, settings), [slice(0, self._count)]
        if settings.branches:
            levels = capital_levels(settings, engine.bank.ec_confidence, len(self._dates))
            method, spans = partial(nested_capital, levels), node_spans(levels.inner_paths(spans[0]), len(sets))
        for place, (index, first) in enumerate(zip(self._dates, self.first_paths.tolist(), strict=True)):
            for span in spans:
                nodes = SomeNodes(index, first, span, self._batches[span], self._parts.shape[2], self._count)
                yield Task(index, partial(method, nodes), partial(self._receive, place, span is spans[-1]))

    def _receive(self, place: int, last: bool, found: list[Floats]) -> None:
        self._parts[place] += found[0]
        self._tails[place].append(found[1])
        self._pieces.append(NodeCapital(*found[2:]))
        if last:
            date = NodeCapital(*(np.concatenate(each, axis=-1) for each in zip(*self._pieces, strict=True)))
            self.fits[self._dates[place]], levels = capital_by_node(date, self._settings.method)
            self._at_nodes[:, place] = date.scores, levels, date.errors, date.discounts
            self._exceedances.append(date.exceeding[0])
            self._pieces.clear()

    def result(self) -> CapitalNodes:
        timeline = self._engine.analytic_tree.timeline
        days, exceedances = timeline.days[_with_ends(timeline)], float(np.mean(self._exceedances or [1.0]))
        if timeline.integration:
            days[-1] = timeline.integration.horizon
        scores, levels, errors, discounts = self._at_nodes
        return CapitalNodes(
            self._settings.inner_paths or 0, days, self.first_paths, scores, levels, errors, discounts, exceedances,
            self._parts, bool(timeline.integration), _last_share(self._engine, days) if timeline.integration else 0.5,
            tuple(Tail.of(np.hstack(each)) for each in self._tails),
        )  # fmt: skip


def capital_by_node(date: NodeCapital, method: str) -> tuple[Fit, Floats]:
    """Return the fit of a date's capital on the clients' risk profile, and the capital at each node.

    A multilevel node has too few inner paths to tell its own capital. Their estimates are scaled to the corrected mean,
    and each keeps just so much of its gap to the fit that the gaps have the variance that noise does not explain.
    """
    scale = max(date.scores.mean(), 0.0) / date.own.mean() if method == "multilevel" and date.own.any() else 1.0
    trading, own = date.profiles[0] > 0, date.own * scale
    shared, last = date.profiles[:-1, trading], date.profiles[-1, trading]
    fit = Fit.of([fit_row(shared, np.arange(len(shared)), last, own[trading], _HOST)], 0.0)
    if method in ("nested", "unconditional"):
        return fit, own
    fitted = _fitted(fit, date.profiles)
    gaps, noise = np.square(own - fitted).sum(), scale**2 * date.noise.sum()
    kept = np.sqrt(1 - noise / gaps) if method == "multilevel" and gaps > noise else 0.0
    return fit, fitted + kept * (own - fitted)


def _fitted(fit: Fit, profiles: Floats) -> Floats:
    """Return the fitted capital for risk profiles on the host: zero where no netting set is open."""
    return fit.predict(profiles[:-1], profiles[-1:], _HOST)[0] * (profiles[0] > 0)


def capital_at_nodes(
    engine: Engine, settings: LayerSettings, progress: Progress, shares: bool = False
) -> tuple[CapitalNodes, dict[int, Fit]]:
    """Return economic capital at sampled nodes, and for each date its fit on the clients' risk profile.

    A method that pools nodes is a small part of its stage, and is not sharded.
    """
    later = _LaterCapital(engine, settings, shares)
    LossSimulator(engine).run(later.tasks(), progress, float(settings.branches))
    return later.result(), later.fits


def _last_share(engine: Engine, days: Ints) -> float:
    """Return the mean of capital between the last two `days`, as a share of that on the first of them.

    It stays level while the last counterparty's default is likely enough to fill the tail, and then falls in a line.
    """
    tree = engine.analytic_tree
    name = tree.inputs.netting_sets[int(tree.analytic.last_payments.max(axis=1).argmax())].counterparty
    logs = tree.inputs.credit.counterparties[name].survival.log_at(days[-2:])
    return 1 - 0.5 / max(float(logs[0] - logs[1]) / (1 - engine.bank.ec_confidence), 1.0)


def _with_ends(timeline: Timeline) -> list[int]:
    """Return today, the dates of capital, and the last date."""
    return sorted({0, *timeline.capital_dates, timeline.last})


def _charted(index: int, paths: int, simulator: LossSimulator) -> list[Floats]:
    """Return the discount factors of the first outer paths on a date, and their risk profiles."""
    clients = simulator.flat.clients

    def values(block: Block) -> Floats:
        return np.concatenate([clients.tree.scenarios.discount(block, index)[None], clients.risk_profile(block, index)])

    rows = simulator.outer(simulator.flat).on_date(index, paths, values)
    return [rows[0], rows[1:]]


def sample_capital(engine: Engine, progress_of: Callable[[str], Progress]) -> Capital:
    """Return all that the capital stage simulates, which is the same for any hurdle rate."""
    simulator, later, along_paths = LossSimulator(engine), _LaterCapital(engine, engine.layers.ec, shares=True), []
    today = TodaysSample(simulator, progress_of("today"))
    late_protection = np.zeros((len(later.first_paths), engine.layers.ec.outer_paths or 0))

    def chart(index: int, found: list[Floats]) -> None:
        discounts, profiles = found
        capital = _fitted(later.fits[index], profiles) if index in later.fits else 0 * discounts
        along_paths.append(np.vstack([discounts, capital, profiles]))

    tasks = [*today.tasks(), *later.tasks(), *late_protection_tasks(engine, later.first_paths, late_protection)]
    for index in _with_ends(engine.analytic_tree.timeline):
        tasks.append(Task(index, partial(_charted, index, min(engine.paths, CHARTED)), partial(chart, index)))
    simulator.run(tasks, progress_of("later dates"))
    return Capital(today.result(), later.result(), np.array(along_paths), late_protection)
