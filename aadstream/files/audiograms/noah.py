"""Audiograms in HIMSA's XML formats 500 to 502, alone or inside NOAH's export of patients."""

import logging
import re
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from aadstream.errors import InputError
from aadstream.files.audiograms.hearing_levels import (
    EARS,
    Thresholds,
    above,
    exported_tone,
    side_of,
    warn_of_passed_over,
)
from aadstream.files.audiograms.listeners import choose_listener

_AIR_OUTPUT = re.compile(r"(?:airconductor|insertphone)(left|right)")
_UNSTATED = {"", "unknown"}
_HEARING_LEVEL = {"hl", "nodbweighting", *_UNSTATED}
_HEARD = {"normal", "alwaysresponse", "nostatus", *_UNSTATED}
_UNTESTED = {"notmeasurable", "didnottest", "couldnottest"}
_CURVE = "{*}ToneThresholdAudiogram"
log = logging.getLogger(__name__)


def _parse(path: Path, text: str) -> Element:
    if "<!DOCTYPE" in text:  # the only place where entities can be declared
        raise InputError(f"{path} declares a document type, which NOAH does not. Export it again, or remove that.")
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is not valid XML ({error}). Export it again.") from None


def _text(element: Element, *tags: str) -> str:
    """Of the element that these tags lead to, in any namespace."""
    return (element.findtext("/".join(f"{{*}}{tag}" for tag in tags)) or "").strip()


def _tests(root: Element) -> list[tuple[str, str, Element]]:
    """The patient's number, the day and the element of each hearing test."""
    tests = []
    waiting = [("", "", root)]
    while waiting:
        patient, day, element = waiting.pop()
        patient = _text(element, "NOAHPatientNumber") or _text(element, "NOAHPatientId") or patient
        day = _text(element, "ActionDate")[:10] or day
        if element.find(_CURVE) is not None:
            tests.append((patient, day, element))
        else:
            waiting += [(patient, day, child) for child in reversed(element)]
    return tests


def _choose_test(path: Path, root: Element, listener: str | None) -> Element:
    """A patient with several tests has the names `NUMBER/DAY`."""
    tests = _tests(root)
    if not tests:
        raise InputError(
            f"{path} is XML, but has no ToneThresholdAudiogram. Export the audiogram in NOAH's format 500."
        )
    counts = Counter(patient for patient, _, _ in tests)
    names = [f"{patient}/{day}".strip("/") if counts[patient] > 1 else patient for patient, day, _ in tests]
    chosen = choose_listener(path, names, listener)
    if names.count(chosen) > 1 or ("" in names and len(names) > 1):
        raise InputError(f"{path} holds audiograms that cannot be told apart by patient and day. Export just one.")
    _, _, test = tests[names.index(chosen)]
    return test


def _condition(curve: Element, tag: str) -> str:
    return _text(curve, "AudMeasurementConditions", tag).lower()


def _is_masked(curve: Element, point: Element) -> bool:
    """Some audiometers write a masking level of 0 where there was none."""
    if _text(point, "MaskingLevel"):
        return bool(re.match(r"0*[1-9]", _text(point, "MaskingLevel")))
    return _condition(curve, "MaskingSignalOutput") not in ("nosignaloutput", *_UNSTATED)


def _tone(path: Path, point: Element, assumed: dict[str, float]) -> tuple[float, float] | None:
    """Its frequency and threshold, or None if it was not tested."""
    status = _text(point, "TonePointStatus").lower()
    level = _text(point, "StimulusLevel")
    if status in _UNTESTED or not level:
        return None
    frequency_hz, level_db = exported_tone(path, _text(point, "StimulusFrequency"), level)
    if status == "noresponse":
        return frequency_hz, assumed.setdefault(f"no response at {level_db:g}", above(level_db))
    if status not in _HEARD:
        raise InputError(f"{path}: the tone at {frequency_hz:g} Hz has the unknown status {status[:40]!r}. Correct it.")
    return frequency_hz, level_db


def read_noah(path: Path, text: str, listener: str | None, assumed: dict[str, float]) -> Thresholds:
    """Unaided air conduction. A masked threshold stands above an unmasked one, which the other ear may have heard."""
    test = _choose_test(path, _parse(path, text), listener)
    unmasked: Thresholds = {ear: {} for ear in EARS}
    masked: Thresholds = {ear: {} for ear in EARS}
    passed_over = []
    for curve in test.findall(_CURVE):
        output = _text(curve, "AudMeasurementConditions", "StimulusSignalOutput")[:40] or "one with no output"
        air = _AIR_OUTPUT.fullmatch(output.lower())
        is_aided = any(_condition(curve, f"HearingInstrument_{number}_Condition") == "aided" for number in (1, 2))
        if is_aided or not air:
            passed_over.append(f"aided {output}" if is_aided else output)
            continue
        weighting = _condition(curve, "StimulusdBWeighting")
        if weighting not in _HEARING_LEVEL:
            raise InputError(f"{path}: {output} is in dB {weighting[:40].upper()}. Export it in dB HL.")
        ear = f"{air[1]}_db"
        for point in curve.findall("{*}TonePoints"):
            tone = _tone(path, point, assumed)
            if tone is None:
                continue
            frequency_hz, level_db = tone
            thresholds = masked if _is_masked(curve, point) else unmasked
            if thresholds[ear].setdefault(frequency_hz, level_db) != level_db:
                raise InputError(
                    f"{path} has two thresholds of the {side_of(ear)} ear at {frequency_hz:g} Hz. Keep one."
                )
    warn_of_passed_over(path, "Curves", passed_over)
    if any(masked[ear].keys() & unmasked[ear].keys() for ear in EARS):
        log.warning("%s: where a tone was tested with and without masking, the masked threshold is used.", path)
    return {ear: unmasked[ear] | masked[ear] for ear in EARS}
