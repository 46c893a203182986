"""The other commands on sets under SIMM and the schedule, against plain runs on edited tables."""

from datetime import date

import pytest

import flows
from tests.inputs.run_folder import CDS, EQUITY_FORWARD, FX_FORWARD, SWAP, TABLES, XCCY, write_run
from tests.layers.books import figure
from tests.layers.simm.simm_books import SIMM, under_simm
from tests.regulatory.simm.invented import INVENTED

pytestmark = pytest.mark.slow

SHORT = {"maturity": date(2028, 3, 16)}
BOND = SWAP | SHORT | {"id": "BND", "type": "bond", "direction": "buy", "index": "", "underlying": "BETA"}
TRADES = [SWAP | SHORT, XCCY | SHORT | {"id": "X"}, FX_FORWARD, EQUITY_FORWARD, BOND]
BOOK = under_simm({"A": TRADES, "B": TRADES[:4], "C": TRADES})
BOOK["netting_sets"][1] |= {"im_model": "schedule"}
BOOK["netting_sets"][2] |= {"im_model": "var"}
BOOK["netting_sets"] = [each | {"im_threshold": 1e3} for each in BOOK["netting_sets"]]
SETTINGS = {"metrics": ["cva", "mva"], "bank.im_funding_spread": 0.01, "simulation.paths": 32, "simulation.grid": "6M"}


def portfolio(folder, more=None, **tables):
    return flows.Portfolio.read(write_run(folder, **BOOK | tables), SETTINGS | (more or {}))


def mva(results, scope=("bank", "total")):
    (value,) = (r["value"] for r in results.xva.to_pylist() if (r["scope"], r["name"], r["metric"]) == (*scope, "mva"))
    return value


def amended(trade, name, **terms):
    return trade | {"id": name + trade["id"], "netting_set": name} | terms


@pytest.mark.parametrize(
    ("add", "remove", "terms"),
    [
        ([amended(CDS | SHORT, name) for name in "AB"], ["ABND", "BSWP"], None),
        (
            [amended(each, "A", maturity=date(2027, 3, 16), notional=2e6) for each in (TRADES[1], BOND)],
            ["AX", "ABND"],
            None,
        ),
        ([amended(FX_FORWARD, "A", payment_date=date(2027, 1, 19))], ["AFXF"], None),
        ([amended(each, "C", netting_set="A") for each in (TRADES[1], BOND)], ["CX", "CBND"], None),
        (None, [], [SIMM | {"netting_set": "C"}, SIMM | {"netting_set": "A", "im_model": "schedule"}]),
    ],
    ids=["new and ended", "amended", "brought into scope", "moved", "new terms"],
)
def test_a_what_if_is_the_difference_of_two_runs(tmp_path, add, remove, terms):
    before = portfolio(tmp_path)
    change = mva(before.remove(*remove).add(add, netting_sets=terms).run()) - mva(before.run())
    assert abs(change) > 1 and mva(before.whatif(add, remove=remove, netting_sets=terms)) == pytest.approx(change, 1e-6)


def test_a_quick_quote_is_a_what_if(tmp_path):
    book, deals = portfolio(tmp_path), [amended(SWAP | SHORT | {"id": "NEW"}, name) for name in "ABC"]
    loaded = book.load()
    for deal in deals:
        quote = loaded.quote([deal], metrics=["cva", "mva"], break_even=False)
        assert mva(quote) == pytest.approx(mva(book.whatif([deal])), rel=1e-6)


def test_stress_and_risk_are_runs_on_edited_tables(tmp_path):
    def at(dollar):
        return portfolio(tmp_path / str(dollar), spots=[{"name": "USDEUR", "value": dollar}, *TABLES["spots"][1:]])

    rows = at(0.86).stress({"fx": flows.Shift("USDEUR", relative=0.1)}).tables["stress"].to_pylist()
    (stressed,) = (row["value"] for row in rows if (row["scope"], row["metric"]) == ("bank", "mva"))
    assert stressed == pytest.approx(mva(at(0.86 * 1.1).run()))
    rows = at(0.86).sensitivities("fx_delta", metrics="mva").tables["sensitivities"].to_pylist()
    (delta,) = (row for row in rows if row["scope"] == "bank")
    assert delta["value"] == pytest.approx(mva(at(0.86 * (1 + delta["bump"])).run()) - mva(at(0.86).run()))


