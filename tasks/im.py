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
        from xvalib.layers.outer import Quantity

        with stage.outer_paths(folder) as outer:
            tree, quantities = outer.tree, []
            for group in tree.groups:
                dates = tree.timeline.stops_and_lags(group.lag)
                if group.has_vm:
                    quantities.append(Quantity.of(group, "vm", dates, tree.vm.balance))
                if group.has_im:
                    quantities.append(Quantity.of(group, "im", dates, tree.im.margins, (":posted", ":received")))
            outer.store(folder, quantities, stage.progress())

    return stage.outcome(stage.obtain((stage.key("mtm"), terms), build), "analytic (delta-gamma)")
