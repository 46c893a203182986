"""SIMM's sensitivities at nodes: against bumps of every type of trade, and against closed forms today."""

from datetime import date, timedelta

import numpy as np
import pytest
from scipy.stats import norm

from benchmarks.simm_bumps import Nodes, by_trade, write_desk
from tests.inputs.run_folder import AS_OF, CDS, EQUITY_FORWARD, FX_FORWARD, SWAP, TABLES, XCCY, load
from tests.layers.simm.simm_books import crif_of, under_simm
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs
from xvalib.kernels.backend import Backend
from xvalib.layers.tree.tree import Tree
from xvalib.regulatory.simm.calibration import CREDIT_TENORS, TENORS

EARLY = ("SWO-2004", "SWO-4003", "IRS-1004", "EQO-2003")  # European for cash, American, callable swap, American put


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    return read_inputs(read_settings(write_desk(tmp_path_factory.mktemp("desk"))).sources)


def errors(nodes, ours, bumped, trades=None):
    """Return each trade's largest error over its largest change. A change under 1 counts as 1."""
    found = np.abs(ours - bumped).max(axis=1) / np.maximum(np.abs(bumped).max(axis=1), 1.0)
    return {name: error for name, error in zip(nodes.inputs.book.ids, found, strict=True) if name in (trades or [name])}


def total(nodes, name, *risk_types):
    return nodes.total(lambda factor: factor.qualifier == name and factor.risk_type in risk_types)


def rate_errors(nodes, shifts):
    """Compare the change for shifts of zero rates with the par deltas, times what those shifts do to par rates."""
    moves = nodes.par_moves(shifts)
    ours = nodes.total(lambda f: moves[f.label2][TENORS.index(f.label1)] if f.risk_type == "Risk_IRCurve" else 0.0)
    return errors(nodes, ours, nodes.zero_rates(shifts))


def curves_of(nodes):
    return sorted({factor.label2 for _, factor in nodes.factors if factor.risk_type == "Risk_IRCurve"})


@pytest.mark.parametrize("step", [0, pytest.param(2, marks=pytest.mark.slow), 6])
def test_closed_forms_against_bumps(desk, step):
    nodes, random = Nodes(by_trade(desk, lambda name: name not in EARLY), step, 16), np.random.default_rng(step)
    found = rate_errors(nodes, {name: random.normal(size=len(TENORS)) for name in curves_of(nodes)})
    assert found.pop("CDS-2005") < 3e-3 and max(found.values()) < 2e-4  # the first is a few euros, less its legs
    for name in ("USD", "BRL", "ALDER"):
        assert max(errors(nodes, total(nodes, name, "Risk_FX", "Risk_Equity"), nodes.spot(name)).values()) < 1e-4
    shifts = dict(zip(CREDIT_TENORS, random.normal(size=len(CREDIT_TENORS)), strict=True))
    ours = nodes.total(lambda factor: shifts[factor.label1] if factor.risk_type == "Risk_CreditQ" else 0.0)
    assert errors(nodes, ours, nodes.spreads("Brook Energy", np.array([*shifts.values()])))["CDS-2005"] < 1e-3
    for name, trades in (("EUR", ("COL-1005", "IRS-1003", "BND-6002")), ("USD", ("CAP-3007",))):
        assert max(errors(nodes, total(nodes, name, "Risk_IRVol"), nodes.volatility(name), trades).values()) < 3e-3
    # A point of the implied volatility, which the rates' own volatilities keep from being the model's.
    assert errors(nodes, total(nodes, "USDEUR", "Risk_FXVol"), nodes.volatility("USDEUR"))["FXO-1007"] < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("step", [0, 2, 6])
