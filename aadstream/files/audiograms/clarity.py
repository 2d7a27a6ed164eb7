"""Audiograms as the `listeners.json` of the Clarity and Cadenza challenges holds them."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from aadstream.errors import InputError
from aadstream.files.audiograms.hearing_levels import Thresholds, exported_tone
from aadstream.files.audiograms.listeners import choose_listener

_FREQUENCIES = "audiogram_cfs"
_LEVELS = {"left_db": "audiogram_levels_l", "right_db": "audiogram_levels_r"}
_NEEDED = f"Each listener needs the lists {_FREQUENCIES}, {' and '.join(_LEVELS.values())}, all of one length."


def _parse(path: Path, text: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, count in Counter(key for key, _ in pairs).items():
            if count > 1:
                raise InputError(f"{path} has {key[:40]!r} twice. Keep one.")
        return dict(pairs)

    try:
        return json.loads(text, object_pairs_hook=without_repeats, parse_int=str, parse_constant=lambda _: None)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not valid JSON. {error.msg}.") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a list of listeners. {_NEEDED}") from None


def _by_name(path: Path, content: Any) -> dict[str, Any]:
    """The file holds listeners by their names, a list of them, or just one."""
    if isinstance(content, dict) and _FREQUENCIES not in content:
        return {name: entry for name, entry in content.items() if isinstance(entry, dict)}
    entries = content if isinstance(content, list) else [content]
    listeners = {}
    for entry in entries:
        name = str(entry.get("name", "")) if isinstance(entry, dict) else ""
        if name in listeners or (not name and len(entries) > 1):
            raise InputError(f"{path} lists listeners that cannot be told apart. Give each a `name` of its own.")
        listeners[name] = entry
    return listeners


def read_clarity(path: Path, text: str, listener: str | None) -> Thresholds:
    listeners = _by_name(path, _parse(path, text))
    entry = listeners.get(choose_listener(path, listeners, listener))
    if not isinstance(entry, dict) or not isinstance(entry.get(_FREQUENCIES), list):
        raise InputError(f"{path} is JSON, but holds no audiogram in Clarity's layout. {_NEEDED}")
    frequencies = entry[_FREQUENCIES]
    found: Thresholds = {}
    for ear, key in _LEVELS.items():
        levels = entry.get(key)
        if not isinstance(levels, list) or len(levels) != len(frequencies):
            raise InputError(f"{path}: {key} is missing or has another length than the frequencies. {_NEEDED}")
        found[ear] = {}
        for frequency, level in zip(frequencies, levels, strict=True):
            if level is None:
                continue
            frequency_hz, level_db = exported_tone(path, frequency, level)
            if frequency_hz in found[ear]:
                raise InputError(f"{path} lists {frequency_hz:g} Hz twice. Keep one.")
            found[ear][frequency_hz] = level_db
    return found
