"""`xva selftest`."""

import sys
from argparse import Namespace
from itertools import groupby
from typing import TYPE_CHECKING

from flows.cli.options import Commands, add_json, command
from flows.cli.output import print_columns, print_json, terminal_progress
from xvalib.examples.cases import CASES
from xvalib.settings import STAGES

if TYPE_CHECKING:
    from flows.selftest.run import Selftest

_NAMES = {"cpu": "CPU", "cuda": "CUDA"}
_MOST_SHOWN = 5  # failures of one case on one back end


def add(commands: Commands) -> None:
    parser = command(commands, "selftest", selftest, "check the GPU against the CPU, and both against reference values")
    parser.add_argument(
        "--backend", choices=("auto", *_NAMES), default="auto", help="the one to check (default: the GPU, if any)"
    )
    names = [case.name for case in CASES]
    text = f"only this case, of {', '.join(names)}; repeatable"
    parser.add_argument("--case", metavar="NAME", choices=names, action="append", help=text)
    add_json(parser)


def selftest(options: Namespace) -> None:
    from flows.selftest.machine import describe_machine, versions
    from flows.selftest.run import selftest

    machine, packages = describe_machine(), versions()
    if not options.json:  # first, so that it is there even if a driver brings the process down
        rows = [("CPU", machine["cpu"]), ("Device", machine["device"]), ("Driver", machine["driver"])]
        print_columns([*rows, ("Versions", ", ".join(map(" ".join, packages.items())))])
        print(flush=True)
    with terminal_progress() as progress:
        test = selftest(
            options.backend, [case for case in CASES if case.name in (options.case or [case.name])], progress
        )
    if options.json:
        print_json(
            results=(each._asdict() for each in test.outcomes),
            stages=({"name": name, "seconds": times} for name, times in _stage_times(test)),
            passed=not test.failures,
            backend=test.backends[-1],
            why_not_cuda=test.why_not_cuda,
            failures=[each._asdict() for each in test.failures],
            machine=machine,
            versions=packages,
        )
    else:
        _print_tables(test)
        _print_failures(test)
    print(_verdict(test), file=sys.stderr if options.json else sys.stdout, flush=True)
    if test.failures:
        raise SystemExit(1)


def _stage_times(test: "Selftest") -> list[tuple[str, dict[str, float]]]:
    """Return the stages of the main job in order, and then the others."""
    return sorted(test.seconds.items(), key=lambda item: (STAGES.index(item[0]) if item[0] in STAGES else 99, item[0]))


def _print_tables(test: "Selftest") -> None:
    covers, backends = {case.name: case.covers for case in CASES}, [_NAMES[name] for name in test.backends]
    rows = [("Case", "Covers", "References", *backends)]
    for case, group in groupby(test.outcomes, key=lambda each: each.case):
        outcomes = list(group)
        states = [
            "FAILED" if not each.passed else "ok" if each.references or each.compared else "ran" for each in outcomes
        ]
        rows.append((case, covers[case], str(max(each.references for each in outcomes) or ""), *states))
    print_columns(rows)
    print()
    times = [(name, *(f"{each:7.2f}" for each in seconds.values())) for name, seconds in _stage_times(test)]
    print_columns([("Seconds", *(f"{name:>7}" for name in backends)), *times])
    print()


def _print_failures(test: "Selftest") -> None:
    for (case, backend), group in groupby(test.failures, key=lambda each: each[:2]):
        texts = [each.text for each in group]
        print(f"{case} on {_NAMES[backend]}:" if case else "The GPU cannot be used:")
        print(*(f"  {text}" for text in texts[:_MOST_SHOWN]), sep="\n")
        if len(texts) > _MOST_SHOWN:
            print(f"  and {len(texts) - _MOST_SHOWN:,} more, which --json lists")


def _verdict(test: "Selftest") -> str:
    if test.failures:
        places = (f"{case} on {_NAMES[name]}" if case else "the GPU cannot be used" for case, name, _ in test.failures)
        return f"FAILED: {', '.join(dict.fromkeys(places))}."
    own = [each for each in test.outcomes if each.backend == test.backends[-1]]
    references, compared = sum(each.references for each in own), sum(each.compared for each in own)
    held = f"{references} reference value{'s' * (references != 1)}"
    if len(test.backends) > 1:
        return f"Passed: CUDA gives the CPU's {compared:,} figures, and both hold {held}."
    why = f", as {test.why_not_cuda}" if test.why_not_cuda else ""
    return f"Passed: the CPU holds {held}. No GPU was checked{why}."
