"""Where each netting set stands today: its agreement, its collateral, its exposure and its counterparty's credit."""

import math
from dataclasses import fields

import numpy as np
import pyarrow as pa

from xvalib.columns import coded, filled
from xvalib.kernels.margin import next_balance
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.products.agreements import NettingSet
from xvalib.snapshot.inputs import Inputs

SPREAD_YEARS = 5
_FIGURES = ("npv", "collateral", "current_exposure", "spread", "recovery")


def standing(inputs: Inputs, npv: pa.Table) -> pa.Table:
    """Return a row for each netting set: the fields of `NettingSet`, and these.

    `npv` is its clean value. `collateral` is today's variation margin plus the independent amount, positive if the
    bank holds it. `current_exposure` is what a default today would leave unpaid, before initial margin and recovery.
    Those three are in the base currency, and blank if the trades were not valued.
    `spread` is the counterparty's mean hazard rate over `SPREAD_YEARS`, times one less its `recovery`.
    """
    sets, (names, places), values = inputs.netting_sets, coded(npv["netting_set"]), filled(npv["npv"], math.nan)
    net, gross = (
        dict(zip(names, np.bincount(places, each, len(names)).tolist(), strict=True))
        for each in (values, np.maximum(values, 0.0))
    )
    rows = []
    for terms in sets:
        row: dict[str, float] = {}
        if len(npv):
            value = net.get(terms.name, 0.0)
            rate = inputs.market.fx[terms.csa_currency] if terms.csa_currency else 1.0
            margin = rate * _balance(terms, value / rate)
            claim = value if terms.netting_enforceable else gross.get(terms.name, 0.0)
            unpaid = max(claim - margin - max(terms.independent_amount, 0.0), 0.0)
            row |= {"npv": value, "collateral": margin + terms.independent_amount, "current_exposure": unpaid}
        if credit := inputs.credit.counterparties.get(terms.counterparty):
            hazard = -float(credit.survival.log_at(SPREAD_YEARS * DAYS_PER_YEAR)) / SPREAD_YEARS
            row |= {"spread": hazard * (1 - credit.recovery), "recovery": credit.recovery}
        rows.append(row)
    columns = {field.name: [getattr(terms, field.name) for terms in sets] for field in fields(NettingSet)}
    return pa.table(columns | {name: pa.array([row.get(name) for row in rows], pa.float64()) for name in _FIGURES})


def trade_groups(inputs: Inputs, npv: pa.Table) -> dict[str, list[str]]:
    """Return the group of each trade of `npv`, under each of the user's groupings."""
    columns = [npv[name].to_pylist() for name in ("id", "netting_set") if inputs.groupings]
    return {each.scope: list(map(each.of_trade, *columns)) for each in inputs.groupings}


def _balance(terms: NettingSet, value: float) -> float:
    """Return today's variation margin on that value, both in the collateral's currency."""
    if terms.csa != "none" and terms.initial_collateral is not None:
        return terms.initial_collateral
    receive = terms.threshold_receive if terms.csa in ("bilateral", "receive") else math.inf
    post = terms.threshold_post if terms.csa in ("bilateral", "post") else math.inf
    return next_balance(value, 0.0, receive, post, 0.0, 0.0, terms.rounding) if math.isfinite(value) else math.nan
