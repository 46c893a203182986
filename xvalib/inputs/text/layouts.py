"""The core columns of each table. They tell one table's sheet from another's, and a near miss of one is a typo."""

from collections.abc import Collection, Iterable

from xvalib.inputs.text.headers import known_titles

_LEG = """currency notional notional_steps start maturity fixed_rate index spread fixed_frequency fixed_day_count
    float_frequency calendar roll payment_lag"""
_LEG_TWO = " ".join(f"{column}2" for column in _LEG.split())
_CORE = {
    "trades": f"""id netting_set type direction front_office_value break_date exercise exercise_dates fx_fixing_lag
        option_type payment_date quantity resetting_leg settlement strike underlying {_LEG} {_LEG_TWO}""",
    "netting_sets": """netting_set counterparty credit_curve csa threshold_receive mta_receive threshold_post mta_post
        im_threshold mta_at_end independent_amount initial_collateral mpor_days im im_confidence im_posted_today
        im_received_today""",
    "curves": "curve date tenor discount_factor zero_rate par_rate basis_spread index index2",
    "credit": "name date tenor recovery hazard_rate survival_probability cds_spread factor loading",
    "model": "factor volatility mean_reversion date tenor long_run_mean initial_value",
    "spots": "name value currency dividend_yield",
    "correlations": "factor1 factor2 correlation",
    "fixings": "index date tenor rate",
    "shocks": "shock names hazard_rate date tenor factor loading",
    "volatilities": "factor expiry lognormal_volatility index swap_tenor maturity strike normal_volatility",
    "indices": "index tenor calendar day_count fixing_lag roll end_of_month spot_lag fixed_frequency fixed_day_count",
    "dividends": "name date amount",
    "entities": "name sector rating risk_weight is_index simm_bucket sa_cva_bucket",
    "cva_hedges": "counterparty name relation notional maturity",
}
CORE_COLUMNS = {table: frozenset(columns.split()) for table, columns in _CORE.items()}

_AMOUNTS = """notional notional2 notional_steps notional_steps2 quantity premium payout rebate front_office_value
    threshold_receive threshold_post mta_receive mta_post rounding independent_amount initial_collateral im_threshold
    im_posted_today im_received_today amount limit"""
AMOUNT_COLUMNS = frozenset(_AMOUNTS.split())  # of money or of shares, in whichever table
UNITLESS_COLUMNS = AMOUNT_COLUMNS | {"value", "price", "near_strike", "base_index"}  # which are never in % or bp


def likeness(titles: Iterable[str], table: str, known: Collection[str]) -> int:
    """Return how many more of the titles are this table's than those of any other table."""
    titles = list(titles)
    others = (known_titles(titles, columns) for name, columns in CORE_COLUMNS.items() if name != table)
    return known_titles(titles, {*known, *CORE_COLUMNS.get(table, ())}) - max(others)
