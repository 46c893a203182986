"""The top of a page: the bank's figures as cards, and the warnings that change a decision."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from xvalib.columns import filled
from xvalib.errors import name_some
from xvalib.metrics import ALLOCATED
from xvalib.report import approximations, labels
from xvalib.report.kit.charts import is_finite
from xvalib.report.kit.parts import Alert, Bullets, Card, Fold, Part, card_rows, present
from xvalib.report.selection import Z_95, Estimate, bank_figures, main_metrics, rows_with
from xvalib.results import Results

_NOTICES_OPEN = 2
_SPELLED = {"ca": "Reserves (CA)", "ec": "Economic capital", "simm": "SIMM received"}
_SPELLED |= {"schedule_im": "Schedule IM received"}
_LARGE = ("ftp", "default_fund", "cover2", *ALLOCATED, "regulatory_kva")  # in their order


def amount_card(
    heading: str, currency: str, value: float | None, half_width: float | None, *lines: str, signed: bool = False
) -> Card:
    """Return the card of an amount, with half its 95 % interval. A `signed` one is a change, and has a plus sign."""
    error = [f"± {labels.short(half_width)} at 95 %"] if half_width else []
    figure = labels.signed(value) if signed else labels.short(value)
    return Card(heading, figure, currency, [*error, *lines], exact=labels.plus_minus(value, half_width))


def half_width(std_error: float | None) -> float | None:
    return None if std_error is None else Z_95 * std_error


def metric_card(metric: str, found: Estimate, currency: str, *lines: str, change: bool = False) -> Card:
    """Return the card of one of the bank's figures, or of its `change`."""
    heading, meaning = labels.title(metric, change), labels.meaning(metric)
    if metric in labels.PROBABILITIES:
        interval = [f"95 %: {labels.interval(found.value, found.ci_low, found.ci_high, metric)}"]
        return Card(heading, labels.figure(metric, found.value), "", interval * bool(found.half_width), meaning)
    doubt = ["No error estimate"] * (found.std_error is None)
    card = amount_card(
        heading, currency, found.value, found.half_width, *doubt, *lines, signed=change and metric != "ftp"
    )
    return replace(card, meaning=meaning)


def card_metrics(bank: Collection[str]) -> tuple[list[str], list[str]]:
    """Return the metrics of the large cards, which are the adjustments, and those of the small ones."""
    shown = [*main_metrics([bank]), *{"regulatory_kva"}.intersection(bank)]
    large = [metric for metric in _LARGE if metric in shown]
    small = [metric for metric in shown if metric not in large]
    return (large, small) if large else (small, [])


def cards(results: Results) -> list[Part]:
    """Return a card for each of the bank's figures, with its move if the results have a table `moves`."""
    bank, exceeded = bank_figures(results.xva), _exceeded(results)
    moves = rows_with(results.tables["moves"], "scope", ["bank"]).to_pylist() if "moves" in results.tables else []
    since = {
        row["metric"]: [f"{labels.signed(row['current'] - row['previous'])} since {row['previous_as_of']}"]
        for row in moves
        if is_finite(row["current"]) and is_finite(row["previous"])
    }

    spelled = _SPELLED | ({"kva": "Economic KVA"} if "regulatory_kva" in bank else {})

    def card(metric: str) -> Card:
        found = metric_card(metric, bank[metric], results.base_currency, *since.get(metric, ()))
        warning = "Bias exceeds the interval" * (metric in exceeded)
        return replace(found, heading=spelled.get(metric, found.heading), warning=warning)

    large, small = card_metrics(bank)
    return card_rows(list(map(card, large)), list(map(card, small)))


def _exceeded(results: Results) -> list[str]:
    rows = approximations.approximations(results.errors)
    return list(dict.fromkeys(row.metric for row in rows if row.metric and row.exceeds_interval))


def alerts(results: Results) -> list[Part]:
    """Return what a reader must know before trusting the figures."""
    found: list[Part] = []
    if results.martingale and not results.martingale.passed:
        text = "The martingale test failed: the fitted reserves are off, and FVA, EC and KVA may be wrong."
        found.append(Alert(text, "Martingale test"))
    if count := int(np.count_nonzero(~np.isfinite(filled(results.xva["value"], 0.0)))):
        found.append(Alert(f"xva.csv has {labels.counted(count, 'figure')} that cannot be trusted: not finite."))
    if (limits := results.tables.get("limits")) is not None and "levels" not in results.tables:
        names = rows_with(limits, "breach", [True])["counterparty"].to_pylist()
        text = f"{labels.counted(len(names), 'credit limit')} breached: {name_some(dict.fromkeys(names), 5)}."
        found += [Alert(text, "Credit limits")] * bool(names)
    if exceeded := ", ".join(map(labels.heading, _exceeded(results))):
        text = f"An approximation moves {exceeded} by more than the 95 % interval."
        found.append(Alert(text, approximations.TITLE, grave=False))
    return found


def notices(texts: Sequence[str]) -> list[Part]:
    """Return the notices, folded unless they are few."""
    title = labels.counted(len(texts), "notice")
    return present(Fold(title, present(Bullets(texts)), is_open=len(texts) <= _NOTICES_OPEN))
