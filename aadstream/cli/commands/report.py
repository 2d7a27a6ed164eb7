from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from aadstream.cli.flags import Force, new_folder
from aadstream.cli.output import note, progress_bar, say
from aadstream.cli.results import finish_run
from aadstream.errors import InputError


def _is_a_run(folder: Path) -> bool:
    from aadstream.study import logbook

    return (folder / "decisions.csv").exists() or (folder / logbook.PLAN).exists()


def _participants(folders: list[Path]) -> list[Path]:
    """Each folder that holds participants is replaced by theirs."""
    from aadstream.study.analysis.participant import participants_in

    found = []
    for folder in folders:
        if _is_a_run(folder):
            found.append(folder)
            continue
        inside = participants_in(folder)
        if not inside:
            raise InputError(
                f"{folder} holds no decisions, and no participant's folder. "
                "Give the folder of a run or of a participant, or the one that holds the participants."
            )
        others = [path.name for path in sorted(folder.iterdir()) if path.is_dir() and path not in inside]
        if others:
            say(f"In {folder}, these are no participant's folders and are left out: {', '.join(others)}.")
        found += inside
    return found


def _join(folders: list[Path], out: Path, force: bool) -> None:
    from aadstream.report.joint_report import write_joint_report
    from aadstream.report.study_words import count_of
    from aadstream.study import logbook

    summary = write_joint_report(folders, out, force)
    for warning in summary["warnings"]:
        note(f"Warning: {warning}")
    say(f"Counted {count_of(summary['trials'], 'trial')} of {', '.join(summary['participants'])}.")
    heard_twice = sum(len(trials) for trials in summary["heard_twice"].values())
    if heard_twice:
        say(f"{heard_twice} of them had been heard before, so results are given with and without such trials.")
    say(f"Every participant's rows are in {out / logbook.TRIALS}.")
    say(f"The report is {out / 'report.html'}")


def _report_participant(folder: Path) -> None:
    """Each part gets its summary again. One that was killed before its first decision has nothing to sum up."""
    from aadstream.report.participant_report import write_participant_report
    from aadstream.report.rebuild import rebuild
    from aadstream.study.analysis.participant import read_participant

    participant = read_participant(folder)
    card = None
    for part in participant.parts:
        try:
            with progress_bar() as progress:
                card = rebuild(part.folder, None, False, progress).card or card
        except InputError as error:
            note(f"Warning: {part.folder} gets no new summary, but its trials are reported. {error}")
    report = write_participant_report(folder, card)
    completed = len(participant.counted)
    say(f"Practice apart, {participant.name} has completed {completed} of {len(participant.planned)} trials.")
    say(f"The report is {report}")


def command(
    folders: Annotated[
        list[Path],
        Argument(metavar="DIR...", help="A run's folder, participants' folders, or the folder that holds those."),
    ],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Where to write.  [default: the run's folder, or a new one for joint results]"),
    ] = None,
    force: Force = False,
) -> None:
    """Make a run's summary and report again, even if it was killed, or join a study's participants."""
    from aadstream.report.rebuild import rebuild
    from aadstream.study.analysis.participant import is_participant, owner_of

    first = folders[0]
    participant = owner_of(first)
    if len(folders) > 1 or not (participant or _is_a_run(first)) or (out and is_participant(first)):
        _join(_participants(folders), out or new_folder("study"), force)
    elif participant and not out:
        _report_participant(participant)
    else:
        with progress_bar() as progress:
            run = rebuild(first, out, force, progress)
        finish_run(run)
