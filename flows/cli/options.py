"""The options that commands share."""

import argparse
from collections.abc import Callable
from typing import Any, TypeAlias

from xvalib.settings import STAGES

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def words(text: str) -> list[str]:
    return [word.strip().lower() for word in text.split(",")]


def counts(text: str) -> list[int]:
    if not all(word.isdecimal() for word in words(text)):
        raise argparse.ArgumentTypeError(f'"{text}" is not whole numbers between commas, as in 64,256,1024')
    return [int(word) for word in words(text)]


def command(
    commands: Commands, name: str, handler: Callable[[argparse.Namespace], None], summary: str
) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    parser.set_defaults(handler=handler, usage_error=parser.error)
    return parser


def add_run_options(parser: argparse.ArgumentParser) -> None:
    add_reading_options(parser, "override a key of the run file, as in simulation.paths=50000")
    parser.add_argument("--rerun", metavar="STAGE", choices=STAGES, help="recompute this stage and those after it")
    parser.add_argument("--until", metavar="STAGE", choices=STAGES, help=f"stop after one of {', '.join(STAGES)}")


def add_reading_options(parser: argparse.ArgumentParser, text: str) -> None:
    """Add `--set`, whose help is `text`, then `--json` and `--strict`."""
    text += "; repeatable"
    parser.add_argument("--set", metavar="KEY=VALUE", dest="overrides", action="append", default=[], help=text)
    add_json(parser)
    parser.add_argument("--strict", action="store_true", help="refuse input that would be dropped, or is missing")


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object on standard output, and no more")


def add_run_file(
    parser: argparse.ArgumentParser, text: str = "the run file", out: str = "the tables and the report"
) -> None:
    """Add the run file, an optional `--out` for what `out` says, and the options of a run."""
    parser.add_argument("run_file", metavar="RUN.toml", help=text)
    parser.add_argument("--out", metavar="DIR", help=f"the folder for {out} (default: only print)")
    add_run_options(parser)


def request_fields(options: argparse.Namespace) -> dict[str, Any]:
    """Return the fields that every `Request` has."""
    shared = {name: getattr(options, name) for name in ("run_file", "out", "rerun", "until", "strict")}
    return shared | {"overrides": tuple(options.overrides)}
