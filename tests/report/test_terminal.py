import dataclasses
import io
import math

import pytest

from tests.report.rendered import lines, printed
from xvalib.report.labels import amount
from xvalib.report.terminal import print_results


def test_summary_has_figures_counterparties_stages_and_notices(make_results):
    summary = lines(make_results())
    assert summary[0] == "XVA as of 2026-01-15, in EUR"
    assert "CVA 1,234,567 1,210,369 to 1,258,765 1.00 % regression" in summary
    assert summary.index("Beta 24,691 4,000 600.0") < summary.index("Alpha 12,346 2,000 300.0")
    assert "capital computed 1.50 s 1,024 x 256 nested expected shortfall" in summary
    assert any(line.startswith("Martingale test passed.") for line in summary)
    assert summary[-1] == "- The grid misses one trade."


def test_only_the_errors_that_exceed_their_interval_are_printed(make_results):
    results = make_results()
    summary = lines(results)
    start = next(k for k, line in enumerate(summary) if line.startswith("Approximations"))
    assert summary[start + 3 : start + 5] == ["KVA ec nested -250,000 20,000 -5.00 % ± 98,000", ""]
    assert "Approximations" not in printed(dataclasses.replace(results, errors=results.errors.slice(0, 4)))


def test_a_failed_martingale_test_is_loud(make_results):
    results = make_results()
    failed = dataclasses.replace(results, martingale=dataclasses.replace(results.martingale, passed=False))
    assert "FAILED" in printed(failed) and "passed" not in printed(failed)


@pytest.mark.parametrize(("score", "drift", "reason"), [(10.09, 0.003, "too small"), (2.1, 0.3, "not significant")])
def test_a_passed_martingale_test_leads_with_its_reason(make_results, score, drift, reason):
    results = make_results()
    test = dataclasses.replace(results.martingale, score=score, drift=drift)
    assert f"test passed. The drift found is {reason}" in printed(dataclasses.replace(results, martingale=test))


def test_a_run_without_adjustments_shows_its_netting_sets(make_results):
    assert lines(make_results(metrics=("exposure",)))[3:6] == [
        "Beta set -2,000 40,000 120,000",
        "Alpha set -1,000 20,000 60,000",
        "Whole book -3,000 2,000,000 6,000,000",
    ]
    assert lines(make_results(metrics=()))[3:6] == ["Beta set -2,000", "Alpha set -1,000", "Whole book -3,000"]


def test_a_run_without_figures_still_lists_its_stages(make_results):
    summary = lines(make_results(names=(), metrics=()))
    assert "no figures" in summary[0]
    assert "inputs cached 0.02 s" in summary


def test_users_text_cannot_control_the_terminal(make_results):
    name = "[bold]A[/bold]\x1b[2J\r\u202e\x9b"
    output = printed(dataclasses.replace(make_results(names=(name,)), notices=(name,)))
    assert output.count(r"[bold]A[/bold]\x1b[2J\r\u202e\x9b") == 2
    assert output.replace("\n", "").isprintable()


def test_a_terminal_that_lacks_a_character_still_gets_the_summary(make_results):
    file = io.TextIOWrapper(io.BytesIO(), encoding="ascii", write_through=True)
    print_results(make_results(names=("Société",)), file)
    assert rb"Soci\xe9t\xe9" in file.buffer.getvalue()


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (1234567.8, "1,234,568"),
        (-420.3643, "-420.4"),
        (0.012345678, "0.01235"),
        (3e-9, "3e-09"),
        (-0.0, "0"),
        (math.nan, "nan"),
        (None, "-"),
    ],
)
def test_small_amounts_keep_their_digits(value, expected):
    assert amount(value) == expected
