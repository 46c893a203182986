import csv
from datetime import date
from itertools import pairwise

import numpy as np
import pytest

import flows
from flows.api import launch
from flows.compression import CompressionRequest
from flows.xva import RunRequest
from tests.inputs.run_folder import TABLES, write_csv
from tests.whatif.small_bank import CONTINUOUS, SETS, TRADES, swap, values, whatif, write_bank, write_varied_bank
from xvalib import examples
from xvalib.inputs.tables.reader import read_snapshot
from xvalib.studies.compression.candidates import list_candidates
from xvalib.studies.compression.search import crossed

CVA = 'metrics=["cva"]'
SMALL = "compression.evaluations=300", "compression.population=30", "compression.frontier_points=0"
ALONE, FINER = "compression.finalists=1", "simulation.grid=6M"


@pytest.fixture(scope="module")
def run_file(tmp_path_factory):
    return write_bank(tmp_path_factory.mktemp("book"))


def compress(run_file, name, *overrides, **settings):
    own = (f"compression.{key}={value}" for key, value in settings.items())
    return launch(CompressionRequest(str(run_file), None, (CVA, *SMALL, *overrides, *own), netting_set=name))


def rows(results, name):
    return results.tables[name].to_pylist()


def cva(results):
    return values(results.xva)["bank", "total", "cva"]


@pytest.mark.slow
def test_the_proposal_is_what_whatif_and_run_price_on_the_fresh_seed(tmp_path, xva):
    run_file, out = write_bank(tmp_path / "book", [*TRADES, swap("COMPRESS-1", "OTHER")]), tmp_path / "out"
    files = {path: path.read_bytes() for path in run_file.parent.iterdir()}
    base = flows.run(run_file, overrides=[CVA])
    wide = "compression.trades=2", "compression.products=swap,xccy_swap,fx_forward", "compression.frontier_points=4"
    options = [part for each in (CVA, *SMALL, *wide) for part in ("--set", each)]
    done = xva("compress", run_file, "--netting-set", "NS", "--out", out, "--json", *options)
    assert done.status == 0, done.err
    found, fresh = done.json(), [CVA, "simulation.seed=2"]
    assert files == {path: path.read_bytes() for path in run_file.parent.iterdir()}
    kept = flows.run(run_file, overrides=[CVA])
    assert kept.xva == base.xva
    assert {stage.state for stage in kept.stages[:-1]} == {"cached"}
    assert [row["id"] for row in found["proposal"]] == ["COMPRESS-2", "COMPRESS-3"]

    again = whatif(run_file, *fresh, add=out / "proposal.csv")
    assert values(found["results"]) == pytest.approx(values(again.xva), rel=1e-9)
    with (run_file.parent / "trades.csv").open() as old, (out / "proposal.csv").open() as new:
        write_csv(tmp_path / "all.csv", [*csv.DictReader(old), *csv.DictReader(new)])
    before, after = (
        flows.run(run_file, overrides=[*fresh, *more]) for more in ([], [f"inputs.trades={tmp_path / 'all.csv'}"])
    )
    winner = found["finalists"][0]
    assert winner["saving"] == pytest.approx(cva(before) - cva(after), rel=1e-6)
    assert winner["saving"] > 10 * winner["std_error"]
    assert winner["saving"] != pytest.approx(winner["tree_saving"], rel=1e-4)
    alone = flows.run(run_file, overrides=[CVA, f"inputs.trades={out / 'proposal.csv'}"], until="mtm")
    assert alone.npv["npv"].to_pylist() == pytest.approx([0, 0], abs=1e-3)

    frontier = found["frontier"]
    assert len(frontier) == 4
    assert all(row["dv01"] <= row["max_dv01"] * (1 + 1e-9) for row in frontier)
    assert all(low["search_saving"] <= high["search_saving"] for low, high in pairwise(frontier))
    assert all(abs(row["saving"] - row["search_saving"]) < 6 * row["std_error"] for row in frontier)
    page = (out / "report.html").read_text()
    assert all(text in page for text in ("Best so far", "Saving against DV01", "NS: EPE"))
    cached = xva("compress", run_file, "--netting-set", "NS", *options)
    assert "COMPRESS-2" in cached.out
    assert "computed" not in cached.out.replace("report           computed", "")


