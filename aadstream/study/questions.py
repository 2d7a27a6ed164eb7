"""What a participant is asked after a trial's sound."""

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


def _comprehension(trial: CuedTrial) -> Question:
    options = []
    for number, answer in enumerate(trial.answers, 1):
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
