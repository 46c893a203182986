"""Whole runs of books with early-exercise options."""

import numpy as np
import pytest

from tests.layers.books import CSA, MIXED, figure, run
from tests.layers.exercise.contracts import CAPS, EXERCISABLES, ONE_FACTOR, book_of

_SETS = {
    "OPEN": {"counterparty": "ALPHA"},
    "SLOW": {"counterparty": "ALPHA", **CSA, "threshold_receive": 5e3, "mta_receive": 2e3},
    "MARGINED": {"counterparty": "BETA", **CSA, "im": "both", "im_confidence": 0.8},
}
_TRADES = {name: EXERCISABLES[name] for name in ("EUROPEAN", "USD_CASH", "AMERICAN")}
_TRADES |= {"BERMUDAN": EXERCISABLES["BERMUDAN"] | {"direction": "sell"}}
_TRADES |= {"CAP": CAPS["TERM"], "SOFR_CAP": CAPS["SOFR"], "SWAP": MIXED["IBOR_STUB"]}
BANK = book_of(_TRADES) | {
    "trades": [trade | {"id": f"{s}-{name}", "netting_set": s} for s in _SETS for name, trade in _TRADES.items()],
    "netting_sets": [{"netting_set": name} | terms for name, terms in _SETS.items()],
}
SMALL = {"simulation__paths": 4000, "early_exercise__american_steps": 40, "layers__im__method": "analytic"}
TO_CVA = SMALL | {"metrics": ["exposure", "cva", "dva"]}
TO_KVA = SMALL | {"layers__ec__outer_paths": 16, "layers__ec__inner_paths": 256, "layers__ec__today_paths": 2048}
TO_KVA |= {"metrics": ["exposure", "cva", "dva", "mva", "fva", "ec", "kva"]}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run(tmp_path_factory.mktemp("bank"), BANK, **TO_KVA, simulation__threads=1)


def test_a_mixed_book_reaches_kva_with_a_martingale_for_its_loss(whole):
    assert whole.martingale.passed
    assert all(figure(whole, metric)[0] > 0 for metric in ("cva", "dva", "mva", "fva", "ec", "kva"))


def test_the_reserves_of_a_set_of_options_on_several_factors_are_martingales(tmp_path):
    book = book_of({name: trade | {"direction": "buy"} for name, trade in ONE_FACTOR.items()})
    book |= {"trades": [trade | {"netting_set": "ALL"} for trade in book["trades"]]}
    book |= {"netting_sets": [{"netting_set": "ALL", "counterparty": "ALPHA"}]}
    assert run(tmp_path, book, **SMALL, metrics=["fva"]).martingale.passed


@pytest.mark.slow
def test_threads_and_blocks_change_nothing(whole, tmp_path, monkeypatch):
    monkeypatch.setenv("XVA_HOME", str(tmp_path / "store"))
    monkeypatch.setattr("xvalib.kernels.backend.Backend.best_block", lambda self, rows: 1000)
    again = run(tmp_path, BANK, **TO_KVA, simulation__threads=2)
    assert {stage.state for stage in again.stages} == {"computed"}
    assert (again.xva, again.profiles, again.tables) == (whole.xva, whole.profiles, whole.tables)


def test_the_trades_shares_add_up(whole):
    for name in _SETS:
        shares = [figure(whole, "cva", "trade", f"{name}-{trade}")[0] for trade in _TRADES]
        assert sum(shares) == pytest.approx(figure(whole, "cva", "netting_set", name)[0], rel=1e-9)


def test_options_that_are_all_bought_and_paid_in_cash_each_bring_their_own_cva(tmp_path):
    """Then netting does nothing. This tests the shares themselves, where a sum would hide a remainder."""
    trades = {name: ONE_FACTOR[name] for name in ("ON_THE_GRID", "USD_CASH", "AMERICAN")} | {"CAP": CAPS["SOFR"]}
    book = book_of(trades | {"ALL": MIXED["IBOR"]})
    book["trades"][-1:] = [trade | {"id": f"ALL-{name}", "netting_set": "ALL"} for name, trade in trades.items()]
    results = run(tmp_path, book, **TO_CVA)
    for name in trades:
        alone = figure(results, "cva", "netting_set", name)[0]
        assert figure(results, "cva", "trade", f"ALL-{name}")[0] == pytest.approx(alone, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [{"method": "regression", "outer_paths": 40_000}, {"method": "nested", "inner_paths": 48, "outer_paths": 2000}],
    ids=lambda settings: settings["method"],
)
def test_another_clean_value_gives_the_same_cva(tmp_path, settings):
    book = book_of({name: EXERCISABLES[name] for name in ("EUROPEAN", "BERMUDAN", "USD_CASH", "PUT")})
    base = run(tmp_path, book, **TO_CVA)
    other = run(tmp_path, book, **TO_CVA, **{f"layers__mtm__{key}": value for key, value in settings.items()})
    found, expected = (
        np.array([figure(each, "cva", "netting_set", row["netting_set"])[0] for row in book["netting_sets"]])
        for each in (other, base)
    )
    assert (found != expected).all()
    np.testing.assert_allclose(found, expected, rtol=0.025)
