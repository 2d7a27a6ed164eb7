"""Everything that a replay or a live session can be told, by flag or by session file."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from aadstream import limits
from aadstream.audio.aid import AidSettings
from aadstream.audio.beams import BEAMFORMERS
from aadstream.control.registry import CONTROLLERS
from aadstream.errors import InputError, check_range, choose
from aadstream.io.reading import Reading
from aadstream.io.text import read_toml
from aadstream.io.typed import read_audiogram
from aadstream.settings import build, from_versioned

FORMAT = 1
_ALTERNATIVES = (("audio", "talkers", "input_device"),)


@dataclass(frozen=True)
class SessionSettings(Reading):
    """The names are those of the flags and of the keys in a session file. `docs/commands.md` explains them."""

    model: Path | None = None
    score_model: Path | None = None
    controller: str = "markov"
    out: Path | None = None
    force: bool = False
    recording: Path | None = None

    audio: Path | None = None
    rt60: float = 0.3
    head: str | None = None
    angles: tuple[float, float] = (60.0, -60.0)
    beamformer: str = "das"
    fit: tuple[Path, Path] | None = None
    depth: float = 12.0
    gain: float = 0.0
    audiogram: Path | None = None
    compression: float = 1.0

    seconds: float | None = None
    wait: float = 5.0
    network: bool = False
    markers: str | None = None
    input_device: str | None = None
    output_device: str | None = None
    block: int = 256
    dashboard: bool = False
    port: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        choose("controller", self.controller, CONTROLLERS)
        choose("beamformer", self.beamformer, BEAMFORMERS)
        for group in _ALTERNATIVES:
            if len(given := [name.replace("_", "-") for name in group if getattr(self, name)]) > 1:
                raise InputError(f"--{given[0]} and --{given[1]} both say what is heard. Give one of them.")
        for angle_deg in self.angles:
            check_range("An angle", angle_deg, -180, 180, " degrees")
        if self.angles[0] <= self.angles[1]:
            raise InputError("--angles takes two different angles, the left talker first. Left is positive: 60,-60.")
        if self.seconds is not None:
            check_range("The length", self.seconds, 0.1, limits.MAX_SECONDS, " s")
        check_range("The wait", self.wait, 0, limits.MAX_SECONDS, " s")
        check_range("The block", self.block, 16, 8192, " frames")
        check_range("The port", self.port, 0, 65535)
        AidSettings(self.depth, self.gain, None, self.compression)

    def aid_settings(self) -> AidSettings:
        audiogram = read_audiogram(self.audiogram) if self.audiogram else None
        return AidSettings(self.depth, self.gain, audiogram, self.compression)

    def needs(self, name: str) -> Path:
        """A path that this command cannot do without."""
        path: Path | None = getattr(self, name)
        if path is None:
            how = "as the argument REC" if name == "recording" else f"with --{name}"
            raise InputError(f"No {name} is given. Give it {how}, or as `{name}` in the session file.")
        return path

    def inputs(self) -> list[Path]:
        """The files that the command reads, and must never write over."""
        values = [getattr(self, field.name) for field in fields(self) if field.name != "out"]
        flat = [item for value in values for item in (value if isinstance(value, tuple) else [value])]
        return [item for item in flat if isinstance(item, Path)]


def _tidy(values: dict[str, Any]) -> dict[str, Any]:
    """Accept the forms that people type beside the strict ones."""
    values = {key.lower().replace("-", "_"): value for key, value in values.items()}
    if isinstance(angles := values.get("angles"), str):
        try:
            values["angles"] = [float(word) for word in angles.split(",")]
        except ValueError:
            raise InputError(f"Cannot read the angles {angles!r}. Write them as 60,-60.") from None
    if isinstance(events := values.get("events"), dict):
        named = (
            (side, name) for side, names in events.items() for name in (names if isinstance(names, list) else [names])
        )
        values["events"] = ",".join(f"{side}={name}" for side, name in named)
    return values


def session_settings(config: str | Path | None = None, **given: Any) -> SessionSettings:
    """A session file's settings, overridden by those `given` that are not None.

    Paths in the file are taken from the file's folder.
    """
    given = _tidy({name: value for name, value in given.items() if value is not None})
    settings = SessionSettings()
    if config:
        path = Path(config)
        settings = from_versioned(
            path, read_toml(path), FORMAT, lambda values: build(SessionSettings, _tidy(values), path.parent)
        )
        for name in ("head", "channels"):  # each is a name or a path
            if (value := getattr(settings, name)) and len(value) < 200 and (path.parent / value).is_file():
                settings = replace(settings, **{name: str(path.parent / value)})  # type: ignore[arg-type]
    for group in _ALTERNATIVES:
        if set(group) & set(given):
            given = dict.fromkeys(group) | given
    return build(SessionSettings, vars(settings) | given)
