"""The changes in CVA and DVA by the pathwise route, with revaluation of the netting sets that it does not serve."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tasks.revaluations import Figures, Revaluations
from tasks.runtime.stage import Stage
from xvalib.arrays import Floats, Ints
from xvalib.estimators.means import Batches
from xvalib.layers.engine.engine import Engine
from xvalib.studies.risk.adjoints import PATHWISE_METRICS
from xvalib.studies.risk.bumps import Bump
from xvalib.studies.risk.moves import Move, Pack
from xvalib.studies.risk.pathwise import Pathwise, follows, pathwise, serves

_OF_A_VEGA = 0.1  # about its cost along the paths, as a share of a revaluation


class AlongPaths(NamedTuple):
    of_bumps: list[Figures]
    of_packs: list[Figures]
    levels: Figures
    methods: list[str]
    notices: list[str]


def goes_along_paths(stage: Stage, engine: Engine) -> bool:
    """Return whether the route serves the run, and the user has not asked for revaluations."""
    layers, inputs, choices = engine.layers, engine.analytic_tree.inputs, stage.job.risk
    by_formula = layers.mtm.by_formula and layers.im.by_formula and stage.scheme.sampler != "direct"
    return bool((choices is None or choices.method == "auto") and by_formula and inputs.netting_sets) and serves(inputs)


def along_paths(
    stage: Stage, engine: Engine, revalued: Revaluations, bumps: list[Bump], packs: list[Pack]
) -> AlongPaths:
    """Return the changes by netting set for bumps to the market, and for packs that only move credit."""
    inputs, outer, metrics = engine.analytic_tree.inputs, engine.outer(), list(PATHWISE_METRICS)
    terms = [pack.terms() for pack in packs]
    moves = [move for each in terms for _, move in each]
    groups: dict[str, list[Bump]] = {"": []}  # the deltas, and each factor's vegas
    for bump in (each for each in bumps if follows(each, inputs)):
        groups.setdefault(bump.factor * bump.is_vega, []).append(bump)
    followed = [bump for own in groups.values() for bump in own]
    pieces = [(own, [] if factor else moves) for factor, own in groups.items()]
    seconds = _OF_A_VEGA * revalued.seconds(metrics) * sum(each.is_vega for each in followed)
    passes = list(stage.spread(engine, partial(_one_pass, revalued.reads), pieces, seconds, once=True))
    found = replace(passes[0], changes=np.concatenate([each.changes for each in passes]))

    def by_metric(sums: Floats) -> Figures:
        return {metric: Batches(sums[:, n].copy(), outer.scheme.sizes) for n, metric in enumerate(metrics)}

    changes, moved = list(map(by_metric, found.changes)), iter(found.credit_changes)
    totals = [by_metric(np.sum([weight * next(moved) for weight, _ in each], axis=0)) for each in terms]
    levels, methods = by_metric(found.levels), ["cva, dva along the paths"]
    if len(apart := found.with_direct_pricers):
        methods.append(f"{len(apart)} of the netting sets by revaluation")
        _overwrite(changes, revalued.of_bumps(followed, metrics, apart), apart)
    if others := [each for each in bumps if not follows(each, inputs)]:
        methods.append("their vegas by revaluation, as a currency has two rate factors")
        revalued.admit(len(others), metrics)
        changes += revalued.of_bumps(others, metrics)
    by_bump = dict(zip(followed + others, changes, strict=True))
    # Only the name of a CDS lets a credit curve move an exposure.
    if len(held := np.unique(inputs.book.netting_set[[e.trade for e in inputs.book.contracts if e.credit_names]])):
        _overwrite([*totals, levels], [*revalued.of_packs(packs, metrics, held), revalued.base(metrics, held)], held)
    notices = list(_minimum_transfer_notices(found, [each.name for each in inputs.netting_sets]))
    return AlongPaths([by_bump[each] for each in bumps], totals, levels, methods, notices)


def _one_pass(
    reads: tuple[object, ...], stage: Stage, engine: Engine, pieces: Sequence[tuple[list[Bump], list[Move]]]
) -> Iterator[Pathwise]:
    """Yield the changes for all of some bumps and moves of credit."""
    bumps, moves = [each for own, _ in pieces for each in own], [each for _, own in pieces for each in own]
    credits = (move.rest(engine.analytic_tree.inputs) for move in moves)
    compute = partial(pathwise, engine.outer(), bumps, credits, stage.progress)
    yield stage.record("bump", (reads, bumps, moves), Pathwise, compute)


def _overwrite(figures: list[Figures], revalued: Iterable[Figures], sets: Ints) -> None:
    for ours, theirs in zip(figures, revalued, strict=True):
        for metric, each in ours.items():
            each.sums[sets] = theirs[metric].sums[sets]


def _minimum_transfer_notices(found: Pathwise, names: list[str]) -> Iterator[str]:
    if len(held := np.flatnonzero(found.held_shares)):
        worst = found.held_shares.argmax()
        yield (
            f"In {len(held)} of the netting sets, the sensitivities of cva and dva hold what minimum transfer "
            "amounts leave uncalled. They may be off by the share that this adds to the counterparty's figure: at "
            f"most {found.held_shares[worst]:.1%}, in {names[worst]}. --method bump revalues, with more noise."
        )
    if large := ", ".join(names[n] for n in found.with_large_minimums):
        yield (
            f"These netting sets' minimum transfer amounts are large beside their risk, so their sensitivities are "
            f"by revaluation, which is slow and noisy: {large}."
        )
