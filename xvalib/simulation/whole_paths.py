"""The states of paths from today, which are the same on any day whichever other days and factors are simulated."""

from collections.abc import Iterable, Iterator

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels import linear
from xvalib.kernels.backend import Backend
from xvalib.kernels.intensity import ROOM, Knots, Processes, WholeSteps, walk_intensities
from xvalib.models.credit_steps import credit_motions
from xvalib.models.gaussian import GaussianModel
from xvalib.models.intensities import fine_moments, integral_weights
from xvalib.models.sparse import SparseMatrix
from xvalib.models.timeline import Anchors, Timeline
from xvalib.models.transitions import driven_steps, volatility_changes
from xvalib.sampling.increments import Increments
from xvalib.sampling.levy import fine_days
from xvalib.sampling.streams import Ids, Sampler

_BATCH = 32  # credit factors whose normals are held at a time


def anchors_of(timeline: Timeline) -> Anchors:
    """Return the timeline's anchors, with its last date among them."""
    days, last = timeline.anchors.days, timeline.days[-1]
    return timeline.anchors._replace(days=days if last in days else np.insert(days, days.searchsorted(last), last))


def processes_of(model: GaussianModel, factors: range, lengths: Ints, counts: Ints) -> Processes:
    """Return some of the CIR factors, for steps of these days that are each cut into `counts` fine steps."""
    credit = model.intensities[factors.start : factors.stop]
    todays = np.array([factor.initial_value for factor in credit])
    return Processes(int(model.levels[factors.start]), model.width, todays, fine_moments(credit, lengths, counts))


class WholePaths:
    """The states on `days`. They are stepped through the anchors and the changes of volatility, which are not kept.

    CIR factors are stepped from one of the anchors' fine days to the next. Any other day's level is a step aside from
    the fine day before it, on the same Brownian motion, and its integral is read between the two fine days.
    """

    def __init__(self, model: GaussianModel, anchors: Anchors, days: Ints, sampler: Sampler, backend: Backend) -> None:
        self._model, self._backend, self._days = model, backend, days
        within = anchors.days[: anchors.days.searchsorted(days[-1]) + 1]
        fine = fine_days(within) if model.intensities else within
        passed = np.union1d(fine, volatility_changes(model))
        self._knots = knots = np.union1d(days, passed[(passed > days[0]) & (passed < days[-1])])
        credit, width = credit_motions(model), model.market_width
        followed = np.flatnonzero(credit.places < credit.market)
        driven = driven_steps(model, np.arange(model.market_factors), knots, credit.places[followed])
        self._motions, self.increments = driven.motions, Increments(anchors, knots, driven.motions, sampler, backend)
        self._steps, self._followed = backend.put(driven.steps), backend.put(driven.followed.for_kernels())
        rows = np.add.outer(knots.searchsorted(days) * width, np.arange(width)).ravel()
        self._kept = backend.put(rows) if len(knots) > len(days) else None

        self._batches: list[tuple[Increments, WholeSteps]] = []
        if model.intensities and len(knots) > 1:
            own = np.arange(len(followed), len(credit.names))
            lengths, asides, timing = _timing(knots, days, fine)
            on_market, on_own, timing = *map(credit.loadings.take_columns, (followed, own)), backend.put(timing)
            template = Increments(anchors, knots, credit.only(own[:1]), sampler, backend)
            for factors, motions in _batches(on_own):
                weights = integral_weights(model.intensities[factors.start : factors.stop], *asides)
                processes = processes_of(model, factors, lengths, np.ones_like(lengths))
                loadings = on_market.take(factors), on_own.take(factors).take_columns(motions)
                matrices = (backend.put(each.for_kernels()) for each in loadings)
                steps = WholeSteps(backend.put(processes), timing, backend.put(weights), *matrices)
                self._batches.append((template.of_others(credit.only(own[motions])), steps))
        credit_rows = max((increments.rows + len(driven.followed) for increments, _ in self._batches), default=0)
        copied = bool(model.intensities) or self._kept is not None
        self.rows = len(knots) * width + len(days) * model.width * copied + self.increments.rows + credit_rows

    def draws_as(self, other: "WholePaths") -> bool:
        """Return whether the normals of the other's `increments` are these paths' too."""
        return self._motions.names == other._motions.names and np.array_equal(self._knots, other._knots)

    def states(self, ids: Ids, normals: Floats | None = None) -> Floats:
        """Return `[days * states, paths]`, from the normals of `increments` if they are drawn already."""
        backend, model, dates = self._backend, self._model, linear.DateSpan(0, 0, len(self._knots) - 1)
        market = backend.empty(len(self._knots) * model.market_width, len(ids))
        market[: model.market_width] = 0.0
        normals = self.increments.draw(ids) if normals is None else normals
        backend.launch(linear.evolve, len(ids), self._steps, dates, normals, market)
        market = market if self._kept is None else market.take(self._kept, axis=0)
        if not model.intensities:
            return market
        states, by_date = backend.empty(len(self._days) * model.width, len(ids)), (len(self._days), -1, len(ids))
        states[: model.width] = 0.0
        states.reshape(by_date)[:, : model.market_width] = market.reshape(by_date)
        self.walk_credit(self.credit_normals(ids, normals), states)
        return states

    @property
    def credit_normal_rows(self) -> int:
        """How many numbers a path needs to hold all its `credit_normals` at once."""
        return sum(increments.count for increments, _ in self._batches)

    def credit_normals(self, ids: Ids, normals: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Yield the moves of the market's motions, from their `normals`, and those of each batch of CIR factors."""
        followed = self._backend.combine(self._followed, normals)
        return ((followed, increments.draw(ids)) for increments, _ in self._batches)

    def walk_credit(self, normals: Iterable[tuple[Floats, Floats]], states: Floats) -> None:
        """Overwrite the CIR factors in `states`, `[days * states, paths]`, with their paths on those moves."""
        room = self._backend.empty(ROOM, paths := states.shape[1])
        for (_, steps), moves in zip(self._batches, normals, strict=True):
            self._backend.launch(walk_intensities, paths, steps, *moves, room, states)


def _timing(knots: Ints, days: Ints, fine: Ints) -> tuple[Ints, tuple[Ints, Ints], Knots]:
    """Return the lengths of the steps; how far each date aside lies in its fine step, and that step; and the knots."""
    ends, aside = knots[1:], days[~np.isin(days, fine)]
    origins = fine[fine.searchsorted(ends) - 1]
    lengths, places = np.unique(ends - origins, return_inverse=True)
    dates = np.where(np.isin(ends, days), days.searchsorted(ends), -1)
    kept, added = (np.sqrt(part / (ends - origins)) for part in (knots[:-1] - origins, np.diff(knots)))
    passed = days.searchsorted(origins, side="right"), days.searchsorted(ends), aside.searchsorted(origins)
    before, after = (fine[fine.searchsorted(aside) - back] for back in (1, 0))
    timing = Knots(dates, np.isin(ends, fine), places, kept, added, np.column_stack(passed))
    return lengths, (aside - before, after - before), timing


def _batches(loadings: SparseMatrix) -> Iterator[tuple[range, Ints]]:
    """Yield runs of factors, each with the motions behind it. A run grows until it has at most two for each factor."""
    start, size = 0, _BATCH
    while start < len(loadings):
        factors = range(start, min(start + size, len(loadings)))
        motions = np.unique(loadings.take(factors).columns)
        if len(motions) > 2 * size:
            size *= 2
        else:
            yield factors, motions
            start, size = factors.stop, _BATCH
