"""The protocol's state machine, with no clock: every order of buttons, keys, faults and resuming."""

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from aadstream.live.commands import Answer, ArrowKey, Button, PagesOpen, SpaceBar, WordsTicked
from aadstream.live.stage import ViewKind
from aadstream.settings.groups import BeamSettings
from aadstream.shipped import DEMO_TALKERS
from aadstream.study.events import Attend, BeginTrial, EndTrial, Mark, MarkView, StartSound, Stop, StopSound, Tick
from aadstream.study.logbook import SKIPPED
from aadstream.study.machine import MOST_TRIES, Phase, ProtocolMachine
from aadstream.study.protocol import Condition, CuedTrial, Protocol, Rating

CONDITIONS = {"off": Condition("off", "markov", BeamSettings())}


def protocol_of(*trials, ratings=(), lead_in_s=0.0):
    trials = [
        CuedTrial(number, DEMO_TALKERS, **{"attend": "left", "seconds": 4, "condition": "off"} | keys)
        for number, keys in enumerate(trials, 1)
    ]
    return Protocol(tuple(trials), CONDITIONS, 1.0, 1.0, ratings, lead_in_s=lead_in_s)


class Session:
    """Stands in for the director, and notes all that the machine asks for and shows."""

    def __init__(self, protocol, waiting=None):
        self.machine = ProtocolMachine(protocol, waiting or protocol.trials, has_page=True)
        self.actions, self.views = [], [self.machine.stage.view]
        self.time_s, self.started_s, self.lead_in_s = 0.0, None, protocol.lead_in_s

    def send(self, event):
        actions = self.machine.handle(event)
        self.actions += actions
        if StartSound() in actions:
            self.started_s = self.time_s + self.lead_in_s
        if self.machine.stage.view != self.views[-1]:
            self.views.append(self.machine.stage.view)
        return actions

    def tick(self, seconds=0.5, **state):
        self.time_s += seconds
        return self.send(Tick(self.time_s, played_s=self.time_s - (self.started_s or 0), **state))

    def cooperate(self):
        """One step of a participant and an experimenter who want to get on."""
        view = self.machine.stage.view
        if view.kind is ViewKind.CHOICE:
            return self.send(Answer(view.number, 1, 0.25))
        if self.machine.stage.words:
            return self.send(WordsTicked(view.number, frozenset({0, 2, 9})))
        return self.send(Button.START) if self.machine.phase is Phase.WAITING else self.tick()

    def run_until(self, phase):
        for _ in range(500):
            if self.machine.phase is phase:
                return
            self.cooperate()
        raise AssertionError(f"{phase} never came")


def test_a_trial_from_its_cue_to_its_rating():
    question = {"switch_s": 2, "question": "Who?", "answers": ("she", "he"), "correct": "he"}
    session = Session(protocol_of(question, ratings=(Rating("effort", "How hard?", (3, 5), "easy"),)))
    session.run_until(Phase.ENDED)
    trial = session.actions[0].trial
    answers = {"answer": "he", "correct": True, "answer_rt_s": 0.25, "effort": 4, "effort_rt_s": 0.25}
    assert session.actions == [
        *(BeginTrial(trial), Mark("trial=1"), Mark("condition=off"), MarkView("cue left")),
        *(StartSound(), Attend("left"), MarkView("cue right"), Attend("right"), StopSound()),
        *(MarkView("question=Who?"), Mark("answer=he"), Mark("rating effort=4"), EndTrial(trial, "", answers)),
    ]
    shown = ["Listen left", "+", "Listen right", "+", "Who?", "How hard?", "Rest", "Finished. Thank you."]
    assert [view.text for view in session.views[1:]] == shown and session.views[6].options == ("3|easy", "4|", "5|")


def test_the_label_waits_for_the_talkers_and_only_the_experimenter_sees_the_words():
    session = Session(protocol_of({"words": "one cat one dog"}, lead_in_s=2))
    session.run_until(Phase.LISTENING)
    assert [session.tick(1.5), session.tick(0.5)] == [[], [Attend("left")]]
    session.run_until(Phase.SCORING)
    assert session.send(WordsTicked(session.machine.stage.view.number - 1, frozenset())) == []
    session.run_until(Phase.ENDED)
    assert session.actions[-1].answers == {"words_repeated": "one one", "words_correct": 0.5}
    assert "cat" not in str(session.views) and session.machine.stage.words == ()


@pytest.mark.parametrize("button", [Button.SKIP, Button.PAUSE])
def test_the_break_comes_however_its_block_ends(button):
    session = Session(protocol_of({"block": "A"}, {"block": "B"}))
    session.run_until(Phase.LISTENING if button is Button.SKIP else Phase.REST)
    session.send(button)
    session.run_until(Phase.CUE)
    assert [view.text for view in session.views[-2:]] == ["Take a break.", "Listen left"]


