"""Opens whatever a user points at: an EEG file, a data set's file, or a folder of either."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from aadstream import limits
from aadstream.errors import InputError
from aadstream.recordings.as_text.text_recording import ENDINGS, PROGRAMS, is_eeg_text, read_eeg_text
from aadstream.recordings.bids import with_sidecars
from aadstream.recordings.channels import unit_warning
from aadstream.recordings.datasets import Open, dtu, lalor, recognise
from aadstream.recordings.datasets.assembly import natural, parse_numbers
from aadstream.recordings.mne_files import read_mne
from aadstream.recordings.recording import Recording
from aadstream.recordings.xdf.reader import read_xdf
from aadstream.settings.groups import SourceSettings

_BY_MNE = ".edf", ".bdf", ".vhdr", ".fif", ".fif.gz", ".set", ".gdf", ".cnt", ".raw", ".mff", ".cdt", ".dap", ".ahdr"
FORMATS: dict[str, Open] = {".xdf": read_xdf} | dict.fromkeys(_BY_MNE, read_mne)
_COMPANIONS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set", ".dpa": ".cdt", ".dpo": ".cdt", ".rs3": ".dap"}


@dataclass(frozen=True)
class Source:
    """One listener's recording, not yet read: a data set's subject can fill a gigabyte."""

    path: Path
    reader: Open
    subject: str
    options: SourceSettings

    def read(self) -> Recording:
        recording = self.look()
        if recording.problems:
            raise InputError(recording.problems[0])
        return recording

    def look(self) -> Recording:
        """As `read`, but a recording that cannot be used comes back too, with its `problems`."""
        recording = with_sidecars(self.path, self.reader(self.path, self.options))
        longest = max(recording.segments, key=lambda segment: segment.samples)
        count = min(longest.samples, round(4 * recording.rate_hz))
        eeg = range(len(recording.channels))
        warnings = list(recording.warnings)
        if eeg and count:
            warning = unit_warning(longest.read(0, count, eeg), recording.name)
            if warning:
                warnings.append(warning)
        least_hz = limits.MIN_EEG_RATE_HZ
        if recording.rate_hz < least_hz:
            warnings.append(
                f"{recording.name} has a rate of {recording.rate_hz:g} Hz, and decoding needs {least_hz:g} Hz."
            )
        problems = list(recording.problems)
        if not recording.seconds <= limits.MAX_SECONDS:
            hours = recording.seconds / 3600
            problems.append(f"{self.path} lasts {hours:.0f} hours, past the limit of 48. Give a part of it.")
        return replace(
            recording,
            subject=recording.subject or self.subject,
            events=tuple(sorted(recording.events, key=lambda event: event.onset_s)),
            warnings=tuple(warnings),
            problems=tuple(problems),
        )


def _bids_subject(path: Path) -> str:
    named = re.match(r"sub-[a-zA-Z0-9]+", path.name)
    return named[0] if named else ""


def _text_sources(files: list[Path], options: SourceSettings) -> list[Source]:
    """The OpenBCI GUI saves each recording twice, so the copy in BrainFlow's format is left out."""
    texts = [file for file in files if is_eeg_text(file)]
    gui_folders = {file.parent for file in texts if file.name.startswith("OpenBCI-RAW")}
    sources = []
    for file in texts:
        is_copy = file.name.startswith("BrainFlow-RAW") and file.parent in gui_folders
        if not is_copy:
            sources.append(Source(file, read_eeg_text, _bids_subject(file), options))
    return sources


def _file_source(path: Path, options: SourceSettings) -> Source | None:
    for ending, reader in FORMATS.items():
        if path.name.lower().endswith(ending):
            return Source(path, reader, _bids_subject(path), options)
    found = recognise(path)
    return Source(found.path, found.reader, found.subject, options) if found else None


def _one_per_subject(sources: list[Source]) -> list[Source]:
    """In a folder, Lalor's runs are one recording, and DTU's preprocessed file stands for the raw one."""
    kept: dict[object, Source] = {}
    for source in sources:
        if source.reader is lalor.read:
            kept[source.path.parent] = replace(source, path=source.path.parent)
        elif source.reader is not dtu.read:
            kept[source.path] = source
        elif source.subject not in kept or "preproc" in source.path.name:
            kept[source.subject] = source
    return list(kept.values())


