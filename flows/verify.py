"""`xva verify`: a results folder against its digests, and against the same run from an empty store."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from flows.aggregation import AggregationRequest
from flows.compression import CompressionRequest
from flows.request import Request, folder_problems
from flows.stored import command_name, from_manifest, repeating_job
from flows.stress import StressRequest
from flows.whatif import WhatIfRequest
from flows.xva import RunRequest
from tasks.runtime.job import Runner, RunProgress, in_process, no_progress
from xvalib.errors import InputError, Problem
from xvalib.inputs.run_file.document import override_texts
from xvalib.inputs.run_file.keys import Override
from xvalib.report.kept_inputs import with_texts
from xvalib.report.ownership import AS_READ
from xvalib.report.stored_run import StoredRun
from xvalib.report.verification import Verification, figure_checks, input_checks, output_checks, verification
from xvalib.store.artifacts import Store, default_root

_REQUESTS: dict[str, type[Request[Any]]] = {
    each.FORM: each for each in (RunRequest, AggregationRequest, WhatIfRequest, CompressionRequest, StressRequest)
}
_WHOLE_IN_MANIFEST = (RunRequest.FORM, AggregationRequest.FORM)  # which read no table but those of their settings


@dataclass(frozen=True)
class VerifyRequest:
    """`overrides` are for keys that move no figure, such as the threads or the back end."""

    FORM: ClassVar[str] = "verification"

    folder: str
    overrides: tuple[Override, ...] = ()
    strict: bool = False

    @property
    def path(self) -> Path:
        return Path(os.path.abspath(Path(self.folder).expanduser()))

    def parameters(self) -> dict[str, object]:
        return {"folder": str(self.path), "overrides": list(override_texts(self.overrides)), "strict": self.strict}

    def prepare(self, progress: RunProgress = no_progress, runner: Runner = in_process) -> Callable[[], Verification]:
        if not self.folder:
            raise InputError([Problem("DIR", cause="the folder's name is empty")])
        if problems := folder_problems("XVA_HOME", default_root()):
            raise InputError(problems)
        run = StoredRun.read(self.path)
        return partial(verify, run, self._repeating(run), progress, runner)

    def _repeating(self, run: StoredRun) -> Request[Any]:
        """Return the request that wrote the folder, on the copies of its tables."""
        command = run.command()
        if command.form not in _REQUESTS or not (run.copies or command.form in _WHOLE_IN_MANIFEST):
            cause = f"holds a study by `{command_name(run)}` that did not keep all its inputs, so it cannot be repeated"
            raise InputError([Problem(str(run.folder), cause=cause)])
        copies = {name: str(run.folder / AS_READ / name) for name in command.files if name in run.copies}
        options = with_texts(command.options, lambda text: copies.get(text, text))
        if "command" not in run.manifest and "sensitivities.csv" in run.manifest["outputs"]:
            options = {"risk": {}}  # its choices are lost, so all are taken
        request = from_manifest(run, _REQUESTS[command.form], options | {"run_file": str(run.run_file)})
        return replace(request, out=None, overrides=self.overrides, strict=self.strict, until=None, as_of=None)


def verify(run: StoredRun, request: Request[Any], progress: RunProgress, runner: Runner) -> Verification:
    """Return the checks of a folder, in which nothing is written. It is run again only if its inputs are whole."""
    inputs = list(input_checks(run))
    checks = [*inputs, *output_checks(run)]
    if any(each.result == "differs" for each in inputs):
        return verification(run, checks, (), ["It was not run again, as its inputs are not those that it read."])
    job = repeating_job(run, request)
    with job.store.temporary("verify") as scratch:  # a stored artifact would prove nothing
        store, out = Store(scratch / "store"), scratch / "out"
        results = request.run(replace(job, store=store, out=out, risk=request.risk, progress=progress, runner=runner))
        checks += figure_checks(run, StoredRun.read(out))
    notices = (
        [] if run.copies else ["It has no run file with a digest, so it was run with the settings in its manifest."]
    )
    if request.overrides:
        notices = [f"It was run again with these keys changed: {', '.join(job.settings.overridden)}."]
    return verification(run, checks, results.stages, notices)
