"""Payoffs that depend on the path, through the tree."""

import csv
import shutil
from datetime import date
from pathlib import Path

import numpy as np
import pytest

import flows
from benchmarks.cuda_counts import standing_in
from tests.inputs.run_folder import CAP, TABLES
from tests.layers.books import CSA, MARKET, one_set_each, paths_of
from tests.layers.paths.books import (
    ASIAN,
    CALL,
    DATES,
    DIGITAL,
    END,
    OUT,
    PAYOFFS,
    PUT,
    SCRIPT,
    TARF,
    TOUCH,
    load,
    write,
)
from tests.layers.simm.simm_books import crif_of, under_simm
from tests.whatif import small_bank
from tests.whatif.test_whatif import FVA, assert_difference
from xvalib.errors import InputError
from xvalib.kernels import choice
from xvalib.kernels.backend import Backend
from xvalib.kernels.queued.stand_in import StandIn
from xvalib.layers.engine import disk
from xvalib.layers.mtm import NestedMtm
from xvalib.layers.tree.branching import Branching
from xvalib.layers.tree.tree import Tree
from xvalib.pricing.positions import HeldPositions, Node
from xvalib.sampling.scheme import SamplingScheme
from xvalib.sampling.streams import Stream
from xvalib.simulation.resources import ComputeResources

pytestmark = pytest.mark.slow

LATE, WATCHED = {"payment_date": date(2027, 6, 1)}, {"barrier_dates": DATES}
TRADES = {
    "ASIAN": ASIAN | LATE | {"underlying": "GBPUSD", "strike": 1.3},
    "BOTH": ASIAN | OUT | WATCHED | {"barrier_type": "up_in", "barrier": 0.9, "rebate": 1e4},
    "DIGITAL": PUT | LATE | {"quantity": "", "payoff": "digital", "payout": 1e5},
    "DISCRETE": PUT | WATCHED | {"barrier": 80, "barrier_type": "down_out", "direction": "sell"},
    "LEGS": SCRIPT | {"script": "two_legs", "fixing_dates": "2026-06-10|2026-12-10"},
    "OUT": OUT | LATE | {"underlying": "EURUSD", "strike": 1.15, "barrier": 1.4},
    "SCRIPT": TARF | {"type": "script", "script": "tarf", "accumulated": 0.01},
    "TARF": TARF | {"last_payment": "none"},
    "TOUCH": TOUCH | {"underlying": "GBPUSD", "barrier": 1.2},
}
DIVIDENDS = {"dividends": "name,date,amount\nSTOCK,2026-07-01,3\nSTOCK,2027-07-01,3\n"}
SECOND = {"model": [*MARKET["model"], {"factor": "USD-2", "volatility": 0.01, "mean_reversion": 0.6}]}


def tree_of(folder, tables, backend=None, scheme=None):
    return Tree(load(folder, "simulation.grid=4M", **tables), 3, backend or Backend(), scheme)


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    """Each trade in a set of its own, under random rates, two factors in USD, and cash dividends."""
    book = one_set_each(TRADES, **CSA, im="both") | DIVIDENDS | SECOND
    return tree_of(tmp_path_factory.mktemp("paths"), book, scheme=SamplingScheme("rqmc", 2**15, 1))


def test_discounted_value_and_paid_flows_are_a_martingale(tree):
    block, (group,), today = paths_of(tree, 2**15), tree.groups, tree.analytic.npv()
    for index in tree.timeline.grid[1:].tolist():
        paid = tree.analytic.cash_flows(block, group, 0, index)
        wealth = tree.scenarios.discount(block, index) * tree.mtm.value(block, group, index) + paid
        np.testing.assert_array_less(np.abs(wealth.mean(axis=1) - today), 2 * wealth.std(axis=1) / np.sqrt(block.size))


def test_each_value_is_the_nested_one_at_each_node(tree):
    block, (group,), index = paths_of(tree, 48), tree.groups, int(tree.timeline.grid[2])
    one, other = (
        NestedMtm(Branching(tree, ComputeResources(tree.backend, 1, 10**9), numbers)).value(block.blank(), group, index)
        for numbers in (range(2048), range(2048, 4096))
    )
    ours, theirs = tree.mtm.value(block, group, index), (one + other) / 2
    errors = np.mean((ours - one) * (ours - other), axis=1)  # the mean square, without the inner paths' noise
    np.testing.assert_array_less(errors, 0.05**2 * theirs.var(axis=1))
    assert np.array_equal(ours[5:8] == 0, theirs[5:8] == 0) and (ours[5:8] == 0).any(axis=1).all()


