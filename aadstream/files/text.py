"""Text files as people save them."""

import codecs
import logging
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from aadstream import limits
from aadstream.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GUESSED = "cp1252", "latin-1"
WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _encodings(content: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return [encoding]
    even_zeros = content[0:400:2].count(0)
    odd_zeros = content[1:400:2].count(0)
    if max(even_zeros, odd_zeros) > len(content[:400]) / 4:
        return ["utf-16-le" if odd_zeros > even_zeros else "utf-16-be"]
    return ["utf-8", *_GUESSED]


def _warn_of_guess(path: Path, text: str) -> None:
    """A code page cannot be told from the bytes, so the user is shown what was made of them."""
    word = next(word for word in re.split(r"[\x00- ,;]", text) if not word.isascii())
    logging.getLogger(__name__).warning("%s is not UTF-8, and was read as Western European: %r.", path, word[:40])


def read_text(path: Path, limit_bytes: int = limits.MAX_TEXT_BYTES) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or the Western Windows code page, with any line ends."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the name and the folder.")
    if path.stat().st_size > limit_bytes:
        raise InputError(f"{path} is larger than the limit of {limit_bytes >> 20} MiB for a text file.")
    content = path.read_bytes()
    if content.startswith(WORKBOOK_STARTS):
        raise InputError(f"{path} is a workbook or an archive, not text. Save it as plain text in UTF-8.")
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        text = text.replace("\ufeff", "").rstrip("\x1a").replace("\r\r\n", "\n")
        if not re.search("[\x00-\x08]", text):
            if encoding in _GUESSED:
                _warn_of_guess(path, text)
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path} is not a text file. Save it as CSV or plain text in UTF-8.")


def stream_lines(path: Path) -> Iterator[str]:
    """One line at a time, of a file of numbers that may be too large to hold as text."""
    with path.open("rb") as file:
        encoding, *_ = _encodings(file.read(400))
    with path.open(encoding=encoding, errors="replace") as file:
        while line := file.readline(limits.MAX_LINE_CHARACTERS + 1):
            if len(line) > limits.MAX_LINE_CHARACTERS:
                raise InputError(f"{path} has a line of over {limits.MAX_LINE_CHARACTERS:,} characters. Copy it again.")
            yield line.strip("\ufeff\x1a\n")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path).replace("\xa0", " ")
    windows_path = re.search(r'^[^#\n=]*=[^#\n\']*"[^"\n]*(?<!\\)\\(?![\\"uU])', text, re.MULTILINE)
    if windows_path:  # "data\new.edf" is valid TOML, but holds a line break
        line = text.count("\n", 0, windows_path.end()) + 1
        raise InputError(f"{path}, line {line}: a backslash between double quotes. Use / or 'single quotes'.")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in straight quotes, and write decimals with a point."
        ) from None
