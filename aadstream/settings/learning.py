"""The settings of simulating, calibrating, training and evaluating."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aadstream import limits
from aadstream.errors import InputError
from aadstream.settings.declare import Group, numbers, setting


@dataclass(frozen=True)
class Effects(Group):
    heading = "What is in the EEG, as a multiple of its usual size"
    attention: float = setting(1.0, "Lateralised alpha and beta power.", "SIZE", within=(0, 20))
    tracking: float = setting(1.0, "Responses that follow the attended talker's envelope.", "SIZE", within=(0, 20))
    fingerprint: float = setting(1.0, "Drift from trial to trial, unrelated to the side.", "SIZE", within=(0, 20))
    gaze: float = setting(0.0, "Glances and eye-muscle tone towards the attended side.", "SIZE", within=(0, 20))


@dataclass(frozen=True)
class Plan(Group):
    heading = "The trials"
    trials: int = setting(20, "How many trials, half of them to each side.", "N", within=(4, 1000))
    trial_seconds: float = setting(30.0, "Each trial's length.", "S", within=(2, 3600, " s"))
    cue_seconds: float = setting(2.0, "How long the cue shows before a trial.", "S", within=(0.1, 60, " s"))
    rest_seconds: float = setting(3.0, "The pause after a trial.", "S", within=(0, 600, " s"))
    seed: int | None = setting(None, "Fixes the order of the trials.", "N", within=(0, 2**31))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.trials % 2:
            raise InputError(f"--trials is {self.trials}. Give an even number, so that the sides balance.")


def _number_or_none(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if value.lower() == "none":
        return None
    try:
        return float(value)
    except ValueError:
        raise InputError(f"--false-switches is {value!r}. Give a number such as 1, or none.") from None


@dataclass(frozen=True)
class MethodSettings(Group):
    heading = "The decoder"
    decoder: str = setting(
        "cnn", "cnn, csp, cca, linear, another from docs/decoders.md, or your own as FILE.py:NAME.", "NAME"
    )
    recipe: str = setting("default", "Our training recipe, or the published one.", choices=("default", "paper"))
    epochs: int | None = setting(None, "Passes over the data.", "N", within=(1, 100_000), unset="the recipe's")
    window: float | None = setting(None, "The window length to train on.", "S", unset="the decoder's")
    envelope: str = setting("gammatone", "The kind of speech envelope.", choices=("gammatone", "hilbert"))
    artifact_filter: bool = setting(False, "Fit a Wiener artefact filter into the model.")
    false_switches: float | None = setting(
        1.0,
        "How often a minute the sound may swing to the wrong talker. With none, the chain is the MESD paper's.",
        "N|none",
        within=(0, 1000),
        tidy=_number_or_none,
    )
    caution: float | None = setting(
        None,
        "How much worse steering to the wrong talker is than steering to the right one is good.",
        "RATIO",
        within=(1, 100),
        unset="3.4, as measured",
    )
    image_size: int = setting(64, "The gadf decoders' image size.", "PIXELS", within=(16, 1024))
    fixed_window: bool = setting(False, "Use the network only on windows as long as those it was trained on.")
    electrodes: int | None = setting(
        None,
        "Use only so many channels, chosen on the training trials.",
        "N",
        within=(2, limits.MAX_CHANNELS),
        unset="all",
    )


@dataclass(frozen=True)
class NetworkSettings(Group):
    heading = "A network that is already trained"
    network: Path | None = setting(None, "Measure this network and tune the controllers, with no training.", "NET.onnx")
    network_rate: int | None = setting(None, "The sampling rate that it takes.", "HZ", within=(32, 1024, " Hz"))
    network_band: tuple[float, float] | None = setting(
        None, "The band that it takes, in Hz.", "LOW,HIGH", tidy=numbers("--network-band", "1,32")
    )
    network_channels: str | None = setting(
        None, "Its channels in order: labels between commas, a list's file or a cap.", "NAMES", unset="the recording's"
    )
    network_layout: str | None = setting(
        None, "Its input's axes, such as batch,1,channels,samples.", "AXES", unset="what its shape shows"
    )
    network_output: str | None = setting(
        None,
        "The order of its two classes, or the side that its one number rises with. log-odds and probability are left.",
        choices=("left,right", "right,left", "left", "right", "log-odds", "probability"),
        unset="the classes that it names, or left for one number",
    )
    network_output_name: str | None = setting(
        None, "Which of its outputs holds the side.", "NAME", unset="the one with one or two numbers a window"
    )
    network_values: str | None = setting(
        None, "What its numbers are.", choices=("probabilities", "logits"), unset="what its answers show"
    )
    network_scale: float = setting(
        1.0, "The RMS that it expects of a typical channel, such as 10 for microvolts.", "SIZE", within=(1e-9, 1e9)
    )


@dataclass(frozen=True)
class EntrySettings(MethodSettings):
    """One decoder in a comparison."""

    name: str = ""
    pooled: bool | None = setting(None, "Train one model on all subjects.", unset="for score decoders only")


@dataclass(frozen=True)
class ComparisonSettings(Group):
    heading = "The comparison"
    splits: tuple[str, ...] = setting(
        ("trial",), "trial, run, story-speaker, subject, or the leaky within-trial.", "SPLIT", flag="--split"
    )
    folds: int | None = setting(None, "For the trial split.", "N", within=(2, 1000), unset="5, or 12 for scores")
    seeds: int = setting(1, "How many times to train each model.", "N", within=(1, 1000))
    windows: tuple[float, ...] = setting(
        (0.13, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0),
        "Window lengths in seconds.",
        "S,S",
        within=(0.05, limits.MAX_WINDOW_S, " s"),
        tidy=numbers("--windows", "0.25,1,10"),
    )
    audit: bool = setting(True, "Check for fingerprints and gaze.")
    bands: bool = setting(True, "Test each frequency band removed and alone.")
    electrodes: tuple[int, ...] = setting(
        (),
        "Also test each decoder on so many channels, chosen on the training trials.",
        "N,N",
        within=(2, limits.MAX_CHANNELS),
        tidy=numbers("--electrodes", "4,8,16,32"),
    )
