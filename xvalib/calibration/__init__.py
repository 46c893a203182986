"""Curves and volatilities fitted to market quotes, and fitted again when a quote is bumped."""
