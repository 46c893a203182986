"""Time and peak memory of a whole command, and the machine it ran on. For Linux and macOS."""

import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# Linux starts a child's peak of memory at its parent's. So a small process starts the command, and reports its cost.
_STARTER = """
import os, sys, time
start = time.perf_counter()
child = os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ, file_actions=[(os.POSIX_SPAWN_DUP2, 2, 1)])
_, status, usage = os.wait4(child, 0)
print(os.waitstatus_to_exitcode(status), time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


class CommandFailed(RuntimeError):
    """A command gave no result that may be measured."""


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float  # above `seconds` only if several threads worked
    peak_bytes: int  # of its largest process


def measure(command: Sequence[str], *, cwd: Path, threads: int, environment: Mapping[str, str]) -> Cost:
    """Return the cost of running `command` to its end, start-up included. Python may keep its bytecode."""
    variables = {**environment, **dict.fromkeys(THREAD_VARIABLES, str(threads)), "PYTHONDONTWRITEBYTECODE": ""}
    with tempfile.TemporaryFile() as log:
        starter = [sys.executable, "-I", "-S", "-c", _STARTER, *command]
        done = subprocess.run(starter, cwd=cwd, env=variables, stdout=subprocess.PIPE, stderr=log, text=True)
        status, *figures = map(float, done.stdout.split() or [str(done.returncode)])
        if status:
            log.seek(0)
            output = log.read().decode(errors="replace")[-2000:]
            raise CommandFailed(f"{' '.join(command)} ended with status {status:.0f}:\n{output}")
    seconds, cpu_seconds, peak = figures
    return Cost(seconds, cpu_seconds, int(peak) * (1 if sys.platform == "darwin" else 1024))


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return (
        f"{models[0] if models else platform.machine()}, {cores} cores, {memory / 2**30:.0f} GiB, "
        f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"
    )
