"""Whether a Prefect server is configured, found out without importing Prefect, which takes seconds."""

import logging
import os
import tomllib
from pathlib import Path
from typing import Any

RUN_LOCK = "XVA_RUN_LOCK"  # the variable that names a file, which a run of `xva serve` locks until its process ends
_NO_OTHER_HOSTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_SERVER_API_HOST": "127.0.0.1",
}


class ServerUnreachable(ConnectionError):
    """The configured Prefect server does not answer."""


def switch_off_telemetry() -> None:
    """Default the settings by which Prefect would contact other hosts. Call it before Prefect is imported."""
    for name, value in _NO_OTHER_HOSTS.items():
        os.environ.setdefault(name, value)


def configured_server() -> str | None:
    """Return the API address, looked up in Prefect's own order. An empty setting means none, and hides later ones."""
    url = _setting("PREFECT_API_URL", "api", "url")
    if url is None:
        profiles = _read_toml(_profiles_path())
        active = os.environ.get("PREFECT_PROFILE") or profiles.get("active")
        url = _lookup(profiles, "profiles", str(active), "PREFECT_API_URL")
    return url or None


def _setting(variable: str, *keys: str) -> str | None:
    if variable in os.environ:
        return os.environ[variable]
    if Path(".env").is_file():
        from dotenv import dotenv_values

        if (value := dotenv_values(".env").get(variable)) is not None:
            return value
    if (value := _lookup(_read_toml(Path("prefect.toml")), *keys)) is not None:
        return value
    return _lookup(_read_toml(Path("pyproject.toml")), "tool", "prefect", *keys)


def _profiles_path() -> Path:
    path = _setting("PREFECT_PROFILES_PATH", "profiles_path")
    return Path(path) if path else Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser() / "profiles.toml"


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8"))
    except OSError:
        return {}
    except ValueError as error:
        logging.getLogger(__name__).warning("%s is not searched for a Prefect server: %s.", path, error)
        return {}


def _lookup(table: Any, *keys: str) -> str | None:
    for key in keys:
        table = table.get(key) if isinstance(table, dict) else None
    return table if isinstance(table, str) else None
