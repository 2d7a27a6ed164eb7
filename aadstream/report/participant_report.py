"""`report.html` of one participant: all parts of their study, by condition."""

import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import soxr

from aadstream.decoding.card import ModelCard
from aadstream.errors import InputError
from aadstream.report.comparison import Labels
from aadstream.report.html import CLIP_RATE_HZ, image, sounds, vector_image, write_page
from aadstream.report.run_plots import model_image, timeline_plot
from aadstream.report.study_plots import say_which_eeg, trials_plot
from aadstream.report.study_words import count_of, eeg_words, measures_of, scene_notes, scene_words, shown_scenes
from aadstream.report.threshold_section import threshold_section
from aadstream.report.tries import HEARD_BEFORE, trial_table
from aadstream.session.clips import stored_clip
from aadstream.session.stored_facts import KILLED_WARNING
from aadstream.session.track import read_track
from aadstream.study import joint
from aadstream.study.analysis.caveats import cautions_about
from aadstream.study.analysis.participant import Part, Participant, read_participant
from aadstream.study.analysis.thresholds import doubts_about

CLIP_S = 15.0


@dataclass(frozen=True)
class ShownPart:
    number: int
    created: str
    timeline: str | None
    problem: str
    """Why it has no timeline."""
    details: str


def _shown_part(number: int, part: Part, eeg: str) -> ShownPart:
    timeline = None
    problem = ""
    try:
        track, trials = read_track(part.folder)
        timeline = image(say_which_eeg(timeline_plot(track, trials), eeg))
    except InputError:
        problem = "Its decisions.csv is missing, empty or damaged, so its steer cannot be drawn."
    details = json.dumps(part.facts, indent=2, ensure_ascii=False)
    return ShownPart(number, part.facts.get("created", ""), timeline, problem, details)


def warnings_about(participant: Participant) -> list[str]:
    """Those of the study as a whole, and of each of its parts."""
    warnings = cautions_about([participant])
    under_way = participant.plan.get("under_way")
    if under_way and under_way["rows"] == len(participant.rows):
        warnings.append(f"Trial {under_way['trial']} was begun, and has no result. Resuming begins it again.")
    parts_with: dict[str, list[str]] = {}
    for number, part in enumerate(participant.parts, 1):
        for warning in part.facts.get("warnings", [KILLED_WARNING]):
            parts_with.setdefault(warning, []).append(str(number))
    for warning, numbers in parts_with.items():
        in_every_part = len(numbers) == len(participant.parts)
        warnings.append(warning if in_every_part else f"Part {', '.join(numbers)}: {warning}")
    return warnings


def _known(participant: Participant, name: str) -> list[Any]:
    """A figure of each part's summary, where it has one."""
    return [part.facts[name] for part in participant.parts if part.facts.get(name) is not None]


def _tiles(participant: Participant, summary: dict[str, Any]) -> list[tuple[str, str, str]]:
    """The name, value and note of each. They tell how the sessions went, and none is an outcome of the study."""
    parts = len(participant.parts)
    unfinished = sum(row["completed"] != "true" for row in participant.rows)
    heard_twice = summary["heard_twice"].get(participant.name, [])
    tiles = [
        ("Trials that count", f"{summary['trials']} of {len(participant.planned)}", f"in {count_of(parts, 'part')}"),
        ("Heard twice", str(len(heard_twice)), "of the trials that count"),
        ("Not completed", str(unfinished), "tries that were stopped or skipped"),
    ]
    for name, title in (("eeg_gaps", "EEG gaps"), ("dropouts", "Audio dropouts")):
        counts = _known(participant, name)
        if counts:
            note = "" if len(counts) == parts else f"known for {len(counts)} of {parts} parts"
            tiles.append((title, str(sum(counts)), note))
    levels = [one for one in _known(participant, "levels") if one["highest_db_spl"] is not None]
    if levels and not participant.plan["blind"]:  # the level follows from the condition
        highest_db = max(one["highest_db_spl"] for one in levels)
        tiles.append(("Highest level", f"{highest_db:.0f} dB SPL", f"calibrated {levels[-1]['date']}"))
    estimates = _known(participant, "estimated_accuracy")
    if estimates:
        tiles.append(("Estimated accuracy", f"{estimates[-1]:.0%}", "at 10 s, without labels, at the end"))
    return tiles


def _clips(participant: Participant, labels: Labels) -> dict[str, str]:
    """Of each condition, the first trial that counts and whose sound is stored."""
    clips = {}
    for condition in labels.conditions:
        for row in participant.counted:
            if row["condition"] != condition or not row["start_s"] or not row["stop_s"]:
                continue
            path = (participant.folder / row["recording"]).with_name("output.wav")
            clip = stored_clip(path, float(row["start_s"]), float(row["stop_s"]), CLIP_S)
            if clip:
                name = f"{labels.of(condition)} (trial {row['trial']}, attend {row['attend']})"
                clips[name] = soxr.resample(clip.ears, clip.rate_hz, CLIP_RATE_HZ)  # parts may differ in rate
                break
    return sounds(clips, CLIP_RATE_HZ)


def _scenes(summary: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The outcomes at each value of each setting that varies, by a name such as "SNR 5 dB"."""
    scenes = {}
    for setting, results_at in shown_scenes(summary).items():
        for value, results in results_at.items():
            scenes[scene_words(setting, value)] = results["outcomes"]
    return scenes


def write_participant_report(folder: Path, card: ModelCard | None) -> Path:
    """Only reports are written. `card` is that of the model that the participant had last."""
    participant = read_participant(folder)
    summary = joint.summarise([participant])
    labels = Labels(joint.conditions_of([participant]))
    eeg = eeg_words([participant])
    measures = measures_of([participant])
    measured = [measures[column] for column in summary["outcomes"]]
    headings, lines = trial_table(participant, labels)
    write_page(
        folder / "report.html",
        "participant.html",
        summary=summary,
        name=participant.name,
        blind=participant.plan["blind"],
        warnings=warnings_about(participant),
        tiles=_tiles(participant, summary),
        labels=labels,
        thresholds=threshold_section(summary, labels, eeg),
        doubts=doubts_about(summary["thresholds"]) if summary["thresholds"] else [],
        measures=measured,
        trial_counts=Counter(row["condition"] for row in participant.counted),
        trials_picture=vector_image(trials_plot(participant.counted, measured, labels, eeg)) if measured else None,
        scene_notes=scene_notes(summary),
        scenes=_scenes(summary),
        clips=_clips(participant, labels),
        headings=headings,
        lines=lines,
        marked=HEARD_BEFORE,
        parts=[_shown_part(number, part, eeg) for number, part in enumerate(participant.parts, 1)],
        card=card,
        model=model_image(card),
    )
    for part in participant.parts[1:]:
        write_page(part.folder / "report.html", "part.html", summary=summary, name=participant.name)
    return folder / "report.html"
