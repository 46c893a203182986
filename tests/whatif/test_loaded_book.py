import json
from datetime import date, timedelta

import numpy as np
import pytest

import flows
import flows.loaded
from tests.inputs.run_folder import CAP, FX_FORWARD, TABLES, daily_fixings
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
from xvalib.kernels.linear import sparse
from xvalib.kernels.margin import Cubics
from xvalib.layers.engine import disk
from xvalib.pricing.linear import expansion
from xvalib.simulation.plans import PlanMemory
from xvalib.studies.whatif import loaded_sets
from xvalib.studies.whatif.moments import PartialMoments

MARGINED = "bank.im_funding_spread=0.01", 'metrics=["cva", "dva", "mva"]'
METRICS = ("cva", "dva")
ONE_WAY = {"netting_set": "POST", "counterparty": "GAMMA", "csa": "post", "mpor_days": 10, "threshold_post": 3000}
ONE_WAY |= {"mta_post": 1500, "mta_at_end": "applies", "initial_collateral": -2000, "independent_amount": -500}
FIXINGS = [*daily_fixings("EUR-EURIBOR-6M"), *daily_fixings("USD-SOFR")]
CROSS = swap("X", "", type="xccy_swap", index="", currency2="USD", notional2=1.15e6, index2="USD-SOFR")


@pytest.fixture(autouse=True)
def _whole_series(monkeypatch):
    """Keep the tree from ending its series at 1e-7 of a coupon in flight, which would hide a smaller difference."""
    monkeypatch.setattr(expansion, "_TOLERANCE_IN_FLIGHT", 1e-11)


@pytest.fixture(scope="module")
def run_file(tmp_path_factory):
    return write_bank(tmp_path_factory.mktemp("book"), sets=[*SETS, ONE_WAY], fixings=FIXINGS)


@pytest.fixture(scope="module")
def book(run_file):
    return flows.LoadedBook(run_file)


def by_the_tree(run_file, trades, *overrides, **more):
    return whatif(run_file, 'metrics=["cva","dva"]', *overrides, add=trades, **more)


def assert_same(quick, full):
    assert full.stages and not quick.stages
    assert quick.tables.keys() == full.tables.keys() - {"levels", "exposure"}
    for name, table in ({"xva": quick.xva, "npv": quick.npv} | quick.tables).items():
        expected = full.tables[name] if name in full.tables else getattr(full, name)
        assert table.schema == expected.schema
        for row, wanted in zip(table.to_pylist(), expected.to_pylist(), strict=True):
            for key, cell in wanted.items():
                tolerance = {"abs": 1e-10} if key.endswith("_rate") else {"rel": 1e-7, "abs": 1e-6}
                assert row[key] == (pytest.approx(cell, **tolerance) if isinstance(cell, float) else cell), (name, row)


@pytest.mark.parametrize("seed", range(4))
def test_quick_quotes_are_those_of_the_tree(run_file, book, seed):
    random = np.random.default_rng(seed)
    trades = []
    for name, kind in zip(("NS", "OTHER", "CSA", "POST"), np.roll([{}, DOLLARS, CROSS, FX_FORWARD], seed), strict=True):
        start = date(2026, 1, 15) + timedelta(int(random.integers(-200, 300)))
        trade = kind if kind is FX_FORWARD else swap("", "") | kind | {"start": start}
        trade = trade | {"maturity": END - timedelta(int(random.integers(0, 500)))}
        trades.append(trade | {"id": f"N{name}", "netting_set": name})
    solved = seed == 0  # which takes the tree three times as long
    full = by_the_tree(run_file, trades, f"whatif.break_even={json.dumps(solved)}")
    assert_same(book.quote(trades, metrics=METRICS, break_even=solved), full)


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
    assert_same(book.quote(trades, metrics=METRICS), by_the_tree(run_file, trades, CONTINUOUS))
    trades = [swap("N", "CSA", maturity=date(2028, 3, 16)), swap("M", "GIVEN")]  # minimum transfers; an initial balance
    assert_same(book.quote(trades, metrics=METRICS), by_the_tree(run_file, trades, CONTINUOUS))


def compare(run_file, overrides, metrics, book=None, **change):
    """Check a quote against the what-if, and return it."""
    quick = (book or flows.LoadedBook(run_file, overrides=overrides)).quote(metrics=metrics, **change)
    assert_same(quick, whatif(run_file, *overrides, f"metrics={json.dumps(metrics)}", **change))
    return quick


