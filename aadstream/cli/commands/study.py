from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from aadstream.cli.flags import HARDWARE, STREAM, Rehearse, only, takes
from aadstream.cli.output import print_table, progress_bar, say
from aadstream.errors import InputError, Warnings
from aadstream.settings import groups
from aadstream.settings.session_file import stated_in

if TYPE_CHECKING:
    from aadstream.study.preparation import Study

_SOUND = only(groups.SoundSettings, without=("audio", "talkers", "microphones", "microphone_order"))
_HARDWARE = {name: flag for name, flag in HARDWARE.items() if name != "input_device"}
_NOTICED_SHARE = 0.001


def _print_check(study: "Study", warnings: Warnings) -> None:
    from aadstream.study.level_check import check_levels

    protocol = study.protocol
    with progress_bar() as progress:
        unit, levels = check_levels(protocol, study.settings, warnings, progress)
    parts = ["left talker", "right talker", "noise"][: len(levels[0].parts_db)]
    rows = []
    for trial, level in zip(protocol.trials, levels, strict=True):
        levels_db = [*level.parts_db, level.mean_db, level.highest_db]
        rows.append([trial.number, *(f"{level_db:.1f}" for level_db in levels_db)])
    print_table(["trial", *parts, "heard", "highest"], rows, f"Expected levels in {unit}")
    say("Each part is given with the gain. Heard is their sum at the louder ear, with the audiogram too.")
    shares = {"ceiling": [one.ceiling_share for one in levels], "limiter": [one.limiter_share for one in levels]}
    held_down = False
    for name, of_each_trial in shares.items():
        trials = [f"{n} ({share:.1%})" for n, share in enumerate(of_each_trial, 1) if share >= _NOTICED_SHARE]
        if trials:
            held_down = True
            say(f"The {name} would hold the sound down in trial {', '.join(trials)} of the time. Lower --gain.")
    if not held_down:
        say("Neither the limiter nor a ceiling would work in any trial.")
    counts = []
    for name in protocol.conditions:
        counted = [trial for trial in protocol.trials if trial.condition == name and not trial.practice]
        counts.append(f"{name} {len(counted)}")
    say(f"The study is in order. Practice apart, its trials by condition are: {', '.join(counts)}.")
    say(f"It takes {protocol.minutes:.1f} minutes, and the time for answers and breaks.")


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
    participant: Annotated[str, Option(metavar="ID", help="Who listens. It fixes the order of the conditions.")] = "",
    config: Annotated[
        Path | None, Option(metavar="SESSION.toml", help="This listener's session file. It overrides the study file.")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on with the first unfinished trial in --out, with the settings stored there.")
    ] = False,
    change_settings: Annotated[
        bool, Option("--change-settings", help="Resume with other settings on purpose. The results say so.")
    ] = False,
    check: Annotated[bool, Option("--check", help="Only check the study, and list each trial's level.")] = False,
    rehearse: Rehearse = False,
    **flags: Any,
) -> None:
    """Take one participant through a listening study: its trials, conditions, questions and ratings."""
    from aadstream.cli.live_view import displays
    from aadstream.report.run_report import write_report
    from aadstream.session.models import amplifier_eeg
    from aadstream.study import logbook, preparation
    from aadstream.study.balance import participant_number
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
    models = preparation.study_models(study, warnings)
    if check:
        _print_check(study, warnings)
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
    write_report(run)
    done = len(logbook.finished(place.folder))
    total = len(study.protocol.trials)
    say(f"{done} of {total} trials are finished, and are in {place.folder / logbook.TRIALS}.")
    if done < total:
        say(f"To go on, run: aadstream study {path} --out {place.folder} --resume")
