"""Turn the model and settings of a run folder into ORE's simulation, pricing engines and main file."""

from datetime import date

from benchmarks.ore_peer.elements import leaf, tag
from benchmarks.ore_peer.market import option_pairs, swaption_currencies, tenor_days, used_indices
from benchmarks.ore_peer.portfolio import has_csa, index_name, mpor_days
from benchmarks.ore_peer.run_folder import Factor, Run, Unsupported


def _joined(values: list[float]) -> str:
    return ",".join(map(repr, values))


def _parameters(name: str, values: dict[str, object]) -> str:
    return tag(name, *(leaf(f'Parameter name="{key}"', value) for key, value in values.items()))


def simulation(run: Run, dates: list[date], paths: int, amc: bool) -> str:
    """Return the model and the simulation market. With a CSA, `dates` are ORE's close-out dates."""
    mpor, horizon = mpor_days(run), (dates[-1] - run.as_of).days
    if len(dates) < 3 or (dates[0] - run.as_of).days <= mpor:
        raise Unsupported("the grid needs three dates or more, all beyond the first margin period of risk")

    def volatility(factor: Factor) -> dict[str, object]:
        return {"Calibrate": "N", "ParamType": "Piecewise" if factor.times else "Constant",
                "TimeGrid": _joined(factor.times), "InitialValue": _joined(factor.volatilities)}  # fmt: skip

    rates = [
        tag(
            f'LGM ccy="{c}"',
            tag("Volatility", VolatilityType="HullWhite", **volatility(run.factors[c])),
            tag("Reversion", Calibrate="N", ReversionType="HullWhite", ParamType="Constant", TimeGrid="",
                InitialValue=run.factors[c].mean_reversion),
            tag("ParameterTransformation", ShiftHorizon=horizon / 730 if amc else 0, Scaling=1),
            CalibrationType="None",
        )
        for c in run.currencies
    ]  # fmt: skip
    fx = [
        tag(f'CrossCcyLGM foreignCcy="{p[:3]}"', tag("Sigma", **volatility(run.factors[p])),
            DomesticCcy=run.base, CalibrationType="None")
        for p in run.pairs
    ]  # fmt: skip
    names = {c: f"IR:{c}" for c in run.currencies} | {p: f"FX:{p}" for p in run.pairs}
    correlations = [
        leaf(f'Correlation factor1="{names[a]}" factor2="{names[b]}"', rho) for (a, b), rho in run.correlations.items()
    ]
    currencies = [leaf("Currency", c) for c in run.currencies]
    indices = [leaf("Index", index_name(i)) for i in used_indices(run)]
    options = option_pairs(run)
    # Constant parameters make the model's option variance a function of the time left alone.
    fx_volatilities = tag(
        "FxVolatilities", tag("CurrencyPairs", *(leaf("CurrencyPair", p) for p in options)),
        Simulate=False, ReactionToTimeDecay="ConstantVariance", Expiries="1Y",
    ) if options else ""  # fmt: skip
    optioned = swaption_currencies(run)
    swaptions = tag("SwapIndices", *(
        tag("SwapIndex", Name=f"{c}-CMS-1Y", DiscountingIndex=index_name(run.discounting[c])) for c in optioned
    )) + tag(
        "SwaptionVolatilities", tag("Keys", *(leaf("Key", c) for c in optioned)),
        Simulate=False, ReactionToTimeDecay="ConstantVariance", Expiries="1Y", Terms="1Y",
    ) if optioned else ""  # fmt: skip
    margin_index = [leaf("Index", index_name(run.discounting[run.base]))] if any(map(has_csa, run.netting_sets)) else []
    return tag(
        "Simulation",
        tag(
            "Parameters", leaf("CloseOutLag", f"{mpor}D") + leaf("MporMode", "ActualDate") if mpor else "",
            Grid=",".join(f"{(d - run.as_of).days - mpor}D" for d in dates), Calendar="NullCalendar",
            DayCounter="A365F", Sequence="SobolBrownianBridge", Seed=run.simulation.get("seed", 1) or 1, Samples=paths,
        ),
        tag(
            "CrossAssetModel", tag("Currencies", *currencies), tag("InterestRateModels", *rates),
            tag("ForeignExchangeModels", *fx), tag("InstantaneousCorrelations", *correlations),
            DomesticCcy=run.base, BootstrapTolerance=1e-4, Discretization="Exact", Measure="LGM" if amc else "BA",
        ),
        tag(
            "Market", tag("Currencies", *currencies), tag("Indices", *indices), fx_volatilities, swaptions,
            tag("YieldCurves", tag("Configuration", Tenors=",".join(f"{d}D" for d in tenor_days(horizon)),
                                   Interpolation="LogLinear", Extrapolation="FlatFwd")),
            tag("AggregationScenarioDataCurrencies", *currencies), tag("AggregationScenarioDataIndices", *margin_index),
            BaseCurrency=run.base,
        ),
    )  # fmt: skip


