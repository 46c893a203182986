"""The names that `--factor` may choose for each kind of risk."""

from collections import defaultdict
from collections.abc import Callable, Collection

from xvalib.models.credit import Credit
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.quotes import list_quotes
from xvalib.studies.risk.choices import ALL_RISKS, CIR_RISKS, CROSS_GAMMAS, GAMMAS, JUMP_TO_DEFAULT, RISKS

JOIN = "|"  # between the two factors of a correlation or a cross-gamma


def proxy_users(credit: Credit) -> dict[str, list[str]]:
    """Return the names that take each proxy curve, and first the curve's own name if the book has it."""
    obligors, users = credit.obligors, defaultdict[str, list[str]](list)
    for name, obligor in obligors.items():
        if obligor.proxy:
            users[obligor.proxy].append(name)
    return {proxy: [proxy] * (proxy in obligors) + names for proxy, names in sorted(users.items())}


def chosen_names(credit: Credit, factors: Collection[str]) -> dict[str, list[str]]:
    """Return the credit names that move together under each chosen factor. With no choice, each name is alone."""
    names = {name: [name] for name in credit.obligors} | (proxy_users(credit) if factors else {})
    return {name: names[name] for name in sorted(names) if name in factors or not factors}


def named_pair(inputs: Inputs, text: str) -> tuple[str, str] | None:
    """Return the two factors of the model that the text joins, in sorted order; None if it does not."""
    first, _, second = (part.strip() for part in text.partition(JOIN))
    known = first != second and {first, second} <= {factor.name for factor in inputs.dynamics.factors}
    return (min(first, second), max(first, second)) if known else None


def offered_factors(inputs: Inputs, risks: Collection[str]) -> set[str]:
    """Return every factor to which the book has one of these risks. A correlation is offered by either factor."""
    credit, by_risk = inputs.credit, {str(risk): set[str]() for risk in RISKS}
    for quote in list_quotes(inputs):
        by_risk[quote.risk].add(quote.factor)
    names = {*credit.obligors, *proxy_users(credit)}
    by_risk["credit_delta"] |= names
    by_risk |= {gamma: by_risk[delta] for gamma, delta in GAMMAS.items()} | {"credit_gamma": names, "recovery": names}
    by_risk |= {cross: by_risk[delta] and by_risk[delta] | names for cross, delta in CROSS_GAMMAS.items()}
    by_risk |= {risk: {factor.name for factor in inputs.dynamics.intensities} for risk in CIR_RISKS}
    by_risk[JUMP_TO_DEFAULT] = set(credit.counterparties)
    by_risk["correlation"] = {factor.name for factor in inputs.dynamics.factors}
    return set[str]().union(*(by_risk[risk] for risk in risks))


def is_offered(inputs: Inputs, name: str, factors: Collection[str], risks: Collection[str]) -> bool:
    """Return whether a name is among the offered `factors`, or is a pair whose correlation is among the `risks`."""
    return name in factors or ("correlation" in risks and named_pair(inputs, name) is not None)


def table_order(inputs: Inputs) -> Callable[[str, str], tuple[int, int, str]]:
    """Return the sort key of a risk and a factor: the deltas and vegas as their quotes are listed, then the rest."""
    places = {(str(quote.risk), quote.factor): n for n, quote in enumerate(list_quotes(inputs))}
    return lambda risk, factor: (
        (0, places[risk, factor], "") if (risk, factor) in places else (1, ALL_RISKS.index(risk), factor)
    )
