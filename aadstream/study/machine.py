"""A protocol as a state machine. An event moves it on, and it answers with what must be done.

It has no clock, thread, file or sound: `director.py` supplies those. A trial that goes well passes through

    WAITING (at the start, and for a break) > RECOVERING (if need be) > CUE > LISTENING > SCORING > ASKING > REST
"""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

from aadstream.live.commands import Answer, ArrowKey, Button, PagesOpen, SpaceBar, WordsTicked
from aadstream.live.stage import Activity, Stage, View, ViewKind
from aadstream.signals import Side
from aadstream.study.events import (
    Action,
    Attend,
    BeginTrial,
    EndTrial,
    Event,
    Mark,
    MarkView,
    StartSound,
    Stop,
    StopSound,
    Tick,
    Warn,
)
from aadstream.study.logbook import SKIPPED
from aadstream.study.protocol import CuedTrial, Protocol
from aadstream.study.questions import Question, questions_after

ALONE_S = 60.0
"""With the page served but never opened, a protocol that asks nothing starts by itself after this long."""
MOST_TRIES = 3
"""With nobody to decide, a trial that faults keep interrupting is left unfinished after so many."""
FAREWELL_S = 0.5
_REASONS = {Button.PAUSE: "paused", Button.REPEAT: "repeated", Button.SKIP: SKIPPED}


class Phase(Enum):
    WAITING = auto()
    """For the button Start, or the space bar."""
    RECOVERING = auto()
    """Until the EEG and the sound device work."""
    CUE = auto()
    LISTENING = auto()
    SCORING = auto()
    """The participant repeats the words, and the experimenter ticks them."""
    ASKING = auto()
    REST = auto()
    FAREWELL = auto()
    ENDED = auto()


IN_A_TRIAL = Phase.CUE, Phase.LISTENING, Phase.SCORING, Phase.ASKING
"""In these, the first of the waiting trials has begun, and has no row yet."""


@dataclass
class Wait:
    alone_s: float | None
    """After this long it ends by itself, unless a page has been open. With None it never does."""
    page_seen: bool
    opens_block: bool
    """It is the instructions or a break, which the participant may end too."""


