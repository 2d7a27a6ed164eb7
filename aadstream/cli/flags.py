"""Turns groups of settings into a command's flags, and shows them as groups in its help."""

import inspect
import typing
from collections.abc import Callable, Mapping
from dataclasses import Field
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Argument, Option
from typer.core import TyperCommand

from aadstream.cli.results_stream import results_apart
from aadstream.libraries import in_our_words
from aadstream.schema import build, flat_fields
from aadstream.settings import groups
from aadstream.settings.declare import Group, flag_of

G = TypeVar("G", bound=Group)
Command = Callable[..., None]
Flags = dict[str, tuple[str, Field[Any]]]
"""By each setting's name: its heading in the help, and its declaration."""

Recording = Annotated[Path, Argument(metavar="REC", help="An EEG file, or a data set's file or folder.")]
Json = Annotated[bool, Option("--json", help="Print one JSON value.")]
Force = Annotated[bool, Option("--force", help="Replace earlier output.")]
Seed = Annotated[int, Option(metavar="N", min=0, max=2**31, help="Seeds all that is random.")]
Rehearse = Annotated[bool, Option("--rehearse", help="Use a simulated listener in place of an amplifier.")]
Config = Annotated[Path | None, Option(metavar="SESSION.toml", help="A session file. Flags override it.")]


def only(group: type[Group], *names: str, without: tuple[str, ...] = ()) -> Flags:
    """These flags of a group, or with no names all of them."""
    found: Flags = {}
    for name, field in group.__dataclass_fields__.items():
        if isinstance(field.default, Group):
            found |= only(type(field.default))
        elif field.metadata:
            found[name] = group.heading, field
    wanted = names or tuple(found)
    return {name: found[name] for name in wanted if name not in without}


OUT = only(groups.RunSettings, "out", "force")
SOURCE = only(groups.SourceSettings) | only(groups.LabelSettings)
BEAMS = (
    only(groups.SceneSettings, "head", "angles", "microphones", "microphone_order")
    | only(groups.BeamSettings)
    | only(groups.FittingSettings)
)
HARDWARE = only(groups.LevelSettings) | only(groups.DeviceSettings) | only(groups.PageSettings)
STREAM = only(groups.SourceSettings, without=("subject", "trial", "partial"))


def _default_words(default: Any) -> str:
    """A default as the help shows it. Empty for None and False."""
    if default is None or default is False:
        return ""
    values = default if isinstance(default, tuple) else (default,)
    words = []
    for value in values:
        if value is True:
            words.append("on")
        elif isinstance(value, float):
            words.append(f"{value:g}")
        else:
            words.append(str(getattr(value, "name", value)))  # a path is shown by its file's name
    return ",".join(words)


def _repeated_type(kind: Any) -> Any:
    """The `X` of `tuple[X, ...]` or of `tuple[X, ...] | None`. None for any other type."""
    for candidate in (kind, *typing.get_args(kind)):
        arguments = typing.get_args(candidate)
        if arguments and arguments[-1] is Ellipsis:
            return arguments[0]
    return None


def _option(heading: str, field: Field[Any], default: Any) -> Any:
    """Each is None unless it is given, so that a file can fill it in."""
    about = field.metadata
    kind = field.type
    flag = flag_of(field)
    repeated = _repeated_type(kind)
    if about["tidy"]:
        kind = str
    elif repeated is not None:
        kind = list[repeated]  # type: ignore[valid-type]
    elif kind in (bool, bool | None) and default is not False:
        flag = f"{flag}/--no-{flag[2:]}"
    text = about["help"]
    if typing.get_origin(kind) is list and "[" not in about["value"]:
        text += " May be repeated."
    shown = _default_words(default) or about["unset"]
    if shown:
        text += f"  [default: {shown}]"
    option = Option(flag, metavar=about["value"] or None, help=text, rich_help_panel=heading, show_default=False)
    return Annotated[kind | None, option]  # type: ignore[operator]


def takes(*sets: type[Group] | Flags, **defaults: Any) -> Callable[[Command], Command]:
    """Add these flags to a command, which gets them as `**flags`. `defaults` are those that differ in this command."""
    flags: Flags = {}
    for group in sets:
        flags |= group if isinstance(group, dict) else only(group)

    def add(command: Command) -> Command:
        def run(**values: Any) -> None:
            given = {name: value for name, value in values.items() if value is not None}
            command(**(defaults | given))

        own = [one for one in inspect.signature(command).parameters.values() if one.kind is not one.VAR_KEYWORD]
        for name, (heading, field) in flags.items():
            option = _option(heading, field, defaults.get(name, field.default))
            own.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option))
        run.__doc__ = command.__doc__
        run.__annotations__ = {one.name: one.annotation for one in own}
        run.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
        return run

    return add


def group_from(kind: type[G], flags: Mapping[str, Any]) -> G:
    """The group that some of these flags make."""
    return build(kind, {name: flags[name] for name in flat_fields(kind) if name in flags})


class GroupedCommand(TyperCommand):
    def groups(self, ctx: Any) -> dict[str, list[tuple[str, str]]]:
        """Each heading's flags, with their help."""
        found: dict[str, list[tuple[str, str]]] = {}
        for one in self.params:
            if one.param_type_name == "argument":
                found.setdefault("Arguments", []).append((one.metavar or "", getattr(one, "help", "")))
                continue
            record = one.get_help_record(ctx)
            if record:
                heading = getattr(one, "rich_help_panel", None) or "Options"
                found.setdefault(heading, []).append(record)
        return found

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """`--room` takes one SOFA file or two others, which click can only take as a flag that is repeated."""
        for at, (flag, first, second) in enumerate(zip(args, args[1:], args[2:], strict=False)):
            if flag == "--room" and not first.lower().endswith(".sofa") and not second.startswith("-"):
                return super().parse_args(ctx, [*args[: at + 2], flag, *args[at + 2 :]])
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        """Every command runs through here, once its flags have been read."""
        with results_apart(), in_our_words():
            return super().invoke(ctx)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for heading, rows in self.groups(ctx).items():
            with formatter.section(heading):
                formatter.write_dl(rows)


def new_folder(kind: str) -> Path:
    """Where output goes when no folder is named."""
    return Path("runs") / f"{kind}-{datetime.now():%Y%m%d-%H%M%S}"
