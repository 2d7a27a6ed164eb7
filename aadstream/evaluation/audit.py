"""Whether an accuracy could come from something other than attention."""

from collections.abc import Mapping, Sequence
from typing import Any

from aadstream.decoding.card import FEWEST_TRIALS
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
    least = statistics.interval([trial.correct for trial in within], [trial.windows for trial in within])[0]
    suspect = gap > GAP and least > across + GAP / 2
    verdict = (
        f"Fingerprints: testing within trials (leaky) adds {100 * gap:.0f} points. Trust only results across trials."
        if suspect
        else f"No clear sign of fingerprints: testing within trials (leaky) changes it by {100 * gap:+.0f} points."
    )
    return _entry(accuracy(within), suspect, verdict, gap=gap)


def _shuffled(results: Sequence[TrialResult]) -> dict[str, Any]:
    if len(results) < FEWEST_TRIALS:
        return _entry(None, None, NOT_RUN)
    if statistics.above_chance(results):
        verdict = "Meaningless labels are decoded across trials: something leaks between them, or this is a rare fluke."
        return _entry(accuracy(results), True, verdict)
    return _entry(accuracy(results), False, "With labels shuffled by trial it falls to chance, as it should.")


def _recognised(results: Sequence[TrialResult]) -> dict[str, Any]:
    if len(results) < FEWEST_TRIALS:
        return _entry(None, None, NOT_RUN)
    if accuracy(results) > RECOGNISED and statistics.above_chance(results):
        verdict = "It can recognise single trials: it learns even meaningless labels when tested within trials (leaky)."
        return _entry(accuracy(results), True, verdict)
    return _entry(accuracy(results), False, "It hardly recognises single trials, even when tested within them (leaky).")


def _eyes(across: float, results: Sequence[TrialResult]) -> dict[str, Any]:
    if len(results) < FEWEST_TRIALS:
        return _entry(None, None, NOT_RUN)
    value = accuracy(results)
    if not statistics.above_chance(results):
        return _entry(value, False, "No sign of gaze: the channels at the eyes alone are not above chance.")
    if value - 0.5 >= EYE_SHARE * (across - 0.5):
        return _entry(value, True, "Gaze may explain it: the channels at the eyes alone give much of the accuracy.")
    return _entry(value, False, "The channels at the eyes carry some of the side, but explain less than half of it.")


def audit(results: Mapping[str, Sequence[TrialResult]]) -> dict[str, Any]:
    """`results` holds all subjects' held-out trials, by the purpose of their jobs."""
    across = accuracy(results[ACROSS])
    return {
        "across_trials": across,
        "within_trial": _fingerprints(across, results.get(WITHIN, ())),
        "shuffled": _shuffled(results.get(SHUFFLED, ())),
        "shuffled_within_trial": _recognised(results.get(SHUFFLED_WITHIN, ())),
        "eyes": _eyes(across, results.get(EYES, ())),
    }
