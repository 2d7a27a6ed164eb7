"""The audio half of the loop without a clock: for replay, for `beamform`, and to measure a live run."""

from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft

from aadstream.ahead import ahead
from aadstream.audio.aid import HearingAid
from aadstream.audio.beams import TO_TALKERS
from aadstream.audio.blind import SelfFittingMasker
from aadstream.audio.envelope import Envelope, sample_envelopes
from aadstream.audio.measures import BenefitMeter, Splitter
from aadstream.audio.steering import Steering
from aadstream.errors import Warnings
from aadstream.files.appender import WavAppender
from aadstream.files.audiofiles import AudioFile
from aadstream.files.outputs import check_new_file, replacing
from aadstream.progress import Progress, no_progress
from aadstream.recordings.envelopes import Envelopes
from aadstream.recordings.labels import sides_at
from aadstream.recordings.recording import Trial
from aadstream.session.clips import Clips
from aadstream.session.outcome import Heard
from aadstream.session.sound import Sound, prepare_sound
from aadstream.session.sound_sources import RenderedTalkers
from aadstream.session.track import Track
from aadstream.settings.groups import SoundSettings
from aadstream.signals import NEUTRAL, Array


def _block_frames(rate_hz: int) -> int:
    return int(fft.next_fast_len(rate_hz // 16, real=True))


def render(
    sound: Sound,
    track: Track,
    trials: Sequence[Trial],
    seconds: float,
    write: Callable[[Array], None] | None = None,
    progress: Progress = no_progress,
) -> Heard:
    """Each block is steered by the last decision made before it begins."""
    assert sound.source is not None
    rate_hz = sound.beams.rate_hz
    block = _block_frames(sound.beams.rate_hz)
    total = round(seconds * rate_hz)
    starts = np.arange(0, total, block)
    latest = np.searchsorted(track["time_s"], starts / rate_hz, "right")
    steers = np.append(NEUTRAL, track["applied"])[latest]
    depths_db = np.append(sound.aid.depth_db, track["depth_db"])[latest]
    sides = sides_at(trials, (starts + block / 2) / rate_hz)
    take = sound.source.open(block)
    aid = HearingAid(sound.beams, sound.aid, block)
    splitter = Splitter(aid.steering) if trials and isinstance(sound.source, RenderedTalkers) else None
    names = ("all", "steered", "bypassed") if (track["depth_db"] == 0).any() else ("all",)
    meters = {name: BenefitMeter(rate_hz) for name in names}
    clips = Clips(rate_hz, sound.beamformer)

    def next_block() -> tuple[list[Array], Array]:
        parts, _ = take()
        microphones = sum(parts[1:], parts[0])
        if isinstance(aid.steering.separator, SelfFittingMasker):
            aid.steering.separator.foresee(microphones)
        return parts, microphones

    for index, (parts, microphones) in enumerate(ahead(next_block, len(starts))):
        start = index * block
        if index % 32 == 0:
            progress("Rendering the sound", start / total)
        steer = float(steers[index])
        aid.depth_db = float(depths_db[index])
        ears = aid.process(microphones, steer)[: total - start]
        if write:
            write(ears)
        if splitter:
            split = splitter.split(parts)
            if sides[index]:
                attended = 0 if sides[index] > 0 else 1
                for name in ("all", "steered" if aid.depth_db else "bypassed"):
                    if name in meters:
                        meters[name].add(split, attended)
        clips.add(start, aid.steering.beams[:, 4:], ears)
    heard = Heard(rate_hz, limited_share=aid.limited_frames / max(1, total), pattern_db=sound.pattern_db())
    heard.guarded_s = aid.guarded_frames / rate_hz
    heard.clips = clips.by_name()
    heard.clips_start_s = clips.start_s
    heard.benefit_apart = {name: meter.result() for name, meter in meters.items()}
    heard.benefit = heard.benefit_apart.pop("all")
    return heard


def write_through(wav: WavAppender, ears: Array) -> None:
    wav.append(ears)
    if wav.parts[-1].waiting_bytes > 2**19:
        wav.flush()
        wav.parts[-1].check()


def beam_envelopes(sound: Sound, kind: str, seconds: float) -> Envelopes:
    """With only microphones, the two beams stand in for the two talkers."""
    assert sound.source is not None
    rate_hz = sound.beams.rate_hz
    take = sound.source.open(rate_hz)
    steering = Steering(sound.beams, rate_hz)
    envelope = Envelope(kind, rate_hz)
    blocks = []
    for _ in range(int(seconds) + 1):
        parts, _ = take()
        steering.process(parts[0], NEUTRAL, 0.0)
        blocks.append(envelope.process(steering.beams @ TO_TALKERS).astype(np.float32))
    return partial(sample_envelopes, np.concatenate(blocks), envelope.rate_hz)


def beamform(settings: SoundSettings, steer: float, out: Path, force: bool, progress: Progress = no_progress) -> None:
    """Pass the recorded microphones through the chain at one steer."""
    check_new_file(out, force, settings.inputs())
    sound = prepare_sound(settings, ())
    Warnings().add(*sound.cautions)
    file = AudioFile(settings.needs("audio"))
    aid = HearingAid(sound.beams, sound.aid, 4096)
    with replacing(out) as scratch:
        with closing(WavAppender(scratch, file.rate_hz)) as wav:
            for block in file.blocks(file.rate_hz):
                progress("Beamforming", wav.frames / file.rate_hz / file.seconds)
                write_through(wav, aid.process(block[:, sound.microphones.columns], steer))
        wav.parts[-1].check()
