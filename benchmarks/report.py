"""What the report's page costs to write, and how quickly that of a whole bank opens.

    python -m benchmarks.report [--skip-large]

Writing is timed inside whole commands on one thread and an empty store, with the imports that only the page needs.
Opening is timed in Chromium, which `python -m tests.browser` installs.
"""

import argparse
import statistics
import sys
from pathlib import Path
from time import perf_counter

from benchmarks.figures import Ratio, status, targets
from benchmarks.make_book import write_benchmark_book, write_book
from benchmarks.measure import hardware
from benchmarks.runs import run_cost, scratch_folder

REPEATS = 5
_TIMED_COMMAND = """
import sys, time
import numpy, pyarrow, xvalib.results
from flows.cli import main

start = time.process_time()
import xvalib.report.kit.render
spent = time.process_time() - start
from xvalib.report import folder

def timed(*arguments, render=folder.render_page):
    start, page = time.process_time(), render(*arguments)
    open("page-seconds", "w").write(str(spent + time.process_time() - start))
    return page

folder.render_page = timed
sys.exit(main())
"""


def run(run_file: Path, home: Path) -> tuple[float, float]:
    """Return the CPU seconds of the page, and of the whole command, whose output is `out` of `home`."""
    whole = run_cost(run_file, command=(sys.executable, "-c", _TIMED_COMMAND, "run"), home=home).cpu_seconds
    return float(run_file.with_name("page-seconds").read_text()), whole


def writing(folder: Path) -> list[Ratio]:
    run_file = write_benchmark_book(folder / "book")
    run(run_file, folder)  # compiles the kernels
    page, whole = map(statistics.median, zip(*(run(run_file, folder / str(n)) for n in range(REPEATS)), strict=True))
    return [
        Ratio("benchmark book: the page, CPU s", page),
        Ratio("the page over the whole run of CVA", page / whole, ("at most", 0.1)),
        Ratio("the page, MB", (folder / "out" / "report.html").stat().st_size / 1e6),
    ]


def opening(folder: Path) -> list[Ratio]:
    """Return the times of a page of 100,000 trades in 5,000 netting sets. It does not grow with the paths."""
    written, _ = run(write_book(folder / "book", 100_000, 5000, 64, 1), folder)
    file = folder / "out" / "report.html"
    (cpu, seconds), (drilling, _), (searching, _) = browse(file)
    return [
        Ratio("5,000 netting sets: the page, CPU s", written),
        Ratio("the page, MB", file.stat().st_size / 1e6),
        Ratio("opening it until its first charts show, s", seconds, ("under", 2)),
        Ratio("the same, CPU s of the tab", cpu),
        Ratio("then the view of a counterparty, CPU s", drilling),
        Ratio("then a search of all trades, CPU s", searching),
    ]


def browse(file: Path) -> list[tuple[float, float]]:
    """Return the median CPU seconds of the tab's process, and the wall seconds: to open, drill down and search."""

    from playwright.sync_api import sync_playwright

    from tests.browser import find

    steps = (
        lambda page: (page.goto(file.as_uri()), page.wait_for_function("Object.keys(Chart.instances).length > 2")),
        lambda page: (page.evaluate("follow(document.querySelector('#counterparties a').hash), drawShownCharts()"),),
        lambda page: (page.evaluate("follow('#trades.find=swap+usd')"),),
    )
    costs: list[list[tuple[float, float]]] = [[] for _ in steps]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find(playwright), args=["--disable-gpu"])
        for _ in range(REPEATS):
            page, used = browser.new_page(offline=True), 0.0
            session = page.context.new_cdp_session(page)
            session.send("Performance.enable")
            for step, own in zip(steps, costs, strict=True):
                start = perf_counter()
                step(page)
                seconds, metrics = perf_counter() - start, session.send("Performance.getMetrics")["metrics"]
                before, used = used, next(each["value"] for each in metrics if each["name"] == "ProcessTime")
                own.append((used - before, seconds))
            page.context.close()
    return [tuple(map(statistics.median, zip(*own, strict=True))) for own in costs]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--skip-large", action="store_true", help="leave out the whole bank, and so the browser")
    ratios = []
    for measurement in (writing, opening)[: 1 if parser.parse_args().skip_large else 2]:
        with scratch_folder() as scratch:
            ratios += measurement(scratch)
    print(f"{hardware()}.\n\n{targets(ratios)}")
    return status(ratio.met for ratio in ratios)


if __name__ == "__main__":
    sys.exit(main())
