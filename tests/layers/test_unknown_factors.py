"""A name that the model has no factor for raises, and never stands for the base currency."""

from dataclasses import replace

import numpy as np
import pytest

from tests.inputs.run_folder import load
from tests.layers.books import MIXED, one_set_each
from xvalib.models.factors import Dynamics, FactorKind
from xvalib.models.gaussian import GaussianModel
from xvalib.pricing.linear.cash_flows import lognormal_flows
from xvalib.pricing.stopping.underlyings import driver_states


def inputs_of(folder, trade):
    return load(folder, **one_set_each({trade: MIXED[trade]}))


def model_without(inputs, *names):
    factors = tuple(factor for factor in inputs.dynamics.factors if factor.name not in names)
    return GaussianModel(Dynamics(factors, np.eye(len(factors))))


@pytest.mark.parametrize(
    ("trade", "dropped", "message"),
    [("SOFR", ("USD", "USDEUR"), "no rate factor 'USD'"), ("SHARE", ("STOCK",), "equity .*factor 'STOCK'")],
)
def test_a_flow_on_a_name_with_no_factor_raises(tmp_path, trade, dropped, message):
    inputs = inputs_of(tmp_path, trade)
    with pytest.raises(LookupError, match=message):
        lognormal_flows(inputs.book, inputs.market, model_without(inputs, *dropped))


def test_an_equity_is_no_currency(tmp_path):
    inputs = inputs_of(tmp_path, "SHARE")
    flows = replace(inputs.book.flows, currency=0 * inputs.book.flows.currency + inputs.book.names.index("STOCK"))
    with pytest.raises(LookupError, match="no rate factor 'STOCK'"):
        lognormal_flows(replace(inputs.book, flows=flows), inputs.market, model_without(inputs))


@pytest.mark.parametrize("dropped", ["USD", "USDEUR"])
def test_a_foreign_currency_needs_both_its_factors(tmp_path, dropped):
    with pytest.raises(LookupError, match="lacks the short rate or the FX rate of USD"):
        model_without(inputs_of(tmp_path, "SOFR"), dropped)


def test_a_factor_is_found_by_kind_and_name(tmp_path):
    model = model_without(inputs_of(tmp_path, "SOFR"))
    assert model.factors[model.number(FactorKind.RATE, "USD")].name == "USD"
    with pytest.raises(LookupError, match="no equity factor 'USD'"):
        model.number(FactorKind.EQUITY, "USD")


def test_an_fx_rate_is_not_read_as_an_equity(tmp_path):
    model = model_without(inputs_of(tmp_path, "SOFR"))
    with pytest.raises(LookupError, match="'USDEUR' is not a short rate, an equity or a commodity"):
        driver_states(model.number(FactorKind.FX, "USDEUR"), model)
