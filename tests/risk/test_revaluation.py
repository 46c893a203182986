"""`xva risk` against closed forms and separate runs; its cache, and its command."""

import json
from datetime import date

import pytest

import flows
from flows.cli import main
from tests.inputs.run_folder import EQUITY_FORWARD, FX_FORWARD, TABLES, load, write_run
from tests.layers.books import CSA, figure, share_book
from tests.risk.ladders import SETTINGS, black_cva, ladder, risk_of
from xvalib.layers.evaluation import figures as revaluation


@pytest.mark.parametrize(("method", "sampler"), [("auto", "rqmc"), ("bump", "rqmc"), ("auto", "direct")])
def test_every_risk_of_a_forward_is_that_of_blacks_formula(tmp_path, method, sampler):
    grid = load(tmp_path, "simulation.grid=6M", **share_book(volatility=0.2)).grid
    settings = {"simulation.sampler": sampler, "simulation.paths": 8192}
    found = ladder(risk_of(tmp_path / "run.toml", settings, method=method, buckets="parallel"))
    for risk, factor, moved in (
        ("equity_delta", "STOCK", {"spot": 100.1}),
        ("equity_vega", "STOCK", {"volatility": 0.201}),
        ("ir_delta", "EUR-ESTR", {"rate": 0.0201}),
        ("credit_delta", "ALPHA", {"hazard": 0.0201}),
    ):
        expected = black_cva(grid, **{"volatility": 0.2} | moved) - black_cva(grid, 0.2)
        value, error = found["total", "cva", risk, factor, "all"]
        assert 0 < error < 0.005 * expected
        assert value == pytest.approx(expected, abs=4 * error + 0.002 * expected)  # a derivative has no gamma


def test_a_notice_says_that_basis_spreads_are_not_fitted_again(tmp_path):
    basis = {"curve": "USD-IN-EUR", "tenor": "3Y", "basis_spread": -0.001, "index": "EUR-ESTR", "index2": "USD-SOFR"}
    run_file = write_run(tmp_path, trades=[FX_FORWARD], curves=[*TABLES["curves"], basis])
    for risk, count in (("ir_delta", 1), ("credit_delta", 0)):
        results = risk_of(run_file, {"discounting.USD": "USD-IN-EUR"}, risks=(risk,))
        assert sum("USD-IN-EUR are to its zero rates" in notice for notice in results.notices) == count


@pytest.mark.slow
def test_every_metric_moves_as_between_two_separate_runs(tmp_path):
    def book(spot=100.0, volatility=0.25, hazard=0.02):
        tables = share_book(volatility=volatility, hazard=hazard)
        tables["spots"][0]["value"] = spot
        tables["trades"].append(tables["trades"][0] | {"id": "OTHER", "netting_set": "IM"})
        tables["netting_sets"].append({"netting_set": "IM", "counterparty": "BETA", **CSA, "im": "both"})
        return write_run(tmp_path, **tables)

    metrics = ("cva", "dva", "mva", "fva", "ca", "ec", "kva", "ftd_cva", "ftd_dva")
    settings = SETTINGS | {
        "metrics": ",".join(name for name in metrics if name != "ca"), "simulation.grid": "1Y",
        "bank.funding_spread": 0.01, "bank.hurdle_rate": 0.1, "layers.ec.outer_paths": 8,
        "layers.ec.inner_paths": 400, "layers.ec.today_paths": 4000,
    }  # fmt: skip
    base = risk_of(book(), settings, method="bump", factors=("STOCK", "ALPHA"), buckets="parallel")
    for risk, factor, moved in (
        ("equity_delta", "STOCK", {"spot": 100.1}),
        ("equity_vega", "STOCK", {"volatility": 0.251}),
        ("credit_delta", "ALPHA", {"hazard": 0.0201}),
    ):
        other = flows.run(book(**moved), overrides=settings)
        for metric in metrics:
            value, error = ladder(base)["total", metric, risk, factor, "all"]
            expected = figure(other, metric)[0] - figure(base, metric)[0]
            assert value == pytest.approx(expected, rel=1e-5, abs=1e-7), (risk, metric)
            if metric in ("fva", "ca", "kva"):
                shares = (figure(each, metric, "counterparty", "BETA")[0] for each in (base, other))
                share = ladder(base)["BETA", metric, risk, factor, "all"][0]
                assert share == pytest.approx(-next(shares) + next(shares), rel=1e-5, abs=1e-7), (risk, metric)
            assert error is not None and (value or risk == "credit_delta")


