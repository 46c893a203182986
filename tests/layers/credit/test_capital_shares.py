"""The counterparties' shares of capital, and a clearing house's default fund."""

from datetime import date
from itertools import product

import numpy as np
import pytest
from scipy.stats import norm

import flows
from tests.inputs.run_folder import EQUITY_FORWARD, SWAP, write_run
from tests.layers.books import CSA, figure, profile, run, share_book
from tests.layers.credit.books import agree, certain_market, name, receivable, shock

NAMES, OWN, JOINT = ("ALPHA", "BETA"), np.array([0.008, 0.06]), 0.004
LOSSES = 0.6 * np.array([1e6, 5e5])
STATES = np.array(list(product((1, 0), repeat=2)))  # who lives
TAIL = 0.025


def probabilities(surviving, years):
    """Return the probability of each of STATES, some years after one of them."""
    survival_probability, own = np.exp(-JOINT * years), np.exp(-OWN * years) * surviving
    return survival_probability * np.where(STATES, own, 1 - own).prod(axis=1) + (
        1 - survival_probability
    ) * ~STATES.any(axis=1)


def outcomes(surviving, year):
    """Return each name's loss in each of STATES a year on, for receivables that are last seen after three years."""
    before, after = (LOSSES * -np.expm1(-(OWN + JOINT) * left) for left in (3 - year, 2 - year))
    return surviving * (np.where(STATES, after, LOSSES) - before)


def contributions(weights, losses):
    order = np.argsort(-losses.sum(axis=1))
    in_tail = np.diff(np.minimum(weights[order].cumsum(), TAIL), prepend=0)
    return in_tail @ losses[order] / TAIL


def expected_shares(year, conditional):
    nodes = [(probabilities(1, year)[n], probabilities(each, 1), outcomes(each, year)) for n, each in enumerate(STATES)]
    if conditional:
        return sum(probability * contributions(weights, losses) for probability, weights, losses in nodes)
    return contributions(np.concatenate([a * b for a, b, _ in nodes]), np.concatenate([node[2] for node in nodes]))


@pytest.mark.parametrize("method", ["nested", "multilevel", "regression", "unconditional"])
def test_shares_of_capital_are_those_of_the_enumerated_defaults(tmp_path, method):
    """The tail holds ALPHA's default and a part of BETA's, so ties must count in part."""
    trades = [receivable(each, loss / 0.6, date(2029, 2, 1)) for each, loss in zip(NAMES, LOSSES, strict=True)]
    credit = [*(name(each, own + JOINT) for each, own in zip(NAMES, OWN, strict=True)), name("BANK", 0.01)]
    sets = [{"netting_set": each, "counterparty": each} for each in NAMES]
    book = certain_market(trades, credit, [shock("BOTH", "ALPHA|BETA", JOINT)], sets=sets)
    counts = {"outer_paths": 400, "inner_paths": 1024} if method in ("nested", "multilevel") else {}
    results = run(
        tmp_path, book, metrics=["ec", "kva"], bank__funding_spread=0, simulation__grid="1Y", simulation__paths=20_000,
        layers__ec={"method": method, **counts},
    )  # fmt: skip
    kva = sum(0.1 * np.exp(-0.1 * year) * expected_shares(year, method != "unconditional") for year in (1, 2))
    for metric, expected in (("ec", expected_shares(0, True)), ("kva", kva)):
        shares = [figure(results, metric, "counterparty", each) for each in NAMES]
        assert sum(value for value, _ in shares) == pytest.approx(figure(results, metric)[0])
        for (value, error), exact in zip(shares, expected, strict=True):
            assert agree((value, error), (exact, figure(results, metric)[1]))
            assert error < 0.1 * value


@pytest.mark.parametrize("hazard", [0.0005, 0.03])
def test_a_lone_counterpartys_share_is_as_uncertain_as_the_whole(tmp_path, hazard):
    """The fitted reserves give most of the error where defaults are rare, and the tail's edge much of it elsewhere."""
    results = run(
        tmp_path, share_book(volatility=0.25, hazard=hazard), metrics=["ec"], simulation__grid="1Y",
        simulation__paths=500, layers__ec={"outer_paths": 4, "inner_paths": 64, "today_paths": 8192},
    )  # fmt: skip
    (share, error), whole = figure(results, "ec", "counterparty", "ALPHA"), figure(results, "ec")
    assert share == pytest.approx(whole[0])
    assert error == pytest.approx(whole[1], rel=0.15)


QUANTITIES = {"A": 1e4, "B": -9e3, "C": 7e3, "D": 1e3}
HAZARDS = np.array([0.3, 0.1, 0.2, 0.05])
HOUSE = {"metrics": ["exposure", "ec", "kva", "default_fund"], "bank__funding_spread": 0, "simulation__grid": "1Y"}
SMALL = {"simulation__paths": 5000, "layers__ec__outer_paths": 8, "layers__ec__inner_paths": 500}


