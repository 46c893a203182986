"""The markets between two runs of the desk's book, against files that were edited by hand."""

from itertools import chain

import numpy as np
import pytest

from xvalib.examples import copy_example
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_snapshot
from xvalib.store.keys import fingerprint
from xvalib.studies.attribution import attribution_steps

pytestmark = pytest.mark.slow

EDITS = {
    "rates": [("curves", "EUR-ESTR,swap,3M,1.93%", "EUR-ESTR,swap,3M,2.93%"), ("curves", "5Y,2.42%", "5Y,2.62%")],
    "credit": [("credit", "115bp", "150bp")],
    "fx": [("spots", "1.162", "1.2")],
    "equity": [("spots", "82.4", "90")],
    "volatility": [("model", "85bp", "95bp"), ("model", "26%", "30%")],
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(*edits, as_of="2026-01-15"):
        copy_example("desk", folder := tmp_path_factory.mktemp("desk") / "book")
        for table, old, new in edits:
            text = (file := folder / f"{table}.csv").read_text()
            assert old in text
            file.write_text(text.replace(old, new, 1))
        return read_snapshot(read_settings(folder / "run.toml", [f"as_of={as_of}"]).sources)

    return read


@pytest.fixture(scope="module")
def before(read):
    return read()[0]


def numbers(inputs):
    """Return what the tree takes from the market."""
    market = inputs.market
    parts = [each.logs for each in market.curves.values()] + [each.volatilities for each in inputs.dynamics.factors]
    parts += [each.survival.logs for each in inputs.credit.obligors.values()]
    return np.concatenate([*parts, list(market.fx.values()), [each.spot for each in market.equities.values()]])


@pytest.mark.parametrize(
    ("edit", "kind"),
    [
        (("curves", "-3bp", "-6bp"), "rates"),  # a basis spread
        (("curves", "3M,1.93%", "3M,2.93%"), "rates"),  # which moves today's FX rates too
        (("volatilities", "67bp", "69bp"), "volatility"),
        (("model", "EUR,,0.03", "EUR,,0.05"), "volatility"),  # which moves the futures' curve too
    ],
)
def test_what_is_fitted_moves_with_its_quotes(read, before, edit, kind):
    assert [cause for cause, _ in attribution_steps(before, read(edit)[0])] == [kind, "new_trades"]


def test_each_step_is_the_market_of_the_files_edited_so_far(read, before):
    steps, edits = dict(attribution_steps(before, read(*chain(*EDITS.values()))[0])), []
    resolved = {kind: steps[kind].resolve() for kind in EDITS}
    for kind, own in EDITS.items():
        assert numbers(resolved[kind]) == pytest.approx(numbers(read(*(edits := edits + own))[1]), rel=1e-12)
    rates, credit = (resolved[kind] for kind in ("rates", "credit"))
    assert fingerprint(rates.market, rates.dynamics) == fingerprint(credit.market, credit.dynamics)


def test_time_keeps_the_old_quotes_of_what_has_moved(read, before):
    def next_day(*edits):
        return read(*edits, as_of="2026-01-16")

    aged, edits = numbers(next_day()[1]), [edit for kind, own in EDITS.items() if kind != "rates" for edit in own]
    steps = dict(attribution_steps(before, next_day(*edits)[0]))
    assert list(steps) == ["time", "credit", "fx", "equity", "volatility", "new_trades"]
    assert numbers(steps["time"].resolve()) == pytest.approx(aged, rel=1e-12)
    # Curves and swaptions that have moved are held by time to maturity, which is a day off their new pillars.
    steps = dict(attribution_steps(before, next_day(*EDITS["rates"], ("volatilities", "67bp", "69bp"))[0]))
    assert list(steps) == ["time", "rates", "volatility", "new_trades"]
    held, old = steps["time"].resolve(), before.resolve()
    assert fingerprint(held.market.curves, held.market.fx) == fingerprint(old.market.curves, old.market.fx)
    assert held.dynamics.factors[0].volatilities == pytest.approx(old.dynamics.factors[0].volatilities, rel=0.01)
