"""Opens a file through MNE, in spite of what commonly keeps that from working."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from aadstream.errors import InputError, require_extra

_NEEDS = {".mff": ("mffpy", "defusedxml"), ".cdt": ("curryreader", "pandas"), ".dap": ("curryreader", "pandas")}
_EPOCHS = re.compile(r"read_epochs_eeglab|No raw data")


@contextmanager
def reading(path: Path) -> Iterator[list[warnings.WarningMessage]]:
    import mne

    try:
        with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
            warnings.simplefilter("always")
            with mne.utils.catch_logging():
                yield caught
    except (InputError, MemoryError):
        raise
    except FileNotFoundError as error:
        raise InputError(
            f"{path} needs a file that is not beside it ({error}). Put that back, under that name."
        ) from None
    except Exception as error:  # MNE's readers raise whatever their parsing runs into
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"MNE cannot read {path} as {path.suffix} ({cause}). Check that it opens in the program that wrote it, "
            "and export it from there as continuous EDF or BrainVision."
        ) from None


def _brainvision(path: Path, notes: list[str]) -> Any:
    """The three files are often renamed, while the header goes on naming the old ones."""
    import mne

    header = path.read_bytes().decode("latin-1")
    named = dict(re.findall(r"(?m)^(DataFile|MarkerFile)=([^\r\n]*)", header))
    old = re.split(r"[\\/]", named.get("DataFile", ""))[-1]
    beside = path.with_suffix(Path(old).suffix or ".eeg")
    if (
        (path.parent / old.encode("latin-1").decode("utf-8", "replace")).is_file()
        or (path.parent / old).is_file()
        or not beside.is_file()
    ):
        return mne.io.read_raw_brainvision(path)
    notes.append(f"{path.name} names {old}, which is not there, so {beside.name} is read in its place.")
    with TemporaryDirectory() as folder:
        for key, file in (("DataFile", beside), ("MarkerFile", path.with_suffix(".vmrk"))):
            line = f"{key}={file.resolve()}".encode().decode("latin-1")
            header = header.replace(f"{key}={named.get(key)}", line)
        (copy := Path(folder) / path.name).write_bytes(header.encode("latin-1"))
        return mne.io.read_raw_brainvision(copy)


def _from_epochs(epochs: Any) -> Any:
    """End to end, with a break between each two. An epoch's event lasts from its time 0 to the epoch's end."""
    import mne

    values, rate_hz = epochs.get_data(), epochs.info["sfreq"]
    raw = mne.io.RawArray(np.hstack(values), epochs.info)
    length_s, names = values.shape[2] / rate_hz, {code: name for name, code in epochs.event_id.items()}
    starts_s, before_s = np.arange(len(values)) * length_s, max(0.0, -epochs.tmin)
    notes = mne.Annotations(starts_s + before_s, length_s - before_s, [names[code] for code in epochs.events[:, 2]])
    return raw.set_annotations(notes + mne.Annotations(starts_s[1:], 0, "boundary"))


def open_raw(path: Path, notes: list[str], **edf_options: Any) -> Any:
    """Call within `reading`. What the user should know of it is added to `notes`."""
    import mne

    suffix = path.suffix.lower()
    require_extra("formats", f"Reading {path.name}", *_NEEDS.get(suffix, ()))
    if suffix in (".edf", ".bdf"):
        return mne.io.read_raw(path, encoding="latin1", **edf_options)
    if suffix in (".vhdr", ".ahdr"):
        return _brainvision(path, notes)
    if suffix == ".raw":
        return mne.io.read_raw_egi(path)
    if suffix == ".cnt":  # two makers use this ending
        with path.open("rb") as file:
            if file.read(4) not in (b"RIFF", b"RF64"):
                return mne.io.read_raw_cnt(path)
        require_extra("formats", f"Reading {path.name}", "antio")
        return mne.io.read_raw_ant(path)
    try:
        return mne.io.read_raw(path)
    except (TypeError, ValueError) as error:
        if not _EPOCHS.search(str(error)):
            raise
    raw = _from_epochs(mne.read_epochs_eeglab(path) if suffix == ".set" else mne.read_epochs(path))
    notes.append(f"{path.name} holds epochs. Each is a segment, of which the first second only warms the filters up.")
    return raw
