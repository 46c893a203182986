"""An edit that does not concern a netting set leaves its figures alone, through the real flow."""

from datetime import date, timedelta

import numpy as np
import pytest

import flows
from tests.inputs.run_folder import EQUITY_FORWARD, FX_FORWARD, SWAP, TABLES, write_run
from tests.layers.books import CSA
from tests.layers.credit.books import cds, cir, name, shock
from tests.layers.exercise.contracts import EUROPEAN, TWO_SHARES

_LATER = {"start": date(2026, 6, 8), "maturity": date(2029, 6, 8)}
_USD_SWAP = SWAP | _LATER | {"currency": "USD", "index": "USD-SOFR", "fixed_rate": 0.041}
_SHARE = EQUITY_FORWARD | {"quantity": 1e4, "strike": 105, "maturity": date(2028, 9, 5)}
WATCHED = {  # a set's trade, and its agreement
    "SWAP": (SWAP | _LATER, {}),
    "DOLLARS": (_USD_SWAP, CSA),
    "MARGINED": (_SHARE, CSA | {"mpor_days": 10, "im": "both", "im_confidence": 0.8}),
    "WRONG_WAY": (FX_FORWARD | {"maturity": date(2028, 11, 6)}, {"counterparty": "GAMMA"}),
    "PROTECTION": (cds("", "GAMMA", fixed_rate=0.03), CSA),
    "SWAPTION": (SWAP | EUROPEAN | {"start": date(2026, 9, 3), "maturity": date(2029, 9, 3)}, {}),
}
MARKET = TWO_SHARES | {
    "model": [
        # GBP comes before USD in the table, and OTHER before STOCK. Their volatilities change within a step.
        *(
            row | {"tenor": tenor, "volatility": row["volatility"] * scale}
            for row in TWO_SHARES["model"]
            for tenor, scale in (("10M" if row["factor"] in ("GBP", "OTHER") else "17M", 1.2), ("9Y", 0.9))
        ),
        *(cir(each, 0.5, 0.04, 0.15, 0.04) for each in ("DELTA", "GAMMA")),
    ],
    "correlations": [
        *TWO_SHARES["correlations"],
        *({"factor1": "GAMMA", "factor2": other, "correlation": 0.3} for other in ("USDEUR", "DELTA", "GBP")),
    ],
    "credit": [*TABLES["credit"], name("AARON", 0.03), name("DELTA", 0.05), name("GAMMA", 0.05)],
    "shocks": [shock("CRISIS", "AARON|BETA", 0.005)],
}
_OTHER = SWAP | _LATER, {"counterparty": "BETA"}
EDITS = {  # what the other set becomes
    "removed": None,
    "csa": (_OTHER[0], _OTHER[1] | CSA | {"mpor_days": 20}),
    "im": (_OTHER[0], _OTHER[1] | CSA | {"mpor_days": 5, "im": "both"}),
    "currency": (SWAP | _LATER | {"currency": "GBP", "index": "GBP-SONIA"}, _OTHER[1]),
    "equity": (_SHARE | {"underlying": "OTHER", "payment_date": date(2029, 2, 1)}, _OTHER[1]),
    "counterparty": (_OTHER[0], {"counterparty": "AARON"}),
    "reference": (cds("", "DELTA"), _OTHER[1]),
    "maturity": (SWAP | {"maturity": date(2034, 8, 16)}, _OTHER[1]),
    "swaption": (SWAP | EUROPEAN | {"start": date(2026, 8, 5), "exercise_dates": "2026-08-03"}, _OTHER[1]),
}
ALL_AT_ONCE = cds("", "DELTA", currency="GBP", maturity=date(2031, 12, 20)), EDITS["im"][1] | {"counterparty": "AARON"}


def figures(folder, sampler, other=_OTHER, watched=WATCHED, **settings):
    """Return the values and standard errors of the watched sets' CVA, DVA and MVA, by set and metric."""
    sets = watched | ({"A_OTHER": other} if other else {})
    book = MARKET | {
        "trades": [trade | {"id": each, "netting_set": each} for each, (trade, _) in sets.items()],
        "netting_sets": [{"netting_set": each, "counterparty": "ALPHA"} | terms for each, (_, terms) in sets.items()],
    }
    overrides = {"metrics": ["cva", "dva", "mva"], "bank.name": "BANK", "bank.im_funding_spread": 0.01}
    settings = {"sampler": sampler, "paths": 1024, "grid": "1Y", "threads": 1} | settings
    overrides |= {key if key == "as_of" else f"simulation.{key}": value for key, value in settings.items()}
    rows = flows.run(write_run(folder, **book), overrides=overrides).xva.to_pylist()
    return {
        (row["name"], row["metric"]): (row["value"], row["std_error"])
        for row in rows
        if row["scope"] == "netting_set"
        and row["name"] in watched
        and row["metric"] in overrides["metrics"]
        and row["std_error"]
    }


def moves(before, after):
    """Return each figure's move, in standard errors."""
    return {key: (after[key][0] - value) / error for key, (value, error) in before.items()}


def roll_noise(folder, sampler, as_of, watched, seeds, **settings):
    """Return the deviation over seeds of each figure's move in a day, in standard errors: its noise."""
    found = [
        [figures(folder, sampler, None, watched, as_of=as_of + timedelta(n), seed=seed, **settings) for n in (0, 1)]
        for seed in seeds
    ]
    values = {key: np.array([[each[key] for each in pair] for pair in found]) for key in found[0][0]}
    return {key: np.diff(each[..., 0]).std(ddof=1) / each[..., 1].mean() for key, each in values.items()}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "edits"), [("rqmc", tuple(EDITS)), ("mc", ("all at once",)), ("antithetic", ("all at once",))]
)
def test_an_edit_to_another_set_moves_no_figure(tmp_path, sampler, edits):
    before = figures(tmp_path, sampler)
    assert len(before) == 2 * len(WATCHED) + 1
    for edit in edits:
        moved = moves(before, figures(tmp_path, sampler, EDITS.get(edit, ALL_AT_ONCE)))
        assert max(map(abs, moved.values())) < 0.2, (edit, moved)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "as_of", "grid"),
    [("mc", date(2026, 2, 28), "1Y"), ("rqmc", date(2026, 1, 30), "4x1W,2x1M,1Y")],  # the next 1M is four weeks
)
def test_a_roll_of_one_day_adds_little_noise(tmp_path, sampler, as_of, grid):
    watched = {each: WATCHED[each] for each in ("SWAP", "MARGINED")}
    noise = roll_noise(tmp_path, sampler, as_of, watched, range(3), grid=grid)
    assert max(noise.values()) < 0.2, noise


@pytest.mark.slow
def test_continuous_time_is_as_stable(tmp_path):
    watched = {each: WATCHED[each] for each in ("SWAP", "MARGINED")}
    minimums = {"mta_receive": 1e3, "mta_post": 1e3, "mta_at_end": "waived"}
    watched["DOLLARS"], settings = (_USD_SWAP, CSA | minimums), {"time_integration": "continuous"}
    before, after = (figures(tmp_path, "rqmc", other, watched, **settings) for other in (None, ALL_AT_ONCE))
    assert max(map(abs, moves(before, after).values())) < 0.2, moves(before, after)
    noise = roll_noise(tmp_path, "rqmc", date(2026, 1, 30), watched, range(3), **settings)
    assert max(noise.values()) < 0.2, noise
