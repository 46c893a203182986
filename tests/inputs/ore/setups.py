"""An invented ORE set-up, with reports such as ORE writes. Its curves are formulas, so tests can price on them."""

import csv
import math
from datetime import date, timedelta
from xml.sax.saxutils import quoteattr

from tests.products.today import linear_values
from xvalib.inputs.ore.importer import ImportRequest, import_setup
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs
from xvalib.market.dates import add_months

AS_OF = date(2026, 1, 15)
USDEUR, ACME_SPOT, ACME_YIELD = 0.86, 50.0, 0.015
BEND = date(2028, 2, 29)  # each yield curve's forward rate rises by 1 % here, between two dates of the report
RATES = {"EUR": 0.02, "USD": 0.035, "EUR-EURIBOR-6M": 0.024, "EUR-EURIBOR-3M": 0.022, "EUR-ESTR": 0.02}
RATES |= {"USD-SOFR": 0.036, "USD-SOFR-3M": 0.037, "BORROW": 0.027, "LEND": 0.019, "GOVERNMENT": 0.02}
HAZARDS = {"CLIENT": 0.02, "BANK": 0.01, "MINER": 0.04}
FIXING = 0.0213


def factor(name, day):
    if name in HAZARDS:
        return math.exp(-HAZARDS[name] * (day - AS_OF).days / 365)
    return math.exp(-(RATES[name] * (day - AS_OF).days + 0.01 * max((day - BEND).days, 0)) / 365)


def equity_forward_price(day):
    return ACME_SPOT * math.exp(-ACME_YIELD * (day - AS_OF).days / 365) / factor("EUR", day)


def tag(name, *children, **leaves):
    """Return an XML element. `name` may carry attributes. Leaves that are None are left out."""
    inner = "".join(f"<{key}>{value}</{key}>" for key, value in leaves.items() if value is not None)
    return f"<{name}>{inner}{''.join(children)}</{name.split()[0]}>\n"


def many(name, values):
    return "".join(f"<{name}>{value}</{name}>" for value in (values if isinstance(values, list) else [values]))


def parameters(name, **values):
    return tag(
        name, *(tag(f'Parameter name="{key}"', str(value)) for key, value in values.items() if value is not None)
    )


def rules(start="2026-03-16", end="2031-03-16", tenor="1Y", **more):
    usual = {"Calendar": "TARGET", "Convention": "MF", "Rule": "Forward"}
    return tag("Rules", StartDate=start, EndDate=end, Tenor=tenor, **usual | more)


def leg(kind, coupon, payer, schedule, currency="EUR", notional=1e7, inside="", **more):
    terms = {"LegType": kind, "Payer": payer, "Currency": currency, "DayCounter": "A360", "PaymentConvention": "MF"}
    notionals = tag("Notionals", many("Notional", notional), inside)
    return tag("LegData", notionals, tag("ScheduleData", schedule), coupon, **terms | more)


def fixed(rate=0.025, payer=True, schedule=None, **more):
    coupon = tag("FixedLegData", Rates=many("Rate", rate))
    return leg("Fixed", coupon, payer, schedule or rules(), **{"DayCounter": "30/360"} | more)


def floating(index="EUR-EURIBOR-6M", payer=False, schedule=None, spread=0.0, terms=None, **more):
    coupon = tag("FloatingLegData", Index=index, Spreads=many("Spread", spread), **terms or {})
    return leg("Floating", coupon, payer, schedule or rules(tenor="6M"), **more)


def exchanges(initial=True, final=True, amortising=True):
    return tag(
        "Exchanges", NotionalInitialExchange=initial, NotionalFinalExchange=final, NotionalAmortizingExchange=amortising
    )


def trade(name, kind, *children, netting_set="SET", counterparty="CLIENT", beside="", **leaves):
    envelope = tag("Envelope", CounterParty=counterparty, NettingSetId=netting_set)
    return tag(f"Trade id={quoteattr(name)}", envelope, beside, tag(kind + "Data", *children, **leaves), TradeType=kind)


def swap(name="SWAP", **more):
    return trade(name, "Swap", fixed(), floating(), **more)


def option(dates="2027-06-15", **more):
    usual = {"LongShort": "Long", "OptionType": "Call", "Style": "European", "Settlement": "Cash"}
    return tag("OptionData", ExerciseDates=many("ExerciseDate", dates), **usual | more)


def fx(name="FX", kind="FxForward", *children, **more):
    amounts = {"BoughtCurrency": "USD", "BoughtAmount": 1e6, "SoldCurrency": "EUR", "SoldAmount": 840000}
    return trade(name, kind, *children, **amounts | ({"ValueDate": "2027-06-15"} if kind == "FxForward" else {}) | more)


