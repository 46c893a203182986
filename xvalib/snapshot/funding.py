"""What collateral terms and the bank's funding curves need of the market, whether or not a trade uses it."""

from collections.abc import Iterable
from typing import NamedTuple

from xvalib.errors import Diagnostics, Problem
from xvalib.market.catalogue import Catalogue
from xvalib.market.curves import Curve
from xvalib.products.agreements import NettingSet
from xvalib.products.trade import ReferenceData
from xvalib.settings import Sources
from xvalib.snapshot.agreements import Agreement


class FundingNeeds(NamedTuple):
    currencies: set[str]  # of collateral, other than the base currency
    curves: set[str]


def funding_needs(
    netting_sets: Iterable[NettingSet], agreements: Catalogue[Agreement], data: ReferenceData, diagnostics: Diagnostics
) -> FundingNeeds:
    """Return the currencies and curves that the agreements and `[bank]` name. Those that are missing are reported."""
    needs = FundingNeeds(set(), _bank_curves(data.sources, data.curves, diagnostics))
    for terms in netting_sets:
        row = agreements.values[terms.name].check(diagnostics)
        if terms.csa_currency and data.require_currency(terms.csa_currency, row, "csa_currency") is not None:
            needs.currencies.add(terms.csa_currency)
        index, cash = terms.collateral_index, terms.csa_currency or data.sources.base_currency
        if index and data.curves.find(index, row, "collateral_index") is not None:
            needs.curves.add(index)
            if index[3:4] == "-" and index[:3] in data.sources.discounting and index[:3] != cash:
                diagnostics.notice(
                    f"{agreements.table.file}: the {cash} collateral of {terms.name} earns {index}, which looks like a "
                    f"{index[:3]} curve. Is its csa_currency right?"
                )
    return needs


def _bank_curves(sources: Sources, curves: Catalogue[Curve], diagnostics: Diagnostics) -> set[str]:
    for key, name in sources.funding_curves.items():
        if curves.lacks(name):
            diagnostics.add(Problem(sources.run_name, None, key, curves.absence(name)))
    return curves.values.keys() & set(sources.funding_curves.values())
