"""A run's samples as BrainVision files, with sidecars that say only what is known."""

import csv
import json
import warnings
from collections.abc import Callable
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree import ElementTree

import numpy as np

from aadstream.files.outputs import write_json
from aadstream.recordings.bids import OWN_KEY
from aadstream.recordings.recording import Recording
from aadstream.study import logbook
from aadstream.study.bids_run import Run

_PLAIN_SETTINGS = ("rt60", "snr", "balance", "angles", "beamformer", "depth", "gain", "compression", "controller")
_FILE_SETTINGS = ("room", "noise", "head", "head_turns")


def _first_text(description: ElementTree.Element, *places: str) -> str:
    for place in places:
        text = (description.findtext(place) or "").strip()
        if text:
            return text
    return ""


def _manufacturer(description: ElementTree.Element) -> str:
    return _first_text(description, "acquisition/manufacturer", "amplifier/manufacturer", "manufacturer")


def _model(description: ElementTree.Element) -> str:
    return _first_text(description, "acquisition/model", "amplifier/model", "model")


def _reference(description: ElementTree.Element) -> str:
    if _first_text(description, "reference/common_average").lower() in ("yes", "true"):
        return "common average"
    labels = [(label.text or "").strip() for label in description.findall("reference/label")]
    reference = ", ".join(filter(None, labels)) or _first_text(description, "reference")
    if reference and _first_text(description, "reference/subtracted").lower() in ("no", "false"):
        return f"{reference} (not subtracted)"
    return reference


def _declared(run: Run, read: Callable[[ElementTree.Element], str]) -> str:
    """What the stream said of itself, and anything else that it said after connecting again."""
    texts = [read(ElementTree.fromstring(header.description or "<desc/>")) or "n/a" for header in run.headers]
    return "; then ".join(dict.fromkeys(texts))


def _file_name(path: str) -> str:
    """Without its folders, whichever system wrote it."""
    return logbook.own_name(Path(PureWindowsPath(path).name))


def _shared_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """Those that decide what was heard. An audiogram's file may be named after a person, so it stays unnamed."""
    shared = {name: settings[name] for name in _PLAIN_SETTINGS if name in settings}
    for name in _FILE_SETTINGS:
        value = settings.get(name)
        if isinstance(value, list):
            shared[name] = [_file_name(path) for path in value]
        elif value:
            shared[name] = _file_name(value)
    if "audiogram" in settings:
        shared["audiogram"] = bool(settings["audiogram"])
    return shared


def _own_facts(run: Run) -> dict[str, Any]:
    recording = run.recording
    facts = {
        "Simulated": recording.simulated,
        "UnitKnown": run.unit_is_known,
        "CorrectedDelaySeconds": run.headers[0].lag_s,
        "Settings": _shared_settings(run.settings),
    }
    if recording.has_envelopes:
        facts["Envelope"] = recording.envelope
    if recording.cap:
        facts["Cap"] = recording.cap
    return facts


def _correct_eeg_json(path: Path, run: Run) -> None:
    """mne-bids guesses the manufacturer from the file's format, and the cap from the labels."""
    sidecar = json.loads(path.read_text("utf-8-sig"))
    sidecar |= {
        "Manufacturer": _declared(run, _manufacturer),
        "ManufacturersModelName": _declared(run, _model),
        "EEGReference": _declared(run, _reference),
        "EEGPlacementScheme": "n/a",
        "RecordingType": "continuous" if len(run.recording.segments) == 1 else "discontinuous",
        OWN_KEY: _own_facts(run),
    }
    write_json(path, sidecar)


def _correct_channels_tsv(path: Path, run: Run) -> None:
    """mne-bids states filters and a good signal for every channel, and nobody has told it either."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        channels = list(csv.DictReader(file, delimiter="\t"))
    for channel in channels:
        channel |= {"low_cutoff": "n/a", "high_cutoff": "n/a", "status": "n/a"}
        if channel["type"] == "EEG" and not run.unit_is_known:
            channel |= {"units": "n/a", "description": "EEG of unknown unit, stored as if in microvolts"}
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(channels[0]), delimiter="\t", lineterminator="\n")
        writer.writeheader()
        writer.writerows(channels)


def _mark_segments(path: Path, recording: Recording) -> None:
    first_sample = 1
    with path.open("a", encoding="utf-8") as file:
        for number, segment in enumerate(recording.segments, 1):
            file.write(f"Mk{number}=New Segment,,{first_sample},1,0\n")
            first_sample += segment.samples


def write_eeg(run: Run, root: Path, subject: str, number: int) -> Path:
    """Writes the segments end to end. Returns the path that the run's events.tsv must have."""
    import mne
    import mne_bids

    recording = run.recording
    columns = range(len(recording.columns))
    values = np.vstack([block for segment in recording.segments for block, _ in segment.blocks(columns)])
    values[~np.isfinite(values)] = np.nan
    values[:, : len(recording.channels)] *= 1e-6  # MNE takes volts
    kinds = ["eeg"] * len(recording.channels) + ["misc"] * len(recording.other_channels)
    place = mne_bids.BIDSPath(subject, task="listening", run=number, datatype="eeg", root=root)
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")
        raw = mne.io.RawArray(values.T, mne.create_info(list(recording.columns), recording.rate_hz, kinds))
        mne_bids.write_raw_bids(raw, place, format="BrainVision", allow_preload=True, overwrite=True)

    def beside(suffix: str, extension: str) -> Path:
        return Path(place.copy().update(suffix=suffix, extension=extension).fpath)

    _mark_segments(beside("eeg", ".vmrk"), recording)
    _correct_eeg_json(beside("eeg", ".json"), run)
    _correct_channels_tsv(beside("channels", ".tsv"), run)
    return beside("events", ".tsv")
