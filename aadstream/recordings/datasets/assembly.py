"""What the data set readers share: a subject's trials become one recording, end to end."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from aadstream.errors import InputError
from aadstream.recordings.channels import lay_out
from aadstream.recordings.recording import Event, Reader, Recording, Segment, Stimulus
from aadstream.settings.groups import SourceSettings
from aadstream.signals import ENVELOPE_CHANNELS, Array, Side


@dataclass(frozen=True)
class Part:
    """One of the data set's trials."""

    number: int
    eeg: Array
    sides: Sequence[tuple[float, Side]]
    """From when each side was attended."""
    envelopes: Array | None = None
    """`(samples, 2)`: left, then right."""
    talkers: tuple[Path, Path] | None = None
    stimulus: Stimulus = field(default_factory=Stimulus)


def natural(text: str) -> list[tuple[int, str]]:
    """A sort key by which S2 comes before S10."""
    key = []
    for word in re.split(r"(\d+)", text):
        if word.isdecimal():
            key.append((int(word), ""))
        else:
            key.append((-1, word.lower()))
    return key


def parse_numbers(text: str, flag: str) -> set[int]:
    """Reads `1-8,12`."""
    numbers: set[int] = set()
    for item in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,5})\s*(?:-\s*(\d{1,5})\s*)?", item)
        if not match:
            raise InputError(f"Cannot read {flag} {text!r}. Write it as 3, as 1-8 or as 1,3,5.")
        first = int(match[1])
        last = int(match[2] or match[1])
        numbers.update(range(first, last + 1))
    return numbers


def files_near(path: Path, ending: str, levels: int = 1) -> dict[str, Path]:
    """Files by lower-case name, in the folder of `path` and the stimulus folders up to `levels` above it."""
    found: dict[str, Path] = {}
    for folder in list(path.resolve().parents)[: levels + 1]:
        files: list[Path] = []
        for subfolder in folder.iterdir():
            if subfolder.name.lower() in ("stimuli", "audio") and subfolder.is_dir():
                files.extend(subfolder.rglob("*"))
        files.extend(path.parent.iterdir())
        for file in files:
            if file.name.lower().endswith(ending):
                found.setdefault(file.name.lower(), file)
    return found


def by_side(attended: Array, ignored: Array, side: Side) -> Array:
    """Two envelopes as left and right, so that their order no longer gives away the answer."""
    count = min(len(attended), len(ignored))
    left, right = (attended, ignored) if side == "left" else (ignored, attended)
    return np.stack([left[:count], right[:count]], axis=1)


def _reader(part: Part, order: list[int], gains: Array) -> Reader:
    def read(start: int, stop: int, columns: Sequence[int]) -> Array:
        block = part.eeg[start:stop, order] * gains
        if part.envelopes is not None:
            block = np.hstack([block, part.envelopes[start:stop]])
        return np.asarray(block[:, list(columns)])

    return read


def join(
    path: Path,
    parts: Sequence[Part],
    rate_hz: float,
    labels: Sequence[str],
    options: SourceSettings,
    *,
    advice: str = "",
    warnings: Sequence[str] = (),
    cap: str = "",
) -> Recording:
    wanted = parse_numbers(options.trial, "--trial") if options.trial else None
    chosen = [part for part in parts if wanted is None or part.number in wanted]
    if not chosen:
        numbers = ", ".join(str(part.number) for part in parts) or "none"
        raise InputError(f"{path} has no trial {options.trial or ''}. Its trials: {numbers}.")
    layout = lay_out(path.name, len(labels), labels, types=(), units=(), options=options)
    order = layout.eeg + layout.other
    segments: list[Segment] = []
    events = []
    for part in chosen:
        if part.eeg.shape[1] != len(labels):
            raise InputError(f"{path}: trial {part.number} has {part.eeg.shape[1]} channels, but {len(labels)} labels.")
        samples = len(part.eeg) if part.envelopes is None else min(len(part.eeg), len(part.envelopes))
        start_s = segments[-1].stop_s if segments else 0.0
        read = _reader(part, order, np.array(layout.gains)[order])
        segments.append(Segment(start_s, samples, rate_hz, read, talkers=part.talkers, stimulus=part.stimulus))
        ends_s = [onset_s for onset_s, _ in part.sides[1:]] + [samples / rate_hz]
        for (onset_s, side), end_s in zip(part.sides, ends_s, strict=False):
            events.append(Event(start_s + onset_s, end_s - onset_s, side))
    envelopes = ENVELOPE_CHANNELS if all(part.envelopes is not None for part in chosen) else ()
    found = layout.recording(path.name, rate_hz, segments, events, *warnings)
    return replace(found, other_channels=found.other_channels + envelopes, cap=cap or layout.cap, advice=advice)
