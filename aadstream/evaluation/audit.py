"""Whether an accuracy could come from something other than attention."""

from collections.abc import Mapping, Sequence
from typing import Any

from aadstream.decoding.card import ALPHA, FEWEST_TRIALS, p_words
from aadstream.evaluation.jobs import ACROSS, EYES, SHUFFLED, SHUFFLED_WITHIN, WITHIN
from aadstream.training import statistics
from aadstream.training.scoring import TrialResult, accuracy

GAP = 0.08
"""Within-trial accuracy this far above the honest one is taken as a sign of fingerprints."""
RECOGNISED = 0.6
EYE_SHARE = 0.5
"""The eyes are suspected if they alone give this share of the margin over chance."""
NOT_RUN = "Not run: there are too few trials, or no such channels."


def _entry(value: float | None, suspect: bool | None, verdict: str, **more: Any) -> dict[str, Any]:
    return {"accuracy": value, "suspect": suspect, "verdict": verdict, **more}


def _fingerprints(across: float, within: Sequence[TrialResult]) -> dict[str, Any]:
    if not within:
        return _entry(None, None, NOT_RUN)
    gap = accuracy(within) - across
    least, _ = statistics.interval([trial.correct for trial in within], [trial.windows for trial in within])
    suspect = gap > GAP and least > across + GAP / 2
    if suspect:
        verdict = f"Testing within trials (leaky) adds {100 * gap:.0f} points, because slow drifts mark each trial."
    else:
        verdict = f"Testing within trials (leaky) changes the accuracy by {100 * gap:+.0f} points."
    return _entry(accuracy(within), suspect, verdict, gap=gap)


def _shuffled(results: Sequence[TrialResult]) -> dict[str, Any]:
    if len(results) < FEWEST_TRIALS:
        return _entry(None, None, NOT_RUN)
    if statistics.above_chance(results):
        verdict = "Meaningless labels are decoded across trials: something leaks between them, or this is a rare fluke."
        return _entry(accuracy(results), True, verdict)
    return _entry(
        accuracy(results), False, "With labels shuffled by trial it does not beat guessing, which is as it should be."
    )


def _recognised(results: Sequence[TrialResult]) -> dict[str, Any]:
    if len(results) < FEWEST_TRIALS:
        return _entry(None, None, NOT_RUN)
    if accuracy(results) > RECOGNISED and statistics.above_chance(results):
        verdict = "Within trials (leaky) it learns even meaningless labels, because slow drifts mark each trial."
        return _entry(accuracy(results), True, verdict)
    return _entry(accuracy(results), False, "Even within trials (leaky), it hardly learns meaningless labels.")


def _eyes(across: float, results: Sequence[TrialResult]) -> dict[str, Any]:
    if len(results) < FEWEST_TRIALS:
        return _entry(None, None, NOT_RUN)
    value = accuracy(results)
    if not statistics.above_chance(results):
        return _entry(value, False, "No sign of gaze: the channels at the eyes alone are not above chance.")
    if value - 0.5 >= EYE_SHARE * (across - 0.5):
        return _entry(value, True, "Gaze may explain it: the channels at the eyes alone give much of the accuracy.")
    return _entry(value, False, "The channels at the eyes carry some of the side, but explain less than half of it.")


def _conclude(trials: int, p_value: float, checks: Mapping[str, Mapping[str, Any]]) -> tuple[bool, str]:
    """Whether the accuracy may be reported as decoded attention, and with what caveats."""
    if trials < FEWEST_TRIALS and p_value < ALPHA:
        return False, f"Do not report this accuracy yet: it beats guessing, but its audit takes {FEWEST_TRIALS} trials."
    if trials < FEWEST_TRIALS:
        return False, f"Do not report this accuracy: it takes {FEWEST_TRIALS} trials to tell a decoder from guessing."
    if checks["shuffled"]["suspect"]:
        return (
            False,
            "Do not report this accuracy: shuffled labels are decoded too, so something may leak between folds.",
        )
    if p_value >= ALPHA:
        return False, (
            "Report only that the decoder did no better than guessing on trials that it had not seen "
            f"({p_words(p_value)} over all subjects, and it takes a p under {ALPHA:g})."
        )
    if checks["eyes"]["suspect"]:
        return False, "Do not report this accuracy as attention: the channels at the eyes alone give much of it."
    caveats = []
    if checks["within_trial"]["suspect"] or checks["shuffled_within_trial"]["suspect"]:
        caveats.append("Say that whole trials were held out, because a test within trials would be too high here.")
    if checks["shuffled"]["suspect"] is None:
        caveats.append("Say that it was not checked with shuffled labels.")
    if checks["eyes"]["suspect"] is None:
        caveats.append("Say that gaze was not checked.")
    else:
        caveats.append("Say that gaze was checked at the channels near the eyes only.")
    return True, " ".join(["This accuracy may be reported.", *caveats])


def audit(results: Mapping[str, Sequence[TrialResult]], p_value: float) -> dict[str, Any]:
    """`results` holds all subjects' held-out trials, by the purpose of their jobs. `p_value` is against guessing."""
    across = accuracy(results[ACROSS])
    checks = {
        "within_trial": _fingerprints(across, results.get(WITHIN, ())),
        "shuffled": _shuffled(results.get(SHUFFLED, ())),
        "shuffled_within_trial": _recognised(results.get(SHUFFLED_WITHIN, ())),
        "eyes": _eyes(across, results.get(EYES, ())),
    }
    reportable, verdict = _conclude(len(results[ACROSS]), p_value, checks)
    return {"across_trials": across, "p_value": p_value, **checks, "reportable": reportable, "verdict": verdict}
