"""Entry points that deployments name. A Prefect server stores these paths, so they may not move."""

from flows.server.forms import simm

__all__ = ["simm"]
