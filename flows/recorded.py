"""Entry points that deployments name. A Prefect server stores these paths, so they may not move."""

from flows.server.forms import (
    aggregation,
    backfill,
    comparison,
    nightly,
    nightly_risk,
    on_demand,
    samplers,
    stage_rerun,
)

__all__ = ["aggregation", "backfill", "comparison", "nightly", "nightly_risk", "on_demand", "samplers", "stage_rerun"]
