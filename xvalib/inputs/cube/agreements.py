"""The tables that go with a cube: netting sets, credit, and today's curve."""

from dataclasses import replace

import numpy as np

from xvalib.errors import Diagnostics, Problem
from xvalib.inputs.cube.settings import NEEDS_A_MODEL
from xvalib.inputs.tables.basis_spreads import bootstrap_basis, domestic_discounting
from xvalib.inputs.tables.credit import build_credit, read_credit_quotes, read_shocks
from xvalib.inputs.tables.market import read_curves, read_fixings, read_spots
from xvalib.inputs.tables.netting_sets import read_netting_sets
from xvalib.inputs.tables.par_rates import bootstrap_curves
from xvalib.inputs.text.catalogue import Catalogue
from xvalib.inputs.text.rows import Table
from xvalib.market.curves import Curve, Market
from xvalib.models.factors import Dynamics, Factor, FactorKind
from xvalib.products.assembly import assemble_book
from xvalib.products.reference_data import ReferenceData
from xvalib.settings import Sources
from xvalib.snapshot.inputs import Inputs


def read_terms(sources: Sources) -> Inputs:
    """As the inputs of a book with no trades, in a market that stands still."""
    diagnostics, base = Diagnostics(), sources.base_currency
    fx, equities = read_spots(sources, diagnostics)
    fixings = read_fixings(sources, diagnostics, equities.names)  # a par rate can need one
    curves, curve = Catalogue[Curve](Table("curves", "", sources.as_of, diagnostics), "curve", (), {}), None
    if "curves" in sources.files:
        curves, par_rows, basis_rows = read_curves(sources, diagnostics)
        domestic = replace(sources, discounting=domestic_discounting(sources, basis_rows))
        bootstrap_curves(domestic, curves, par_rows, fixings)
        bootstrap_basis(sources, curves, basis_rows, fixings)
        curve = _base_curve(sources, curves, diagnostics)
    quotes = read_credit_quotes(sources, diagnostics)
    shocks, agreements = read_shocks(sources, diagnostics, quotes), read_netting_sets(sources, diagnostics, quotes)
    for row in agreements.table.rows:
        if row.label in agreements.values and agreements.values[row.label].im != "none":
            row.fail("im", f"initial margin {NEEDS_A_MODEL}. Leave im blank; independent_amount can stand for it")
    for catalogue in (quotes, shocks):
        for name, each in catalogue.values.items():
            if each.link.factor:
                diagnostics.notice_about(
                    f"{catalogue.table.file}: a cube has no paths of credit, so factor is idle", name
                )
                catalogue.values[name] = replace(each, link=replace(each.link, factor=""))  # type: ignore[assignment]
    netting_sets = tuple(agreements.values.values())
    parties = {each.counterparty for each in netting_sets}
    for name in () if "curves" in sources.files else sorted({*parties, sources.bank_name or ""} & quotes.values.keys()):
        if (quoted := quotes.values[name]).column == "cds_spread":
            next(iter(quoted.rows.values())).fail("cds_spread", "needs a discount curve. Name inputs.curves")
    no_factors = Catalogue[Factor](Table("model", "", sources.as_of, diagnostics), "factor", (), {})
    credit, _ = build_credit(sources, parties, (), quotes, shocks, no_factors, curve)
    diagnostics.raise_problems()

    today = np.zeros(1, dtype=np.int64)
    name = sources.discounting[base] if curve else "none"
    market = Market(base, {base: name}, {name: curve or Curve(today + 1, np.zeros(1))}, {base: 1.0}, {})
    dynamics = Dynamics((Factor(base, FactorKind.RATE, base, 0.0, today[:0], np.zeros(1)),), np.ones((1, 1)))
    book = assemble_book([], ReferenceData(sources, curves, fx, equities, fixings, quotes))
    return Inputs(sources.as_of, today, book, netting_sets, market, dynamics, credit, {}, diagnostics.notices)


def _base_curve(sources: Sources, curves: Catalogue[Curve], diagnostics: Diagnostics) -> Curve | None:
    base = sources.base_currency
    name, key = sources.discounting.get(base), f"discounting.{base}"
    if name is None:
        diagnostics.add(Problem(sources.run_name, None, key, f"is missing. Name the curve that discounts {base}"))
    elif curves.lacks(name):
        diagnostics.add(Problem(sources.run_name, None, key, curves.absence(name)))
    return curves.values.get(name or "")
