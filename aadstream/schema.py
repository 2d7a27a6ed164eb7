"""Frozen dataclasses from and to parsed JSON or TOML, with every name and type checked."""

import dataclasses
import math
import numbers
import re
import types
import typing
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from aadstream.errors import InputError, unknown

T = TypeVar("T")
_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text", Path: "a path"}


class Flat:
    """A dataclass whose fields, when it is part of another, are written as if they were that one's own."""


def flat_fields(kind: Any) -> dict[str, dataclasses.Field[Any]]:
    """A dataclass's fields by name, with those of its `Flat` parts in their place."""
    found: dict[str, dataclasses.Field[Any]] = {}
    for field in dataclasses.fields(kind):
        if isinstance(field.default, Flat):
            found |= flat_fields(field.default)
        else:
            found[field.name] = field
    return found


def flat_values(whole: Any) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for field in dataclasses.fields(whole):
        value = getattr(whole, field.name)
        if isinstance(field.default, Flat):
            values |= flat_values(value)
        else:
            values[field.name] = value
    return values


def assemble(kind: type[T], values: Mapping[str, Any]) -> T:
    """The reverse of `flat_values`. Values that are not for `kind` are passed over."""
    given = {}
    for field in dataclasses.fields(kind):  # type: ignore[arg-type]
        if isinstance(field.default, Flat):
            given[field.name] = assemble(type(field.default), values)
        elif field.name in values:
            given[field.name] = values[field.name]
        elif field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING:
            raise InputError(f"The setting {field.name!r} is missing.")
    return kind(**given)


def convert(kind: type, values: object, folder: Path = Path()) -> dict[str, Any]:
    """A mapping's values in the types of the dataclass `kind`. Relative paths are taken from `folder`."""
    if not isinstance(values, dict):
        raise InputError(f"Expected a table of settings, not {values!r:.60}.")
    fields = flat_fields(kind)
    converted = {}
    for key, value in values.items():
        name = key.lower().replace("-", "_")
        if name not in fields:
            raise unknown("setting", key, fields)
        tidy = fields[name].metadata.get("tidy")
        if tidy:
            value = tidy(value)
        converted[name] = _convert(key, value, fields[name].type, folder)
    return converted


def build(kind: type[T], values: object, folder: Path = Path()) -> T:
    return assemble(kind, convert(kind, values, folder))


def from_versioned(path: Path, values: dict[str, Any], newest: int, make: Callable[[dict[str, Any]], T]) -> T:
    """Check a settings file's `format`, which may be left out, and name the file in any error."""
    values = {key.lower(): value for key, value in values.items()}
    version = values.pop("format", 1)
    try:
        if str(version) not in map(str, range(1, newest + 1)):
            raise InputError(f"It has format {version!r}, and this aadstream reads {newest}. Upgrade aadstream.")
        return make(values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _unquoted(text: str, hint: Any) -> Any:
    """The number or truth that was put in quotes, or else the text."""
    word = text.strip().lower().replace("\u2212", "-")
    if hint is bool:
        return {"true": True, "yes": True, "false": False, "no": False}.get(word, text)
    if hint in (int, float) and re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", word):
        return float(word)
    return text


def _convert(name: str, value: Any, hint: Any, folder: Path) -> Any:
    origin = typing.get_origin(hint)
    inner = typing.get_args(hint)
    if hint is Any:
        return value
    if origin in (types.UnionType, typing.Union):  # always `X | None`
        return None if value is None else _convert(name, value, inner[0], folder)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return build(hint, value, folder)
    if origin is dict:
        if not isinstance(value, dict):
            raise InputError(f"The setting {name!r} must be a table, not {value!r:.60}.")
        return {key: _convert(name, item, inner[1], folder) for key, item in value.items()}
    if origin is tuple:
        items = value if isinstance(value, list | tuple) else [value]
        hints = [inner[0]] * len(items) if inner[-1] is Ellipsis else inner
        if len(hints) != len(items):
            raise InputError(f"The setting {name!r} must be a list of {len(hints)}, not {value!r:.60}.")
        return tuple(_convert(name, item, each, folder) for item, each in zip(items, hints, strict=True))
    if hint is Path and isinstance(value, str | Path):
        return folder / Path(value).expanduser()
    if isinstance(value, str):
        value = _unquoted(value, hint)
    number = _is_number(value) and abs(value) < 1e300
    if number and (hint is float or (hint is int and value == int(value))):
        return hint(value)
    if hint is str and (number or isinstance(value, Path)):
        return str(value)
    if type(value) is hint and hint in (bool, str):
        return value
    raise InputError(f"The setting {name!r} must be {_WORDS[hint]}, not {value!r:.60}.")


def plain(value: Any) -> Any:
    """`value` as JSON can hold it."""
    if dataclasses.is_dataclass(value):
        return plain(flat_values(value))
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