def equity(name="EQ", kind="EquityForward", *children, **more):
    terms = {"Name": "ACME", "Currency": "EUR", "Strike": 48, "Quantity": 1000}
    own = {"LongShort": "Long", "Maturity": "2027-06-15"} if kind == "EquityForward" else {}
    return trade(name, kind, *children, **terms | own | more)


def cds(name="CDS", schedule=None, **more):
    usual = rules("2025-11-03", "2030-12-20", "3M", Convention="F", TermConvention="U", Rule="CDS2015")
    premium = fixed(0.01, True, schedule or usual, DayCounter="A360", PaymentConvention="F")
    return trade(name, "CreditDefaultSwap", premium, **{"CreditCurveId": "MINER"} | more)


def bond(name="BOND", **more):
    terms = {"CreditCurveId": "MINER", "SecurityId": "PLAIN", "ReferenceCurveId": "GOVERNMENT", "SettlementDays": 2}
    return trade(
        name, "Bond", fixed(0.04, False, rules("2025-03-17", "2029-03-17"), DayCounter="ActActISMA"), **terms | more
    )


def lgm(key, values="0.008", times="", kind="HullWhite", reversion=0.03, reversion_kind="HullWhite", fitted=False):
    shape = {"ParamType": "Piecewise" if times else "Constant", "TimeGrid": times, "InitialValue": values}
    return tag(
        f"LGM {key}",
        tag("Volatility", Calibrate=fitted, VolatilityType=kind, **shape),
        tag("Reversion", Calibrate="N", ReversionType=reversion_kind, ParamType="Constant", InitialValue=reversion),
        tag("ParameterTransformation", ShiftHorizon=0, Scaling=1),
        CalibrationType="Bootstrap" if fitted else "None",
    )


def model(rates=None, correlations=(("IR:EUR", "IR:USD", 0.4), ("FX:EURUSD", "IR:EUR", 0.2)), **more):
    def sigma(value):
        return tag("Sigma", Calibrate="N", ParamType="Constant", TimeGrid="", InitialValue=value)

    pairs = (tag(f'Correlation factor1="{a}" factor2="{b}"', str(value)) for a, b, value in correlations)
    return tag(
        "CrossAssetModel",
        tag("InterestRateModels", rates or lgm('ccy="default"')),
        tag("ForeignExchangeModels", tag('CrossCcyLGM foreignCcy="default"', sigma(0.09), CalibrationType="None")),
        tag("EquityModels", tag('CrossAssetLGM name="ACME"', sigma(0.25), Currency="EUR", CalibrationType="None")),
        tag("InstantaneousCorrelations", *pairs),
        **{"DomesticCcy": "EUR", "Currencies": many("Currency", ["EUR", "USD"]), "Equities": many("Equity", "ACME")}
        | more,
    )


def netting_set(name="SET", active=False, **terms):
    details = tag("CSADetails", **{"Bilateral": "Bilateral", "CSACurrency": "EUR", "MarginPeriodOfRisk": "2W"} | terms)
    return tag("NettingSet", details, NettingSetId=name, ActiveCSAFlag=active)


def _todays_market():
    def section(name, item, specs, key="default"):
        return tag(f'{name} id="{key}"', *(tag(f'{item}="{each}"', spec) for each, spec in specs.items()))

    indices = {name: f"Yield/{name[:3]}/{name}" for name in RATES if "-" in name}
    discounts = {"EUR": "Yield/EUR/EUR", "USD": "Yield/USD/USD"}
    return tag(
        "TodaysMarket",
        tag('Configuration id="default"'),
        tag('Configuration id="term"', DiscountingCurvesId="term"),
        section("DiscountingCurves", "DiscountingCurve currency", discounts),
        section("DiscountingCurves", "DiscountingCurve currency", {"EUR": indices["EUR-EURIBOR-6M"]}, "term"),
        section("IndexForwardingCurves", "Index name", indices),
        section(
            "YieldCurves", "YieldCurve name", {name: f"Yield/EUR/{name}" for name in ("BORROW", "LEND", "GOVERNMENT")}
        ),
        section("DefaultCurves", "DefaultCurve name", {name: f"Default/EUR/{name}_SR" for name in HAZARDS}),
        section("Securities", "Security name", {"RICH": "Security/RICH"}),
        section("EquityCurves", "EquityCurve name", {"ACME": "Equity/EUR/ACME"}),
    )


def _curve_configuration():
    recoveries = {"CLIENT": "RECOVERY_RATE/RATE/CLIENT/SR/EUR", "BANK": 0.4, "MINER": 0.25}
    defaults = (tag("DefaultCurve", CurveId=f"{name}_SR", RecoveryRate=each) for name, each in recoveries.items())
    acme = tag("EquityCurve", CurveId="ACME", Currency="EUR", SpotQuote="EQUITY/PRICE/ACME/EUR")
    rich = tag("Security", CurveId="RICH", SpreadQuote="BOND/YIELD_SPREAD/RICH")
    return tag(
        "CurveConfiguration", tag("DefaultCurves", *defaults), tag("EquityCurves", acme), tag("Securities", rich)
    )


