"""Columns that the engine does not read, yet that change what a trade pays. A row that fills one is refused."""

import re
from collections.abc import Collection

from xvalib.inputs.text.headers import letters, mistyped_column
from xvalib.inputs.text.rows import Row, Table

# Each term has the columns that book it, if any, and its titles. Any filled cell under one of these is refused.
_CERTAIN = {
    "": "quanto_currency inflation_index",
    "barrier barrier_type": "barrier barrier_type knock_in knock_out",
    "rebate": "rebate",
    "payoff payout": "digital_payout",
    "gearing": "leverage",
    "premium": "upfront",
    "callable exercise_dates": "call_dates",
}
# A cell under one of these is refused unless it says that there is no such term, or the row also books the term.
_LIKELY = {
    "": """lower_barrier upper_barrier up_barrier down_barrier ki_level ko_level ki_barrier ko_barrier
        quanto quanto_rate quanto_ccy cpi_index cms_tenor
        cms_index range_accrual range_lower range_upper autocall autocall_level spread_steps
        spread_schedule strike_steps strike_schedule stub_rate extendible extendable""",
    "index_lag": "inflation_lag",
    "base_index": "base_cpi",
    "rebate": "rebate_amount",
    "payoff payout": "digital digital_amount binary_payout",
    "fixing_dates": "averaging_dates",
    "target": "target_redemption",
    "cap_rate": "cap cap_strike cap_level rate_cap coupon_cap",
    "floor_rate": "floor floor_strike floor_level rate_floor coupon_floor",
    "gearing": "leverage_factor rate_multiplier index_multiplier gearing_factor participation_rate",
    "quantity": "multiplier contract_multiplier",
    "strike": "initial_price",
    "resetting_leg": "mtm_reset notional_reset",
    "fixed_frequency": "zero_coupon",
    "premium": "upfront_fee upfront_amount upfront_payment upfront_premium premium_amount option_premium",
    "premium_currency": "premium_ccy",
    "callable exercise_dates": """call_date call_schedule first_call_date next_call_date cancellable cancelable
        cancel_dates cancellation_dates puttable putable put_dates""",
    "break_date": "mandatory_break mandatory_break_date mutual_break break_dates",
    "notional_steps": """amortisation amortization amortising amortizing accreting amortisation_schedule
        amortization_schedule notional_schedule""",
    "fixed_rate_steps": "step_up step_coupon coupon_steps coupon_schedule rate_schedule fixed_rate_schedule",
    "spread": "float_spread floating_spread float_margin floating_margin quoted_margin",
    "stub": "stub_type front_stub back_stub",
    "in_arrears": "arrears fixing_in_arrears reset_in_arrears",
    "lookback_days": "lookback lookback_period",
    "lockout_days": "lockout lockout_period rate_cutoff rate_cutoff_days",
    "observation_shift": "obs_shift observation_period_shift",
    "payment_lag": "payment_delay pay_delay pay_lag",
    "cash_method": "cash_settlement_method",
}
# Known columns that are still terms when a leg's number or a currency is added to their titles.
_QUALIFIED = "cap_rate floor_rate gearing premium callable stub in_arrears lookback_days lockout_days cash_method"
_NO = frozenset(["no", "n", "none", "false"])
_NEUTRAL = _NO | {"", "na", "nan", "null", "nil", "bullet", "shortfront", "shortinitial"}
_SWITCHES = "in_arrears averaging observation_shift compounding lookback_days lockout_days"
_FILLERS: dict[str, tuple[str, ...]] = {column + suffix: ("0",) for column in _SWITCHES.split() for suffix in ("", "2")}
_FILLERS |= {"include_last_day": ("0",), "callable": ("0",), "gearing": ("1",), "gearing2": ("1",)}
_FILLERS |= {"rebate": ("0", "0.0", "0.00"), "barrier_type": ()}
_FILLERS |= {"package": ("0", "-", "N/A", "n/a")}
_QUALIFIER = re.compile(r"[(\[].*?[)\]]|%|^leg_?\d|(leg_?)?\d$|_(pct|bps?|flag)$")
_OWN_STRIKE = ("cap", "floor", "collar")  # types whose strike an export may repeat as a cap or a floor

_TERMS = {
    letters(title): columns for each in (_LIKELY, _CERTAIN) for columns in each for title in each[columns].split()
}
_TERMS |= {letters(column): column for column in _QUALIFIED.split()}
_CERTAIN_TITLES = frozenset(title for titles in _CERTAIN.values() for title in titles.split())


def refuse_unread_terms(table: Table, known: Collection[str]) -> None:
    """Fail each row that has such a term under an unknown column."""
    rows = {row.number: row for row in table.rows} if table.unknown_cells else {}
    for title, cells in table.unknown_cells.items():
        bare = _QUALIFIER.sub("", title).strip("_")
        if (term := _term_of(bare)) is None:
            continue
        is_certain = letters(bare) in map(letters, _CERTAIN_TITLES) and not title.endswith("flag")
        columns = [column for column in term if column in known]
        advice = f"Give it under {' and '.join(columns)}" if columns else "The engine cannot value that term"
        if letters(bare) in ("inflationindex", "cpiindex"):
            advice = "Give it under index, in a trade of type inflation_swap"
        for number, text in cells.items():
            if is_certain or not _is_harmless(rows[number], text, term):
                cause = f'"{text}" changes what the trade pays, and this column is not read. {advice}'
                rows[number].fail(title, f"{cause}. If it is only a remark, give the column another name")


def refuse_foreign(row: Row, columns: list[str], kind: str) -> None:
    """Fail the cells that a row's type does not read. Its `leverage` is likely a coupon's, which has another name."""
    for column in columns:
        advice = "Give a coupon's under gearing" if column == "leverage" else "Leave it blank"
        row.fail(column, f"does not apply to a trade of type {kind}. {advice}")


def drop_fillers(table: Table) -> None:
    """Blank the cells with which an export says that a trade has no such term, as it may on rows of every type."""
    for column in _FILLERS.keys() & table.columns:
        for row in table.rows:
            if (text := row.cells.get(column)) and (text in _FILLERS[column] or letters(text) in _NO):
                del row.cells[column]


def _term_of(title: str) -> list[str] | None:
    """Return the columns that book the term under this title, which may be none; or None if it is no term."""
    for written in (title, mistyped_column(title, _CERTAIN_TITLES) or ""):
        if letters(written) in _TERMS:
            return _TERMS[letters(written)].split()
    return ["barrier", "barrier_type"] if letters(title).startswith(("barrier", "knockin", "knockout")) else None


def _is_harmless(row: Row, text: str, columns: list[str]) -> bool:
    """Return whether the cell says that there is no such term, or repeats one that the row books."""
    if letters(text) in _NEUTRAL:
        return True
    first = columns[0] if columns else ""
    if first in ("gearing", "quantity"):
        return bool(re.fullmatch(r"1([.,]0*)?|100 ?%", text)) or (first == "gearing" and first in row)
    if first in ("cap_rate", "floor_rate"):  # for which zero is a level
        is_level = any(map(str.isdigit, text)) or letters(text) in ("y", "yes", "true")
        if not is_level or letters(row.cells.get("type", "")) in _OWN_STRIKE:
            return True
    elif first == "premium_currency":
        return "premium" not in row or first in row
    elif re.fullmatch(r"0*[.,]?0* ?(%|bps?|d)?", text.lower()):
        return True
    return any(column in row or f"{column}2" in row for column in columns)