def _product(kind: str, model: str, engine: str, of_model: dict[str, object], of_engine: dict[str, object]) -> str:
    parameters = _parameters("ModelParameters", of_model), _parameters("EngineParameters", of_engine)
    return tag(f'Product type="{kind}"', *parameters, Model=model, Engine=engine)


def engines(run: Run, points_per_deviation: int) -> str:
    """Return closed forms, and an uncalibrated LGM grid with the run's Hull-White parameters for swaptions."""
    lgm: dict[str, object] = {
        "Calibration": "None", "CalibrationStrategy": "None", "ReversionType": "HullWhite",
        "VolatilityType": "HullWhite", "ShiftHorizon": 0.5, "Tolerance": 1e-4,
    }  # fmt: skip
    for c in run.currencies:
        factor = run.factors[c]
        lgm |= {f"Reversion_{c}": factor.mean_reversion, f"Volatility_{c}": _joined(factor.volatilities)}
        lgm |= {f"VolatilityTimes_{c}": _joined(factor.times)} if factor.times else {}
    grid: dict[str, object] = {"sx": 5, "sy": 5, "nx": points_per_deviation, "ny": points_per_deviation}
    return tag(
        "PricingEngines",
        _product("Swap", "DiscountedCashflows", "DiscountingSwapEngine", {}, {}),
        _product("CrossCurrencySwap", "DiscountedCashflows", "DiscountingCrossCurrencySwapEngine", {}, {}),
        _product("FxForward", "DiscountedCashflows", "DiscountingFxForwardEngine", {}, {}),
        _product("FxOption", "GarmanKohlhagen", "AnalyticEuropeanEngine", {}, {}),
        *(_product(f"{style}Swaption", "LGM", "Grid", lgm, grid) for style in ("European", "Bermudan")),
    )


def amc_engines(paths: int) -> str:
    """Return regression engines on the simulation model, trained on as many paths as are simulated."""

    def product(kind: str, model: str, order: int) -> str:
        return _product(kind, model, "AMC", {}, {
            "Training.Sequence": "SobolBrownianBridge", "Training.Seed": 42, "Training.Samples": paths,
            "Training.BasisFunction": "Monomial", "Training.BasisFunctionOrder": order,
            "Pricing.Sequence": "SobolBrownianBridge", "Pricing.Seed": 17, "Pricing.Samples": 0,
            "BrownianBridgeOrdering": "Steps", "SobolDirectionIntegers": "JoeKuoD7", "MinObsDate": True,
            "RegressorModel": "Simple",
        })  # fmt: skip

    orders = {"Swap": 3, "CrossCurrencySwap": 2, "FxForward": 2, "FxOption": 4}
    return tag(
        "PricingEngines",
        *(product(kind, "CrossAssetModel", order) for kind, order in orders.items()),
        *(product(f"{style}Swaption", "LGM", 6) for style in ("European", "Bermudan")),
    )


def master(run: Run, folder: str, threads: int, amc: bool, simulate: bool) -> str:
    """Return ORE's main file: today's values and cash flows, or else the simulation and XVA."""
    setup: dict[str, object] = {
        "asofDate": run.as_of, "inputPath": folder, "outputPath": f"{folder}/{'xva' if simulate else 'npv'}",
        "logFile": "log.txt", "logMask": 7, "marketDataFile": "market.txt", "fixingDataFile": "fixings.txt",
        "implyTodaysFixings": "N", "curveConfigFile": "curveconfig.xml", "conventionsFile": "conventions.xml",
        "marketConfigFile": "todaysmarket.xml", "pricingEnginesFile": "engines.xml", "portfolioFile": "portfolio.xml",
        "observationModel": "Disable", "nThreads": threads, "buildFailedTrades": False,
    }  # fmt: skip
    lagged = mpor_days(run) > 0
    analytics: dict[str, dict[str, object]] = {
        "simulation": {
            "simulationConfigFile": "simulation.xml", "pricingEnginesFile": "engines_paths.xml", "amc": amc,
            "amcPricingEnginesFile": "engines_amc.xml", "amcTradeTypes": "Swap,Swaption,FxForward,FxOption",
            "includeTodaysCashFlows": False,
        },
        "xva": {
            "csaFile": "netting.xml", "exposureProfiles": True, "exposureProfilesByTrade": False, "quantile": 0.95,
            "calculationType": "NoLag" if lagged else "Symmetric",
            "mporCashFlowMode": "BothPay", "exposureProfilesUseCloseOutValues": lagged,
            "allocationMethod": "None", "cva": True,
            **({"dva": True, "dvaName": run.bank} if run.bank else {}),
        },
    } if simulate else {"npv": {"outputFileName": "npv.csv"}, "cashflow": {"outputFileName": "flows.csv"}}  # fmt: skip
    markets: dict[str, object] = dict.fromkeys(("lgmcalibration", "fxcalibration", "pricing", "simulation"), "default")
    common: dict[str, object] = {"active": "Y", "baseCurrency": run.base}
    blocks = [_parameters(f'Analytic type="{kind}"', common | values) for kind, values in analytics.items()]
    return tag("ORE", _parameters("Setup", setup), _parameters("Markets", markets), tag("Analytics", *blocks))
