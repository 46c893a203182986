"""Commodities, inflation and a second rate factor in SA-CCR, against hand calculations on the same paths."""

from datetime import date
from math import exp, sqrt

import numpy as np
import pytest
from scipy.stats import norm

from tests.inputs.run_folder import AS_OF, TABLES, load, only_problem
from tests.layers.books import paths_of, profile
from tests.layers.paths.books import CALL, DATES, OUT
from tests.regulatory.capital.books import ENTITIES, OIS, OPEN, TRADES, book, figures, portfolio
from xvalib.kernels.backend import Backend
from xvalib.layers.tree.tree import Tree

END, PATHS = date(2028, 3, 16), 16
PRICES = {"BRENT": (70, "energy"), "POWER": (90, "electricity"), "GOLD": (2500, "metals")}
_DEAL = {"type": "commodity_forward", "direction": "buy", "strike": 80, "maturity": END}
COMMODITIES = [
    _DEAL | {"id": "SWAP", "type": "commodity_swap", "underlying": "BRENT", "quantity": 100, "start": date(2026, 3, 16)}
    | {"float_frequency": "1Y"},
    _DEAL | {"id": "PUT", "type": "commodity_option", "option_type": "put", "underlying": "POWER", "quantity": 300},
    _DEAL | {"id": "BARS", "underlying": "GOLD", "quantity": 2, "strike": 2500, "direction": "sell"},
]  # fmt: skip
INFLATION = {"id": "CPI", "type": "inflation_swap", "direction": "receiver", "index": "EUR-CPI", "fixed_rate": 0.02}
INFLATION |= {key: OIS[key] for key in ("currency", "notional", "start", "maturity")}
SECOND = {"factor": "EUR-2", "volatility": 0.01, "mean_reversion": 0.5}


def further_book(**sets):
    """Return a book in a market with flat commodity curves in dollars, and inflation. Nothing is correlated."""
    tables = book(**sets)
    del tables["correlations"]
    model = [{"factor": name, "volatility": 0.3, "mean_reversion": 0.4} for name in PRICES]
    model += [{"factor": "EUR-CPI", "volatility": 0.02}, SECOND | {"factor": "EUR-CPI-REAL"}]
    curves = [{"curve": name, "tenor": "5Y", "price": price} for name, (price, _) in PRICES.items()]
    curves += [{"curve": "EUR-CPI", "tenor": tenor, "inflation_rate": 0.02} for tenor in ("2Y", "5Y")]
    return tables | {
        "model": tables["model"] + model,
        "curves": TABLES["curves"] + curves,
        "spots": TABLES["spots"] + [{"name": n, "value": price, "currency": "USD"} for n, (price, _) in PRICES.items()],
        "fixings": [{"index": "EUR-CPI", "date": date(2025, month, 1), "rate": 120} for month in (10, 11)],
        "entities": ENTITIES + [{"name": name, "commodity_group": group} for name, (_, group) in PRICES.items()],
    }


def on_paths(folder, tables):
    """Return a run, and its tree and paths, with each later date of its grid before the end and that date's index."""
    results = portfolio(folder, tables, {"simulation.paths": PATHS, "simulation.grid": "9M"}).run()
    tree = Tree(load(folder, "simulation.grid=9M", "simulation.time_integration=grid", **tables), 5, Backend())
    return results, tree, paths_of(tree, PATHS), [(n, tree.timeline.grid[n]) for n in (1, 2)]


def values_of(tree, block, index):
    (group,) = tree.groups
    return dict(zip((each.name for each in group.sets), tree.analytic.value(block, group, index), strict=True))


def ead(value, add_on):
    return np.mean(1.4 * (np.maximum(value, 0) + add_on * (0.05 + 0.95 * np.exp(np.minimum(value, 0) / 1.9 / add_on))))


def delta_of_call(forward, strike, deviation):
    return norm.cdf(np.log(forward / strike) / deviation + deviation / 2)


