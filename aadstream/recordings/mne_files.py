"""EDF, BDF, BrainVision, FIF and EEGLAB files, through MNE."""

import itertools
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from aadstream.errors import InputError
from aadstream.recordings.channels import lay_out
from aadstream.recordings.recording import Event, Reader, Recording, Segment
from aadstream.settings.groups import SourceSettings
from aadstream.signals import Array

_CUT = re.compile(r"does not match the file size|Invalid tag|file is likely truncated|Omitted \d+ annot")
_BREAKS = re.compile(r"(?i)(bad |edge )?boundary|new segment/?.*")
_BIOSEMI_STATUS_BITS = 0xFFFF
_STEP = 2**16


@contextmanager
def _reading(path: Path) -> Iterator[list[warnings.WarningMessage]]:
    import mne

    try:
        with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
            warnings.simplefilter("always")
            with mne.utils.catch_logging():
                yield caught
    except Exception as error:  # MNE's readers raise whatever their parsing runs into
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"Cannot read {path} as {path.suffix} ({cause}). It is damaged, cut short or another kind of file; "
            "check it, and any files that belong beside it."
        ) from None


def _is_cut(path: Path, raw: Any, messages: str) -> bool:
    if path.suffix.lower() in (".edf", ".bdf"):
        with path.open("rb") as file:
            declared = file.read(244)[236:].strip(b" \0")  # -1 while the recorder is still writing
        return "does not match the file size" in messages and declared != b"-1"
    if path.suffix.lower() == ".vhdr":
        size = Path(raw.filenames[0]).stat().st_size
        binary = not re.search(rb"(?i)DataFormat\s*=\s*ASCII", path.read_bytes())
        return (binary and size % raw.n_times != 0) or "Omitted" in messages
    return bool(_CUT.search(messages)) and "Omitted" not in messages


def _trigger_events(raw: Any) -> Iterator[Event]:
    """Each change of a trigger channel to a value other than 0."""
    for index in (i for i, kind in enumerate(raw.get_channel_types()) if kind == "stim"):
        previous = 0
        for start in range(0, raw.n_times, _STEP):
            codes = np.nan_to_num(raw.get_data([index], start, start + _STEP)[0]).astype(np.int64)
            codes &= _BIOSEMI_STATUS_BITS
            for at in np.flatnonzero((np.diff(codes, prepend=previous) != 0) & (codes != 0)):
                yield Event(float((start + at) / raw.info["sfreq"]), 0.0, str(codes[at]))
            previous = codes[-1]


def _stored_units(raw: Any, options: SourceSettings) -> Array:
    """MNE gives volts. `--unit` is the unit of the stored numbers, so then the header's is undone."""
    factors = {"µV": 1e6, "uV": 1e6, "mV": 1e3, "nV": 1e9}
    stored = getattr(raw, "_orig_units", None) or {}
    return np.array([factors.get(stored.get(name, ""), 1.0) if options.unit else 1.0 for name in raw.ch_names])


def read_mne(path: Path, options: SourceSettings) -> Recording:
    import mne

    with _reading(path) as caught:
        raw = mne.io.read_raw(path, preload=False)
        raw.get_data(start=raw.n_times - 1)
        cut = _is_cut(path, raw, " ".join(str(warning.message) for warning in caught))
        events = list(_trigger_events(raw))
    if cut and not options.partial:
        raise InputError(f"{path} is cut short. Copy it again, or pass --partial to use what there is.")
    file_hz = float(raw.info["sfreq"])
    for note in raw.annotations:  # a marker that lasts one sample has no duration
        duration_s = float(note["duration"]) if note["duration"] > 1.5 / file_hz else 0.0
        events.append(Event(float(note["onset"] - raw.first_time), duration_s, str(note["description"])))
    rate_hz = options.rate or file_hz
    events = [Event(e.onset_s * file_hz / rate_hz, e.duration_s * file_hz / rate_hz, e.text) for e in events]
    count = len(raw.ch_names)
    layout = lay_out(path.name, count, raw.ch_names, raw.get_channel_types(), ["V"] * count, options)
    order = np.array(layout.eeg + layout.other)
    gains = (np.array(layout.gains) * _stored_units(raw, options))[order]

    def reader(first: int) -> Reader:
        def read(start: int, stop: int, columns: Sequence[int]) -> Array:
            with _reading(path):
                values = raw.get_data(order[list(columns)], first + start, first + stop)
            return np.asarray(values.T * gains[list(columns)])

        return read

    breaks = {round(event.onset_s * rate_hz) for event in events if _BREAKS.fullmatch(event.text)}
    edges = sorted({0, int(raw.n_times)} | {at for at in breaks if 0 < at < raw.n_times})
    segments = [Segment(a / rate_hz, b - a, rate_hz, reader(a)) for a, b in itertools.pairwise(edges)]
    return layout.recording(path.name, rate_hz, segments, events, *[f"{path.name} is cut short."] * cut)
