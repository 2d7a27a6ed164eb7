"""Participants' folders as a BIDS-EEG data set. Nothing of this computer goes into it: no host name and no path."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

from aadstream import __version__
from aadstream.errors import InputError
from aadstream.files.outputs import write_json
from aadstream.progress import Progress
from aadstream.recordings.bids import SIMULATED
from aadstream.study import logbook
from aadstream.study.bids_eeg import write_eeg
from aadstream.study.bids_events import event_codes, is_free_text, list_events, write_events
from aadstream.study.bids_run import Run, open_runs

Runs = dict[tuple[str, int], Run]
"""By the subject's label and the run's number."""

_ABOUT = "Two talkers spoke at once, and the listener attended one. The events give each trial's condition and answers."


def _open_all(folders: Sequence[Path], unit: str | None, progress: Progress) -> Runs:
    runs: Runs = {}
    for index, folder in enumerate(folders):
        progress("Checking", index / len(folders))
        if not (folder / "session.xdf").exists():
            raise InputError(f"{folder} holds no session.xdf. Give the folders of studies or live sessions.")
        plan = logbook.read_plan(folder) if (folder / logbook.PLAN).exists() else {}
        subject = re.sub("[^A-Za-z0-9]", "", plan.get("participant") or folder.resolve().name)
        if not subject or (subject, 1) in runs:
            raise InputError(
                f"{folder} gives the BIDS subject {subject!r}, which is empty or taken. BIDS allows only A-Z and 0-9."
            )
        for number, run in enumerate(open_runs(folder, plan, unit), 1):
            runs[subject, number] = run
    return runs


def _warn_of_free_text(runs: Runs, all_markers: bool) -> None:
    count = sum(is_free_text(event) for run in runs.values() for event in run.recording.events)
    if not count:
        return
    if all_markers:
        outcome = "They are in events.tsv, so check them for names and paths."
    else:
        outcome = "They may hold names or paths, and are left out. --all-markers keeps them."
    logging.getLogger(__name__).warning("Markers with text from other programs: %d. %s", count, outcome)


def _listing(keys: Sequence[tuple[str, int]]) -> str:
    return ", ".join(f"sub-{subject} run-{number}" for subject, number in keys)


def _describe(root: Path, name: str, runs: Runs) -> None:
    import mne_bids

    paragraphs = [name, _ABOUT]
    simulated = [key for key, run in runs.items() if run.recording.simulated]
    if len(simulated) == len(runs):
        paragraphs.append(SIMULATED)
    elif simulated:
        paragraphs.append(f"The EEG of these runs is simulated: {_listing(simulated)}.")
    without_unit = [key for key, run in runs.items() if not run.unit_is_known]
    if without_unit:
        paragraphs.append(f"The EEG's unit is not known, and was taken as microvolts, in: {_listing(without_unit)}.")
    references = (root / "README").read_text("utf-8-sig")
    (root / "README").write_text("\n\n".join([*paragraphs, references]), "utf-8")
    description = {
        "Name": name,
        "BIDSVersion": mne_bids.config.BIDS_VERSION,
        "DatasetType": "raw",
        "GeneratedBy": [{"Name": "aadstream", "Version": __version__}],
    }
    write_json(root / "dataset_description.json", description)


def export(
    folders: Sequence[Path],
    root: Path,
    name: str,
    progress: Progress,
    unit: str | None = None,
    all_markers: bool = False,
) -> list[str]:
    """Each session of a participant is a run. All are checked before any is written. Returns the subjects' labels."""
    if root.exists() and (not root.is_dir() or any(root.iterdir())):
        raise InputError(f"{root} is not empty. Give --bids a new folder.")
    runs = _open_all(folders, unit, progress)
    _warn_of_free_text(runs, all_markers)
    events = {key: list_events(run, all_markers) for key, run in runs.items()}
    codes = event_codes([event for of_one_run in events.values() for event in of_one_run])
    for index, ((subject, number), run) in enumerate(runs.items()):
        progress("Exporting", index / len(runs))
        events_path = write_eeg(run, root, subject, number)
        write_events(events_path, run, events[subject, number], codes)
    _describe(root, name, runs)
    return list(dict.fromkeys(subject for subject, _ in runs))
