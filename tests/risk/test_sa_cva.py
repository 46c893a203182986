"""SA-CVA of small books, against full runs on files that are edited by hand."""

from datetime import date, timedelta

import numpy as np
import pytest

from flows.api import launch
from flows.xva import RunRequest
from tests.inputs.run_folder import AS_OF, CDS, EQUITY_FORWARD, FX_FORWARD, SWAP, TABLES, ZERO_RATES, write_run
from tests.risk.ladders import risk_of
from xvalib.errors import InputError
from xvalib.market.dates import add_months
from xvalib.regulatory import sa_cva
from xvalib.studies.risk.sa_cva.table import Measured, sa_cva_workings

SETTINGS = {"bank.name": "BANK", "metrics": "cva", "simulation.grid": "1Y", "simulation.paths": 512}
TENORS, SPREADS = ("6M", "1Y", "3Y", "5Y", "10Y"), (0.008, 0.009, 0.011, 0.013, 0.015)
NAMES = ("ALPHA", "BETA", "GAMMA", "PARENT", "INDEX", "BANK")
ENTITIES = [
    {"name": "ALPHA", "sector": "financial", "rating": "A"},
    {"name": "BETA", "sector": "financial", "rating": "BB"},
    {"name": "GAMMA", "sector": "financial", "rating": "B"},
    {"name": "PARENT", "sector": "financial", "rating": "AA"},
    {"name": "INDEX", "rating": "BBB", "is_index": "true"},
    {"name": "STOCK", "sa_cva_bucket": 7},
]
SETS = [
    {"netting_set": "NS", "counterparty": "ALPHA"},
    {"netting_set": "CSA", "counterparty": "BETA", "csa": "bilateral", "mpor_days": 14, "threshold_receive": 5000},
]
TRADES = [
    SWAP,
    FX_FORWARD | {"maturity": date(2029, 1, 20)},
    EQUITY_FORWARD | {"quantity": 2000, "maturity": date(2028, 1, 20)},
    SWAP | {"id": "OTHER", "netting_set": "CSA", "direction": "receiver"},
]


def credit(names=(), tenors=TENORS, by=1e-4):
    """Return CDS quotes at the rule's tenors, with those of some names bumped."""
    return [
        {"name": name, "tenor": tenor, "recovery": 0.4, "cds_spread": spread + by * (name in names and tenor in tenors)}
        for name in NAMES
        for tenor, spread in zip(TENORS, SPREADS, strict=True)
    ]


def curves(currency="", tenor=0, months=range(1, 73)):
    """Return flat curves, with a currency's zero rates 1bp higher at that year, and linear up to its neighbours."""
    knots = [(add_months(AS_OF, 12 * years) - AS_OF).days for years in (1, 2, 5, 10, 30)]
    shape, days = [1e-4 * (years == tenor) for years in (1, 2, 5, 10, 30)], [add_months(AS_OF, n) for n in months]
    return [
        {
            "curve": name,
            "date": day,
            "zero_rate": rate + (name[:3] == currency) * np.interp((day - AS_OF).days, knots, shape),
        }
        for name, rate in ZERO_RATES.items()
        for day in days
    ]


def scaled(table, key, name, column):
    return {table: [row | {column: 1.01 * row[column]} if row[key] == name else row for row in TABLES[table]]}


def book(folder, **tables):
    usual = {"trades": TRADES, "netting_sets": SETS, "credit": credit(), "curves": curves(months=[360])}
    return write_run(folder, **usual | {"entities": ENTITIES} | tables)


def run(folder, settings=None, **tables):
    overrides = tuple(f"{key}={value}" for key, value in (SETTINGS | (settings or {})).items())
    return launch(RunRequest(str(book(folder, **tables)), overrides=overrides))


def figures(results, metric):
    return {row["name"]: row for row in results.xva.to_pylist() if row["metric"] == metric}


def cva(folder, name="total", **tables):
    return figures(run(folder, **tables), "cva")[name]["value"]


def capital(folder, settings=None, method="auto", **tables):
    return risk_of(book(folder, **tables), SETTINGS | (settings or {}), metrics=("sa_cva",), method=method)


def workings(results, column="sensitivity"):
    """Return a column by class, measure, bucket or name, and tenor."""
    return {
        (row["class"], row["measure"], row["factor" if row["family"] else "bucket"], row["tenor"]): row[column]
        for row in results.tables["sa_cva"].to_pylist()
    }


