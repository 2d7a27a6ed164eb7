"""The loop's handle on the audio: starts its processes, steers it, and brings it back if it stops."""

import threading
import time
from collections.abc import Sequence
from multiprocessing.process import BaseProcess

import numpy as np

from aadstream.audio.mask import MaskBeams
from aadstream.compiled.memory_order import fence
from aadstream.devices.input_check import InputCheck
from aadstream.devices.sound_cards import Output
from aadstream.errors import InputError
from aadstream.live.sound.audio_process import HEARD_S, SOURCE_S, AudioLink, feed, play
from aadstream.live.sound.fitter_process import FitLink, keep_fitting
from aadstream.live.sound.shared_memory import RingReader, SharedRing, new_controls
from aadstream.processes import end, spawn
from aadstream.session.sound import Sound
from aadstream.session.sound_sources import RenderedTalkers
from aadstream.signals import NEUTRAL, Array

SILENT_S = 0.6
"""A device that has not called back for this long has stopped."""
START_S = 60.0


def new_link(sounds: Sequence[Sound], output: Output, block_frames: int) -> AudioLink:
    sound = sounds[0]
    rate_hz = sound.beams.rate_hz
    controls = new_controls()
    controls.steer = NEUTRAL
    controls.depth_db = sound.aid.depth_db
    columns = max(one.beams.inputs for one in sounds)
    if isinstance(sound.source, RenderedTalkers):
        columns += 2  # for the dry talkers
    fitting = {}
    for chain, one in enumerate(sounds):
        if isinstance(one.beams, MaskBeams) and one.beams.adaptive:
            fitting[chain] = FitLink(one.beams, block_frames)
    return AudioLink(
        output=output,
        chains=tuple((one.beams, one.aid) for one in sounds),
        block_frames=block_frames,
        controls=controls,
        source=SharedRing(SOURCE_S * rate_hz, columns) if sound.source else None,
        heard=SharedRing(HEARD_S * rate_hz, 6),
        timings_ms=SharedRing(2**19, 1),
        fitting=fitting,
        columns=sound.microphones.columns,
    )


