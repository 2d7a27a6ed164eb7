"""All that decides what a participant hears, kept in their folder so that a resumed study sounds the same."""

import json
import shutil
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from aadstream.devices.headphones import find_calibration
from aadstream.devices.sound_cards import Output, card_name
from aadstream.errors import InputError, Warnings
from aadstream.files.names import file_of, sha256_of
from aadstream.files.outputs import write_json
from aadstream.schema import build, convert, flat_fields, flat_values, from_versioned, plain
from aadstream.session.outcome import START
from aadstream.settings.declare import flag_of
from aadstream.settings.groups import LevelSettings, RunSettings, SoundSettings
from aadstream.settings.session_file import NAME_OR_FILE, SessionSettings
from aadstream.shipped import DEMO_MODEL
from aadstream.study import logbook

FORMAT = 1
SETUP, COPIES = "setup.json", "kept-*"
HEARD = ("model", "adapt", "steer_from", "controller", *flat_fields(SoundSettings), *flat_fields(LevelSettings))
"""These may change only on purpose. The others, such as the stream's name, are only remembered."""
_OF_ONE_SESSION = tuple(flat_fields(RunSettings))
_ON_PURPOSE = "To change that on purpose, add --change-settings, which marks it in the results."


@dataclass(frozen=True)
class Setup:
    """What one session of a participant ran with."""

    settings: dict[str, Any]
    """By name, with whole paths."""
    typed: tuple[str, ...]
    """The names of those that did not come from the study file."""
    device: str | None
    """The headphones' full name. None if nothing was played, and empty if it is not known."""
    calibrated: bool
    rehearsal: bool
    hashes: dict[str, str] = field(default_factory=dict)
    """Of the files that decide what is heard, by their paths. Each has a copy in the participant's folder."""
    changes: tuple[str, ...] = ()
    """All that was changed on purpose since the first session."""

    def store(self, folder: Path, part: Path) -> None:
        for name, digest in self.hashes.items():
            copy = file_of(_copy_of(Path(name), digest, folder))
            if not copy.exists():
                shutil.copyfile(file_of(Path(name)), copy)
        write_json(part / SETUP, {"format": FORMAT, **plain(self)})


def _copy_of(path: Path, digest: str, folder: Path) -> Path:
    return folder / f"kept-{digest[:8]}-{logbook.own_name(path)}"


def _files(name: str, value: Any) -> list[Path]:
    """Those that a setting's value names."""
    if name in NAME_OR_FILE:
        return [Path(value)] if value and len(value) < 200 and file_of(Path(value)).is_file() else []
    values = value if isinstance(value, tuple) else (value,)
    return [one for one in values if isinstance(one, Path)]


def _with_files(value: Any, files: list[Path]) -> Any:
    """The same kind of value, but naming these files."""
    if not files:
        return value
    return tuple(files) if isinstance(value, tuple) else type(value)(files[0])


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_shown, value))
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, float):
        return f"{value:g}"
    return "none" if value is None else Path(str(value)).name


def describe_setup(settings: SessionSettings, typed: set[str], output: Output, rehearsal: bool) -> Setup:
    values: dict[str, Any] = {}
    hashes: dict[str, str] = {}
    for name, value in flat_values(settings).items():
        files = [path.absolute() for path in _files(name, value)]
        if name in HEARD:
            hashes |= {str(path): sha256_of(path) for path in files if file_of(path).is_file()}
        if name not in _OF_ONE_SESSION:
            values[name] = plain(_with_files(value, files))
    calibrated = find_calibration(output) is not None
    return Setup(values, tuple(sorted(typed & values.keys())), output.device, calibrated, rehearsal, hashes)


def _from_summary(folder: Path) -> Setup:
    """A folder of version 0.1.0 has no setup, but the summary of its first session lists the settings."""
    path = folder / "summary.json" if (folder / "summary.json").exists() else folder / START
    try:
        facts = json.loads(path.read_text("utf-8"))
        working_folder = Path(facts["working_folder"])
        if not working_folder.is_absolute() or not working_folder.is_dir():
            working_folder = folder.absolute().parent
        values = convert(SessionSettings, facts["settings"], working_folder)
        rehearsal = facts["source"].startswith("rehearsal-")
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is missing or damaged, so the study's settings are not known. Restore it.") from None
    if rehearsal:
        values["stream"] = None  # the rehearsal named it, and not the user
    for name in NAME_OR_FILE:
        values[name] = _with_files(values[name], _files(name, values[name] and str(working_folder / values[name])))
    for name, default in (("level", LevelSettings().level_db_spl), ("ceiling", LevelSettings().ceiling_db_spl)):
        if values[name] == default or facts.get("levels", True) is None:
            values[name] = None
    values = {name: plain(value) for name, value in values.items() if name not in _OF_ONE_SESSION}
    device = facts.get("output_device", values["output_device"])  # a killed session has only the words that chose it
    calibrated = bool(facts["levels"]) if "levels" in facts else find_calibration(Output(device)) is not None
    hashes = {values["model"]: facts["model_sha256"]} if values["model"] else {}
    if values["model"] and Path(values["model"]).parts[-3:] == DEMO_MODEL.parts[-3:]:
        values["model"] = str(DEMO_MODEL)  # upgrading has replaced the one that it used
        hashes = {}
    known_device = device if "output_device" in facts else ""
    return Setup(values, tuple(values), known_device, calibrated=calibrated, rehearsal=rehearsal, hashes=hashes)


