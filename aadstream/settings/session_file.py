"""All the groups of a session together, from flags and a session file."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aadstream.errors import InputError
from aadstream.files.names import file_of
from aadstream.files.outputs import replacing
from aadstream.files.text import read_toml
from aadstream.schema import build, convert, flat_values, from_versioned, plain
from aadstream.settings import groups
from aadstream.settings.declare import Group

FORMAT = 1
_ALTERNATIVES = ("audio", "talkers", "input_device")
NAME_OR_FILE = ("head", "channels", "noise")


@dataclass(frozen=True)
class SessionSettings(Group):
    run: groups.RunSettings = groups.RunSettings()
    decoding: groups.DecodingSettings = groups.DecodingSettings()
    adapting: groups.AdaptSettings = groups.AdaptSettings()
    outside: groups.OutsideSettings = groups.OutsideSettings()
    source: groups.SourceSettings = groups.SourceSettings()
    labelling: groups.LabelSettings = groups.LabelSettings()
    sound: groups.SoundSettings = groups.SoundSettings()
    levels: groups.LevelSettings = groups.LevelSettings()
    lsl: groups.LslSettings = groups.LslSettings()
    devices: groups.DeviceSettings = groups.DeviceSettings()
    page: groups.PageSettings = groups.PageSettings()

    def __post_init__(self) -> None:
        values = flat_values(self)
        given = [name.replace("_", "-") for name in _ALTERNATIVES if values[name]]
        if len(given) > 1:
            raise InputError(f"--{given[0]} and --{given[1]} both say what is heard. Give one of them.")
        if self.decoding.model and self.outside.steer_from:
            raise InputError("--model and --steer-from both say what steers the sound. Give one of them.")
        if self.adapting.adapt and self.outside.steer_from:
            raise InputError("--adapt and --steer-from both say what steers the sound. Give one of them.")


def from_keys(keys: dict[str, Any], folder: Path) -> SessionSettings:
    settings = build(SessionSettings, keys, folder)
    for name in NAME_OR_FILE:
        value = flat_values(settings)[name]
        if value and len(value) < 200 and file_of(folder / value).is_file():
            settings = settings.changed(**{name: str(folder / value)})
    return settings


def session_settings(config: str | Path | None = None, **given: Any) -> SessionSettings:
    """A session file's settings, overridden by those `given` that are not None.

    Paths in the file are taken from the file's folder.
    """
    path = Path(config) if config else Path()
    keys = read_toml(path) if config else {}
    from_file = from_versioned(path, keys, FORMAT, lambda values: from_keys(values, path.parent))
    settings = overridden(from_file, given)
    if settings.devices.input_device and given.get("block") is None and "block" not in map(str.lower, keys):
        return settings.changed(block=groups.MICROPHONE_BLOCK)
    return settings


def with_alternatives(given: dict[str, Any]) -> dict[str, Any]:
    """The settings that are given, and None for each that one of them takes the place of."""
    given = {name: value for name, value in given.items() if value is not None}
    for alternatives in (_ALTERNATIVES, ("model", "steer_from")):
        if set(alternatives) & set(given):
            given = dict.fromkeys(alternatives) | given
    if "rt60" in given and not given.get("room"):
        given["room"] = None
    return given


def overridden(settings: SessionSettings, given: dict[str, Any]) -> SessionSettings:
    given = convert(SessionSettings, {name: value for name, value in given.items() if value is not None})
    return settings.changed(**with_alternatives(given))


def stated_in(config: Path | None, flags: dict[str, Any]) -> dict[str, Any]:
    """Only the settings that a session file or these flags state, as flags."""
    if config is None:
        return flags
    values = flat_values(session_settings(config, **flags))
    keys = [key.lower().replace("-", "_") for key in read_toml(config)]
    return {key: values[key] for key in keys if values.get(key) is not None} | flags


def write_session_file(path: Path, values: dict[str, Any]) -> None:
    """Paths are written from the file's folder if they lie within it, and otherwise whole."""

    def as_toml(value: Any) -> Any:
        if isinstance(value, tuple):
            return [as_toml(one) for one in value]
        if not isinstance(value, Path):
            return plain(value)
        folder = path.absolute().parent
        absolute = value.absolute()
        if absolute.is_relative_to(folder):
            return absolute.relative_to(folder).as_posix()
        return absolute.as_posix()

    lines = [f"format = {FORMAT}"]
    for name, value in values.items():
        if name in NAME_OR_FILE and len(value) < 200 and file_of(Path(value)).is_file():
            value = Path(value)
        lines.append(f"{name} = {json.dumps(as_toml(value), ensure_ascii=False)}")  # for these, JSON is TOML
    with replacing(path) as scratch:
        scratch.write_text("\n".join(lines) + "\n", "utf-8")
