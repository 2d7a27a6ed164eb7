"""The live page's server. It runs in a process of its own, and answers only this machine's own pages."""

import asyncio
import contextlib
import json
import os
import re
import socket
import threading
from collections import deque
from collections.abc import Awaitable, Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from aiohttp import WSMsgType, web

PAGE = Path(__file__).with_name("static")
FILES = {
    "/": ("index.html", "text/html"),
    "/cue": ("cue.html", "text/html"),
    "/style.css": ("style.css", "text/css"),
    "/link.js": ("link.js", "text/javascript"),
    "/index.js": ("index.js", "text/javascript"),
    "/cue.js": ("cue.js", "text/javascript"),
}
HISTORY = 700
"""Updates kept for a page that opens late: a little over a minute."""


def parse_command(text: str) -> tuple[str, float | str] | None:
    try:
        name, value = json.loads(text)
    except (ValueError, TypeError, RecursionError):
        return None
    if name == "mark" and value in ("left", "right", "stop"):
        return name, value
    if name in ("start", "pause", "repeat", "skip"):
        return name, 1.0
    if name in ("depth", "bypass") and isinstance(value, int | float) and 0 <= value <= 120:
        return name, float(value)
    return None


def parse_key(text: str) -> tuple[str, float | str] | None:
    """What the participant's page may send: `answer` has the view's number, the option and the milliseconds."""
    try:
        name, value = json.loads(text)
    except (ValueError, TypeError, RecursionError):
        return None
    known = {"report": "left|right", "answer": r"\d{1,9} \d{1,3} \d{1,9}", "proceed": r"\d{1,9}"}
    if (
        isinstance(name, str)
        and isinstance(value, str)
        and name in known
        and re.fullmatch(known[name], value, re.ASCII)
    ):
        return name, int(value) if name == "proceed" else value
    return None


class Server:
    def __init__(self, port: int, pipe: Connection) -> None:
        self._hosts = {f"127.0.0.1:{port}", f"localhost:{port}"}
        self._pipe = pipe
        self._setup: dict[str, Any] | None = None
        self._history: deque[dict[str, Any]] = deque(maxlen=HISTORY)
        self._view: dict[str, Any] = {"view": None}
        self._pages: dict[asyncio.Queue[str], bool] = {}
        """Whether each is the participant's, which is told only what it is to show."""

    def publish(self, message: dict[str, Any]) -> None:
        if "setup" in message:
            self._setup = message
        else:
            self._history.append({"rows": message["status"]["rows"], "label": message["status"]["label"]})
        view = {"view": (message["status"]["stage"] or {}).get("view")} if "status" in message else self._view
        changed, self._view, text = view != self._view, view, json.dumps(message)
        for queue, participant in self._pages.items():
            with contextlib.suppress(asyncio.QueueFull):  # a page that does not keep up misses updates
                if changed or not participant:
                    queue.put_nowait(json.dumps(view) if participant else text)

    def app(self) -> web.Application:
        @web.middleware
        async def guard(
            request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
        ) -> web.StreamResponse:
            """Another site's page could otherwise reach this port from the experimenter's browser."""
            host = request.headers.get("Host", "").lower()
            if host not in self._hosts or request.headers.get("Origin", f"http://{host}") != f"http://{host}":
                raise web.HTTPForbidden(text="This page is served only to itself, on this machine.")
            return await handler(request)

        app = web.Application(middlewares=[guard])
        sockets = (web.get(path, self._updates) for path in ("/updates", "/view"))
        app.add_routes([*sockets, *(web.get(path, self._file) for path in FILES)])
        return app

    async def _file(self, request: web.Request) -> web.Response:
        name, kind = FILES[request.path]
        headers = {
            "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
            "X-Content-Type-Options": "nosniff",
            "Cache-Control": "no-store",
        }
        return web.Response(body=(PAGE / name).read_bytes(), content_type=kind, charset="utf-8", headers=headers)

    async def _updates(self, request: web.Request) -> web.WebSocketResponse:
        page = web.WebSocketResponse(max_msg_size=1024, compress=False)
        await page.prepare(request)
        queue: asyncio.Queue[str] = asyncio.Queue(100)
        participant = request.path == "/view"
        for message in [self._view] if participant else filter(None, [self._setup, {"history": list(self._history)}]):
            queue.put_nowait(json.dumps(message))

        async def send() -> None:
            with contextlib.suppress(ConnectionError):
                while True:
                    await page.send_str(await queue.get())

        self._pages[queue], parse = participant, parse_key if participant else parse_command
        self._pipe.send(("pages", len(self._pages)))
        sender = asyncio.create_task(send())
        try:
            async for received in page:
                if received.type == WSMsgType.TEXT and (command := parse(received.data)):
                    self._pipe.send(command)
        finally:
            del self._pages[queue]
            sender.cancel()
            with contextlib.suppress(OSError):
                self._pipe.send(("pages", len(self._pages)))
        return page


def serve(listening: socket.socket, pipe: Connection) -> None:
    if hasattr(os, "nice"):
        os.nice(5)
    server, loop = Server(listening.getsockname()[1], pipe), asyncio.new_event_loop()

    def receive() -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                loop.call_soon_threadsafe(server.publish, pipe.recv())

    threading.Thread(target=receive, daemon=True).start()
    web.run_app(server.app(), sock=listening, loop=loop, print=None, access_log=None, handle_signals=False)
