"""The manual's tables of flags, from the declarations that also make `--help`."""

from collections.abc import Iterator
from pathlib import Path

import typer

from aadstream.cli.main import build_app


def measure(data: Path) -> Iterator[tuple[str, list[list[str]]]]:
    for name, command in typer.main.get_command(build_app()).commands.items():
        rows = [["group", "flag", "meaning"]]
        for heading, flags in command.groups(typer.Context(command)).items():
            for index, (flag, text) in enumerate(flags):
                rows.append(["" if index else heading, "`" + flag.replace("|", r"\|") + "`", " ".join(text.split())])
        yield f"flags of {name}", rows
