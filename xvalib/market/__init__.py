"""Curves, conventions and schedules. The only package that imports QuantLib."""
