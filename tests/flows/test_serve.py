"""What `xva serve` refuses before it starts anything. test_prefect.py has it running."""

import signal
import socket

import pytest
from filelock import FileLock


@pytest.fixture(autouse=True)
def _own_signals(monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)


@pytest.mark.slow
def test_all_that_would_fail_at_the_end_of_the_day_is_told_now(xva, run_file, monkeypatch):
    monkeypatch.setenv("XVA_STORE_LIMIT", "plenty")
    trades = run_file.with_name("trades.csv")
    trades.write_text(trades.read_text().replace("NS_B", "NS_C"))
    done = xva("serve", run_file, "--cron=at ten", "--timezone=Mars", "--out", trades, "--set=inputs.spots=late.csv")
    assert done.status == 2 and "5 problems" in done.err
    assert all(word in done.err for word in ("--cron", "--timezone", "--out", "XVA_STORE_LIMIT", "trades.csv, row 3"))
    assert "late.csv. A night waits only for a file whose path holds its date" in done.err


def test_a_port_or_a_folder_that_is_taken(xva, run_file, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as ours:
        port = ours.getsockname()[1]
        done = xva("serve", run_file, f"--port={port}")
        assert done.status == 2 and f"--port: cannot listen on {port}" in done.err
        assert "there is no password" in done.err
        with FileLock(tmp_path / "xva-nights" / ".prefect" / "serve.lock"):
            assert "is being served already" in xva("serve", run_file, f"--port={port}").err