EDITS = {  # the edit by hand that is each factor's bump, and its size
    **{("rates", "delta", "EUR", f"{n}Y"): ({"curves": curves("EUR", n)}, 1e-4) for n in (1, 2, 5)},
    ("rates", "delta", "USD", "2Y"): ({"curves": curves("USD", 2)}, 1e-4),
    ("rates", "vega", "EUR", "all"): (scaled("model", "factor", "EUR", "volatility"), 0.01),
    ("fx", "delta", "USD", "all"): (scaled("spots", "name", "USDEUR", "value"), 0.01),
    ("fx", "vega", "USD", "all"): (scaled("model", "factor", "USDEUR", "volatility"), 0.01),
    ("equity", "delta", "7", "all"): (scaled("spots", "name", "STOCK", "value"), 0.01),
    ("equity", "vega", "7", "all"): (scaled("model", "factor", "STOCK", "volatility"), 0.01),
    **{("counterparty", "delta", "ALPHA", each): ({"credit": credit(["ALPHA"], [each])}, 1e-4) for each in TENORS},
    ("counterparty", "delta", "BETA", "3Y"): ({"credit": credit(["BETA"], ["3Y"])}, 1e-4),
}


@pytest.mark.slow
def test_each_sensitivity_is_that_of_a_run_on_edited_files(tmp_path):
    revalued, base = workings(capital(tmp_path, method="bump")), cva(tmp_path)
    pathwise = workings(capital(tmp_path))
    for key, (tables, bump) in EDITS.items():
        by_hand = (cva(tmp_path, **tables) - base) / bump
        # A spread's is first order in 1bp, which leaves a few ten-thousandths of the largest.
        slack = 1e-3 * abs(revalued["counterparty", "delta", key[2], "3Y"]) if key[0] == "counterparty" else 0.0
        assert revalued[key] == pytest.approx(by_hand, rel=1e-5, abs=slack), key
        # A derivative differs from a change for 1 % by half the gamma.
        assert pathwise[key] == pytest.approx(by_hand, rel=0.06, abs=slack), key


def test_a_short_margin_period_is_raised_and_exempt_counterparties_are_left_out(tmp_path):
    short = [SETS[0], SETS[1] | {"mpor_days": 2}]
    results = capital(tmp_path, netting_sets=short)
    assert figures(results, "sa_cva")["total"]["value"] == figures(capital(tmp_path), "sa_cva")["total"]["value"]
    assert figures(results, "cva")["BETA"]["value"] == cva(tmp_path, "BETA", netting_sets=short) < cva(tmp_path, "BETA")
    assert any("14 days in: CSA" in each for each in results.notices)
    exempt = capital(tmp_path, entities=[{"name": "BETA", "sector": "exempt"}, ENTITIES[0], ENTITIES[-1]])
    assert ("counterparty", "delta", "BETA", "5Y") in workings(results).keys() - workings(exempt).keys()
    key = "rates", "vega", "EUR", "all"
    by_hand = (cva(tmp_path, "ALPHA", **EDITS[key][0]) - figures(results, "cva")["ALPHA"]["value"]) / 0.01
    assert workings(exempt)[key] == pytest.approx(by_hand, rel=0.02) != workings(results)[key]


def test_the_workings_add_up_by_hand_with_hedges_of_each_kind(tmp_path):
    five = add_months(AS_OF, 60)
    hedges = [
        {"counterparty": client, "name": name, "relation": relation, "notional": 2e4, "maturity": maturity}
        for client, name, relation, maturity in (
            ("ALPHA", "ALPHA", "direct", five),
            ("ALPHA", "PARENT", "related", five),
            ("BETA", "GAMMA", "sector", add_months(AS_OF, 48)),
            ("", "INDEX", "index", five),
            ("BETA", "BETA", "direct", AS_OF - timedelta(1)),
        )
    ]
    results = capital(tmp_path, cva_hedges=hedges)
    found = workings(results, "hedge")
    # The hazard rate is about 1.3 % / 0.6, and a premium accrues ACT/360.
    annuity = 2e4 * 365 / 360 * -np.expm1(-5 * (0.02 + 0.02)) / (0.02 + 0.02)
    for name in ("ALPHA", "PARENT", "INDEX"):
        ladder = [found["counterparty", "delta", name, tenor] for tenor in TENORS]
        assert ladder == pytest.approx([0, 0, 0, annuity, 0], rel=0.01, abs=1e-6)
    between = [found["counterparty", "delta", "GAMMA", tenor] for tenor in TENORS]
    assert between[3] > between[2] > 0.25 * annuity
    assert not any(found["counterparty", "delta", "BETA", tenor] for tenor in TENORS)
    rows = [row for row in results.tables["sa_cva"].to_pylist() if row["class"] == "counterparty"]
    banks = [row for row in rows if row["bucket"] == "2"]
    assert {row["factor"]: row["weight"] for row in rows} == dict(
        zip(NAMES, (0.05, 0.12, 0.12, 0.05, 0.015), strict=False)
    )

    def rho(one, other):
        names = {one["factor"], other["factor"]}
        name = 1.0 if len(names) == 1 else 0.9 if names == {"ALPHA", "PARENT"} else 0.5
        return name * (1 if one["tenor"] == other["tenor"] else 0.9) * (1 if one["weight"] == other["weight"] else 0.8)

    def weighted(row):
        return row["weight"] * (row["sensitivity"] - row["hedge"])

    squares = sum(rho(one, other) * weighted(one) * weighted(other) for one in banks for other in banks)
    squares += 0.01 * sum((row["weight"] * row["hedge"]) ** 2 for row in banks)
    assert banks[0]["bucket_k"] == pytest.approx(np.sqrt(squares))
    classes = {key[:2]: value for key, value in workings(results, "class_k").items()}
    assert figures(results, "sa_cva")["total"]["value"] == pytest.approx(sum(classes.values()))