def test_the_search_finds_the_swap_that_unwinds_a_set(tmp_path):
    def book(rate):
        own = {"start": date(2026, 1, 19), "maturity": date(2028, 1, 19), "notional": 7e5, "fixed_rate": rate}
        return write_bank(tmp_path, [swap("A", "NS", **own), TRADES[1]], SETS[:2])

    low, high = (flows.run(book(rate), until="mtm").npv["npv"][0].as_py() for rate in (0.0, 0.01))
    run_file = book(par := 0.01 * low / (low - high))
    exact, genetic = (compress(run_file, "NS", ALONE, search=s, evaluations=600) for s in ("exhaustive", "genetic"))
    (trade,) = rows(exact, "proposal")
    assert (trade["direction"], trade["index"], trade["notional"]) == ("receiver", "EUR-EURIBOR-6M", 7e5)
    assert trade["fixed_rate"] == pytest.approx(par, abs=1e-10)
    level = next(row for row in rows(exact, "levels") if row["scope"] == "netting_set")
    assert level["after"] < 1e-6 * level["before"]
    assert rows(genetic, "proposal") == [trade]
    assert [rows(each, "convergence")[-1]["evaluations"] for each in (exact, genetic)] == [2 * 3 * 100 * 2, 600]


@pytest.mark.parametrize(
    ("product", "name", "sampler"),
    [("swap", "CSA", "sobol"), ("xccy_swap", "NS", "antithetic"), ("fx_forward", "OTHER", "rqmc")],
)
def test_the_search_prices_cva_as_the_tree_does(run_file, product, name, sampler):
    more = {"starts": "0D,6M", "maturities": "1Y,2Y", "finalists": 2}
    results = compress(run_file, name, f"simulation.sampler={sampler}", products=product, **more)
    for row in rows(results, "finalists"):
        assert row["search_saving"] == pytest.approx(row["tree_saving"], rel=2e-3)
        assert row["saving"] != row["tree_saving"]
        assert row["std_error"] > 0
    assert results.npv["npv"].to_pylist() == pytest.approx([0], abs=1e-3)


def test_a_set_with_options_a_cds_and_a_moving_intensity_is_compressed(tmp_path):
    (winner,) = rows(compress(write_varied_bank(tmp_path), "NS", ALONE), "finalists")
    assert winner["search_saving"] == pytest.approx(winner["tree_saving"], rel=2e-3)
    assert winner["saving"] > 0


@pytest.mark.parametrize(
    ("objective", "name", "overrides"),
    [
        ("cva", "IM", []),
        ("mva", "IM", ['metrics=["mva"]']),
        ("fva", "NS", ['metrics=["fva"]']),
        ("fva", "NS", ['metrics=["fva"]', "layers.fva.method=symmetric", "compression.products=xccy_swap", FINER]),
        ("ftp", "IM", ['metrics=["cva","mva","fva"]']),
    ],
)
def test_each_proxy_is_near_the_tree_which_has_the_last_word(run_file, objective, name, overrides):
    results = compress(run_file, name, *overrides, objective=objective, finalists=2, max_dv01=150)
    first, second = rows(results, "finalists")
    assert first["tree_saving"] >= second["tree_saving"] > 0
    assert first["search_saving"] == pytest.approx(first["tree_saving"], rel=0.05)
    assert first["saving"] == -values(results.xva)["bank", "total", objective]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "name", "within"),
    [("cva", "NS", 2e-3), ("cva", "CSA", 0.05), ("mva", "IM", 0.05), ("fva", "NS", 0.05), ("cva", "IM", 0.05)],
)
def test_the_search_integrates_over_time_and_cannot_game_a_coarse_grid(tmp_path, objective, name, within):
    """Every candidate ends before the grid's first date, where its sums would see none of them."""
    run_file = write_varied_bank(tmp_path) if within < 0.01 else write_bank(tmp_path)
    overrides = CONTINUOUS, ALONE, f'metrics=["{objective}"]', "simulation.grid=4Y"
    (winner,) = rows(compress(run_file, name, *overrides, objective=objective, maturities="1Y,2Y"), "finalists")
    assert winner["saving"] > 0
    assert winner["search_saving"] == pytest.approx(winner["tree_saving"], rel=within)


