"""The files that the report stage streams from the outer paths. They may be too large for the store."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from tasks.runtime.job import Job
from tasks.runtime.stage import Stage
from xvalib.report.manifest import FORMAT_VERSION
from xvalib.settings import Settings
from xvalib.snapshot.inputs import Inputs


def exported_files(settings: Settings) -> list[str]:
    """Return the names of the files that `write_exports` writes."""
    return [*filter(None, [settings.exported_cube]), *map(_paths_file, settings.outputs.paths)]


def _paths_file(kind: str) -> str:
    return f"paths_{kind}.parquet"


def write_exports(stage: Stage, folder: Path) -> None:
    """Write the cube of trades and the paths, as far as the run file asks for them."""
    from xvalib.inputs.cube.export import write_cube
    from xvalib.report.paths import write_paths

    settings, inputs = stage.settings, stage.inputs
    stamp = {
        "format_version": str(FORMAT_VERSION),
        "as_of": str(inputs.as_of),
        "base_currency": inputs.market.base_currency,
    }
    with tempfile.TemporaryDirectory(dir=folder) as scratch, stage.engine(Path(scratch)) as engine:
        if name := settings.exported_cube:
            write_cube(engine.outer(engine.analytic_tree), folder / name, stage.progress("cube of trades"))
        for kind in settings.outputs.paths:
            write_paths(engine.outer(), kind, folder / _paths_file(kind), stamp, stage.progress(f"paths of {kind}"))


def export_notices(job: Job, inputs: Inputs) -> Iterator[str]:
    """Yield what is not written, and why a file that is will not give this run's figures."""
    settings = job.settings
    if job.out is None:
        if name := settings.exported_cube:
            yield f"outputs.cube: {name} is not written, as there is no output folder."
        if settings.outputs.paths:
            yield "outputs.paths: no paths are written, as there is no output folder."
        return
    lacking = {
        "initial margin": any(each.im != "none" for each in inputs.netting_sets),
        "stochastic credit": bool(inputs.dynamics.intensities),
        "the close-out of a CDS": bool(inputs.book.cds),
        "clean values other than by formula": settings.layers.mtm.method != "analytic",
        "the days between grid dates, which continuous time integrates over": inputs.continuous,
    }
    if (name := settings.exported_cube) and (found := [what for what, present in lacking.items() if present]):
        yield f"{name} cannot hold {' or '.join(found)}, so aggregating it will not give this run's figures."
    lacking = {
        "the days between grid dates, which continuous time integrates over": inputs.continuous,
        "the corrections of multilevel initial margin": settings.layers.im.method == "multilevel",
    }
    if settings.outputs.paths and (found := [what for what, present in lacking.items() if present]):
        yield f"The exported paths give this run's profiles, but only about its CVA: they lack {' and '.join(found)}."
    for kind, terms in (("vm", "csa"), ("im", "im")):
        if kind in settings.outputs.paths and all(getattr(each, terms) == "none" for each in inputs.netting_sets):
            yield f"{_paths_file(kind)} has no row, as {terms} is none for every netting set."