@pytest.mark.slow
def test_a_name_is_a_counterparty_in_its_own_sets_and_a_reference_in_the_others(tmp_path):
    bond = {"id": "BND", "netting_set": "CSA", "type": "bond", "direction": "buy", "currency": "EUR", "notional": 1e6}
    bond |= {"start": date(2026, 3, 16), "maturity": date(2030, 3, 16), "fixed_rate": 0.06, "underlying": "PARENT"}
    swaps = [
        CDS | {"id": f"ON-{name}", "netting_set": own, "underlying": name}
        for name, own in (("BETA", "NS"), ("GAMMA", "CSA"))
    ]
    tables = {
        "trades": [SWAP, TRADES[3], bond, *swaps],
        "netting_sets": [SETS[0], SETS[0] | {"netting_set": "CSA", "counterparty": "BETA"}],
    }
    found, base = workings(capital(tmp_path, **tables)), figures(run(tmp_path, **tables), "cva")

    def change(names, client, tenors=TENORS):
        return (cva(tmp_path, client, **tables, credit=credit(names, tenors)) - base[client]["value"]) / 1e-4

    high_yield = change(["BETA"], "ALPHA") + change(["GAMMA"], "BETA")
    assert found["reference", "delta", "10", "all"] == pytest.approx(high_yield, rel=2e-3)
    assert found["reference", "delta", "3", "all"] == pytest.approx(change(["PARENT"], "BETA"), rel=2e-3)
    for name in ("ALPHA", "BETA"):
        assert found["counterparty", "delta", name, "3Y"] == pytest.approx(change([name], name, ["3Y"]), rel=3e-3)


@pytest.mark.slow
def test_a_reference_name_with_a_cir_factor_has_a_vega(tmp_path):
    def tables(volatility):
        factor = {"factor": "GAMMA", "volatility": volatility, "mean_reversion": 0.5}
        model = [*TABLES["model"], factor | {"long_run_mean": 0.01, "initial_value": 0.01}]
        return {"trades": [CDS | {"underlying": "GAMMA"}], "model": model}

    by_hand = (cva(tmp_path, **tables(0.0808)) - cva(tmp_path, **tables(0.08))) / 0.01
    assert workings(capital(tmp_path, **tables(0.08)))["reference", "vega", "10", "all"] == pytest.approx(by_hand)


def test_the_jackknife_gives_the_spread_of_the_capital_over_samples():
    factors, sizes, random = sa_cva.rate_deltas("EUR", "EUR"), np.full(32, 10), np.random.default_rng(1)

    def sample():
        sums = 10 * (np.array([[3.0], [-1.0], [4.0], [2.0], [-5.0]]) + random.normal(size=(5, 32)))
        return np.ravel(
            sa_cva_workings([Measured(f, "", s) for f, s in zip(factors, sums, strict=True)], sizes, True)[0]
        )

    values, errors = np.array([sample() for _ in range(200)]).T
    assert errors.mean() == pytest.approx(values.std(), rel=3 / np.sqrt(2 * 200))


def test_a_run_says_where_it_comes_from(tmp_path):
    results = run(tmp_path, {"metrics": "cva,sa_cva"})
    assert not figures(results, "sa_cva")
    assert any("sa_cva" in each and "xva risk" in each for each in results.notices)


def test_what_is_missing_is_named_before_anything_is_simulated(tmp_path, monkeypatch):
    monkeypatch.setattr("tasks.scenarios", None)
    entities = [{"name": "ALPHA", "sector": "financial"}, {"name": "STOCK", "sa_cva_bucket": 14}, ENTITIES[4]]
    entities.append({"name": "UNQUOTED", "rating": "A"})
    hedges = [{"name": "UNQUOTED", "relation": "index", "notional": 1e6, "maturity": date(2031, 1, 15)}]
    with pytest.raises(InputError) as caught:
        capital(tmp_path, entities=entities, cva_hedges=hedges)
    texts = [str(each) for each in caught.value.problems]
    wanted = [("ALPHA", "rating"), ("BETA", "no row"), ("STOCK", "1 to 13"), ("UNQUOTED", "credit.csv")]
    assert len(texts) == len(wanted)
    assert all(any(name in text and cause in text for text in texts) for name, cause in wanted)
    with pytest.raises(InputError, match="local_models"):
        capital(tmp_path, {"simulation.local_models": "true"})
