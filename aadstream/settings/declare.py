"""How a setting is declared. Its flag, its help, its key in a file and its row in the manual all come from that."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

from aadstream.errors import InputError, check_range, choose
from aadstream.files.names import file_of
from aadstream.schema import Flat, assemble, flat_values


def setting(
    default: Any,
    help: str,
    value: str = "",
    *,
    within: tuple[float, float] | tuple[float, float, str] | None = None,
    choices: Sequence[str] = (),
    unset: str = "",
    flag: str = "",
    tidy: Callable[[Any], Any] | None = None,
) -> Any:
    """A field of a `Group`.

    `value` stands for its value in the help, `within` is its range and unit, and `unset` says what a default of None
    does. `flag` is for one that is not named after its key. `tidy` takes it as people type it.
    """
    about = {"help": help, "value": value or "|".join(choices), "within": within, "choices": choices}
    return dataclasses.field(default=default, metadata=about | {"unset": unset, "flag": flag, "tidy": tidy})


def flag_of(field: dataclasses.Field[Any]) -> str:
    return str(field.metadata.get("flag") or f"--{field.name.replace('_', '-')}")


def numbers(name: str, example: str) -> Callable[[Any], Any]:
    """A `tidy` for numbers between commas."""

    def tidy(value: Any) -> Any:
        try:
            return [float(word) for word in value.split(",")] if isinstance(value, str) else value
        except ValueError:
            raise InputError(f"Cannot read {name} {value!r}. Write it as {example}.") from None

    return tidy


@dataclasses.dataclass(frozen=True)
class Group(Flat):
    """A few settings that belong together, checked when they are built. A group may be made of groups."""

    heading: ClassVar[str] = ""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is None:
                continue
            about = field.metadata
            items = value if isinstance(value, tuple) else (value,)
            for one in items:
                if about.get("within"):
                    check_range(flag_of(field), one, *about["within"])
                if about.get("choices"):
                    choose(field.name, one, dict.fromkeys(about["choices"]))

    def changed(self, **values: Any) -> Self:
        return assemble(type(self), flat_values(self) | values)

    def needs(self, name: str) -> Path:
        """A path that this command cannot do without."""
        path: Path | None = flat_values(self)[name]
        if path is None:
            how = "as the argument REC" if name == "recording" else f"with --{name}"
            raise InputError(f"No {name} is given. Give it {how}, or as `{name}` in the session file.")
        return path

    def inputs(self) -> list[Path]:
        """The files that the command reads, and must never write over."""
        paths = []
        for name, value in flat_values(self).items():
            if name == "out":
                continue
            items = value if isinstance(value, tuple) else (value,)
            paths += [file_of(item) for item in items if isinstance(item, Path)]
        return paths
