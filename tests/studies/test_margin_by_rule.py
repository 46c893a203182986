"""Studies of a netting set whose initial margin is by the schedule, against full runs."""

import pytest

import flows
from tests.inputs.run_folder import FX_FORWARD, TABLES
from tests.layers.books import figure
from tests.risk.ladders import SETTINGS, ladder, risk_of
from tests.whatif.small_bank import CONTINUOUS, CSA, DOLLARS, SETS, swap, values, whatif, write_bank
from tests.whatif.test_whatif import assert_difference
from xvalib.errors import InputError

pytestmark = pytest.mark.slow

# The threshold leaves some exposure beyond the margin.
SCHEDULE = {
    "netting_set": "RULE",
    "counterparty": "BETA",
    **CSA,
    "im": "both",
    "im_model": "schedule",
    "im_threshold": 6e4,
}
BOOK = [swap("A", "RULE", fixed_rate=0.02), FX_FORWARD | {"netting_set": "RULE"}, swap("D", "IM")]
BOTH = [SCHEDULE, SETS[-1]]
MARGINS = ("metrics=cva,dva,mva", "simulation.paths=256", "simulation.grid=6M")
NEW = swap("N", "RULE", direction="receiver", **DOLLARS)


@pytest.mark.parametrize("overrides", [MARGINS, (*MARGINS, CONTINUOUS)])
def test_a_new_trade_changes_the_figures_as_a_full_run_does(tmp_path, overrides):
    before, after = (write_bank(tmp_path / name, trades, BOTH) for name, trades in (("a", BOOK), ("b", [*BOOK, NEW])))
    results = whatif(before, *overrides, add=[NEW])
    assert_difference(results, *(flows.run(each, overrides=overrides) for each in (before, after)))
    quote = flows.LoadedBook(before, overrides=overrides).quote([NEW], metrics=("cva", "dva", "mva"))
    key = "bank", "total", "mva"
    assert values(quote.xva)[key] == pytest.approx(values(results.xva)[key]) and values(results.xva)[key] > 10


@pytest.mark.parametrize("order", [1, -1])
def test_new_terms_may_bring_a_rule_or_end_one(tmp_path, order):
    terms = (SCHEDULE, SCHEDULE | {"im_model": "var"})[::order]
    runs = [write_bank(tmp_path / name, BOOK[:2], [each]) for name, each in zip("ab", terms, strict=True)]
    results = whatif(runs[0], *MARGINS, sets=[terms[1]])
    assert_difference(results, *(flows.run(each, overrides=MARGINS) for each in runs))


def test_a_delta_is_that_of_two_full_runs(tmp_path):
    """The spot moves the notional, which the pathwise route would not see."""
    run_file = write_bank(tmp_path / "a", BOOK, BOTH)
    found = ladder(risk_of(run_file, risks=("fx_delta",)))
    spots = [row | {"value": 0.86 * 1.001} if row["name"] == "USDEUR" else row for row in TABLES["spots"]]
    runs = [
        flows.run(each, overrides=SETTINGS) for each in (run_file, write_bank(tmp_path / "b", BOOK, BOTH, spots=spots))
    ]
    before, after = (figure(each, "cva", "counterparty", "BETA")[0] for each in runs)
    assert found["BETA", "cva", "fx_delta", "USDEUR", "all"][0] == pytest.approx(after - before, rel=1e-6)
    assert abs(after - before) > 1e-3 * before > 0


def test_a_default_today_loses_what_the_rule_leaves(tmp_path):
    terms = SCHEDULE | {"threshold_receive": "unlimited", "im_threshold": 1e4}
    run_file = write_bank(tmp_path, [swap("A", "RULE", fixed_rate=0.0)], [terms])
    results = flows.Portfolio.read(run_file, MARGINS).stress(
        [{"scenario": "GONE", "risk": "default", "factor": "BETA"}]
    )
    (value,) = flows.run(run_file, overrides=MARGINS).npv["npv"].to_pylist()
    rows = results.tables["stress"].to_pylist()
    (loss,) = (row for row in rows if (row["scope"], row["metric"]) == ("bank", "default_loss"))
    assert loss["value"] == pytest.approx(0.6 * (value - (2e4 - 1e4)))


def test_compression_refuses_a_rule_by_name(tmp_path):
    with pytest.raises(InputError, match="the im_model of RULE is schedule"):
        flows.Portfolio.read(write_bank(tmp_path, BOOK, BOTH), MARGINS).compress("RULE")
