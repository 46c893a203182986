"""The cubes of variation margin and initial margin."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from tasks.job import Job, Outcome
from tasks.stage import Stage


def im(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    stage = Stage("im", job, before)
    terms = [replace(each, counterparty="", independent_amount=0.0) for each in stage.inputs.netting_sets]

    def build(folder: Path) -> None:
        with stage.outer_paths(folder) as outer:
            outer.write_im(folder, stage.progress())

    return stage.outcome(stage.obtain((stage.key("mtm"), terms), build), "analytic (delta-gamma)")
