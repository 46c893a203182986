"""Turn the trades and netting sets of a run folder into ORE's XML."""

from collections.abc import Callable
from xml.sax.saxutils import escape

from benchmarks.ore_peer.elements import leaf, tag
from benchmarks.ore_peer.run_folder import Row, Run, Unsupported, number

# Market defaults by currency: calendar, overnight day count, fixed day count against an IBOR index.
MARKETS = {"EUR": ("TARGET", "A360", "30/360"), "USD": ("US", "A360", "30/360"), "GBP": ("UK", "A365F", "A365F")}
OVERNIGHT = {"EUR-ESTR": "EUR-ESTER", "USD-SOFR": "USD-SOFR", "GBP-SONIA": "GBP-SONIA"}
IBOR = {f"EUR-EURIBOR-{months}M" for months in (1, 3, 6, 12)}
DAY_COUNTS = {"ACT/360": "A360", "ACT/365": "A365F", "ACT/365F": "A365F", "30/360": "30/360", "30E/360": "30E/360"}
ROLLS = {"modified_following": "MF", "following": "F", "preceding": "P", "unadjusted": "U"}


def choice(value: str, allowed: dict[str, str], what: str) -> str:
    if value not in allowed:
        raise Unsupported(f"{what} {value!r} is not supported; use one of {', '.join(allowed)}")
    return allowed[value]


def index_name(index: str) -> str:
    """Return ORE's name for one of our indices."""
    return choice(index, OVERNIGHT | {name: name for name in sorted(IBOR)}, "index")


def leg(row: Row, fixed: bool, payer: bool, exchange: bool = False) -> str:
    currency, index = row["currency"], row.get("index", "")
    if currency not in MARKETS or (index and not index.startswith(currency)):
        raise Unsupported(f"currency {currency!r} with index {index!r} is not supported")
    calendar, float_day_count, fixed_day_count = MARKETS[currency]
    calendar = row.get("calendar", calendar).replace("|", ",")
    roll = choice(row.get("roll", "modified_following"), ROLLS, "roll")
    if fixed:
        tenor = row.get("fixed_frequency", "1Y")
        day_count = float_day_count if index in OVERNIGHT else fixed_day_count
        if "fixed_day_count" in row:
            day_count = choice(row["fixed_day_count"].upper(), DAY_COUNTS, "day count")
        coupon = tag("FixedLegData", tag("Rates", Rate=number(row["fixed_rate"])))
    else:
        tenor = row.get("float_frequency", "1Y" if index in OVERNIGHT else index.rpartition("-")[2])
        day_count = float_day_count
        spreads = tag("Spreads", Spread=number(row.get("spread", "0")))
        coupon = tag("FloatingLegData", spreads, Index=index_name(index), FixingDays=0 if index in OVERNIGHT else 2)
    exchanges = tag("Exchanges", NotionalInitialExchange=exchange, NotionalFinalExchange=exchange)
    rules = tag(
        "Rules", StartDate=row["start"], EndDate=row["maturity"], Tenor=tenor, Calendar=calendar,
        Convention=roll, TermConvention=roll, Rule="Backward", EndOfMonth=False,
    )  # fmt: skip
    return tag(
        "LegData", tag("Notionals", exchanges, Notional=number(row["notional"])), tag("ScheduleData", rules), coupon,
        LegType="Fixed" if fixed else "Floating", Payer=payer, Currency=currency, DayCounter=day_count,
        PaymentConvention=roll, PaymentLag=row.get("payment_lag", 0), PaymentCalendar=calendar,
    )  # fmt: skip


def _pays(row: Row, column: str = "direction") -> bool:
    return choice(row[column], {"payer": "pay", "receiver": "receive"}, column) == "pay"


def _position(row: Row) -> str:
    return choice(row["direction"], {"buy": "Long", "sell": "Short"}, "direction")


def _swap(row: Row) -> tuple[str, str]:
    return "Swap", leg(row, True, _pays(row)) + leg(row, False, not _pays(row))


def _xccy_swap(row: Row) -> tuple[str, str]:
    second = {key: row[key] for key in ("start", "maturity")} | {k[:-1]: v for k, v in row.items() if k[-1] == "2"}
    legs = ((row, _pays(row)), (second, not _pays(row)))
    return "Swap", "".join(leg(terms, "fixed_rate" in terms, payer, exchange=True) for terms, payer in legs)


