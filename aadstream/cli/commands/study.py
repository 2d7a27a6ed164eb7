from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from aadstream.cli.flags import HARDWARE, STREAM, Rehearse, only, takes
from aadstream.cli.output import say
from aadstream.errors import InputError, Warnings
from aadstream.settings import groups
from aadstream.settings.session_file import stated_in

_SOUND = only(groups.SoundSettings, without=("audio", "talkers", "microphones", "microphone_order"))
_HARDWARE = {name: flag for name, flag in HARDWARE.items() if name != "input_device"}


@takes(
    groups.RunSettings,
    groups.DecodingSettings,
    groups.AdaptSettings,
    groups.OutsideSettings,
    STREAM,
    only(groups.LabelSettings, "markers"),
    _SOUND,
    groups.LslSettings,
    _HARDWARE,
)
def command(
    path: Annotated[Path, Argument(metavar="STUDY.toml", help="The study file.")],
    participant: Annotated[str, Option(metavar="ID", help="Who listens. It fixes their conditions and order.")] = "",
    config: Annotated[
        Path | None, Option(metavar="SESSION.toml", help="This listener's session file. It overrides the study file.")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on with the first unfinished trial in --out, with the settings stored there.")
    ] = False,
    change_settings: Annotated[
        bool, Option("--change-settings", help="Resume with other settings on purpose. The results say so.")
    ] = False,
    check: Annotated[
        bool,
        Option("--check", help="Only check the study, and list its levels, and with --participant their schedule."),
    ] = False,
    rehearse: Rehearse = False,
    **flags: Any,
) -> None:
    """Take one participant through a listening study: its trials, conditions, questions and ratings."""
    from aadstream.cli.live_view import displays
    from aadstream.cli.study_check import print_check
    from aadstream.report.run_report import write_report
    from aadstream.session.models import amplifier_eeg
    from aadstream.study import logbook, preparation
    from aadstream.study.balance import participant_number
    from aadstream.study.cautions import cautions
    from aadstream.study.conduct import conduct
    from aadstream.study.rehearsal import Rehearsal

    warnings = Warnings()
    flags = stated_in(config, flags)
    study = preparation.new_study(path, participant, flags, rehearse)
    if resume:
        study = preparation.resumed_study(study, path, flags, change_settings, warnings)
    elif change_settings:
        raise InputError("--change-settings is for a study that is resumed. Add --resume, or leave it out.")
    if not check and not study.participant.strip():
        raise InputError("No participant is given. Give their ID with --participant, such as P01.")
    if preparation.needs_a_model(study) and (study.rehearsal or check):
        say("With no --model, the demo's stands in.")
        study = preparation.with_demo_model(study)
    warnings.add(*cautions(study.protocol, study.settings.sound.scene, study.participant))
    models = preparation.study_models(study, warnings)
    if check:
        print_check(study, warnings)
        return

    place, output = preparation.open_place(study, warnings)
    settings = study.settings.changed(dashboard=study.settings.page.dashboard or study.protocol.asks)
    rehearsal = None
    if study.rehearsal:
        channels = models.card.channels if models.card else None
        envelopes = not models.fixed or bool(models.fixed.envelope)
        rehearsal = Rehearsal(participant_number(study.participant), channels, envelopes)
    with displays(settings.page) as shown:
        run = conduct(
            protocol=study.protocol,
            settings=settings,
            place=place,
            models=lambda amplifier: models.fixed or models(amplifier_eeg(amplifier)),
            output=output,
            rehearsal=rehearsal,
            displays=shown,
            warnings=warnings,
            participant=study.participant,
        )
    say(f"The report is {write_report(run)}")
    done = len(logbook.finished(place.folder))
    total = len(study.protocol.trials)
    say(f"{done} of {total} trials are finished, and are in {place.folder / logbook.TRIALS}.")
    if done < total:
        say(f"To go on, run: aadstream study {path} --out {place.folder} --resume")
