"""Whole runs in continuous time: what must not move a figure, the trades' shares, the other methods, and refusals."""

from datetime import date

import numpy as np
import pytest

from flows import InputError
from tasks.runtime import trees
from tests.inputs.run_folder import AS_OF
from tests.layers import agreements
from tests.layers.books import CSA, MARKET, MIXED, figure, one_set_each, profile, run
from tests.layers.credit.books import agree, cds, certain_market, credit_bank, name, one_client, receivable
from xvalib.models import lattice

CONTINUOUS = {"simulation__time_integration": "continuous"}
SOON = {"maturity": date(2027, 4, 8)}
TRADES = {
    "SWAP": MIXED["IBOR"] | SOON | {"notional": 2e7},
    "FORWARD": MIXED["FORWARD"] | {"maturity": date(2026, 9, 9)},
}
SETS = {
    "OPEN": {"counterparty": "ALPHA"},
    "SECURED": {
        "counterparty": "BETA",
        **CSA,
        "mta_post": 5e3,
        "mta_at_end": "waived",
        "im": "both",
        "im_confidence": 0.7,
    },
}
CAPITAL = {"layers__ec__outer_paths": 8, "layers__ec__inner_paths": 200, "layers__ec__today_paths": 2000}


def bank(scaled=None, by=1.0):
    trades = [t | {"id": f"{s}-{name}", "netting_set": s} for s in SETS for name, t in TRADES.items()]
    trades = [t | {"notional": t["notional"] * (by if t["id"] == scaled else 1)} for t in trades]
    return MARKET | {"trades": trades, "netting_sets": [{"netting_set": name} | each for name, each in SETS.items()]}


@pytest.mark.parametrize("name", ["coarse", "fine"])
@pytest.mark.parametrize("as_of", [AS_OF, date(2027, 1, 31), date(2028, 2, 29)])
def test_a_lattice_integrates_the_root_of_time_to_any_maturity(name, as_of):
    anchors = lattice.anchors(name, as_of, 20_000)
    assert len(anchors) == len(lattice.anchors(name, AS_OF, 0))
    days = np.arange(anchors[-1])
    markets = anchors[1::2][anchors[::2].searchsorted(days, side="right") - 1]
    errors = (np.sqrt(markets).cumsum() / (2 / 3 * (days + 1) ** 1.5) - 1)[90:11_000]
    assert np.sqrt((errors**2).mean()) < {"coarse": 1.5e-3, "fine": 3e-4}[name]
    assert np.abs(errors).max() < {"coarse": 7e-3, "fine": 2e-3}[name]


@pytest.mark.slow
def test_the_grid_moves_only_the_dates_of_the_profiles(tmp_path):
    runs = [
        run(tmp_path, bank(), **CONTINUOUS, **CAPITAL, simulation__grid=grid, simulation__paths=1024)
        for grid in ("1Y", "45D")
    ]
    for metric in ("cva", "dva", "mva", "fva"):
        (one, error), (other, _) = (figure(each, metric) for each in runs)
        assert abs(one - other) < error / 5
    assert agree(*(figure(each, "kva") for each in runs))
    for results, dates in zip(runs, (3, 11), strict=True):
        assert {len(profile(results, name)[0]) for name in ("epe", "expected_fva", "expected_ec")} == {dates}
        assert "grid" not in results.errors["source"].to_pylist()


@pytest.mark.slow
def test_threads_and_blocks_change_no_bit(tmp_path):
    book, settings = credit_bank(), CONTINUOUS | CAPITAL | {"simulation__paths": 600, "simulation__sampler": "rqmc"}
    book["trades"] = [trade | {"maturity": date(2026, 4, 20)} for trade in book["trades"]]
    first = run(tmp_path, book, **settings, simulation__threads=1)
    second = run(tmp_path, book, **settings, simulation__threads=3, simulation__memory_limit="60MB", rerun="scenarios")
    assert second.xva.equals(first.xva) and second.profiles.equals(first.profiles)


@pytest.mark.slow
@pytest.mark.parametrize("trade", list(TRADES))
def test_an_unsecured_trades_share_is_its_marginal_cva(tmp_path, trade):
    settings, trade = CONTINUOUS | {"metrics": ["cva"], "simulation__paths": 1024}, f"OPEN-{trade}"
    less, same, more = (run(tmp_path, bank(trade, by), **settings) for by in (0.999, 1.0, 1.001))
    marginal = (figure(more, "cva")[0] - figure(less, "cva")[0]) / 0.002
    assert figure(same, "cva", "trade", trade)[0] == pytest.approx(marginal, rel=1e-3)


@pytest.mark.slow
def test_shares_add_up_under_every_agreement(tmp_path):
    results = run(tmp_path, agreements.book_of(), **CONTINUOUS, metrics=["cva"], simulation__paths=256)
    found = agreements.by_key(results)
    for own in agreements.SETS:
        shares = [found["trade", f"{own}-{trade}", "cva"] for trade in agreements.TRADES]
        assert sum(shares) == pytest.approx(found["netting_set", own, "cva"])
    assert min(found["trade", f"GROSS-{trade}", "cva"] for trade in agreements.TRADES) > 0


