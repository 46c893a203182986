"""The bumps to the market whose effects are wanted, and the table of those effects."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pyarrow as pa

from xvalib.calibration.records import UnfitQuotes
from xvalib.errors import name_some
from xvalib.layers.evaluation.figures import Batches
from xvalib.metrics import METRICS
from xvalib.models.factors import FactorKind
from xvalib.results import EXTRA_SCHEMAS
from xvalib.snapshot.bumping import refit
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.quotes import Quote, list_quotes

PARALLEL = "all"
# All are small enough for a change to be nearly linear. That of a spot is a share of it.
_BASIS_POINT, _LOGNORMAL, _SPOT = 1e-4, 1e-3, 1e-3
_VEGAS = {kind.terms.vega: kind for kind in FactorKind if kind.terms.vega}
_WHOLE = ("spot", "flat")  # buckets that are all there is


@dataclass(frozen=True)
class Bump:
    """A small move of one quote, or of all the quotes of one risk and factor."""

    risk: str
    factor: str
    bucket: str
    quotes: tuple[Quote, ...]

    @property
    def size(self) -> float | None:
        """The size of the move; None where its quotes are of different kinds."""
        sizes = set(map(_size, self.quotes))
        return sizes.pop() if len(sizes) == 1 else None

    @property
    def is_vega(self) -> bool:
        return self.risk in _VEGAS

    @property
    def is_credit(self) -> bool:
        return self.risk == FactorKind.CREDIT.terms.delta

    def applied(self, inputs: Inputs, share: float = 1.0) -> tuple[Inputs, float]:
        """Return the inputs after a share of the bump, and that share. Its sign is flipped if no model fits."""
        try:
            return self._moved(inputs, share), share
        except UnfitQuotes:
            return self._moved(inputs, -share), -share

    def _moved(self, inputs: Inputs, share: float) -> Inputs:
        moves = [each.bumped(share * _size(each) * (each.value if each.kind == "spot" else 1)) for each in self.quotes]
        return refit(inputs, moves, hold_volatilities=not self.is_vega)


def _size(quote: Quote) -> float:
    if quote.kind == "spot":
        return _SPOT
    of_price = quote.risk in _VEGAS and _VEGAS[quote.risk].is_price
    return _LOGNORMAL if of_price or quote.kind == "lognormal_volatility" else _BASIS_POINT


def list_bumps(inputs: Inputs, risks: Collection[str], factors: Collection[str]) -> tuple[list[Bump], list[str]]:
    """Return each factor's parallel bump and then its buckets; and notices. An empty choice stands for all."""
    bumps, still, unfit = [], [], []
    for (risk, factor), found in groupby(list_quotes(inputs), lambda quote: (quote.risk, quote.factor)):
        if (risks and risk not in risks) or (factors and factor not in factors):
            continue
        quotes = tuple(quote for quote in found if not quote.idle)
        parallel = Bump(risk, factor, PARALLEL, quotes)
        if parallel.is_vega and not any(quote.value for quote in quotes):
            still.append(factor)
            continue
        for bump in (parallel, *(Bump(risk, factor, q.bucket, (q,)) for q in quotes if q.bucket not in _WHOLE)):
            try:
                if risk != FactorKind.RATE.terms.delta:  # a curve always fits, and takes longest
                    bump.applied(inputs)
                bumps.append(bump)
            except UnfitQuotes:
                unfit.append(f"{factor} {bump.bucket}")
    matrices = sorted({bump.factor for bump in bumps if bump.is_vega} & inputs.calibration.matrices.keys())
    held = [each.name for each in inputs.dynamics.factors if each.kind.is_intensity and not (risks or factors)]
    causes = {
        "swaption matrices have a bucket only for the quotes that the co-terminal fit reads": matrices,
        "have no volatility, and so no vega": still,
        "can move neither way and still be fitted": unfit,
        "CIR factors keep their parameters, and so have no vega": held,
    }
    return bumps, [f"These {cause}: {name_some(names)}." for cause, names in causes.items() if names]


def sensitivity_table(inputs: Inputs, changes: Mapping[str, Mapping[Bump, Batches]], with_errors: bool) -> pa.Table:
    """Return a row by scope, metric and bump, but for credit curves that do not move a counterparty's figure."""
    parties = list(inputs.credit.counterparties)
    membership = np.equal.outer(parties, [each.counterparty for each in inputs.netting_sets]) * 1.0
    rows: list[list[tuple[object, ...]]] = [[] for _ in range(1 + len(parties))]
    scopes = [("bank", "total"), *(("counterparty", name) for name in parties)]
    for metric, by_bump in changes.items():
        per_set = METRICS[metric].per_netting_set
        for bump, (sums, sizes) in by_bump.items():
            by_scope = np.vstack([sums.sum(axis=0), membership @ sums]) if per_set else sums
            values, errors = Batches(by_scope, sizes).estimates()
            if not np.isfinite(values).all():
                raise FloatingPointError(f"the {bump.risk} of {metric} to {bump.factor} is not finite")
            for found, scope, value, error in zip(rows, scopes, values.tolist(), errors.tolist(), strict=False):
                if value or scope[0] == "bank" or not bump.is_credit:
                    known = error if with_errors and np.isfinite(error) else None
                    found.append((*scope, metric, bump.risk, bump.factor, bump.bucket, bump.size, value + 0.0, known))
    schema = EXTRA_SCHEMAS["sensitivities"]
    return pa.Table.from_pylist([dict(zip(schema.names, row, strict=True)) for each in rows for row in each], schema)
