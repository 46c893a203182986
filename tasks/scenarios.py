"""The market's outer paths. They are the same for any curves and spots, which enter only when a price is read."""

from collections.abc import Mapping
from pathlib import Path

from tasks.job import Job, Outcome
from tasks.stage import Stage
from xvalib.errors import InputError, Problem
from xvalib.simulation.dates import timeline_of
from xvalib.snapshot.checks import NOT_LOCAL, check_sampler

_SAMPLERS = {
    "mc": "", "antithetic": ", antithetic", "sobol": ", Sobol", "rqmc": ", randomised Sobol",
    "direct": ", randomised Sobol, each date on its own",
}  # fmt: skip


def scenarios(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    stage, simulation = Stage("scenarios", job, before), job.settings.simulation
    inputs = stage.inputs
    check_sampler(job.settings, inputs)
    if simulation.local_models:  # the main job has split the book by now, and turned it off for each part
        raise InputError([Problem(job.settings.sources.run_name, None, "simulation.local_models", NOT_LOCAL)])
    if job.risk is not None:  # before the work that they would wait for
        from tasks.risk import check_choices

        check_choices(job, inputs)
    specification = inputs.dynamics, timeline_of(inputs), stage.scheme, simulation.seed, stage.backend

    def build(folder: Path) -> None:
        with stage.engine(folder) as engine:
            engine.outer(engine.analytic_tree).write_scenarios(folder, stage.progress())

    return stage.outcome(stage.obtain(specification, build), "exact Gaussian steps" + _SAMPLERS[simulation.sampler])
