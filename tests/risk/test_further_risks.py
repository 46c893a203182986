"""Gammas, recoveries, correlations, CIR parameters and jumps to default: against closed forms and edited files."""

import csv
from datetime import date
from itertools import product

import numpy as np
import pytest

import flows
from flows.cli import main
from tests.inputs.run_folder import CDS, FX_FORWARD, SWAP, TABLES, load, write_run
from tests.layers.books import CSA, figure, share_book
from tests.risk.ladders import SETTINGS, black_cva, ladder, risk_of
from xvalib.errors import Diagnostics, InputError
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_snapshot
from xvalib.layers.evaluation import figures as revaluation
from xvalib.settings import Bank
from xvalib.snapshot.bumping import with_recoveries
from xvalib.snapshot.shifts.scenario import Scenario, shifted
from xvalib.snapshot.shifts.shift import Shift, ShiftChecks
from xvalib.studies.risk.choices import ALL_RISKS, CIR_RISKS, DEFAULT_RISKS

SMALL = {"simulation.paths": 128, "simulation.grid": "1Y"}
SHORT_SWAP = SWAP | {"maturity": date(2029, 3, 16)}
FORWARD = FX_FORWARD | {"maturity": date(2028, 6, 15)}


def edited(tables, table, where, **shifts):
    """Return the tables with amounts added to some columns of the rows that hold the cell `where`."""
    rows = [
        row | {c: row[c] + by for c, by in shifts.items()} if where in row.values() else row for row in tables[table]
    ]
    return tables | {table: rows}


def figures(folder, tables, settings):
    """Return the figures of a separate run, by counterparty or `total`, and metric."""
    rows = flows.run(write_run(folder, **tables), overrides=SETTINGS | settings).xva.to_pylist()
    return {(row["name"], row["metric"]): row["value"] for row in rows if row["scope"] in ("bank", "counterparty")}


def assert_combines(found, risk, factor, runs, metrics, rel=1e-6):
    """Assert that a sensitivity of every scope is this weighted sum of separate runs' figures."""
    for name, metric in (key for key in runs[0][1] if key[1] in metrics):
        expected = sum(weight * run.get((name, metric), 0.0) for weight, run in runs)
        value, _ = found.get((name, metric, risk, factor, "all"), (0.0, 0.0))
        assert value == pytest.approx(expected, rel=rel, abs=1e-7), (name, metric, risk, factor)
    assert any(found["total", metric, risk, factor, "all"][0] for metric in metrics)


def test_the_second_differences_of_a_forward_are_those_of_blacks_formula(tmp_path):
    grid = load(tmp_path, "simulation.grid=6M", **share_book(volatility=0.2)).grid
    settings = {"simulation.sampler": "rqmc", "simulation.paths": 8192, "metrics": "cva"}
    risks = tuple(risk for risk in ALL_RISKS if "gamma" in risk or risk == "recovery")
    results = risk_of(tmp_path / "run.toml", settings, risks=risks)

    def cva(spot=0, rate=0, hazard=0.0):
        return black_cva(grid, 0.2, 100.0 + spot, 0.02 + 1e-3 * rate, 0.02 + hazard)

    def credit_delta(**market):
        return cva(hazard=1e-4, **market) - cva(**market)

    for key, expected in {
        ("equity_gamma", "STOCK"): cva(spot=1) - 2 * cva() + cva(spot=-1),
        ("ir_gamma", "EUR-ESTR"): cva(rate=1) - 2 * cva() + cva(rate=-1),
        ("credit_gamma", "ALPHA"): cva(hazard=1e-3) - 2 * cva() + cva(hazard=-1e-3),
        ("credit_equity_cross_gamma", "all|STOCK"): (credit_delta(spot=1) - credit_delta(spot=-1)) / 2,
        ("credit_ir_cross_gamma", "all|EUR-ESTR"): (credit_delta(rate=1) - credit_delta(rate=-1)) / 2,
        ("recovery", "ALPHA"): 0.59 / 0.6 * black_cva(grid, 0.2, hazard=0.02 * 0.6 / 0.59) - cva(),
    }.items():
        value, error = ladder(results)["ALPHA", "cva", *key, "all"]
        assert 0 < error < 0.1 * abs(expected), key
        assert value == pytest.approx(expected, abs=4 * error), key
    bumps = {row["risk"]: row["bump"] for row in results.tables["sensitivities"].to_pylist()}
    assert [bumps[risk] for risk in ("ir_gamma", "equity_gamma", "credit_gamma", "recovery")] == [
        1e-3,
        0.01,
        1e-3,
        0.01,
    ]


