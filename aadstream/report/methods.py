"""A paragraph of methods, from what the participants' folders say was done.

Where a setting differed between trials, sessions or participants, all of its values are given.
"""

from collections.abc import Iterable, Sequence
from pathlib import PureWindowsPath
from typing import Any

from aadstream.acoustics.noise import BABBLE
from aadstream.report.study_words import SETTING_NAMES, count_of
from aadstream.settings.groups import DEFAULT_SNR_DB
from aadstream.study.analysis.by_scene import NO_NOISE, scene_of
from aadstream.study.analysis.outcomes import number_in
from aadstream.study.analysis.participant import Participant
from aadstream.study.joint import conditions_of
from aadstream.study.staircase import SHRINKING, Adaptive

_MOST_LISTED = 4
_STEERINGS = {
    "decoded": "followed the decoded attention",
    "off": "stayed neutral",
    "oracle": "followed the cue",
    "sham": "followed a steer that was unrelated to the trial",
}
_VARIABLES = {"snr": "SNR", "balance": "level of the attended talker over the other"}


def _any_of(texts: Iterable[str]) -> str:
    """Such as "a, b or c"."""
    *earlier, last = dict.fromkeys(texts)
    return f"{', '.join(earlier)} or {last}" if earlier else last


def _numbers(values: Iterable[float]) -> str:
    """Such as "0 or 5". Many are given as a range."""
    different = sorted(set(values))
    if len(different) > _MOST_LISTED:
        return f"{different[0]:g} to {different[-1]:g}"
    return _any_of(f"{value:g}" for value in different)


def _file_name(path: str) -> str:
    """Without its folders, on whichever system it was written."""
    return PureWindowsPath(path).name


def _sessions(participants: Sequence[Participant]) -> list[dict[str, Any]]:
    """The facts of each session whose settings are known."""
    return [part.facts for one in participants for part in one.parts if part.facts.get("settings")]


def _who(participants: Sequence[Participant]) -> list[str]:
    versions = [facts["versions"]["aadstream"] for facts in _sessions(participants) if "versions" in facts]
    program = f"aadstream {_any_of(versions)}" if versions else "aadstream"
    who = count_of(len(participants), "participant")
    sentences = [f"In this study, {who} listened to two competing talkers, presented by {program}."]
    simulated = [one.name for one in participants if one.simulated]
    if len(simulated) == len(participants):
        sentences.append("The EEG was simulated.")
    elif simulated:
        sentences.append(f"The EEG of {', '.join(simulated)} was simulated.")
    unknown = [one.name for one in participants if not _sessions([one])]
    if unknown:
        sentences.append(f"The settings of the sound and the decoder are not known for {', '.join(unknown)}.")
    return sentences


def _trials(participants: Sequence[Participant]) -> list[str]:
    plans = [one.plan for one in participants]
    trials = [trial for one in participants for trial in one.planned]
    if not trials:
        return []
    counts = _numbers(len(one.planned) for one in participants)
    lengths = _numbers(trial["seconds"] for trial in trials)
    sentence = f"The plan had {counts} {'trial' if counts == '1' else 'trials'} of {lengths} s"
    practice = _numbers(len(one.plan["trials"]) - len(one.planned) for one in participants)
    if practice != "0":
        sentence += f", and {practice} for practice"
    orders = ("shuffled within blocks" if plan.get("shuffle") else "fixed" for plan in plans)
    sentences = [f"{sentence}.", f"The order was {_any_of(orders)}."]
    sentences.append(f"A cue was shown for {_numbers(plan['cue_s'] for plan in plans)} s before each trial.")
    switches_s = [trial["switch_s"] for trial in trials if trial["switch_s"] is not None]
    if switches_s:
        which = "all" if len(switches_s) == len(trials) else "some"
        sentences.append(f"In {which} trials, a second cue asked for the other talker after {_numbers(switches_s)} s.")
    free = [trial for trial in trials if trial["attend"] == "free"]
    if free:
        which = "all" if len(free) == len(trials) else "some"
        sentences.append(f"In {which} trials, the participant chose the talker and reported each choice with a key.")
    return sentences


def _scenes(participants: Sequence[Participant]) -> list[dict[str, str]]:
    """That of each trial that counts. Where a row does not hold it, it was that of the row's session."""
    scenes = []
    for participant in participants:
        settings_in = {part.folder: part.facts.get("settings") for part in participant.parts}
        for row in participant.counted:
            scene = scene_of(row, participant)
            settings = settings_in.get((participant.folder / row["recording"]).parent)
            if not scene and settings:
                snr_db = DEFAULT_SNR_DB if settings["snr"] is None else settings["snr"]
                has_noise = settings["noise"] or settings["snr"] is not None
                scene = {
                    "angles": ",".join(f"{angle:g}" for angle in settings["angles"]),
                    "snr": f"{snr_db:g}" if has_noise else NO_NOISE,
                    "balance": f"{settings['balance']:g}",
                }
            scenes.append(scene)
    return scenes


