"""ORE's dynamic initial margin and collateral balances, as columns of the netting sets table."""

from collections.abc import Callable

from xvalib.inputs.ore.deals import Cells
from xvalib.inputs.ore.elements import ImportLog
from xvalib.inputs.ore.master import Master
from xvalib.inputs.ore.parsers import one_of, parse_flag
from xvalib.inputs.text.cells import parse_confidence, parse_currency, parse_whole
from xvalib.inputs.text.xml_tree import Node, parse_real, read_xml

SIDES = {"Bilateral": "both", "CallOnly": "receive", "PostOnly": "post"}
# Ways to estimate a quantile of the gain over the horizon. ORE's other models are SIMM, or a constant.
_QUANTILE_MODELS = ("Regression", "DeltaVaR", "DeltaGammaNormalVaR", "DeltaGammaVaR")
_BALANCES = {"im_posted_today": ("post", "both"), "im_received_today": ("receive", "both")}


def has_dim(xva: Node) -> bool:
    return xva.value("dim", parse_flag, False) or xva.child("dimModel") is not None


def initial_margin(csa: Node, xva: Node, mpor_days: int, log: ImportLog) -> Cells:
    """Return the `im` columns. As in ORE, margin is exchanged if both the CSA and the `xva` analytic ask for it."""
    side = SIDES[csa.value("InitialMarginType", one_of(*SIDES), "Bilateral")]
    if not (csa.value("ApplyInitialMargin", parse_flag, False) and has_dim(xva)):
        return {}
    with log.attempt("dim"):
        if given := xva.child("deterministicInitialMarginFile"):
            raise given.error("the engine's initial margin is simulated. These sets get none")
        if (model := xva.value("dimModel", str, "Regression")) not in _QUANTILE_MODELS:
            raise xva.need("dimModel").error(
                f'is "{model}", and the engine\'s margin is a quantile. These sets get none'
            )
        if not mpor_days:
            raise csa.error("has no margin period of risk here, so the engine gives it no initial margin")
        with log.attempt("dimHorizonCalendarDays"):
            if (horizon := xva.value("dimHorizonCalendarDays", parse_whole, 14)) != mpor_days:
                raise csa.error(f"the engine's margin covers its period of risk, {mpor_days} days, and not {horizon}")
        return {"im": side, "im_confidence": xva.value("dimQuantile", parse_confidence, 0.99)}
    return {}


def add_balances(master: Master, rows: dict[str, Cells], fx_rate: Callable[[str], float], log: ImportLog) -> None:
    """Set today's margins of the netting sets that have a CSA. `fx_rate` gives the base currency per unit."""
    xva, base = master.analytic("xva"), master.base_currency
    if xva.child("collateralBalancesFile") is None:
        return

    def converted(amount: float, source: str, target: str) -> float:
        rates = [1.0 if each == base else fx_rate(each) for each in (source, target) if source != target]
        return amount * rates[0] / rates[1] if rates else amount

    seen: dict[str, Node] = {}
    for file in master.files("collateralBalancesFile", xva):
        for node in read_xml(file, "CollateralBalances").all("CollateralBalance"):
            name = (node.child("NettingSetDetails") or node).value("NettingSetId", str)
            if (first := seen.setdefault(name, node)) is not node:
                raise node.error(f'the netting set "{name}" is already on line {first.line}')
            if "csa" not in (row := rows.get(name, {})):
                log.notice_about("These collateral balances have no effect, as no trade is under their CSA", name)
                continue
            with log.attempt("collateralBalancesFile"):
                currency = node.value("Currency", parse_currency)
                if (held := node.value("VariationMargin", parse_real, None)) is not None:
                    row["initial_collateral"] = converted(held, currency, str(row.get("csa_currency", base)))
                if (margin := node.value("InitialMargin", parse_real, None)) is None:
                    continue
                if "im" not in row:
                    log.notice_about(
                        "These sets have no dynamic initial margin, so their InitialMargin is unused", name
                    )
                elif margin <= 0.0:
                    raise node.need("InitialMargin").error("must be above 0 to scale the engine's margin")
                else:
                    columns = [column for column, sides in _BALANCES.items() if row["im"] in sides]
                    row |= dict.fromkeys(columns, converted(margin, currency, base))