@pytest.mark.slow
def test_the_delta_of_ca_exceeds_its_parts_by_the_half_gamma_that_a_derivative_lacks(tmp_path):
    grid, run_file = load(tmp_path, "simulation.grid=6M", **share_book(volatility=0.05)).grid, tmp_path / "run.toml"
    settings = {"simulation.paths": 8192, "metrics": "cva,fva", "bank.funding_spread": 0.01}
    gaps = {}
    for method in ("auto", "bump"):
        found = ladder(risk_of(run_file, settings, risks=("equity_delta",), method=method))
        ca, cva, fva = (found["total", metric, "equity_delta", "STOCK", "all"][0] for metric in ("ca", "cva", "fva"))
        gaps[method] = ca - cva - fva
    gamma = black_cva(grid, 0.05, 100.1) - 2 * black_cva(grid, 0.05) + black_cva(grid, 0.05, 100 / 1.001)  # in logs
    assert gaps == {"auto": pytest.approx(gamma / 2, rel=0.2), "bump": pytest.approx(0, abs=1e-8)}


def many_names(count):
    names = [f"N{n}" for n in range(count)]
    return TABLES | {
        "trades": [FORWARD | {"id": name, "netting_set": name, "notional": 1e6 * n} for n, name in enumerate(names, 1)],
        "netting_sets": [{"netting_set": name, "counterparty": name} for name in names],
        "credit": [TABLES["credit"][0] | {"name": name} for name in (*names, "BANK")],
    }


@pytest.mark.slow
def test_more_names_take_no_more_revaluations(tmp_path, monkeypatch):
    counts, revalue = [], revaluation.revalue
    monkeypatch.setattr(revaluation, "revalue", lambda *args, shares: counts.append(1) or revalue(*args))
    risks = ("credit_delta", "credit_gamma", "credit_fx_cross_gamma", "recovery", "jump_to_default")
    found = ladder(risk_of(write_run(tmp_path, **many_names(12)), SMALL, risks=risks, method="bump"))
    assert len(counts) == 1 + 2 * (1 + 2 + 1) + 4  # the base; then the counterparties together, and the bank apart
    for risk, factor in (*((risks[n], "N{}") for n in (0, 1, 3)), (risks[2], "all|USDEUR")):
        values = [found[f"N{n}", "cva", risk, factor.format(n), "all"][0] for n in range(12)]
        assert values[0] and values == pytest.approx(values[0] * np.arange(1, 13), rel=1e-6)


# GAMMA's set holds a CDS on BETA, so BETA's credit reaches two counterparties.
BOOK = TABLES | {
    "trades": [
        *(SHORT_SWAP, FORWARD | {"netting_set": "B"}, FORWARD | {"id": "IM", "netting_set": "B2"}),
        CDS | {"netting_set": "C", "maturity": date(2028, 12, 20)},
    ],
    "netting_sets": [
        *TABLES["netting_sets"],
        {"netting_set": "B", "counterparty": "BETA"},
        {"netting_set": "B2", "counterparty": "ALPHA", **CSA, "im": "post"},
        {"netting_set": "C", "counterparty": "GAMMA"},
    ],
    "credit": [
        *TABLES["credit"][1:],
        *({"name": "ALPHA", "tenor": tenor, "recovery": 0.3, "cds_spread": 0.01} for tenor in ("1Y", "5Y")),
        {"name": "GAMMA", "tenor": "5Y", "recovery": 0.4, "hazard_rate": 0.0005},
    ],
}


