"""A Prefect server on the loopback address and its worker, as child processes that end with this one."""

import ctypes
import logging
import os
import re
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import httpx
import yaml
from filelock import FileLock, Timeout

from flows.server.app import HOST, RESULTS
from flows.server.config import RUN_LOCK, switch_off_telemetry
from xvalib.errors import InputError, Problem
from xvalib.store.artifacts import default_root

_POOL, _PREFECT = "xva", ("prefect", "--no-prompt")
PASSWORD = "PREFECT_SERVER_API_AUTH_STRING"  # the variable that holds it, as user:password
_START_SECONDS, _STOP_SECONDS = 300, 30
_OF_ANOTHER_SERVER = ("PREFECT_API_KEY", "PREFECT_PROFILE", "PREFECT_PROFILES_PATH", "PREFECT_UI_URL", PASSWORD)
_OF_ANOTHER_DATABASE = re.compile(r"PREFECT_\w*(DATABASE|SQLALCHEMY)_\w+", re.IGNORECASE)
_PR_SET_PDEATHSIG = 1
_log = logging.getLogger(__name__)


class LocalServer:
    """A server whose history is kept in `home`, apart from any other Prefect set-up of the user's."""

    def __init__(self, home: Path, port: int, password: str | None = None) -> None:
        self.home, self.log, self._port, self._password = home, home / "serve.log", port, password
        self.address = f"http://{HOST}:{port}"
        self.api = f"{self.address}/api"
        self._run_lock = FileLock(home / "run.lock", timeout=0)
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        self._stack = ExitStack()
        login = httpx.BasicAuth(*password.partition(":")[::2]) if password else None
        self._client = httpx.Client(base_url=self.api, auth=login, trust_env=False, timeout=60)

    def __enter__(self) -> "LocalServer":
        self.home.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            try:
                stack.enter_context(FileLock(self.home / "serve.lock", timeout=0))
            except Timeout:
                raise InputError([Problem("--out", cause=f"{self.home.parent} is being served already")]) from None
            try:
                socket.create_server((HOST, self._port)).close()
            except OSError as error:
                cause = f"cannot listen on {self._port}: {os.strerror(error.errno or 0)}. Choose another"
                raise InputError([Problem("--port", cause=cause)]) from None
            stack.enter_context(self._client)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        if worker := self._running.get("worker"):
            _stop(worker)  # before any server, to which it reports the runs that it ends
        self._stack.close()

    def start(self, deployments: dict[str, Any]) -> None:
        file = self.home / "prefect.yaml"
        file.write_text(yaml.safe_dump(deployments), encoding="utf-8")
        if ignored := sorted(filter(_OF_ANOTHER_DATABASE.fullmatch, os.environ)):
            _log.warning("%s: not used, as this server keeps its own history in %s.", ", ".join(ignored), self.home)
        self._start_server()
        self._end_abandoned_runs()
        self._post("/work_pools/", {"name": _POOL, "type": "process"})  # refused if it is there already
        self._pause_pool(False)
        # Before the worker starts, or it would take a late run with the parameters of the last time.
        deploy = self._spawn(*_PREFECT, "deploy", "--all", "--prefect-file", str(file))
        self._wait("take the deployments", lambda: deploy.poll() is not None)
        found = {each["name"] for each in self._post("/deployments/filter", {}) or ()}
        if deploy.returncode or not found >= {each["name"] for each in deployments["deployments"]}:
            raise ChildProcessError(f"the Prefect server did not take the deployments. See {self.log}")
        # One run at a time: each uses every core, and an end-of-day run compares with the one before it.
        options = ("--pool", _POOL, "--type", "process", "--install-policy", "never", "--limit", "1")
        self._running["worker"] = self._spawn(*_PREFECT, "worker", "start", *options)

    def watch(self) -> None:
        """Raise at the user's interrupt or the death of a process, once any run has ended or at a second interrupt."""
        try:
            self._check_while(lambda: True)
        finally:
            if self._running["worker"].poll() is None and self._has_run():
                self._let_run_end()

    def _let_run_end(self) -> None:
        with suppress(OSError):  # a terminal that has hung up
            _log.warning("Stopping once the run in progress has written its results. Press Ctrl-C to end it now.")
        if self._running["server"].poll() is not None:  # without one, the worker would give up and end the run
            self._start_server()
        self._pause_pool(True)  # or the worker would begin the next run
        self._check_while(self._has_run)

    def _has_run(self) -> bool:
        with suppress(Timeout), self._run_lock:
            return False
        return True

    def _pause_pool(self, is_paused: bool) -> None:
        self._wait(
            "set its work pool",
            lambda: self._client.patch(f"/work_pools/{_POOL}", json={"is_paused": is_paused}).is_success,
        )

    def _start_server(self) -> None:
        self._running["server"] = self._spawn("flows.server.app", str(self._port))
        self._wait("start", self._is_ours)
        self._stack.callback(self._end_abandoned_runs)

    def _check_while(self, holds: Callable[[], bool]) -> None:
        while holds():
            self._check()
            time.sleep(0.5)

    def _is_ours(self) -> bool:
        """Return whether our server answers. Another program may have taken the port while it was loading."""
        answer = self._client.get("/admin/settings")
        return answer.is_success and self.home.samefile(answer.json()["home"])

    def _post(self, path: str, body: dict[str, Any]) -> Any:
        """Return the answer; None if the server refuses."""
        try:
            answer = self._client.post(path, json=body)
        except httpx.TransportError:
            return None
        return answer.json() if answer.is_success else None

    def _end_abandoned_runs(self) -> None:
        """Mark as crashed the runs that the last worker had begun. Call it while there is no worker."""
        begun = {"state": {"type": {"any_": ["PENDING", "RUNNING"]}}}
        crashed = {"state": {"type": "CRASHED", "message": "xva serve was stopped during this run."}, "force": True}
        pool = {"flow_runs": begun, "work_pools": {"name": {"any_": [_POOL]}}}
        if runs := [run["id"] for run in self._post("/flow_runs/filter", pool) or ()]:
            children = {"flow_runs": begun | {"parent_flow_run_id": {"any_": runs}}}
            runs += [run["id"] for run in self._post("/flow_runs/filter", children) or ()]
        for run in runs:
            self._post(f"/flow_runs/{run}/set_state", crashed)

    def _check(self) -> None:
        for name, process in self._running.items():
            if process.poll() is not None:
                raise ChildProcessError(f"the Prefect {name} ended with status {process.returncode}. See {self.log}")

    def _wait(self, purpose: str, is_done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while time.monotonic() < deadline:
            self._check()
            with suppress(httpx.TransportError):
                if is_done():
                    return
            time.sleep(0.2)
        raise TimeoutError(f"the Prefect server did not {purpose} in {_START_SECONDS} seconds. See {self.log}")

    def _spawn(self, *arguments: str) -> "subprocess.Popen[bytes]":
        with self.log.open("ab") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", *arguments],
                cwd=self.home,  # where no .env or prefect.toml names another server
                env=self._environment(),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C reaches only us, and we stop them in order
                preexec_fn=_end_with_parent if sys.platform == "linux" else None,
            )
        self._stack.callback(_stop, process)
        return process

    def _environment(self) -> dict[str, str]:
        switch_off_telemetry()
        inherited = {name: value for name, value in os.environ.items() if name not in _OF_ANOTHER_SERVER}
        inherited = {name: value for name, value in inherited.items() if not _OF_ANOTHER_DATABASE.fullmatch(name)}
        if self._password:
            inherited |= dict.fromkeys((PASSWORD, "PREFECT_API_AUTH_STRING"), self._password)
        direct = ",".join(filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), HOST]))
        return inherited | {
            "XVA_HOME": str(default_root()),
            RUN_LOCK: self._run_lock.lock_file,
            "XVA_OUT_ROOT": str(self.home.parent),
            "XVA_RESULTS_URL": self.address + RESULTS,
            "PREFECT_SERVER_API_PORT": str(self._port),
            "PREFECT_HOME": str(self.home),
            "PREFECT_API_URL": self.api,
            "PREFECT_SERVER_UI_API_URL": "/api",
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(self.home / "ui"),  # else it writes among the installed packages
            "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": self.address,  # else any page in the browser may start runs
            "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "INFO",  # their console is the log
            "NO_PROXY": direct,
            "no_proxy": direct,
            "PYTHONUNBUFFERED": "1",
        }


