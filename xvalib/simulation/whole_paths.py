"""The states of paths from today, which are the same on any day whichever other days and factors are simulated."""

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels import linear
from xvalib.kernels.backend import Backend
from xvalib.kernels.intensity import FineSteps
from xvalib.models.gaussian import GaussianModel
from xvalib.models.intensities import fine_moments, integral_weights
from xvalib.models.timeline import Anchors, Timeline
from xvalib.models.transitions import driven_steps, volatility_changes
from xvalib.sampling.increments import Increments
from xvalib.sampling.keys import keys_of, name_keys
from xvalib.sampling.levy import FINE_DAYS, fine_days
from xvalib.sampling.streams import Ids, Sampler


def anchors_of(timeline: Timeline) -> Anchors:
    """Return the timeline's anchors, with its last date among them."""
    days, last = timeline.anchors.days, timeline.days[-1]
    return timeline.anchors._replace(days=days if last in days else np.insert(days, days.searchsorted(last), last))


def fine_steps(model: GaussianModel, days: Ints, origins: Ints, numbers: Ints) -> FineSteps:
    """Return the steps of the CIR factors to each day from its origin. `numbers` key the draws of each day's step."""
    credit, lengths = [factor for factor in model.factors if factor.kind.is_intensity], days - days[origins]
    todays, counts = np.array([factor.initial_value for factor in credit]), np.maximum(-(-lengths // FINE_DAYS), 1)
    keys = keys_of(name_keys(factor.name for factor in credit), numbers[:, None])
    return FineSteps(model.credit_states, todays, origins, counts, keys, fine_moments(credit, lengths, counts))


class WholePaths:
    """The states on `days`. They are stepped through the anchors and the changes of volatility, which are not kept.

    CIR factors are stepped from one of the anchors' fine days to the next. Any other day's level is a step aside from
    the fine day before it, on the same Brownian motion, and its integral is read between the two fine days.
    """

    def __init__(self, model: GaussianModel, anchors: Anchors, days: Ints, sampler: Sampler, backend: Backend) -> None:
        self._model, self._sampler, self._backend = model, sampler, backend
        within = anchors.days[: anchors.days.searchsorted(days[-1]) + 1]
        fine = fine_days(within) if len(model.credit_states) else within
        passed = np.union1d(fine, volatility_changes(model))
        self._knots = knots = np.union1d(days, passed[(passed > days[0]) & (passed < days[-1])])
        self._motions, steps = driven_steps(model, np.arange(len(model.factors)), knots)
        self.increments = Increments(anchors, knots, self._motions, sampler, backend)
        self._steps, self._fine = backend.put(steps), None
        if len(model.credit_states):
            origins = knots.searchsorted(fine[np.maximum(fine.searchsorted(knots) - 1, 0)])
            self._fine = backend.put(fine_steps(model, knots, origins, knots))
        aside = self._fine is not None and len(knots) > len(fine)
        self._kept = backend.put(self._reading(days, fine)) if aside or len(knots) > len(days) else None
        self.rows = (len(knots) + len(days) * (self._kept is not None)) * model.width + self.increments.rows

    def draws_as(self, other: "WholePaths") -> bool:
        """Return whether the other's normals are these paths' too."""
        return self._motions.names == other._motions.names and np.array_equal(self._knots, other._knots)

    def states(self, ids: Ids, normals: Floats | None = None) -> Floats:
        """Return `[days * states, paths]`, from the normals of `increments` if they are drawn already."""
        backend, width, dates = self._backend, self._model.width, linear.DateSpan(0, 0, len(self._knots) - 1)
        states = backend.empty(len(self._knots) * width, len(ids))
        states[:width] = 0.0
        normals = self.increments.draw(ids) if normals is None else normals
        backend.launch(linear.evolve, len(ids), self._steps, dates, normals, states)
        if self._fine is not None:
            self._sampler.evolve_intensities(ids, self._fine, dates, states)
        return states if self._kept is None else backend.combine(self._kept, states)

    def _reading(self, days: Ints, fine: Ints) -> linear.Sparse:
        """Return the map from the states on all the days stepped through to those on `days`."""
        model, width, knots = self._model, self._model.width, self._knots
        columns = np.add.outer(knots.searchsorted(days) * width, np.arange(width))[..., None].repeat(3, axis=-1)
        weights, constants = np.zeros(columns.shape), np.zeros((len(days), width))
        weights[..., 0] = 1.0
        if credit := [factor for factor in model.factors if factor.kind.is_intensity]:
            aside, levels = np.flatnonzero(~np.isin(days, fine)), model.credit_states + 1
            before, after = (fine[fine.searchsorted(days[aside]) - back] for back in (1, 0))
            constant, early, late = integral_weights(credit, days[aside] - before, after - before)
            first, second = (knots.searchsorted(each)[:, None] * width + levels for each in (before, after))
            integrals = aside[:, None], levels + 1
            columns[integrals] = np.stack([first + 1, first, second], axis=-1)
            weights[integrals] = np.stack([np.ones_like(early), early, late], axis=-1)
            constants[integrals] = constant + (early + late) * [factor.initial_value for factor in credit]
        held = weights != 0
        return linear.sparse_from_entries(np.flatnonzero(held) // 3, columns[held], weights[held], constants.ravel())
