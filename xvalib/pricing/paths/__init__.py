"""Payoffs that depend on the path: barriers, digitals, Asians, target redemption forwards and scripts."""
