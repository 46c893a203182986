"""Print the averages of `xva samplers`, beside those of Renzitti (2018), as Markdown.

python -m benchmarks.samplers [--trials 32]
"""

import argparse

from benchmarks.figures import markdown
from benchmarks.measure import hardware
from benchmarks.runs import empty_store
from flows.api import launch
from flows.samplers import SamplersRequest
from xvalib.report.samplers import HEADINGS, NOTE, TITLE, averages


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=32, help="behind each error")
    trials = parser.parse_args(argv).trials
    with empty_store() as scratch:
        found = launch(SamplersRequest(str(scratch / "out"), trials, seed=1))
    print(f"{hardware()}. {TITLE}, over {trials} trials.\n\n{markdown(HEADINGS, averages(found))}\n\n{NOTE}")


if __name__ == "__main__":
    main()
