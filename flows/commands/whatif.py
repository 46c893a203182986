"""`xva whatif` and `xva compress`."""

import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path

from flows.commands.run import closing_line, print_run_json
from flows.progress import messages_shown, progress_bars
from flows.request import Request
from flows.whatif import launch_whatif
from tasks.job import Progress
from xvalib.report.selection import Listing
from xvalib.report.whatif import listings, print_changes
from xvalib.results import Results
from xvalib.studies.whatif.change import Change, Rows


def whatif(options: Namespace) -> None:
    def file(name: str | None) -> Rows:
        return () if name is None else str(Path(name).expanduser().absolute())

    if len(options.add) > 1:
        options.usage_error("--add takes one table. Put all the trades in it")
    added = file(next(iter(options.add), None))
    change = Change(added, tuple(options.remove), tuple(options.against), file(options.netting_sets))
    _run(options, lambda request, progress: launch_whatif(request, change, progress), listings)


def compress(options: Namespace) -> None:
    from flows.compress import launch_compression
    from xvalib.report import compression

    _run(options, lambda request, bars: launch_compression(request, options.netting_set, bars), compression.listings)


def _run(
    options: Namespace, start: Callable[[Request, Progress], Results], listed: Callable[[Results], list[Listing]]
) -> None:
    request = Request(options.run_file, options.out, tuple(options.overrides), options.rerun, options.until)
    with redirect_stdout(sys.stderr), messages_shown(), progress_bars() as progress:
        results = start(request, progress)
    if options.json:
        shown = ("levels", "ranking", "proposal", "finalists", "frontier")
        tables = {name: results.tables[name].to_pylist() for name in shown if name in results.tables}
        print_run_json(request, results, results.xva.to_pylist(), npv=results.npv.to_pylist(), **tables)
    else:
        print_changes(results, listed(results), sys.stdout)
    stopped = f"Stopped after {request.until}; no output folder was written."
    last = closing_line(request, results) if request.until in (None, "report") else stopped
    print(last, file=sys.stderr if options.json else sys.stdout)
