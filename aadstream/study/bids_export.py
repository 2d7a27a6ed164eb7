"""Participants' folders as a BIDS-EEG data set. Nothing of this computer goes into it: no host name and no path."""

import csv
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from aadstream import __version__
from aadstream.errors import InputError
from aadstream.files.outputs import csv_text, write_json
from aadstream.progress import Progress
from aadstream.recordings.labels import OWN_CUES, load_labels
from aadstream.recordings.recording import Recording
from aadstream.recordings.sources import open_recording
from aadstream.settings.groups import SourceSettings
from aadstream.study import logbook

_DESCRIPTIONS = {
    "trial_type": "The attended side (left, right), a whole trial, a break in the samples, or a marker",
    "value": "The marker's text",
    "trial": "The trial's row in the study's table",
    "condition": "The condition's name",
    "steering": "decoded, off, oracle or sham",
    "attend": "The side that was cued first, or free",
    "completed": "Whether the trial ran to its end",
    "practice": "Whether it was a practice trial",
    "question": "The question that was asked",
    "answer": "The answer that was given",
    "correct": "Whether that answer was right",
    "answer_rt_s": "Seconds from the question to the answer",
    "accuracy": "The decoder's accuracy in this trial",
    "attended_share": "The share of the trial in which the sound leaned to the attended side",
    "benefit": "The predicted benefit of the steer: 1 for a perfect one, 0 for none, and below 0 for harm",
    "ignored_share": "The share of the trial in which the sound leaned to the other side",
    "false_switches_per_min": "How often a minute the sound swung to the other side",
    "level_db_spl": "The mean level at the louder ear",
    logbook.CHANGED: "The settings that had been changed on purpose since the participant's first session",
    "offset_s": "Where in the two audio files the trial began",
    **{f"{side}_file": f"The name of the {side} talker's audio file" for side in ("left", "right")},
    **{f"{side}_sha256": f"The SHA-256 hash of the {side} talker's audio file" for side in ("left", "right")},
}


def _sample_at(recording: Recording, time_s: float) -> int:
    """In the segments end to end. A time in a gap goes to the first sample after it."""
    inside = (min(one.samples, max(0, round((time_s - one.start_s) * one.rate_hz))) for one in recording.segments)
    return sum(inside)


def _events(recording: Recording, rows: Sequence[dict[str, str]], plan: dict[str, Any]) -> Iterator[dict[str, Any]]:
    def event(start_s: float, stop_s: float, kind: str, **more: Any) -> dict[str, Any]:
        first, last = (_sample_at(recording, time_s) for time_s in (start_s, stop_s))
        return {
            "onset": first / recording.rate_hz,
            "duration": (last - first) / recording.rate_hz,
            "sample": first,
            "trial_type": kind,
            **more,
        }

    own = [one for one in recording.events if one.origin == OWN_CUES.origin]
    for trial in load_labels().trials(own, recording.seconds) if plan else load_labels().of(recording):
        yield event(trial.start_s, trial.stop_s, trial.side)
    for segment in recording.segments[1:]:
        yield event(segment.start_s, segment.start_s, "break")
    for one in recording.events:  # a fault's own words can name a device or a file
        if one.text not in ("left", "right", "stop"):
            yield event(one.onset_s, one.onset_s, "marker", value=re.sub(r"^(interrupted)=.*", r"\1", one.text))
    for row in (row for row in rows if row["start_s"]):
        planned = plan["trials"][int(row["trial"]) - 1]
        facts = {name: planned[name] for name in ("question", "offset_s")}
        for side, name, digest in zip(("left", "right"), planned["talkers"], planned["sha256"], strict=True):
            facts |= {f"{side}_file": name, f"{side}_sha256": digest}
        kept = {name: text for name, text in row.items() if name in _DESCRIPTIONS or name not in logbook.COLUMNS}
        yield event(float(row["start_s"]), float(row["stop_s"]), "trial", **kept, **facts)


