"""Sensitivities."""

import argparse
from collections.abc import Callable, Sequence

from flows.options import Commands, add_run_options, command, words
from xvalib.studies.risk.choices import BUMPED_METRICS, RISKS

PLACE = 30


def add(commands: Commands) -> None:
    risk = command(commands, "risk", ("run", "risk"), "run the main job, and find its deltas and vegas")
    risk.add_argument("run_file", metavar="RUN.toml", help="the run file")
    risk.add_argument("--out", metavar="DIR", help="the folder for the tables and the report (default: only print)")
    for option, item, choices, text in (
        ("--metric", "M", BUMPED_METRICS, "the metrics (default: all of the run's)"),
        ("--risk", "RISK", RISKS, f"some of {', '.join(RISKS)} (default: all)"),
    ):
        risk.add_argument(option, metavar=f"{item},...", type=_among(choices), action="extend", default=[], help=text)
    risk.add_argument(
        "--factor", metavar="NAME", action="append", default=[], help="only this curve, name or factor; repeatable"
    )
    risk.add_argument(
        "--method", choices=("auto", "bump"), default="auto", help="bump: revalue even CVA and DVA in full"
    )
    risk.add_argument(
        "--buckets",
        choices=("auto", "all", "parallel"),
        default="auto",
        help="auto: all, but only parallel bumps where revaluations would take over 15 minutes",
    )
    add_run_options(risk)


def _among(choices: Sequence[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        if unknown := [word for word in words(text) if word not in choices]:
            raise argparse.ArgumentTypeError(f'"{unknown[0]}" is not one of {", ".join(choices)}')
        return words(text)

    return parse