def test_early_exercise_against_bumps(desk, step):
    nodes = Nodes(by_trade(desk, EARLY.__contains__), step, 32)
    level, sloped = (
        rate_errors(nodes, dict.fromkeys(curves_of(nodes), each))
        for each in (np.ones(len(TENORS)), np.linspace(-1, 2, len(TENORS)))
    )
    assert max(level[name] for name in EARLY[:3]) < 0.005
    # After today the tenors' shares are not the path's own. For the American, `benchmarks.simm_bumps` has the effect.
    assert max(sloped[name] for name in (EARLY[:3:2] if step else EARLY[:3])) < (0.03 if step else 0.005)
    assert max(errors(nodes, total(nodes, "EUR", "Risk_IRVol"), nodes.volatility("EUR"), EARLY[:3]).values()) < 0.01
    assert errors(nodes, total(nodes, "ALDER", "Risk_Equity"), nodes.spot("ALDER"))["EQO-2003"] < 1e-3
    assert errors(nodes, total(nodes, "ALDER", "Risk_EquityVol"), nodes.volatility("ALDER"))["EQO-2003"] < 0.01


def test_a_par_swap_and_a_par_cds_have_their_deltas_at_their_own_tenors(tmp_path):
    flat = [{"curve": name, "tenor": "1Y", "zero_rate": 0.03} for name in ("EUR-ESTR", "USD-SOFR", "GBP-SONIA")]
    swap = SWAP | {"index": "EUR-ESTR", "start": AS_OF, "maturity": date(2031, 1, 15), "payment_lag": 0}
    swap["fixed_rate"] = np.expm1(0.03) * 360 / 365
    cds = CDS | {"start": AS_OF, "maturity": date(2029, 1, 14), "fixed_rate": 0.03 * 0.6 * 360 / 365}
    crif = crif_of(tmp_path, under_simm({"NS": [swap, cds]}, curves=flat))
    annuity = 100 * 365 / 360 * np.exp(-0.03 * np.arange(1, 6)).sum()
    assert crif.pop(("RatesFX", "Risk_IRCurve", "EUR", "5y", "OIS")) == pytest.approx(annuity, rel=2e-3)
    risky_annuity = 100 * 365 / 360 * -np.expm1(-0.06 * 3) / 0.06
    assert crif.pop(("Credit", "Risk_CreditQ", "BETA", "3y", "")) == pytest.approx(risky_annuity, rel=5e-3)
    assert max(map(abs, crif.values())) < 0.005 * risky_annuity


def test_a_foreign_equity_option_by_black_and_scholes(tmp_path):
    call = EQUITY_FORWARD | {"type": "equity_option", "option_type": "call", "maturity": date(2027, 7, 16)}
    model = [row | {"volatility": 0.0} if "mean_reversion" in row else row for row in TABLES["model"]]
    crif = crif_of(tmp_path, tables := under_simm({"NS": [call]}, model=model))
    years, rates = 547 / 365, {row["tenor"]: row["zero_rate"] for row in tables["curves"] if row["curve"] == "USD-SOFR"}
    bond = np.exp(-np.interp(547, [365, 1096], [rates["1Y"], rates["3Y"] * 1096 / 365]))
    share, deviation = 100 * np.exp(-0.01 * years), 0.1 * np.sqrt(years)
    d = np.log(share / (95 * bond)) / deviation + deviation / 2
    value, points = share * norm.cdf(d) - 95 * bond * norm.cdf(d - deviation), 100 * 0.86 / 100
    vega = share * norm.pdf(d) * np.sqrt(years) * points
    expected = {
        ("Equity", "Risk_Equity", "STOCK", "", ""): share * norm.cdf(d) * points,
        ("Equity", "Risk_FX", "USD", "", ""): value * points,
        ("Equity", "Risk_EquityVol", "STOCK", "1y", ""): vega * (2 - years),
        ("Equity", "Risk_EquityVol", "STOCK", "2y", ""): vega * (years - 1),
    }
    assert {key: crif.pop(key) for key in expected} == pytest.approx(expected, rel=1e-9)
    assert {key[:3] for key in crif} == {("Equity", "Risk_IRCurve", "USD")}  # in the trade's product class


