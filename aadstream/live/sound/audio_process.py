"""The audio process, and the process that feeds it a file or a scene.

The callback needs Python's lock, so nothing else runs in its process. It never waits, logs or touches a file.
"""

import gc
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from aadstream.audio.aid import AidSettings, HearingAid
from aadstream.audio.beams import AnyBeams
from aadstream.audio.convolve import as_frames
from aadstream.audio.mask import Masker
from aadstream.compiled.heard import add_energy, note_heard
from aadstream.compiled.memory_order import fence
from aadstream.devices.sound_cards import Output, find_device, host_settings, portaudio
from aadstream.live.sound.fitter_process import FitLink
from aadstream.live.sound.shared_memory import SharedRing
from aadstream.processes import AUDIO_PRIORITY, raise_priority
from aadstream.signals import NEUTRAL, Array

HEARTBEAT_S = 0.75
"""With no word from the loop for this long, the audio goes to neutral by itself."""
MOST_LATENCY_S = 2.0
FEED_S, GATE_S = 0.1, 0.02
SOURCE_S, HEARD_S = 4, 16
EARS, UNPROCESSED, TALKERS = slice(0, 2), slice(2, 4), slice(4, 6)
"""The columns of the ring of what was heard."""
_NO_FRAMES = np.zeros((0, 0), np.float32)


@dataclass(frozen=True)
class AudioLink:
    """All that the audio process is given."""

    output: Output
    chains: tuple[tuple[AnyBeams, AidSettings], ...]
    """One, unless a study's trials differ in their beams or angles."""
    block_frames: int
    controls: Any
    source: SharedRing | None
    """The microphones, then the dry talkers if they are known. None for an input device."""
    heard: SharedRing
    timings_ms: SharedRing
    fitting: dict[int, FitLink]
    """For each chain whose beams are adaptive."""
    columns: tuple[int, ...]
    """The channel of an input device for each of the beams' inputs."""

    @property
    def beams(self) -> AnyBeams:
        return self.chains[0][0]


class Callback:
    def __init__(self, link: AudioLink) -> None:
        self._link = link
        self._aids = [HearingAid(beams, aid, link.block_frames, fitted_apart=True) for beams, aid in link.chains]
        self._silence = np.zeros((link.block_frames, max(aid.inputs for aid in self._aids)), np.float32)
        self._gate = 0.0
        self._gate_ramp = np.c_[1 : link.block_frames + 1] / (GATE_S * link.beams.rate_hz)
        self._dry = link.source is not None and link.source.rows.shape[1] > self._silence.shape[1]
        self._input_energy = np.ctypeslib.as_array(link.controls.input_energy)[: link.beams.inputs]
        self._input_products = np.ctypeslib.as_array(link.controls.input_products)[: link.beams.inputs]
        in_order = link.columns == tuple(range(len(link.columns)))
        self._columns = None if in_order else np.array(link.columns)
        self._heartbeat = -1
        self._heard_from_s = 0.0
        self._limited_before = link.controls.limited_frames
        self._guarded_before = link.controls.guarded_frames
        self._first = True
        self._fits = dict.fromkeys(link.fitting, 0)
        self.stopped = threading.Event()
        self._warm_up()

    def _warm_up(self) -> None:
        """Load every compiled loop and touch all shared memory, so that no block has to."""
        link = self._link
        out = np.zeros((self._link.block_frames, 2), np.float32)
        for beams, settings in link.chains:
            aid = HearingAid(beams, settings, link.block_frames, fitted_apart=True)
            ears = aid.process(self._silence[:, : beams.inputs], 1.0)
            note_heard(ears, aid.steering.beams, _NO_FRAMES, out, np.zeros((1, 6), np.float32), 0)
        add_energy(self._silence, self._input_energy, self._input_products)
        for ring in (link.source, link.heard, link.timings_ms):
            if ring:
                ring.rows.max()
        for fitting in link.fitting.values():
            fitting.microphones.rows.max()
            fitting.places.max()

    def duplex(self, microphones: Array | None, out: Array, frames: int, _time: object, status: object) -> None:
        started_s = time.perf_counter()
        controls = self._link.controls
        try:
            if self._first:
                controls.realtime = self._link.output.device is not None and raise_priority(AUDIO_PRIORITY)
                self._first = False
            if controls.playing:
                if status:
                    controls.dropouts += 1
                self._process(microphones, out, frames, started_s)
                took_s = time.perf_counter() - started_s
                if took_s * self._aids[0].rate_hz > frames:
                    controls.late += 1
                timings = self._link.timings_ms
                timings.rows[timings.written % timings.capacity, 0] = 1e3 * took_s
                timings.advance(1)
            else:
                out.fill(0)
        except Exception:  # PortAudio would end the stream, and play whatever was in the buffer
            out.fill(0)
            controls.errors += 1
        controls.callbacks += 1
        if controls.stopping:
            self.stopped.set()

    def output(self, out: Array, frames: int, time_info: object, status: object) -> None:
        self.duplex(None, out, frames, time_info, status)

    def _from_source(self, ring: SharedRing, frames: int) -> Array | None:
        """The next block, which fades out into a pause and in again."""
        controls = self._link.controls
        wanted = 0.0 if controls.paused else 1.0
        if not wanted and not self._gate:
            return None
        fence()
        position = max(controls.source_frames, controls.start_frame)
        if ring.written - position < frames:
            controls.dropouts += 1
            return None
        if position == controls.start_frame:
            controls.onset_frame = self._link.heard.written
            fence()
            controls.onset_of = controls.asked
        block = ring.read(position, frames)
        controls.source_frames = position + frames
        if self._gate != wanted:
            gains = np.clip(self._gate + (2 * wanted - 1) * self._gate_ramp, 0, 1).astype(np.float32)
            block = block * gains
            self._gate = float(gains[-1, 0])
        return block

    def _process(self, microphones: Array | None, out: Array, frames: int, now_s: float) -> None:
        link = self._link
        controls = self._link.controls
        if not frames == len(out) == link.block_frames:
            raise ValueError("The compiled loops would write past the end of a block of another length.")
        chain = controls.chain
        aid = self._aids[chain]
        dry = _NO_FRAMES
        block = self._from_source(link.source, frames) if link.source else None
        if block is not None:
            microphones = block[:, : aid.inputs]
            dry = block if self._dry else _NO_FRAMES
        elif microphones is None:
            microphones = self._silence[:, : aid.inputs]
        else:
            if self._columns is not None:
                microphones = microphones.take(self._columns, axis=1)
            add_energy(as_frames(microphones), self._input_energy, self._input_products)
            controls.input_frames += frames
        if controls.heartbeat != self._heartbeat:
            self._heartbeat = controls.heartbeat
            self._heard_from_s = now_s
        fitting = link.fitting.get(chain)
        if fitting:
            fitting.microphones.write(microphones)
            masker = aid.steering.separator
            if self._fits[chain] != fitting.fits.value and isinstance(masker, Masker):
                self._fits[chain] = fitting.fits.value
                fence()
                masker.fade_to(fitting.spectra(self._fits[chain]))
        aid.depth_db = controls.depth_db
        ears = aid.process(microphones, controls.steer if now_s - self._heard_from_s < HEARTBEAT_S else NEUTRAL)
        note_heard(ears, aid.steering.beams, dry, out, link.heard.rows, link.heard.written)
        controls.zero_s = now_s - link.heard.written / aid.rate_hz
        controls.limited_frames = self._limited_before + sum(one.limited_frames for one in self._aids)
        controls.guarded_frames = self._guarded_before + sum(one.guarded_frames for one in self._aids)
        link.heard.advance(frames)


