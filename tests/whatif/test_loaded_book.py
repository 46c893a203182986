from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

import flows
from tests.inputs.run_folder import CAP, FX_FORWARD, daily_fixings
from tests.whatif.small_bank import (
    CONTINUOUS,
    DOLLARS,
    END,
    EVERY_SET,
    EVERY_TRADE,
    OPTION,
    SETS,
    TRADES,
    swap,
    values,
    whatif,
    write_bank,
    write_varied_bank,
)

METRICS = ("cva", "dva")
ONE_WAY = {"netting_set": "POST", "counterparty": "GAMMA", "csa": "post", "mpor_days": 10, "threshold_post": 3000}
ONE_WAY |= {"mta_post": 1500, "mta_at_end": "applies", "initial_collateral": -2000, "independent_amount": -500}
FIXINGS = [*daily_fixings("EUR-EURIBOR-6M"), *daily_fixings("USD-SOFR")]
CROSS = swap("X", "", type="xccy_swap", index="", currency2="USD", notional2=1.15e6, index2="USD-SOFR")


@pytest.fixture(scope="module")
def run_file(tmp_path_factory):
    return write_bank(tmp_path_factory.mktemp("book"), sets=[*SETS, ONE_WAY], fixings=FIXINGS)


@pytest.fixture(scope="module")
def book(run_file):
    return flows.LoadedBook(run_file)


def by_the_tree(run_file, trades, *overrides, **more):
    return whatif(run_file, 'metrics=["cva","dva"]', *overrides, add=trades, **more)


