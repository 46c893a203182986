"""The summary of a run for a terminal.

Plain text throughout: it reads the same in a log, and no figure is cut to fit a narrow window.
"""

import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from typing import TextIO

from xvalib.metrics import with_parts
from xvalib.report import (
    calibration,
    clearing,
    credit_limits,
    exercise,
    hedges,
    labels,
    rules,
    sa_cva,
    sensitivities,
    variants,
)
from xvalib.report.approximations import EFFECT_HEADINGS, approximations, effect_cells
from xvalib.report.selection import (
    ByMetric,
    Listing,
    Profiles,
    counterparty_metrics,
    figures_by_scope,
    group_scopes,
    largest,
    metrics_of,
    size,
    value_of,
)
from xvalib.results import Results, StageRun

COUNTERPARTIES_SHOWN, NETTING_SETS_SHOWN, OPTIONS_SHOWN = 5, 10, 5
_PROSE_WIDTH = 100


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 0 if unicodedata.combining(c) else 1 for c in text)


def table_lines(title: str, alignment: str, rows: list[list[str]]) -> list[str]:
    """Return a table as lines. The first row is the heading; `alignment` has a `<` or `>` for each column."""
    rows = [[labels.visible(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])

    def padded(cell: str, side: str, width: int) -> str:
        padding = " " * (width - _width(cell))
        return cell + padding if side == "<" else padding + cell

    return [labels.visible(title), *(("  " + "  ".join(map(padded, row, alignment, widths))).rstrip() for row in rows)]


def prose_lines(text: str, first: str = "") -> list[str]:
    # File names and trade ids stay whole, so that they can be copied and searched for.
    wrapper = textwrap.TextWrapper(_PROSE_WIDTH, break_long_words=False, break_on_hyphens=False)
    wrapper.initial_indent, wrapper.subsequent_indent = first, " " * max(len(first), 2)
    return wrapper.wrap(labels.visible(text))


def listing_lines(listing: Listing) -> list[str]:
    alignment = "".join(">" if kind == "number" else "<" for kind in listing.columns.values())
    return table_lines(listing.title, alignment, [list(listing.columns), *listing.rows]) if listing.rows else []


def bullet_lines(title: str, texts: Sequence[str]) -> list[str]:
    return [title, *(line for text in texts for line in prose_lines(text, "  - "))] if texts else []


def joined_blocks(blocks: Iterable[list[str]]) -> str:
    """Return blocks of lines as one text, with a blank line between those that are not empty."""
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def _bank(title: str, bank: ByMetric) -> list[str]:
    rows = [["Metric", "Value", "95 % interval", "Std. error", "Method"]]
    for metric in metrics_of([bank]):
        value, std_error, low, high, method = bank[metric]
        errors = labels.interval(value, low, high, metric), labels.relative_error(value, std_error, metric)
        rows.append([labels.heading(metric), labels.figure(metric, value), *errors, method or ""])
    return table_lines(title, "<>>><", rows)


def _beyond_intervals(results: Results, bank: ByMetric) -> list[str]:
    body = [effect_cells(row, bank) for row in approximations(results.errors) if row.exceeds_interval]
    title = "Approximations that exceed the interval (an effect is about the figure less the truth)"
    return table_lines(title, "<<<>>>>", [list(EFFECT_HEADINGS), *body]) if body else []


def _netting_sets(title: str, results: Results) -> list[str]:
    """Return what a run without adjustments has found: values today and, if it got so far, exposure."""
    values: dict[str, float] = {}
    for name, npv in zip(results.npv["netting_set"].to_pylist(), results.npv["npv"].to_pylist(), strict=True):
        values[name] = values.get(name, 0.0) + npv
    if not values:
        return [labels.visible(f"{title}: this run has no figures for the bank.")]
    profiles = Profiles(results.profiles)
    metrics = [metric for metric in ("epe", "pfe") if profiles.has("bank", "total", metric)]

    def row(label: str, npv: float, scope: str, name: str) -> list[str]:
        return [label, labels.amount(npv), *(labels.amount(profiles.peak(scope, name, metric)) for metric in metrics)]

    names = sorted(values, key=lambda name: (-profiles.peak("netting_set", name, "epe"), -size(values[name]), name))
    rows = [["Netting set", "NPV", *(f"Peak {metric.upper()}" for metric in metrics)]]
    rows += [row(name, values[name], "netting_set", name) for name in names[:NETTING_SETS_SHOWN]]
    title += f": largest netting sets by {'peak EPE' if metrics else 'size of NPV'} ({len(rows) - 1} of {len(names):,})"
    rows.append(row("Whole book", sum(values.values()), "bank", "total"))
    return table_lines(title, "<>" + ">" * len(metrics), rows)


def _largest(rows: dict[str, ByMetric], noun: str, plural: str) -> list[str]:
    if not (metrics := counterparty_metrics(rows)):
        return []
    names = largest(rows, metrics[0], COUNTERPARTIES_SHOWN)
    body = [[name, *(labels.amount(value_of(rows[name], m)) for m in metrics)] for name in names]
    title = f"Largest {plural} by {labels.heading(metrics[0])} ({len(names)} of {len(rows):,})"
    return table_lines(title, "<" + ">" * len(metrics), [[noun, *map(labels.heading, metrics)], *body])


def stage_lines(stages: tuple[StageRun, ...]) -> list[str]:
    if not stages:
        return []
    body = [[s.name, s.state, labels.duration(s.seconds), labels.path_counts(s), s.method] for s in stages]
    title = f"Stages ({labels.duration(sum(stage.seconds for stage in stages))})"
    return table_lines(title, "<<>><", [["Stage", "State", "Time", "Paths", "Method"], *body])


def print_results(results: Results, file: TextIO) -> None:
    """Print the bank's figures and large errors, the top rows of each other table, the stages and the checks."""
    scopes = figures_by_scope(results.xva, "bank", "counterparty")
    bank, when = scopes.get("bank", {}).get("total"), f"{results.as_of}, in {results.base_currency}"
    clients, tables = scopes.get("counterparty", {}), results.tables
    groups = figures_by_scope(results.xva, *group_scopes(results.xva))
    adjusted = any(metric not in with_parts(["exposure"]) for metric in bank or ())
    blocks = [
        _bank(f"XVA as of {when}", bank) if bank else [],
        [] if adjusted else _netting_sets(f"As of {when}", results),
        _beyond_intervals(results, bank or {}),
        listing_lines(variants.comparison(bank or {})),
        prose_lines(variants.dependence(bank or {})),
        _largest(clients, "Counterparty", "counterparties"),
        *(_largest(rows, name, f"groups of {name}") for name, rows in groups.items()),
        listing_lines(credit_limits.most_used(tables.get("limits"), COUNTERPARTIES_SHOWN)),
        listing_lines(clearing.members(clients, bank or {})),
        listing_lines(exercise.values(tables.get("exercise"), OPTIONS_SHOWN)),
        *map(listing_lines, sensitivities.summary(sensitivities.ladders(tables.get("sensitivities")))),
        listing_lines(hedges.largest(tables.get("hedges"))),
        listing_lines(sa_cva.buckets(tables.get("sa_cva"))),
        listing_lines(sa_cva.largest(tables.get("sa_cva"))),
        stage_lines(results.stages),
        prose_lines(calibration.summary(tables.get("calibration"))),
        prose_lines(rules.caveat(bank or (), results.assumptions)),
    ]
    if test := results.martingale:
        verdict = "passed." if test.passed else "FAILED: FVA, EC and KVA may be wrong."
        blocks.append(prose_lines(f"Martingale test {verdict} {labels.martingale_evidence(test)}"))
    print_blocks(blocks, results, file)


def print_blocks(blocks: list[list[str]], results: Results, file: TextIO) -> None:
    """Print the blocks of lines, and then the run's notices."""
    text = joined_blocks([*blocks, bullet_lines("Notices", results.notices)])
    # A name that the terminal's encoding lacks must not end a finished run with an error.
    encoding = getattr(file, "encoding", None) or "utf-8"
    file.write(text.encode(encoding, "backslashreplace").decode(encoding))
