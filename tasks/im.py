"""The cubes of variation margin and initial margin."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from tasks.job import Job, Outcome
from tasks.stage import FITS, Stage
from xvalib.errors import name_some
from xvalib.snapshot.inputs import Inputs
from xvalib.store.records import save_record

if TYPE_CHECKING:
    from xvalib.layers.tree.tree import Tree


def im(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    stage = Stage("im", job, before)
    terms = [replace(each, counterparty="", independent_amount=0.0) for each in stage.inputs.netting_sets]
    by_formula = stage.work.layers.im.method == "analytic"

    def build(folder: Path) -> None:
        from xvalib.layers.engine.engine import Fits
        from xvalib.layers.evaluation.cubes import write_im

        with stage.engine(folder) as engine:
            save_record(folder / FITS, Fits(im=write_im(engine, folder, stage.progress)))
            notices = _scale_notices(engine.analytic_tree) + (_notices(stage.inputs) if by_formula else [])
        save_record(folder / "notices.parquet", notices)

    reads = (stage.key("mtm"), terms, stage.layers_read(*(["mtm"] if stage.work.layers.im.branches else [])))
    return stage.layer_outcome(stage.obtain(reads, build), " (delta-gamma)" if by_formula else "")


def _scale_notices(tree: "Tree") -> list[str]:
    scaled = [
        f"{each.name} {side} x {scale:.3g}"
        for group in tree.groups
        for side, scales in zip(("posted", "received"), tree.delta_gamma.scales(group), strict=True)
        for each, scale in zip(group.sets, scales, strict=True)
        if scale != 1
    ]
    return [f"Initial margin is scaled to today's actual amounts: {name_some(scaled)}."] if scaled else []


def _notices(inputs: Inputs) -> list[str]:
    trades = [*inputs.book.options.trade, *(exercisable.trade for exercisable in inputs.book.exercisables)]
    with_options = [inputs.netting_sets[n] for n in sorted(set(inputs.book.netting_set[trades]))]
    if not (names := [each.name for each in with_options if each.im != "none"]):
        return []
    return [
        f"Initial margin is by delta and gamma, and these netting sets hold options: {name_some(names)}. Where options "
        "near expiry or far from the money dominate a set, its margin can be off by half or more. "
        'layers.im.method = "nested" revalues them in full.'
    ]
