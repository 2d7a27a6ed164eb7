"""The public attention data sets, recognised by their content."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from aadstream.recordings.datasets import avgc, dtu, kuleuven, lalor, phyaat
from aadstream.recordings.datasets.matlab import variable_names
from aadstream.recordings.recording import Recording
from aadstream.settings.groups import SourceSettings

Open = Callable[[Path, SourceSettings], Recording]

BY_VARIABLES: tuple[tuple[set[str], Open], ...] = (
    ({"trials"}, kuleuven.read),
    ({"data", "conditionID"}, avgc.read),
    ({"eegData"}, lalor.read),
    ({"data"}, dtu.read),
)
"""A MAT file belongs to the first set whose variables it has."""


class Found(NamedTuple):
    path: Path
    reader: Open
    subject: str


def recognise(path: Path) -> Found | None:
    if phyaat.is_signals(path):
        reader: Open = phyaat.read
    elif path.suffix.lower() == ".mat":
        names = variable_names(path)
        readers = [reader for variables, reader in BY_VARIABLES if variables <= names]
        if not readers:
            return None
        reader = readers[0]
    else:
        return None
    subject = re.search(r"(?i)(?<![a-z])(subject|sub|s)\d+", path.stem)
    return Found(path, reader, subject[0] if subject else path.stem)
