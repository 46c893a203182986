"""What was understood of a run, for the user to check before anything is simulated."""

from collections import Counter
from collections.abc import Mapping
from datetime import timedelta
from itertools import groupby

from xvalib.errors import name_some
from xvalib.market.forwards import Commodity, InflationIndex, first_of, of_kind
from xvalib.metrics import METRICS, RISKY_VALUES
from xvalib.models.factors import Factor
from xvalib.products.book import Average, Exercisable
from xvalib.products.smile_option import SmileOption
from xvalib.report.funding import agreement_lines, funding_terms
from xvalib.report.rules import CALIBRATION, rule_lines
from xvalib.settings import METHODS, LayerSettings, Settings, Spread, TermSpread
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.metrics import run_metrics
from xvalib.snapshot.quotes import Quote, fitted_quotes

_MOST_NAMES = 10  # beyond which the CDS share one line
_PLURALS = {
    "par_rate": "par rates",
    "cds_spread": "CDS spreads",
    "normal_volatility": "normal volatilities",
    "lognormal_volatility": "lognormal volatilities",
}


def describe(settings: Settings, inputs: Inputs) -> list[tuple[str, str]]:
    """Return the label and the text of each line that `xva check` prints, but for the notices."""
    market, book, simulation = inputs.market, inputs.book, settings.simulation
    base, references = market.base_currency, inputs.credit.references
    spots = [f"{currency}{base} {rate:.6g}" for currency, rate in market.fx.items() if currency != base]
    spots += [f"{name} {equity.spot:g} {equity.currency}" for name, equity in market.equities.items()]
    spots += [f"{name} {each.spot:g} {each.currency}" for name, each in of_kind(market.forwards, Commodity).items()]
    dividends = [f"{len(each.dividends):,} of {name}" for name, each in market.equities.items() if each.dividends]
    options = len(book.options.trade) + len(book.of_class(SmileOption))
    lines = [
        ("As of", f"{inputs.as_of}, in {base}"),
        ("Metrics", ", ".join(run_metrics(settings, inputs))),
        ("Trades", _counted(inputs.trade_types)),
        ("Cash flows", f"{len(book.flows.trade):,} flows and {options:,} options still to pay"),
        ("Cash dividends", name_some(dividends) if dividends else ""),
        ("Exercise rights", _exercisables(inputs)),
        ("Early exercise", _early_exercise(inputs)),
        ("Netting sets", _netting_sets(inputs)),
        *agreement_lines(inputs),
        ("Counterparties", f"{len(inputs.credit.counterparties):,}: {name_some(inputs.credit.counterparties)}"),
        *rule_lines(inputs),
        ("Credit limits", _limits(inputs)),
        ("Reference names", f"{len(references):,}: {name_some(references)}" if references else ""),
        ("Common shocks", name_some(shock.name for shock in inputs.credit.shocks)),
        ("Stochastic credit", _drivers(inputs)),
        ("Discounting", ", ".join(f"{currency} on {curve}" for currency, curve in market.discounting.items())),
        ("Curves", name_some(f"{name} (to {_date(inputs, curve.days[-1])})" for name, curve in market.curves.items())),
        ("Term rates", "projected as par coupons" * settings.sources.par_coupons),
        ("Spots", name_some(spots)),
        ("Inflation", _inflation(inputs)),
        ("Model", name_some(map(_factor, inputs.dynamics.factors))),
        *describe_fits(inputs),
        ("Bank", _bank(settings, inputs)),
        ("Clearing house", _clearing_house(settings)),
        ("Grid", _grid(inputs)),
        ("Time integration", f"continuous, on the {inputs.lattice} lattice" * inputs.continuous),
        ("Simulation", f"{simulation.paths:,} paths, sampler {simulation.sampler}, seed {simulation.seed}"),
        ("Local models", "each counterparty on just its own factors" * simulation.local_models),
        *_layers(settings),
    ]
    return [(label, text) for label, text in lines if text]


