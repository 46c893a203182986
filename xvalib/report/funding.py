"""The settings behind FCA, FBA and COLVA, and the netting sets' special terms, in words."""

from collections.abc import Callable, Collection

from xvalib.errors import name_some
from xvalib.settings import Settings, Spread
from xvalib.snapshot.inputs import Inputs


def funding_terms(settings: Settings, metrics: Collection[str], spread_text: Callable[[Spread], str]) -> list[str]:
    """Return a phrase for each setting that FCA and FBA read, if they are among the metrics."""
    bank = settings.bank
    rates = {"fca": ("borrowing", bank.borrowing), "fba": ("lending", bank.lending)}
    texts = [
        f"{side} on {rate}" if isinstance(rate, str) else f"{side} spread {spread_text(rate)}"
        for metric, (side, rate) in rates.items()
        if metric in metrics
    ]
    survivors = {"both": "both parties survive", "counterparty": "the counterparty survives"}.get(bank.funding_survival)
    return [*texts, f"funded while {survivors}" if survivors else "funded whoever defaults"] if texts else []


def agreement_lines(inputs: Inputs) -> list[tuple[str, str]]:
    """Return a label and a text for the sets with foreign collateral, and for those that do not net."""
    sets = inputs.netting_sets
    return [
        ("Foreign collateral", name_some(f"{each.name} ({each.csa_currency})" for each in sets if each.csa_currency)),
        ("Not netted", name_some(each.name for each in sets if not each.netting_enforceable)),
    ]
