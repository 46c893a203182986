"""Run the benchmarks, and write each one's figures into its block of the manual.

    python -m benchmarks --ore-python PATH --ore-examples PATH
    python -m benchmarks --only stress whatif

Each runs in a process of its own, one after another. All of them take hours, and need two idle cores.
A list at the end gives each one's outcome and minutes.
A benchmark that fails, or lacks ORE, leaves its block as it was, and the exit status is then 1. One that misses a
target writes its figures, and the status is 3 unless another failed.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks.catalogue import BLOCKS
from benchmarks.figures import MISSED
from benchmarks.measure import THREAD_VARIABLES, CommandFailed, hardware
from benchmarks.pages import BadMarkers, blocks, renew
from benchmarks.runs import scratch_folder

ROOT = Path(__file__).resolve().parent.parent
_OPTIONS = {"ORE_PYTHON": "--ore-python", "ORE_EXAMPLES": "--ore-examples"}


def _printed(command: str, paths: Mapping[str, str]) -> tuple[str, bool]:
    """Return a command with its output and the hardware, as Markdown, and whether it met its targets."""
    environment = os.environ | dict.fromkeys(THREAD_VARIABLES, "1") | {"PYTHONIOENCODING": "utf-8"}
    with scratch_folder() as scratch:
        given = {**paths, "SCRATCH": str(scratch / "out")}
        words = [sys.executable, "-m", *(given.get(word, word) for word in f"benchmarks.{command}".split())]
        done = subprocess.run(words, cwd=ROOT, env=environment, stdout=subprocess.PIPE, encoding="utf-8")
    print(done.stdout, flush=True)
    if done.returncode not in (0, MISSED):
        raise CommandFailed(f"it ended with status {done.returncode}")
    if not re.search(r"^\|.*\n\|[-| ]+\n\|", done.stdout, re.MULTILINE):
        raise CommandFailed("it printed no table")
    parts = [
        f"    python -m benchmarks.{command}",
        "" if hardware() in done.stdout else f"{hardware()}.",
        done.stdout.strip(),
        "**A target is missed.**" if done.returncode else "",
    ]
    return "\n\n".join(filter(None, parts)), not done.returncode


def _renewed(name: str, page: Path, paths: Mapping[str, str]) -> bool:
    """Write a block once all its commands have run, and return whether they met their targets."""
    words = " ".join(BLOCKS[name]).split()
    if lacking := [option for word, option in _OPTIONS.items() if word in words and word not in paths]:
        raise CommandFailed(f"it needs {' and '.join(lacking)}")
    texts, met = zip(*(_printed(command, paths) for command in BLOCKS[name]), strict=True)
    renew(page, name, "\n\n".join(texts))
    return all(met)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--ore-python", metavar="PATH", help="a Python that has open-source-risk-engine")
    parser.add_argument("--ore-examples", metavar="PATH", type=Path, help="the Examples folder of ORE's source")
    parser.add_argument("--only", nargs="+", choices=BLOCKS, metavar="NAME", help=", ".join(BLOCKS))
    args, paths = parser.parse_args(argv), {}
    if args.ore_python:  # not resolved: a virtual environment's Python is a link that leads out of it
        python = shutil.which(args.ore_python) or parser.error(f"--ore-python: no program {args.ore_python}")
        paths["ORE_PYTHON"] = os.path.abspath(python)
    if args.ore_examples:
        if not args.ore_examples.is_dir():
            parser.error(f"--ore-examples: no folder {args.ore_examples}")
        paths["ORE_EXAMPLES"] = str(args.ore_examples.resolve())
    names = list(dict.fromkeys(args.only or BLOCKS))
    try:
        pages = blocks(ROOT / "docs")
    except BadMarkers as error:
        parser.error(str(error))
    if absent := [name for name in names if name not in pages]:
        parser.error(f"no page has a block for {', '.join(absent)}")

    outcomes, failed, missed = [], False, False
    for name in names:
        print(f"## {name}\n", flush=True)
        started = time.perf_counter()
        try:
            met = _renewed(name, pages[name], paths)
            outcome = "renewed" + ("" if met else ", and MISSES A TARGET")
            missed |= not met
        except (CommandFailed, BadMarkers) as error:
            outcome, failed = f"FAILED, and its block is as it was: {error}", True
        outcomes.append(f"{(time.perf_counter() - started) / 60:5.1f} minutes  {name}: {outcome}")
    print(*outcomes, sep="\n", file=sys.stderr)
    return 1 if failed else MISSED * missed


if __name__ == "__main__":
    sys.exit(main())