def test_the_transfer_price_takes_its_capital_from_the_tree(tmp_path, run_file):
    metrics = 'metrics=["cva","kva"]'
    with_capital, without = compress(run_file, "NS", ALONE, metrics, objective="ftp"), compress(run_file, "NS", ALONE)
    write_csv(tmp_path / "add.csv", rows(with_capital, "proposal"))
    change = whatif(run_file, metrics, add=tmp_path / "add.csv")
    (winner,), (other,) = rows(with_capital, "finalists"), rows(without, "finalists")
    assert winner["tree_saving"] == pytest.approx(-values(change.xva)["bank", "total", "ftp"])
    before = {row["metric"]: row["before"] for row in rows(change, "levels") if row["scope"] == "bank"}
    assert winner["search_saving"] == pytest.approx(other["search_saving"] * (1 + before["kva"] / before["cva"]))


@pytest.mark.slow
@pytest.mark.parametrize("product", ["swap", "xccy_swap", "fx_forward"])
def test_risks_are_those_of_bumped_tables(tmp_path, run_file, product):
    results = compress(run_file, "NS", ALONE, FINER, products=product, currencies="USD", starts="1Y", maturities="2Y")
    (winner,), trades = rows(results, "finalists"), rows(results, "proposal")

    def moved(trades, **tables):
        npv = flows.run(write_bank(tmp_path, trades, **tables), overrides=[CVA, "simulation.paths=2"], until="mtm").npv
        return sum(npv["npv"].to_pylist())

    def curves(currency):
        return [
            row | {"zero_rate": row["zero_rate"] + 1e-6 * (row["curve"][:3] == currency)} for row in TABLES["curves"]
        ]

    base = moved(trades)
    dv01 = sum(abs(moved(trades, curves=curves(currency)) - base) for currency in ("EUR", "USD")) * 100
    assert winner["dv01"] == pytest.approx(dv01, rel=1e-4, abs=1e-4)
    spots = [row | {"value": row["value"] * (1.01 if row["name"] == "USDEUR" else 1)} for row in TABLES["spots"]]
    if product == "xccy_swap":  # once it has started, the dollars that were exchanged are no longer among its flows
        leg = trades[0]["notional2"] * np.exp(-0.041) * (1 + 2 * trades[0]["spread"])
        assert winner["fx_risk"] == pytest.approx(0.01 * leg, rel=2e-3)
    else:
        assert winner["fx_risk"] == pytest.approx(abs(moved(trades, spots=spots)), abs=1e-3)
    if product == "swap":  # a forward swap is long three years and short one
        assert winner["curve_risk"] == pytest.approx(2e-4 * 0.86 * trades[0]["notional"] * np.exp(-0.041), rel=0.1)


@pytest.mark.slow
def test_limits_hold_and_penalties_trade_saving_for_risk(run_file):
    def winner(**settings):
        wide = {"products": "swap,fx_forward", "trades": 2, "starts": "0D,1Y"}
        return rows(compress(run_file, "NS", ALONE, FINER, **wide | settings), "finalists")[0]

    for risk, products in (("fx_risk", "fx_forward"), ("dv01", "swap,fx_forward")):
        free = winner(products=products)
        weight = 0.6 * free["tree_saving"] / free[risk]
        wary = winner(products=products, **{f"{risk.removesuffix('_risk')}_penalty": weight})
        assert wary[risk] < free[risk]
        assert wary["penalty"] == pytest.approx(weight * wary[risk])
    limited = winner(max_dv01=free["dv01"] / 3, max_total_notional=free["notional"] / 2, together="false")
    assert 0 < limited["dv01"] <= free["dv01"] / 3
    assert limited["notional"] <= free["notional"] / 2
    assert 0 < limited["tree_saving"] < free["tree_saving"]
    assert free["tree_saving"] > winner(trades=1)["tree_saving"]


