from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from aadstream.cli.flags import HARDWARE, OUT, STREAM, Config, Rehearse, group_from, only, takes
from aadstream.cli.output import note, print_table, progress_bar, say
from aadstream.cli.results import print_card
from aadstream.errors import InputError, Warnings, require_training
from aadstream.settings.groups import FittingSettings, LabelSettings, LslSettings, SceneSettings
from aadstream.settings.learning import MethodSettings, Plan
from aadstream.settings.session_file import session_settings

if TYPE_CHECKING:
    from aadstream.devices.amplifier import Amplifier
    from aadstream.session.models import Models
    from aadstream.session.outcome import Run

_METHOD = only(MethodSettings, "decoder", "false_switches", "caution", "epochs", "window", "electrodes")
_SOUND = only(SceneSettings, without=("audio", "microphone_order")) | only(FittingSettings)


class _NewModel:
    """The trials train a model."""

    def __init__(self, flags: dict[str, Any]) -> None:
        require_training("Calibration")
        from aadstream.training.foreign.given_network import method_from

        self._method, self.plan = method_from({k: v for k, v in flags.items() if k in _METHOD}), group_from(Plan, flags)
        kind = self._method.kind
        if kind.task != "side":
            raise InputError(
                f"Calibration cues sides, and {flags['decoder']} is no side decoder. Choose cnn, csp or cca."
            )
        self.session = 0
        self.facts: dict[str, Any] = {}

    def models(self, amplifier: "Amplifier") -> "Models":
        from aadstream.study.calibration import to_be_trained
        from aadstream.training.electrodes import check_count
        from aadstream.training.foreign.dry_run import dry_run

        view = self._method.view((models := to_be_trained(amplifier)).side.card.channels)
        check_count(self._method.electrodes or 0, view)
        dry_run(self._method, view)
        return models

    def conclude(self, run: "Run") -> None:
        from aadstream.study.calibration import MODEL
        from aadstream.training.data import Data
        from aadstream.training.train import train

        if min(run.summary["trials"].values()) < 2:
            say("That is too few to train on.")
            return
        with progress_bar() as progress:
            data, seed = Data((run.folder / "session.xdf",)), self.plan.seed or 0
            run.card = train(data, run.folder / MODEL, self._method, seed=seed, progress=progress)
        print_card(run.card)
        say(f"The model is {run.folder / MODEL}")


class _OldModel:
    """The trials test one."""

    def __init__(self, path: Path, flags: dict[str, Any]) -> None:
        from aadstream.decoding.model import load_model
        from aadstream.study.model_check import SHORT_BLOCK

        if given := [name.replace("_", "-") for name in _METHOD if name in flags]:
            raise InputError(f"--{given[0]} is for training, and --model only tests an earlier model. Leave one out.")
        if "out" in flags and path.resolve().parent == flags["out"].resolve():
            raise InputError(f"{flags['out']} holds the model that is to be tested. Choose another --out.")
        self._model, self.plan = load_model(path), group_from(Plan, SHORT_BLOCK | flags)
        if not self._model.card.curve:
            raise InputError(f"{path} holds no accuracy to compare today's with. Train it again.")
        self.session = 1
        self.facts: dict[str, Any] = {"checked_model": {"name": path.name, "sha256": self._model.sha256}}

    def models(self, amplifier: "Amplifier") -> "Models":
        from aadstream.recordings.channels import pick
        from aadstream.study.calibration import to_be_trained

        models = to_be_trained(amplifier, self._model.card.envelope or "gammatone")
        pick(self._model.card.channels, models.side.card.channels, amplifier.name, f"the model {self._model.name}")
        return models

    def conclude(self, run: "Run") -> None:
        from aadstream.study.model_check import check_model

        run.summary |= check_model(self._model, run)
        rows = [
            [one["trial"], one["attend"], one["windows"], f"{one['accuracy']:.0%}", f"{one['mean_p_left']:.2f}"]
            for one in run.summary["model_check"]["trials"]
        ]
        print_table(["trial", "attend", "windows", "accuracy", "mean p(left)"], rows)
        for caution in self._model.card.cautions:
            note(f"Warning: {caution}")


@takes(Plan, _METHOD, OUT, STREAM, _SOUND, only(LabelSettings, "markers"), LslSettings, HARDWARE)
def command(
    config: Config = None,
    rehearse: Rehearse = False,
    model: Annotated[
        Path | None, Option(metavar="OLD.onnx", help="Train nothing, but test this model on 12 trials of 15 s.")
    ] = None,
    fit_beams: Annotated[
        bool, Option("--fit-beams", help="First record each talker alone, for learned beams.")
    ] = False,
    loudspeakers: Annotated[str | None, Option(metavar="NAME", help="The device that plays them for that.")] = None,
    **flags: Any,
) -> None:
    """Cue a listener left and right, train their model, and say whether it will help them."""
    from aadstream.cli.live_view import displays
    from aadstream.devices.sound_cards import find_output
    from aadstream.report.run_report import write_report
    from aadstream.study import calibration
    from aadstream.study.conduct import conduct, prepare_sounds
    from aadstream.study.each_alone import FIT_FILES, record_each_alone, write_each_alone
    from aadstream.study.place import new_place
    from aadstream.study.rehearsal import Rehearsal
    from aadstream.study.verdict import judge

    purpose = _OldModel(model, flags) if model else _NewModel(flags)
    plan, microphones = purpose.plan, flags.pop("input_device", None)
    settings = session_settings(config, **{k: v for k, v in flags.items() if k not in _METHOD | only(Plan)})
    microphones, settings = microphones or settings.devices.input_device, calibration.cued(settings)
    protocol, warnings = calibration.calibration_protocol(plan, settings.sound.scene), Warnings()
    place = new_place(protocol, "", settings, (calibration.MODEL, *FIT_FILES))
    output = find_output(settings.devices, warnings if rehearse else None)
    warnings.add(*calibration.repeats(protocol))
    rehearsal = Rehearsal(purpose.session, None, envelopes=True) if rehearse else None
    each_alone = None
    if fit_beams:
        prepare_sounds(protocol, settings, output, warnings)  # whatever is refused, is so before the loudspeakers play
        each_alone = record_each_alone(settings.sound, microphones, loudspeakers)
    with displays(settings.page) as shown:
        facts = purpose.facts | {"plan": plan}
        run = conduct(protocol, settings, place, purpose.models, output, rehearsal, shown, warnings, **facts)
    if each_alone:
        write_each_alone(run.folder, *each_alone)
    judge(run)  # for now without a result, in case what follows is interrupted
    write_report(run)
    say(f"Recorded {sum(run.summary['trials'].values())} of {plan.trials} trials in {run.folder / 'session.xdf'}.")
    purpose.conclude(run)
    judge(run)
    write_report(run)
    say(run.summary["verdict"])
