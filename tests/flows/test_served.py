"""What `xva serve` puts around Prefect's application."""

import asyncio
import os

import httpx
import pytest
from starlette.responses import PlainTextResponse

from flows.server.app import Served
from flows.server.local import PASSWORD, read_password
from xvalib.errors import InputError


def ask(app, path, method="GET", **options):
    async def request():
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1") as client:
            return await client.request(method, path, follow_redirects=True, **options)

    return asyncio.run(request())


def test_a_request_that_finds_the_database_busy_is_repeated_with_its_body(tmp_path):
    bodies = []

    async def busy_twice(scope, receive, send):
        bodies.append((await receive())["body"])
        await PlainTextResponse(str(len(bodies)), 503 if len(bodies) < 3 else 201)(scope, receive, send)

    answer = ask(Served(busy_twice, tmp_path, None), "/api/flow_runs", "POST", content=b"run")
    assert (answer.status_code, answer.text, bodies) == (201, "3", [b"run"] * 3)


def test_only_the_results_are_served_and_their_names_stay_text(tmp_path):
    for name in ("runs/.prefect/prefect.db", "runs/day/<b>.csv", "secret"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(name)
    os.symlink(tmp_path / "secret", tmp_path / "runs" / "link")
    app = Served(None, tmp_path / "runs", None)
    assert '<a href="%3Cb%3E.csv">&lt;b&gt;.csv</a>' in ask(app, "/results/day").text
    assert ask(app, "/results/day/%3Cb%3E.csv").text == "runs/day/<b>.csv"
    assert ".prefect" not in ask(app, "/results/").text
    for name in (".prefect/prefect.db", "%2e%2e/secret", "link", str(tmp_path / "secret"), "%00", "none"):
        assert ask(app, f"/results/{name}").status_code == 404, name
    assert ask(app, "/results/", headers={"host": "elsewhere.example"}).status_code == 403


def test_the_password_is_the_files_or_else_the_environments(tmp_path, monkeypatch):
    monkeypatch.setenv(PASSWORD, "from:environment")
    (file := tmp_path / "password").write_text("from:file\r\n")
    assert (read_password(None), read_password(str(file))) == ("from:environment", "from:file")
    for text in ("", "no user", "a:b\nc:d"):
        file.write_text(text)
        with pytest.raises(InputError, match="--password-file: must hold one line"):
            read_password(str(file))
