"""`xva check`."""

import time
from argparse import Namespace

from flows.commands.output import print_columns, print_json
from tasks.work import describe as describe_work
from xvalib.inputs.errors import blaming_overrides
from xvalib.inputs.reader import read_inputs
from xvalib.inputs.run_file import read_settings
from xvalib.inputs.summary import describe
from xvalib.layers.work import plan_work


def check(options: Namespace) -> None:
    started = time.perf_counter()
    settings = read_settings(options.run_file, options.overrides)
    with blaming_overrides(settings.sources.run_name, settings.overridden):
        inputs = read_inputs(settings.sources)
    understood = [*describe(settings, inputs), ("Work", describe_work(plan_work(settings, inputs)))]
    notices = list(dict.fromkeys([*settings.notices, *inputs.notices]))
    if options.json:
        print_json(
            results=({"label": label, "text": text} for label, text in understood),
            stages=[{"name": "inputs", "state": "computed", "seconds": time.perf_counter() - started}],
            notices=notices,
        )
        return
    print_columns(understood)
    for notice in notices:
        print(f"Notice: {notice}")
    print("The inputs are valid.")
