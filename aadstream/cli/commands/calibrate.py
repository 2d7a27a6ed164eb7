from typing import Annotated, Any

from typer import Option

from aadstream.cli.flags import HARDWARE, OUT, STREAM, Config, Rehearse, group_from, only, takes
from aadstream.cli.output import progress_bar, say
from aadstream.cli.results import print_card
from aadstream.errors import InputError, Warnings, require_training
from aadstream.settings.groups import FittingSettings, LabelSettings, LslSettings, SceneSettings
from aadstream.settings.learning import MethodSettings, Plan
from aadstream.settings.session_file import session_settings

_METHOD = only(MethodSettings, "decoder", "false_switches")
_SOUND = only(SceneSettings, without=("audio",)) | only(FittingSettings)


@takes(Plan, _METHOD, OUT, STREAM, _SOUND, only(LabelSettings, "markers"), LslSettings, HARDWARE)
def command(
    config: Config = None,
    rehearse: Rehearse = False,
    fit_beams: Annotated[
        bool, Option("--fit-beams", help="First record each talker alone, for learned beams.")
    ] = False,
    loudspeakers: Annotated[str | None, Option(metavar="NAME", help="The device that plays them for that.")] = None,
    **flags: Any,
) -> None:
    """Cue a listener left and right, train their model, and say whether it is good enough to go live."""
    require_training("Calibration")
    from aadstream.cli.live_view import displays
    from aadstream.devices.sound_cards import find_output
    from aadstream.report.run_report import write_report
    from aadstream.study import calibration
    from aadstream.study.conduct import conduct, new_place
    from aadstream.study.each_alone import FIT_FILES, record_each_alone, write_each_alone
    from aadstream.study.rehearsal import Rehearsal
    from aadstream.study.verdict import judge
    from aadstream.training.data import Data
    from aadstream.training.method import Method
    from aadstream.training.train import train

    method, plan = group_from(Method, flags), group_from(Plan, flags)
    if method.kind.task != "side":
        raise InputError(f"Calibration cues sides, and {method.decoder} is no side decoder. Choose cnn, csp or linear.")
    microphones = flags.pop("input_device", None)
    settings = session_settings(config, **{k: v for k, v in flags.items() if k not in _METHOD | only(Plan)})
    microphones, settings = microphones or settings.devices.input_device, calibration.cued(settings)
    protocol, warnings = calibration.calibration_protocol(plan, settings.sound.scene), Warnings()
    place, output = (
        new_place(protocol, "", settings, (calibration.MODEL, *FIT_FILES)),
        find_output(settings.devices, None),
    )
    warnings.add(*calibration.repeats(protocol))
    rehearsal = (
        Rehearsal(0, None, method.kind.takes_envelopes or method.kind.learns_from_envelopes) if rehearse else None
    )
    each_alone = record_each_alone(settings.sound, microphones, loudspeakers) if fit_beams else None
    with displays(settings.page) as shown:
        run = conduct(
            protocol, settings, place, calibration.to_be_trained, output, rehearsal, shown, warnings, plan=plan
        )
    if each_alone:
        write_each_alone(run.folder, *each_alone)
    judge(run)  # for now without a model, in case training is interrupted
    write_report(run)
    recording, model = run.folder / "session.xdf", run.folder / calibration.MODEL
    say(f"Recorded {sum(run.summary['trials'].values())} of {plan.trials} trials in {recording}.")
    if min(run.summary["trials"].values()) < 2:
        say("That is too few to train on, so there is no model.")
        return
    with progress_bar() as progress:
        run.card = train(Data((recording,)), model, method, seed=plan.seed or 0, progress=progress)
    print_card(run.card)
    judge(run)
    write_report(run)
    say(run.summary["verdict"])
    say(f"The model is {model}")