@pytest.mark.slow
def test_credit_risks_are_those_of_runs_on_edited_files(tmp_path):
    metrics = ("cva", "dva", "mva")
    settings = SMALL | {"metrics": ",".join(metrics), "bank.funding_spread": 0.01}
    risks = ("credit_gamma", "recovery", "jump_to_default")
    results = risk_of(write_run(tmp_path, **BOOK), settings, risks=risks)
    found, base = ladder(results), figures(tmp_path, BOOK, settings)

    def run(name, **shifts):
        return figures(tmp_path, edited(BOOK, "credit", name, **shifts), settings)

    up, down = (run("BETA", hazard_rate=by) for by in (1e-3, -1e-3))
    assert_combines(found, "credit_gamma", "BETA", [(-2, base), (1, up), (1, down)], metrics)
    assert_combines(found, "recovery", "ALPHA", [(-1, base), (1, run("ALPHA", recovery=0.01))], metrics, 1e-5)
    once, twice = (run("GAMMA", hazard_rate=by) for by in (1e-3, 2e-3))
    assert_combines(found, "credit_gamma", "GAMMA", [(1, base), (-2, once), (1, twice)], metrics)
    assert any("two rises: GAMMA" in notice for notice in results.notices)
    scaled = run("BANK", recovery=0.01, hazard_rate=0.01 * (0.6 / 0.59 - 1))
    assert_combines(found, "recovery", "BANK", [(-1, base), (1, scaled)], metrics)
    left = BOOK | {"trades": BOOK["trades"][::2], "netting_sets": [BOOK["netting_sets"][n] for n in (0, 2, 3)]}
    assert_combines(found, "jump_to_default", "BETA", [(-1, base), (1, figures(tmp_path, left, settings))], metrics)


def test_a_recovery_moves_as_in_a_stress(tmp_path):
    snapshot, inputs = read_snapshot(read_settings(write_run(tmp_path, **BOOK), ()).sources)
    shifts = {"ALPHA": 0.1, "BETA": -0.1}
    scenario = Scenario("recoveries", tuple(Shift("recovery", *each) for each in shifts.items()))
    theirs = shifted(snapshot, Bank(), scenario, ShiftChecks(Diagnostics(), shifts)).snapshot.resolve().credit.obligors
    for name, ours in with_recoveries(inputs, shifts).credit.obligors.items():
        assert (ours.recovery, *ours.survival.logs) == pytest.approx(
            (theirs[name].recovery, *theirs[name].survival.logs)
        )


def test_a_default_loses_the_claim_and_releases_the_reserve(tmp_path):
    results = risk_of(write_run(tmp_path, **share_book(volatility=0.2)), SMALL)
    found, (cva, error) = ladder(results), figure(results, "cva")
    claim = 1e4 * (100 - 95 * np.exp(-0.02 * (date(2029, 1, 20) - results.as_of).days / 365))
    for name in ("total", "ALPHA"):
        jump = {
            metric: found[name, metric, "jump_to_default", "ALPHA", "all"] for metric in ("loss", "cva", "net_loss")
        }
        assert jump["loss"] == (pytest.approx(0.6 * claim), 0)
        assert jump["cva"] == (pytest.approx(-cva), pytest.approx(error, rel=0.4))
        assert jump["net_loss"] == pytest.approx((0.6 * claim - cva, jump["cva"][1]))
    assert {key[2] for key in found} <= set(DEFAULT_RISKS)
    assert any("Left out" in notice and "ir_gamma" in notice for notice in results.notices)


