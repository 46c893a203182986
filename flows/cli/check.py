"""`xva check`."""

import time
from argparse import Namespace

from flows.cli.options import Commands, add_run_options, command
from flows.cli.output import print_columns, print_json

_MOST_SHOWN = 20


def add(commands: Commands) -> None:
    parser = command(commands, "check", check, "validate all inputs and print what was understood")
    parser.add_argument("run_file", metavar="RUN.toml", help="the run file")
    add_run_options(parser)


def check(options: Namespace) -> None:
    from flows.check import check
    from xvalib.inputs.run_file.reader import read_settings
    from xvalib.inputs.text.unused import count_unused, unused_text
    from xvalib.report.labels import visible

    started = time.perf_counter()
    settings = read_settings(options.run_file, options.overrides)
    understood, notices, differences, estimates = check(settings, options.strict)
    unused = count_unused(notices)
    if options.json:
        print_json(
            results=({"label": label, "text": text} for label, text in understood),
            stages=[{"name": "inputs", "state": "computed", "seconds": time.perf_counter() - started}],
            notices=notices,
            unused=unused,
            estimates=estimates._asdict(),
            reconciliation=[each._asdict() | {"agrees": each.agrees} for each in differences],
        )
        return
    print_columns([(label, visible(text)) for label, text in understood])
    if apart := [each for each in differences if not each.agrees]:
        rows = [(visible(each.id), *(f"{amount:,.2f}" for amount in each[1:])) for each in apart[:_MOST_SHOWN]]
        print_columns([("Trade", "Engine", "Front office", "Difference", "Allowed"), *rows])
    for notice in notices:
        print(f"Notice: {visible(notice)}")
    print("The inputs are valid.", unused_text(unused), sep="\n")
