"""A user's own payoff: which code is run, what the dry run finds, and how each fault is named."""

from textwrap import indent

import pytest

from tests.inputs import run_folder
from tests.inputs.run_folder import noticed
from tests.layers.paths.books import DATES, END, SCRIPT, load
from xvalib.errors import InputError
from xvalib.products.path_payoffs import Due

TRADE = SCRIPT | {"fixing_dates": DATES}


def code(body):
    """Return a file whose function has that body from line 5."""
    head = "import numpy as np\nfrom os import system\ndef payoff(market, trade):\n    a, b, *_ = trade.fixing_dates\n"
    return head + indent(body.replace("; ", "\n").replace("S(", 'market.price("USDEUR", '), "    ")


def fault(folder, body, **changes):
    with pytest.raises(InputError) as caught:
        load(folder, code=code(body), trades=[TRADE | changes])
    (problem,) = caught.value.problems
    return problem


@pytest.mark.parametrize(
    ("body", "line", "cause"),
    [
        ('x = S(b); yield a, "EUR", 1.0', 5, "later than the next payment"),
        ('x = S(b); yield b, "EUR", x; yield a, "EUR", x', 7, "depends on a later read"),
        ('x = S(b); market.remember(a, x); yield b, "EUR", x', 6, "depends on a later read"),
        ('yield a, "EUR", S(a); S(b)', 6, "after its last payment"),
        ('x = S(a); yield a, "EUR", x / len([]) + {}[1]', 6, "KeyError"),
        ('yield a, "EUR", trade.fixing_date', 5, 'Did you mean "fixing_dates"'),
        ('if S(a) > 1: yield a, "EUR", 1.0', 5, "truth value"),
        ('if (S(a) > 1).any(): yield a, "EUR", 1.0', 5, "depend on the path"),
        ('x = S(a); yield a, "EUR", x - x.mean()', 6, "depends on the other paths"),
        ('yield a, "EUR", S(a) * np.random.rand()', 5, "differs from run to run"),
        ("x = 1; yield a, x", 6, "three things"),
        ('yield "2027-01-01", "EUR", 1.0', 5, "datetime.date"),
        ('yield a, "EUR", [1.0, 2.0]', 5, "a number for each path"),
        ('yield a, "EUR", np.log(-1.0)', 5, "not a finite number"),
        ('yield a, "EUR", market.price("STOK", a)', 5, 'Did you mean "STOCK"'),
        ("raise SystemExit; yield", 5, "SystemExit"),
    ],
)
def test_a_fault_names_the_trade_and_the_line(tmp_path, body, line, cause):
    problem = fault(tmp_path, body)
    assert (problem.file, problem.label, problem.column) == ("trades.csv", "X", "script")
    assert problem.cause.startswith(f"payoffs.py, line {line}: ") and cause in problem.cause


def test_bad_cells_and_files_are_named(tmp_path):
    body = 'yield a, "EUR", S(a)'
    assert "name and a value" in fault(tmp_path, body, parameters="coupon:5").cause
    assert "as well as its column" in fault(tmp_path, body, parameters="underlying=GBPEUR").cause
    assert "no fixing of USDEUR on 2026-01-02" in fault(tmp_path, body, fixing_dates=f"2026-01-02|{END}").cause
    assert "no curve for XYZ" in fault(tmp_path, 'yield a, "XYZ", S(a)').cause
    assert "payoffs.py, line 5: SyntaxError" in fault(tmp_path, "yield a b").cause


def test_a_table_can_name_only_a_function_that_a_listed_file_defines(tmp_path):
    (tmp_path / "other.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')\ndef payoff(market, trade): yield")
    for name in ("system", "other.py", "other.payoff"):
        assert "no function" in fault(tmp_path, 'yield a, "EUR", 1.0', script=name).cause
    assert "lists no code" in run_folder.only_problem(tmp_path, trades=[TRADE]).cause
    assert not (tmp_path / "ran").exists()


def test_the_dry_run_finds_the_dates_and_the_factors(tmp_path):
    inputs = load(tmp_path, trades=[TRADE | {"script": "two_legs", "fixing_dates": "2026-03-10|2026-06-10"}])
    (payoff,) = inputs.book.contracts
    assert set(payoff.dues) == {Due("GBP", 99, 54), Due("USD", 54, 54), Due("GBP", 191, 146), Due("USD", 146, 146)}
    assert inputs.book.flows.amount.tolist() == [-1000.0]
    assert [each.name for each in inputs.dynamics.factors] == ["EUR", "GBP", "USD", "GBPEUR", "USDEUR", "STOCK"]
    assert noticed(inputs, "do not read", "underlying") and not noticed(inputs, "market.remember")


def test_a_name_of_six_letters_need_not_be_a_pair(tmp_path):
    spots, model = ([{"name": "NESTLE", "value": 90, "currency": "EUR"}], [{"factor": "NESTLE", "volatility": 0.2}])
    trade = TRADE | {"script": "asian", "underlying": "NESTLE", "notional": 1e3, "strike": 90}
    terms = load(tmp_path, trades=[trade], spots=spots, model=[*run_folder.TABLES["model"][:1], *model]).terms
    assert terms.names[terms.currency[0]] == "EUR"


def test_a_script_that_needs_a_memory_and_has_none_is_noticed(tmp_path):
    for remember in ("pass", "market.remember(a, x)"):
        inputs = load(tmp_path, code=code(f'x = S(a); {remember}; yield b, "EUR", S(b) / x'), trades=[TRADE])
        assert noticed(inputs, "market.remember") == (remember == "pass")
