"""Files as settings name them."""

import hashlib
import re
from pathlib import Path


def split_channel(path: Path) -> tuple[Path, int | None]:
    """`story.wav:2` is the second channel of `story.wav`."""
    match = re.fullmatch(r"(.+):([0-9]{1,3})", path.name)
    if match is None or path.is_file():
        return path, None
    return path.with_name(match[1]), int(match[2])


def file_of(path: Path) -> Path:
    """The file behind a name that may pick one of its channels."""
    return split_channel(path)[0]


def sha256_of(path: Path) -> str:
    with file_of(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
