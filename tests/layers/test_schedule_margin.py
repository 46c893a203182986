"""Initial margin by the schedule: against hand calculations today, a naive twin on paths, and closed forms of MVA."""

from datetime import date, timedelta

import numpy as np
import pytest

from benchmarks.cuda_counts import standing_in
from tests.inputs.run_folder import (
    AS_OF,
    CAP,
    CDS,
    EQUITY_FORWARD,
    FX_FORWARD,
    SWAP,
    SWAPTION,
    XCCY,
    load,
    noticed,
    only_problem,
)  # fmt: skip
from tests.layers.books import CSA, MARKET, figure, paths_of, profile, run, tree_of
from xvalib.errors import InputError
from xvalib.kernels.queued.stand_in import StandIn
from xvalib.layers.collateral import slabs
from xvalib.layers.collateral.delta_gamma import DeltaGammaMargin
from xvalib.layers.engine import disk
from xvalib.market.dates import add_months

SCHEDULE = {"counterparty": "ALPHA", **CSA, "im": "both", "im_model": "schedule"}
RATES, CREDIT, FX, EQUITY = (0.01, 0.02, 0.04), (0.02, 0.05, 0.1), (0.06,) * 3, (0.15,) * 3
_DOLLARS = {"currency": "USD", "index": "USD-SOFR", "fixed_rate": 0.042, "direction": "receiver", "notional": 2e6}
_EUROPEAN = {"exercise": "european", "exercise_dates": "2027-03-12", "start": date(2027, 3, 16)}
# Each trade, with its rates, its notional and the unit of that, and its last day if that is not its maturity.
TRADES = {
    "LONG": (SWAP, RATES, 1e6, "EUR", None),
    "EDGE": (SWAP | _DOLLARS | {"maturity": date(2028, 1, 15)}, RATES, 2e6, "USD", None),
    "XCCY": (XCCY, RATES, 1.2e6, "USD", None),
    "FORWARD": (FX_FORWARD | {"maturity": date(2027, 2, 3)}, FX, 1e6, "USD", None),
    "SHARES": (EQUITY_FORWARD | {"quantity": 1e3, "maturity": date(2027, 6, 2)}, EQUITY, 1e3, "STOCK", None),
    "CAP": (CAP | {"direction": "sell"}, RATES, 1e6, "EUR", None),
    "PHYSICAL": (SWAPTION | _EUROPEAN | {"settlement": "physical"}, RATES, 1e6, "EUR", None),
    "CASH": (SWAPTION | {"settlement": "cash", "fixed_rate": 0.02}, RATES, 1e6, "EUR", date(2028, 3, 14)),
    "CDS": (CDS, CREDIT, 1e6, "EUR", None),
}
LINEAR = ("LONG", "EDGE", "XCCY", "FORWARD", "SHARES")
FEW = {"simulation__paths": 256, "simulation__grid": "1Y", "metrics": "exposure,cva,mva"}


def book(names=TRADES, **sets):
    """Return those trades in each of some netting sets, given by their terms."""
    return MARKET | {
        "trades": [TRADES[name][0] | {"id": f"{s}-{name}", "netting_set": s} for s in sets for name in names],
        "netting_sets": [{"netting_set": name} | terms for name, terms in sets.items()],
    }


def naive_rate(name, day):
    trade, rates, _, _, last = TRADES[name]
    return rates[sum((last or trade["maturity"]) >= add_months(day, 12 * years) for years in (2, 5))]


def naive_margin(gross, values):
    positive = sum(max(value, 0) for value in values)
    return gross * (0.4 + 0.6 * (max(sum(values), 0) / positive if positive else 1))


def test_today_by_hand(tmp_path):
    sets = {
        "NS": SCHEDULE | {"im_threshold": 1e4, "im": "receive"},
        "IDLE": {"counterparty": "BETA", "im_model": "schedule"},
    }
    results = run(tmp_path, book(LINEAR, **sets), **FEW)
    gross = 0.04 * 1e6 + 0.02 * 2e6 * 0.86 + 0.02 * 1.2e6 * 0.86 + 0.06 * 1e6 * 0.86 + 0.15 * 1e3 * 100 * 0.86
    values = [row["npv"] for row in results.npv.to_pylist() if row["netting_set"] == "NS"]
    assert min(values) < 0 < max(values)
    for metric, sign in (("schedule_im", 1), ("schedule_im_posted", -1)):
        expected = naive_margin(gross, [sign * value for value in values])
        for name in sets:
            assert figure(results, metric, "netting_set", name) == (pytest.approx(expected, rel=1e-12), 0)
        assert figure(results, metric) == (pytest.approx(2 * expected, rel=1e-12), 0)
    assert profile(results, "received_im")[1, 0] == pytest.approx(naive_margin(gross, values) - 1e4, rel=1e-12)
    assert not profile(results, "posted_im")[1].any() and figure(results, "mva")[0] == 0
    assert any("never exchanged: IDLE" in notice for notice in results.notices)
    assert "im" not in results.errors["layer"].to_pylist()  # a rule is no quantile to check