def _keep_time(link: AudioLink, callback: Callback) -> None:
    """With no device, the clock stands in for one."""
    out = np.zeros((link.block_frames, 2), np.float32)
    due_s = time.perf_counter()
    while not link.controls.stopping:
        callback.output(out, link.block_frames, None, None)
        due_s += link.block_frames / link.beams.rate_hz
        time.sleep(max(0.0, due_s - time.perf_counter()))


def _open_stream(link: AudioLink, callback: Callback) -> Any:
    output = link.output
    sound = portaudio(link.output.device, link.output.input_device)
    common = {"samplerate": link.beams.rate_hz, "blocksize": link.block_frames, "dtype": "float32", "latency": "low"}
    if output.device is None:
        discarded = np.zeros((link.block_frames, 2), np.float32)
        microphone = find_device(output.input_device, "input")
        return sound.InputStream(
            device=microphone.index,
            channels=max(link.columns) + 1,
            callback=lambda microphones, *rest: callback.duplex(microphones, discarded, *rest),
            extra_settings=host_settings(microphone),
            **common,
        )
    speaker = find_device(output.device, "output")
    common["extra_settings"] = host_settings(speaker)
    if output.input_device is None:
        return sound.OutputStream(device=speaker.index, channels=output.channels, callback=callback.output, **common)
    devices = find_device(output.input_device, "input").index, speaker.index
    return sound.Stream(
        device=devices, channels=(max(link.columns) + 1, output.channels), callback=callback.duplex, **common
    )


def play(link: AudioLink) -> None:
    controls = link.controls
    callback = Callback(link)
    threadpool_limits(1)
    gc.disable()  # the callback makes no cycles, so there is nothing to collect
    if link.output.device is None and link.output.input_device is None:
        _keep_time(link, callback)
        return
    try:
        stream = _open_stream(link, callback)
        stream.start()
    except Exception as error:  # PortAudio's errors, or the device has gone from the list
        controls.message = str(error).encode()[:500]
        return
    one_way_s = (0.0, stream.latency) if link.output.device else (stream.latency, 0.0)
    latencies_s = stream.latency if isinstance(stream.latency, tuple) else one_way_s
    if all(0 <= latency_s <= MOST_LATENCY_S for latency_s in latencies_s):
        controls.input_latency_s, controls.output_latency_s = latencies_s
    else:
        controls.false_latency_s = max(latencies_s, key=abs)
    if not controls.stopping:
        callback.stopped.wait()  # a thread that polled could lose its core with Python's lock, and hold up the sound
    stream.close()


def feed(sources: Sequence[Any], ring: SharedRing, controls: Any, inputs: int) -> None:
    """Keep `ring` full. After a restart, it goes on where the ring ends.

    Once a trial's passage is asked for, that follows at once, and the audio is told to skip to it.
    """
    threadpool_limits(1)
    block = round(FEED_S * sources[0].rate_hz)
    take = None
    try:
        while not controls.stopping:
            asked = controls.asked
            fence()
            if controls.answered != asked:
                controls.answer_frame = ring.written
                fence()
                controls.answered = asked
                take = None
            if take is None:
                source = sources[controls.chain]
                if asked:
                    source = source.only(controls.passage, list(controls.part_factors))
                take = source.open(block, (ring.written - controls.answer_frame) / source.rate_hz)
            if ring.written + 2 * block - max(controls.source_frames, controls.answer_frame) > ring.capacity:
                time.sleep(FEED_S / 2)
                continue
            parts, dry = take()
            microphones = np.pad(sum(parts[1:], parts[0]), ((0, 0), (0, inputs - parts[0].shape[1])))
            ring.write(microphones if dry is None else np.hstack([microphones, dry]))
    except (ValueError, OSError) as error:
        controls.message = str(error).encode()[:500]
