"""What a protocol asks of a listener: trials, conditions, questions, and every word that they are shown."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from aadstream.errors import InputError, check_range, choose
from aadstream.settings.groups import BeamSettings
from aadstream.signals import SIDES, Side

STEERINGS = ("decoded", "off", "oracle", "sham")
SIGNS = {"left": 1, "right": -1, None: 0}
MOST_OPTIONS = 9
"""Answers are given with the keys 1 to 9."""


@dataclass(frozen=True)
class Condition:
    steering: str
    controller: str
    beams: BeamSettings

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

    @property
    def side(self) -> Side | None:
        """The one that is cued first. None in a free trial."""
        return next((side for side in SIDES if side == self.attend), None)


@dataclass(frozen=True)
class Protocol:
    trials: tuple[CuedTrial, ...]
    conditions: Mapping[str, Condition]
    cue_s: float
    rest_s: float
    ratings: tuple[Rating, ...] = ()
    texts: Texts = field(default_factory=Texts)
    blind: bool = False

    @property
    def asks(self) -> bool:
        """Whether it needs the participant's keyboard."""
        return bool(self.ratings) or any(trial.question or trial.attend == "free" for trial in self.trials)

    @property
    def minutes(self) -> float:
        """Without the time for answers and breaks."""
        return sum(self.cue_s + trial.seconds + self.rest_s for trial in self.trials) / 60
