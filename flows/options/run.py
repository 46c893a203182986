"""The main job, and what leads up to it."""

from flows.options import Commands, add_run_options, command

PLACE = 10


def add(commands: Commands) -> None:
    demo = command(commands, "demo", ("run", "demo"), "run the main job on the built-in bank book")
    demo.add_argument("--out", metavar="DIR", default="xva-demo", help="the output folder (default: xva-demo)")
    add_run_options(demo)

    example = command(commands, "example", ("example", "example"), "list the built-in examples, or copy one to edit")
    example.add_argument("name", metavar="NAME", nargs="?", help="the example to copy")
    example.add_argument("folder", metavar="DIR", nargs="?", help="where to put it")

    check = command(commands, "check", ("check", "check"), "validate all inputs and print what was understood")
    check.add_argument("run_file", metavar="RUN.toml", help="the run file")
    add_run_options(check)

    run = command(commands, "run", ("run", "run"), "run the main job")
    run.add_argument("run_file", metavar="RUN.toml", help="the run file")
    run.add_argument("--out", metavar="DIR", help="the folder for the tables and the report (default: only print)")
    add_run_options(run)
