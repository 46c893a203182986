"""The body of `xva samplers`, which is the same in process and under Prefect."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from flows.request import folder_problems
from tasks.job import Progress, no_progress
from xvalib.errors import InputError, Problem

if TYPE_CHECKING:
    from xvalib.studies.convergence.equivalents import Convergence

PAGE = "samplers.html"
_FILES, _TRIALS = ("samplers.csv", "samplers.parquet", PAGE), range(4, 1025)


def check_study(out: str, trials: int, seed: int) -> None:
    folder = Path(out).expanduser().absolute()
    problems = folder_problems("--out", folder) if out else [Problem("--out", cause="the folder's name is empty")]
    problems = problems or [
        Problem("--out", cause=f"cannot write {path}: a folder or a special file has that name. Move it away")
        for path in (folder / name for name in _FILES)
        if path.exists() and not path.is_file()
    ]
    if trials not in _TRIALS:
        problems.append(Problem("--trials", cause=f"must be from {_TRIALS[0]} to {_TRIALS[-1]}"))
    if not 0 <= seed < 2**64:
        problems.append(Problem("--seed", cause=f"must be from 0 to {2**64 - 1}"))
    if problems:
        raise InputError(problems)


def run_study(out: str, trials: int, seed: int, progress: Progress = no_progress) -> "Convergence":
    check_study(out, trials, seed)
    from xvalib.report.folder import write_study
    from xvalib.report.samplers import render
    from xvalib.simulation.threads import one_blas_thread
    from xvalib.studies.convergence.equivalents import measure

    with one_blas_thread():
        found = measure(trials, seed, partial(progress, "samplers"))
    stamp = {"trials": str(trials), "seed": str(seed)}
    write_study(Path(out).expanduser().absolute(), "samplers", found.table, stamp, {PAGE: render(found)})
    return found
