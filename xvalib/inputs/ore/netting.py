"""ORE's netting set definitions as the netting sets table."""

from collections.abc import Sequence

from xvalib.errors import did_you_mean
from xvalib.inputs.ore.deals import OreTrade
from xvalib.inputs.ore.elements import ImportLog, Node, read_xml
from xvalib.inputs.ore.master import Master, omit_unread
from xvalib.inputs.ore.parsers import one_of, parse_days, parse_flag, parse_real
from xvalib.inputs.ore.pieces import Cells

_SIDES = {"Bilateral": "bilateral", "CallOnly": "receive", "PostOnly": "post"}
_AMOUNTS = {
    "threshold_receive": "ThresholdReceive",
    "threshold_post": "ThresholdPay",
    "mta_receive": "MinimumTransferAmountReceive",
    "mta_post": "MinimumTransferAmountPay",
}
# These act only with the dim analytic or a file of balances, and each of those is listed if it is there.
_INITIAL_MARGIN = ("ApplyInitialMargin", "InitialMarginType", "CalculateIMAmount", "CalculateVMAmount")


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
        if node and node.value("ActiveCSAFlag", parse_flag, False):
            row |= _read_csa(name, node.need("CSADetails"), master.base_currency, log)
            row["mpor_days"] = _margin_period(node.need("CSADetails"), master.analytic("xva"), parameters, log)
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
    checks = [
        (csa, "CSACurrency", str, base, f"the engine's collateral and its limits are in {base}"),
        (csa, "CollateralCompoundingSpreadReceive", parse_real, 0.0, "the engine's collateral earns no spread"),
        (csa, "CollateralCompoundingSpreadPay", parse_real, 0.0, "the engine's collateral earns no spread"),
    ]
    if amount := csa.child("IndependentAmount"):
        row["independent_amount"] = amount.value("IndependentAmountHeld", parse_real, 0.0)
        checks.append((amount, "IndependentAmountType", str, "FIXED", "the engine's amount is fixed"))
    if frequency := csa.child("MarginingFrequency"):
        cause = "the engine calls margin just before every date"
        checks += [(frequency, tag, str, "1D", cause) for tag in ("CallFrequency", "PostFrequency")]
    for node, tag, parse, usual, otherwise in checks:
        with log.attempt(f"{name}/{tag}"):
            node.expect(tag, parse, usual, otherwise)  # type: ignore[arg-type]
    csa.ignore("Index", "EligibleCollaterals", "NonExemptIMRegulations", *_INITIAL_MARGIN)
    return row


def _margin_period(csa: Node, xva: Node, parameters: Node, log: ImportLog) -> int:
    """Return the margin period of risk in days. On a close-out grid it is the grid's lag, whatever the CSA says."""
    days, lag = csa.value("MarginPeriodOfRisk", parse_days, 0), parameters.value("CloseOutLag", parse_days, None)
    if lag is not None:
        if lag != days:
            log.notice("As in ORE, the simulation's CloseOutLag takes the place of each MarginPeriodOfRisk.")
        with log.attempt("Simulation/MporMode"):
            parameters.expect("MporMode", str, "ActualDate", "in the engine time passes over the margin period")
        days = lag
    elif xva.value("calculationType", str, "") == "NoLag":
        days = 0
    with log.attempt("calculationType"):
        xva.value("calculationType", one_of("Symmetric", "NoLag"), "")
    if days:
        with log.attempt("mporCashFlowMode"):
            xva.value("mporCashFlowMode", one_of("NonePay", "Unspecified"), "")
        log.notice("In the engine neither side pays the flows of a margin period of risk, so exposures do not spike.")
    return days
