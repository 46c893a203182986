"""EAD, capital and their KVA on later dates: against a naive twin on the same paths, and a daily sum."""

from collections import defaultdict
from datetime import date, timedelta
from math import exp

import numpy as np
import pytest

from benchmarks.cuda_counts import standing_in
from tests.inputs.run_folder import AS_OF, load
from tests.layers.books import CSA, figure, paths_of, profile
from tests.layers.textbook import Textbook
from tests.regulatory.capital.books import ENTITIES, HEDGES, MARGINED, OPEN, TRADES, book, portfolio
from tests.regulatory.capital.twin import Node
from xvalib.kernels.backend import Backend
from xvalib.kernels.queued.stand_in import StandIn
from xvalib.layers.tree.tree import Tree
from xvalib.pricing import positions
from xvalib.pricing.exercise.pricer import ExercisePricer

pytestmark = pytest.mark.slow

# With the days of fixings, exercises and payments, and those on either side of a bucket's edge.
GRID = (
    "2026-03-12", "2026-03-16", "2026-06-01", "2026-09-14", "2026-09-15", "2026-09-16", "2027-03-10", "2027-03-12",
    "2027-03-16", "2027-03-17", "2027-08-02", "2028-03-14", "2028-03-16", "2028-10-02", "2030-12-02", "2031-09-16",
)  # fmt: skip
SETS = {
    "ALL": (OPEN | {"independent_amount": 5e4}, *TRADES),
    "CSA": (MARGINED | {"mpor_days": 14, "csa_currency": "USD", "im": "both", "im_model": "schedule"}
            | {"im_threshold": 1.2e5, "independent_amount": -1e4}, "LONG", "XCCY", "CALL", "CAP", "CDS"),
    "POSTS": ({"counterparty": "GAMMA", **CSA, "csa": "post", "threshold_post": 1e3}, "FORWARD", "DOLLARS"),
    "GROSS": (OPEN | {"netting_enforceable": "false"}, "LONG", "STEPS", "INVERSE"),
    "OPTION": (MARGINED | {"csa": "receive", "threshold_post": 0}, "PHYSICAL"),
}  # fmt: skip
SHIFT, PATHS = 0.002, 24


def naive_figures(tree, tables):
    """Yield each grid date with its EADs by netting set, and the bank's capital and discount factor, by path."""
    block, days = paths_of(tree, PATHS), tree.timeline.days.tolist()
    textbook, ratings = Textbook(tree, block), {each["name"]: each.get("rating") for each in ENTITIES}
    by_index, weights = textbook.state, {each["name"]: each.get("risk_weight") for each in ENTITIES}
    textbook.state = lambda name, day, part=0: by_index(name, days.index(day), part)
    (pricer,) = (each for each in tree.analytic.pricers if isinstance(each, ExercisePricer))
    ids = [tree.inputs.book.ids[each.trade] for each in tree.inputs.book.exercisables]
    exercises = dict(zip(ids, pricer.exercises.days(block), strict=True))
    defaults = dict(zip(tree.context.defaults.names, block.default_dates, strict=False))
    for index in tree.timeline.grid.tolist():
        values, received, eads, capital = {}, defaultdict(lambda: np.zeros(PATHS)), defaultdict(list), []
        for group in tree.groups:
            names, margins = [each.name for each in group.sets], tree.im.margins(block, group, index)
            values |= zip(names, tree.analytic.value(block, group, index), strict=True)
            received |= {} if margins is None else dict(zip(names, margins[1], strict=True))
        for path in range(PATHS):
            exercised = {name for name, own in exercises.items() if own[path] <= days[index]}
            defaulted = {name for name, own in defaults.items() if own[path] <= index}
            node = Node(textbook, path, tree.timeline.date(index), exercised, defaulted, SHIFT)
            discounted, assets = defaultdict(float), 0.0
            for name, (terms, *_) in SETS.items():
                trades, client = (
                    [each for each in tables["trades"] if each["netting_set"] == name],
                    terms["counterparty"],
                )
                parts = [(trades, values[name][path])]
                if name == "GROSS":
                    parts = [([each], values[each["id"]][path]) for each in trades]
                ead, weighted = np.sum(
                    [node.exposure(own, terms, v, received[name][path], ratings) for own, v in parts], 0
                )
                eads[name].append(ead)
                discounted[client] += weighted
                assets += weights[client] * ead * (client not in defaulted)
            capital.append(0.105 * (assets + 12.5 * node.basic_cva(discounted, HEDGES)))
        yield days[index], eads, np.array(capital), 1 / textbook.account("EUR", days[index])


