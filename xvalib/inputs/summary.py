"""What was understood of a run, for the user to check before anything is simulated."""

from collections import Counter
from collections.abc import Mapping
from datetime import timedelta

from xvalib.inputs.errors import name_some
from xvalib.inputs.settings import METHODS, LayerSettings, Settings
from xvalib.inputs.validated import Inputs
from xvalib.models.factors import Factor


def describe(settings: Settings, inputs: Inputs) -> list[tuple[str, str]]:
    """Labels and their texts. Notices are not among them."""
    market, book, simulation = inputs.market, inputs.book, settings.simulation
    base = market.base_currency
    spots = [f"{currency}{base} {rate:.6g}" for currency, rate in market.fx.items() if currency != base]
    spots += [f"{name} {equity.spot:g} {equity.currency}" for name, equity in market.equities.items()]
    lines = [
        ("As of", f"{inputs.as_of}, in {base}"),
        ("Metrics", ", ".join(settings.metrics)),
        ("Trades", _counted(inputs.trade_types)),
        ("Cash flows", f"{len(book.flows.trade):,} flows and {len(book.options.trade):,} options still to pay"),
        ("Netting sets", _netting_sets(inputs)),
        ("Counterparties", f"{len(inputs.credit.counterparties):,}: {name_some(inputs.credit.counterparties)}"),
        ("Common shocks", name_some(shock.name for shock in inputs.credit.shocks)),
        ("Discounting", ", ".join(f"{currency} on {curve}" for currency, curve in market.discounting.items())),
        ("Curves", name_some(f"{name} (to {_date(inputs, curve.days[-1])})" for name, curve in market.curves.items())),
        ("Spots", name_some(spots)),
        ("Model", name_some(map(_factor, inputs.dynamics.factors))),
        ("Bank", _bank(settings)),
        ("Grid", _grid(inputs)),
        ("Simulation", f"{simulation.paths:,} paths, sampler {simulation.sampler}, seed {simulation.seed}"),
        *_layers(settings),
    ]
    return [(label, text) for label, text in lines if text]


def assumptions(settings: Settings, inputs: Inputs) -> tuple[tuple[str, str], ...]:
    """The few lines that a reader of the results needs, to know which run they are from."""
    understood, grid = dict(describe(settings, inputs)), settings.sources.grid
    steps = "the default steps" if grid is None else f"steps of {grid}" if isinstance(grid, str) else "as listed"
    lines = [
        ("Run file", settings.run_file),
        ("Overridden keys", ", ".join(settings.overridden)),
        ("Simulation", understood["Simulation"]),
        ("Grid", f"{understood['Grid']}; {steps}"),
        ("Bank", understood.get("Bank", "")),
        *_layers(settings),
    ]
    return tuple((label, text) for label, text in lines if text)


def _layers(settings: Settings) -> list[tuple[str, str]]:
    return [(f"Layer {name}", _layer(name, getattr(settings.layers, name))) for name in METHODS]


def _layer(name: str, layer: LayerSettings) -> str:
    """The method, and what the user set of it. The layer chooses the rest when it runs."""
    counts = {
        "training paths" if layer.method == "regression" and name != "ec" else "outer paths": layer.outer_paths,
        "inner paths": layer.inner_paths,
        "inner paths today": layer.today_paths,
    }
    parts = [layer.method, *(f"{count:,} {what}" for what, count in counts.items() if count)]
    if layer.spectrum is not None:
        parts.append(f"{layer.spectrum * 100:g}% of the spectrum")
    if layer.recursive is not None:
        parts.append("recursive" if layer.recursive else "not recursive")
    if (layer.branches or name == "ec") and not (layer.outer_paths and layer.inner_paths):
        parts.append(f"{'other counts' if any(counts.values()) else 'counts'} chosen by the layer")
    return ", ".join(parts)


def _date(inputs: Inputs, day: int) -> str:
    return str(inputs.as_of + timedelta(int(day)))


def _counted(counts: Mapping[str, int]) -> str:
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
    return f"{sum(counts.values()):,}: {kinds}" if counts else "none"


def _netting_sets(inputs: Inputs) -> str:
    kinds = (
        "unsecured" if each.csa == "none" else "with VM" if each.im == "none" else "with VM and IM"
        for each in inputs.netting_sets
    )
    return _counted(dict(sorted(Counter(kinds).items())))


def _factor(factor: Factor) -> str:
    scale, unit = (1e4, "bp") if factor.kind == "rate" else (100.0, "%")
    low, high = (f"{scale * value:.4g}{unit}" for value in (factor.volatilities.min(), factor.volatilities.max()))
    volatility = low if low == high else f"{low} to {high}"
    reversion = f", mean reversion {factor.mean_reversion:g}" if factor.kind == "rate" else ""
    return f"{factor.name} (volatility {volatility}{reversion})"


def _bank(settings: Settings) -> str:
    bank = settings.bank
    terms = {
        "dva": f"credit name {settings.sources.bank_name}",
        "fva": f"funding spread {bank.funding_spread * 1e4:g}bp",
        "mva": f"IM funding spread {bank.im_funding_spread * 1e4:g}bp",
        "ec": f"EC confidence {bank.ec_confidence * 100:g}%",
        "kva": f"hurdle rate {bank.hurdle_rate * 100:g}%",
    }
    used = set(settings.metrics)
    used |= {"ec", "fva", "mva"} if used & {"ec", "kva"} else {"mva"} if "fva" in used else set()
    if bank.capital_funds_margin and "fva" in used:
        terms["fva"] += " (capital funds margin)"
        used.add("ec")
    return ", ".join(text for metric, text in terms.items() if metric in used)


def _grid(inputs: Inputs) -> str:
    if len(inputs.grid) == 1:
        return "today only"
    return f"{len(inputs.grid) - 1:,} dates, from {_date(inputs, inputs.grid[1])} to {_date(inputs, inputs.grid[-1])}"
