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
from aadstream.recordings.neuroscan import open_neuroscan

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
    data_name = re.split(r"[\\/]", named.get("DataFile", ""))[-1]
    data_name_utf8 = data_name.encode("latin-1").decode("utf-8", "replace")
    renamed = path.with_suffix(Path(data_name).suffix or ".eeg")
    is_there = (path.parent / data_name_utf8).is_file() or (path.parent / data_name).is_file()
    if is_there or not renamed.is_file():
        return mne.io.read_raw_brainvision(path)
    notes.append(f"{path.name} names {data_name}, which is not there, so {renamed.name} is read in its place.")
    with TemporaryDirectory() as folder:
        for key, file in (("DataFile", renamed), ("MarkerFile", path.with_suffix(".vmrk"))):
            line = f"{key}={file.resolve()}".encode().decode("latin-1")
            header = header.replace(f"{key}={named.get(key)}", line)
        copy = Path(folder) / path.name
        copy.write_bytes(header.encode("latin-1"))
        return mne.io.read_raw_brainvision(copy)


def _from_epochs(epochs: Any) -> Any:
    """End to end, with a break between each two. An epoch's event lasts from its time 0 to the epoch's end."""
    import mne

    values = epochs.get_data()
    raw = mne.io.RawArray(np.hstack(values), epochs.info)
    length_s = values.shape[2] / epochs.info["sfreq"]
    starts_s = np.arange(len(values)) * length_s
    baseline_s = max(0.0, -epochs.tmin)
    names = {code: name for name, code in epochs.event_id.items()}
    texts = [names[code] for code in epochs.events[:, 2]]
    events = mne.Annotations(onset=starts_s + baseline_s, duration=length_s - baseline_s, description=texts)
    breaks = mne.Annotations(onset=starts_s[1:], duration=0, description="boundary")
    return raw.set_annotations(events + breaks)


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
                return open_neuroscan(path, notes)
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
