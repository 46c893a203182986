"""What `xva serve` puts around Prefect's application."""

import asyncio
import os
import shutil

import httpx
import pytest
from starlette.responses import PlainTextResponse

from flows.server.app import Served
from flows.server.local import PASSWORD, read_password
from xvalib.errors import InputError
from xvalib.report.briefs import escaped
from xvalib.report.end_of_day import mark_of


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


def test_submissions_take_turns(tmp_path):
    steps = []

    async def slow(scope, receive, send):
        steps.append("read")
        await asyncio.sleep(0.001)
        steps.append("write")
        await PlainTextResponse("", 201)(scope, receive, send)

    async def burst():
        async with httpx.AsyncClient(transport=httpx.ASGITransport(Served(slow, tmp_path, None))) as client:
            await asyncio.gather(*(client.post("http://127.0.0.1/api/deployments/1/create_flow_run") for _ in range(3)))

    asyncio.run(burst())
    assert steps == ["read", "write"] * 3


def test_a_runs_link_never_shows_a_later_runs_report(tmp_path):
    def write(text):
        for name in ("manifest.json", "report.html"):
            (folder / name).write_text(text)
        return f"/results/a%20day/report.html?run={mark_of(folder)}"

    (folder := tmp_path / "a day").mkdir()
    lost, kept = write("first"), write("second")
    shutil.copytree(folder, tmp_path / "copy")
    (folder / "replaced").mkdir()
    (tmp_path / "copy").rename(folder / "replaced" / "then")
    app, latest = Served(None, tmp_path, None), write("third")
    assert [ask(app, each).text for each in (kept, latest)] == ["second", "third"]
    assert ask(app, kept.replace("report.html", "")).url.path == "/results/a day/replaced/then/"
    assert ask(app, lost).status_code == 410 and 'href="/results/a%20day/report.html"' in ask(app, lost).text


def test_a_name_is_no_markup_and_no_link_in_the_ui():
    assert escaped("</b>*x*| A-1") == r"\<\/b\>\*x\*\| A\-1"
    assert escaped("WWW.a.example|me@a.example http://a`") == r"`WWW.a.example`\|`me@a.example` `http://a`\`"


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
