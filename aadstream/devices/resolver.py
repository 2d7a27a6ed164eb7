"""Finds the streams of a session and, in the background, finds them again. Connecting takes too long for the loop."""

import contextlib
import threading
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from aadstream.devices import lsl
from aadstream.devices.amplifier import Amplifier
from aadstream.errors import InputError
from aadstream.recordings.labels import is_named
from aadstream.recordings.streaminfo import StreamHeader, only_match
from aadstream.settings.groups import LslSettings, SourceSettings

MAX_MARKER_STREAMS = 16


class Found(NamedTuple):
    """A session's amplifier, not yet opened, and all the streams that were visible beside it."""

    amplifier: Amplifier
    visible: list[lsl.Visible]


@contextlib.contextmanager
def find_amplifier(source: SourceSettings, settings: LslSettings) -> Iterator[Found]:
    lsl.library(settings.network)
    stream, visible = lsl.find_eeg(source.stream, settings.wait)
    try:
        with contextlib.closing(Amplifier(stream, source)) as amplifier:
            yield Found(amplifier, visible)
    except lsl.Lost as error:
        raise InputError(f"{error} Restart the app that sends it.") from None


class StreamResolver:
    """Opens the streams. Markers come first, so that none sent with the first sample is missed."""

    def __init__(self, found: Found, source: SourceSettings, markers: str | None, steer: str | None) -> None:
        self._steer = steer
        self._options = source
        self._wanted_markers = markers
        self._first = found.amplifier.header
        # A twin that was there from the start is someone else's amplifier.
        self._seen = {one.header.uid for one in found.visible if not one.header.is_markers} - {self._first.uid}
        self._markers: dict[str, tuple[lsl.Inlet, float]] = {}
        self.amplifier: Amplifier | None = found.amplifier
        self.searching = False
        """Set by the loop while the amplifier is gone or silent."""
        self.found: deque[Amplifier] = deque()
        self.problem = ""
        """Why a stream that came back cannot be taken."""
        named = [one.header for one in found.visible if markers and self._is_wanted_markers(one.header)]
        layout = found.amplifier.layout
        if len({one.name for one in named}) < len(named):
            only_match(named, f"{markers!r}", "--markers")
        if markers and not named and not any(is_named(name, markers) for name in layout.names(layout.triggers)):
            raise lsl.not_found(f"the markers {markers!r}", found.visible)
        self._connect_markers(found.visible)
        found.amplifier.open()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _is_wanted_markers(self, header: StreamHeader) -> bool:
        if self._steer and header.answers_to(self._steer):
            return False
        if self._wanted_markers:
            names = self._wanted_markers.split(",")  # a further channel is named after its stream
            return any(
                header.answers_to(name.strip()) or name.startswith(f"{header.name} ")
                for name in (self._wanted_markers, *names)
            )
        if header.source_id.startswith("aadstream-"):  # our own events, or those of another recording's `stream`
            current = (self.amplifier.header if self.amplifier else self._first).source_id
            return header.source_id == f"{current}-markers"
        return header.is_markers

    def _connect_markers(self, visible: list[lsl.Visible]) -> None:
        for stream in visible:
            header = stream.header
            if (
                self._is_wanted_markers(header)
                and header.uid not in self._markers
                and len(self._markers) < MAX_MARKER_STREAMS
            ):
                with contextlib.suppress(lsl.Lost, ValueError):
                    inlet = lsl.Inlet(stream)
                    inlet.open()
                    self._markers[header.uid] = inlet, inlet.clock_offset_s()

    def _reconnect(self, visible: list[lsl.Visible]) -> None:
        first = self._first
        current = self.amplifier
        taken = set(self._seen)
        if current:
            taken.add(current.header.uid)
        same = [one for one in visible if (one.header.name, one.header.host) == (first.name, first.host)]
        same = [one for one in same if one.header.uid not in taken and not one.header.is_markers]
        if current or (first.name != self._options.stream and first.source_id == self._options.stream):
            source_id = current.header.source_id if current else first.source_id
            same = [one for one in same if one.header.source_id == source_id]
        if len(same) > 1:
            self.problem = f"{len(same)} streams are now named {first.name!r}; close all but one"
            return
        for stream in same:
            try:
                try:
                    amplifier = Amplifier(stream, self._options)
                except InputError:  # the user's channel list no longer fits: record it as it is
                    amplifier = Amplifier(stream, self._options.changed(channels=None, box=None))
                amplifier.open()
            except InputError as error:
                self.problem = str(error)
            except lsl.Lost:  # the resolver remembers an outlet for a moment after it has gone
                pass
            else:
                self.problem = ""
                self.found.append(amplifier)

    def _run(self) -> None:
        resolver = lsl.library().ContinuousResolver(forget_after=2.0)
        rounds = 0
        samples_before = 0
        visible_before: set[str] = set()
        while not self._closing.wait(0.25):
            rounds += 1
            if (self.searching and not self.found) or rounds % 4 == 0:
                visible = lsl.visible(resolver.results())
                if self.searching and not self.found:
                    self._reconnect(visible)
                # Whatever is there while ours goes on delivering is someone else's.
                ours = self.amplifier
                samples = ours.samples if ours else 0
                if ours and not self.searching and not self.found and samples > samples_before:
                    self._seen |= visible_before - {ours.header.uid}
                visible_before = {one.header.uid for one in visible}
                samples_before = samples
                self._connect_markers(visible)
            if rounds % 20 == 0:
                with contextlib.suppress(lsl.Lost, KeyError):
                    if self.amplifier and not self.searching:
                        self.amplifier.refresh_offset()
                    for uid, (inlet, _) in list(self._markers.items()):
                        self._markers[uid] = inlet, inlet.clock_offset_s()

    def markers(self) -> Iterator[tuple[StreamHeader, float, list[object]]]:
        """Those that have come since the last call, stamped on this machine's clock."""
        for uid, (inlet, offset_s) in list(self._markers.items()):
            try:
                values, stamps_s = inlet.pull()
            except lsl.Lost:
                self._markers.pop(uid, None)
                continue
            for stamp_s, row in zip(stamps_s.tolist(), values.tolist(), strict=True):
                yield inlet.header, stamp_s + offset_s, row

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        for connection in (self.amplifier, *self.found, *(inlet for inlet, _ in self._markers.values())):
            if connection:
                connection.close()
