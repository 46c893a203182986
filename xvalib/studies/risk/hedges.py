"""The trades that cancel a ladder of deltas.

Every hedge is priced under the ladder's own bumps, and the notionals solve one linear system. It is block triangular: a
name's CDS alone respond to its credit, so they come first, and their rate risk joins what the other hedges cancel.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats
from xvalib.errors import name_some
from xvalib.estimators.means import Batches
from xvalib.metrics import METRICS
from xvalib.models.credit import Obligor
from xvalib.results import EXTRA_SCHEMAS
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.snapshot import Snapshot
from xvalib.studies.risk.bumps import PARALLEL, Bump, list_bumps
from xvalib.studies.risk.instruments import BUY, Instruments, NoInstrument, PillarCds, Terms
from xvalib.studies.risk.names import CreditNames

Row = dict[str, object]

_DEPENDENT = 1e-6  # a smaller singular value, relative to the largest, is of hedges that repeat each other
_ROUNDING = 1e-7  # of a ladder's largest rung: what refitting leaves of a zero
_LEFT_OVER = 1e-4  # of the same: a residual beyond it is named
_DIGITS = 10  # of a rate or a strike, beyond which a curve's fit leaves only rounding
_VEGA = "no option is proposed for a vega"
_NO_BUCKETS = "its ladder has no buckets. Use --buckets all"


class _Block(NamedTuple):
    """Some rungs of a ladder, and the hedges that are solved for them together."""

    bumps: list[Bump]
    hedges: dict[Bump, Terms | str]  # or why there is none
    own: Floats  # [bumps, bumps]: the change in the value of each column's hedge, for each row's bump
    to_market: Floats  # [bumps of the market, bumps]: the same, for a block of credit


def hedges_table(
    inputs: Inputs, snapshot: Snapshot, ladders: Mapping[str, Mapping[Bump, Batches]], with_errors: bool
) -> tuple[pa.Table, list[str]]:
    """Return a row for each metric and rung of the bank's ladder, with its hedge or why it has none; and notices."""
    rows, systems = list[Row](), dict[tuple[Bump, ...], _System]()
    for metric, ladder in ladders.items():
        # Capital is no value for a trade to offset.
        if inputs.netting_sets and metric != "ec" and not all(each.is_vega for each in ladder):
            if (bumps := tuple(ladder)) not in systems:
                systems[bumps] = _System(inputs, snapshot, _rungs(bumps))
            rows += systems[bumps].rows(metric, ladder, with_errors)
    left = dict.fromkeys(f"{row['factor']} {row['risk']}" for row in rows if row["residual"])
    notices = [f"The hedges leave some of these, and hedges.csv says why: {name_some(left)}."] if left else []
    return pa.Table.from_pylist(rows, EXTRA_SCHEMAS["hedges"]), notices


def _rungs(bumps: tuple[Bump, ...]) -> list[Bump]:
    """Return the buckets, and the parallel bump of each factor that has none."""
    laddered = {(each.risk, each.factor) for each in bumps if each.bucket != PARALLEL}
    return [each for each in bumps if each.bucket != PARALLEL or (each.risk, each.factor) not in laddered]


def _is_one_pillar(bump: Bump) -> bool:
    return len({quote.position for quote in bump.quotes}) == 1


def _with_curves_of_hedges(inputs: Inputs, snapshot: Snapshot, rungs: list[Bump]) -> tuple[Inputs, list[str]]:
    """Return the inputs with every curve that a hedge reads in their market, and those that the book itself lacks."""
    whole, calibration = snapshot.market.curves, inputs.calibration
    known = inputs.market.curves | calibration.curves
    added = {name for each in rungs for name in whole.basis.get(each.factor, ())}
    added |= {whole.par_rates[name].discount for name in added & whole.par_rates.keys()}
    curves = {name: whole.catalogue.values[name] for name in sorted(added - known.keys())}
    par_rates = calibration.par_rates | {name: whole.par_rates[name] for name in curves if name in whole.par_rates}
    market, calibration = (
        replace(inputs.market, curves=known | curves),
        replace(calibration, par_rates=par_rates, curves={}),
    )
    return replace(inputs, market=market, calibration=calibration), list(curves)