def test_every_node_against_a_naive_twin(tmp_path, monkeypatch):
    monkeypatch.setattr(slabs, "SLAB", 4)  # so that a slab spans two sets, and a set three slabs
    monkeypatch.setattr(DeltaGammaMargin, "_plan_of", lambda *_: pytest.fail("no set needs deltas and gammas"))
    tables = book(A=SCHEDULE, B=SCHEDULE | {"im_threshold": 5e4})
    alone = [{"netting_set": name, "counterparty": "ALPHA", **CSA} for name in TRADES]
    tables["trades"] += [each[0] | {"id": name, "netting_set": name} for name, each in TRADES.items()]
    tables["netting_sets"] += alone
    tables["credit"] = [{"name": n, "tenor": "5Y", "recovery": 0.4, "hazard_rate": 0.2} for n in ("ALPHA", "BETA")]
    tree = tree_of(tmp_path, tables, "6M")
    block, (group,), gone = paths_of(tree, 24), tree.groups, set()
    row = {each.name: n for n, each in enumerate(group.sets)}
    stock = tree.observables.driver([factor.name for factor in tree.model.factors].index("STOCK"))
    for index in tree.timeline.grid.tolist():
        day, values = tree.timeline.date(index), tree.analytic.value(block, group, index)
        dollar = tree.observables.exchange_rates(block, index)[1]
        share = np.exp(tree.observables.read(tree.observables.on_date([stock], index), block, index)[0])
        prices, found = (
            {"EUR": 1 + 0 * dollar, "USD": dollar, "STOCK": share * dollar},
            tree.im.margins(block, group, index),
        )
        for path in range(block.size):
            own = {name: values[row[name], path] for name in TRADES if values[row[name], path]}  # or else it has ended
            if day < TRADES["CAP"][0]["maturity"]:  # which is worth nothing once its last period has fixed low
                own["CAP"] = value if abs(value := values[row["CAP"], path]) > 1e-6 else 0.0
            gone |= {name for name in ("PHYSICAL", "CASH", "CDS") if name not in own and day < date(2028, 3, 1)}
            gross = sum(naive_rate(n, day) * TRADES[n][2] * prices[TRADES[n][3]][path] for n in own)
            expected = np.array([naive_margin(gross, [sign * value for value in own.values()]) for sign in (-1, 1)])
            assert found[:, row["A"], path] == pytest.approx(expected, rel=1e-9), day
            assert found[:, row["B"], path] == pytest.approx(np.maximum(expected - 5e4, 0), rel=1e-9, abs=1e-6)
        assert not np.delete(found, [row["A"], row["B"]], axis=1).any()
    assert gone == {"PHYSICAL", "CASH", "CDS"}


def test_rounding_in_the_value_of_a_worthless_option_nets_nothing(tmp_path):
    call = EQUITY_FORWARD | {"type": "equity_option", "option_type": "call"}
    trades = [call | {"id": f"CALL{strike}", "strike": strike} for strike in (50, *range(300, 900, 20))]
    tree = tree_of(tmp_path, MARKET | {"trades": trades, "netting_sets": [{"netting_set": "NS"} | SCHEDULE]}, "1M")
    block = paths_of(tree, 64)
    for index in tree.timeline.grid[:-1].tolist():
        posted, received = tree.im.margins(block, tree.groups[0], index)
        assert posted == pytest.approx(received)


def test_the_margin_is_scaled_to_todays_actual_amounts(tmp_path):
    scaled = SCHEDULE | {"im_posted_today": 9e4, "im_threshold": 1e4}
    tree = tree_of(tmp_path, book(["LONG"], NS=scaled), "1Y")
    block = paths_of(tree, 2)
    found = [tree.im.margins(block, tree.groups[0], index)[:, 0, 0] for index in tree.timeline.grid[:2].tolist()]
    assert np.array(found) == pytest.approx(np.array([[9e4, 3e4], [4e4, 1e4]]))


