"""`xva serve`."""

import argparse
import signal
import sys
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from flows.cli.options import Commands, add_run_options, command
from flows.cli.output import messages_shown, print_columns, print_json


def add(commands: Commands) -> None:
    parser = command(commands, "serve", serve, "start a local Prefect server and run the book every night")
    parser.add_argument(
        "run_file", metavar="RUN.toml", help='the run file; "{as_of}" in its paths finds a day\'s files'
    )
    parser.add_argument(
        "--out", metavar="DIR", default="xva-nights", help="gets a folder for each date (default: xva-nights)"
    )
    parser.add_argument("--port", metavar="N", type=_port, default=4200, help="on 127.0.0.1 (default: 4200)")
    for option, what, hour in (("--cron", "the nightly run", 22), ("--risk-cron", "its sensitivities", 23)):
        text = f'the schedule of {what}, or none (default: "0 {hour} * * 1-5")'
        parser.add_argument(option, metavar="CRON", help=text)
    parser.add_argument(
        "--timezone", metavar="ZONE", default="UTC", help="of the schedule and its dates (default: UTC)"
    )
    text = "a file with user:password, for the UI, the API and the results (default: $PREFECT_SERVER_API_AUTH_STRING)"
    parser.add_argument("--password-file", metavar="FILE", help=text)
    add_run_options(parser)


def _port(text: str) -> int:
    if not (text.isdecimal() and 0 < int(text) < 2**16):
        raise argparse.ArgumentTypeError(f'"{text}" is not a port from 1 to 65535')
    return int(text)


def serve(options: Namespace) -> None:
    from flows.server.deployments import ServeRequest, checked_deployments
    from flows.server.local import LocalServer, read_password

    if options.until not in (None, "report"):
        options.usage_error("argument --until: a nightly run always goes as far as its report")
    if not options.out:
        options.usage_error("argument --out: the folder's name is empty")
    run_file, out = (Path(path).expanduser().absolute() for path in (options.run_file, options.out))
    crons = {"nightly": options.cron, "risk": options.risk_cron}
    request = ServeRequest(
        run_file, out, tuple(options.overrides), options.rerun, crons, options.timezone, options.strict
    )
    with messages_shown():
        password, document = read_password(options.password_file), checked_deployments(request)
    if password is None:
        warning = "there is no password, so any user of this machine can read the results and run code as you"
        print(f"xva: {warning}. Give one with --password-file.", file=sys.stderr)
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        # A signal that `nohup` has switched off stays so.
        if (number := getattr(signal, name, None)) and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):
            signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt), messages_shown(), LocalServer(out / ".prefect", options.port, password) as server:
        print(f"xva: starting a Prefect server. Its log is {server.log}", file=sys.stderr)
        server.start(document)
        rows = [
            {"deployment": each["name"], "schedule": ", ".join(_in_words(s) for s in each.get("schedules", ())) or None}
            for each in document["deployments"]
        ]
        if options.json:
            print_json(results=rows, stages=(), ui=server.address, api=server.api, out=str(out))
        else:
            print_columns([("deployment", "runs"), *((r["deployment"], r["schedule"] or "on demand") for r in rows)])
            print(f"Results go to {out}\nThe UI is at {server.address}")
            login = " PREFECT_API_AUTH_STRING=user:password" * bool(password)
            print(f"For other shells: export PREFECT_API_URL={server.api}{login}\nPress Ctrl-C to stop.")
        sys.stdout.flush()
        server.watch()
    print("xva: stopped.", file=sys.stderr)


def _in_words(schedule: dict[str, str]) -> str:
    return f"{schedule['cron']} ({schedule['timezone']})"
