"""The stages after MtM, on a cube from another system."""

from flows.options import Commands, add_run_options, command

PLACE = 60


def add(commands: Commands) -> None:
    summary = "exposure, CVA, DVA and FVA from another system's cube of trade values"
    aggregate = command(commands, "aggregate", ("aggregate", "aggregate"), summary)
    aggregate.add_argument("run_file", metavar="RUN.toml", help="a run file that names inputs.cube")
    aggregate.add_argument("--out", metavar="DIR", help="the folder for the tables and report (default: only print)")
    add_run_options(aggregate)
