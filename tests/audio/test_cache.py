"""Trouble with the cache of compiled loops means compiling again, and never a failure."""

import errno

import pytest
from numba.core import caching

from aadstream.compiled.jit import kernel


@pytest.fixture(autouse=True)
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    return tmp_path


def start():
    """Use a loop as a new process would, and say where its code came from."""

    @kernel
    def double(value):
        return 2 * value

    assert double(21) == 42
    return "cache" if double.stats.cache_hits else "compiler"


def one_bit_flipped(content):
    damaged = bytearray(content)
    damaged[len(content) // 4] ^= 1
    return damaged


DAMAGE = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "zeros": lambda content: bytes(len(content)),
    "one bit flipped": one_bit_flipped,
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"], ids=["index", "code"])
def test_a_damaged_file_is_replaced(cache_folder, pattern, damage):
    start()
    (file,) = cache_folder.rglob(pattern)
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert start() == "compiler"
    assert start() == "cache"


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"], ids=["index", "code"])
def test_a_file_that_can_be_neither_read_nor_replaced(cache_folder, pattern):
    start()
    (file,) = cache_folder.rglob(pattern)
    file.unlink()
    file.mkdir()
    assert start() == "compiler"


@pytest.mark.parametrize("refused", [".nbi", ".nbc"], ids=["index", "code"])
def test_a_full_disk(monkeypatch, refused):
    def open_on_full_disk(path, mode):
        if mode == "wb" and refused in path:
            raise OSError(errno.ENOSPC, "No space left on device")
        return open(path, mode)  # noqa: PTH123

    with monkeypatch.context() as patch:
        patch.setattr(caching, "open", open_on_full_disk, raising=False)
        assert start() == "compiler"
    assert start() == "compiler"
    assert start() == "cache"


def test_no_folder_can_be_written_to(monkeypatch):
    def refuse(*arguments, **keywords):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(caching.os, "makedirs", refuse)
    assert start() == "compiler"
    assert start() == "compiler"