def read_password(file: str | None) -> str | None:
    """Return `user:password` from the file, or else from the environment; None if neither gives one."""
    if file is None:
        where, text = PASSWORD, os.environ.get(PASSWORD)
        if not text:
            return None
    else:
        where, path = "--password-file", Path(file).expanduser()
        try:
            text = path.read_text(encoding="utf-8-sig").strip()
        except (OSError, ValueError) as error:
            cause = f"cannot read {path}: {getattr(error, 'strerror', 'it is not UTF-8')}"
            raise InputError([Problem(where, cause=cause)]) from None
        if sys.platform != "win32" and path.stat().st_mode & 0o044:
            _log.warning("Other users can read %s. Run chmod 600 on it.", path)
    if not (re.fullmatch(r"[^:]+:.+", text) and text.isascii() and text.isprintable()):
        raise InputError([Problem(where, cause="must hold one line of ASCII, as user:password")])
    return text


def _end_with_parent() -> None:
    """Have this process end with its parent, even if that is killed outright."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def _stop(process: "subprocess.Popen[bytes]") -> None:
    """Stop a process. A second interrupt cuts the wait short."""
    if process.poll() is not None:
        return
    process.terminate()
    try:
        process.wait(_STOP_SECONDS)
    except (subprocess.TimeoutExpired, KeyboardInterrupt):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
