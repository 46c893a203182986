"""The cube of trades that `outputs.cube` asks of a run."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from tasks.job import Job, Outcome
from tasks.stage import Stage
from xvalib.snapshot.inputs import Inputs


def export_cube(job: Job, before: Mapping[str, Outcome]) -> None:
    """It may be far larger than the store, so it goes straight to the output folder, whole or not at all."""
    if job.out is None or (name := job.settings.exported_cube) is None:
        return
    from xvalib.inputs.cube.export import write_cube

    stage = Stage("mtm", job, before)
    job.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".xva-", dir=job.out) as scratch:
        with stage.engine(Path(scratch)) as engine:
            write_cube(engine.outer(engine.analytic_tree), Path(scratch, name), stage.progress("cube of trades"))
        os.replace(Path(scratch, name), job.out / name)


def export_notices(job: Job, inputs: Inputs) -> Iterator[str]:
    if (name := job.settings.exported_cube) is None:
        return
    if job.out is None:
        yield f"outputs.cube: {name} is not written, as there is no output folder."
        return
    lacking = {
        "initial margin": any(each.im != "none" for each in inputs.netting_sets),
        "stochastic credit": any(factor.kind.is_intensity for factor in inputs.dynamics.factors),
        "the close-out of a CDS": bool(inputs.book.cds),
        "clean values other than by formula": job.settings.layers.mtm.method != "analytic",
    }
    if found := [what for what, present in lacking.items() if present]:
        yield f"{name} cannot hold {' or '.join(found)}, so aggregating it will not give this run's figures."
