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

from aadstream.live.commands import (
    Answer,
    ArrowKey,
    Button,
    Command,
    PagesOpen,
    SetBypass,
    SetDepth,
    SetLabel,
    Shown,
    SpaceBar,
    WordsTicked,
)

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


def _parsed(text: str) -> tuple[Any, Any, float | None]:
    """A message's name and value, or None for both. A third item is the page's time, in milliseconds since 1970."""
    try:
        name, value, *more = json.loads(text)
    except (ValueError, TypeError, RecursionError):
        return None, None, None
    if more and isinstance(more[0], int | float) and 0 < more[0] < 1e15:
        return name, value, more[0] / 1e3
    return name, value, None


def _whole_numbers(value: Any) -> list[int]:
    """From a text that has nothing but those, between spaces."""
    if isinstance(value, str) and re.fullmatch("[0-9]{1,9}( [0-9]{1,9})*", value):
        return [int(word) for word in value.split()]
    return []


def parse_command(text: str) -> Command | None:
    """What the experimenter's page may send: `words` has the view's number, and the places of the ticked words."""
    name, value, _ = _parsed(text)
    if name == "mark" and value in ("left", "right", "stop"):
        return SetLabel(value)
    if name in list(Button):
        return Button(name)
    if name == "words" and _whole_numbers(value):
        view_number, *places = _whole_numbers(value)
        return WordsTicked(view_number, frozenset(places))
    if not (isinstance(value, int | float) and 0 <= value <= 120):
        return None
    if name == "depth":
        return SetDepth(float(value))
    return SetBypass(bool(value)) if name == "bypass" else None


def parse_key(text: str) -> Command | None:
    """What the participant's page may send: `answer` has the view's number, the option and the milliseconds."""
    name, value, page_s = _parsed(text)
    if name == "report" and value in ("left", "right"):
        return ArrowKey(value, page_s)
    match name, _whole_numbers(value):
        case "shown", [view_number]:
            return Shown(view_number, page_s)
        case "proceed", [view_number]:
            return SpaceBar(view_number)
        case "answer", [view_number, option, took_ms]:
            return Answer(view_number, option, took_ms / 1e3, page_s)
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
        view = self._view
        if "status" in message:
            stage = message["status"]["stage"] or {}
            view = {"view": stage.get("view")}
        changed = view != self._view
        self._view = view
        text = json.dumps(message)
        for queue, participant in self._pages.items():
            with contextlib.suppress(asyncio.QueueFull):  # a page that does not keep up misses updates
                if changed or not participant:
                    queue.put_nowait(json.dumps(view) if participant else text)

    def _count_pages(self) -> None:
        self._pipe.send(PagesOpen(len(self._pages), participants=sum(self._pages.values())))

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
        first_messages = [self._view] if participant else [self._setup, {"history": list(self._history)}]
        for message in filter(None, first_messages):
            queue.put_nowait(json.dumps(message))

        async def send() -> None:
            with contextlib.suppress(ConnectionError):
                while True:
                    await page.send_str(await queue.get())

        self._pages[queue] = participant
        parse = parse_key if participant else parse_command
        self._count_pages()
        sender = asyncio.create_task(send())
        try:
            async for received in page:
                if received.type == WSMsgType.TEXT and (command := parse(received.data)):
                    self._pipe.send(command)
        finally:
            del self._pages[queue]
            sender.cancel()
            with contextlib.suppress(OSError):
                self._count_pages()
        return page


def serve(listening: socket.socket, pipe: Connection) -> None:
    if hasattr(os, "nice"):
        os.nice(5)
    server = Server(listening.getsockname()[1], pipe)
    loop = asyncio.new_event_loop()

    def receive() -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                loop.call_soon_threadsafe(server.publish, pipe.recv())

    threading.Thread(target=receive, daemon=True).start()
    web.run_app(server.app(), sock=listening, loop=loop, print=None, access_log=None, handle_signals=False)
