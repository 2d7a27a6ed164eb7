"""Puts the talkers' envelopes on a recording's clock, as two further channels."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from aadstream.audio.envelope import Envelope, sample_envelopes
from aadstream.audio.speech_level import unchecked_power
from aadstream.errors import InputError
from aadstream.files.audiofiles import AudioFile, FileVersion, version_of
from aadstream.files.mono import MonoSound, open_mono, with_channels
from aadstream.recordings.recording import Recording, Segment
from aadstream.signals import ENVELOPE_CHANNELS, Array

Envelopes = Callable[[Array], Array]
"""From times in seconds to `(times, talkers)`."""


@lru_cache(maxsize=256)
def _looped(version: FileVersion, sound: MonoSound, kind: str) -> Envelopes:
    """Of a file that plays again and again from time 0."""
    file = AudioFile(version.path)
    envelope = Envelope(kind, file.rate_hz, 1)
    rms = math.sqrt(unchecked_power(sound))
    values = np.concatenate([envelope.process(block / rms) for block in sound.blocks(file.rate_hz)])
    return lambda times_s: sample_envelopes(values, envelope.rate_hz, times_s % file.seconds)


def talker_envelopes(talkers: Sequence[Path], kind: str, times_s: Array) -> Array:
    left, right = talkers
    sounds = map(open_mono, with_channels((left, right)))
    return np.hstack([_looped(version_of(sound.path), sound, kind)(times_s) for sound in sounds])


def with_envelopes(
    recording: Recording, kind: str, talkers: tuple[Path, Path] | None = None, beams: Envelopes | None = None
) -> Recording:
    """The recording's own envelopes come first, since they are known to be aligned.

    Then come its own stimuli, then `talkers` or `beams`, which are taken to start with the recording.
    Each sample is looked up by its real time, so a clock that runs off stays aligned.
    With a late amplifier, a sample holds the response to sound from that much earlier.
    """
    has_stimuli = all(segment.talkers for segment in recording.segments)
    if recording.has_envelopes and (kind == recording.envelope or not (has_stimuli or talkers)):
        if kind != recording.envelope:
            logging.getLogger(__name__).warning("%s has no audio, so its own envelopes are used.", recording.name)
        return recording
    if not (has_stimuli or talkers or beams):
        remedy = recording.advice or "Give the audio that began with it: --talkers LEFT.wav RIGHT.wav."
        raise InputError(f"This decoder needs the talkers' envelopes, and {recording.name} has none. {remedy}")
    others = tuple(f"recorded {name}" if name in ENVELOPE_CHANNELS else name for name in recording.other_channels)
    first_envelope = len(recording.columns)
    delay_s = (recording.eeg_delay_ms or 0.0) / 1e3

    def extended(segment: Segment) -> Segment:
        def envelopes(times_s: Array) -> Array:
            if has_stimuli and segment.talkers:
                return talker_envelopes(segment.talkers, kind, times_s - segment.start_s)
            if beams:
                return beams(times_s)
            return talker_envelopes(talkers or (), kind, times_s)

        def read(start: int, stop: int, columns: Sequence[int]) -> Array:
            wanted = np.array(columns)
            block = np.empty((stop - start, len(wanted)))
            recorded = wanted < first_envelope
            if recorded.any():
                block[:, recorded] = segment.read(start, stop, wanted[recorded].tolist())
            if not recorded.all():
                both = envelopes(segment.times_s(start, stop) - delay_s)
                block[:, ~recorded] = both[:, wanted[~recorded] - first_envelope]
            return block

        return replace(segment, read=read)

    segments = tuple(extended(segment) for segment in recording.segments)
    channels = others + ENVELOPE_CHANNELS
    return replace(recording, other_channels=channels, segments=segments, envelope=kind, delay_unused=False)