@pytest.mark.parametrize("time", ["grid", pytest.param("continuous", marks=pytest.mark.slow)])
def test_quick_quotes_under_initial_margin_are_those_of_the_tree(tmp_path, time):
    """Each set gains a trade with a factor, and days at risk, that it did not have. One set was empty."""
    terms = {
        "BOTH": {"im_threshold": 1500, "mta_receive": 500, "mta_post": 700, "mta_at_end": "waived"},
        "TAKES": {"im": "receive", "im_received_today": 900, "csa_currency": "USD", "initial_collateral": 200},
        "GIVES": {"im": "post", "im_posted_today": 2000, "im_threshold": 500, "mpor_days": 10, "im_confidence": 0.99},
        "EMPTY": {"threshold_receive": 3000, "independent_amount": 100},
    }
    sets = [SETS[3] | {"netting_set": name} | own for name, own in terms.items()]
    held = [swap(name, name, maturity=date(2027, 9, 16)) for name in ("BOTH", "TAKES", "GIVES")]
    run_file = write_bank(tmp_path, [*TRADES[:2], *held], [*SETS[:2], *sets], fixings=FIXINGS)
    kinds = CROSS, DOLLARS, {"direction": "receiver"}, {}
    dates = {"start": date(2025, 7, 21), "maturity": date(2028, 1, 21)}
    add = [
        swap("", "") | kind | dates | {"id": f"N{n}", "netting_set": n} for n, kind in zip(terms, kinds, strict=True)
    ]
    overrides = [f"simulation.time_integration={time}", *MARGINED, "whatif.break_even=false"]
    found = values(compare(run_file, overrides, ["cva", "dva", "mva"], add=add).xva)
    assert all(abs(found["netting_set", name, "cva"]) > 0.01 for name in terms)
    assert [abs(found["netting_set", name, "mva"]) > 1 for name in terms] == [True, False, True, True]


