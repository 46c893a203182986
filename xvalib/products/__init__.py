"""Trades as typed values, and the cash flows, options and contracts that they resolve to."""