@pytest.mark.slow
def test_the_reduced_equation_gives_the_simulated_cva_and_fva(tmp_path):
    book, metrics = one_client(), ["cva", "fva", "reduced_cva", "reduced_fva"]
    book["trades"] = [trade | {"maturity": date(2027, 3, 20)} for trade in book["trades"]]
    results = run(tmp_path, book, **CONTINUOUS, metrics=metrics, simulation__paths=40_000)
    for metric in ("cva", "fva"):
        simulated, reduced = figure(results, metric), figure(results, f"reduced_{metric}")
        assert agree(simulated, reduced)
        assert reduced[1] < simulated[1] < 0.03 * simulated[0]


@pytest.mark.slow
@pytest.mark.parametrize(("minimum", "named"), [(1e3, False), (1e5, True)])
def test_a_minimum_of_many_days_moves_gets_a_notice(tmp_path, minimum, named):
    book = one_set_each({"SHORT": TRADES["FORWARD"]}, **CSA, mta_receive=minimum, mta_at_end="waived")
    results = run(tmp_path, book, **CONTINUOUS, metrics=["cva"], simulation__paths=64)
    assert any("minimum transfer amount: SHORT" in notice for notice in results.notices) == named


@pytest.mark.slow
def test_pooling_the_funding_of_short_steps_moves_capital_little(tmp_path, monkeypatch):
    settings = CONTINUOUS | CAPITAL | {"simulation__paths": 512, "metrics": ["ec", "kva"]}
    apart = run(tmp_path, bank(), **settings)
    monkeypatch.setattr("xvalib.simulation.dates._MANY_TRADES", 0)
    trees.tree_of.cache_clear()
    pooled = run(tmp_path, bank(), **settings)
    for metric in settings["metrics"]:
        assert 0 < abs(figure(pooled, metric)[0] / figure(apart, metric)[0] - 1) < 0.03


@pytest.mark.slow
def test_the_grids_effect_on_kva_counts_the_protection_that_it_leaves_unpaid(tmp_path):
    """Separate defaults of the seller and the name, in one quarter, are most of the risk of a CDS under a CSA."""
    credit = [name("ALPHA", 0.15), name("BETA", 0.2), name("BANK", 0.01)]
    trades = [cds("C", "BETA", fixed_rate=0.12), receivable("OPEN", 2e5, date(2028, 12, 20))]
    sets = [{"netting_set": "NS", "counterparty": "ALPHA", **CSA}, {"netting_set": "OPEN", "counterparty": "ALPHA"}]
    settings = {"metrics": ["kva"], "simulation__paths": 4000, "bank__funding_spread": 0.0, "simulation__grid": "3M"}
    settings |= {"layers__ec__outer_paths": 256, "layers__ec__today_paths": 2000}
    on_grid, integral = (
        run(tmp_path, certain_market(trades, credit, sets=sets), **settings, **each) for each in ({}, CONTINUOUS)
    )
    (row,) = (row for row in on_grid.errors.to_pylist() if (row["source"], row["metric"]) == ("grid", "kva"))
    (value, error), expected = figure(on_grid, "kva"), figure(integral, "kva")
    assert not agree((value, error), expected)
    assert agree((value - row["effect"], np.hypot(error, row["std_error"])), expected)


def nested(layer, inner):
    return {
        f"layers__{layer}__{key}": x
        for key, x in {"method": "nested", "inner_paths": inner, "outer_paths": 256, "recursive": False}.items()
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "layers",
    [
        {"layers__mtm__method": "regression", "layers__im__method": "regression", "layers__mtm__outer_paths": 4000},
        nested("im", 256) | nested("cva", 16) | nested("fva", 32),
    ],
    ids=["regression", "nested"],
)
def test_other_methods_agree_with_the_formulas(tmp_path, layers):
    settings = CONTINUOUS | {"metrics": ["cva", "mva", "fva"], "simulation__paths": 2048}
    usual, other = (run(tmp_path, bank(), **settings, **each) for each in ({}, layers))
    for metric in settings["metrics"]:
        assert figure(other, metric)[0] == pytest.approx(figure(usual, metric)[0], rel=0.03)
        assert figure(other, metric)[0] != figure(usual, metric)[0]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"simulation__sampler": "direct", "metrics": ["cva"]}, 'the sampler "direct"'),
        ({"simulation__time_integration": "continous"}, "continuous"),
    ],
)
def test_what_it_cannot_do_is_refused(tmp_path, settings, cause):
    with pytest.raises(InputError, match=f"simulation.time_integration.*{cause}"):
        run(tmp_path, credit_bank(), **CONTINUOUS | settings)
