"""The web server of `xva serve`: Prefect's own application, and beside it the results, to read.

It runs as `python -m flows.server.app PORT`, with Prefect's settings and `XVA_OUT_ROOT` in its environment.
"""

import asyncio
import base64
import hmac
import html
import os
import sys
from pathlib import Path
from urllib.parse import quote

from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from xvalib.report.end_of_day import results_marked

HOST, RESULTS = "127.0.0.1", "/results/"
_BUSY, _TRIES, _PAUSE = 503, 100, 0.1  # the last in seconds


class Served:
    """An application, whose requests wait while its database is busy; and the files of a folder."""

    def __init__(self, prefect: ASGIApp, root: Path, password: str | None) -> None:
        self._prefect, self._root = prefect, root.resolve()
        self._login = password and b"Basic " + base64.b64encode(password.encode())
        self._submitting = asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._prefect(scope, receive, send)
        elif scope["path"].startswith(RESULTS):
            await self._file(Request(scope), scope["path"].removeprefix(RESULTS))(scope, receive, send)
        elif scope["path"].endswith("/create_flow_run"):
            async with self._submitting:  # side by side, they would keep making each other start again
                await self._patiently(scope, receive, send)
        else:
            await self._patiently(scope, receive, send)

    async def _patiently(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Repeat a request that gets a 503, as Prefect's Python client does and its UI does not.

        SQLite gives that, and rolls back, when a transaction that has read wants to write after another one did.
        """
        received: list[Message] = []
        for left in range(_TRIES, -1, -1):
            if await self._answered(scope, received, receive, send, may_refuse=not left):
                return
            await asyncio.sleep(_PAUSE)

    async def _answered(
        self, scope: Scope, received: list[Message], receive: Receive, send: Send, may_refuse: bool
    ) -> bool:
        again, is_busy = list(received), False

        async def replayed() -> Message:
            if again:
                return again.pop(0)
            received.append(message := await receive())
            return message

        async def unless_busy(message: Message) -> None:
            nonlocal is_busy
            is_busy = is_busy or (message.get("status") == _BUSY and not may_refuse)
            if not is_busy:
                await send(message)

        try:
            await self._prefect(dict(scope), replayed, unless_busy)
        except Exception:  # Starlette raises the error again, once it has answered
            if not is_busy:
                raise
        return not is_busy

    def _file(self, request: Request, name: str) -> Response:
        if request.url.hostname not in (HOST, "localhost"):  # or a web page could point a name of its own at us
            return PlainTextResponse(f"Results are served as {HOST} or localhost.", 403)
        if self._login and not hmac.compare_digest(request.headers.get("authorization", "").encode(), self._login):
            return PlainTextResponse("This needs the password.", 401, {"WWW-Authenticate": 'Basic realm="xva"'})
        if request.method not in ("GET", "HEAD") or (path := self._inside(name)) is None:
            return PlainTextResponse("There is no such result.", 404)
        headers = {"Cache-Control": "no-cache", "X-Content-Type-Options": "nosniff"}
        if mark := request.query_params.get("run"):
            return self._of_run(path, mark)
        if path.is_file():
            return FileResponse(path, headers=headers)
        if name and not name.endswith("/"):
            return RedirectResponse(f"{RESULTS}{quote(name)}/")
        names = sorted(each.name + "/" * each.is_dir() for each in path.iterdir() if not each.name.startswith("."))
        links = "".join(f'<li><a href="{quote(each)}">{html.escape(each)}</a>' for each in names)
        title = html.escape(str(path))
        return HTMLResponse(f"<!doctype html><title>{title}</title><h1>{title}</h1><ul>{links}</ul>", headers=headers)

    def _of_run(self, path: Path, mark: str) -> Response:
        """Return the way to one run's own file or folder. Its page must not lead to a later run's figures."""
        folder, name = (path.parent, path.name) if path.is_file() else (path, "")

        def address(folder: Path) -> str:
            return RESULTS + "/".join(map(quote, (*folder.relative_to(self._root).parts, name)))

        if own := results_marked(folder, mark):
            return RedirectResponse(address(own))
        text = f'A later run has replaced the files of this one. <a href="{address(folder)}">Open the latest</a>'
        return HTMLResponse(f"<!doctype html><title>Replaced</title><p>{text}.</p>", 410, {"Cache-Control": "no-cache"})

    def _inside(self, name: str) -> Path | None:
        """Return the file or folder of that name; None if it is absent, hidden, or outside the results."""
        try:
            parts = (path := (self._root / name).resolve(strict=True)).relative_to(self._root).parts
        except (OSError, ValueError):
            return None
        return None if any(part.startswith(".") for part in parts) else path


def main(port: int) -> None:
    import uvicorn
    from prefect.server.api.server import create_app

    password = os.environ.get("PREFECT_SERVER_API_AUTH_STRING")
    served = Served(create_app(final=True), Path(os.environ["XVA_OUT_ROOT"]), password)
    uvicorn.run(served, host=HOST, port=port, log_level="warning", timeout_graceful_shutdown=5)


if __name__ == "__main__":
    main(int(sys.argv[1]))
