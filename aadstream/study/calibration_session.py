"""A calibration from start to end: its trials either train a new model, or test an earlier one."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from aadstream.decoding.model import load_model
from aadstream.devices.amplifier import Amplifier
from aadstream.devices.sound_cards import Output, find_output
from aadstream.errors import InputError, Warnings
from aadstream.live.recording.status import Display
from aadstream.progress import Progress
from aadstream.recordings.channels import pick
from aadstream.session.models import Models
from aadstream.session.outcome import Run
from aadstream.settings.learning import Plan
from aadstream.settings.session_file import SessionSettings
from aadstream.signals import Array
from aadstream.study import calibration
from aadstream.study.conduct import conduct
from aadstream.study.each_alone import FIT_FILES, record_each_alone, write_each_alone
from aadstream.study.model_check import check_model
from aadstream.study.place import new_place
from aadstream.study.rehearsal import Rehearsal
from aadstream.study.scenes import prepare_sounds
from aadstream.study.verdict import judge

if TYPE_CHECKING:
    from aadstream.training.method import Method


class NewModel:
    """The trials train a model. Only this needs torch."""

    rehearsed_day = 0

    def __init__(self, method: "Method", plan: Plan) -> None:
        if method.kind.task != "side":
            raise InputError(
                f"Calibration cues sides, and {method.decoder} is no side decoder. Choose cnn, csp or cca."
            )
        self._method = method
        self.plan = plan
        self.facts: dict[str, Any] = {}

    def models(self, amplifier: Amplifier) -> Models:
        from aadstream.training.electrodes import check_count
        from aadstream.training.foreign.dry_run import dry_run

        models = calibration.to_be_trained(amplifier)
        view = self._method.view(models.side.card.channels)
        check_count(self._method.electrodes or 0, view)
        dry_run(self._method, view)
        return models

    def conclude(self, run: Run, progress: Progress) -> None:
        """Gives the run its model's card, unless there are too few trials to train on."""
        from aadstream.training.data import Data
        from aadstream.training.train import train

        if min(run.summary["trials"].values()) >= 2:
            data = Data((run.folder / "session.xdf",))
            out = run.folder / calibration.MODEL
            run.card = train(data, out, self._method, seed=self.plan.seed or 0, progress=progress)
        judge(run)


class OldModel:
    """The trials test one."""

    rehearsed_day = 1

    def __init__(self, path: Path, plan: Plan) -> None:
        self.model = load_model(path)
        if not self.model.card.curve:
            raise InputError(f"{path} holds no accuracy to compare today's with. Train it again.")
        self.plan = plan
        self.facts: dict[str, Any] = {"checked_model": {"name": path.name, "sha256": self.model.sha256}}

    def models(self, amplifier: Amplifier) -> Models:
        card = self.model.card
        models = calibration.to_be_trained(amplifier, card.envelope or "gammatone")
        pick(card.channels, models.side.card.channels, amplifier.name, f"the model {self.model.name}")
        return models

    def conclude(self, run: Run, progress: Progress) -> None:
        run.summary |= check_model(self.model, run)
        judge(run)


@dataclass(frozen=True)
class BeamFit:
    """Each talker is first recorded alone. With no microphones, that is done in the scene."""

    microphones: str | None
    loudspeakers: str | None


class CalibrationSession:
    """Building it checks all that can be checked, and records each talker alone if that is asked for."""

    def __init__(
        self, purpose: NewModel | OldModel, settings: SessionSettings, rehearse: bool, beam_fit: BeamFit | None
    ) -> None:
        self._purpose = purpose
        self._settings = calibration.cued(settings)
        self._warnings = Warnings()
        self._protocol = calibration.calibration_protocol(purpose.plan, self._settings.sound.scene)
        self._place = new_place(self._protocol, "", self._settings, (calibration.MODEL, *FIT_FILES))
        self._output: Output = find_output(self._settings.devices, self._warnings if rehearse else None)
        self._warnings.add(*calibration.repeats(self._protocol))
        self._rehearsal = Rehearsal(purpose.rehearsed_day, None, envelopes=True) if rehearse else None
        self._each_alone: tuple[list[Array], int] | None = None
        if beam_fit:
            prepare_sounds(self._protocol, self._settings, self._output, self._warnings)  # refuses before any sound
            self._each_alone = record_each_alone(self._settings.sound, beam_fit.microphones, beam_fit.loudspeakers)

    def record(self, displays: Sequence[Display]) -> Run:
        """Its verdict is for now without a result, in case what follows is interrupted."""
        run = conduct(
            self._protocol,
            self._settings,
            self._place,
            models=self._purpose.models,
            output=self._output,
            rehearsal=self._rehearsal,
            displays=displays,
            warnings=self._warnings,
            plan=self._purpose.plan,
            **self._purpose.facts,
        )
        if self._each_alone:
            write_each_alone(run.folder, *self._each_alone)
        judge(run)
        return run
