"""The workings of SA-CVA, for the terminal and the page."""

import pyarrow as pa

from xvalib.report import labels
from xvalib.report.headline import metric_card
from xvalib.report.kit.charts import (
    Bars,
    BarSeries,
)
from xvalib.report.kit.parts import (
    Cards,
    Part,
    charts,
    noted,
    present,
)
from xvalib.report.selection import Listing, bank_figures
from xvalib.results import Results

PRINTED, _SHOWN = 8, 40
_CLASSES = {"fx": "FX", "counterparty": "Counterparty spread", "reference": "Reference spread"}
_KEYS = {"Class": "text", "Measure": "text", "Bucket": "text"}
_SIDES = ("sensitivity", "hedge")


def _key(row: dict) -> list[str]:
    return [_CLASSES.get(row["class"], row["class"].capitalize()), row["measure"], row["bucket"]]


def _factor(row: dict) -> str:
    """Return what a factor moves. A currency's curves are many, and its bucket names them."""
    return "all curves" if (row["class"], row["measure"]) == ("rates", "delta") else str(row["factor"])


def buckets(workings: pa.Table | None) -> Listing:
    """Return a row for each bucket. A class's K is on its first row, so that the column adds up to the capital."""
    firsts = {} if workings is None else {tuple(_key(row)): row for row in workings.to_pylist()}
    rows, seen = [], set()
    for key, row in firsts.items():
        total = "" if key[:2] in seen else labels.amount(row["class_k"])
        rows.append([*key, labels.amount(row["bucket_sum"]), labels.amount(row["bucket_k"]), total])
        seen.add(key[:2])
    return Listing("SA-CVA by bucket", _KEYS | dict.fromkeys(("Sum", "K", "K of the class"), "number"), rows)


def largest(workings: pa.Table | None, count: int = PRINTED) -> Listing:
    """Return the `count` largest weighted sensitivities."""
    rows = [] if workings is None else workings.to_pylist()
    body = [
        [
            *(*_key(row), _factor(row), row["tenor"]),
            *(labels.amount(row[side], max(abs(row[each]) for each in _SIDES)) for side in _SIDES),
            *(f"{100 * row['weight']:g} %", labels.amount(row["weighted_sensitivity"])),
        ]
        for row in sorted(rows, key=lambda row: -abs(row["weighted_sensitivity"]))[:count]
    ]
    numbers = dict.fromkeys(("Sensitivity", "Hedge", "Weight", "Weighted"), "number")
    title = f"Largest weighted sensitivities of SA-CVA ({len(body)} of {len(rows):,})"
    return Listing(title, _KEYS | {"Factor": "name", "Tenor": "text"} | numbers, body)


def opening(results: Results) -> list[Part]:
    """Return the capital, and that of each class."""
    if (workings := results.tables.get("sa_cva")) is None or "sa_cva" not in (bank := bank_figures(results.xva)):
        return []
    classes = {" ".join(_key(row)[:2]): row["class_k"] for row in workings.to_pylist()}
    bars = Bars("SA-CVA by class", list(classes), [BarSeries("Capital", list(classes.values()))])
    return present(Cards([metric_card("sa_cva", bank["sa_cva"], results.base_currency)]), charts(bars))


def section(workings: pa.Table | None) -> list[Part]:
    note = (
        "The capital is the sum of the classes' K. A sensitivity is the change in CVA divided by the bump, and that of "
        "the hedges is taken from it. All the factors are in sa_cva.csv."
    )
    return noted(note, buckets(workings), largest(workings, _SHOWN))
