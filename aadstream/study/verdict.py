"""Whether a calibration's model is good enough to go live, in plain words."""

from aadstream.control.metrics import Switching
from aadstream.decoding.card import FEWEST_TRIALS, ModelCard
from aadstream.files.outputs import write_json
from aadstream.formatting import steering_words
from aadstream.session.outcome import Run
from aadstream.study.logbook import read_rows

FEASIBLE_MESD_S = 5.0
"""What the locus CNN paper takes as the slowest switch that is of practical use."""
LEAST_SHARE = 0.6
_NOT = "This model is NOT good enough to go live:"


def _follows_in_time(result: Switching) -> bool:
    return result.switch_s is not None and result.switch_s <= 2 * FEASIBLE_MESD_S


def _merit(result: Switching, card: ModelCard) -> tuple[bool, float]:
    """Of controllers that are good enough, a calm one comes first."""
    share = result.attended_share or 0.0
    return _follows_in_time(result) and share >= LEAST_SHARE and not card.too_restless(result), share


def verdict(card: ModelCard | None) -> tuple[bool, str]:
    if card is None:
        return False, "There is no model: the calibration ended before one was trained. Run it again, to the end."
    if card.provenance.get("trials", FEWEST_TRIALS) < FEWEST_TRIALS:
        return False, f"{_NOT} it takes {FEWEST_TRIALS} trials to tell it from guessing."
    results = {name: one.expected for name, one in card.controllers.items() if one.expected}
    if not card.above_chance or card.mesd_s is None or not results:
        return False, (
            f"{_NOT} on trials that it had not seen, it did no better than guessing. Check the electrodes with "
            "`aadstream doctor`, make sure that the listener follows the cues, and record more trials."
        )
    name = max(results, key=lambda name: _merit(results[name], card))
    best, figures = results[name], f"With --controller {name}, expect this: {steering_words(vars(results[name]))}."
    quick = card.mesd_s <= FEASIBLE_MESD_S and _follows_in_time(best)
    if not quick or (best.attended_share is not None and best.attended_share < LEAST_SHARE):
        fault = (
            f"on the attended side under {LEAST_SHARE:.0%} of the time" if quick else "too slow to follow a listener"
        )
        return False, f"{_NOT} it beats guessing, but is {fault}. {figures} Record more trials."
    return True, (
        f"This model is good enough to go live: it beats guessing on trials that it had not seen. {figures} "
        "`aadstream evaluate` checks it for gaze."
    )


def judge(run: Run) -> None:
    """Put the verdict on `run.card` into the calibration's summary."""
    good, text = verdict(run.card)
    if "checked_model" in run.summary:  # its verdict is that of `model_check`
        good, text = run.summary.get("good_enough", False), run.summary.get("verdict", "The check was not finished.")
    rows = read_rows(run.folder)  # the first release wrote none
    sides = [row["attend"] for row in rows if row["completed"] == "true"] if rows else [one.side for one in run.trials]
    run.summary |= {
        "good_enough": good,
        "verdict": text,
        "trials": {side: sides.count(side) for side in ("left", "right")},
    }
    write_json(run.folder / "summary.json", run.summary)
