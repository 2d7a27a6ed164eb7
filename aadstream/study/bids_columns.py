"""What an export says of each trial: the columns of events.tsv, and their descriptions."""

import re
from typing import Any

from aadstream.settings.groups import DEFAULT_SNR_DB
from aadstream.study import logbook
from aadstream.study.bids_run import Run

_DESCRIPTIONS = {
    "trial": "The trial's row in the study's table",
    "position": "The trial's place in this participant's order",
    "block": "The block that the trial belongs to",
    "condition": "The condition's name",
    "steering": "decoded, off, oracle or sham",
    "sham_source": "Where the steer of a sham trial came from",
    "beamformer": "The condition's beamformer",
    "controller": "The condition's controller",
    "attend": "The side that was cued first, or free. The rows left and right give the side at each time",
    "seconds": "The trial's planned length in seconds",
    "switch_s": "Seconds into the trial at which the other side was cued",
    "completed": "Whether the trial ran to its end",
    "counted": "Whether the trial counts in the joint results: its last completed try, unless it is practice",
    "heard_before": "Whether the participant had heard this trial before",
    "practice": "Whether it was a practice trial",
    "snr": "How much louder each talker was than the noise, in dB. With no noise it is n/a",
    "balance": "How much louder the left talker was than the right, in dB",
    "angles": "The azimuths of the left and the right talker in degrees. Left is positive",
    "depth": "How far the other talker was turned down at full steer, in dB",
    "gain": "The overall gain that was set, in dB",
    "lowered_db": "How far a staircase turned the whole sound down, in dB",
    "staircase_db": "The staircase's value in this trial, in dB",
    "level_db_spl": "The mean level at the louder ear",
    "output_delay_ms": "The delay of the sound device in milliseconds",
    "question": "The question that was asked",
    "answer": "The answer that was given",
    "correct": "Whether that answer was right",
    "answer_rt_s": "Seconds from the question to the answer",
    "words": "The sentence that was to be repeated",
    "words_repeated": "The words that the participant repeated",
    "words_correct": "The share of the sentence's words that were repeated",
    "accuracy": "The decoder's accuracy in this trial",
    "attended_share": "The share of the trial in which the sound leaned to the attended side",
    "benefit": "The predicted benefit of the steer: 1 for a perfect one, 0 for none, and below 0 for harm",
    "ignored_share": "The share of the trial in which the sound leaned to the other side",
    "false_switches_per_min": "How often a minute the sound swung to the other side",
    "switch_latency_s": "Seconds from the cue to switch until the sound followed",
    logbook.CHANGED: "The settings that had been changed on purpose since the participant's first session",
    "offset_s": "Where in the two audio files the trial began",
    "left_file": "The name of the left talker's audio file",
    "right_file": "The name of the right talker's audio file",
    "left_sha256": "The SHA-256 hash of the left talker's audio file",
    "right_sha256": "The SHA-256 hash of the right talker's audio file",
}
_LEFT_OUT = ("participant", "recording", "start_s", "stop_s", "reason")
"""The file's name and the event's time say the first four. A fault's reason can name a device or a path."""
_OF_BIDS = ("onset", "duration", "sample", "trial_type", "value", "response_time", "stim_file", "channel", "hed")
_OF_MNE = ("description", "ch_names", "hed_string", "stim_type", "orig_time")
_OF_THE_EXPORT = ("gain", "beamformer", "controller", "question", "left_sha256", "right_sha256")


def _exported_names(run: Run) -> dict[str, str]:
    """For each column of trials.csv. One whose name already has a meaning gets `user_` in front."""
    columns = list(run.rows[0]) if run.rows else []
    ratings = [rating["name"] for rating in run.plan.get("ratings", ())]
    names = {}
    for column in columns:
        name = column
        is_rating_of_a_known_name = column in ratings and column in _DESCRIPTIONS  # as early versions allowed
        if column.lower() in (*_OF_BIDS, *_OF_MNE, *_OF_THE_EXPORT) or is_rating_of_a_known_name:
            name = f"user_{column}"
            while name in columns:
                name = f"user_{name}"
        if column not in _LEFT_OUT:
            names[column] = name
    return names


def _scene_of_the_session(settings: dict[str, Any], condition: dict[str, Any]) -> dict[str, Any]:
    """For a row of an early version, which has no scene of its own."""
    snr_db = settings.get("snr")
    if snr_db is None and settings.get("noise"):
        snr_db = DEFAULT_SNR_DB
    return {
        "snr": snr_db,
        "balance": settings.get("balance"),
        "angles": ",".join(f"{angle:g}" for angle in settings.get("angles", ())),
        "depth": condition.get("beams", {}).get("depth", settings.get("depth")),
    }


def trial_cells(run: Run, row: dict[str, str]) -> dict[str, Any]:
    """A row of trials.csv, with what the plan and the session's settings add to it."""
    planned = run.plan["trials"][int(row["trial"]) - 1]
    condition = run.plan["conditions"].get(row["condition"], {})
    cells: dict[str, Any] = {name: row[column] for column, name in _exported_names(run).items()}
    if not cells.get("angles"):
        cells |= _scene_of_the_session(run.settings, condition)
    cells["angles"] = re.sub(r",(?=\d)", ", ", cells["angles"])  # mne-bids would read 60,30 as 60.3
    cells["gain"] = run.settings.get("gain")
    cells["beamformer"] = condition.get("beams", {}).get("beamformer")
    cells["controller"] = condition.get("controller")
    cells["question"] = planned["question"]
    for name in ("seconds", "offset_s", "switch_s"):
        cells[name] = cells.get(name) or planned[name]
    for side, name, digest in zip(("left", "right"), planned["talkers"], planned["sha256"], strict=True):
        cells[f"{side}_file"] = name
        cells[f"{side}_sha256"] = digest
    return cells


def trial_descriptions(run: Run) -> dict[str, str]:
    """By the names that `trial_cells` gives."""
    of_ratings = {}
    for rating in run.plan.get("ratings", ()):
        lowest, highest = rating["scale"]
        of_ratings[rating["name"]] = f"{rating['text']} ({lowest} to {highest})"
        of_ratings[f"{rating['name']}_rt_s"] = "Seconds to rate"
    descriptions = dict(_DESCRIPTIONS)
    for column, name in _exported_names(run).items():
        if column in of_ratings:
            descriptions[name] = of_ratings[column]
        elif name not in descriptions:
            descriptions[name] = f"The column {column} of the study's own table"
    return descriptions