@pytest.mark.parametrize("method", ["auto", "bump"])
def test_a_forward_that_has_fixed_has_no_spot_delta(tmp_path, method):
    fixed = {"maturity": date(2026, 1, 12), "payment_date": date(2027, 3, 1), "netting_set": "FIXED"}
    run_file = write_run(
        tmp_path,
        trades=[EQUITY_FORWARD, EQUITY_FORWARD | fixed | {"id": "OLD"}, FX_FORWARD],
        netting_sets=[*TABLES["netting_sets"], {"netting_set": "FIXED", "counterparty": "BETA"}],
        fixings=[{"index": "STOCK", "date": fixed["maturity"], "rate": 120}],
    )
    results = risk_of(run_file, method=method, risks=("equity_delta", "fx_delta"))
    found = ladder(results)
    assert found["BETA", "cva", "equity_delta", "STOCK", "all"] == (0, 0)
    assert found["ALPHA", "cva", "equity_delta", "STOCK", "all"][0] > 0
    cva = figure(results, "cva", "counterparty", "BETA")[0]  # of dollars that are owed
    assert found["BETA", "cva", "fx_delta", "USDEUR", "all"][0] == pytest.approx(cva / 1000, rel=1e-3)


def test_a_book_with_no_netting_set_has_no_risk(tmp_path):
    empty = {"trades": "id,netting_set,type,direction\n", "netting_sets": "netting_set,counterparty\n"}
    results = risk_of(write_run(tmp_path, **empty), {"simulation.paths": 8}, risks=("all",))
    assert {value for value, _ in ladder(results).values()} == {0} and "hedges" not in results.tables


def test_an_interrupted_run_resumes_and_a_credit_bump_values_nothing_again(tmp_path, monkeypatch):
    run_file, done, revalue = write_run(tmp_path, **share_book(volatility=0.31)), [], revaluation.revalue

    def counted(*arguments, shares):
        if len(done) == 2:
            done.append("stopped")
            raise KeyboardInterrupt
        done.append("revalued")
        return revalue(*arguments)

    monkeypatch.setattr(revaluation, "revalue", counted)
    monkeypatch.setattr(revaluation, "write_mtm", None)
    choices = {"method": "bump", "risks": ("credit_delta",)}
    with pytest.raises(KeyboardInterrupt):
        risk_of(run_file, **choices)
    results = risk_of(run_file, **choices)
    assert done.count("revalued") == 3  # the base, and two names whose one bucket is their parallel bump
    assert [stage.name for stage in results.stages if stage.state == "computed"] == ["risk", "report"]
    assert risk_of(run_file, **choices).stages[-2].state == "cached"


def test_the_command_prints_json_and_writes_ladders(tmp_path, capsys):
    options = ["--set=metrics=cva", "--set=simulation.paths=64", "--set=simulation.sampler=sobol", "--risk=ir_delta"]
    assert main(["risk", str(write_run(tmp_path)), *options, "--json", "--out", str(tmp_path / "out")]) == 0
    rows = [row for row in json.loads(capsys.readouterr().out)["results"] if row["scope"] == "bank"]
    parallel, *buckets = (row for row in rows if row["factor"] == "EUR-EURIBOR-6M")
    assert [row["bucket"] for row in buckets] == ["1Y", "3Y", "10Y", "30Y"]
    assert parallel["value"] == pytest.approx(sum(row["value"] for row in buckets)) and parallel["value"] > 0
    assert {row["std_error"] for row in rows} == {None}
    assert (tmp_path / "out" / "sensitivities.csv").exists()


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--factor=EUR-ESTER", 'Did you mean "EUR-ESTR"'),
        ("--metric=kva", "kva is not among this run's figures"),
        ("--set=metrics=exposure", "none of them has sensitivities"),
        ("--risk=gamma", '"gamma" is not one of'),
    ],
)
def test_bad_options(tmp_path, capsys, option, words):
    try:
        status = main(["risk", str(write_run(tmp_path)), option])
    except SystemExit as stop:
        status = stop.code
    assert status == 2 and words in capsys.readouterr().err