@pytest.mark.slow
@pytest.mark.parametrize("time", ["grid", "continuous"])
def test_quick_quotes_revalue_the_options_that_the_tree_would(tmp_path, monkeypatch, time):
    """A hedge leaves little but the cap's gamma in the set. The book's cubes are left to their formulas."""
    monkeypatch.setattr(disk, "SMALL_CUBES", 0)
    monkeypatch.setattr(disk, "LARGE_CUBES", 0)
    short = {"maturity": date(2027, 9, 16), "netting_set": "IM"}
    run_file = write_bank(tmp_path, [swap("D", "") | short, CAP | short], SETS[3:])
    overrides = [f"simulation.time_integration={time}", "simulation.grid=3M", "simulation.paths=300", *MARGINED]
    overrides, add = (
        [*overrides, "whatif.break_even=false"],
        [swap("N", "", direction="receiver", notional=1.2e6) | short],
    )
    revalued = compare(run_file, overrides, ["cva", "mva"], add=add)
    by_formula = flows.LoadedBook(run_file, overrides=[*overrides, "layers.im.method=analytic"]).quote(
        add, metrics="mva"
    )
    key = "bank", "total", "mva"
    assert values(by_formula.xva)[key] != pytest.approx(values(revalued.xva)[key], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("time", ["grid", "continuous"])
def test_quick_amendments_and_novations_with_limits_and_a_listed_price(tmp_path, time):
    limits = [{"counterparty": "ALPHA", "limit": 2e4, "tenor": "2Y"}, {"counterparty": "BETA", "limit": 1e5}]
    short = [swap(f"S{n}", n, maturity=date(2027, 3, 16), notional=2e6) for n in ("NS", "IM")]
    run_file = write_bank(tmp_path, [*TRADES[:4], *short], limits=limits)
    metrics, price = ["cva", "dva", "mva", "fca"], 'whatif.ftp=["cva", "dva", "mva", "fca"]'
    overrides = [
        f"simulation.time_integration={time}",
        "simulation.paths=300",
        *MARGINED,
        f"metrics={json.dumps(metrics)}",
        price,
    ]
    overrides += ["bank.borrowing_spread=0.01", "outputs.pfe_confidence=0.9"]
    book = flows.LoadedBook(run_file, overrides=overrides)
    change = {"add": [TRADES[3] | {"notional": 3e6}], "remove": ("D",), "novate": ("SIM", "SNS"), "to": "CSA"}
    quote = compare(run_file, overrides, metrics, book, **change)
    assert quote.tables["quote"]["id"].to_pylist() == ["D"] and quote.tables["quote"]["break_even_rate"].null_count == 0
    assert quote.tables["limits"]["peak_pfe"] != quote.tables["limits"]["peak_pfe_before"]
    unsolved = book.quote(**change, break_even=False)  # whose metrics are the price's
    assert unsolved.xva == quote.xva and unsolved.tables["quote"]["break_even_rate"].null_count == 1


def test_a_book_with_no_room_for_its_values_works_them_out(run_file, book, monkeypatch):
    monkeypatch.setattr(loaded_sets, "PlanMemory", lambda limit: PlanMemory(50_000))
    trade = swap("N", "IM", maturity=date(2028, 3, 16))
    assert values(flows.LoadedBook(run_file).quote(trade).xva) == pytest.approx(values(book.quote(trade).xva), rel=1e-7)


@pytest.fixture
def needs_the_tree(monkeypatch):
    """Return a test of whether a book hands a quote to `xva whatif`, which is not run."""
    monkeypatch.setattr(flows.loaded, "whatif", lambda job, asked: None)
    monkeypatch.setattr(flows.loaded, "public", lambda results: results)
    return lambda book, *add, **change: book.quote(*add, **change, break_even=False) is None


def test_new_terms_and_the_loss_of_a_sets_last_trade_go_through_the_tree(book, needs_the_tree):
    assert needs_the_tree(book, swap("N", "NS"), netting_sets=SETS[0] | {"csa": "bilateral"})
    assert needs_the_tree(book, swap("N", "NS"), metrics="fva")
    assert needs_the_tree(book, remove="D") and not needs_the_tree(book, TRADES[3], remove="D")


@pytest.mark.slow
def test_a_trade_that_would_move_a_calibration_or_cut_its_steps_goes_through_the_tree(tmp_path, needs_the_tree):
    """The matrix of dollar swaptions is read up to the last payment in dollars. A short trade's margin needs cuts."""
    cells = [
        {"factor": "USD", "expiry": expiry, "swap_tenor": tenor} for expiry in ("6M", "2Y") for tenor in ("1Y", "3Y")
    ]
    run_file = write_bank(
        tmp_path,
        [TRADES[3], swap("B", "NS", maturity=date(2028, 3, 16), **DOLLARS)],
        volatilities=[each | {"index": "USD-SOFR", "normal_volatility": 0.009} for each in cells],
        model=[each | {"volatility": ""} if each["factor"] == "USD" else each for each in TABLES["model"]],
    )
    book = flows.LoadedBook(run_file, overrides=[CONTINUOUS, "simulation.paths=64"])
    assert needs_the_tree(book, swap("N", "NS", **DOLLARS))
    assert not needs_the_tree(book, swap("N", "NS", maturity=date(2027, 3, 16), **DOLLARS))
    forward = FX_FORWARD | {"id": "N", "maturity": date(2026, 2, 5)}
    assert needs_the_tree(book, forward | {"netting_set": "IM"}) and not needs_the_tree(book, forward)


def test_partial_moments_are_the_whole_polynomials():
    random = np.random.default_rng(1)
    matrix, own, added = (
        np.triu(random.normal(size=(6, 5)), -1),
        random.normal(size=(4, 700)),
        random.normal(size=(2, 700)),
    )
    matrix[0], ones, places = 0.0, np.eye(6)[0], (np.array([0, 2, 3, 4]), np.array([1, 2]))
    cubics = Cubics(np.array([0, 15, 40]), random.integers(0, 6, (40, 3)), random.normal(size=40))
    whitened = ones[:, None] + matrix[:, places[0]] @ own + matrix[:, places[1]] @ added
    products = cubics.weights[:, None] * whitened[cubics.rows].prod(axis=1)
    found = PartialMoments.of(sparse(matrix, ones), cubics, own, places).with_greeks(added)
    np.testing.assert_allclose(found, [products[:15].sum(axis=0), products[15:].sum(axis=0)], atol=1e-10)


def test_a_trade_and_its_mirror_cost_nothing(book):
    quote = book.quote(
        [swap("N", "CSA", maturity=date(2027, 3, 16), id=side, direction=side) for side in ("payer", "receiver")]
    )
    assert max(map(abs, values(quote.xva).values())) < 1e-9


@pytest.mark.parametrize("trade", [CAP | {"maturity": END}, swap("N", "NS", maturity=date(2030, 7, 15))])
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
        (swap("N", "IM", notional=1e300), {}, "far too large"),
        ((), {"novate": "A"}, "needs the netting set"),
        ((), {"novate": "A", "to": "NS"}, '"A" is already in "NS"'),
    ):
        with pytest.raises(flows.InputError, match=message):
            book.quote(trade, **more)
    assert book.quote(swap("N", "NS")).xva == first.xva


def test_tables_that_changed_since_loading_are_not_mixed_in(tmp_path):
    book = flows.LoadedBook(write_bank(tmp_path, TRADES[:1], SETS[:1]))
    write_bank(tmp_path, [TRADES[0] | {"notional": 5}], SETS[:1])
    with pytest.raises(flows.InputError, match="Load it again"):
        book.quote(remove="A")