def _room(settings: dict[str, Any]) -> str:
    if settings["room"]:
        return f"through measured responses ({', '.join(map(_file_name, settings['room']))})"
    built_in = {None: "bte6", 6: "bte6", 4: "bte4"}.get(settings["microphones"], "ears")
    head = f"for the head {_file_name(settings['head'] or built_in)}"
    if settings["rt60"]:
        return f"{head} in a simulated room with a reverberation time of {settings['rt60']:g} s"
    return f"{head} with no room"


def _scene(participants: Sequence[Participant]) -> list[str]:
    all_settings = [facts["settings"] for facts in _sessions(participants)]
    scenes = _scenes(participants)
    sentences = []
    if all_settings:
        sentences.append(f"The sound was rendered {_any_of(map(_room, all_settings))}.")
    if any(settings["head_turns"] for settings in all_settings):
        sentences.append("The rendered head turned as a table prescribed.")
    angles = [scene["angles"].replace(",", "° and ") + "°" for scene in scenes if "angles" in scene]
    if angles:
        sentences.append(f"The talkers stood at azimuths of {_any_of(angles)} (left is positive).")
    balances_db = [float(scene["balance"]) for scene in scenes if scene.get("balance")]
    if any(balances_db):
        sentences.append(f"The left talker's level was {_numbers(balances_db)} dB relative to the right's.")
    return sentences


def _noise(participants: Sequence[Participant]) -> list[str]:
    snrs = [scene["snr"] for scene in _scenes(participants) if "snr" in scene]
    snrs_db = [float(snr) for snr in snrs if snr != NO_NOISE]
    on_a_staircase = any(row.get("staircase_db") and row["snr"] for one in participants for row in one.counted)
    if not snrs_db and not on_a_staircase:
        return ["There was no background noise."] if snrs else []
    noises = [_file_name(facts["settings"]["noise"] or BABBLE) for facts in _sessions(participants)]
    sentence = f"Noise ({_any_of(noises)}) came from all around" if noises else "Noise came from all around"
    if snrs_db:
        sentence += f" at an SNR of {_numbers(snrs_db)} dB"
    if NO_NOISE in snrs:
        sentence += ", except in some trials that had none"
    sentences = [f"{sentence}."]
    lead_ins_s = [one.plan.get("lead_in_s", 0) for one in participants]
    if any(lead_ins_s):
        sentences.append(f"It began {_numbers(lead_ins_s)} s before the speech.")
    return sentences


def _level(participants: Sequence[Participant]) -> list[str]:
    calibrated = []
    uncalibrated = []
    for participant in participants:
        if any(row["level_db_spl"] for row in participant.rows):
            calibrated.append(participant)
        else:
            uncalibrated.append(participant.name)
    sentences = []
    at_level = [facts["settings"] for facts in _sessions(calibrated)]
    if at_level:
        levels = _numbers(settings["level"] for settings in at_level)
        ceilings = _numbers(settings["ceiling"] for settings in at_level)
        sentences.append(f"Each talker was set to {levels} dB SPL, under a ceiling of {ceilings} dB SPL.")
    if uncalibrated:
        whose = f" for {', '.join(uncalibrated)}" if calibrated else ""
        sentences.append(f"The level was not calibrated{whose}.")
    all_settings = [facts["settings"] for facts in _sessions(participants)]
    gains_db = [settings["gain"] for settings in all_settings]
    if any(gains_db):
        sentences.append(f"The overall gain was {_numbers(gains_db)} dB.")
    fitted = [one for one in participants if any(facts["settings"]["audiogram"] for facts in _sessions([one]))]
    if fitted:
        sentences.append(f"For {count_of(len(fitted), 'participant')}, NAL-R gain was prescribed from an audiogram.")
    ratios = [settings["compression"] for settings in all_settings]
    if any(ratio != 1 for ratio in ratios):
        sentences.append(f"Three bands were compressed by a ratio of {_numbers(ratios)}.")
    return sentences


def _condition(name: str, participants: Sequence[Participant]) -> str:
    versions = []
    depths_db = []
    for participant in participants:
        condition = participant.plan["conditions"].get(name)
        if condition:
            versions.append(condition)
            rows = [row for row in participant.counted if row["condition"] == name]
            depths_db += [float(row.get("depth") or condition["beams"]["depth"]) for row in rows]
    if not depths_db:
        return f"The plans do not describe the condition “{name}”."
    steerings = [condition["steering"] for condition in versions]
    details = [f"{_any_of(condition['beams']['beamformer'] for condition in versions)} beams"]
    if set(steerings) != {"off"}:
        details.append(f"the other talker turned down by up to {_numbers(depths_db)} dB")
    has_decoder = any(facts.get("model") for facts in _sessions(participants))
    if has_decoder and {"decoded", "sham"} & set(steerings):
        details.append(f"{_any_of(condition['controller'] for condition in versions)} controller")
    for setting, value in versions[0].get("scene", {}).items():
        if value is not None and setting != "depth":
            values = value if isinstance(value, list) else [value]
            unit = "°" if setting == "angles" else " dB"
            details.append(f"{SETTING_NAMES[setting]} {' and '.join(f'{one:g}{unit}' for one in values)} by default")
    what = _any_of(_STEERINGS[steering] for steering in steerings)
    return f"In the condition “{name}”, the sound {what} ({', '.join(details)})."