def test_candidates_may_outlive_the_book_in_a_new_currency(run_file):
    results = compress(run_file, "NS", ALONE, currencies="EUR,GBP", maturities="3Y,5Y")
    assert any("factors GBP, GBPEUR; dates up to 2032" in notice for notice in results.notices)
    assert cva(results) < 0


def test_nothing_is_proposed_if_no_trade_pays_its_penalty(tmp_path, run_file):
    overrides = CVA, *SMALL, "compression.dv01_penalty=1e6", "compression.frontier_points=2"
    results = launch(CompressionRequest(str(run_file), str(tmp_path), overrides, netting_set="NS"))
    assert cva(results) == 0
    assert len((tmp_path / "proposal.csv").read_text().splitlines()) == 1
    assert any("none is proposed" in notice for notice in results.notices)
    assert rows(results, "frontier")[-1]["saving"] > 0


def test_a_year_on_year_swap_counts_at_its_notional():
    """The set has inflation swaps of 60, 25 and 30 million, and the index stands above 100."""
    settings = RunRequest(str(examples.folder("inflation") / "run.toml")).job().settings
    (snapshot, book), asked = read_snapshot(settings.sources), settings.compression
    listed = list_candidates(asked, "PENSION", book, snapshot.reference_data())
    assert listed.step * asked.notional_steps == pytest.approx(200e6)  # the round number above their sum


def test_rounding_is_no_saving(tmp_path):
    still = [row | {"volatility": 0} if row["factor"] == "GBP" else row for row in TABLES["model"]]
    flat = [row | {"zero_rate": 0.0} if row["curve"] == "GBP-SONIA" else row for row in TABLES["curves"]]
    assert not rows(compress(write_bank(tmp_path, model=still, curves=flat), "NS", currencies="GBP"), "proposal")


@pytest.mark.parametrize("kind", ["uniform", "single_point"])
def test_children_share_out_the_genes_of_their_parents(kind):
    first, second = np.split(
        crossed(np.zeros((400, 5), int), np.ones((400, 5), int), kind, np.random.default_rng(1)), 2
    )
    assert (first + second == 1).all()
    cuts = {tuple([0] * n + [1] * (5 - n)) for n in range(1, 5)}
    assert set(map(tuple, first)) == cuts if kind == "single_point" else len(set(map(tuple, first))) == 2**5


@pytest.mark.parametrize(
    ("name", "override", "message"),
    [
        ("OTHR", CVA, 'no netting set "OTHR". Did you mean "OTHER"'),
        ("BETA", CVA, "That counterparty has CSA, OTHER"),
        ("NS", "compression.maturities=[]", "compression.maturities: is empty, which leaves nothing to search"),
        ("NS", "compression.starts=3Y", "compression.maturities: is needed"),
        ("NS", "compression.max_dv01=1e-6", "compression.max_dv01: the smallest notional of every trade"),
        ("NS", "compression={max_notional=1e6,max_total_notional=100}", "is below the smallest notional, 10,000"),
        ("NS", 'compression={products="fx_forward",currencies="EUR"}', "there is no fx_forward to search"),
        ("NS", "compression.products=swaption", '"swaption" is not one of swap, xccy_swap, fx_forward'),
        ("NS", "compression.currencies=JPY", "JPY needs a curve under [discounting]"),
        ("NS", "compression.indices=EUR-EURIBR-6M", 'Did you mean "EUR-EURIBOR-6M"'),
        ("NS", 'compression={objective="fva"}', "fva cannot be lowered: it needs fva among the metrics"),
        ("NS", 'compression={search="exhaustive",trades=2}', "cannot enumerate several trades"),
        ("NS", "compression.dv01_penalti=1", 'Did you mean "compression.dv01_penalty"'),
        ("NS", "simulation.sampler=direct", '"direct"'),
    ],
)
def test_bad_searches_are_refused(run_file, xva, name, override, message):
    done = xva("compress", run_file, "--netting-set", name, "--set", CVA, "--set", override)
    assert done.status == 2
    assert message in done.err
