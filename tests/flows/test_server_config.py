from pathlib import Path

import pytest

from flows.server.config import configured_server

PROFILES = 'active = "desk"\n[profiles.desk]\nPREFECT_API_URL = "http://127.0.0.1:5/api"\n[profiles.alone]\n'


@pytest.fixture(autouse=True)
def _nothing_configured(_own_folders, monkeypatch, tmp_path):
    for name in ("PREFECT_API_URL", "PREFECT_PROFILE", "PREFECT_PROFILES_PATH"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))


def test_each_source_outranks_the_one_before(monkeypatch):
    assert configured_server() is None
    for port, name, text in [
        (5, "profiles.toml", PROFILES),
        (4, "pyproject.toml", '[tool.prefect]\napi.url = "http://127.0.0.1:4/api"'),
        (3, "prefect.toml", '[api]\nurl = "http://127.0.0.1:3/api"'),
        (2, ".env", 'OTHER=1\nexport PREFECT_API_URL="http://127.0.0.1:2/api"  # the desk\'s'),
    ]:
        Path(name).write_text(text)
        assert configured_server() == f"http://127.0.0.1:{port}/api"
    monkeypatch.setenv("PREFECT_API_URL", "http://127.0.0.1:1/api")
    assert configured_server() == "http://127.0.0.1:1/api"
    monkeypatch.setenv("PREFECT_API_URL", "")
    assert configured_server() is None


def test_only_the_active_profile_counts(monkeypatch):
    Path("elsewhere.toml").write_text(PROFILES)
    monkeypatch.setenv("PREFECT_PROFILES_PATH", "elsewhere.toml")
    assert configured_server() == "http://127.0.0.1:5/api"
    monkeypatch.setenv("PREFECT_PROFILE", "alone")
    assert configured_server() is None


def test_a_broken_settings_file_is_passed_over_with_a_warning(caplog):
    Path("prefect.toml").write_text("[api")
    assert configured_server() is None
    assert "prefect.toml" in caplog.text