def test_with_nobody_there_it_starts_by_itself_and_gives_up_on_a_trial_that_keeps_failing():
    session = Session(protocol_of({}, {}))
    for _ in range(200):
        session.tick(fault="no EEG" if session.machine.stage.done == 0 else "")
    rows = [(one.trial.number, one.reason) for one in session.actions if isinstance(one, EndTrial)]
    assert rows == [(1, "no EEG")] * MOST_TRIES + [(2, "")] and session.machine.phase is Phase.ENDED


TRIALS = st.fixed_dictionaries(
    {"block": st.sampled_from("AB"), "practice": st.booleans()},
    optional={"attend": st.sampled_from(["right", "free"]), "question": st.just("Who?"), "words": st.just("a b c")},
).map(lambda keys: keys | {"answers": ("a", "b")})


class AnyOrder(RuleBasedStateMachine):
    """Keeps a logbook of its own from the machine's actions, and checks each action against it."""

    @initialize(trials=st.lists(TRIALS, min_size=1, max_size=5), lead_in_s=st.sampled_from([0, 1]))
    def begin(self, trials, lead_in_s):
        self.protocol = protocol_of(*trials, lead_in_s=lead_in_s)
        self.rows, self.repeats_asked = [], 0
        self.open(self.protocol.trials)

    def open(self, waiting):
        self.session = Session(self.protocol, waiting)
        self.under_way, self.playing, self.last_block, self.rested = None, False, None, True
        self.checked = 0

    def finished(self):
        return {number for number, reason in self.rows if reason in ("", SKIPPED)}

    def given_up(self):
        faults = [number for number, reason in self.rows if reason == "no EEG"]
        return {number for number in faults if faults.count(number) >= MOST_TRIES}

    @rule(steps=st.integers(1, 14))
    def get_on(self, steps):
        for _ in range(steps):
            self.session.cooperate()
            self.actions_are_in_order()

    @rule(healthy=st.booleans(), ready=st.booleans(), fault=st.sampled_from(["", "no EEG"]))
    def tick(self, healthy, ready, fault):
        began = any(
            isinstance(one, BeginTrial) for one in self.session.tick(healthy=healthy, sound_ready=ready, fault=fault)
        )
        assert healthy or not began

    @rule(button=st.sampled_from(Button))
    def press(self, button):
        self.repeats_asked += button is Button.REPEAT
        self.session.send(button)

    @rule(count=st.integers(0, 2))
    def pages(self, count):
        self.session.send(PagesOpen(count))

    @rule(age=st.integers(0, 2), option=st.integers(0, 3), side=st.sampled_from(["left", "right"]))
    def keys(self, age, option, side):
        number = self.session.machine.stage.view.number - age
        before = self.session.machine.phase
        late = self.session.send(Answer(number, option, 0.1)) + self.session.send(SpaceBar(number))
        assert not age or (late, self.session.machine.phase) == ([], before)
        self.actions_are_in_order()
        self.session.send(ArrowKey(side))

    @rule()
    def stop_and_resume(self):
        self.session.send(Stop())
        self.actions_are_in_order()
        assert self.under_way is None
        if waiting := [trial for trial in self.protocol.trials if trial.number not in self.finished()]:
            self.open(waiting)

    @invariant()
    def actions_are_in_order(self):
        for action in self.session.actions[self.checked :]:
            if isinstance(action, BeginTrial):
                block = action.trial.block, action.trial.practice
                assert self.under_way is None and (block == self.last_block or self.rested), "a break was missed"
                self.under_way, self.last_block, self.rested = action.trial, block, False
            elif isinstance(action, StartSound | StopSound):
                assert self.under_way and self.playing == isinstance(action, StopSound)
                self.playing = not self.playing
            elif isinstance(action, Attend):
                assert self.playing
            elif isinstance(action, EndTrial):
                assert not self.playing
                assert action.trial == self.under_way or (self.under_way, action.reason) == (None, SKIPPED)
                assert action.reason or ("answer" in action.answers) == bool(action.trial.question)
                assert action.reason or ("words_correct" in action.answers) == bool(action.trial.words)
                self.rows.append((action.trial.number, action.reason))
                self.under_way = None
        self.checked = len(self.session.actions)
        self.rested |= self.session.machine.stage.view.kind is ViewKind.WAIT

    @invariant()
    def no_trial_is_lost_or_counted_twice(self):
        waiting = [trial.number for trial in self.session.machine.waiting]
        assert len(set(waiting)) == len(waiting)
        assert {*waiting, *self.finished(), *self.given_up()} == {trial.number for trial in self.protocol.trials}
        completed = [number for number, reason in self.rows if not reason]
        assert len(completed) - len(set(completed)) <= self.repeats_asked

    def teardown(self):
        if hasattr(self, "session"):
            for _ in range(200):
                self.session.cooperate()
                self.actions_are_in_order()
            assert self.session.machine.phase is Phase.ENDED
            assert len(self.finished() | self.given_up()) == len(self.protocol.trials)


TestAnyOrder = AnyOrder.TestCase
TestAnyOrder.settings = settings(max_examples=150, stateful_step_count=30, deadline=None, derandomize=True)
