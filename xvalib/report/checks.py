"""What a validator reads, folded at the end of a page: errors, calibration, the martingale test and the inputs."""

from xvalib.report import approximations, calibration, labels
from xvalib.report.kit.parts import Alert, Part, Sections, Text, noted, present
from xvalib.report.selection import ByMetric, Listing, bank_figures, metrics_of
from xvalib.results import MartingaleTest, Results, StageRun


def sections(results: Results) -> Sections:
    bank = bank_figures(results.xva)
    settings = Listing("", {"Setting": "stage", "Value": "name"}, [list(line) for line in results.assumptions])
    return {
        "Figures in full": _in_full(results, bank),
        approximations.TITLE: approximations.section(approximations.approximations(results.errors), bank),
        "Calibration": calibration.section(results.tables.get("calibration")),
        "Martingale test": _martingale(results.martingale),
        "Assumptions": present(settings),
        "The tree": _tree(results.stages),
    }


def _in_full(results: Results, bank: ByMetric) -> list[Part]:
    """Return each of the bank's figures with its interval, standard error and method."""
    changes, rows = "levels" in results.tables, []
    for metric in metrics_of([bank]):
        value, std_error, low, high, method = bank[metric]
        interval, error = labels.interval(value, low, high, metric), labels.relative_error(value, std_error, metric)
        if std_error is None:
            interval, error = "No error estimate", labels.MISSING
        elif std_error == 0:
            interval, error = "No sampling error", labels.MISSING
        elif metric not in labels.PROBABILITIES:
            error = labels.amount(std_error, value) + (f" ({error})" if value else "")
        figure = labels.figure(metric, value)
        rows.append([labels.title(metric, changes), figure, interval, error, method or "", labels.meaning(metric)])
    columns = {"Metric": "stage"} | dict.fromkeys(("Value", "95 % interval", "Standard error"), "number")
    on_grid = "Time integration" not in dict(results.assumptions)
    note = f"The intervals cover Monte Carlo sampling error, not that of {'sums on a time grid, ' * on_grid}"
    return noted(f"{note}regressions or nesting.", Listing("", columns | {"Method": "name", "Meaning": "name"}, rows))


def _tree(stages: tuple[StageRun, ...]) -> list[Part]:
    columns = {"Stage": "stage", "Method": "name", "Paths": "number", "State": "text", "Time": "number"}
    rows = [[s.name, s.method, labels.path_counts(s), s.state, labels.duration(s.seconds)] for s in stages]
    note = (
        "Each stage builds on those above it. Nested paths read outer x inner. Times are those of this run, "
        f"{labels.duration(sum(stage.seconds for stage in stages))} in all; a cached stage was read from the store."
    )
    return noted(note, Listing("", columns, rows))


def _martingale(test: MartingaleTest | None) -> list[Part]:
    if test is None:
        return []
    evidence = labels.martingale_evidence(test)
    note = "If the reserves are right, nothing known at one date predicts the trading loss up to the next."
    return noted(note, Text(f"Passed. {evidence}") if test.passed else Alert(f"Failed. {evidence}"))
