"""`xva example`."""

import shlex
from argparse import Namespace
from pathlib import Path

from flows.cli.options import Commands, command
from flows.cli.output import print_columns


def add(commands: Commands) -> None:
    parser = command(commands, "example", example, "list the built-in examples, or copy one to edit")
    parser.add_argument("name", metavar="NAME", nargs="?", help="the example to copy")
    parser.add_argument("folder", metavar="DIR", nargs="?", help="where to put it")


def example(options: Namespace) -> None:
    from xvalib.examples import catalogue, copy_example

    examples = catalogue()
    if options.name is None:
        print_columns(list(examples.items()))
        print("\nTo copy one: xva example NAME DIR")
        return
    if options.name not in examples:
        options.usage_error(f'no example "{options.name}"; there are {", ".join(examples)}')
    if not options.folder:
        options.usage_error(f"say where to copy it, as in: xva example {options.name} my-{options.name}")
    folder = Path(options.folder).expanduser()
    try:
        copy_example(options.name, folder)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        options.usage_error(f"cannot copy to {folder}: {error}")
    verb = "aggregate" if options.name == "cube" else "run"
    command = shlex.join(["xva", verb, str(folder / "run.toml"), "--out", str(folder / "out")])
    print(f"Copied {options.name} to {folder}. To run it: {command}")