class ProtocolMachine:
    """`stage` is what is to be shown, and `handle` is the only way to change it."""

    def __init__(self, protocol: Protocol, waiting: Sequence[CuedTrial], has_page: bool) -> None:
        self._protocol = protocol
        self._texts = protocol.texts
        self.waiting = deque(waiting)
        self.phase = Phase.WAITING
        self.stage = Stage(trials=len(protocol.trials), blind=protocol.blind)
        self._actions: list[Action] = []
        self._began_s: float | None = None
        """The time of the first tick in this phase."""
        self._pages = 0
        self._open_block: tuple[str, bool] | None = None
        self._last_completed: CuedTrial | None = None
        self._faults = Counter[int]()
        self._side: Side | None = None
        self._switched = False
        self._questions: deque[Question] = deque()
        self._answers: dict[str, object] = {}
        self._show_progress()
        self._wait_for_start(self._texts.instructions, ALONE_S if has_page else 0.0, opens_block=True)

    def handle(self, event: Event) -> list[Action]:
        self._actions = []
        if self.phase is Phase.ENDED:
            return []
        match event:
            case Tick():
                self._tick(event)
            case Stop():
                self._leave_trial("the session was stopped")
                self._enter(Phase.ENDED)
            case PagesOpen(count):
                self._pages = count
                self._wait.page_seen |= count > 0
            case Button.START if self.phase is Phase.WAITING:
                self._end_wait()
            case Button.PAUSE | Button.REPEAT | Button.SKIP if self.phase is not Phase.FAREWELL:
                self._press(event)
            case SpaceBar(number) if self._is_shown(ViewKind.WAIT, number):
                self._end_wait()
            case Answer(number) if self._is_shown(ViewKind.CHOICE, number):
                self._answer(event)
            case WordsTicked(number) if self.phase is Phase.SCORING and number == self.stage.view.number:
                self._score(event.places)
            case ArrowKey(side, page_s) if self.stage.view.kind is ViewKind.FREE and side != self._side:
                self._actions.append(Mark(f"report={side}", page_s))
                self._attend(side, page_s)
        return self._actions

    def _tick(self, tick: Tick) -> None:
        if self._began_s is None:
            self._began_s = tick.time_s
        elapsed_s = tick.time_s - self._began_s
        match self.phase:
            case Phase.WAITING if self._wait.alone_s is not None and not self._wait.page_seen:
                if elapsed_s >= self._wait.alone_s:
                    self._end_wait()
            case Phase.RECOVERING if tick.healthy:
                self._cue()
            case Phase.RECOVERING if self.stage.view.text != self._texts.wait or self.stage.cue is not Activity.REST:
                self._show(Activity.REST, ViewKind.TEXT, self._texts.wait)
            case Phase.CUE if elapsed_s >= self._protocol.cue_s and tick.sound_ready:
                self._play()
            case Phase.LISTENING if tick.fault:
                self._interrupt(tick.fault)
            case Phase.LISTENING:
                self._listen(tick.played_s)
            case Phase.REST if elapsed_s >= self._protocol.rest_s or not self.waiting:  # no rest after the last
                self._next_trial()
            case Phase.FAREWELL if elapsed_s >= FAREWELL_S:
                self._enter(Phase.ENDED)

    def _enter(self, phase: Phase) -> None:
        self.phase = phase
        self._began_s = None

    # What is shown

    def _show(self, cue: Activity, kind: ViewKind, text: str, options: tuple[str, ...] = (), hint: str = "") -> None:
        view = View(kind, text, options, hint, self._texts.language, self.stage.view.number + 1)
        self.stage = replace(self.stage, cue=cue, view=view, words=())

    def _is_shown(self, kind: ViewKind, view_number: int) -> bool:
        return self.stage.view.kind is kind and self.stage.view.number == view_number

    def _show_progress(self) -> None:
        self.stage = replace(self.stage, done=self.stage.trials - len(self.waiting))
        if self.waiting:
            self.stage = replace(self.stage, condition=self.waiting[0].condition)

    # Between trials

    def _wait_for_start(self, text: str, alone_s: float | None, opens_block: bool = False) -> None:
        self._enter(Phase.WAITING)
        self._wait = Wait(None if self._protocol.asks else alone_s, self._pages > 0, opens_block)
        if opens_block:
            self._show(Activity.WAITING, ViewKind.WAIT, text, hint=self._texts.proceed)
        else:
            self._show(Activity.WAITING, ViewKind.TEXT, text)

    def _end_wait(self) -> None:
        if self._wait.opens_block:
            self._open_block = self.waiting[0].section
        self._next_trial()

    def _next_trial(self) -> None:
        """Every way to a trial leads through here, so no break can be missed."""
        self._show_progress()
        if not self.waiting:
            self._enter(Phase.FAREWELL)
            self._show(Activity.DONE, ViewKind.TEXT, self._texts.done)
        elif self.waiting[0].section != self._open_block:
            self._wait_for_start(self._texts.pause, 0.0, opens_block=True)
        else:
            self._enter(Phase.RECOVERING)
            position = self._protocol.position(self.waiting[0])
            self.stage = replace(self.stage, note=f"trial {position} of {self.stage.trials}")

    # A trial

    def _cue(self) -> None:
        trial = self.waiting[0]
        self._enter(Phase.CUE)
        self._side = None
        self._switched = False
        self._answers = {}
        self._actions.append(BeginTrial(trial))
        self._actions.append(Mark(f"trial={trial.number}"))
        self._actions.append(Mark(f"condition={trial.condition}"))
        self._actions.append(MarkView(f"cue {trial.attend}{trial.remark}"))
        hint = self._texts.practice if trial.practice else ""
        self._show(Activity(trial.attend), ViewKind.TEXT, getattr(self._texts, trial.attend), hint=hint)

    def _attend(self, side: Side, page_s: float | None = None) -> None:
        self._side = side
        self._actions.append(Attend(side, page_s))

    def _play(self) -> None:
        cued_side = self.waiting[0].side
        self._enter(Phase.LISTENING)
        self._show(Activity.FIXATE, ViewKind.CROSS if cued_side else ViewKind.FREE, "+")
        self._actions.append(StartSound())
        if cued_side and not self._protocol.lead_in_s:
            self._attend(cued_side)

    def _listen(self, played_s: float) -> None:
        trial = self.waiting[0]
        if played_s < 0:
            return
        if trial.side and self._side is None:  # the lead-in is over
            self._attend(trial.side)
        elif trial.switch_s is not None and played_s >= trial.switch_s and not self._switched:
            self._switched = True
            other: Side = "right" if self._side == "left" else "left"
            self._actions.append(MarkView(f"cue {other}"))
            self._show(Activity(other), ViewKind.TEXT, getattr(self._texts, other))
            self._attend(other)
        elif played_s >= trial.seconds:
            self._actions.append(StopSound())
            if trial.words:
                self._ask_for_words(trial)
            else:
                self._begin_asking()
        elif self.stage.cue is not Activity.FIXATE and played_s >= (trial.switch_s or 0) + self._protocol.cue_s:
            self._show(Activity.FIXATE, ViewKind.CROSS, "+")

    def _ask_for_words(self, trial: CuedTrial) -> None:
        self._enter(Phase.SCORING)
        self._show(Activity.REPEATING, ViewKind.TEXT, self._texts.repeat)
        self.stage = replace(self.stage, words=tuple(trial.words.split()))

    def _score(self, places: frozenset[int]) -> None:
        words = self.stage.words
        repeated = [word for place, word in enumerate(words) if place in places]
        self._actions.append(Mark(f"words={len(repeated)}/{len(words)}"))
        self._answers |= {"words_repeated": " ".join(repeated), "words_correct": len(repeated) / len(words)}
        self._begin_asking()

    def _begin_asking(self) -> None:
        self._questions = deque(questions_after(self.waiting[0], self._protocol))
        self._enter(Phase.ASKING)
        self._ask_or_complete()

    def _ask_or_complete(self) -> None:
        if self._questions:
            question = self._questions[0]
            if question.marker:
                self._actions.append(MarkView(question.marker))
            options = tuple(f"{option.number}|{option.words}" for option in question.options)
            self._show(Activity.QUESTION, ViewKind.CHOICE, question.text, options, self._texts.answer)
            return
        self._last_completed = self.waiting.popleft()
        self._actions.append(EndTrial(self._last_completed, answers=self._answers))
        self.stage = replace(self.stage, done=self.stage.trials - len(self.waiting))
        self._enter(Phase.REST)
        self._show(Activity.REST, ViewKind.TEXT, self._texts.rest)

    def _answer(self, answer: Answer) -> None:
        question = self._questions[0]
        if answer.option < len(question.options):
            chosen = question.options[answer.option]
            self._actions.append(Mark(chosen.marker, answer.page_s))
            self._answers |= chosen.columns | {question.time_column: answer.took_s}
            self._questions.popleft()
            self._ask_or_complete()

    # When a trial is cut short

    def _leave_trial(self, reason: str) -> None:
        """If one is under way, it gets a row that says why it was not completed. It stays the next one."""
        if self.phase is Phase.LISTENING:
            self._actions.append(StopSound())
        if self.phase in IN_A_TRIAL:
            self._actions.append(EndTrial(self.waiting[0], reason, self._answers))
            self._show(Activity.REST, ViewKind.CROSS, "+")

    def _press(self, button: Button) -> None:
        """During a trial, a button acts on that trial. Between trials, Repeat means the last and Skip the next."""
        if button is Button.PAUSE and self.phase in (Phase.WAITING, Phase.SCORING, Phase.ASKING):
            return
        in_a_trial = self.phase in IN_A_TRIAL
        self._leave_trial(_REASONS[button])
        self._actions.append(Mark(f"interrupted={button}"))
        if button is Button.SKIP and self.waiting:
            skipped = self.waiting.popleft()
            if not in_a_trial:
                self._actions.append(EndTrial(skipped, SKIPPED))
        last = self._last_completed
        if button is Button.REPEAT and not in_a_trial and last and last not in self.waiting:
            self.waiting.appendleft(last)

        if button is Button.PAUSE and self.waiting:
            self.stage = replace(self.stage, note="paused")
            self._wait_for_start(self._texts.wait, None)
        elif self.phase is Phase.WAITING and self.waiting:
            self._show_progress()  # the wait goes on, for another trial
        else:
            self._next_trial()

    def _interrupt(self, fault: str) -> None:
        number = self.waiting[0].number
        position = self._protocol.position(self.waiting[0])
        self._leave_trial(fault)
        self._actions.append(Mark(f"interrupted={fault}"))
        self._actions.append(Warn(f"Trial {position} was interrupted: {fault.rstrip('.')}."))
        self.stage = replace(self.stage, note=f"trial {position} was interrupted: start it again, or skip it")
        self._faults[number] += 1
        if not self._pages and self._faults[number] >= MOST_TRIES:
            self.waiting.popleft()
        if self.waiting:
            self._show_progress()
            self._wait_for_start(self._texts.wait, 0.0)
        else:
            self._next_trial()
