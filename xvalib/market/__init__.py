"""Curves, conventions and schedules."""
