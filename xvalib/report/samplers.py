"""The sampler study's averages beside those of Renzitti (2018), as text and as a page with charts."""

from statistics import fmean

from xvalib.report.kit import render as pages
from xvalib.report.kit.charts import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    VIOLET,
    Axis,
    Line,
    Lines,
)
from xvalib.report.kit.parts import (
    Page,
    charts,
    noted,
    present,
)
from xvalib.report.selection import Listing
from xvalib.studies.convergence import REFERENCE_PATHS, REPLICATIONS, SAMPLERS, SPREADS, Convergence

TITLE = f"Paths that match the error of {REFERENCE_PATHS:,} pseudo-random ones"
HEADINGS = ("Books", *SAMPLERS)

# The paper's tables 1, 3 and 5, and for direct simulation its section 6.
_BY_BOOK = {1: (5742, 264, 845), 6: (5773, 923, 1844), 11: (5760, 1201, 2077)}
_BY_SPREAD = ((1459, 320, 842), (3039, 428, 1002), (5517, 620, 1254), (8240, 855, 1646), (10538, 1755, 3199))
_AVERAGE, _ONE_SWAP = (5759, 796, 1589), (5099, 193, 691, 32)
_STYLES = {"mc": GREY, "antithetic": ORANGE, "sobol": BLUE, "rqmc": GREEN, "direct": VIOLET}
NOTE = (
    "The paper's figures are in brackets. All but the last row average CVA, its credit delta, its market deltas and "
    f"its vegas. rqmc has {REPLICATIONS} replications; direct has one, as in the paper. The market is invented."
)


def averages(found: Convergence) -> list[list[str]]:
    """Return the rows under `HEADINGS`: each sampler's mean equivalent paths, with the paper's in brackets."""
    rows = found.table.to_pylist()

    def line(label: str, paper: tuple[int, ...], **chosen: object) -> list[str]:
        own = [row for row in rows if chosen.items() <= row.items()]
        means = [fmean(row["equivalent_paths"] for row in own if row["sampler"] == each) for each in SAMPLERS]
        return [label, *(f"{mean:,.0f}" + (f" ({paper[n]:,})" if paper[n:] else "") for n, mean in enumerate(means))]

    return [
        line("All", _AVERAGE),
        *(line(_book(n), _BY_BOOK[n], currencies=n) for n in _books(found)),
        *(line(f"Par {n:+} bp", paper, spread_bp=n) for n, paper in zip(SPREADS, _BY_SPREAD, strict=True)),
        line("CVA of one swap at par", _ONE_SWAP, currencies=1, spread_bp=0, figure="cva"),
    ]


def render(found: Convergence) -> str:
    """Return the study's HTML page."""
    columns = dict.fromkeys(HEADINGS, "number") | {HEADINGS[0]: "name"}
    drawn = present(charts(*(_chart(found, currencies) for currencies in _books(found))))
    sections = {"Averages": noted(NOTE, Listing("", columns, averages(found))), "Error against paths": drawn}
    return pages.render(Page("Samplers", [TITLE], "", sections))


def _chart(found: Convergence, currencies: int) -> Lines:
    lines = []
    for name, style in _STYLES.items():
        points = [(paths, 100 * error) for paths, error in found.errors[currencies, name] if error > 0]
        lines.append(Line(name, style, [x for x, _ in points], [y for _, y in points], names=[name] * len(points)))
    axes = Axis("number", "Paths", log=True), Axis("percent", "Root mean square error of CVA", log=True)
    return Lines(f"{_book(currencies)}, at par", lines, (), *axes)


def _books(found: Convergence) -> list[int]:
    return sorted({currencies for currencies, _ in found.errors})


def _book(currencies: int) -> str:
    return f"{currencies} currenc{'y' if currencies == 1 else 'ies'}"