def assumptions(settings: Settings, inputs: Inputs) -> tuple[tuple[str, str], ...]:
    """Return the few labelled lines that a reader of the results needs, to know which run they are from."""
    understood, grid = dict(describe(settings, inputs)), settings.sources.grid
    steps = "the default steps" if grid is None else f"steps of {grid}" if isinstance(grid, str) else "as listed"
    copied = ["Time integration", "Local models", "Term rates", "Bank", "Clearing house", "Early exercise"]
    copied += [CALIBRATION, "CVA hedges", "Rate shifts"]
    lines = [
        ("Run file", settings.run_file),
        ("Overridden keys", ", ".join(settings.overridden)),
        ("Simulation", understood["Simulation"]),
        ("Grid", f"{understood['Grid']}; {steps}"),
        *((label, understood.get(label, "")) for label in copied),
        *_layers(settings),
    ]
    return tuple((label, text) for label, text in lines if text)


def _layers(settings: Settings) -> list[tuple[str, str]]:
    return [(f"Layer {name}", _layer(name, getattr(settings.layers, name))) for name in METHODS]


def _layer(name: str, layer: LayerSettings) -> str:
    """Return the layer's method, and what the user set of it. The layer chooses the rest when it runs."""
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


def _exercisables(inputs: Inputs) -> str:
    exercisables = inputs.book.exercisables
    listed = name_some((f"{inputs.book.ids[each.trade]} ({_option(inputs, each)})" for each in exercisables), 5)
    return f"{len(exercisables):,}: {listed}" if exercisables else ""


def _option(inputs: Inputs, option: Exercisable) -> str:
    underlying, count, last = option.underlying, len(option.times), _date(inputs, option.times[-1])
    if isinstance(underlying, Average):
        names = underlying.equities
        target = names[0] if len(names) == 1 else f"the average of {len(names)} equities"
        kind = f"{'call' if underlying.sign > 0 else 'put'} on {target}"
    elif underlying.cancels:
        kind = f"{'the bank' if option.quantity > 0 else 'the counterparty'} may cancel"
    else:
        kind = f"{'physical' if underlying.physical else 'cash'} swaption"
    return f"{kind}, {count:,} exercise times to {last}" if count > 1 else f"{kind}, exercise on {last}"


def _early_exercise(inputs: Inputs) -> str:
    asked = inputs.early_exercise
    counts = {"paths": asked.paths, "bundles": asked.bundles}
    parts = [f"method {asked.method}", *(f"{count:,} {what}" for what, count in counts.items() if count)]
    if asked.clean_value != "auto":
        parts.append(f"clean value {asked.clean_value}")
    if not asked.extinguish:
        parts.append("earlier exercise ignored")
    return ", ".join(parts) if inputs.book.exercisables else ""


def _drivers(inputs: Inputs) -> str:
    drivers = [(name, each.driver) for name, each in inputs.credit.obligors.items()]
    drivers += [(shock.name, shock.driver) for shock in inputs.credit.shocks]
    return name_some(
        name if (driver.factor, driver.loading) == (name, 1.0) else f"{name} ({driver.loading:g} x {driver.factor})"
        for name, driver in drivers
        if driver
    )


def _inflation(inputs: Inputs) -> str:
    return name_some(
        f"{name} (last published {each.last_level:g}, for {first_of(each.last_month):%Y-%m})"
        for name, each in of_kind(inputs.market.forwards, InflationIndex).items()
    )


def _limits(inputs: Inputs) -> str:
    names = dict.fromkeys(each.counterparty for each in inputs.limits)
    return f"{len(inputs.limits):,}, on {name_some(names)}" if names else ""


def _clearing_house(settings: Settings) -> str:
    house = settings.clearing_house
    return f"rule {house.rule}, stress confidence {house.stress_confidence * 100:g}%" if house else ""


def _netting_sets(inputs: Inputs) -> str:
    kinds = (
        "unsecured" if each.csa == "none" else "with VM" if each.im == "none" else "with VM and IM"
        for each in inputs.netting_sets
    )
    return _counted(dict(sorted(Counter(kinds).items())))


