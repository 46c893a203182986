"""`xva samplers`."""

import sys
from argparse import Namespace
from contextlib import redirect_stdout
from pathlib import Path

from flows.commands.output import print_json
from flows.convergence import PAGE, check_study, run_study
from flows.progress import messages_shown, progress_bars
from flows.server import configured_server


def samplers(options: Namespace) -> None:
    check_study(options.out, options.trials, options.seed)
    arguments = str(Path(options.out).expanduser().absolute()), options.trials, options.seed
    with redirect_stdout(sys.stderr), messages_shown(), progress_bars() as progress:
        if configured_server() is None:
            found = run_study(*arguments, progress)
        else:
            from flows.recorded import record_samplers

            found = record_samplers(*arguments, progress)
    if options.json:
        print_json(results=found.table.to_pylist(), stages=[], out=arguments[0])
        return
    from xvalib.report.samplers import HEADINGS, NOTE, TITLE, averages

    lines = (f"{label:24}" + "".join(f"{cell:>17}" for cell in cells) for label, *cells in (HEADINGS, *averages(found)))
    print(TITLE, *lines, NOTE, f"Charts and tables: {Path(options.out) / PAGE}", sep="\n")
