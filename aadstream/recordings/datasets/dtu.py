"""The DTU set (Fuglsang, Wong and Hjortkjær; Zenodo 1199011): raw `S1.mat` or `S1_data_preproc.mat`.

The side is known only from the raw file's table `expinfo`. The preprocessed file's event value is the
attended talker's sex, and is never used. Without `expinfo`, its envelopes are ordered by made-up sides.
"""

import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from aadstream.errors import InputError
from aadstream.files.tables import read_table
from aadstream.recordings.datasets.assembly import Part, by_side, files_near, join
from aadstream.recordings.datasets.matlab import Node, load
from aadstream.recordings.recording import Recording, Trial
from aadstream.settings.groups import SourceSettings
from aadstream.signals import Side

TRIAL_S = 50.0
END_CODE = 191
_NO_SIDES = (
    "The sides are the column attend_lr of expinfo in the raw file (EEG.zip in Zenodo record 1199011). "
    "Put {0}.mat beside this file, or that table exported as {0}_expinfo.csv."
)
_ENVELOPES_ONLY = " Without them, only the decoders linear and envelope-cnn can be trained and evaluated."
_MADE_UP = (
    "{0} does not say where the talkers were, so its envelopes are put left and right in a made-up order. "
    "Steering on it says nothing of the real sides, and cannot be scored against --labels. "
)
_NO_AUDIO = "The talkers are in AUDIO.zip of Zenodo record 1199011: unpack it beside the MAT files."
_OPTIONAL = ("attend_mf", "n_speakers", "trigger", "wavfile_male", "wavfile_female")


@dataclass(frozen=True)
class _Row:
    side: Side
    two_talkers: bool
    trigger: int
    files: tuple[str, str]
    """Attended, then ignored."""


def _plain(value: Any) -> str:
    while isinstance(value, list | np.ndarray):
        value = np.ravel(np.array(value, object))[0] if np.size(value) else ""
    return str(value).strip()


def _columns_of(file: Path) -> dict[str, list[str]] | None:
    if file.suffix.lower() == ".csv":
        table = read_table(file, {"attend_lr": ()}, dict.fromkeys(_OPTIONAL, ()))
        return {name: [row.cells[name] for row in table.rows] for name in table.units}
    from matio import load_from_mat

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = load_from_mat(file, variable_names=["expinfo"]).get("expinfo")
    except Exception as error:  # mat-io raises whatever its parsing runs into
        raise InputError(f"Cannot read expinfo in {file} ({error}). Export it as {file.stem}_expinfo.csv.") from None
    if found is None:
        return None
    if isinstance(found, np.ndarray):  # a struct of columns, or an array of rows
        columns = {}
        for name in found.dtype.names or ():
            column = found[name].item() if found.size == 1 else found[name]
            columns[name] = [_plain(value) for value in np.ravel(column)]
        return columns
    return {str(name): [_plain(value) for value in found[name]] for name in found.columns}


def _find_expinfo(path: Path, subject: str) -> tuple[Path, dict[str, list[str]]]:
    """The first file near `path` that holds the table, and its columns. There are none if no file does."""
    names = (
        f"{subject}_expinfo.csv",
        f"expinfos/{subject}.csv",
        f"expinfos/{subject}.mat",
        f"{subject}.mat",
        f"../EEG/{subject}.mat",
        path.name,
    )
    for name in names:
        file = path.parent / name
        if file.is_file():
            columns = _columns_of(file)
            if columns:
                return file, columns
    return path, {}


def _expinfo(path: Path, subject: str) -> list[_Row] | None:
    file, columns = _find_expinfo(path, subject)
    if not columns:
        return None

    def cell(name: str, index: int, default: str | None = None) -> str:
        if name in columns:
            return columns[name][index]
        if default is None:
            raise InputError(f"{file} lacks the column expinfo.{name}. Is this the data set's original file?")
        return default

    rows = []
    for index in range(len(columns.get("attend_lr", [""]))):
        try:
            side_code = float(cell("attend_lr", index))
            if side_code not in (1, 2):
                raise ValueError(side_code)
            side: Side = "left" if side_code == 1 else "right"
            male_file = cell("wavfile_male", index, default="")
            female_file = cell("wavfile_female", index, default="")
            talkers_by_files = "1" if male_file and not female_file else "2"
            two_talkers = float(cell("n_speakers", index, default=talkers_by_files)) == 2
            attends_male = float(cell("attend_mf", index, default="1")) == 1
            trigger = int(float(cell("trigger", index, default="-1")))
        except InputError:
            raise
        except ValueError:
            raise InputError(f"{file}: row {index + 1} of expinfo should have attend_lr 1 or 2, and numbers.") from None
        files = (male_file, female_file) if attends_male else (female_file, male_file)
        rows.append(_Row(side, two_talkers, trigger, files))
    return rows


