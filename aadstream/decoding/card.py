"""The model card: all that is needed to run a model, stored as JSON in its ONNX file."""

import json
from dataclasses import dataclass, field
from typing import Any

from aadstream import limits
from aadstream.control.base import ControllerSettings
from aadstream.control.metrics import Switching
from aadstream.control.outlook import Outlook
from aadstream.control.registry import CONTROLLERS
from aadstream.eeg.frontend import FrontEndSettings
from aadstream.eeg.quality import Position
from aadstream.errors import InputError, check_range, choose
from aadstream.schema import build, plain

FORMAT = 4
"""Earlier formats lack some fields, whose defaults describe them."""
METADATA_KEY = "aadstream"
FEWEST_TRIALS = 8
"""With fewer, even a perfect decoder cannot be told from guessing."""
ALPHA = 0.02
"""Above chance means a p below this. It is stricter than 0.05, because folds share training data."""
TASKS = ("side", "score")


def p_words(p_value: float) -> str:
    """With as many digits as show on which side of `ALPHA` it lies."""
    digits = 2
    while float(f"{p_value:.{digits}g}") == ALPHA and p_value != ALPHA:
        digits += 1
    return f"p = {p_value:.{digits}g}"


@dataclass(frozen=True)
class CurvePoint:
    window_s: float
    accuracy: float


@dataclass(frozen=True)
class Tuning:
    """One controller's settings, what theory promised of them, and what they did on held-out trials."""

    settings: dict[str, Any]
    measured: Switching | None = None
    predicted: dict[str, float] = field(default_factory=dict)
    frontier: tuple[tuple[float, float], ...] = ()
    """Pairs of switch time and comfort: that of these settings, or before format 4 the best of all that were tried."""
    checked: Switching | None = None
    """As `measured`, but on trials that did not choose the settings."""
    calm_frontier: tuple[tuple[float, float], ...] = ()
    """The same for false switches a minute and attended share."""
    outlook: Outlook | None = None

    @property
    def expected(self) -> Switching | None:
        """The fairest figures that there are."""
        return self.checked or self.measured