class Player:
    """It runs once built, silent until `begin`. A study has one of `sounds` for each of its beams and angles."""

    def __init__(self, sounds: Sequence[Sound], output: Output, block_frames: int) -> None:
        self.sounds = sounds
        sound = sounds[0]
        self.sound = sound
        self.output = output
        self.rate_hz = sound.beams.rate_hz
        self._link = new_link(sounds, output, block_frames)
        self.counts = self._controls = self._link.controls
        """Others may read what the audio process writes there."""
        self.fault = ""
        """Why there is no sound, while there is none."""
        self.restarts = 0
        self._recent_zeros_s: list[float] = []
        self._input_check = InputCheck(sound.microphones.columns)
        self._closing = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._feeder = self._start_feeder()
        self._fitter = self._start_fitter()
        self._audio = spawn("aad-audio", play, self._link)
        if not self._comes_up(0):
            self.close()
            cause = self._controls.message.decode(errors="replace") or "it does not call back"
            raise InputError(
                f"The sound could not be started on {output.device or 'no device'} at {self.rate_hz} Hz: "
                f"{cause}. `aadstream doctor` lists the devices."
            )
        self._watcher.start()

    def _start_feeder(self) -> BaseProcess | None:
        sources = [one.source for one in self.sounds]
        inputs = max(one.beams.inputs for one in self.sounds)
        return spawn("aad-source", feed, sources, self._link.source, self._controls, inputs) if sources[0] else None

    def _start_fitter(self) -> BaseProcess | None:
        links = list(self._link.fitting.values())
        return spawn("aad-fitter", keep_fitting, links) if links else None

    @property
    def fits(self) -> int | None:
        """How often adaptive beams were given new filters."""
        if not self._link.fitting:
            return None
        return sum(link.fits.value for link in self._link.fitting.values())

    def _comes_up(self, callbacks: int) -> bool:
        deadline_s = time.monotonic() + START_S
        source = self._link.source
        while self._controls.callbacks <= callbacks + 2 or (source and source.written < self.rate_hz):
            died = any(process and not process.is_alive() for process in (self._audio, self._feeder))
            if died or time.monotonic() > deadline_s or self._closing.wait(0.02):
                return False
        return True

    def begin(self, paused: bool) -> None:
        self._controls.paused = paused
        self._controls.playing = 1

    def steer(self, value: float) -> None:
        self._controls.steer = value
        self._controls.heartbeat += 1

    def set_depth(self, depth_db: float) -> None:
        self._controls.depth_db = depth_db

    def pause(self) -> None:
        self._controls.paused = 1

    def prepare(self, sound: int, passage: int, part_factors: Sequence[float]) -> None:
        """While paused: have one of the passages made for one of the sounds. `play` it once it is `prepared`."""
        self._controls.part_factors[:] = part_factors
        self._controls.chain = sound
        self._controls.passage = passage
        fence()
        self._controls.asked += 1

    @property
    def prepared(self) -> bool:
        controls = self._controls
        ring = self._link.source
        if ring is None or controls.answered != controls.asked:
            return False
        fence()
        return bool(ring.written > controls.answer_frame + self.rate_hz)

    def play(self) -> int | None:
        """Waits for the passage to begin, and gives that frame among all that were heard. None if it does not."""
        controls = self._controls
        controls.start_frame = controls.answer_frame
        fence()
        controls.paused = 0
        while controls.onset_of != controls.asked:
            if self.fault or self._closing.wait(0.001):
                return None
        fence()
        return int(controls.onset_frame)

    @property
    def paused(self) -> bool:
        return bool(self._controls.paused)

    @property
    def zero_s(self) -> float:
        """When frame 0 would have been made, by the last second's callbacks, on the clock of `time.perf_counter`."""
        return float(np.median([*self._recent_zeros_s, self._controls.zero_s]))

    @property
    def played_s(self) -> float:
        return float(max(0, self._controls.source_frames - self._controls.start_frame) / self.rate_hz)

    def listen(self) -> RingReader:
        """A reader of all that was heard."""
        return RingReader(self._link.heard)

    @property
    def in_the_air_s(self) -> float:
        """When frame 0 left the headphones or reached real microphones, on the clock of `time.perf_counter`."""
        counts = self.counts
        return float(counts.zero_s + (counts.output_latency_s if self.sound.source else -counts.input_latency_s))

    @property
    def output_delay_ms(self) -> float | None:
        """From `output.wav` to the headphones, as the device reports it."""
        if not self.output.device or self.latency_problem:
            return None
        return float(1e3 * self.counts.output_latency_s)

    @property
    def latency_problem(self) -> str:
        if not self.counts.false_latency_s:
            return ""
        return (
            f"{self.output.device} reports a latency of {self.counts.false_latency_s:.0f} s, which cannot be true, "
            "so its sound cannot be timed. Choose the sound card itself with --output-device."
        )

    def input_warnings(self) -> list[str]:
        """If some of an input device's microphones have lately been silent, or seem to be in another order."""
        counts = self.counts
        inputs = self.sound.beams.inputs
        energies = np.array(counts.input_energy[:inputs])
        products = np.array(counts.input_products[:inputs])
        return self._input_check.check(energies, products, counts.input_frames, self.rate_hz)

    def _watch(self) -> None:
        seen = self._controls.callbacks
        seen_s = time.monotonic()
        while not self._closing.wait(0.1):
            if self._feeder and not self._feeder.is_alive() and not self._closing.wait(0.5):
                self._feeder = self._start_feeder()
            if self._fitter and not self._fitter.is_alive() and not self._closing.wait(0.2):
                self._fitter = self._start_fitter()
            if self._controls.callbacks != seen:
                seen = self._controls.callbacks
                seen_s = time.monotonic()
                if self._link.heard.written:
                    self._recent_zeros_s = [*self._recent_zeros_s[-7:], self._controls.zero_s]
                source = self._link.source
                dry = source is not None and source.written - self._controls.source_frames < self._link.block_frames
                self.fault = "the sound source has stopped" if dry else ""
            elif time.monotonic() - seen_s > SILENT_S:
                # PortAudio lists devices only when it loads, so a new process is the way to find one again.
                self.fault = "the sound device has stopped"
                end(self._audio)
                self._recent_zeros_s = []
                self.restarts += 1
                self._audio = spawn("aad-audio", play, self._link)
                if not self._comes_up(seen):
                    self._closing.wait(1.0)

    def timings_ms(self) -> Array:
        """How long the latest callbacks took."""
        ring = self._link.timings_ms
        count = min(ring.written, ring.capacity)
        return ring.read(ring.written - count, count)[:, 0].copy()

    def close(self) -> None:
        self._closing.set()
        if self._watcher.is_alive():
            self._watcher.join()
        self._controls.stopping = 1
        end(self._audio, 0 if self.fault else 1)
        end(self._feeder)
        end(self._fitter)
