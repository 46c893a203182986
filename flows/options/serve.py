"""Running every night on one machine."""

import argparse

from flows.options import Commands, add_run_options, command

PLACE = 80


def add(commands: Commands) -> None:
    serve = command(commands, "serve", ("serve", "serve"), "start a local Prefect server and run the book every night")
    serve.add_argument("run_file", metavar="RUN.toml", help='the run file; "{as_of}" in its paths finds a day\'s files')
    serve.add_argument(
        "--out", metavar="DIR", default="xva-nights", help="gets a folder for each date (default: xva-nights)"
    )
    serve.add_argument("--port", metavar="N", type=_port, default=4200, help="on 127.0.0.1 (default: 4200)")
    for option, what, hour in (("--cron", "the nightly run", 22), ("--risk-cron", "its sensitivities", 23)):
        text = f'the schedule of {what}, or none (default: "0 {hour} * * 1-5")'
        serve.add_argument(option, metavar="CRON", help=text)
    serve.add_argument("--timezone", metavar="ZONE", default="UTC", help="of the schedule and its dates (default: UTC)")
    add_run_options(serve)


def _port(text: str) -> int:
    if not (text.isdecimal() and 0 < int(text) < 2**16):
        raise argparse.ArgumentTypeError(f'"{text}" is not a port from 1 to 65535')
    return int(text)
