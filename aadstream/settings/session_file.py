"""All the groups of a session together, from flags and a session file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aadstream.errors import InputError
from aadstream.files.text import read_toml
from aadstream.schema import build, convert, flat_values, from_versioned
from aadstream.settings import groups
from aadstream.settings.declare import Group

FORMAT = 1
_ALTERNATIVES = ("audio", "talkers", "input_device")


@dataclass(frozen=True)
class SessionSettings(Group):
    run: groups.RunSettings = groups.RunSettings()
    decoding: groups.DecodingSettings = groups.DecodingSettings()
    outside: groups.OutsideSettings = groups.OutsideSettings()
    source: groups.SourceSettings = groups.SourceSettings()
    labelling: groups.LabelSettings = groups.LabelSettings()
    sound: groups.SoundSettings = groups.SoundSettings()
    levels: groups.LevelSettings = groups.LevelSettings()
    lsl: groups.LslSettings = groups.LslSettings()
    devices: groups.DeviceSettings = groups.DeviceSettings()
    page: groups.PageSettings = groups.PageSettings()

    def __post_init__(self) -> None:
        if len(given := [name.replace("_", "-") for name in _ALTERNATIVES if flat_values(self)[name]]) > 1:
            raise InputError(f"--{given[0]} and --{given[1]} both say what is heard. Give one of them.")
        if self.decoding.model and self.outside.steer_from:
            raise InputError("--model and --steer-from both say what steers the sound. Give one of them.")


def from_keys(keys: dict[str, Any], folder: Path) -> SessionSettings:
    settings = build(SessionSettings, keys, folder)
    for name in ("head", "channels", "noise"):  # each is a name or a path
        if (value := flat_values(settings)[name]) and len(value) < 200 and (folder / value).is_file():
            settings = settings.changed(**{name: str(folder / value)})
    return settings


def session_settings(config: str | Path | None = None, **given: Any) -> SessionSettings:
    """A session file's settings, overridden by those `given` that are not None.

    Paths in the file are taken from the file's folder.
    """
    path, keys = (Path(config), read_toml(Path(config))) if config else (Path(), {})
    settings = overridden(from_versioned(path, keys, FORMAT, lambda values: from_keys(values, path.parent)), given)
    if settings.devices.input_device and given.get("block") is None and "block" not in map(str.lower, keys):
        return settings.changed(block=groups.MICROPHONE_BLOCK)
    return settings


def overridden(settings: SessionSettings, given: dict[str, Any]) -> SessionSettings:
    given = convert(SessionSettings, {name: value for name, value in given.items() if value is not None})
    for alternatives in (_ALTERNATIVES, ("model", "steer_from")):
        if set(alternatives) & set(given):
            given = dict.fromkeys(alternatives) | given
    if "rt60" in given:
        given = {"room": None} | given
    return settings.changed(**given)