def test_terms_that_a_rule_has_no_use_for(tmp_path):
    assert noticed(
        load(tmp_path, **book(["LONG"], NS=SCHEDULE | {"im_confidence": 0.9})), "im_confidence has no effect"
    )
    assert only_problem(tmp_path, **book(["LONG"], NS=SCHEDULE | {"im_model": "grid"})).column == "im_model"
    with pytest.raises(InputError, match="schedule_im needs a netting set whose im_model is schedule"):
        run(tmp_path, book(["LONG"], NS={"counterparty": "ALPHA"}), metrics="cva,schedule_im")


@pytest.mark.slow
@pytest.mark.parametrize("maturity", [date(2028, 5, 4), date(2031, 6, 19)])
def test_continuous_mva_is_the_integral_over_each_day(tmp_path, maturity):
    """One swap has no netting, so its margin is certain. Its bands change, and it ends, in the middle of steps."""
    tables = book([], NS=SCHEDULE) | {"trades": [SWAP | {"maturity": maturity}]}
    settings = FEW | {"simulation__paths": 4096, "simulation__time_integration": "continuous"}
    results, days = run(tmp_path, tables, **settings), np.arange((maturity - AS_OF).days)
    edges = [[maturity >= add_months(AS_OF + timedelta(int(day)), 12 * years) for years in (2, 5)] for day in days]
    discounts = load(tmp_path, **tables).market.discount_curve("EUR").at(days + 0.5)
    expected = (
        0.01 / 365 * 1e6 * np.array(RATES)[np.sum(edges, axis=1)] @ (discounts * np.exp(-0.02 * (days + 0.5) / 365))
    )
    value, error = figure(results, "mva")
    assert abs(value - expected) < 3 * error < 0.005 * expected


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"layers__im__method": "nested", "layers__im__inner_paths": 64, "simulation__paths": 64},
        {
            "layers__im__method": "regression",
            "layers__im__outer_paths": 256,
            "simulation__time_integration": "continuous",
        },
    ],
)
def test_sets_of_both_models_share_a_margin_period(tmp_path, settings):
    """Each set has the figures of a run in which the other has no initial margin."""
    by_var, names = {"counterparty": "BETA", **CSA, "im": "both", "im_confidence": 0.9}, ("EDGE", "FORWARD")
    mixed = run(tmp_path, book(names, RULE=SCHEDULE, VAR=by_var), **FEW | settings)
    assert any("no effect on the margins that come from a rule: RULE" in notice for notice in mixed.notices)
    for name, terms in (("RULE", SCHEDULE), ("VAR", by_var)):
        sets = {"RULE": {"counterparty": "ALPHA", **CSA}, "VAR": {"counterparty": "BETA", **CSA}, name: terms}
        own = run(tmp_path, book(names, **sets), **FEW | settings)
        for metric in ("cva", "mva"):
            assert figure(mixed, metric, "netting_set", name) == pytest.approx(figure(own, metric, "netting_set", name))


@pytest.mark.slow
@pytest.mark.parametrize("time", ["grid", "continuous"])
def test_cuda_and_a_run_with_no_cubes_give_the_same_figures(tmp_path, monkeypatch, time):
    names = ("EDGE", "SHARES", "CASH") if time == "grid" else ("FORWARD", "SHARES")
    tables, settings = book(names, NS=SCHEDULE), FEW | {"simulation__paths": 16, "simulation__time_integration": time}
    usual = run(tmp_path, tables, **settings)
    monkeypatch.setenv("XVA_HOME", str(tmp_path / "other"))
    monkeypatch.setattr(disk, "SMALL_CUBES", 0)
    monkeypatch.setattr(disk, "LARGE_CUBES", 0)
    with standing_in(StandIn(backward=True)):
        other = run(tmp_path, tables, simulation__backend="cuda", **settings)
    for table in ("xva", "profiles"):
        ours, theirs = (getattr(each, table)["value"].to_numpy() for each in (usual, other))
        assert theirs == pytest.approx(ours, rel=1e-8, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("time", ["grid", "continuous"])
def test_a_trades_share_of_mva_is_the_derivative_to_its_size(tmp_path, time):
    tables, step = book(("EDGE", "FORWARD", "SHARES"), NS=SCHEDULE), 1e-5
    settings = FEW | {"metrics": "mva", "simulation__grid": "3M", "simulation__time_integration": time}
    shared = run(tmp_path, tables, outputs__allocate="mva", **settings)
    for trade, column in zip(tables["trades"], ("notional", "notional"), strict=False):
        trades = [each | {column: each[column] * (1 + step)} if each is trade else each for each in tables["trades"]]
        change = figure(run(tmp_path, tables | {"trades": trades}, **settings), "mva")[0] - figure(shared, "mva")[0]
        assert figure(shared, "mva", "trade", trade["id"])[0] == pytest.approx(change / step, rel=1e-3)
