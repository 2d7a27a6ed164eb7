from typing import Annotated, Any

from typer import Option

from aadstream.cli import options as o
from aadstream.cli.groups import DEVICES, EARS, LSL, PAGE, SCENE, takes
from aadstream.cli.output import progress_bar, say
from aadstream.cli.results import print_card
from aadstream.errors import InputError, require_training


@takes({"out": o.Out, "config": o.Config, "force": o.MaybeForce}, LSL, DEVICES, PAGE, SCENE, EARS)
def command(
    trials: Annotated[int, Option(help="How many trials, half of them to each side.")] = 20,
    trial_seconds: Annotated[float, Option(help="Each trial's length.")] = 30.0,
    cue_seconds: Annotated[float, Option(help="How long the cue shows before a trial.")] = 2.0,
    rest_seconds: Annotated[float, Option(help="The pause after a trial.")] = 3.0,
    decoder: Annotated[str, Option(help="The decoder to train.")] = "cnn",
    seed: Annotated[int | None, Option(min=0, max=2**31, help="Fixes the order of the trials.")] = None,
    fit_beams: Annotated[
        bool, Option("--fit-beams", help="First record each talker alone, for learned beams.")
    ] = False,
    loudspeakers: Annotated[str | None, Option(metavar="NAME", help="The device that plays them for that.")] = None,
    **flags: Any,
) -> None:
    """Cue a listener left and right, train their model, and say whether it is good enough to go live."""
    require_training("Calibration")
    from aadstream.cli.live_view import displays
    from aadstream.report.run import write_report
    from aadstream.session import calibration
    from aadstream.session.live.running import run_live
    from aadstream.session.run import check_folder
    from aadstream.session.settings import session_settings
    from aadstream.training.method import Method
    from aadstream.training.train import Data, train

    method, plan = Method(decoder), calibration.Plan(trials, trial_seconds, cue_seconds, rest_seconds, seed)
    if method.kind.task != "side":
        raise InputError(f"Calibration cues sides, and {decoder} is no side decoder. Choose cnn, csp, linear or fused.")
    microphones = flags.pop("input_device")
    settings = session_settings(**flags)
    microphones = microphones or settings.input_device
    settings = calibration.cued(settings)
    protocol = calibration.protocol(settings, plan)
    check_folder(settings, protocol.files)
    each_alone = calibration.record_each_alone(settings, microphones, loudspeakers) if fit_beams else None
    with displays(settings) as shown:
        run = run_live(settings, shown, protocol=protocol)
    if each_alone:
        calibration.write_each_alone(run.folder, *each_alone)
    write_report(run)
    recording, model = run.folder / "session.xdf", run.folder / calibration.MODEL
    say(f"Recorded {len(run.trials)} of {trials} trials in {recording}.")
    if min(sum(trial.side == side for trial in run.trials) for side in ("left", "right")) < 2:
        say("That is too few to train on, so there is no model.")
        return
    with progress_bar() as progress:
        run.card = train(Data((recording,)), model, method, seed=seed or 0, progress=progress)
    print_card(run.card)
    write_report(run, calibration.verdict(run.card))
    say(calibration.verdict(run.card))
    say(f"The model is {model}")
