"""A payoff that the source does not know needs only a contract, a pricer, and a line in the table of pricers."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest
from scipy.stats import norm

from tests.inputs.run_folder import load
from tests.layers.books import CSA, paths_of, share_book
from xvalib.kernels.backend import Backend
from xvalib.layers.mtm import NestedMtm
from xvalib.layers.tree.branching import Branching
from xvalib.layers.tree.regressors import regressor_count, regressors, regressors_used
from xvalib.layers.tree.tree import Tree
from xvalib.models.factors import FactorKind
from xvalib.pricing.pricer import Pricer, Sensitivities, Stencil, Valued
from xvalib.pricing.pricers import PRICERS
from xvalib.products.book import Contract
from xvalib.simulation.resources import ComputeResources

SPOT, RATE, VOLATILITY, HAZARD, LOSS = 100.0, 0.02, 0.25, 0.05, 0.6
STRIKE, CASH, EXPIRY = 105.0, 1e6, 730  # a date of the grid


@dataclass(frozen=True)
class Digital(Contract):
    """Pays `cash` if an equity in the base currency ends above the strike."""

    equity: str
    strike: float
    cash: float
    expiry: int

    def last_day(self, extinguish=True):
        return self.expiry

    @property
    def equities(self):
        return (self.equity,)


class DigitalPricer(Pricer):
    """Black's formula, for a certain short rate and one digital."""

    def __init__(self, context, contracts):
        super().__init__(context, contracts)
        (self._digital,) = contracts
        self._factor = self._model.number(FactorKind.EQUITY, self._digital.equity)
        self._days, self._curve = self._timeline.days, context.scenarios.base_curve

    def lifetimes(self):
        return [(self._digital.trade, [self._factor], self._digital.expiry)]

    def held(self, live):
        trades = self.trades[: int(self._days[live.date] < self._digital.expiry)]
        return Valued(trades, lambda: partial(self._add_values, live.date, np.zeros((1, 1))))

    def due(self, live, chosen, period):
        expiry = self._digital.expiry
        growth = self._curve.at(expiry) / self._curve.at(period.until) if period.with_interest else 1.0

        def fill(block, _, out):
            out += growth * self._digital.cash * (self._log_moneyness(block, int(self._days.searchsorted(expiry))) > 0)

        return Valued(self.trades[chosen[self.trades] & (period.after < expiry <= period.until)], lambda: fill)

    def sensitivities(self, live, rows, mpor_days):
        day, row = int(self._days[live.date]), rows[self._digital.trade]
        if row < 0 or day >= self._digital.expiry:
            return []
        stencil = Stencil(self._model, day, mpor_days)
        moves = stencil.add(row, [self._factor], -1)
        return [Sensitivities(*stencil.greeks(), partial(self._add_values, live.date, moves))]

    def _log_moneyness(self, block, index):
        forms = self._observables.on_date([self._observables.driver(self._factor)], index)
        return self._observables.read(forms, block, index) - np.log(self._digital.strike)

    def _add_values(self, index, moves, block, _, out):
        day, expiry, state = self._days[index], self._digital.expiry, self._model.state_of[self._factor]
        bond = self._curve.at(expiry) / self._curve.at(day)
        deviation = np.sqrt(self._model.covariance(state, state, day, np.array([expiry])))
        forward = self._log_moneyness(block, index) + moves - np.log(bond)
        out += self._digital.cash * bond * norm.cdf(forward / deviation - deviation / 2)


def black(spot=SPOT, years=EXPIRY / 365):
    d2 = (np.log(spot / STRIKE) + (RATE - VOLATILITY**2 / 2) * years) / (VOLATILITY * np.sqrt(years))
    return CASH * np.exp(-RATE * years) * norm.cdf(d2)


