"""ORE's netting set definitions as the netting sets table."""

import math
from collections.abc import Sequence

from xvalib.errors import did_you_mean
from xvalib.inputs.ore.deals import Cells, OreTrade
from xvalib.inputs.ore.elements import ImportLog
from xvalib.inputs.ore.margin import initial_margin
from xvalib.inputs.ore.master import Master, omit_unread
from xvalib.inputs.ore.parsers import one_of, parse_days, parse_flag
from xvalib.inputs.text.cells import parse_currency
from xvalib.inputs.text.xml_tree import Node, parse_real, read_xml

_SIDES = {"Bilateral": "bilateral", "CallOnly": "receive", "PostOnly": "post"}
_AMOUNTS = {
    "threshold_receive": "ThresholdReceive",
    "threshold_post": "ThresholdPay",
    "mta_receive": "MinimumTransferAmountReceive",
    "mta_post": "MinimumTransferAmountPay",
}
_SPREADS = {
    "collateral_spread_receive": "CollateralCompoundingSpreadReceive",
    "collateral_spread_post": "CollateralCompoundingSpreadPay",
}
CARRIED_TERMS = ("CSACurrency", *_SPREADS.values())
_USUAL_MARGIN_PERIOD = 14  # days


def read_netting_sets(master: Master, parameters: Node, deals: Sequence[OreTrade], log: ImportLog) -> dict[str, Cells]:
    """Return the row of each netting set that has trades. `parameters` are the simulation's."""
    definitions, rows = _definitions(master), dict[str, Cells]()
    for deal in deals:
        with log.attempt(deal.id, "trade"):
            envelope = deal.node.need("Envelope")
            if not deal.netting_set:
                deal.netting_set = f"{deal.id} alone"
                deal.note("Trades with no NettingSetId each have a netting set of their own")
            elif definitions is not None and deal.netting_set not in definitions:
                hint = did_you_mean(deal.netting_set, definitions)
                raise envelope.need("NettingSetId").error(f'the csaFile has no netting set "{deal.netting_set}"{hint}')
            row = rows.setdefault(name := deal.netting_set, {"netting_set": name, "counterparty": deal.counterparty})
            if row["counterparty"] != deal.counterparty:
                cause = f'the netting set "{deal.netting_set}" already has trades with "{row["counterparty"]}"'
                raise envelope.need("CounterParty").error(cause)
    if definitions is None:
        log.notice(f"{master.root.file} names no csaFile, so no netting set has collateral.")
    for name, row in rows.items():
        node = (definitions or {}).get(name)
        if node and node.value("ActiveCSAFlag", parse_flag, True):
            csa, xva = node.need("CSADetails"), master.analytic("xva")
            row |= _read_csa(name, csa, master.base_currency, log)
            row["mpor_days"] = days = _margin_period(csa, xva, parameters, log)
            row |= initial_margin(csa, xva, days, log)
            node.ignore("RiskWeight")
            omit_unread(node, log, f"{name}/")
    return rows


def _definitions(master: Master) -> dict[str, Node] | None:
    if master.analytic("xva").child("csaFile") is None:
        return None
    definitions: dict[str, Node] = {}
    for file in master.files("csaFile", master.analytic("xva")):
        for node in read_xml(file, "NettingSetDefinitions").all("NettingSet"):
            name = (node.child("NettingSetDetails") or node).value("NettingSetId", str)
            if (first := definitions.setdefault(name, node)) is not node:
                raise node.error(f'the netting set "{name}" is already on line {first.line}')
    return definitions


def _read_csa(name: str, csa: Node, base: str, log: ImportLog) -> Cells:
    row: Cells = {"csa": _SIDES[csa.value("Bilateral", one_of(*_SIDES), "Bilateral")]}
    row |= {column: csa.value(tag, parse_real, 0.0) for column, tag in _AMOUNTS.items()}
    row.pop({"receive": "threshold_post", "post": "threshold_receive"}.get(str(row["csa"]), ""), None)
    row |= {column: spread for column, tag in _SPREADS.items() if (spread := csa.value(tag, parse_real, 0.0))}
    if (currency := csa.value("CSACurrency", parse_currency, base)) != base:
        row["csa_currency"] = currency
    if amount := csa.child("IndependentAmount"):
        with log.attempt(f"{name}/IndependentAmountType"):
            amount.expect("IndependentAmountType", str, "FIXED", "the engine's amount is fixed")
        with log.attempt(f"{name}/IndependentAmountHeld"):
            _add_independent_amount(name, amount, row, log)
    if frequency := csa.child("MarginingFrequency"):
        for tag in ("CallFrequency", "PostFrequency"):
            with log.attempt(f"{name}/{tag}"):
                frequency.expect(tag, str, "1D", "the engine calls margin just before every date")
    csa.ignore("Index", "EligibleCollaterals", "NonExemptIMRegulations", "CalculateIMAmount", "CalculateVMAmount")
    return row


def _add_independent_amount(name: str, node: Node, row: Cells, log: ImportLog) -> None:
    """Move both thresholds by the amount, since ORE adds it to the value before it compares them.

    What one threshold cannot absorb becomes the engine's own amount, which is exact only between thresholds of 0.
    """
    if not (held := node.value("IndependentAmountHeld", parse_real, 0.0)):
        return
    lowered, raised = ("threshold_receive", "threshold_post")[:: 1 if held > 0.0 else -1]
    limits = {column: float(str(row.get(column, math.inf))) for column in (lowered, raised)}
    absorbed = min(abs(held), limits[lowered])
    row |= {column: limits[column] + sign * absorbed for column, sign in ((lowered, -1), (raised, 1)) if column in row}
    if absorbed:
        log.notice_about("As in ORE, an independent amount moves both thresholds of these sets", name)
    if not (rest := math.copysign(abs(held) - absorbed, held)):
        return
    if "csa_currency" in row:
        raise node.error(
            f"the engine's amount is in the base currency, so the {abs(rest):,.0f} past the threshold is left out"
        )
    row["independent_amount"] = rest
    other = "ENE" if held > 0.0 else "EPE"
    text = f"ORE counts this independent amount in {other}, FCA, FBA and COLVA too, and the engine does not"
    log.notice_about(text, name)
    if any(limits.values()):
        cause = "ORE adds it to the value before the thresholds. The engine holds what exceeds one of them at all times"
        raise node.error(cause)


def _margin_period(csa: Node, xva: Node, parameters: Node, log: ImportLog) -> int:
    """Return the margin period of risk in days. On a close-out grid it is the grid's lag, whatever the CSA says."""
    days, lag = (
        csa.value("MarginPeriodOfRisk", parse_days, _USUAL_MARGIN_PERIOD),
        parameters.value("CloseOutLag", parse_days, None),
    )
    if lag is not None:
        if lag != days:
            log.notice("As in ORE, the simulation's CloseOutLag takes the place of each MarginPeriodOfRisk.")
        with log.attempt("Simulation/MporMode"):
            parameters.expect("MporMode", str, "ActualDate", "in the engine time passes over the margin period")
        days = lag
    elif xva.value("calculationType", str, "NoLag") == "NoLag":
        if days and xva.child("calculationType") is None:
            log.notice("As in ORE, calculationType is NoLag if it is absent, so no CSA has a margin period of risk.")
        days = 0
    with log.attempt("calculationType"):
        xva.value("calculationType", one_of("Symmetric", "NoLag"), "")
    if days:
        with log.attempt("mporCashFlowMode"):
            xva.value("mporCashFlowMode", one_of("NonePay", "Unspecified"), "")
        log.notice("In the engine neither side pays the flows of a margin period of risk, so exposures do not spike.")
    return days
