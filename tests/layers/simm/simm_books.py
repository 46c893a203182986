"""Small books under SIMM, by the invented calibration."""

from tests.inputs.run_folder import TABLES, load
from tests.layers.books import CSA
from tests.regulatory.simm.invented import INVENTED
from xvalib.kernels.backend import Backend
from xvalib.layers.collateral.rules import MarginCall
from xvalib.layers.tree.tree import Tree

SIMM = {"counterparty": "ALPHA", **CSA, "im": "both", "im_model": "simm"}


def under_simm(trades, **tables):
    """Return the tables of some netting sets, from a list of trades for each."""
    return TABLES | {
        "trades": [
            each | {"id": name + each["id"], "netting_set": name} for name, own in trades.items() for each in own
        ],
        "netting_sets": [{"netting_set": name, **SIMM} for name in trades],
        "entities": [{"name": "STOCK", "simm_bucket": 5}, {"name": "BETA", "simm_bucket": "residual"}],
        "simm_calibration": INVENTED.read_text(),
        **tables,
    }


def crif_of(folder, tables):
    """Return today's sensitivities of one netting set, by their factors less the bucket."""
    tree = Tree(load(folder, **tables), 1, Backend())
    ((rule, sets),) = tree.rules.of_group(tree.groups[0])
    factors, amounts = rule.sensitivities(tree.scenarios.today(), MarginCall(sets, 0))
    return {(*each[:3], *each[4:]): amount for (_, each), amount in zip(factors, amounts[:, 0], strict=True)}
