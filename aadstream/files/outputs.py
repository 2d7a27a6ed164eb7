"""Writing results so that nothing of the user's is lost."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile

from aadstream.errors import InputError


def check_new_file(path: Path, force: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse to replace a file unless forced, and an input of the same command even then."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    if path.exists():
        if any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is also an input of this command. Write to another name.")
        if not force:
            raise InputError(f"{path} already exists. Choose another name, or pass --force to replace it.")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"Cannot write in {path.parent} ({error.strerror}). Choose another folder.") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` only if the block finishes."""
    scratch = path.with_name(f".{path.stem}.partial{path.suffix}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_json(path: Path, value: object) -> None:
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(value, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def csv_text(text: str) -> str:
    """Text from a user's file, such that a spreadsheet will not take it for a formula."""
    text = "".join(char if char.isprintable() else " " for char in text)
    return "'" + text if text.lstrip()[:1] in ("=", "+", "-", "@") else text


def check_new_folder(folder: Path, names: Iterable[str], force: bool, inputs: Iterable[Path] = ()) -> list[Path]:
    """The earlier results in `folder` that match these patterns. Finding any is an error unless forced."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder to write into.")
    earlier = [path for name in names for path in sorted(folder.glob(name))]
    if earlier and not force:
        raise InputError(
            f"{folder} already holds {earlier[0].name}. Choose another --out, or pass --force to replace it."
        )
    inputs = list(inputs)
    for path in earlier:
        check_new_file(path, force, inputs)
    return earlier