def _decoder(facts: dict[str, Any]) -> str:
    if facts["settings"].get("steer_from"):
        return "by another program"
    if facts["settings"].get("adapt"):
        return "by a decoder that learned without labels while the participant listened"
    model = facts["model"]
    trained_on = "simulated EEG" if model["simulated"] else "real EEG"
    return f"by the {model['decoder']} decoder, trained on {trained_on}"


def _steering(participants: Sequence[Participant]) -> list[str]:
    sentences = [_condition(name, participants) for name in conditions_of(participants)]
    sessions = _sessions(participants)
    decoding = [facts for facts in sessions if facts.get("model") or facts["settings"].get("steer_from")]
    if decoding:
        sentences.append(f"Attention was decoded in every trial, {_any_of(map(_decoder, decoding))}.")
    delays_ms = [facts["settings"].get("eeg_delay") or 0 for facts in sessions]
    if any(delays_ms):
        sentences.append(f"The EEG was corrected for a delay of {_numbers(delays_ms)} ms.")
    if all(one.plan["blind"] for one in participants):
        sentences.append("The experimenter's screen hid the conditions.")
    return sentences


def _responses(participants: Sequence[Participant]) -> list[str]:
    trials = [trial for one in participants for trial in one.planned]
    sentences = []
    choices = [len(trial["answers"]) for trial in trials if trial["question"]]
    if choices:
        which = "each trial" if len(choices) == len(trials) else "some trials"
        sentences.append(f"After {which}, the participant answered a question with {_numbers(choices)} alternatives.")
    with_words = [trial for trial in trials if trial.get("words")]
    if with_words:
        which = "each trial" if len(with_words) == len(trials) else "some trials"
        sentences.append(f"After {which}, the participant repeated a sentence, and the experimenter scored its words.")
    for participant in participants:
        for rating in participant.plan["ratings"]:
            lowest, highest = rating["scale"]
            sentences.append(
                f"Each trial was rated for {rating['name']} from {lowest} to {highest} (“{rating['text']}”)."
            )
    return list(dict.fromkeys(sentences))


def _staircase(participants: Sequence[Participant], thresholds: dict[str, Any] | None) -> list[str]:
    if not thresholds:
        return []
    joined = [one for one in participants if one.name in thresholds["tracks"]]
    adaptives = [Adaptive(**one.plan["adaptive"]) for one in joined]
    tracks = [track for own in thresholds["tracks"].values() for track in own.values()]
    targets = [round(100 * target, 1) for track in tracks for target in track["targets"]]
    if not targets:
        return []
    sentences = [
        f"One weighted up-down staircase for each condition moved the {_VARIABLES[thresholds['variable']]} "
        f"from {_numbers(one.start for one in adaptives)} dB towards {_numbers(targets)} % correct.",
        f"Its largest step was {_numbers(one.step for one in adaptives)} dB at first, and was multiplied by "
        f"{SHRINKING:g} at each reversal, down to {_numbers(one.last_step for one in adaptives)} dB.",
    ]
    lowered_db = max(number_in(row, "lowered_db") or 0 for one in joined for row in one.rows)
    if lowered_db:
        sentences.append(
            f"To keep each part within its level, the whole sound was lowered by up to {lowered_db:.1f} dB."
        )
    sentences.append(
        "The threshold is where a logistic function, fitted to all completed trials of a track, meets that target. "
        "A track with fewer than two reversals gave none."
    )
    return sentences


def _analysis(participants: Sequence[Participant], summary: dict[str, Any]) -> list[str]:
    planned = sum(len(one.planned) for one in participants)
    sentences = [f"Of {count_of(planned, 'planned trial')} in all, {summary['trials']} entered the analysis."]
    heard_twice = sum(len(trials) for trials in summary["heard_twice"].values())
    if heard_twice:
        sentences.append(
            f"In {heard_twice} of them the participant had heard the sound before, in an earlier try. "
            "Results are given with and without those."
        )
    sentences.append("Trials were averaged for each participant and condition.")
    if len(participants) > 1:
        sentences.append(
            "Means and paired differences over participants have 95 % intervals from Student's t, "
            "with no correction for the number of comparisons."
        )
    return sentences


def methods_of(participants: Sequence[Participant], summary: dict[str, Any]) -> str:
    """`summary` is their joint one."""
    sentences = [
        *_who(participants),
        *_trials(participants),
        *_scene(participants),
        *_noise(participants),
        *_level(participants),
        *_steering(participants),
        *_responses(participants),
        *_staircase(participants, summary["thresholds"]),
        *_analysis(participants, summary),
    ]
    return " ".join(sentences)