def members():
    """Return a book of clearing members, each with a forward on one share, at a zero rate."""
    forward, terms = EQUITY_FORWARD | {"maturity": date(2028, 6, 1)}, CSA | {"im": "receive", "im_confidence": 0.7}
    return share_book(volatility=0.2, rate=0) | {
        "trades": [
            forward | {"id": m, "netting_set": m, "quantity": abs(q), "direction": "buy" if q > 0 else "sell"}
            for m, q in QUANTITIES.items()
        ],
        "netting_sets": [{"netting_set": member, "counterparty": member} | terms for member in QUANTITIES],
        "credit": [*map(name, QUANTITIES, HAZARDS), name("BANK", 0.01)],
    }


def moves(confidence):
    """Return each member's quantile over the margin period, with the share at 100."""
    quantities, deviation = np.array(list(QUANTITIES.values())), 0.2 * np.sqrt(14 / 365)
    return 100 * quantities * np.expm1(np.sign(quantities) * deviation * norm.ppf(confidence) - deviation**2 / 2)


@pytest.mark.parametrize("rule", ["emir", "cover2"])
def test_cover_two_by_hand(tmp_path, rule):
    results = run(tmp_path, members(), clearing_house={"rule": rule, "stress_confidence": 0.95}, **HOUSE, **SMALL)

    def fund(surviving):
        _, third, second, first = np.sort((moves(0.95) - moves(0.7)) * surviving)
        return first + second if rule == "cover2" else max(first, second + third)

    assert figure(results, "cover2")[0] == pytest.approx(fund(1), rel=2e-3)
    years, funds, errors = profile(results, "cover2")
    survival, states = np.exp(-HAZARDS * years[2]), np.array(list(product((1, 0), repeat=4)))
    expected = np.where(states, survival, 1 - survival).prod(axis=1) @ list(map(fund, states))
    assert agree((funds[2], errors[2]), (expected, 0))


def test_the_fund_its_shares_and_the_members_margin_costs(tmp_path):
    settings = {"clearing_house__stress_confidence": 0.8, **HOUSE, **SMALL}
    results = run(tmp_path, members(), **settings)
    fund = figure(results, "default_fund")

    def by_member(metric):
        return np.transpose([figure(results, metric, "counterparty", member) for member in QUANTITIES])

    assert fund == figure(results, "ec")
    assert by_member("default_fund")[0].sum() == pytest.approx(fund[0])
    assert by_member("default_fund_by_im")[0] == pytest.approx(fund[0] * moves(0.7) / moves(0.7).sum(), rel=2e-3)
    costs, errors = by_member("member_mva")
    assert (np.abs(costs - 0.6 * -np.expm1(-2 * HAZARDS) * moves(0.7)) < 4 * errors).all()

    confidence, _ = figure(results, "cover2_confidence")
    matched = run(tmp_path, members(), bank__ec_confidence=confidence, **settings)
    assert abs(confidence - 0.975) > 0.01
    assert agree(figure(matched, "default_fund"), (figure(results, "cover2")[0], fund[1]))
    by_proxy = run(tmp_path, members(), **HOUSE, simulation__paths=5000, layers__ec__method="unconditional")
    assert figure(by_proxy, "kva") == pytest.approx(figure(results, "kva_unconditional"))


def test_a_fund_with_no_hurdle_rate_has_no_kva(tmp_path):
    overrides = {"metrics": ["ec", "default_fund"], "simulation.paths": 500, "simulation.grid": "1Y"}
    results = flows.run(write_run(tmp_path, **members()), overrides=overrides | {"layers.ec.outer_paths": 4})
    assert not [metric for metric in results.xva["metric"].to_pylist() if "kva" in metric]


def test_cover_two_on_nested_margin_has_an_error(tmp_path):
    nested = {"method": "nested", "inner_paths": 200, "recursive": False}
    results = run(tmp_path, members(), **HOUSE, **SMALL | {"simulation__paths": 400}, layers__im=nested)
    assert figure(results, "cover2")[1] > 0
    shares = [figure(results, "default_fund_by_im", "counterparty", member)[0] for member in QUANTITIES]
    assert shares / np.sum(shares) == pytest.approx(moves(0.7) / moves(0.7).sum(), rel=0.03)


@pytest.mark.parametrize("trade", [SWAP, SWAP | {"start": date(2020, 1, 15), "maturity": date(2025, 1, 15)}])
def test_a_house_with_no_margin_says_so(tmp_path, trade):
    results = run(tmp_path, {"trades": [trade]}, **HOUSE, **SMALL | {"simulation__paths": 200})
    assert np.isfinite(results.xva["value"].to_numpy()).all()
    assert any("No member has initial margin" in notice for notice in results.notices)