def test_a_trade_that_has_ended_stays_so_on_inner_paths_and_the_others_are_drawn_afresh(tree):
    block, (group,), (origin, last) = paths_of(tree, 64), tree.groups, tree.timeline.grid[[2, 3]].tolist()
    nodes, numbers = np.divmod(np.arange(64 * 64), 64)
    inner = tree.branch(block, origin, last, (nodes, numbers), Stream.MARGIN)
    (pricer,) = tree.pricers
    before, after = (pricer.history.part("ended", each) for each in (block, inner))
    dead = (before <= tree.timeline.days[origin])[:, nodes]
    assert np.array_equal(after[dead], before[:, nodes][dead]) and (after[~dead] > tree.timeline.days[origin]).all()
    for name in ("OUT", "TARF", "DISCRETE"):
        trade = tree.inputs.book.ids.index(name)
        (own,), (ended,) = dead[pricer.trades == trade], after[pricer.trades == trade] <= tree.timeline.days[last]
        assert own.any() and not tree.mtm.value(inner, group, last)[trade, ended].any()
        assert not tree.im.margins(inner, group, last)[:, trade, ended].any()
        assert (((share := ended.reshape(64, 64).mean(axis=1)) > 0) & (share < 1)).any()


def test_an_amount_is_unpaid_in_the_margin_period_of_its_payment(tmp_path):
    tree = tree_of(tmp_path, one_set_each({"A": DIGITAL | {"maturity": "2026-05-08"}, "B": CALL}, **CSA))
    block, (group,), index = paths_of(tree, 64), tree.groups, int(tree.timeline.grid[1])
    prices = tree.observables.exchange_rates(block, int(tree.timeline.days.searchsorted(113)))[1]
    assert np.array_equal(tree.analytic.unpaid(block, group, index)[0], 1e5 * (prices > 0.84))


def test_in_and_out_are_the_plain_option_on_every_path(tmp_path):
    inverse = {"underlying": "EURUSD", "barrier": 1 / 0.78, "barrier_type": "up_out"}
    sets = {
        "ALWAYS": [OUT, OUT | {"barrier_type": "up_in"}, CALL | {"direction": "sell"}],
        "DATES": [OUT | WATCHED, OUT | WATCHED | {"barrier_type": "up_in"}, CALL | {"direction": "sell"}],
        "INVERSE": [TOUCH | inverse],
        "TOUCH": [TOUCH],
    }
    trades = [each | {"id": f"{name}{n}", "netting_set": name} for name in sets for n, each in enumerate(sets[name])]
    tree = tree_of(tmp_path, one_set_each(dict.fromkeys(sets, CALL)) | {"trades": trades})
    block, (group,) = paths_of(tree, 512), tree.groups
    for index in tree.timeline.grid[1:].tolist():
        assert np.abs(tree.mtm.value(block, group, index)[:2]).max() < 1e-6
    paid = tree.analytic.cash_flows(block, group, 0, tree.timeline.last)
    assert np.abs(paid[:2]).max() < 1e-6
    assert np.array_equal(paid[2] > 1, paid[3] < 1) and 0.2 < (paid[2] > 1).mean() < 0.8


def test_a_script_of_a_rate_is_the_caplet_at_each_node(tmp_path):
    period = {"start": date(2027, 3, 10), "maturity": date(2027, 9, 10)}
    script = SCRIPT | period | {"script": "caplet"} | {key: CAP[key] for key in ("notional", "strike", "index")}
    tree = tree_of(tmp_path, one_set_each({"CAP": CAP | period, "SCRIPT": script}))
    assert tree.analytic.npv()[1] == pytest.approx(tree.analytic.npv()[0], rel=1e-4)
    cap, ours = tree.mtm.value(paths_of(tree, 256), tree.groups[0], int(tree.timeline.grid[2]))
    assert (ours - cap).std() < 0.01 * cap.std()


@pytest.mark.parametrize("plain", [CALL, PUT], ids=["fx", "equity"])
def test_simm_of_a_formula_and_of_a_fit_is_that_of_the_plain_option(tmp_path, plain):
    spot = 0.86 if plain is CALL else 100
    far = {"barrier": 100 * spot, "barrier_type": "up_out"}
    mean = {"fixing_dates": f"2027-02-09|{END}"}
    expected, formula, fit = (crif_of(tmp_path, under_simm({"NS": [plain | each]})) for each in ({}, far, mean))
    for kind in {key[1] for key in expected}:
        own = {key: value for key, value in expected.items() if key[1] == kind}
        for found, share in ((formula, 0.002), (fit, 0.05)):
            size = max(map(abs, own.values()))
            assert {key: found.get(key, 0.0) for key in own} == pytest.approx(own, abs=share * size)


def test_a_regulatory_position_ends_with_its_trade(tmp_path):
    package = {"package": "P", "netting_set": "A"}
    trades = [ASIAN | package | {"id": "1"}, OUT | package | {"id": "2"}, TARF | {"netting_set": "B"}]
    book = one_set_each({"A": CALL, "B": CALL}, **CSA, im="both", im_model="schedule") | {"trades": trades}
    tree = tree_of(tmp_path, book)
    block, index, held = paths_of(tree, 256), int(tree.timeline.grid[2]), HeldPositions(tree.context, tree.analytic)
    node, every = Node(index, day := int(tree.timeline.days[index]), day + 1), np.array([0, 1, len(held.first) - 1])
    notionals = held.sums(held.plan(node, held.terms(every, np.arange(3)).on(node), 3), block)
    alive = tree.pricers[0].history.part("ended", block) > day
    assert not alive[1:].all(axis=1).any()
    spots = tree.observables.exchange_rates(block, index)[1]
    np.testing.assert_allclose(notionals, alive * spots * np.array([[1e6], [1e6], [2e6]]))


