"""Each path's discount factors: the cube's own, or else those of today's curve."""

from collections.abc import Iterator

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.errors import Diagnostics
from xvalib.estimators.means import mean_of
from xvalib.inputs.cube.files import refusal
from xvalib.inputs.cube.scan import DAY_MASK, CubePiece, CubeScan
from xvalib.kernels.netting import note_discounts
from xvalib.market.curves import Curve
from xvalib.simulation.resources import ComputeResources

_COLUMN = "discount_factor"
_FAR, _DEVIATIONS = 0.02, 5.0  # the gap to today's curve that gets a notice: a share, and standard errors


class Discounts:
    def __init__(self, scan: CubeScan, curve: Curve | None, resources: ComputeResources) -> None:
        self._scan, self._curve = scan, curve
        self._days, self._factors = scan.file.discounts or (np.zeros(1, dtype=np.int64), np.ones((1, scan.paths)))
        if _COLUMN in scan.places:
            self._days, self._rows = np.unique(scan.keys & DAY_MASK, return_inverse=True)
            self._factors = resources.columns(len(self._days), scan.paths)
            self._factors[0] = 1.0
        self._given = np.zeros(1, dtype=np.int64)  # the rows that are filled

    def note(self, piece: CubePiece) -> None:
        if _COLUMN not in piece.columns:
            return
        factors, _ = piece.columns.numbers(_COLUMN, piece.places, piece.runs.counts)
        run, place = note_discounts(piece.runs, factors, self._rows, self._scan.first_path, self._factors)
        if run >= 0:
            row, path = self._rows[piece.runs.cells[run]], piece.runs.paths[run] + place
            place *= piece.runs.strides[run]
            factor, known = factors.data[factors.starts[run] + place], self._factors[row, path - self._scan.first_path]
            if not 0 < factor < np.inf:
                cause = f"must be positive and finite, not {factor:g}"
            elif row:
                cause = f"is {factor:.9g}, and an earlier row has {known:.9g} for path {path} on the same date"
            else:
                cause = f"must be 1 on as_of, not {factor:g}"
            raise piece.columns.refusal(piece.places[run] + place * (not piece.columns.listed), _COLUMN, cause)

    def finish(self, diagnostics: Diagnostics) -> bool:
        """Check the factors that were noted, and return whether the paths have their own."""
        scan, filled = self._scan, np.array([np.count_nonzero(row) for row in self._factors])
        if len(partly := np.flatnonzero((filled > 0) & (filled < scan.paths))):
            row = partly[0]
            cause = f"is given for {filled[row]:,} of the {scan.paths:,} paths on {scan.date(self._days[row])}"
            raise refusal(scan.file.name, cause, column=_COLUMN)
        self._given = np.flatnonzero(filled)
        last = self._days[self._given[-1]]
        if self._curve is None:
            if last < (scan.keys & DAY_MASK).max():
                cause = f"has no {_COLUMN} after {scan.date(last)}. Add them, or name inputs.curves and [discounting]"
                raise refusal(scan.file.name, cause)
        elif last:
            (mean, error), today = mean_of(self._factors[self._given[-1]]), float(self._curve.at(last))
            if abs(mean - today) > _FAR * today + _DEVIATIONS * np.nan_to_num(error):
                diagnostics.notice(
                    f"{scan.file.name}: the discount factors of {scan.date(last)} average {mean:.4f}, and today's "
                    f"curve has {today:.4f}. The cube's are used. Are they numeraires, or from another curve?"
                )
        return bool(last)

    def on(self, days: Ints) -> Iterator[Floats]:
        """Yield each day's factors, `[paths]`: log-linear between the cube's dates, then on today's forward rates."""
        known = self._days[self._given]
        for day in days.tolist():
            place = int(known.searchsorted(day, side="right")) - 1
            start, factors = known[place], self._factors[self._given[place]]
            if start == day:
                yield factors
            elif place + 1 < len(known):
                share = (day - start) / (known[place + 1] - start)
                yield factors ** (1 - share) * self._factors[self._given[place + 1]] ** share
            else:  # without a curve, this is a grid date after the cube's end
                yield factors * (self._curve.at(day) / self._curve.at(start) if self._curve else 1.0)