def test_a_credit_stress_moves_the_margin_of_a_bond(tmp_path):
    wider = [each | {"hazard_rate": 0.08} if each["name"] == "BETA" else each for each in TABLES["credit"]]
    book, shift = portfolio(tmp_path / "base"), flows.Shift("BETA", bp=300, risk="credit")  # at a recovery of 40 %
    rows = book.stress({"wider": shift}).tables["stress"].to_pylist()
    (stressed,) = (row["value"] for row in rows if (row["name"], row["metric"]) == ("A", "mva"))
    assert stressed == pytest.approx(mva(portfolio(tmp_path / "wider", credit=wider).run(), ("netting_set", "A")))


def test_the_sa_cva_delta_of_a_bond_is_that_of_two_runs(tmp_path):
    def at(spread):
        credit = [TABLES["credit"][0], {"name": "BETA", "tenor": "5Y", "recovery": 0.4, "cds_spread": spread}]
        grade = {"sector": "financial", "rating": "A", "simm_bucket": "residual"}
        return portfolio(
            tmp_path / str(spread), {"metrics": ["cva"], "simulation.paths": 512}, trades=[amended(BOND, "A")],
            netting_sets=[SIMM | {"netting_set": "A", "im_threshold": 2e4, "threshold_receive": 1e5}],
            credit=[*credit, TABLES["credit"][2]], entities=[{"name": name} | grade for name in ("ALPHA", "BETA")],
        )  # fmt: skip

    rows = at(0.02).sensitivities("ir_delta", metrics="sa_cva").tables["sa_cva"].to_pylist()
    (delta,) = (row["sensitivity"] for row in rows if row["class"] == "reference")
    before, after = (figure(at(spread).run(), "cva")[0] for spread in (0.02, 0.0201))
    assert delta == pytest.approx((after - before) / 1e-4, rel=2e-3)


def test_a_trade_at_its_break_even_rate_is_worth_its_price(tmp_path):
    """SIMM covers the coupons of a cross-currency swap and not its principal, so their shares move with the rate."""
    book = portfolio(tmp_path, {"bank.im_funding_spread": 0.2})
    deal = amended(XCCY | SHORT | {"id": "NEW"}, "A", fixed_rate=0.2, index="")
    (quote,) = book.whatif([deal]).tables["quote"].to_pylist()
    (even,) = book.whatif([deal | {"fixed_rate": quote["break_even_rate"]}]).tables["quote"].to_pylist()
    assert even["npv"] == pytest.approx(even["ftp"], rel=1e-4)


def test_an_explain_has_a_new_calibration_under_the_other_market(tmp_path):
    heavier = INVENTED.read_text().replace('label1="2" label2="2">9<', 'label1="2" label2="2">18<')
    old, aged = portfolio(tmp_path / "old"), portfolio(tmp_path / "aged", later := {"as_of": date(2026, 1, 16)})
    new = portfolio(tmp_path / "new", later, simm_calibration=heavier)
    (row,) = (r for r in new.explain(old).tables["moves"].to_pylist() if (r["scope"], r["metric"]) == ("bank", "mva"))
    assert row["other_market"] > 1 and row["other_market"] == pytest.approx(mva(new.run()) - mva(aged.run()))


def test_inner_paths_get_their_margins_by_the_rules(tmp_path):
    """The bank funds an unsecured claim less its reserves, which are mostly the MVA at each node."""
    claim = {"id": "CLAIM", "netting_set": "D", "type": "cashflow", "direction": "buy", "currency": "EUR"}
    claim |= {"notional": 5e3, "payment_date": SHORT["maturity"]}
    book = portfolio(tmp_path, {"metrics": ["cva", "mva", "fva"], "bank.funding_spread": 0.01})
    book = book.add([claim], netting_sets=[{"netting_set": "D", "counterparty": "ALPHA"}])
    fitted, nested = (
        book.run(overrides={"layers.cva.method": method, "simulation.paths": 256} | more)
        for method, more in (("regression", {}), ("nested", {"layers.cva.inner_paths": 32}))
    )
    first, second = (
        next(r["value"] for r in each.xva.to_pylist() if (r["scope"], r["metric"]) == ("bank", "fva"))
        for each in (fitted, nested)
    )
    assert mva(nested) == pytest.approx(mva(fitted)) and first != second
    assert second == pytest.approx(first, rel=0.01)


@pytest.mark.parametrize(("name", "rule"), [("A", "simm"), ("B", "schedule")])
def test_a_compression_refuses_a_rule_by_name(tmp_path, name, rule):
    with pytest.raises(flows.InputError, match=f"the im_model of {name} is {rule}"):
        portfolio(tmp_path).compress(name)