def _talkers(row: _Row, audio: dict[str, Path]) -> tuple[Path, Path] | None:
    attended, ignored = (audio.get(name.lower()) for name in row.files)
    if not attended or not ignored:
        return None
    return (attended, ignored) if row.side == "left" else (ignored, attended)


def _made_up_side(number: int) -> Side:
    """The Thue-Morse sequence: each pair of trials has both sides, in an order that never settles into a cycle."""
    return "right" if (number - 1).bit_count() % 2 else "left"


def _preprocessed(data: Node, rows: list[_Row] | None, audio: dict[str, Path]) -> list[Part]:
    trials = [cell.matrix() for cell in data["eeg"].cells()]
    attended = data["wavA"].cells()
    ignored = data["wavB"].cells()
    if rows is None:
        sides = [_made_up_side(number) for number in range(1, len(trials) + 1)]
        rows = [_Row(side, two_talkers=True, trigger=-1, files=("", "")) for side in sides]
    rows = [row for row in rows if row.two_talkers]
    if not len(rows) == len(trials) == len(attended) == len(ignored):
        raise data["eeg"].wrong(f"{len(rows)} trials, as wavA, wavB and the two-talker rows of expinfo are")
    parts = []
    for index, row in enumerate(rows):
        envelopes = by_side(attended[index].numbers(), ignored[index].numbers(), row.side)
        parts.append(Part(index + 1, trials[index], [(0.0, row.side)], envelopes, talkers=_talkers(row, audio)))
    return parts


def _raw(data: Node, rows: list[_Row] | None, audio: dict[str, Path], rate_hz: float) -> list[Part]:
    """Onsets are matched to the rows' codes in order: one subject lacks an end code and has a stray one."""
    eeg = data["eeg"].cells()[0].matrix()
    if rows is None:
        return [Part(1, eeg, [])]
    events = data["event"]["eeg"]
    samples = events["sample"].numbers().astype(int) - 1
    codes = events["value"].numbers().tolist()
    parts: list[Part] = []
    next_event = 0
    for row in rows:
        if row.trigger not in codes[next_event:] or len(samples) != len(codes):
            raise events["value"].wrong(f"the codes of expinfo.trigger in order, but {row.trigger} is missing")
        onset_event = codes.index(row.trigger, next_event)
        next_event = onset_event + 1
        start = samples[onset_event]
        if next_event < len(codes) and codes[next_event] == END_CODE:
            stop = samples[next_event]
        else:
            stop = start + round(TRIAL_S * rate_hz)
        for sample, code in zip(samples[next_event:], codes[next_event:], strict=True):
            if code < END_CODE:  # the next onset
                stop = min(stop, sample)
                break
        if row.two_talkers:
            trial = eeg[start:stop]
            parts.append(Part(len(parts) + 1, trial, [(0.0, row.side)], talkers=_talkers(row, audio)))
    return parts


def read(path: Path, options: SourceSettings) -> Recording:
    data = load(path, "data")["data"]
    rate_hz = data["fsample"]["eeg"].rate_hz()
    subject = re.sub(r"(?i)_data_preproc$", "", path.stem)
    rows = _expinfo(path, subject)
    audio = files_near(path, ".wav")
    parts = _preprocessed(data, rows, audio) if "wavA" in data else _raw(data, rows, audio, rate_hz)
    names = data["dim"]["chan"]["eeg"]
    first = names.cells()[0]
    labels = names.texts() if isinstance(first.value, str) else first.texts()
    advice = _NO_SIDES.format(subject) if rows is None else _NO_AUDIO
    if rows is None and "wavA" in data:
        advice += _ENVELOPES_ONLY
        warning = _MADE_UP.format(path.name) + advice
        recording = join(path, parts, rate_hz, labels, options, advice=advice, warnings=[warning])
        trials = []
        for event in recording.events:
            side: Side = "left" if event.text == "left" else "right"
            trials.append(Trial(event.onset_s, event.onset_s + event.duration_s, side))
        return replace(recording, events=(), made_up_trials=tuple(trials))
    lacking = rows is None or not all(part.talkers for part in parts)
    return join(path, parts, rate_hz, labels, options, advice=advice, warnings=[advice] if lacking else [])
