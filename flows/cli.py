"""The `xva` command: its options and its exit status. The work is imported only once a command is known."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from flows.plan import STAGES
from flows.shadowing import refuse_shadowed_packages
from flows.units import parse_age, parse_size

_DONE, _FAILED, _BAD_INPUT = 0, 1, 2


def main(argv: Sequence[str] | None = None) -> int:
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
    from xvalib.inputs.errors import InputError

    module, function = options.handler
    try:
        getattr(import_module(f"flows.commands.{module}"), function)(options)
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
    parser = argparse.ArgumentParser(
        prog="xva",
        description="Exposure, CVA, DVA, MVA, FVA, economic capital and KVA of a derivatives book.",
        epilog="Start with `xva demo`. Exit status: 0 done, 2 bad input or usage, 1 anything else.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    demo = _command(commands, "demo", ("run", "demo"), "run the main job on the built-in bank book")
    demo.add_argument("--out", metavar="DIR", default="xva-demo", help="the output folder (default: xva-demo)")
    _add_run_options(demo)

    example = _command(commands, "example", ("example", "example"), "list the built-in examples, or copy one to edit")
    example.add_argument("name", metavar="NAME", nargs="?", help="the example to copy")
    example.add_argument("folder", metavar="DIR", nargs="?", help="where to put it")

    check = _command(commands, "check", ("check", "check"), "validate all inputs and print what was understood")
    check.add_argument("run_file", metavar="RUN.toml", help="the run file")
    _add_run_options(check)

    run = _command(commands, "run", ("run", "run"), "run the main job")
    run.add_argument("run_file", metavar="RUN.toml", help="the run file")
    run.add_argument("--out", metavar="DIR", help="the folder for the tables and the report (default: only print)")
    _add_run_options(run)

    cache = commands.add_parser("cache", help="list or prune the artifact store, which XVA_HOME names")
    actions = cache.add_subparsers(title="commands", metavar="COMMAND", required=True)
    _command(actions, "list", ("cache", "show"), "list the artifacts, the most recently used first")
    prune = _command(actions, "prune", ("cache", "prune"), "remove old artifacts and what interrupted runs left")
    prune.add_argument(
        "--older-than", metavar="AGE", type=parse_age, help="those unused for so long, as in 12h (with no option: 30d)"
    )
    prune.add_argument("--max-size", metavar="SIZE", type=parse_size, help="the least recently used, down to, say, 5GB")
    prune.add_argument("--all", action="store_true", help="all that no run is using")
    return parser


def _command(
    commands: "argparse._SubParsersAction[argparse.ArgumentParser]", name: str, handler: tuple[str, str], summary: str
) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    parser.set_defaults(handler=handler, usage_error=parser.error)
    return parser


def _add_run_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        dest="overrides",
        action="append",
        default=[],
        help="override a key of the run file, as in simulation.paths=50000; repeatable",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object on standard output, and no more")
    parser.add_argument("--rerun", metavar="STAGE", choices=STAGES, help="recompute this stage and those after it")
    parser.add_argument("--until", metavar="STAGE", choices=STAGES, help=f"stop after one of {', '.join(STAGES)}")
