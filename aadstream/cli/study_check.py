"""What `study --check` prints."""

from aadstream.cli.output import print_table, progress_bar, say
from aadstream.errors import Warnings
from aadstream.study.level_check import TrialLevel, check_levels
from aadstream.study.preparation import Study
from aadstream.study.protocol import Protocol
from aadstream.study.scenes import scene_of

_NOTICED_SHARE = 0.001


def _print_schedule(study: Study) -> None:
    protocol = study.protocol
    headers = ["place", "trial", "block", "attend", "condition", "snr", "balance", "angles", "depth"]
    rows = []
    for trial in protocol.schedule:
        scene = scene_of(protocol, trial, study.settings.sound.scene)
        cells = {
            "place": protocol.position(trial),
            "trial": trial.number,
            "block": "practice" if trial.practice else trial.block,
            "attend": trial.attend if trial.switch_s is None else f"{trial.attend}, switch",
            "condition": trial.condition,
            "snr": "quiet" if scene.snr is None else f"{scene.snr:g}",
            "balance": f"{scene.balance + 0:g}",
            "angles": "{:g},{:g}".format(*scene.angles),
            "depth": f"{scene.depth:g}",
        }
        if protocol.adaptive and not trial.practice:
            cells[protocol.adaptive.variable] = "adaptive"
        rows.append(cells)
    if protocol.blind:
        headers = headers[: headers.index("condition")]
    print_table(headers, [[row[name] for name in headers] for row in rows], f"The schedule of {study.participant}")


def _print_levels(protocol: Protocol, unit: str, levels: list[TrialLevel]) -> None:
    parts = ["left talker", "right talker", "noise"][: max(len(level.parts_db) for level in levels)]
    rows = []
    for trial, level in zip(protocol.trials, levels, strict=True):
        parts_db = [f"{part_db:.1f}" for part_db in level.parts_db]
        if len(parts_db) < len(parts):
            parts_db.append("none")
        rows.append([trial.number, *parts_db, f"{level.mean_db:.1f}", f"{level.highest_db:.1f}"])
    print_table(["trial", *parts, "heard", "highest"], rows, f"Expected levels in {unit}")
    say("Each part is given with the gain. Heard is their sum at the louder ear, with the audiogram too.")
    if protocol.adaptive:
        say("Each trial is given at the loudest that its staircase can make it.")


def _print_limiting(levels: list[TrialLevel]) -> None:
    shares = {"ceiling": [one.ceiling_share for one in levels], "limiter": [one.limiter_share for one in levels]}
    held_down = False
    for name, of_each_trial in shares.items():
        trials = [f"{n} ({share:.1%})" for n, share in enumerate(of_each_trial, 1) if share >= _NOTICED_SHARE]
        if trials:
            held_down = True
            say(f"The {name} would hold the sound down in trial {', '.join(trials)} of the time. Lower --gain.")
    if not held_down:
        say("Neither the limiter nor a ceiling would work in any trial.")


def _print_copied(protocol: Protocol) -> None:
    names = ", ".join(protocol.trials[0].copied)
    if names:
        say(f"These columns change nothing, and are only copied to the results: {names}.")


def print_check(study: Study, warnings: Warnings) -> None:
    protocol = study.protocol
    with progress_bar() as progress:
        unit, levels = check_levels(protocol, study.settings, warnings, progress)
    if study.participant:
        _print_schedule(study)
    if study.participant and protocol.blind:
        say("The study is blind, so this participant's conditions and each trial's scene are not shown.")
        say(f"The highest level is {max(level.highest_db for level in levels):.1f} {unit}.")
    else:
        _print_levels(protocol, unit, levels)
    _print_limiting(levels)
    _print_copied(protocol)
    counts = []
    for name in protocol.conditions:
        counted = [trial for trial in protocol.trials if trial.condition == name and not trial.practice]
        counts.append(f"{name} {len(counted)}")
    say(f"The study is in order. Practice apart, its trials by condition are: {', '.join(counts)}.")
    say(f"It takes {protocol.minutes:.1f} minutes, and the time for answers and breaks.")