@pytest.mark.slow
def test_every_metric_has_the_gammas_and_the_jump_of_separate_runs(tmp_path):
    metrics = ("cva", "fva", "ca", "ec", "kva")
    settings = SMALL | {
        "metrics": "cva,fva,ec,kva", "bank.funding_spread": 0.01, "bank.hurdle_rate": 0.1, "layers.ec.outer_paths": 8,
        "layers.ec.inner_paths": 200, "layers.ec.today_paths": 2000,
    }  # fmt: skip
    book, shares_of_ec = many_names(2), {("N0", "ec"), ("N1", "ec")}
    risks = ("fx_gamma", "credit_fx_cross_gamma", "jump_to_default")
    found = ladder(risk_of(write_run(tmp_path, **book), settings, risks=risks, factors=("USDEUR", "N1")))

    def run(spot=0.0, hazard=0.0, tables=book):
        moved = edited(edited(tables, "spots", "USDEUR", value=0.86 * spot), "credit", "N1", hazard_rate=hazard)
        return {key: each for key, each in figures(tmp_path, moved, settings).items() if key not in shares_of_ec}

    base, up, down = run(), run(0.01), run(-0.01)
    assert_combines(found, "fx_gamma", "USDEUR", [(-2, base), (1, up), (1, down)], metrics)
    runs = [(0.5, run(0.01, 1e-4)), (-0.5, up), (-0.5, run(-0.01, 1e-4)), (0.5, down)]
    assert_combines(found, "credit_fx_cross_gamma", "N1|USDEUR", runs, metrics, 1e-5)
    left = run(tables=book | {name: book[name][:1] for name in ("trades", "netting_sets")})
    assert_combines(found, "jump_to_default", "N1", [(-1, base), (1, left)], metrics[:3])
    for metric, (risk, factor) in product(("fva", "ca", "kva"), (("fx_gamma", "USDEUR"), ("jump_to_default", "N1"))):
        whole, *shares = (found[name, metric, risk, factor, "all"][0] for name in ("total", "N0", "N1"))
        assert all(shares) and sum(shares) == pytest.approx(whole)


CIR = {"volatility": 0.08, "mean_reversion": 0.5, "long_run_mean": 0.015, "initial_value": 0.012}
WRONG_WAY = TABLES | {
    "trades": [SHORT_SWAP, FORWARD | {"netting_set": "B"}],
    "netting_sets": BOOK["netting_sets"][:2],
    "model": [*TABLES["model"], *({"factor": name, **CIR} for name in ("ALPHA", "BETA"))],
    "correlations": [
        {"factor1": "ALPHA", "factor2": "EUR", "correlation": 0.5},
        {"factor1": "USDEUR", "factor2": "BETA", "correlation": -0.3},
    ],
}


@pytest.mark.slow
def test_correlations_and_cir_parameters_are_those_of_runs_on_edited_files(tmp_path):
    run_file = write_run(tmp_path / "run", **WRONG_WAY)
    results = risk_of(run_file, SMALL, risks=("correlation", "credit_gamma", *CIR_RISKS))
    found, base = ladder(results), figures(tmp_path, WRONG_WAY, SMALL)

    def check(risk, factor, tables):
        assert_combines(found, risk, factor, [(-1, base), (1, figures(tmp_path, tables, SMALL))], ("cva", "dva"))

    bumps = {row["risk"]: row["bump"] for row in results.tables["sensitivities"].to_pylist()}
    for risk, name in zip(CIR_RISKS, ("ALPHA", "BETA") * 2, strict=True):
        check(risk, name, edited(WRONG_WAY, "model", name, **{risk.removeprefix("cir_"): bumps[risk]}))
    check("correlation", "ALPHA|EUR", edited(WRONG_WAY, "correlations", "ALPHA", correlation=0.01))
    assert {key[3] for key in found if key[2] == "correlation"} == {"ALPHA|EUR", "BETA|USDEUR"}
    found = ladder(risk_of(run_file, SMALL, risks=("correlation",), factors=("USD|EUR",)))
    unlisted = {"factor1": "EUR", "factor2": "USD", "correlation": 0.01}
    check("correlation", "EUR|USD", WRONG_WAY | {"correlations": [*WRONG_WAY["correlations"], unlisted]})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "within"), [(TABLES["model"], 1e-6), (WRONG_WAY["model"], 0.01)], ids=["curves", "cir"]
)
def test_credit_along_the_paths_agrees_with_revaluation_in_continuous_time(tmp_path, model, within):
    """With a CIR factor, the pass takes the day of default within a step as linear in the bump."""
    tables = WRONG_WAY | {"model": model, "trades": [FORWARD | {"maturity": date(2027, 3, 1)}]}
    tables["correlations"] = [
        {"factor1": "USDEUR", "factor2": model[-1]["factor"].replace("BETA", "ALPHA"), "correlation": 0.4}
    ]
    run_file, settings = write_run(tmp_path, **tables), SMALL | {"simulation.time_integration": "continuous"}
    choices = {"risks": ("credit_gamma", "recovery", "jump_to_default"), "factors": ("ALPHA",)}
    ours, theirs = (ladder(risk_of(run_file, settings, method=method, **choices)) for method in ("auto", "bump"))
    for key, (value, _) in theirs.items():
        assert ours.get(key, [0])[0] == pytest.approx(value, rel=within, abs=1e-9), key


