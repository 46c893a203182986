"""The kinds of sensitivity."""

from typing import Literal

Risk = Literal["ir_delta", "ir_vega", "fx_delta", "fx_vega", "equity_delta", "equity_vega", "credit_delta"]