def with_digital(folder, **terms):
    """Return the inputs of a book whose one trade is the digital."""
    tables = share_book(volatility=VOLATILITY, rate=RATE, hazard=HAZARD, **terms)
    inputs = load(folder, "simulation.grid=6M", **tables)
    assert EXPIRY in inputs.grid
    digital = Digital(0, "EUR", "STOCK", STRIKE, CASH, EXPIRY)
    return replace(inputs, book=replace(inputs.book.only(np.array([False])), contracts=(digital,)))


@pytest.fixture
def tree_of(tmp_path, monkeypatch):
    monkeypatch.setitem(PRICERS, Digital, DigitalPricer)
    return lambda **terms: Tree(with_digital(tmp_path, **terms), 5, Backend())


def test_its_value_today_is_blacks(tree_of):
    assert tree_of().analytic.npv() == pytest.approx([black()], rel=1e-12)


@pytest.mark.parametrize("nested", [False, True])
def test_its_exposure_is_a_martingale_and_its_cva_a_share_of_its_value(tree_of, nested):
    tree = tree_of()
    if nested:
        tree = tree.with_layers(NestedMtm(Branching(tree, ComputeResources(tree.backend, 1, 10**9), range(8))))
    (group,), block, days = tree.groups, paths_of(tree, 40_000), tree.timeline.days
    losses = np.zeros(block.size)
    for index in tree.timeline.grid[1:].tolist():
        exposure = tree.scenarios.discount(block, index) * tree.closeout.exposure(block, group, index)[0]
        error = exposure.std() / np.sqrt(block.size)
        assert exposure.mean() == pytest.approx(black() * (days[index] < EXPIRY), abs=4 * error)
        defaulting = tree.survivals.of(group).default_probability(block, tree.timeline.previous_on_grid(index), index)
        losses += tree.defaults.loss_given_default(group) * defaulting[0] * exposure
    last_exposed = tree.inputs.grid[tree.inputs.grid < EXPIRY][-1]
    cva = LOSS * black() * -np.expm1(-HAZARD * last_exposed / 365)
    assert losses.mean() == pytest.approx(cva, abs=4 * losses.std() / np.sqrt(block.size))


def test_its_nested_value_is_its_closed_form_at_each_node(tree_of):
    tree, inner = tree_of(), 20_000
    nested = NestedMtm(Branching(tree, ComputeResources(tree.backend, 1, 10**9), range(inner)))
    (group,), block, index = tree.groups, paths_of(tree, 8), int(tree.timeline.grid[2])
    exact = tree.analytic.value(block.blank(), group, index)
    assert exact.std() > 0.05 * CASH
    np.testing.assert_allclose(nested.value(block, group, index), exact, atol=4 * CASH / 2 / np.sqrt(inner), rtol=0)


def test_its_initial_margin_is_the_quantile_of_its_gain(tree_of):
    tree = tree_of(im="both", im_confidence=0.99, **CSA)
    move = norm.ppf(0.99) * VOLATILITY * np.sqrt(CSA["mpor_days"] / 365)
    expected = [black() - black(SPOT * np.exp(-move)), black(SPOT * np.exp(move)) - black()]
    assert tree.im.margins(paths_of(tree, 1), tree.groups[0], 0).ravel() == pytest.approx(expected, rel=0.02)


def test_its_netting_set_gets_the_regressors_of_an_option(tree_of):
    tree = tree_of()
    block = paths_of(tree, 4)
    assert len(regressors_used(tree, tree.groups[0], 0)[0]) == len(regressors(tree, block, 0)) == regressor_count(tree)
    assert tree.time_weighted.at(block, 0)[:, 0] == pytest.approx(black() * np.array([2, 0, 1]))


def test_a_contract_with_no_pricer_raises(tmp_path):
    with pytest.raises(TypeError, match=r"a Digital needs one pricer in xvalib\.pricing\.pricers\.PRICERS, not 0"):
        Tree(with_digital(tmp_path), 5, Backend())


def test_a_contract_with_two_pricers_raises(tree_of, monkeypatch):
    monkeypatch.setitem(PRICERS, Contract, DigitalPricer)
    with pytest.raises(TypeError, match="not 2"):
        tree_of()