@pytest.mark.slow
def test_a_correlation_of_one_is_lowered(tmp_path):
    def book(correlation):
        return many_names(1) | {"correlations": [{"factor1": "EUR", "factor2": "USD", "correlation": correlation}]}

    found = ladder(risk_of(write_run(tmp_path, **book(1.0)), SMALL, risks=("correlation",)))
    runs = [(1, figures(tmp_path, book(1.0), SMALL)), (-1, figures(tmp_path, book(0.99), SMALL))]
    assert_combines(found, "correlation", "EUR|USD", runs, ("cva", "dva"))


def test_a_proxy_curve_gives_the_sum_over_its_names(tmp_path, capsys):
    book = many_names(3)
    sector = [{"name": "SECTOR", "tenor": tenor, "recovery": 0.4, "cds_spread": 0.02} for tenor in ("6M", "5Y")]
    book["credit"] = [*book["credit"][2:], *sector]
    book["netting_sets"][:2] = [row | {"credit_curve": "SECTOR"} for row in book["netting_sets"][:2]]
    run_file, risks = write_run(tmp_path, **book), ("credit_delta", "credit_gamma", "recovery")
    apart = ladder(risk_of(run_file, SMALL, risks=risks))
    options = [f"--set={key}={value}" for key, value in (SETTINGS | SMALL).items()]
    assert main(["risk", str(run_file), *options, "--factor=SECTOR", f"--out={tmp_path / 'out'}"]) == 0
    with (tmp_path / "out" / "sensitivities.csv").open(encoding="utf-8-sig") as stream:
        rows = [row for row in csv.DictReader(stream) if (row["scope"], row["metric"]) == ("bank", "cva")]
    assert [(row["factor"], row["bucket"]) for row in rows] == [
        ("SECTOR", each) for each in ("all", "6M", "5Y", "all", "all")
    ]
    for row in rows:
        expected = sum(apart["total", "cva", row["risk"], name, row["bucket"]][0] for name in ("N0", "N1"))
        assert expected and float(row["value"]) == pytest.approx(expected)
    assert "all that use its curve: N0, N1" in capsys.readouterr().out


@pytest.mark.slow
def test_local_models_pool_the_further_risks_and_name_those_that_they_lack(tmp_path):
    book = WRONG_WAY | {"model": TABLES["model"], "correlations": "factor1,factor2,correlation\n"}
    run_file, local = write_run(tmp_path, **book), SMALL | {"simulation.local_models": "true"}
    results = risk_of(run_file, local, risks=("all",), buckets="parallel")
    found = ladder(results)
    for risk, factor in (("credit_gamma", "BANK"), ("fx_gamma", "USDEUR"), ("credit_fx_cross_gamma", "all|USDEUR")):
        parts = [found.get((name, "dva", risk, factor, "all"), [0])[0] for name in ("ALPHA", "BETA")]
        assert parts[1] and found["total", "dva", risk, factor, "all"][0] == pytest.approx(sum(parts))
    assert "Local models give no jump_to_default or correlation or hedges" in " ".join(results.notices)
    with pytest.raises(InputError, match="jump_to_default needs the whole book"):
        risk_of(run_file, local, risks=("jump_to_default",))
    with pytest.raises(InputError, match="cross-gammas only for all factors"):
        risk_of(run_file, local, risks=("all",), factors=("ALPHA",))
