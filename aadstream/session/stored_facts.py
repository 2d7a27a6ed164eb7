"""What a run's folder says of the run, whether it ended in good order or was killed."""

import json
from pathlib import Path
from typing import Any

from aadstream.errors import InputError
from aadstream.session.outcome import FORMAT

KILLED_WARNING = "The run did not end in good order. Its dropouts and warnings are not known."


def read_facts(path: Path) -> dict[str, Any]:
    """The content of a `summary.json` or a `start.json`. It is empty if there is no such file."""
    if not path.is_file():
        return {}
    try:
        facts: dict[str, Any] = json.loads(path.read_text("utf-8"))
        newer = facts.get("format", FORMAT) > FORMAT
    except (ValueError, AttributeError, TypeError):
        raise InputError(f"{path} is damaged. Move it away, and the run is reported without it.") from None
    if newer:
        raise InputError(f"{path} was written by a newer aadstream (format {facts['format']}). Upgrade it.")
    return facts
