"""What a participant is asked after a trial's sound."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from aadstream.study.protocol import CuedTrial, Protocol, Rating


@dataclass(frozen=True)
class Option:
    number: int
    """What the participant types."""
    words: str
    marker: str
    columns: dict[str, object]
    """What goes into the trial's row if it is chosen."""


@dataclass(frozen=True)
class Question:
    text: str
    options: tuple[Option, ...]
    time_column: str
    marker: str = ""
    """For the moment at which it is shown."""


def answer_keys(answers: Sequence[str]) -> list[int]:
    """The number to type for each answer: 1, 2, 3 and so on, unless the answers hold numbers themselves.

    Whoever means the answer "3" or "3 apples" types 3. So that number chooses this answer, or else none at all.
    """
    held = [{int(digits) for digits in re.findall(r"\d{1,9}", answer)} for answer in answers]
    all_held = Counter(number for numbers in held for number in numbers)
    spare = (number for number in itertools.count(1) if number not in all_held)
    keys = []
    for answer in answers:
        leading = re.fullmatch(r"(\d{1,4})(\s\D*)?", answer)
        if leading and all_held[int(leading[1])] == 1:
            keys.append(int(leading[1]))
        else:
            keys.append(next(spare))
    return keys


def _comprehension(trial: CuedTrial) -> Question:
    options = []
    for number, answer in zip(answer_keys(trial.answers), trial.answers, strict=True):
        correct = answer == trial.correct if trial.correct else None
        options.append(Option(number, answer, f"answer={answer}", {"answer": answer, "correct": correct}))
    return Question(trial.question, tuple(options), "answer_rt_s", marker=f"question={trial.question}")


def _rating(rating: Rating) -> Question:
    lowest, highest = rating.scale
    words = {lowest: rating.low, highest: rating.high}
    options = []
    for value in range(lowest, highest + 1):
        options.append(Option(value, words.get(value, ""), f"rating {rating.name}={value}", {rating.name: value}))
    return Question(rating.text, tuple(options), f"{rating.name}_rt_s")


def questions_after(trial: CuedTrial, protocol: Protocol) -> list[Question]:
    questions = [_comprehension(trial)] if trial.question else []
    return questions + [_rating(rating) for rating in protocol.ratings]
