"""The inputs in parts, each with the counterparties that need the same factors, and with no other factor."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from xvalib.models.credit import Credit
from xvalib.models.factors import Dynamics
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.trade_terms import TradeTerms


def local_models(inputs: Inputs) -> list[Inputs]:
    """Return the parts of the inputs. All keep the whole grid, so that their profiles can be added."""
    by_factors: dict[tuple[str, ...], list[str]] = {}
    for name in inputs.credit.counterparties:
        factors = tuple(factor.name for factor in _part(inputs, [name]).dynamics.factors)
        by_factors.setdefault(factors, []).append(name)
    return [_part(inputs, names) for names in by_factors.values()] or [inputs]


def _part(inputs: Inputs, counterparties: Collection[str]) -> Inputs:
    sets = np.flatnonzero([each.counterparty in counterparties for each in inputs.netting_sets])
    book = inputs.book.select_sets(sets)
    credit = _credit_of(inputs.credit, counterparties, book.credit_names)
    named = {inputs.market.base_currency, *book.currencies_and_prices()}
    named |= {inputs.netting_sets[n].csa_currency for n in sets}
    crosses = {
        name[:3]: each.other_currency(name[:3]) for name, each in inputs.calibration.spot_options.items() if each.cross
    }
    while others := {crosses[name] for name in named & crosses.keys()} - named:
        named |= others
    driven = [each.driver for each in credit.obligors.values()] + [each.driver for each in credit.shocks]
    drivers = {driver.factor for driver in driven if driver}
    factors, calibration = inputs.dynamics.factors, inputs.calibration
    kept = [n for n, each in enumerate(factors) if each.subject in (drivers if each.kind.is_intensity else named)]
    names = {factors[n].name for n in kept}
    calibration = replace(
        calibration,
        swaptions={name: each for name, each in calibration.swaptions.items() if name in names},
        spot_options={name: each for name, each in calibration.spot_options.items() if name in names},
        cds_spreads={name: each for name, each in calibration.cds_spreads.items() if name in credit.obligors},
    )
    return replace(
        inputs, book=book, netting_sets=tuple(inputs.netting_sets[n] for n in sets), credit=credit, notices=(),
        dynamics=Dynamics(tuple(factors[n] for n in kept), inputs.dynamics.correlations(kept)),
        calibration=calibration, trade_types={}, marks={}, terms=TradeTerms(),
    )  # fmt: skip


def _credit_of(credit: Credit, counterparties: Collection[str], references: Collection[str]) -> Credit:
    names = {*counterparties, *references, credit.bank_name}
    shocks = (replace(each, members=tuple(name for name in each.members if name in names)) for each in credit.shocks)
    return replace(
        credit,
        counterparties={name: each for name, each in credit.counterparties.items() if name in counterparties},
        references={name: each for name, each in credit.references.items() if name in references},
        shocks=tuple(each for each in shocks if each.members),
    )