class _System:
    """The hedges of some rungs, and their own ladders."""

    def __init__(self, inputs: Inputs, snapshot: Snapshot, rungs: list[Bump]) -> None:
        self._inputs, added = _with_curves_of_hedges(inputs, snapshot, rungs)
        self._rungs = rungs + (_rungs(tuple(list_bumps(self._inputs, ["ir_delta"], added)[0])) if added else [])
        self._names, self._credit = CreditNames(self._inputs), dict[str, list[Bump]]()
        for bump in (each for each in rungs if each.is_credit):
            self._credit.setdefault(bump.factor, []).append(bump)
        self._bumps = [each for each in self._rungs if not (each.is_credit or each.is_vega)]
        self._cds = PillarCds(inputs.as_of, inputs.market.discount_curve(inputs.market.base_currency))
        self._market = self._market_block(Instruments(self._inputs, snapshot))
        self._credit_blocks = [self._credit_block(bumps) for bumps in self._credit.values()]

    @cached_property
    def _moved(self) -> list[tuple[Inputs, float]]:
        """The market after each of its bumps, and the share of that bump. No credit curve is fitted again."""
        inputs = replace(self._inputs, calibration=replace(self._inputs.calibration, cds_spreads={}))
        return [bump.applied(inputs) for bump in self._bumps]

    @cached_property
    def _rediscounted(self) -> list[tuple[int, PillarCds]]:
        """For each market bump that moves the base currency's discount curve: its place, and the CDS on it."""
        base, found = self._inputs.market.base_currency, []
        for n, (moved, _) in enumerate(self._moved):
            if (curve := moved.market.discount_curve(base)) is not self._inputs.market.discount_curve(base):
                found.append((n, PillarCds(moved.as_of, curve)))
        return found

    def _market_block(self, instruments: Instruments) -> _Block:
        bumps, hedges, chosen = self._bumps, dict[Bump, Terms | str](), {}
        for n, bump in enumerate(bumps):
            try:
                if not _is_one_pillar(bump):
                    raise NoInstrument(_NO_BUCKETS)
                chosen[n] = instruments.of(bump.quotes[0])
            except NoInstrument as cause:
                hedges[bump] = str(cause)
        own = np.zeros((len(bumps), len(bumps)))
        if chosen:
            terms, book = instruments.at_par(list(chosen.values()))
            hedges |= zip((bumps[n] for n in chosen), terms, strict=True)
            today = instruments.values(book, self._inputs.market, len(chosen))
            for row, (moved, share) in zip(own, self._moved, strict=True):
                row[list(chosen)] = (instruments.values(book, moved.market, len(chosen)) - today) / share
        return _Block(bumps, hedges, own, own)

    def _credit_block(self, bumps: list[Bump]) -> _Block:
        inputs, quote = self._inputs, bumps[0].quotes[0]
        name, own, to_market = quote.factor, np.zeros((len(bumps),) * 2), np.zeros((len(self._bumps), len(bumps)))
        cause = "" if all(map(_is_one_pillar, bumps)) else _NO_BUCKETS
        if quote.kind == "shock_hazard_rate":
            cause = "no single-name CDS responds to a common shock"
        elif inputs.credit.bank_name in (name, bumps[0].factor, self._names.obligors[name].proxy):
            cause = "the bank cannot trade protection on itself"
        if cause:
            return _Block(bumps, dict.fromkeys(bumps, cause), own, to_market)
        obligor, pillars = self._names.obligors[name], [each.quotes[0].position for each in bumps]
        standard = name in inputs.calibration.cds_spreads and inputs.calibration.cds_spreads[name].standard
        spreads, alone = np.divide(*self._cds.legs(obligor, standard)), self._names.alone([name])

        def values(cds: PillarCds, credit: Obligor) -> Floats:
            protection, premium = cds.legs(credit, standard)
            return np.asarray(protection - spreads * premium)[pillars]

        for row, bump in zip(own, bumps, strict=True):
            moved, share = replace(bump, quotes=bump.quotes[:1]).applied(alone)
            row[:] = values(self._cds, moved.credit.counterparties[name]) / share
        if quote.kind == "hazard_rate":  # a CDS at its quoted spread stays at par whatever the rates
            for n, cds in self._rediscounted:
                to_market[n] = values(cds, obligor) / self._moved[n][1]
        shared = {"type": "cds", "currency": inputs.market.base_currency, "underlying": obligor.proxy or name}
        note = "on its proxy curve, so it covers the spread and not a default" * bool(obligor.proxy)
        hedges: dict[Bump, Terms | str] = {}
        for bump, pillar in zip(bumps, pillars, strict=True):
            maturity = inputs.as_of + timedelta(int(obligor.survival.days[pillar]))
            cells = {"start": inputs.as_of, "maturity": maturity, "fixed_rate": float(spreads[pillar])}
            hedges[bump] = Terms(BUY, {**shared, **cells}, {}, note)
        return _Block(bumps, hedges, own, to_market)

    def rows(self, metric: str, ladder: Mapping[Bump, Batches], with_errors: bool) -> Iterator[Row]:
        """Yield the hedges whose value gains what the bank loses through the metric, for each factor that matters."""
        sizes, sign = next(iter(ladder.values())).sizes, -1.0 if METRICS[metric].benefit else 1.0

        def costs(bumps: list[Bump]) -> Floats:
            found = [sign * ladder[each].sums.sum(axis=0) if each in ladder else 0.0 * sizes for each in bumps]
            return np.reshape(found, (len(bumps), len(sizes)))

        def solved(block: _Block, wanted: Floats) -> Floats:
            """Fill in the block's rows, and return its notionals. Shape `[bumps, batches]`."""
            notionals, own = _solve(block, wanted), costs(block.bumps).sum(axis=1) / sizes.sum()
            left = (wanted - block.own @ notionals).sum(axis=1) / sizes.sum()
            scale = max(np.abs(own).max(initial=0.0), np.abs(wanted.sum(axis=1)).max(initial=0.0) / sizes.sum())
            means, errors = Batches(notionals, sizes).estimates()
            effects = np.abs(block.own).max(axis=0, initial=0.0)
            for n, bump in enumerate(block.bumps):
                hedge, error = block.hedges[bump], float(errors[n]) if with_errors and np.isfinite(errors[n]) else None
                rest = float(left[n] * (abs(left[n]) > (_ROUNDING if isinstance(hedge, str) else _LEFT_OVER) * scale))
                found[bump] = {"sensitivity": sign * float(own[n]) + 0.0, "residual": sign * rest + 0.0}
                notional = float(means[n] * (abs(means[n]) * effects[n] > _ROUNDING * scale))
                found[bump] |= _cells(hedge, notional, error, bool(rest))
            return notionals

        found, wanted = dict[Bump, Row](), costs(self._bumps)
        for block in self._credit_blocks:
            wanted -= block.to_market @ solved(block, costs(block.bumps))
        solved(self._market, wanted)
        for bump in self._rungs:
            if bump.is_vega:
                vega = float(ladder[bump].sums.sum() / sizes.sum()) + 0.0
                found[bump] = {"sensitivity": vega, "residual": vega, "note": _VEGA}
        live = {(each.risk, each.factor) for each, row in found.items() if row.get("notional") or row["residual"]}
        for bump in (each for each in self._rungs if (each.risk, each.factor) in live):
            yield {"metric": metric, "risk": bump.risk, "factor": bump.factor, "bucket": bump.bucket} | found[bump]


