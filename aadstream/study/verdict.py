"""Whether a calibration's model will help its listener, in plain words."""

from aadstream.control.outlook import Outlook
from aadstream.decoding.card import FEWEST_TRIALS, ModelCard
from aadstream.files.outputs import write_json
from aadstream.formatting import BENEFIT_WORDS, outlook_words
from aadstream.session.outcome import Run
from aadstream.study.logbook import read_rows

_CHECK = "Check the electrodes with `aadstream doctor`, and make sure that the listener follows the cues."


def _best(card: ModelCard) -> tuple[str, Outlook] | None:
    """Of the controllers that help, a calm one comes first."""
    merits = {}
    for name, tuning in card.controllers.items():
        if tuning.outlook:
            calm = tuning.expected is None or not card.too_restless(tuning.expected)
            outlook = tuning.outlook
            merits[outlook.helps, outlook.helps and calm, outlook.benefit, outlook.high] = name, outlook
    return merits[max(merits)] if merits else None


def verdict(card: ModelCard | None) -> tuple[bool, str]:
    """Whether it helps, and one of three statements: it does, it does not, or more EEG is needed to tell."""
    if card is None:
        return False, "There is no model: the calibration ended before one was trained. Run it again, to the end."
    best = _best(card)
    if best is None:
        return False, "This model is from version 0.1.0, which predicted no benefit. Train it again for a verdict."
    name, outlook = best
    figures = f"With --controller {name}, expect {outlook_words(outlook)}. {BENEFIT_WORDS}"
    if outlook.helps and card.above_chance:
        gaze = "" if card.shift_tested else " `aadstream evaluate` checks the model for gaze."
        return True, f"This model helps, and is good enough to go live. {figures}{gaze}"
    if card.above_chance:
        figures = f"It beats guessing, but that alone is not enough to steer by. {figures}"
    elif outlook.helps and not card.ranks_only:
        figures = f"It is not yet above chance, so the following may be luck. {figures}"
    figures = " ".join([figures, *card.diagnosis])
    if outlook.useless:
        return False, f"This model does NOT help. {figures} {_CHECK} Another --decoder may suit them better."
    recorded_min = card.provenance.get("seconds", 0) / 60
    more_min = outlook.more_minutes or max(1, round(recorded_min / 2))
    needed = f"About {more_min} more minutes of trials are needed"
    if more_min == 1:
        needed = "About one more minute of trials is needed"
    if not card.shift_tested and card.provenance.get("trials", FEWEST_TRIALS) < FEWEST_TRIALS:
        needed += f", and at least {FEWEST_TRIALS} trials in all,"
    return False, (
        f"{needed} to tell whether this model helps. {figures} Calibrate again into another folder, and give "
        "`aadstream train` both folders' session.xdf."
    )


def judge(run: Run) -> None:
    """Put the verdict on `run.card` into the calibration's summary."""
    good, text = verdict(run.card)
    if "checked_model" in run.summary:  # its verdict is that of `model_check`
        good = run.summary.get("good_enough", False)
        text = run.summary.get("verdict", "The check was not finished.")
    rows = read_rows(run.folder)  # the first release wrote none
    sides = [row["attend"] for row in rows if row["completed"] == "true"] if rows else [one.side for one in run.trials]
    run.summary |= {
        "good_enough": good,
        "verdict": text,
        "trials": {side: sides.count(side) for side in ("left", "right")},
    }
    write_json(run.folder / "summary.json", run.summary)
