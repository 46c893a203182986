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
    from flows.allocator import keep_freed_memory
    from xvalib.inputs.errors import InputError

    keep_freed_memory()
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

    _add_studies(commands)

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


def _add_studies(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    tune = _command(commands, "tune", ("studies", "tune"), "find the path counts that reach a target error")
    compare = _command(commands, "compare", ("studies", "compare"), "compare the layers' methods by error and time")
    for study, budget in ((tune, "10min"), (compare, None)):
        study.add_argument("run_file", metavar="RUN.toml", help="the run file")
        study.add_argument(
            "--metric", metavar="M", type=str.lower, required=True, help="one of cva, dva, mva, fva, ca, ec, kva"
        )
        study.add_argument("--out", metavar="DIR", required=True, help="the output folder")
        study.add_argument(
            "--time-budget",
            metavar="TIME",
            type=parse_age,
            default=budget,
            help=f"stop after, say, 90s or 2h, and write what was found (default: {budget or 'no limit'})",
        )
    tune.add_argument(
        "--target-error", metavar="X", required=True, help="the 95%% half-width over the value, as in 0.05 or 5%%"
    )
    for option, item, parse, text in (
        ("--layers", "LAYER", _words, "the layers to sweep (default: all that the metric depends on)"),
        ("--methods", "METHOD", _words, "the methods to try (default: all of each layer)"),
        ("--outer-paths", "N", _counts, "the outer counts (default: three, up to 4096, or to 128 nodes for kva)"),
        ("--inner-paths", "N", _counts, "the inner counts (default: three for each layer)"),
    ):
        compare.add_argument(option, metavar=f"{item},...", type=parse, action="extend", default=[], help=text)
    _add_run_options(tune)
    _add_run_options(compare)


def _words(text: str) -> list[str]:
    return [word.strip().lower() for word in text.split(",")]


def _counts(text: str) -> list[int]:
    if not all(word.isdecimal() for word in _words(text)):
        raise argparse.ArgumentTypeError(f'"{text}" is not whole numbers between commas, as in 64,256,1024')
    return [int(word) for word in _words(text)]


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