def _solve(block: _Block, wanted: Floats) -> Floats:
    """Return the notionals whose changes are nearest to those `wanted` on the rungs that have a hedge."""
    hedged = np.flatnonzero([not isinstance(block.hedges[bump], str) for bump in block.bumps])
    matrix, notionals = block.own[np.ix_(hedged, hedged)], np.zeros(wanted.shape)
    if len(hedged):
        norms = np.linalg.norm(matrix, axis=0)
        scales = np.divide(1.0, norms, out=np.zeros(len(norms)), where=norms > 1e-14)
        notionals[hedged] = scales[:, None] * np.linalg.lstsq(matrix * scales, wanted[hedged], rcond=_DEPENDENT)[0]
    return notionals


def _cells(hedge: Terms | str, notional: float, error: float | None, is_partial: bool) -> Row:
    if isinstance(hedge, str):
        return {"note": hedge}
    note = "; ".join(filter(None, [hedge.note, "no mix of these hedges cancels this rung" * is_partial]))
    amounts = {column: abs(notional) * each for column, each in (hedge.amounts | {"notional": 1.0}).items()}
    direction = hedge.directions[notional < 0] if notional else None
    terms = {column: round(cell, _DIGITS) if isinstance(cell, float) else cell for column, cell in hedge.cells.items()}
    return {**terms, **amounts, "direction": direction, "std_error": error, "note": note or None}