def _factor(factor: Factor) -> str:
    scale, unit = (1e4, "bp") if factor.kind.has_integral else (100.0, "%")
    values = [each.local for each in factor.smile.slices] if factor.smile else [factor.volatilities]
    low, high = (f"{scale * extreme(map(extreme, values)):.4g}{unit}" for extreme in (min, max))
    volatility = low if low == high else f"{low} to {high}"
    reverts = "mean_reversion" in factor.kind.terms.parameters
    reversion = f", mean reversion {factor.mean_reversion:g}" if reverts else ""
    if factor.kind.is_intensity:
        reversion += f", CIR from {factor.initial_value:.4g} to {factor.long_run_mean:.4g}"
    return f"{factor.name} ({'local ' * bool(factor.smile)}volatility {volatility}{reversion})"


def _bank(settings: Settings, inputs: Inputs) -> str:
    bank = settings.bank
    texts = {  # of the settings behind each metric
        "dva": f"credit name {settings.sources.bank_name}",
        "fva": f"funding spread {_spread(bank.funding_spread, inputs)}",
        "mva": f"IM funding spread {bank.im_funding_spread * 1e4:g}bp",
        "ec": f"EC confidence {bank.ec_confidence * 100:g}%",
        "kva": f"hurdle rate {bank.hurdle_rate * 100:g}%",
        "regulatory_capital": f"capital ratio {bank.capital_ratio * 100:g}%",
    }
    used = set(run_metrics(settings, inputs))
    used |= {"ec", "fva", "mva"} if used & {"ec", "kva"} else {"mva"} if "fva" in used else set()
    used |= {"kva", "regulatory_capital"} if "regulatory_kva" in used else set()
    if bank.capital_funds_margin and "fva" in used:
        texts["fva"] += " (capital funds margin)"
        used.add("ec")
    keys = {key for metric in used for key in METRICS[metric].keys[:1]}  # the key that each prefers
    used |= {"dva"} if "bank.name" in keys else set()
    used |= {"fva"} if "bank.funding_spread" in keys or used & {*RISKY_VALUES} else set()
    of_sets = funding_terms(settings, used, lambda spread: _spread(spread, inputs))
    used |= {"dva"} if of_sets and bank.funding_survival == "both" else set()
    return ", ".join([*(text for metric, text in texts.items() if metric in used), *of_sets])


def _spread(spread: Spread, inputs: Inputs) -> str:
    if not isinstance(spread, TermSpread):
        return f"{spread * 1e4:g}bp"
    pillars = zip(spread.days, spread.spreads, strict=True)
    return " and ".join(f"{each * 1e4:g}bp to {_date(inputs, day)}" for day, each in pillars)


def _grid(inputs: Inputs) -> str:
    if len(inputs.grid) == 1:
        return "today only"
    return f"{len(inputs.grid) - 1:,} dates, from {_date(inputs, inputs.grid[1])} to {_date(inputs, inputs.grid[-1])}"


def describe_fits(inputs: Inputs) -> list[tuple[str, str]]:
    """Return a labelled line of repricing errors for each curve, factor and credit name that was fitted."""
    fitted = fitted_quotes(inputs)
    names = inputs.calibration.cds_spreads
    lumped: list[Quote] = []
    lines = []
    for (name, _), group in groupby(fitted, key=lambda quote: (quote.factor, quote.risk)):
        quotes = list(group)
        if quotes[0].kind == "cds_spread" and len(names) > _MOST_NAMES:
            lumped += quotes
            continue
        kinds = " and ".join(dict.fromkeys(_PLURALS[quote.kind] for quote in quotes))
        lines.append((f"Fit of {name}", f"{kinds}, errors in bp: {', '.join(map(_error, quotes))}"))
    if lumped:
        worst = max(lumped, key=lambda quote: abs(quote.error))
        counts = f"{len(lumped):,} CDS spreads of {len(names):,} names"
        lines.append(("Fit of credit", f"{counts}, largest error in bp: {worst.factor} {_error(worst)}"))
    return lines


def _error(quote: Quote) -> str:
    error = quote.error * 1e4  # only a cell of a swaption matrix is off by more than rounding
    return f"{quote.bucket} {error:{'.0f' if abs(error) >= 1 else '.1g'}}"