def _write_events(path: Path, events: list[dict[str, Any]], plan: dict[str, Any]) -> None:
    described = dict(_DESCRIPTIONS)
    for one in plan.get("ratings", ()):
        described |= {
            one["name"]: f"{one['text']} ({one['scale'][0]} to {one['scale'][1]})",
            f"{one['name']}_rt_s": "Seconds to rate",
        }
    columns = list(
        dict.fromkeys(["onset", "duration", "sample", "trial_type", *(name for one in events for name in one)])
    )
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(columns)
        for one in sorted(events, key=lambda one: one["onset"]):
            cells = (one.get(name, "") for name in columns)
            writer.writerow([(csv_text(cell) or "n/a") if isinstance(cell, str) else round(cell, 6) for cell in cells])
    described["sample"] = "The first sample of the event, counted from 0"
    write_json(
        path.with_suffix(".json"), {name: {"Description": described[name]} for name in columns if name in described}
    )


def _write_eeg(recording: Recording, root: Path, **entities: Any) -> Path:
    import mne
    import mne_bids

    columns = range(len(recording.columns))
    kinds = ["eeg"] * len(recording.channels) + ["misc"] * len(recording.other_channels)
    values = np.vstack([block for segment in recording.segments for block, _ in segment.blocks(columns)])
    values[:, : len(recording.channels)] *= 1e-6
    path = mne_bids.BIDSPath(root=root, datatype="eeg", **entities)
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")
        raw = mne.io.RawArray(
            np.nan_to_num(values.T, copy=False), mne.create_info(list(recording.columns), recording.rate_hz, kinds)
        )
        mne_bids.write_raw_bids(raw, path, format="BrainVision", allow_preload=True, overwrite=True)
    breaks = np.cumsum([segment.samples for segment in recording.segments[:-1]])
    with path.copy().update(suffix="eeg", extension=".vmrk").fpath.open("a", encoding="utf-8") as markers:
        markers.writelines(f"Mk{n}=New Segment,,{int(at) + 1},1,0\n" for n, at in enumerate([0, *breaks], 1))
    return Path(path.copy().update(suffix="events", extension=".tsv").fpath)


def export(folders: Sequence[Path], root: Path, name: str, progress: Progress) -> list[str]:
    """Each session of a participant is a run. Returns the subjects' labels."""
    import mne_bids

    if root.exists() and (not root.is_dir() or any(root.iterdir())):
        raise InputError(f"{root} is not empty. Give --bids a new folder.")
    plans = [logbook.read_plan(folder) if (folder / logbook.PLAN).exists() else {} for folder in folders]
    labels = [
        re.sub("[^A-Za-z0-9]", "", plan.get("participant") or one.resolve().name)
        for one, plan in zip(folders, plans, strict=True)
    ]
    for folder, label in zip(folders, labels, strict=True):
        if not (folder / "session.xdf").exists():
            raise InputError(f"{folder} holds no session.xdf. Give the folders of studies or live sessions.")
        if not label or labels.count(label) > 1:
            raise InputError(
                f"{folder} gives the BIDS subject {label!r}, which is empty or taken. BIDS allows only A-Z and 0-9."
            )
    simulated = False
    for index, (folder, plan, label) in enumerate(zip(folders, plans, labels, strict=True)):
        progress("Exporting", index / len(folders))
        for run, part in enumerate((one for one in logbook.parts(folder) if (one / "session.xdf").exists()), 1):
            recording = open_recording(part / "session.xdf", SourceSettings())
            rows = [row for row in logbook.read_rows(folder) if (folder / row["recording"]).parent == part]
            simulated |= recording.simulated
            path = _write_eeg(recording, root, subject=label, task="listening", run=run)
            _write_events(path, list(_events(recording, rows, plan)), plan)
    about = (
        "Two talkers spoke at once, and the listener attended one. The events give each trial's condition and answers."
    )
    (root / "README").write_text(
        f"{name}\n\n{about}\n{'The EEG is simulated.' * simulated}\n\n" + (root / "README").read_text("utf-8-sig"),
        "utf-8",
    )
    description = {"Name": name, "BIDSVersion": mne_bids.config.BIDS_VERSION, "DatasetType": "raw"}
    write_json(
        root / "dataset_description.json",
        description | {"GeneratedBy": [{"Name": "aadstream", "Version": __version__}]},
    )
    return labels
