"""The tables that go with a cube: netting sets, credit, and today's curve."""

from dataclasses import replace
from typing import Any

import numpy as np

from xvalib.errors import Diagnostics, Problem
from xvalib.inputs.cube.settings import NEEDS_A_MODEL
from xvalib.inputs.tables.credit import open_credit, open_shocks, read_credit_quotes, read_shocks
from xvalib.inputs.tables.credit_limits import read_limits
from xvalib.inputs.tables.market import read_fixings, read_market, read_spots
from xvalib.inputs.tables.netting_sets import read_agreements
from xvalib.market.catalogue import Catalogue, TableInfo
from xvalib.market.curves import Curve, Market
from xvalib.models.factors import Dynamics, Factor, FactorKind
from xvalib.products.assembly import assemble_book
from xvalib.products.trade import ReferenceData
from xvalib.settings import Sources
from xvalib.snapshot.agreements import resolve_agreements, with_proxies
from xvalib.snapshot.credit import build_credit
from xvalib.snapshot.funding import funding_needs
from xvalib.snapshot.inputs import Inputs


def read_cube_inputs(sources: Sources) -> Inputs:
    """Return the tables as the inputs of a book with no trades, in a market that stands still."""
    diagnostics, base = Diagnostics(), sources.base_currency
    if "curves" in sources.files:
        curves, fx, equities, fixings = read_market(sources, diagnostics)
        curve, named = _base_curve(sources, curves.catalogue, diagnostics), curves.catalogue
    else:
        named = Catalogue[Curve](TableInfo("curves"), "curve", frozenset(), {})
        curve, (fx, equities) = None, read_spots(sources, diagnostics)
        fixings = read_fixings(sources, diagnostics, equities.names)
    own = read_credit_quotes(open_credit(sources, diagnostics))
    shocks, agreements = read_shocks(open_shocks(sources, diagnostics), own), read_agreements(sources, diagnostics)
    limits = read_limits(sources, diagnostics, agreements, own)
    quotes = with_proxies(own, agreements.values.values(), diagnostics)
    netting_sets = tuple(resolve_agreements(agreements, quotes, sources, diagnostics).values())
    for terms in (each for each in netting_sets if each.im != "none"):
        cause = f"initial margin {NEEDS_A_MODEL}. Leave im blank; independent_amount can stand for it"
        agreements.values[terms.name].check(diagnostics).fail("im", cause)
    for terms in (each for each in netting_sets if each.im_model != "var"):
        cause = f"{terms.im_model} needs the trades' terms, and a cube has none. Leave it blank"
        agreements.values[terms.name].check(diagnostics).fail("im_model", cause)
    for terms in (each for each in netting_sets if each.csa_currency):
        cause = f"collateral in {terms.csa_currency} needs that exchange rate on each path, and a cube has none"
        agreements.values[terms.name].check(diagnostics).fail("csa_currency", cause)
    data = ReferenceData(sources, named, fx, equities, fixings, quotes)
    needs = funding_needs((each for each in netting_sets if not each.csa_currency), agreements, data, diagnostics)
    funding = {name: named.values[name] for name in sorted(needs.curves)}
    for catalogue in (quotes, shocks):
        idle = f"{catalogue.table.file}: a cube has no paths of credit, so factor is idle"
        for name, each in catalogue.values.items():
            if each.link.factor:
                diagnostics.notice_about(idle, name)
                catalogue.values[name] = replace(each, link=replace(each.link, factor=""))  # type: ignore[assignment]
    parties = {each.counterparty for each in netting_sets}
    for name in () if "curves" in sources.files else sorted({*parties, sources.bank_name or ""} & quotes.values.keys()):
        if (quoted := quotes.values[name]).column == "cds_spread":
            diagnostics.fail(quoted.pillars[0][0], "cds_spread", "needs a discount curve. Name inputs.curves")
    nothing = Catalogue[Any](TableInfo("model"), "factor", frozenset(), {})
    credit, _ = build_credit(sources, parties, (), quotes, shocks, nothing, curve, diagnostics)
    diagnostics.raise_problems()

    today = np.zeros(1, dtype=np.int64)
    name = sources.discounting[base] if curve else "none"
    market = Market(base, {base: name}, {name: curve or Curve(today + 1, np.zeros(1))} | funding, {base: 1.0}, {})
    dynamics = Dynamics((Factor(base, FactorKind.RATE, base, 0.0, today[:0], np.zeros(1)),), np.ones((1, 1)))
    book = assemble_book([], data)
    return Inputs(
        sources.as_of, today, book, netting_sets, market, dynamics, credit, {}, diagnostics.notices, limits=limits
    )


def _base_curve(sources: Sources, curves: Catalogue[Curve], diagnostics: Diagnostics) -> Curve | None:
    base = sources.base_currency
    name, key = sources.discounting.get(base), f"discounting.{base}"
    if name is None:
        diagnostics.add(Problem(sources.run_name, None, key, f"is missing. Name the curve that discounts {base}"))
    elif curves.lacks(name):
        diagnostics.add(Problem(sources.run_name, None, key, curves.absence(name)))
    return curves.values.get(name or "")
