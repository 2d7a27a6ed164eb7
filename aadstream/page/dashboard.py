"""The session's side of the live page. A page or a server that hangs only misses updates."""

import contextlib
import importlib
import math
import queue
import socket
import threading
from typing import Any

from aadstream.errors import InputError
from aadstream.live.commands import Command
from aadstream.live.recording.status import Setup, Status
from aadstream.processes import CONTEXT, end, spawn
from aadstream.schema import plain


def _serve(*arguments: Any) -> None:
    importlib.import_module("aadstream.page.server").serve(*arguments)


class Dashboard:
    def __init__(self, port: int = 0) -> None:
        try:
            listening = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise InputError(
                f"The live page cannot use port {port} ({error.strerror}). Choose another --port."
            ) from None
        with listening:
            self.url = f"http://127.0.0.1:{listening.getsockname()[1]}/"
            self._pipe, theirs = CONTEXT.Pipe()
            self._process = spawn("aad-page", _serve, listening, theirs)
        theirs.close()
        self._outbox: queue.Queue[dict[str, Any] | None] = queue.Queue(50)
        self._sender = threading.Thread(target=self._send, daemon=True)
        self._sender.start()

    def _send(self) -> None:
        with contextlib.suppress(OSError):
            while message := self._outbox.get():
                self._pipe.send(message)

    def _post(self, message: dict[str, Any] | None) -> None:
        with contextlib.suppress(queue.Full):
            self._outbox.put_nowait(message)

    def begin(self, setup: Setup) -> None:
        self._post({"setup": plain(setup)})

    def update(self, status: Status) -> list[Command]:
        fields = vars(status) | {"rows": [list(decision) for decision in status.decisions]}
        fields["levels"] = [level if math.isfinite(level) else 1e9 for level in status.levels]
        fields["stage"] = plain(status.stage)
        fields["traces"] = plain(status.traces)
        del fields["decisions"]
        self._post({"status": fields})
        commands = []
        with contextlib.suppress(EOFError, OSError):
            while self._pipe.poll():
                commands.append(self._pipe.recv())
        return commands

    def close(self) -> None:
        self._post(None)
        self._sender.join(0.5)
        end(self._process, 0.1)
        self._pipe.close()
