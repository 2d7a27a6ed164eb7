"""The loop's handle on the audio: starts its processes, steers it, and brings it back if it stops."""

import threading
import time
from multiprocessing.process import BaseProcess

import numpy as np

from aadstream.audio.envelope import Envelope, sample_envelopes
from aadstream.common import NEUTRAL, Array
from aadstream.eeg.ring import RingBuffer
from aadstream.errors import InputError
from aadstream.io.devices import NoSound, Output, choose_devices
from aadstream.processes import call_apart, end, spawn
from aadstream.session.live.audio_process import TALKERS, AudioLink, feed, play
from aadstream.session.live.shared import RingReader, SharedRing, new_controls
from aadstream.session.run import Warnings
from aadstream.session.settings import SessionSettings
from aadstream.session.sound import RenderedTalkers, Sound

SILENT_S = 0.6
"""A device that has not called back for this long has stopped."""
START_S = 60.0
_SOURCE_S, _HEARD_S = 4, 16


def find_output(settings: SessionSettings, warnings: Warnings | None) -> Output:
    """With `warnings`, a machine that has no sound at all still runs, unless a device was asked for."""
    if (settings.output_device or "").lower() == "none" and not settings.input_device:
        return Output()
    try:
        output = call_apart(
            "Listing the sound devices", 30, choose_devices, settings.output_device, settings.input_device
        )
    except NoSound as error:
        if warnings is None or settings.output_device or settings.input_device:
            raise NoSound(f"{error} To go without sound, pass --output-device none.") from None
        warnings.add(f"{error} Nothing is played; the sound goes to output.wav only.")
        return Output()
    if output.channels < 2 and warnings is not None:
        warnings.add(f"{output.device} has one channel, so both ears are mixed into it.")
    return output


class Player:
    """Silent until `begin`."""

    def __init__(self, sound: Sound, output: Output, block_frames: int) -> None:
        self.rate_hz = rate_hz = sound.beams.rate_hz
        self._source = sound.source
        self.controls = new_controls()
        self.controls.steer, self.controls.depth_db = NEUTRAL, sound.aid.depth_db
        columns = sound.beams.inputs + 2 * isinstance(sound.source, RenderedTalkers)
        self.link = AudioLink(
            output,
            sound.beams,
            sound.aid,
            block_frames,
            self.controls,
            SharedRing(_SOURCE_S * rate_hz, columns) if sound.source else None,
            SharedRing(_HEARD_S * rate_hz, 6),
            SharedRing(2**19, 1),
        )
        self.fault = ""
        """Why there is no sound, while there is none."""
        self.restarts = 0
        self._audio: BaseProcess | None = None
        self._feeder: BaseProcess | None = None
        self._closing = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def start(self) -> None:
        """Start the processes. They take a second or two, which `wait_ready` waits for."""
        self._start_feeder()
        self._audio = spawn("aad-audio", play, self.link)

    def _start_feeder(self) -> None:
        if self._source:
            self._feeder = spawn("aad-source", feed, self._source, self.link.source, self.controls)

    def _comes_up(self, callbacks: int) -> bool:
        deadline_s, source = time.monotonic() + START_S, self.link.source
        while self.controls.callbacks <= callbacks + 2 or (source and source.written < self.rate_hz):
            died = any(process and not process.is_alive() for process in (self._audio, self._feeder))
            if died or time.monotonic() > deadline_s or self._closing.wait(0.02):
                return False
        return True

    def wait_ready(self) -> None:
        if not self._comes_up(0):
            cause = self.controls.message.decode(errors="replace") or "it does not call back"
            raise InputError(
                f"The sound could not be started on {self.link.output.device or 'no device'} at {self.rate_hz} Hz: "
                f"{cause}. `aadstream doctor` lists the devices."
            )
        self._watcher.start()

    def begin(self) -> None:
        self.controls.playing = 1

    def steer(self, value: float) -> None:
        self.controls.steer = value
        self.controls.heartbeat += 1

    def _watch(self) -> None:
        seen, seen_s = self.controls.callbacks, time.monotonic()
        while not self._closing.wait(0.1):
            if self._feeder and not self._feeder.is_alive() and not self._closing.wait(0.5):
                self._start_feeder()
            if self.controls.callbacks != seen:
                seen, seen_s = self.controls.callbacks, time.monotonic()
                source = self.link.source
                dry = source is not None and source.written - self.controls.source_frames < self.link.block_frames
                self.fault = "the sound source has stopped" if dry else ""
            elif time.monotonic() - seen_s > SILENT_S:
                # PortAudio lists devices only when it loads, so a new process is the way to find one again.
                self.fault = "the sound device has stopped"
                end(self._audio)
                self.restarts += 1
                self._audio = spawn("aad-audio", play, self.link)
                if not self._comes_up(seen):
                    self._closing.wait(1.0)

    def timings_ms(self) -> Array:
        """How long the latest callbacks took."""
        ring = self.link.timings_ms
        count = min(ring.written, ring.capacity)
        return ring.read(ring.written - count, count)[:, 0].copy()

    def close(self) -> None:
        self._closing.set()
        if self._watcher.is_alive():
            self._watcher.join()
        self.controls.stopping = 1
        end(self._audio, 0 if self.fault else 1)
        end(self._feeder)


class LiveEnvelopes:
    """The envelopes of what was heard, looked up by time, so the EEG's and the audio's clocks may drift apart."""

    def __init__(self, player: Player, kind: str) -> None:
        self._player = player
        self._reader = RingReader(player.link.heard)
        self._envelope = Envelope(kind, player.rate_hz)
        self._recent = RingBuffer(round(_HEARD_S * self._envelope.rate_hz), 2)
        self._count = 0
        self._zero_s = 0.0

    def at(self, times_s: Array) -> Array:
        """`times_s` are on the clock of `time.perf_counter`."""
        values = self._envelope.process(self._reader.take()[:, TALKERS])
        self._recent.write(values)
        self._count += len(values)
        if not self._count:
            return np.zeros((len(times_s), 2))
        controls = self._player.controls
        played = self._player.link.source is not None
        zero_s = controls.zero_s + (controls.output_latency_s if played else -controls.input_latency_s)
        jump_s = zero_s - self._zero_s
        self._zero_s += jump_s if abs(jump_s) > 0.1 else 0.1 * jump_s  # callbacks come unevenly
        first_s = self._zero_s + (self._count - len(self._recent)) / self._envelope.rate_hz
        return sample_envelopes(self._recent.latest(len(self._recent)), self._envelope.rate_hz, times_s - first_s)