def test_a_what_if_is_the_difference_of_two_runs_whether_or_not_the_regressors_are_stored(tmp_path, monkeypatch):
    held, add = [*small_bank.TRADES, OUT], [OUT | {"id": "N", "netting_set": "OTHER", "barrier": 0.95}]
    folders = [small_bank.write_bank(tmp_path / str(n), each) for n, each in enumerate([held, held + add])]
    before, after = (flows.run(each, overrides=[FVA]) for each in folders)
    for limit in (10**9, 0):
        monkeypatch.setenv("XVA_HOME", str(tmp_path / f"store{limit}"))
        monkeypatch.setattr(disk, "SMALL_CUBES", limit)
        assert_difference(small_bank.whatif(folders[0], FVA, add=add), before, after)
        stored = {each.name for each in tmp_path.glob(f"store{limit}/artifacts/mtm/*/*")}
        assert "value_0d" in stored and ("time_weighted" in stored) == bool(limit)


def test_cuda_gives_the_cpus_numbers(tmp_path):
    def numbers(backend):
        trades = {name: TRADES[name] for name in ("DISCRETE", "OUT", "SCRIPT", "TARF", "BOTH")}
        tree = tree_of(tmp_path, one_set_each(trades, **CSA, im="both") | DIVIDENDS, backend)
        block, (group,), index = paths_of(tree, 8), tree.groups, int(tree.timeline.grid[2])
        nested = NestedMtm(Branching(tree, ComputeResources(backend, 1, 10**9), range(4)))
        found = tree.mtm.value(block, group, index), tree.im.margins(block, group, index)
        return backend.get((*found, nested.value(block.blank(), group, index)))

    with standing_in(StandIn(backward=True)):
        ours = numbers(choice.make(choice.choose("cuda")))
    for found, expected in zip(ours, numbers(Backend()), strict=True):
        assert expected.any()
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-6)


def test_scripts_hold_the_reference_values_of_the_built_in_trades(tmp_path):
    folder = Path(shutil.copytree(Path(__file__).parents[2] / "cases" / "barriers", tmp_path / "case"))
    with (folder / "trades.csv").open() as stream:
        trades = [row for row in csv.DictReader(stream) if row["id"] in ("DIGITAL", "DISCRETE", "ASIAN", "TARF")]
    (folder / "payoffs.py").write_text(PAYOFFS)
    scripts = [row | {"type": "script", "script": row["id"].lower()} for row in trades]
    changes = {"inputs.scripts": ["payoffs.py"], "inputs.trades": scripts, "simulation.paths": 2**15}
    results = flows.Portfolio.read(folder / "run.toml", overrides=changes).run()
    found = {(row["id"], "npv", ""): row["npv"] for row in results.npv.to_pylist()}
    found |= {(row["name"], row["metric"], str(row["date"])): row["value"] for row in results.profiles.to_pylist()}
    names = {row[column] for row in trades for column in ("id", "netting_set")}
    with (folder / "expected.csv").open() as stream:
        expected = [row for row in csv.DictReader(stream) if row["name"] in names]
    assert len(expected) == 17
    for row in expected:
        value = found[row["name"], row["metric"], row["date"]]
        assert value == pytest.approx(float(row["value"]), abs=float(row["tolerance"])), row


def test_an_edit_to_the_code_is_a_new_key_and_a_later_fault_names_its_line(tmp_path):
    def run(amounts):
        code = 'def payoff(market, trade):\n    x = market.price("USDEUR", trade.maturity)\n'
        code += f'    yield trade.maturity, "EUR", {amounts}'
        return flows.run(write(tmp_path, code, trades=[SCRIPT]), overrides={"simulation.paths": 32}, until="mtm")

    once, again, twice = run("x"), run("x"), run("2 * x")
    assert {each.state for each in again.stages} == {"cached"}
    assert twice.npv["npv"][0].as_py() == pytest.approx(2 * once.npv["npv"][0].as_py())
    with pytest.raises(InputError, match=r'trade "X": payoffs\.py, line 3: .* not a finite number'):
        run("(x - 0.8) ** 0.5")


@pytest.mark.parametrize(
    ("changes", "terms", "cause"),
    [
        ({"metrics": ["saccr_ead"]}, {}, "saccr_ead cannot be combined with a script, as in X"),
        ({}, CSA | {"im": "both", "im_model": "schedule"}, "schedule cannot be combined with a script, as in X"),
        ({}, CSA | {"im": "both", "im_model": "simm"}, "simm cannot be combined with a script that reads a rate"),
        ({"simulation.sampler": "direct"}, {}, "a default or a fixing: X"),
    ],
)
def test_what_a_script_cannot_serve_is_refused_by_name(tmp_path, changes, terms, cause):
    book = under_simm({}) | {"trades": [TRADES["LEGS"]], "netting_sets": [TABLES["netting_sets"][0] | terms]}
    with pytest.raises(InputError, match=cause):
        flows.run(write(tmp_path, **book), overrides={"metrics": ["cva"]} | changes)