def read_setup(folder: Path) -> Setup:
    """That of the participant's latest session."""
    paths = [part / SETUP for part in logbook.parts(folder) if (part / SETUP).exists()]
    if not paths:
        return _from_summary(folder)
    try:
        values = dict(json.loads(paths[-1].read_text("utf-8")))
    except (ValueError, TypeError):
        raise InputError(f"{paths[-1]} is damaged. Restore it from a copy.") from None
    return from_versioned(paths[-1], values, FORMAT, lambda keys: build(Setup, keys))


class Resumption:
    """Sets what is asked for now against the participant's latest session, and refuses or notes each difference."""

    def __init__(self, folder: Path, on_purpose: bool) -> None:
        self.earlier = read_setup(folder)
        self.changed: set[str] = set()
        """The names of the settings that are changed on purpose."""
        self._changes: list[str] = []
        self._folder = folder
        self._on_purpose = on_purpose
        self._before = flat_values(SessionSettings()) | convert(SessionSettings, self.earlier.settings)

    def _change(self, what: str, before: str, now: str) -> None:
        if not self._on_purpose:
            raise InputError(
                f"{self._folder} was run with {what} {before}, and would now get {now}. Resuming takes such "
                f"settings from the folder, so leave it out or put it back. {_ON_PURPOSE}"
            )
        self._changes.append(f"{what.lstrip('-')} from {before} to {now}")

    def _is_same_file(self, before: Path, now: Path) -> bool:
        if not file_of(now).is_file():
            return now.absolute() == before
        if before.name.removeprefix(file_of(before).name) != now.name.removeprefix(file_of(now).name):
            return False  # another channel
        if str(before) in self.earlier.hashes:
            return sha256_of(now) == self.earlier.hashes[str(before)]
        return sha256_of(now) == sha256_of(before) if file_of(before).is_file() else now.name == before.name

    def _earlier_files(self, name: str) -> list[Path]:
        """Those that the setting named, also if they have gone."""
        before = self._before[name]
        return [Path(before)] if str(before) in self.earlier.hashes else _files(name, before)

    def _is_same(self, name: str, now: Any) -> bool:
        before = self._before[name]
        if name in flat_fields(LevelSettings):
            default = getattr(LevelSettings(), f"{name}_db_spl")
            return bool((before or default) == (now or default))
        files_before = self._earlier_files(name)
        files_now = _files(name, now)
        if files_before and len(files_before) == len(files_now):
            return all(map(self._is_same_file, files_before, files_now))
        return str(before).lower() == str(now).lower()

    def _as_it_was(self, name: str) -> Any:
        """The earlier value, with the folder's own copy in place of each file that has gone or changed."""
        before = self._before[name]
        files = []
        for path in self._earlier_files(name):
            digest = self.earlier.hashes.get(str(path))
            if digest and not (file_of(path).is_file() and sha256_of(path) == digest):
                copy = _copy_of(path, digest, self._folder)
                if not file_of(copy).is_file():
                    raise InputError(f"{path} has gone or changed since {self._folder} began. Give it with --{name}.")
                path = copy
            files.append(path)
        return _with_files(before, files)

    def settings(self, now: SessionSettings, typed: set[str], warnings: Warnings) -> dict[str, Any]:
        """The values that go before those of `now`, which has the study file's and the flags that were `typed`."""
        kept = {}
        defaults = flat_values(SessionSettings())
        unsure = len(self.earlier.typed) == len(self.earlier.settings)  # version 0.1.0 did not note what was typed
        for name, value in flat_values(now).items():
            flag = flag_of(flat_fields(SessionSettings)[name])
            if name in self.earlier.typed and name not in typed:
                in_the_file = value != defaults[name]
                if name in HEARD and in_the_file and self._is_same(name, value):
                    continue
                kept[name] = self._as_it_was(name)
                if name in HEARD and in_the_file and unsure:
                    warnings.add(f"The study file has another {name}, but {_shown(kept[name])} is kept as it was run.")
            elif name in HEARD and not self._is_same(name, value):
                before = _shown(self._before[name])
                after = _shown(value)
                self._change(flag, before, f"another {after}" if after == before else after)
                self.changed.add(name)
        words = kept.get("output_device", now.devices.output_device)
        if self.earlier.device != "" and "output_device" not in typed and words == self._before["output_device"]:
            kept["output_device"] = self.earlier.device or "none"  # the system's default may be another by now
        return kept

    def setup(self, now: Setup) -> Setup:
        """This session's, once the device is known."""
        earlier = self.earlier
        if now.rehearsal and not earlier.rehearsal:
            raise InputError(f"{self._folder} holds a real session, which --rehearse cannot go on with. Leave it out.")
        if earlier.device != "" and card_name(earlier.device or "") != card_name(now.device or ""):
            self._change("--output-device", earlier.device or "none", now.device or "none")
        if earlier.calibrated != now.calibrated:
            words = {True: "calibrated", False: "uncalibrated"}
            self._change("headphones", words[earlier.calibrated], words[now.calibrated])
        typed = tuple(sorted({*earlier.typed, *now.typed}))
        return replace(now, typed=typed, changes=(*earlier.changes, *self._changes))
