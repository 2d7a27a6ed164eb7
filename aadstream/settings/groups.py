"""The settings of a replay or a live session. Each name is a flag, a key in a session file and a Python keyword."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aadstream import limits
from aadstream.errors import InputError
from aadstream.settings.declare import Group, numbers, setting

MAX_DEPTH_DB = 120.0
DEFAULT_SNR_DB = 5.0
DEFAULT_LEVEL_DB_SPL = 65.0
DEFAULT_CEILING_DB_SPL = 85.0
MICROPHONE_BLOCK = 128
"""A listener hears real talkers directly too, so the delay must stay under 10 ms."""


@dataclass(frozen=True)
class RunSettings(Group):
    heading = "The run"
    recording: Path | None = None
    out: Path | None = setting(None, "The folder to write.", "DIR")
    force: bool = setting(False, "Replace an earlier run.")
    seconds: float | None = setting(
        None, "Stop after this long.", "S", within=(0.1, limits.MAX_SECONDS, " s"), unset="at Ctrl-C"
    )


@dataclass(frozen=True)
class DecodingSettings(Group):
    heading = "Decoding"
    model: Path | None = setting(None, "A model from `aadstream train`.", "MODEL.onnx")
    score_model: Path | None = setting(None, "An attention-score model to run beside it.", "MODEL.onnx")
    controller: str = setting("markov", "What turns the decoder's output into a steer.", choices=("markov", "hmm"))


@dataclass(frozen=True)
class AdaptSettings(Group):
    heading = DecodingSettings.heading
    adapt: bool = setting(False, "Learn while listening, with no labels: from nothing, or from --model.")


@dataclass(frozen=True)
class OutsideSettings(Group):
    heading = DecodingSettings.heading
    steer_from: str | None = setting(
        None, "In place of a model: an LSL stream of steer, from 0 (right) to 1 (left).", "STREAM"
    )


@dataclass(frozen=True)
class SourceSettings(Group):
    """What a user can say about a recording or a stream that it does not say itself."""

    heading = "The EEG"
    stream: str | None = setting(None, "The EEG stream's name, source_id or uid, live or in an XDF file.", "NAME")
    channels: str | None = setting(
        None, "biosemi32, biosemi64, biosemi128, a channel list's file, or labels between commas.", "NAMES"
    )
    box: int | None = setting(None, "Which box of a BioSemi chain.", "N")
    unit: str | None = setting(None, "The real unit: V, mV, uV, nV, or microvolts per count.", "UNIT")
    rate: float | None = setting(
        None,
        "The real sampling rate, if the declared one is wrong.",
        "HZ",
        within=(limits.MIN_EEG_RATE_HZ, limits.MAX_EEG_RATE_HZ, " Hz"),
    )
    eeg_delay: float | None = setting(
        None,
        "How late the EEG's time stamps are, as `doctor --timing` measures it. It replaces a delay stored in a file.",
        "MS",
        within=(limits.MIN_EEG_DELAY_MS, limits.MAX_EEG_DELAY_MS, " ms"),
    )
    subject: str | None = setting(None, "A data set's subjects, such as 3, S3 or 1-4.", "WHICH")
    trial: str | None = setting(None, "A data set's trials, such as 3 or 1-8.", "WHICH")
    partial: bool = setting(False, "Use what there is of a file that is cut short.")


def _events(value: Any) -> Any:
    """In a file, it may be a table."""
    if not isinstance(value, dict):
        return value
    pairs = []
    for side, names in value.items():
        if not isinstance(names, list):
            names = [names]
        pairs += [f"{side}={name}" for name in names]
    return ",".join(pairs)


@dataclass(frozen=True)
class LabelSettings(Group):
    heading = "Labels"
    events: str | None = setting(
        None,
        "Which events mean left and right. With stop=NAME, that one ends a trial.",
        "left=T1,right=T2",
        tidy=_events,
    )
    labels: Path | None = setting(None, "A table of onset, duration and label, in place of the events.", "EVENTS.csv")
    markers: str | None = setting(
        None, "Which marker stream, trigger channel or column holds the labels. `inspect` lists them.", "ORIGIN"
    )


@dataclass(frozen=True)
class TalkerSettings(Group):
    heading = "The scene"
    talkers: tuple[Path, Path] | None = setting(
        None, "The two talkers' audio files. FILE:2 is a file's second channel.", "LEFT RIGHT"
    )


def _microphone_order(value: Any) -> Any:
    """In a file, it may be a list."""
    if value is None:
        return None
    words = map(str, value) if isinstance(value, list | tuple) else str(value).replace(",", " ").split()
    text = ",".join(words).lower()
    name = text.replace(",", "-").replace("_", "-")
    if name in ("pairs", "by-ear"):
        return name
    channels = [int(word) if word.isdecimal() else 0 for word in text.split(",")]
    if len(channels) < 2 or min(channels) < 1 or len(set(channels)) < len(channels):
        raise InputError(f"--microphone-order is {value!r}. Give pairs, by-ear, or different channels such as 1,3,2,4.")
    return text


@dataclass(frozen=True)
class SceneSettings(TalkerSettings):
    audio: Path | None = setting(None, "Recorded microphones, in place of talkers in a room.", "MICS.wav")
    rt60: float = setting(0.3, "The simulated room's reverberation time. With 0 there is no room.", "S")
    room: tuple[Path, ...] | None = setting(
        None,
        "Measured responses in place of the simulated room: a SOFA file, or a WAV file for each talker.",
        "FILE [FILE]",
    )
    noise: str | None = setting(None, "Background noise from all around: an audio file, or babble.", "FILE|babble")
    snr: float | None = setting(
        None,
        "How much louder each talker is than the noise.",
        "DB",
        within=(-30, 60, " dB"),
        unset=f"{DEFAULT_SNR_DB:g} with --noise",
    )
    balance: float = setting(0.0, "How much louder the left talker is than the right.", "DB", within=(-40, 40, " dB"))
    head_turns: Path | None = setting(None, "A table of times, and the angles to which the head then turns.", "TABLE")
    microphones: int | None = setting(
        None,
        "How many of a file's or an input device's channels are microphones.",
        "N",
        within=(2, limits.MAX_MICROPHONES),
        unset="the head's",
    )
    microphone_order: str | None = setting(
        None,
        "pairs (left, right, left, right), by-ear (all left, then all right), or the channels of the left front, "
        "right front and further microphones, such as 1,3,2,4.",
        "ORDER",
        unset="pairs",
        tidy=_microphone_order,
    )
    head: str | None = setting(None, "bte6, bte4, ears or a SOFA file.", "HEAD", unset="by the number of microphones")
    angles: tuple[float, float] = setting(
        (60.0, -60.0),
        "The talkers' azimuths in degrees. Left is positive.",
        "LEFT,RIGHT",
        within=(-180, 180, " degrees"),
        tidy=numbers("the angles", "60,-60"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.angles[0] <= self.angles[1]:
            raise InputError("--angles takes two different angles, the left talker first. Left is positive: 60,-60.")

    @property
    def simulated(self) -> list[str]:
        """The flags that are given, of those that only a scene can follow."""
        names = ("room", "noise", "snr", "balance", "head_turns")
        return [name.replace("_", "-") for name in names if getattr(self, name) != getattr(SceneSettings, name)]


@dataclass(frozen=True)
class BeamSettings(Group):
    heading = "Beams"
    beamformer: str = setting(
        "das-mask",
        "How the talkers are told apart.",
        choices=("das-mask", "adaptive", "das", "mvdr", "learned", "ideal"),
    )
    fit: tuple[Path, Path] | None = setting(None, "Each talker alone, for learned beams.", "LEFT RIGHT")
    depth: float = setting(12.0, "How far the other talker is turned down.", "DB", within=(0, MAX_DEPTH_DB, " dB"))


@dataclass(frozen=True)
class FittingSettings(Group):
    heading = "Fitting"
    gain: float = setting(0.0, "Overall gain before the limiter.", "DB", within=(-80, 20, " dB"))
    audiogram: Path | None = setting(None, "Each ear's thresholds, for NAL-R gain: a table, JSON or XML.", "FILE")
    compression: float = setting(1.0, "Compression in three bands. With 1 there is none.", "RATIO", within=(1, 10))
    audiogram_of: str | None = setting(None, "Which listener, if the audiogram's file holds several.", "NAME")


@dataclass(frozen=True)
class LevelSettings(Group):
    heading = "Levels, once `aadstream levels` has calibrated the headphones"
    level: float | None = setting(
        None,
        "Each talker's level at the ears, before any fitting.",
        "DB_SPL",
        within=(30, 90, " dB SPL"),
        unset=f"{DEFAULT_LEVEL_DB_SPL:g}",
    )
    ceiling: float | None = setting(
        None,
        "The level that the sound never passes.",
        "DB_SPL",
        within=(50, 110, " dB SPL"),
        unset=f"{DEFAULT_CEILING_DB_SPL:g}",
    )

    @property
    def stated(self) -> list[str]:
        """The flags that were given. Each is a promise, also where it equals the default."""
        return [f"--{name}" for name in ("level", "ceiling") if getattr(self, name) is not None]

    @property
    def level_db_spl(self) -> float:
        return self.level or DEFAULT_LEVEL_DB_SPL

    @property
    def ceiling_db_spl(self) -> float:
        return self.ceiling or DEFAULT_CEILING_DB_SPL


@dataclass(frozen=True)
class SoundSettings(Group):
    scene: SceneSettings = SceneSettings()
    beams: BeamSettings = BeamSettings()
    fitting: FittingSettings = FittingSettings()


@dataclass(frozen=True)
class LslSettings(Group):
    heading = "LSL"
    network: bool = setting(False, "Let LSL look beyond this machine.")
    wait: float = setting(5.0, "How long to look for the stream.", "S", within=(0, limits.MAX_SECONDS, " s"))


@dataclass(frozen=True)
class DeviceSettings(Group):
    heading = "Sound devices"
    input_device: str | None = setting(None, "The microphones: words from a name that `doctor` lists.", "NAME")
    output_device: str | None = setting(None, "The headphones. With none, nothing is played.", "NAME|none")
    block: int = setting(
        256,
        f"Frames in each audio block. With an input device, the default is {MICROPHONE_BLOCK}.",
        "FRAMES",
        within=(16, 8192, " frames"),
    )


@dataclass(frozen=True)
class PageSettings(Group):
    heading = "The live page"
    dashboard: bool = setting(False, "Serve the live page on 127.0.0.1.")
    port: int = setting(0, "The live page's port. With 0, any that is free.", "PORT", within=(0, 65535))
