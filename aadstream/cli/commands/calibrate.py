from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from aadstream.cli.flags import HARDWARE, OUT, STREAM, Config, Rehearse, group_from, only, takes
from aadstream.cli.output import note, print_table, progress_bar, say
from aadstream.cli.results import print_card
from aadstream.errors import InputError, require_training
from aadstream.settings.groups import FittingSettings, LabelSettings, LslSettings, SceneSettings
from aadstream.settings.learning import MethodSettings, Plan
from aadstream.settings.session_file import session_settings

if TYPE_CHECKING:
    from aadstream.session.outcome import Run
    from aadstream.study.calibration_session import NewModel, OldModel

_METHOD = only(MethodSettings, "decoder", "false_switches", "caution", "epochs", "window", "electrodes")
_SOUND = only(SceneSettings, without=("audio", "microphone_order")) | only(FittingSettings)


def _purpose(model: Path | None, flags: dict[str, Any]) -> "NewModel | OldModel":
    from aadstream.study.calibration_session import NewModel, OldModel
    from aadstream.study.model_check import SHORT_BLOCK

    of_the_method = {name: flags[name] for name in _METHOD if name in flags}
    if model is None:
        require_training("Calibration")
        from aadstream.training.foreign.given_network import method_from

        return NewModel(method_from(of_the_method), group_from(Plan, flags))
    if of_the_method:
        flag = next(iter(of_the_method)).replace("_", "-")
        raise InputError(f"--{flag} is for training, and --model only tests an earlier model. Leave one out.")
    if "out" in flags and model.resolve().parent == flags["out"].resolve():
        raise InputError(f"{flags['out']} holds the model that is to be tested. Choose another --out.")
    return OldModel(model, group_from(Plan, SHORT_BLOCK | flags))


def _print_check(run: "Run", cautions: list[str]) -> None:
    rows = [
        [one["trial"], one["attend"], one["windows"], f"{one['accuracy']:.0%}", f"{one['mean_p_left']:.2f}"]
        for one in run.summary["model_check"]["trials"]
    ]
    print_table(["trial", "attend", "windows", "accuracy", "mean p(left)"], rows)
    for caution in cautions:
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
    from aadstream.report.run_report import write_report
    from aadstream.study.calibration import MODEL
    from aadstream.study.calibration_session import BeamFit, CalibrationSession, OldModel

    purpose = _purpose(model, flags)
    microphones = flags.pop("input_device", None)
    of_the_session = {name: value for name, value in flags.items() if name not in _METHOD | only(Plan)}
    settings = session_settings(config, **of_the_session)
    beam_fit = BeamFit(microphones or settings.devices.input_device, loudspeakers) if fit_beams else None
    if (microphones or loudspeakers) and not fit_beams:
        note("Warning: --input-device and --loudspeakers have no effect without --fit-beams.")
    session = CalibrationSession(purpose, settings, rehearse, beam_fit)
    with displays(settings.page) as shown:
        run = session.record(shown)
    write_report(run)
    recorded = sum(run.summary["trials"].values())
    say(f"Recorded {recorded} of {purpose.plan.trials} trials in {run.folder / 'session.xdf'}.")

    with progress_bar() as progress:
        purpose.conclude(run, progress)
    if isinstance(purpose, OldModel):
        _print_check(run, purpose.model.card.cautions)
    elif run.card:
        print_card(run.card)
        say(f"The model is {run.folder / MODEL}")
    else:
        say("That is too few to train on.")
    write_report(run)
    say(run.summary["verdict"])