@pytest.mark.slow
def test_commodities_at_nodes(tmp_path):
    results, tree, block, dates = on_paths(tmp_path, further_book(NS=(OPEN, *COMMODITIES)))
    states, names = block.states.reshape(-1, block.width, PATHS), [each.name for each in tree.model.factors]
    for n, index in dates:
        today, dollar = tree.timeline.date(index), tree.observables.exchange_rates(block, index)[1]
        years, variance = (END - today).days / 365, 0.3**2 * -np.expm1(-0.8 * (today - AS_OF).days / 365) / 0.8
        moves = {name: states[index, tree.model.state_of[names.index(name)]] for name in PRICES}
        oil, power, gold = (dollar * price * np.exp(moves[name] - variance / 2) for name, (price, _) in PRICES.items())
        forward = 90 * np.exp(exp(-0.4 * years) * moves["POWER"] - exp(-0.8 * years) * variance / 2)
        oil = 0.18 * 100 * (1 + (today < date(2027, 3, 16))) * oil  # the quantity that is still to be paid
        power = 0.4 * 300 * power * (delta_of_call(forward, 80, 1.5 * sqrt(years)) - 1)
        add_on = np.sqrt(0.4**2 * (oil + power) ** 2 + (1 - 0.4**2) * (oil**2 + power**2)) + 0.18 * 2 * gold
        expected = ead(values_of(tree, block, index)["NS"], add_on * sqrt(min(years, 1)))
        assert profile(results, "saccr_ead")[1, n] == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
def test_inflation_is_a_hedging_set_of_its_own(tmp_path):
    tables = further_book(NS=(OPEN, INFLATION, OIS))
    results = portfolio(tmp_path, tables, {"metrics": ["saccr_ead"], "simulation.paths": 2}).run()
    start, end = (exp(-0.05 * (OIS[key] - AS_OF).days / 365) for key in ("start", "maturity"))
    assert figures(results)["NS", "saccr_addon"] == pytest.approx(2 * 5000 * (start - end) / 0.05)
    assert [row["delta"] for row in results.tables["saccr_trades"].to_pylist()] == [-1, 1]


@pytest.mark.slow
def test_a_forward_swap_rate_has_both_factors(tmp_path):
    option, days = (
        TRADES["CASH"] | {"fixed_rate": 0.02, "id": "CASH"},
        [date(year, 3, 16) for year in range(2027, 2030)],
    )
    bond = {"type": "cashflow", "direction": "receiver", "currency": "EUR", "notional": 1}
    bonds = {f"B{day.year}": (OPEN, bond | {"id": f"B{day.year}", "payment_date": day}) for day in days}
    tables = book(NS=(OPEN, option), **bonds)
    results, tree, block, ((n, index), _) = on_paths(tmp_path, tables | {"model": [*tables["model"], SECOND]})
    values, today = values_of(tree, block, index), tree.timeline.date(index)
    rate = (values["B2027"] - values["B2029"]) / (366 / 360 * values["B2028"] + 365 / 360 * values["B2029"])
    expiry, start, end = ((day - today).days / 365 for day in (date(2027, 3, 12), days[0], days[2]))
    shift = np.maximum(0.001 - rate, 0)
    add_on = 5000 * delta_of_call(rate + shift, 0.02 + shift, 0.5 * sqrt(expiry)) * sqrt(expiry)
    add_on *= (exp(-0.05 * start) - exp(-0.05 * end)) / 0.05
    found = profile(results, "saccr_ead", "netting_set", "NS")[1, n]
    assert found == pytest.approx(ead(values["NS"], add_on), rel=1e-8)


def test_a_commodity_needs_its_group_and_a_type_has_one(tmp_path):
    tables = further_book(NS=(OPEN, *COMMODITIES))
    *others, gold = tables["entities"]
    for cells, cause in (({"commodity_group": ""}, "is blank"), ({"commodity_type": "BRENT"}, "same commodity_type")):
        problem = only_problem(tmp_path, "metrics=saccr_ead", **tables | {"entities": [*others, gold | cells]})
        assert (problem.label, problem.column) == ("GOLD", "commodity_group") and cause in problem.cause


@pytest.mark.slow
def test_a_packaged_barrier_ends_at_its_own_touch_beside_a_cross_under_a_smile(tmp_path):
    """The cross's plain option is then a payoff on the path too, and comes first."""
    cross = CALL | {"id": "A", "package": "P", "underlying": "GBPUSD", "strike": 1.34}
    barrier = OUT | {"id": "B", "package": "P", "barrier_dates": DATES}
    quotes = [{"factor": "GBPEUR", "expiry": "1Y", "strike": k, "lognormal_volatility": 0.1} for k in (1.05, 1.2)]
    model = [row for row in TABLES["model"] if row["factor"] != "GBPEUR"]
    inputs = load(tmp_path, "metrics=saccr_ead", trades=[cross, barrier], volatilities=quotes, model=model)
    positions = inputs.regulatory.positions
    (place,) = positions.exercisable[positions.exercise > 0]
    assert inputs.book.contracts[place].barrier is not None