def _folder_sources(folder: Path, options: SourceSettings) -> list[Source]:
    files = []
    for file in folder.rglob("[!.]*"):
        parts = file.relative_to(folder).parts
        if "derivatives" in parts or "sourcedata" in parts:
            continue
        if file.is_file() or file.suffix == ".mff":
            files.append(file)
    files.sort(key=lambda file: natural(str(file)))
    sources = []
    for file in files:
        source = _file_source(file, options)
        if source:
            sources.append(source)
    return sources or _text_sources(files, options)  # beside other recordings, text is likely their source or export


def _sources(path: Path, options: SourceSettings) -> list[Source]:
    if not path.exists():
        raise InputError(f"There is no recording {path}. Check the name and the folder.")
    kinds = (
        f"{', '.join(FORMATS)}, the text of {PROGRAMS}, or a file of the KU Leuven, DTU, AV-GC-AAD, Lalor or PhyAAt set"
    )
    if path.suffix.lower() == ".dat" and path.with_suffix(".dap").exists():  # Curry 7
        path = path.with_suffix(".dap")
    if path.is_dir() and path.suffix.lower() != ".mff":  # which is a folder, but one recording
        found = _folder_sources(path, options)
        if not found:
            raise InputError(f"The folder {path} holds no recording ({kinds}).")
        return _one_per_subject(found)
    if path.is_file() and not path.stat().st_size:
        raise InputError(f"{path} is empty. Copy or record it again.")
    if path.suffix.lower() in _COMPANIONS:
        raise InputError(f"{path} is only part of a recording. Give its {_COMPANIONS[path.suffix.lower()]} file.")
    source = _file_source(path, options)
    if source is None and path.suffix.lower() in ENDINGS:
        source = Source(path, read_eeg_text, _bids_subject(path), options)
    if source is None:
        raise InputError(f"{path} is no recording that aadstream reads. Give {kinds}.")
    return [source]


def _is_subject(subject: str, wanted: str) -> bool:
    if re.fullmatch(r"[\d\s,-]+", wanted):
        digits = re.findall(r"\d+", subject)
        return bool(digits) and int(digits[-1]) in parse_numbers(wanted, "--subject")
    return subject.lower() in (name.strip().lower() for name in wanted.split(","))


def find_sources(paths: Sequence[Path], options: SourceSettings) -> list[Source]:
    """Every recording at these paths that `options.subject` admits."""
    sources = [source for path in paths for source in _sources(path, options)]
    places = [source.path.resolve() for source in sources]
    if len(set(places)) < len(places):
        twice = next(place for place in places if places.count(place) > 1)
        raise InputError(f"{twice} is given twice, so its trials could not be held out. Give it once.")
    if options.trial and any(source.reader in (*FORMATS.values(), read_eeg_text) for source in sources):
        raise InputError("--trial picks trials of a public data set. For other files, give --labels.")
    chosen = [source for source in sources if not options.subject or _is_subject(source.subject, options.subject)]
    if options.subject and not chosen:
        names = ", ".join(source.subject for source in sources if source.subject) or "none by name"
        raise InputError(f"There is no subject {options.subject!r} here. Subjects: {names}.")
    for source in chosen:
        if options.eeg_delay and source.reader is not read_xdf:
            raise InputError(
                f"--eeg-delay corrects LSL's time stamps, which only an XDF file has. The events of {source.path.name} "
                "are tied to its samples. Leave it out, or override a session file with --eeg-delay 0."
            )
    return chosen


def open_recording(path: Path, options: SourceSettings) -> Recording:
    sources = find_sources([path], options)
    if len(sources) > 1:
        names = ", ".join(source.subject or source.path.name for source in sources[:40])
        raise InputError(f"{path} holds {len(sources)} recordings: {names}. Give one file, or --subject.")
    return sources[0].read()