def test_every_node_and_the_kva_against_a_naive_twin(tmp_path, monkeypatch):
    monkeypatch.setattr(positions, "SLAB", 5)
    tables = book(**SETS) | {"cva_hedges": HEDGES}
    settings = {"simulation.grid": GRID, "simulation.paths": PATHS, "regulatory.rate_shift.EUR": SHIFT}
    results = portfolio(tmp_path, tables, settings).run()
    apart = book(**SETS, **{f"GROSS-{name}": (OPEN, name) for name in SETS["GROSS"][1:]})  # for those trades' values
    inputs = load(tmp_path, f"simulation.grid={','.join(GRID)}", "simulation.time_integration=grid", **apart)
    kva, before = np.zeros(PATHS), 0
    for n, (day, eads, capital, discounts) in enumerate(naive_figures(Tree(inputs, 5, Backend()), tables)):
        for name, own in eads.items():
            found = profile(results, "saccr_ead", "netting_set", name)[1, n]
            assert found == pytest.approx(np.mean(own), rel=1e-6), (name, AS_OF + timedelta(day))
        assert profile(results, "regulatory_capital")[1, n] == pytest.approx(capital.mean(), rel=1e-6), day
        kva, before = kva + 0.1 * (day - before) / 365 * exp(-0.1 * day / 365) * discounts * capital, day
    assert before == (date(2031, 9, 16) - AS_OF).days
    assert figure(results, "regulatory_kva")[0] == pytest.approx(kva.mean(), rel=1e-6)


def test_continuous_time_is_the_sum_over_each_day(tmp_path):
    """With no volatility and no default, a path's capital depends on its day alone. Trades end inside steps."""
    gross = OPEN | {"netting_enforceable": "false"}
    tables = book(
        A=(OPEN, "FRA", "FORWARD"), B=(MARGINED | {"im": "both", "im_model": "schedule"}, "FORWARD"), C=(gross, "FRA")
    )
    tables["model"] = [row | {"volatility": 0} for row in tables["model"]]
    tables["credit"] = [row | {"hazard_rate": 0} for row in tables["credit"]]
    own = portfolio(tmp_path, tables | {"cva_hedges": [HEDGES[0] | {"maturity": date(2027, 1, 4)}]})
    years, capital, _ = profile(
        own.run(overrides={"simulation.grid": "1D", "simulation.paths": 2}), "regulatory_capital"
    )
    middles, curve = years + 0.5 / 365, load(tmp_path, **tables).market.discount_curve("EUR")
    expected = 0.1 / 365 * np.sum(np.exp(-0.1 * middles) * curve.at(365 * middles) * capital)
    settings = {"simulation.time_integration": "continuous", "simulation.grid": "3M", "simulation.paths": 4096}
    value, error = figure(own.run(overrides=settings), "regulatory_kva")
    # Taken mid-step, the root of a maturity is 6 % too high in a trade's last step. Those carry a twentieth of the KVA.
    assert abs(value - expected) < 3 * error + 0.003 * expected < 0.005 * expected


def test_the_queue_of_cuda_gives_the_cpus_numbers(tmp_path):
    """The profiles of continuous time are on dates, so both kinds of node are seen."""
    sets = {"A": (MARGINED, "CAP", "CASH", "CROSS", "SOLD"), "B": (OPEN | {"netting_enforceable": "false"}, "SHARES")}
    own = portfolio(tmp_path, book(**sets) | {"cva_hedges": HEDGES}, {"simulation.paths": 8})
    settings = {"simulation.time_integration": "continuous", "simulation.grid": "18M"}
    usual = own.run(overrides=settings | {"simulation.backend": "cpu"})
    with standing_in(device := StandIn(backward=True)):
        other = own.run(overrides=settings | {"simulation.backend": "cuda"})
    assert device.counts.launches
    for table in ("xva", "profiles"):
        ours, theirs = (getattr(each, table)["value"].to_numpy() for each in (usual, other))
        assert theirs == pytest.approx(ours, rel=1e-8, abs=1e-6)
