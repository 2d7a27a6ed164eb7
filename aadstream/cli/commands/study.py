from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from aadstream.cli.flags import HARDWARE, STREAM, Rehearse, only, takes
from aadstream.cli.output import say
from aadstream.errors import InputError, Warnings
from aadstream.settings import groups
from aadstream.shipped import DEMO_MODEL

_SOUND = only(groups.SoundSettings, without=("audio", "talkers", "microphones"))
_HARDWARE = {name: flag for name, flag in HARDWARE.items() if name != "input_device"}


@takes(
    groups.RunSettings,
    groups.DecodingSettings,
    groups.OutsideSettings,
    STREAM,
    only(groups.LabelSettings, "markers"),
    _SOUND,
    groups.LslSettings,
    _HARDWARE,
)
def command(
    study: Annotated[Path, Argument(metavar="STUDY.toml", help="The study file.")],
    participant: Annotated[str, Option(metavar="ID", help="Who listens. It fixes the order of the conditions.")] = "",
    resume: Annotated[bool, Option("--resume", help="Go on with the first unfinished trial in --out.")] = False,
    check: Annotated[bool, Option("--check", help="Only check the study and all its files.")] = False,
    rehearse: Rehearse = False,
    **flags: Any,
) -> None:
    """Take one participant through a listening study: its trials, conditions, questions and ratings."""
    from aadstream.cli.live_view import displays
    from aadstream.devices.sound_cards import Output, find_output
    from aadstream.report.run_report import write_report
    from aadstream.session.models import load_models, steered_from_outside
    from aadstream.study import conduct, logbook
    from aadstream.study.balance import balanced, participant_number
    from aadstream.study.rehearsal import Rehearsal
    from aadstream.study.study_file import read_study

    (protocol, settings), warnings = read_study(study, flags), Warnings()
    if not check and not participant.strip():
        raise InputError("No participant is given. Give their ID with --participant, such as P01.")
    protocol = balanced(protocol, participant)
    settings = settings.changed(dashboard=settings.page.dashboard or protocol.asks)
    if not (settings.decoding.model or settings.outside.steer_from) and (rehearse or check):
        say("With no --model, the demo's stands in.")
        settings = settings.changed(model=DEMO_MODEL)
    models = None if settings.outside.steer_from else load_models(settings.decoding, warnings)
    if models:
        for condition in protocol.conditions.values():
            models.side.card.controller(condition.controller)
    if check:
        conduct.prepare_sounds(protocol, settings, Output())
        counts = ", ".join(
            f"{name} {sum(t.condition == name and not t.practice for t in protocol.trials)}"
            for name in protocol.conditions
        )
        say(f"The study is in order. Practice apart, its trials by condition are: {counts}.")
        say(f"It takes {protocol.minutes:.1f} minutes, and the time for answers and breaks.")
        return
    place = (conduct.resumed_place if resume else conduct.new_place)(protocol, participant, settings)
    output, seed = find_output(settings.devices, warnings if rehearse else None), participant_number(participant)
    rehearsal = (
        Rehearsal(seed, models.side.card.channels if models else None, not models or bool(models.envelope))
        if rehearse
        else None
    )
    with displays(settings.page) as shown:
        run = conduct.conduct(
            protocol,
            settings,
            place,
            lambda eeg: models or steered_from_outside(eeg, settings, warnings),
            output,
            rehearsal,
            shown,
            warnings,
            participant=participant,
        )
    write_report(run)
    done, total = len(logbook.finished(place.folder)), len(protocol.trials)
    say(f"{done} of {total} trials are finished, and are in {place.folder / logbook.TRIALS}.")
    if done < total:
        say("To go on, run the same command with --resume.")