def _swaption(row: Row) -> tuple[str, str]:
    option = tag(
        "OptionData", tag("ExerciseDates", *(leaf("ExerciseDate", d) for d in row["exercise_dates"].split("|"))),
        LongShort=_position(row), OptionType="Call", PayOffAtExpiry=False,
        Style=choice(row.get("exercise", "european"), {"european": "European", "bermudan": "Bermudan"}, "exercise"),
        Settlement=choice(row.get("settlement", "physical"), {"physical": "Physical"}, "settlement"),
    )  # fmt: skip
    payer = _pays(row, "option_type")
    return "Swaption", option + leg(row, True, payer) + leg(row, False, not payer)


def _fx_amounts(row: Row, bought: bool) -> str:
    notional = number(row["notional"])
    sides = [(row["underlying"][:3], notional), (row["underlying"][3:], notional * number(row["strike"]))]
    return "".join(
        leaf(f"{side}Currency", currency) + leaf(f"{side}Amount", amount)
        for side, (currency, amount) in zip(("Bought", "Sold"), sides if bought else sides[::-1], strict=True)
    )


def _fx_forward(row: Row) -> tuple[str, str]:
    return "FxForward", leaf("ValueDate", row["maturity"]) + _fx_amounts(row, _position(row) == "Long")


def _fx_option(row: Row) -> tuple[str, str]:
    option = tag(
        "OptionData", tag("ExerciseDates", ExerciseDate=row["maturity"]), LongShort=_position(row),
        OptionType=choice(row["option_type"], {"call": "Call", "put": "Put"}, "option_type"),
        Style=choice(row.get("exercise", "european"), {"european": "European"}, "exercise"),
        Settlement="Cash", PayOffAtExpiry=False,
    )  # fmt: skip
    return "FxOption", option + _fx_amounts(row, True)


BUILDERS: dict[str, Callable[[Row], tuple[str, str]]] = {
    "swap": _swap,
    "xccy_swap": _xccy_swap,
    "swaption": _swaption,
    "fx_forward": _fx_forward,
    "fx_option": _fx_option,
}


def portfolio(run: Run) -> str:
    counterparties = {row["netting_set"]: row["counterparty"] for row in run.netting_sets}
    trades = []
    for row in run.trades:
        try:
            kind, data = BUILDERS[choice(row["type"], {k: k for k in BUILDERS}, "type")](row)
            envelope = tag("Envelope", CounterParty=counterparties[row["netting_set"]], NettingSetId=row["netting_set"])
        except KeyError as error:
            raise Unsupported(f"trade {row.get('id')}: {error} is missing") from error
        except ValueError as error:
            raise Unsupported(f"trade {row.get('id')}: {error}") from error
        trades.append(tag(f'Trade id="{escape(row["id"])}"', envelope, tag(f"{kind}Data", data), TradeType=kind))
    return tag("Portfolio", *trades)


def has_csa(row: Row) -> bool:
    return choice(row.get("csa", "none"), {"none": "none", "bilateral": "bilateral"}, "csa") == "bilateral"


def mpor_days(run: Run) -> int:
    """Return the margin period of risk; the peer supports one for the whole run."""
    days = {int(row["mpor_days"]) for row in run.netting_sets if has_csa(row)}
    if len(days) > 1:
        raise Unsupported("all CSAs must have the same mpor_days")
    return days.pop() if days else 0


def netting(run: Run) -> str:
    sets = []
    for row in run.netting_sets:
        if row.get("im", "none") != "none" or any(
            number(row.get(key, "0")) for key in ("independent_amount", "initial_collateral")
        ):
            raise Unsupported(f"{row['netting_set']}: im, independent_amount and initial_collateral are not supported")
        details = tag(
            "CSADetails",
            tag("IndependentAmount", IndependentAmountHeld=0, IndependentAmountType="FIXED"),
            # Only daily calls are sure to fall on the grid; ORE would otherwise use the next date's balance.
            tag("MarginingFrequency", CallFrequency="1D", PostFrequency="1D"),
            tag("EligibleCollaterals", tag("Currencies", Currency=run.base)),
            Bilateral="Bilateral", CSACurrency=run.base, Index=index_name(run.discounting[run.base]),
            ThresholdPay=number(row.get("threshold_post", "0")),
            ThresholdReceive=number(row.get("threshold_receive", "0")),
            MinimumTransferAmountPay=number(row.get("mta_post", "0")),
            MinimumTransferAmountReceive=number(row.get("mta_receive", "0")),
            MarginPeriodOfRisk=f"{mpor_days(run)}D",
            CollateralCompoundingSpreadReceive=0, CollateralCompoundingSpreadPay=0,
        ) if has_csa(row) else ""  # fmt: skip
        sets.append(tag("NettingSet", details, NettingSetId=row["netting_set"], ActiveCSAFlag=has_csa(row)))
    return tag("NettingSetDefinitions", *sets)
