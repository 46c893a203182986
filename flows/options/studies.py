"""Tuning and comparison."""

from flows.options import Commands, add_run_options, command, counts, words
from flows.units import parse_age

PLACE = 20


def add(commands: Commands) -> None:
    tune = command(commands, "tune", ("studies", "tune"), "find the path counts that reach a target error")
    compare = command(commands, "compare", ("studies", "compare"), "compare the layers' methods by error and time")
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
        ("--layers", "LAYER", words, "the layers to sweep (default: all that the metric depends on)"),
        ("--methods", "METHOD", words, "the methods to try (default: all of each layer)"),
        ("--outer-paths", "N", counts, "the outer counts (default: three, up to 4096, or to 128 nodes for kva)"),
        ("--inner-paths", "N", counts, "the inner counts (default: three for each layer)"),
    ):
        compare.add_argument(option, metavar=f"{item},...", type=parse, action="extend", default=[], help=text)
    add_run_options(tune)
    add_run_options(compare)