def assert_same(quick, full):
    """The tree interpolates a coupon in flight between a few days of its step, and a quick quote does not."""
    assert not quick.stages
    full = replace(full, xva=full.xva.filter([each != "cva_independent" for each in full.xva["metric"].to_pylist()]))
    size = max(map(abs, values(full.xva).values()))
    assert values(quick.xva) == pytest.approx(values(full.xva), abs=2e-4 * size)
    assert quick.xva["std_error"].to_pylist() == pytest.approx(full.xva["std_error"].to_pylist(), abs=2e-4 * size)
    assert quick.npv["npv"].to_pylist() == pytest.approx(full.npv["npv"].to_pylist(), abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_quick_quotes_are_those_of_the_tree(run_file, book, seed):
    random = np.random.default_rng(seed)
    trades = []
    for name, kind in zip(("NS", "OTHER", "CSA", "POST"), np.roll([{}, DOLLARS, CROSS, FX_FORWARD], seed), strict=True):
        start = date(2026, 1, 15) + timedelta(int(random.integers(-200, 300)))
        trade = kind if kind is FX_FORWARD else swap("", "") | kind | {"start": start}
        trade = trade | {"maturity": END - timedelta(int(random.integers(0, 500)))}
        trades.append(trade | {"id": f"N{name}", "netting_set": name})
    assert_same(book.quote(trades, metrics=METRICS), by_the_tree(run_file, trades))


@pytest.mark.slow
def test_quick_quotes_rank_on_a_grid_finer_than_the_margin_period(run_file):
    overrides = "simulation.grid=6x1W,6M", "simulation.sampler=rqmc"
    trade, names = swap("N", "", start=date(2025, 7, 30), maturity=date(2028, 7, 30), **DOLLARS), ("CSA", "POST", "NS")
    quick = flows.LoadedBook(run_file, overrides=overrides).quote(trade, against=names, metrics=METRICS)
    full = by_the_tree(run_file, [trade], *overrides, against=names)
    assert_same(quick, full)
    assert quick.tables["ranking"]["netting_set"] == full.tables["ranking"]["netting_set"]


def test_quick_quotes_see_a_cds_early_exercise_and_moving_intensities(tmp_path):
    run_file = write_varied_bank(tmp_path)
    trades = [swap("N", "NS", direction="receiver"), swap("M", "CSA", **DOLLARS)]
    sampler = "simulation.sampler=antithetic"
    quick = flows.LoadedBook(run_file, overrides=[sampler]).quote(trades, metrics=METRICS)
    assert_same(quick, by_the_tree(run_file, trades, sampler))


@pytest.mark.slow
def test_quick_quotes_in_continuous_time_are_those_of_the_tree(tmp_path):
    """With steps that are cut, a call on the close-out's own day, and foreign cash that is rounded."""
    at_once = {"netting_set": "POST", "counterparty": "GAMMA", "csa": "post", "mpor_days": 0, "threshold_post": 3000}
    cash = OPTION | {"settlement": "cash", "exercise_dates": "2027-03-12", "netting_set": "CUT"}
    sets = [*SETS[:3], EVERY_SET[-1] | {"initial_collateral": ""}, EVERY_SET[-1] | {"netting_set": "GIVEN"}]
    sets += [at_once, at_once | {"netting_set": "CUT", "csa": "bilateral", "mpor_days": 10}]
    run_file = write_bank(tmp_path, [*TRADES[:3], EVERY_TRADE[-1], cash], sets, fixings=FIXINGS)
    kinds = {"NS": DOLLARS, "OTHER": FX_FORWARD, "FOREIGN": CROSS, "POST": {}, "CUT": {"start": date(2025, 7, 21)}}
    trades = [
        (kind if kind is FX_FORWARD else swap("", "") | kind) | {"id": f"N{name}", "netting_set": name}
        for name, kind in kinds.items()
    ]
    book = flows.LoadedBook(run_file, overrides=[CONTINUOUS])
    quick, full = book.quote(trades, metrics=METRICS), by_the_tree(run_file, trades, CONTINUOUS)
    assert_same(quick, full)
    errors = dict(zip(values(full.xva), full.xva["std_error"].to_pylist(), strict=True))
    for key, value in values(quick.xva).items():
        assert value == pytest.approx(values(full.xva)[key], abs=0.02 * errors[key]), key
    assert book.quote(swap("N", "CSA")).stages  # which has minimum transfer amounts
    assert book.quote(swap("N", "GIVEN")).stages  # and an initial balance


def test_a_trade_and_its_mirror_cost_nothing(book):
    quote = book.quote(
        [swap("N", "CSA", maturity=date(2027, 3, 16), id=side, direction=side) for side in ("payer", "receiver")]
    )
    assert max(map(abs, values(quote.xva).values())) < 1e-9


@pytest.mark.parametrize(
    "trade", [CAP | {"maturity": END}, swap("N", "IM"), swap("N", "NS", maturity=date(2030, 7, 15))]
)
def test_other_trades_go_through_the_tree(run_file, book, trade):
    quote = book.quote(trade, metrics=METRICS)
    assert quote.stages
    assert quote.xva == by_the_tree(run_file, [trade]).xva


def test_bad_quotes_are_refused_and_leave_the_book_as_it_was(book):
    first = book.quote(swap("N", "NS"))
    for trade, more, message in (
        (TRADES[0], {}, '"A" is already on row 2 of trades.csv'),
        (swap("N", "NS", notional="lots"), {}, r"the added trades, row 2 \(N\), column notional"),
        (swap("N", "NS"), {"metrics": "cav"}, '"cav" is not one of cva'),
        (swap("N", "NS"), {"against": "NOBODY"}, "no netting set or counterparty"),
        ((), {"remove": "Z"}, 'no trade "Z"'),
    ):
        with pytest.raises(flows.InputError, match=message):
            book.quote(trade, **more)
    assert book.quote(swap("N", "NS")).xva == first.xva


def test_tables_that_changed_since_loading_are_not_mixed_in(tmp_path):
    book = flows.LoadedBook(write_bank(tmp_path, TRADES[:1], SETS[:1]))
    write_bank(tmp_path, [TRADES[0] | {"notional": 5}], SETS[:1])
    with pytest.raises(flows.InputError, match="Load it again"):
        book.quote(remove="A")
