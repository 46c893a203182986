"""Turn today's market of a run folder into ORE's quotes and curve configuration."""

import math
from datetime import date

from benchmarks.ore_peer.elements import leaf, tag
from benchmarks.ore_peer.portfolio import IBOR, OVERNIGHT, has_csa, index_name
from benchmarks.ore_peer.run_folder import Factor, Run, Unsupported, number


def tenor_days(horizon: int) -> list[int]:
    """Return the simulation market's pillars in days, because ORE reuses today's year fractions on every date."""
    days = [1, 14, 30, 61, *range(91, 1821, 91), *range(2002, horizon + 365, 182)]
    return [d for d in days if d < horizon + 365]


def used_indices(run: Run) -> list[str]:
    used = {row[key] for row in run.trades for key in ("index", "index2") if key in row}
    if any(map(has_csa, run.netting_sets)):
        used.add(run.discounting[run.base])
    return sorted(used | {run.discounting[c] for c in swaption_currencies(run)})


def swaption_currencies(run: Run) -> list[str]:
    return sorted({row["currency"] for row in run.trades if row["type"] == "swaption"})


def option_pairs(run: Run) -> dict[str, list[int]]:
    """Return the days to expiry of the FX options on each pair."""
    pairs: dict[str, list[int]] = {}
    for row in run.trades:
        if row["type"] == "fx_option":
            name = row["underlying"]
            if run.base not in (name[:3], name[3:]):
                raise Unsupported(f"trade {row['id']}: an FX option must be on a pair with {run.base}")
            pair = name.replace(run.base, "") + run.base
            pairs.setdefault(pair, []).append((date.fromisoformat(row["maturity"]) - run.as_of).days)
    return {pair: sorted({*days, *tenor_days(max(days))}) for pair, days in pairs.items()}


def implied_fx_volatility(run: Run, pair: str, days: int) -> float:
    """Return the Black volatility of the FX forward when both short rates are Hull-White."""

    def bond_volatility(factor: Factor, time: float) -> float:
        a, left = factor.mean_reversion, days / 365 - time
        return factor.volatility(time) * (-math.expm1(-a * left) / a if a else left)

    total = 0.0
    for day in range(days):
        time = (day + 0.5) / 365
        loads = {
            pair: run.factors[pair].volatility(time),
            run.base: bond_volatility(run.factors[run.base], time),
            pair[:3]: -bond_volatility(run.factors[pair[:3]], time),
        }
        total += sum(x * y * run.correlation(a, b) for a, x in loads.items() for b, y in loads.items())
    return math.sqrt(total / days)


