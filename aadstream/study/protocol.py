"""What a protocol asks of a listener: trials, conditions, questions, and every word that they are shown."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from aadstream.errors import InputError, check_range, choose
from aadstream.settings.groups import BeamSettings, SceneSettings
from aadstream.signals import SIDES, Side
from aadstream.study.staircase import Adaptive

STEERINGS = ("decoded", "off", "oracle", "sham")
SIGNS = {"left": 1, "right": -1, None: 0}
MOST_OPTIONS = 9
"""A question has no more answers than this."""
MOST_WORDS = 100


@dataclass(frozen=True)
class OwnScene:
    """What a trial or a condition states of its scene. A trial goes before its condition, and that before the study."""

    snr: float | None = None
    balance: float | None = None
    angles: tuple[float, float] | None = None
    depth: float | None = None

    def __post_init__(self) -> None:
        stated = self.stated
        BeamSettings(depth=stated.pop("depth", 0.0))  # these check the ranges
        SceneSettings(**stated)

    @property
    def stated(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class Condition:
    steering: str
    controller: str
    beams: BeamSettings
    scene: OwnScene = OwnScene()
    """Its depth is that of `beams`."""

    def __post_init__(self) -> None:
        choose("steering", self.steering, dict.fromkeys(STEERINGS))


@dataclass(frozen=True)
class Rating:
    name: str
    text: str
    scale: tuple[int, int] = (1, 7)
    low: str = ""
    high: str = ""
    """Words for the two ends."""

    def __post_init__(self) -> None:
        for end in self.scale:
            check_range(f"An end of the scale of {self.name}", end, 0, 100)
        if self.scale[0] >= self.scale[1] or not self.name.isidentifier():
            raise InputError(f"The rating {self.name!r} needs a name of one word, and a scale such as [1, 7].")


@dataclass(frozen=True)
class Texts:
    language: str = "en"
    instructions: str = "Two people will talk at once. Follow the one that you are asked to, and look at the cross."
    left: str = "Listen left"
    right: str = "Listen right"
    free: str = "Listen to either. Press the left or right arrow whenever you choose a side."
    practice: str = "Practice"
    rest: str = "Rest"
    pause: str = "Take a break."
    """For a break between two blocks."""
    wait: str = "Please wait"
    """While the experimenter has paused, or the EEG has failed."""
    proceed: str = "Press the space bar to go on."
    answer: str = "Type the number, and then press Enter."
    done: str = "Finished. Thank you."
    repeat: str = "Please repeat what you heard."


@dataclass(frozen=True)
class CuedTrial:
    number: int
    talkers: tuple[Path, Path]
    attend: str
    seconds: float
    condition: str = ""
    offset_s: float = 0.0
    switch_s: float | None = None
    block: str = ""
    practice: bool = False
    question: str = ""
    answers: tuple[str, ...] = ()
    correct: str = ""
    remark: str = ""
    """Added to the marker of its cue."""
    scene: OwnScene = OwnScene()
    words: str = ""
    """What the participant is to repeat."""
    copied: dict[str, str] = field(default_factory=dict, hash=False)
    """The table's further columns, by their names in the results."""

    @property
    def side(self) -> Side | None:
        """The one that is cued first. None in a free trial."""
        return next((side for side in SIDES if side == self.attend), None)

    @property
    def section(self) -> tuple[str, bool]:
        """There is a break wherever this changes."""
        return self.block, self.practice


@dataclass(frozen=True)
class Protocol:
    trials: tuple[CuedTrial, ...]
    conditions: Mapping[str, Condition]
    cue_s: float
    rest_s: float
    ratings: tuple[Rating, ...] = ()
    texts: Texts = field(default_factory=Texts)
    blind: bool = False
    lead_in_s: float = 0.0
    """The noise plays alone for so long before the talkers."""
    adaptive: Adaptive | None = None
    shuffle: bool = False
    order: tuple[int, ...] = ()
    """The trials' numbers as one participant hears them. If it is empty, they keep the table's order."""

    @property
    def schedule(self) -> list[CuedTrial]:
        if not self.order:
            return list(self.trials)
        return [self.trials[number - 1] for number in self.order]

    def position(self, trial: CuedTrial) -> int:
        """In the schedule, counted from 1."""
        return self.order.index(trial.number) + 1 if self.order else trial.number

    @property
    def asks(self) -> bool:
        """Whether it needs the pages, for the participant's keys or the experimenter's ticks."""
        if self.ratings:
            return True
        return any(trial.question or trial.words or trial.attend == "free" for trial in self.trials)

    @property
    def minutes(self) -> float:
        """Without the time for answers and breaks."""
        return sum(self.cue_s + self.lead_in_s + trial.seconds + self.rest_s for trial in self.trials) / 60
