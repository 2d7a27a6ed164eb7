"""Picks one listener from a file that may hold several, and never by guessing."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from aadstream.errors import InputError

_PEOPLE = ("listener", "participant", "subject", "patient")
LISTENER_HEADERS = (*(f"{word}id" for word in _PEOPLE), *_PEOPLE, "recordid", "id", "name")
"""Of a table's column that names the listener. If it has several of these, the first counts."""
_MOST_LISTED = 12


def choose_listener(path: Path, names: Iterable[str], wanted: str | None) -> str:
    """The one of `names` that is meant. A listener without a name is called by the empty text."""
    known = [name for name in dict.fromkeys(names) if name]
    if not wanted and len(known) <= 1:
        return known[0] if known else ""
    if not known:
        raise InputError(
            f"{path} names no listener, so it is not known to be the audiogram of {wanted!r}. "
            'Leave --audiogram-of out, or override a stored one with --audiogram-of "".'
        )
    key = (wanted or "").strip().lower()
    matches = [name for name in known if name.lower() == key]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"{path} has both {matches[0]!r} and {matches[1]!r}. Give each listener one distinct name.")
    likeliest_first = sorted(known, key=lambda name: key not in name.lower())
    listing = ", ".join(name[:40] for name in likeliest_first[:_MOST_LISTED])
    if len(known) > _MOST_LISTED:
        listing += f" and {len(known) - _MOST_LISTED} more"
    cause = f"has no audiogram of {wanted!r}" if wanted else f"holds {len(known)} audiograms"
    raise InputError(f"{path} {cause}. Name one with --audiogram-of: {listing}.")


def lines_of_listener(path: Path, names_by_line: Mapping[int, str], wanted: str | None) -> set[int]:
    """The lines of a table that are this listener's. Only a sole listener need not be named on every line."""
    names = list(names_by_line.values())
    named = set(names) - {""}
    is_sole = len(named) == 1 and names[0] != ""
    if named and not is_sole:
        for line, name in names_by_line.items():
            if not name:
                raise InputError(f"{path}, line {line}: no listener is named. Name one on every line.")
    chosen = choose_listener(path, names, wanted)
    return {line for line, name in names_by_line.items() if name in (chosen, "")}
