"""The `xva` command: its parser and its exit status. Each handler imports its own work, so `--help` is quick."""

import argparse
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext

from flows.cli.startup import own_process
from flows.shadowing import refuse_shadowed_packages

_DONE, _FAILED, _BAD_INPUT = 0, 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. Without `argv` it is the process's own, which should then end."""
    with own_process() if argv is None else nullcontext():
        status = _exit_status(argv)
    if argv is None and (watch := sys.modules.get("tasks.runtime.prefect_watch")) and watch.was_lost.is_set():
        watch.end_now(status)
    return status


def _exit_status(argv: Sequence[str] | None) -> int:
    try:
        status = _dispatch(_parser().parse_args(argv))
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("xva: interrupted. The stages that finished are cached.", file=sys.stderr)
        return _FAILED
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED
    except OSError as error:
        print(f"xva: {error}", file=sys.stderr)
        return _FAILED
    except MemoryError:
        print("xva: out of memory. Lower simulation.memory_limit or simulation.paths.", file=sys.stderr)
        return _FAILED
    return status


def _dispatch(options: argparse.Namespace) -> int:
    try:
        refuse_shadowed_packages()
    except ImportError as error:
        print(f"xva: {error}", file=sys.stderr)
        return _FAILED
    from xvalib.allocator import keep_freed_memory
    from xvalib.errors import InputError

    keep_freed_memory()
    try:
        options.handler(options)
    except InputError as error:
        count = len(error.problems)
        print(error, f"xva: {count} problem{'s' * (count != 1)} to mend.", sep="\n", file=sys.stderr)
        return _BAD_INPUT
    return _DONE


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:
        from importlib.metadata import version

        print(f"xva {version('xva-engine')}")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    from flows.cli import audit, cache, check, example, import_ore, run, selftest, serve, simm, stress, studies, whatif

    parser = argparse.ArgumentParser(
        prog="xva",
        description="Exposure, CVA, DVA, MVA, FVA, economic capital and KVA of a derivatives book.",
        epilog="Start with `xva demo`. Exit status: 0 done, 2 bad input or usage, 1 anything else.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for add in (  # in the order of the help
        run.add_demo, example.add, check.add, run.add_run, studies.add_tune_and_compare, run.add_risk,
        studies.add_samplers, whatif.add, stress.add, audit.add_explain, audit.add_verify,
        run.add_aggregate, simm.add, import_ore.add, serve.add, cache.add, selftest.add,
    ):  # fmt: skip
        add(commands)
    return parser