def market(run: Run) -> dict[str, str]:
    """Return quotes, curve configurations, conventions and today's market, by file name."""
    quotes: dict[str, float] = {f"FX/RATE/{p[:3]}/{p[3:]}": run.spots[p] for p in run.pairs}

    def add(values: dict[str, float]) -> str:
        quotes.update(values)
        return tag("Quotes", *(leaf("Quote", key) for key in values))

    yields, defaults, volatilities, swaptions, conventions = [], [], [], [], []
    indices = sorted({*used_indices(run), *run.discounting.values()})
    for name in indices:
        currency = name[:3]
        listed = add({f"DISCOUNT/RATE/{currency}/{name}/{day}": value for day, value in run.curves[name]})
        yields.append(tag(
            "YieldCurve", tag("Segments", tag("Direct", listed, Type="Discount")),
            CurveId=name, CurveDescription="", Currency=currency, DiscountCurve="", InterpolationVariable="Discount",
            InterpolationMethod="LogLinear", YieldCurveDayCounter="A365F", Extrapolation=True,
        ))  # fmt: skip
    for name, credit in run.credit.items():
        stem = f"RATE/{name}/SR/{run.base}"
        quotes[f"RECOVERY_RATE/{stem}"] = credit.recovery
        listed = add({f"HAZARD_RATE/{stem}/{(day - run.as_of).days}D": value for day, value in credit.hazards})
        defaults.append(tag(
            "DefaultCurve", listed, CurveId=name, CurveDescription="", Currency=run.base, Type="HazardRate",
            DiscountCurve="", DayCounter="A365F", RecoveryRate=f"RECOVERY_RATE/{stem}", Conventions="CDS",
        ))  # fmt: skip
    options = {pair: [365] for pair in run.pairs} | option_pairs(run)  # ORE's model wants a surface for each pair
    for pair, days in options.items():
        stem = f"FX_OPTION/RATE_LNVOL/{pair[:3]}/{pair[3:]}"
        add({f"{stem}/{d}D/ATM": implied_fx_volatility(run, pair, d) for d in days})
        volatilities.append(tag(
            "FXVolatility", CurveId=pair, CurveDescription="", Dimension="ATM", Calendar="NullCalendar",
            Expiries=",".join(f"{d}D" for d in days), FXSpotID=f"FX/{pair[:3]}/{pair[3:]}", DayCounter="A365F",
        ))  # fmt: skip
    # ORE's LGM takes its curve from a swap index, and wants a swaption surface even when it calibrates to nothing.
    for c, name in run.discounting.items():
        if name not in OVERNIGHT:
            raise Unsupported(f"discounting {c} on {name}: use one of {', '.join(OVERNIGHT)}")
        quotes[f"SWAPTION/RATE_NVOL/{c}/1Y/1Y/ATM"] = 0.01
        swaptions.append(tag(
            "SwaptionVolatility", CurveId=c, CurveDescription="unused", Dimension="ATM", VolatilityType="Normal",
            Extrapolation="Flat", DayCounter="A365F", Calendar="NullCalendar", BusinessDayConvention="U",
            OptionTenors="1Y", SwapTenors="1Y", ShortSwapIndexBase=f"{c}-CMS-1Y", SwapIndexBase=f"{c}-CMS-1Y",
        ))  # fmt: skip
        conventions.append(tag("OIS", Id=f"{c}-OIS", SpotLag=0, Index=index_name(name), FixedDayCounter="A360"))
        conventions.append(tag("SwapIndex", Id=f"{c}-CMS-1Y", Conventions=f"{c}-OIS"))
    cds = tag(
        "CDS", Id="CDS", SettlementDays=0, Calendar="NullCalendar", Frequency="Quarterly", PaymentConvention="U",
        Rule="Forward", DayCounter="A365F", SettlesAccrual=True, PaysAtDefaultTime=True,
    )  # fmt: skip
    # With no spot lag, a spot is the rate for exchange today.
    fx = [
        tag("FX", Id=f"{a}-{b}-FX", SpotDays=0, SourceCurrency=a, TargetCurrency=b, PointsFactor=10000,
            AdvanceCalendar="NullCalendar", SpotRelative=True)
        for i, b in enumerate(run.currencies) for a in run.currencies[i + 1:]
    ]  # fmt: skip

    def section(name: str, item: str, specs: dict[str, str]) -> str:
        return tag(f'{name} id="default"', *(leaf(f'{item}="{key}"', spec) for key, spec in specs.items()))

    discounts = {c: f"Yield/{c}/{name}" for c, name in run.discounting.items()}
    surfaces = {c: f"SwaptionVolatility/{c}/{c}" for c in run.currencies}
    today = tag(
        "TodaysMarket",
        tag('Configuration id="default"'),
        section("DiscountingCurves", "DiscountingCurve currency", discounts),
        section("IndexForwardingCurves", "Index name", {index_name(i): f"Yield/{i[:3]}/{i}" for i in indices}),
        tag('SwapIndexCurves id="default"', *(
            tag(f'SwapIndex name="{c}-CMS-1Y"', Discounting=index_name(n)) for c, n in run.discounting.items())),
        section("SwaptionVolatilities", "SwaptionVolatility key", surfaces),
        section("FxSpots", "FxSpot pair", {p: f"FX/{p[:3]}/{p[3:]}" for p in run.pairs}),
        section("FxVolatilities", "FxVolatility pair", {p: f"FXVolatility/{p[:3]}/{p[3:]}/{p}" for p in options}),
        section("DefaultCurves", "DefaultCurve name", {n: f"Default/{run.base}/{n}" for n in run.credit}),
    )  # fmt: skip
    curves = [tag("YieldCurves", *yields), tag("DefaultCurves", *defaults)]
    curves += [tag("FXVolatilities", *volatilities), tag("SwaptionVolatilities", *swaptions)]
    fixings = [row for row in run.fixings if row["index"] in IBOR or row["index"] in OVERNIGHT]
    return {
        "market.txt": "".join(f"{run.as_of} {key} {value!r}\n" for key, value in quotes.items()),
        "fixings.txt": "".join(f"{r['date']} {index_name(r['index'])} {number(r['rate'])!r}\n" for r in fixings),
        "curveconfig.xml": tag("CurveConfiguration", *curves),
        "conventions.xml": tag("Conventions", cds, *fx, *conventions),
        "todaysmarket.xml": today,
    }
