"""Invented results, with values that a test can tell apart."""

from collections.abc import Callable
from datetime import date

import pyarrow as pa
import pytest

from xvalib.market.dates import add_months
from xvalib.results import ERRORS_SCHEMA, NPV_SCHEMA, PROFILES_SCHEMA, XVA_SCHEMA, MartingaleTest, Results, StageRun

AS_OF = date(2026, 1, 15)
BANK = {"cva": 1234567.0, "dva": 2e5, "mva": 3e4, "fva": 4e5, "ca": 1664567.0, "ec": 9e6, "kva": 5e6}
EXPOSURE = {"epe": 2.0, "ene": 1.0, "pfe": 6.0, "posted_im": 0.5, "received_im": 0.4}
CAPITAL = {"expected_ec": 5.0, "ec_q05": 1.0, "ec_q25": 3.0, "ec_q50": 4.0, "ec_q75": 6.0, "ec_q95": 10.0}
ERRORS = [
    ("im", "formula", None, None, None, None, "share of fresh outcomes beyond the margin, over that expected", 1.25),
    ("cva", "grid", "cva", 6172.8, 120.0, False, None, None),
    ("cva", "regression", "cva", None, None, None, "root mean square error, as a share", 0.031),
    ("fva", "regression", "fva", 800.0, None, None, None, None),
    ("ec", "nested", "kva", -250000.0, 20000.0, True, None, None),
    *(
        ("fva", "iteration", None, None, None, None, f"FVA after iteration {k}", size)
        for k, size in enumerate((500000.0, 390000.0, 400000.0), 1)
    ),
]


def _table(schema, rows):
    return pa.Table.from_pylist([dict(zip(schema.names, row, strict=True)) for row in rows], schema)


def invented_results(names=("Alpha", "Beta"), metrics=("exposure", *BANK), scale=1.0, dates=9) -> Results:
    """Return results whose k-th name has a netting set, a trade, and k times the first's figures. Errors are 1 %."""
    figures = [("bank", "total", metric, value) for metric, value in BANK.items()]
    curves = [("bank", "total", metric, level) for metric, level in EXPOSURE.items() if "exposure" in metrics]
    curves += [("bank", "total", metric, level) for metric, level in CAPITAL.items() if {"ec", "kva"} & {*metrics}]
    for k, name in enumerate(names, 1):
        for scope, label in (("counterparty", name), ("netting_set", f"{name} set")):
            figures += [(scope, label, metric, k * BANK[metric] / 100) for metric in ("cva", "dva", "mva")]
            curves += [(scope, label, m, k * level / 100) for m, level in EXPOSURE.items() if "exposure" in metrics]
        figures.append(("trade", f"{name} trade", "cva", k * BANK["cva"] / 100))
    xva = [
        (*key, (value := scale * size), 0.01 * value, 0.9804 * value, 1.0196 * value, "regression")
        for *key, size in figures
        if key[2] in metrics
    ]
    profiles = [
        (*key, add_months(AS_OF, 3 * k), value, None if key[2].startswith("ec_q") else 0.01 * value)
        for *key, level in curves
        for k in range(dates)
        for value in [scale * level * 1e6 * (1 - k / dates)]
    ]
    npv = [(f"{name} trade", f"{name} set", -scale * 1000.1 * k) for k, name in enumerate(names, 1)]
    stages = (
        StageRun("inputs", "cached", 0.02),
        StageRun("capital", "computed", 1.5, "nested expected shortfall", 1024, 256),
    )
    test = MartingaleTest(True, 4096, date(2027, 1, 15), "the EUR short rate", 2.1, 4.2, 0.003, 0.02)
    tables = _table(XVA_SCHEMA, xva), _table(PROFILES_SCHEMA, profiles), _table(NPV_SCHEMA, npv)
    errors = _table(ERRORS_SCHEMA, ERRORS if {"cva", "fva", "kva"} <= {*metrics} else [])
    notices = ("The grid misses one trade.",)
    return Results(AS_OF, "EUR", *tables, stages, notices, test if "fva" in metrics else None, errors=errors)


@pytest.fixture
def make_results() -> Callable[..., Results]:
    return invented_results