@dataclass(frozen=True)
class ModelCard:
    decoder: str
    channels: tuple[str, ...]
    positions: tuple[Position | None, ...]
    """In metres, where known: bad channels are repaired from the nearest."""
    front_end: FrontEndSettings = field(default_factory=FrontEndSettings)
    task: str = "side"
    """`side` gives the probability of left; `score` gives how well someone attends, 0 to 100."""
    min_window_s: float = 0.13
    context_samples: int = 0
    """Samples before each window that the network's own filters need."""
    envelope: str | None = None
    """The kind of envelope that the network takes beside the EEG."""
    curve: tuple[CurvePoint, ...] = ()
    above_chance: bool = False
    p_value: float | None = None
    mesd_s: float | None = None
    mae: float | None = None
    mean_guess_mae: float | None = None
    """A score model's held-out mean absolute error, and that of always guessing the mean."""
    controllers: dict[str, Tuning] = field(default_factory=dict)
    simulated: bool = False
    provenance: dict[str, Any] = field(default_factory=dict)
    false_switch_limit: float | None = None
    """The false switches a minute within which the controllers were tuned."""
    fixed_window: bool = False
    """The network takes windows of `min_window_s` only."""
    caution: float | None = None
    """How much worse wrong was taken to be than right is good. None if the controllers were not tuned for benefit."""
    shift_tested: bool = False
    """`p_value` is against shifted envelopes, and not from the trials' sides."""

    def __post_init__(self) -> None:
        check_range("The number of channels", len(self.channels), 2, limits.MAX_CHANNELS)
        check_range("The shortest window", self.min_window_s, 0.05, limits.MAX_WINDOW_S, " s")
        check_range("The context", self.context_samples, 0, 10 * self.front_end.rate_hz, " samples")
        if len(self.positions) != len(self.channels):
            raise InputError("Its channels and positions differ in number.")
        if self.task not in TASKS:
            raise InputError(f"Its task {self.task!r} is none of {', '.join(TASKS)}.")
        for name in self.controllers:
            if not self.takes(self.controller(name).window_s):
                raise InputError(f"Its {name} controller asks for a shorter or longer window than the network takes.")

    def takes(self, window_s: float) -> bool:
        return abs(window_s - self.min_window_s) < 1e-9 or (window_s > self.min_window_s and not self.fixed_window)

    def controller(self, name: str) -> ControllerSettings:
        kind = choose("controller", name, CONTROLLERS)
        if name.lower() not in self.controllers:
            raise InputError(f"The model holds no tuning for the {name} controller. Train it again.")
        settings: ControllerSettings = build(kind, self.controllers[name.lower()].settings)
        return settings

    @property
    def longest_window_s(self) -> float:
        return max((self.controller(name).window_s for name in self.controllers), default=self.min_window_s)

    def too_restless(self, result: Switching) -> bool:
        """Whether its false switches are well past the limit within which it was tuned."""
        if self.false_switch_limit is None:
            return False
        return (result.false_switches_per_min or 0) > 1.5 * self.false_switch_limit

    def input_samples(self, window_s: float) -> int:
        return self.front_end.samples(window_s) + self.context_samples

    @property
    def labels_inferred(self) -> bool:
        return self.provenance.get("labels") == "inferred"

    @property
    def diagnosis(self) -> list[str]:
        """What training found amiss with its answers, in words."""
        found = self.provenance.get("diagnosis")
        return [str(text) for text in found] if isinstance(found, list) else []

    @property
    def ranks_only(self) -> bool:
        """Its p is small, and yet it was mostly wrong. Only earlier releases wrote such a card."""
        return not self.above_chance and self.p_value is not None and self.p_value < ALPHA

    @property
    def chance_verdict(self) -> str:
        """Whether it beats guessing, with the p that says so."""
        if self.p_value is None:
            return "Above chance." if self.above_chance else "NOT above chance."
        test = f"{p_words(self.p_value)}, {'against shifted envelopes' if self.shift_tested else 'by trials'}"
        if self.above_chance:
            return f"Above chance ({test})."
        if self.ranks_only:
            return f"It tells the sides apart ({test}), but leans so far to one side that it is of no use."
        return f"NOT above chance ({test}), which takes p < {ALPHA:g}."

    @property
    def cautions(self) -> list[str]:
        """What anyone who uses this model must be told."""
        cautions = []
        if self.ranks_only:
            cautions.append(
                "The model told the sides of held-out trials apart, but leaned so far to one side that it is of no use."
            )
        elif not self.above_chance:
            trials = self.provenance.get("trials")
            too_few = isinstance(trials, int) and trials < FEWEST_TRIALS and not self.shift_tested
            few = f" (it takes {FEWEST_TRIALS} to tell)" if too_few else ""
            cautions.append(f"The model was not above chance on held-out trials{few}: its output may mean nothing.")
        tuned_otherwise = self.caution is None and any(one.measured for one in self.controllers.values())
        if tuned_otherwise and not any(one.calm_frontier for one in self.controllers.values()):
            cautions.append(
                "The model's controllers were tuned for the quickest switch, so the sound may flap from side to side. "
                "Training it again will calm it, and help the listener."
            )
        elif tuned_otherwise:
            cautions.append(
                "The model's controllers were tuned for time on the attended side, so they steer further than their "
                "evidence warrants. Training it again will help the listener."
            )
        if self.labels_inferred:
            cautions.append(
                "The model's labels were inferred by an envelope decoder, so its figures are agreement with that, and "
                "no accuracy. Only simulated listeners have tested this way of training."
            )
        if self.provenance.get("adapted"):
            cautions.append("The model was learned without labels, so its accuracy is its own estimate.")
        if self.provenance.get("network"):
            cautions.append(
                "The model's network was trained elsewhere. Its figures hold only if it never saw these trials."
            )
        if self.simulated:
            made = "measured" if self.provenance.get("network") else "trained"
            cautions.append(f"The model was {made} on simulated EEG: it says nothing about a real listener.")
        return cautions

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT, **plain(self)}, allow_nan=False)


def parse_card(text: bytes) -> ModelCard:
    """Raises `InputError` with a sentence about "it", for the caller to attach to the file's name."""
    if len(text) > limits.MAX_METADATA_BYTES:
        raise InputError(f"Its metadata is larger than the limit of {limits.MAX_METADATA_BYTES >> 20} MiB.")
    try:
        values = json.loads(text)
        version = values.pop("format")
        newer = version > FORMAT
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError("Its metadata is damaged. Copy or train it again.") from None
    if newer:
        raise InputError(
            f"It has model format {version}, which is newer than this aadstream reads ({FORMAT}). Upgrade aadstream."
        )
    try:
        return build(ModelCard, values)
    except InputError as error:
        raise InputError(f"Its metadata is damaged. {error} Copy or train it again.") from None
