"""`xva aggregate`."""

from argparse import Namespace

from flows.aggregation import launch_aggregation
from flows.commands.run import run


def aggregate(options: Namespace) -> None:
    run(options, start=launch_aggregation)