@pytest.mark.parametrize("more", [{}, {"break_date": date(2027, 9, 1)}], ids=["plain", "with a break"])
def test_exchanges_of_principal_are_out_of_scope(tmp_path, more):
    leg = {"type": "leg", "fixed_rate": "", "maturity": XCCY["maturity"], "calendar": "TARGET", **more}
    euros = SWAP | leg | {"id": "E", "direction": "receiver", "index": "EUR-EURIBOR-3M"}
    dollars = (
        SWAP | leg | {"id": "D", "currency": "USD", "notional": 1.2e6, "index": "USD-SOFR", "float_frequency": "3M"}
    )
    coupons = crif_of(tmp_path, under_simm({"NS": [euros, dollars]}))
    packaged = [each | {"package": "P", "exchange": "both"} for each in (euros, dollars)]
    swap = FX_FORWARD | {"id": "FXS", "type": "fx_swap", "start": date(2026, 3, 16), "near_strike": 0.86}
    for trades in ([XCCY | more | {"direction": "receiver"}, FX_FORWARD, swap], packaged):
        assert crif_of(tmp_path, under_simm({"NS": trades})) == pytest.approx(coupons, rel=1e-9, abs=1e-9)
    for_cash = crif_of(tmp_path, under_simm({"NS": [FX_FORWARD | {"payment_date": date(2027, 1, 19)}]}))
    assert for_cash["RatesFX", "Risk_FX", "USD", "", ""] == pytest.approx(0.01 * 1e6 * 0.86 * np.exp(-0.0404), rel=1e-3)


def test_a_bonds_credit_delta_is_the_change_in_its_price_for_a_bump_of_each_spread(tmp_path):
    fixed = SWAP | {"type": "bond", "direction": "buy", "index": "", "underlying": "BETA", "package": "P"}
    fixed |= {"start": date(2025, 6, 2), "maturity": date(2032, 6, 2), "premium": 9e5, "premium_date": date(2026, 6, 2)}
    capped = SWAP | {"id": "FRN", "type": "bond", "direction": "sell", "fixed_rate": "", "underlying": "BANK"}
    trades = [fixed, capped | {"cap_rate": 0.02, "package": "P"}, SWAP | {"id": "HEDGE", "package": "P"}]

    def tables(*bumped):
        quotes = [(name, years) for name in ("ALPHA", "BETA", "BANK") for years in (1, 2, 3, 5, 10)]
        credit = [
            {"name": name, "date": AS_OF + timedelta(365 * years), "recovery": 0.4}
            | {"cds_spread": 0.01 + 1e-3 * years + 1e-7 * ((name, years) == bumped)}
            for name, years in quotes
        ]
        entities = [{"name": name, "simm_bucket": 2} for name in ("BETA", "BANK")]
        return under_simm({"NS": trades}, credit=credit, entities=entities)

    def price(*bumped):
        inputs = load(tmp_path, **tables(*bumped))
        tree = Tree(inputs, 1, Backend())
        return tree.mtm.value(tree.scenarios.today(), tree.groups[0], 0)[0, 0]

    crif, today = crif_of(tmp_path, tables()), price()
    assert {key[0] for key in crif} == {"Credit"}
    for name, years in (("BETA", 1), ("BETA", 5), ("BETA", 10), ("BANK", 3), ("BANK", 5)):
        expected = 1e3 * (price(name, years) - today)
        assert crif["Credit", "Risk_CreditQ", name, f"{years}y", ""] == pytest.approx(expected, rel=1e-4, abs=1e-3)


def test_a_bond_with_no_coupon_or_recovery_has_the_spread_duration_that_is_left(tmp_path):
    bond = SWAP | {"type": "bond", "direction": "buy", "index": "", "underlying": "BETA", "fixed_rate": 0.0}
    credit = [row | {"recovery": 0.0} for row in TABLES["credit"]]
    inputs = load(tmp_path, "simulation.grid=1Y", **under_simm({"NS": [bond]}, credit=credit))
    nodes = Nodes(inputs, 2, 8)
    years = (inputs.book.last_days()[0] - nodes.day) / 360  # the premium's day count
    # The hazard rate equals the spread but for the delay of premiums paid in arrears.
    assert total(nodes, "BETA", "Risk_CreditQ") == pytest.approx(-1e-4 * years * nodes.values, rel=5e-3)