def _reports(values, forwards):
    months = [add_months(AS_OF, number) for number in range(1, 181)]
    curves = [["#Tenor", "Date", *RATES, *HAZARDS]]
    curves += [[f"{at + 1}M", day, *(factor(name, day) for name in RATES | HAZARDS)] for at, day in enumerate(months)]
    pillars = [["#MarketObjectType", "MarketObjectId", "ResultId", "ResultKey1", "ResultValue"]]
    pillars += [["yieldCurve", name, "discountFactor", BEND, factor(name, BEND)] for name in RATES]
    npv = [["#TradeId", "TradeType", "NPV", "NpvCurrency", "NPV(Base)", "BaseCurrency"]]
    npv += [[name, "Swap", value, "EUR", value, "EUR"] for name, value in values.items()]
    flows = [["#TradeId", "Currency", "FXRate(Local-Base)", "BaseCurrency"], ["ANY", "USD", USDEUR, "EUR"]]
    results = [
        ["#TradeId", "ResultId", "ResultValue"],
        *([name, "forwardPrice", each] for name, each in forwards.items()),
    ]
    tables = {"curves": curves, "todaysmarketcalibration": pillars, "npv": npv, "flows": flows}
    tables["additional_results"] = results
    return {
        f"Output/{name}.csv": "".join(",".join(map(str, row)) + "\n" for row in rows) for name, rows in tables.items()
    }


def write_setup(
    folder, *trades, setup=None, markets=None, xva=None, analytics="", sampling=None, cross_asset=None,
    netting=None, values=None, forwards=None, files=None,
):  # fmt: skip
    """Write a setup, and return its master file. `files` replaces some by their paths, or with None removes them."""
    names = {"portfolioFile": "portfolio.xml", "marketDataFile": "market.txt", "fixingDataFile": "fixings.txt"}
    names |= {"marketConfigFile": "todaysmarket.xml", "curveConfigFile": "curveconfig.xml"}
    on = {"active": "Y", "baseCurrency": "EUR"}
    master = tag(
        "ORE",
        parameters(
            "Setup", **{"asofDate": AS_OF, "inputPath": "Input", "outputPath": "Output"} | names | (setup or {})
        ),
        parameters("Markets", **markets or {}),
        tag(
            "Analytics",
            parameters('Analytic type="simulation"', simulationConfigFile="simulation.xml", **on),
            parameters('Analytic type="xva"', **on | {"csaFile": "netting.xml", "cva": "Y"} | (xva or {})),
            analytics,
        ),
    )
    sampled = tag("Parameters", **{"Grid": "12,1Y", "Calendar": "TARGET", "Samples": 500, "Seed": 7} | (sampling or {}))
    history = [AS_OF - timedelta(back) for back in range(500)]
    quotes = {"FX/RATE/EUR/USD": 1.16, "RECOVERY_RATE/RATE/CLIENT/SR/EUR": 0.35, "EQUITY/PRICE/ACME/EUR": ACME_SPOT}
    quotes["BOND/YIELD_SPREAD/RICH"] = -0.001
    texts = {
        "Input/ore.xml": master,
        "Input/portfolio.xml": tag("Portfolio", *trades),
        "Input/netting.xml": tag("NettingSetDefinitions", netting or netting_set()),
        "Input/simulation.xml": tag("Simulation", sampled, cross_asset or model()),
        "Input/todaysmarket.xml": _todays_market(),
        "Input/curveconfig.xml": _curve_configuration(),
        "Input/market.txt": "# invented\n" + "".join(f"{AS_OF:%Y%m%d} {key} {each}\n" for key, each in quotes.items()),
        "Input/fixings.txt": "".join(f"{day},{name},{FIXING}\n" for name in RATES if "-" in name for day in history),
    }
    for name, text in (texts | _reports(values or {}, forwards or {}) | (files or {})).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if text is not None:
            (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder / "Input/ore.xml"


def carry(folder, *trades, leave_out=(), leave_out_all=False, **changes):
    """Import from the reports into `folder / "run"`, valuing the flows plainly."""
    master = write_setup(folder, *trades, **changes)
    request = ImportRequest(master, folder / "run", folder / "Output", None, leave_out, leave_out_all)
    return import_setup(request, lambda inputs: linear_values(inputs).values())


def inputs_of(folder):
    return read_inputs(read_settings(folder / "run/run.toml").sources)


def table(folder, name):
    with (folder / f"run/{name}.csv").open(newline="", encoding="utf-8") as stream:
        return [{column: cell for column, cell in row.items() if cell} for row in csv.DictReader(stream)]
