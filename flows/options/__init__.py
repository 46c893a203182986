"""The options of the commands. Each module has `add(commands)`, and its `PLACE` in the help. None imports the work."""

import argparse
from typing import TypeAlias

from flows.plan import STAGES

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def words(text: str) -> list[str]:
    return [word.strip().lower() for word in text.split(",")]


def counts(text: str) -> list[int]:
    if not all(word.isdecimal() for word in words(text)):
        raise argparse.ArgumentTypeError(f'"{text}" is not whole numbers between commas, as in 64,256,1024')
    return [int(word) for word in words(text)]


def command(commands: Commands, name: str, handler: tuple[str, str], summary: str) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    parser.set_defaults(handler=handler, usage_error=parser.error)
    return parser


def add_run_options(parser: argparse.ArgumentParser) -> None:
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
