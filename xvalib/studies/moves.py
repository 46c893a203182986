"""The table `moves`: each figure's change between two runs, cause by cause, with the errors of paired differences."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats, Ints
from xvalib.columns import among, filled, taken
from xvalib.estimators.means import Batches, mean_of_batches
from xvalib.metrics import SCOPES
from xvalib.products.agreements import NettingSet

Key = tuple[str, str, str]  # scope, name and metric

CAUSES = {  # in the order in which they are applied
    "settings": "Settings",
    "ended_trades": "Ended trades",
    "time": "Time",
    "market": "Market",
    "new_trades": "New trades",
    "agreements": "Agreements",
    "unexplained": "Unexplained",
}
RISKS = {  # that make up `market`, in their order
    "rates": "Rates",
    "credit": "Credit",
    "fx": "FX",
    "equity": "Equity",
    "volatility": "Volatility",
    "other_market": "Other market",
}
STEPS = ("ended_trades", "time", *RISKS, "new_trades", "agreements")  # that may be valued, after `settings`
ERRORS = {cause: f"{cause}_std_error" for cause in ("ended_trades", "time", "market", *STEPS[2:])}
_AMOUNTS = ("previous", *CAUSES, "current", "std_error", *RISKS, "paired_std_error", *ERRORS.values())
SCHEMA = pa.schema(
    [
        *((column, pa.string()) for column in ("scope", "name", "metric")),
        ("previous_as_of", pa.date32()),
        *((column, pa.float64()) for column in _AMOUNTS),
    ]
)


@dataclass(frozen=True)
class Figures:
    """A run's figures above the level of trades."""

    rows: dict[Key, int]
    values: Floats
    errors: Floats
    # By metric: the sizes of its batches of paths, and the row and the sums over those of each scope that has them.
    batches: dict[str, tuple[Ints, dict[tuple[str, str], int], Floats]] = field(default_factory=dict)
    identity: tuple[str, ...] = ()  # the keys of its artifacts, if they are known

    @classmethod
    def of(
        cls, xva: pa.Table, batches: Mapping[str, Batches] | None = None, sets: Sequence[NettingSet] = (),
        identity: tuple[str, ...] = (),
    ) -> "Figures":  # fmt: skip
        """Return those of an XVA table. Each of the `batches` has a row for each of the netting `sets`."""
        xva = taken(xva, np.flatnonzero(~among(xva["scope"], ["trade"])))
        keys = zip(*(xva[column].to_pylist() for column in ("scope", "name", "metric")), strict=True)
        by_scope = {metric: (each.sizes, *_by_scope(each.sums, sets)) for metric, each in (batches or {}).items()}
        values, errors = (filled(xva[column], np.nan) for column in ("value", "std_error"))
        return cls({key: row for row, key in enumerate(keys)}, values, errors, by_scope, identity)

    def at(self, keys: Sequence[Key], column: Floats | None = None) -> Floats:
        """Return the values, or another column, of these rows. One that it lacks is 0."""
        return np.append(self.values if column is None else column, 0.0)[[self.rows.get(key, -1) for key in keys]]

    def sums(self, metric: str, keys: Sequence[Key]) -> Floats:
        """Return `[keys, batches]`: 0 for a row that it lacks, and NaN for one that has no batches, as a group's."""
        sizes, places, sums = self.batches[metric]
        padded = np.vstack([sums, np.full(len(sizes), np.nan), np.zeros(len(sizes))])
        return padded[[places.get(key[:2], -2) if key in self.rows else -1 for key in keys]]


def _by_scope(sums: Floats, sets: Sequence[NettingSet]) -> tuple[dict[tuple[str, str], int], Floats]:
    places = {("bank", "total"): 0}
    scopes = [(("counterparty", each.counterparty), ("netting_set", each.name)) for each in sets]
    rows = np.array([[0, *(places.setdefault(scope, len(places)) for scope in own)] for own in scopes], dtype=np.int64)
    np.add.at(total := np.zeros((len(places), sums.shape[1])), rows.reshape(-1, 3), sums[:, None])
    return places, total


def moves_table(
    previous_as_of: date, previous: Figures, after: Mapping[str, Figures], current: Figures,
    scopes: Collection[str] | None = None,
) -> pa.Table:  # fmt: skip
    """Return the table, with the rows of these `scopes`, or of all.

    `after` has the figures after `settings`, and after each of `STEPS` as far as they could be valued. A kind of risk
    that it lacks is in the next one. Where the last step does not give `current`, the engine has changed.
    """
    keys = [key for key in current.rows | previous.rows if scopes is None or key[0] in scopes]
    ranks = {scope: n for n, scope in enumerate(dict.fromkeys([*SCOPES, *(key[0] for key in keys)]))}
    keys.sort(key=lambda key: ranks[key[0]])
    by_metric: dict[str, list[int]] = {}
    for row, key in enumerate(keys):
        by_metric.setdefault(key[2], []).append(row)
    found = dict.fromkeys(_AMOUNTS, np.full(len(keys), np.nan))
    found |= {"previous": previous.at(keys), "current": current.at(keys)}
    found["std_error"] = np.hypot(previous.at(keys, previous.errors), current.at(keys, current.errors))
    levels = {id(each): each.at(keys) for each in (previous, *after.values())}
    for cause, start, end in _spans(previous, after):
        found[cause] = levels[id(end)] - levels[id(start)]
        if cause in ERRORS:
            found[ERRORS[cause]] = _paired_errors(start, end, keys, by_metric)
    found["unexplained"] = found["current"] - levels[id([previous, *after.values()][-1])]
    if STEPS[-1] in after:
        is_paired = (found["settings"] == 0) & (found["unexplained"] == 0)
        errors = _paired_errors(after["settings"], after[STEPS[-1]], keys, by_metric)
        found["paired_std_error"] = np.where(is_paired, errors, np.nan)
        found["settings"], found["unexplained"] = found["settings"] + found["unexplained"], np.zeros(len(keys))
    amounts = (pa.array(found[column] + 0.0, mask=np.isnan(found[column])) for column in _AMOUNTS)
    labels = ([key[place] for key in keys] for place in range(3))
    return pa.table([*labels, [previous_as_of] * len(keys), *amounts], schema=SCHEMA)


def _spans(previous: Figures, after: Mapping[str, Figures]) -> Iterator[tuple[str, Figures, Figures]]:
    """Yield each column that is known, with the figures before it and after it."""
    for cause, figures in after.items():
        yield cause, previous, figures
        previous = figures
    if "other_market" in after:
        yield "market", after["time"], after["other_market"]


def _paired_errors(start: Figures, end: Figures, keys: Sequence[Key], by_metric: Mapping[str, list[int]]) -> Floats:
    """Return the standard error of each row's change; NaN where the two do not have the same batches."""
    if start.identity and start.identity == end.identity:
        return np.zeros(len(keys))
    errors = np.full(len(keys), np.nan)
    for metric in by_metric.keys() & start.batches.keys() & end.batches.keys():
        if np.array_equal(sizes := start.batches[metric][0], end.batches[metric][0]):
            own = [keys[row] for row in by_metric[metric]]
            errors[by_metric[metric]] = mean_of_batches(end.sums(metric, own) - start.sums(metric, own), sizes).errors
    # A row with no error of its own may be exact, or a quantile, or from plain Sobol points.
    return np.where(np.isnan(start.at(keys, start.errors) + end.at(keys, end.errors)), np.nan, errors)
