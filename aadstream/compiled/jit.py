"""How the loops are compiled, and kept for the next start."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.serialize import dumps
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


class _CheckedCode(CompileResultCacheImpl):  # type: ignore[misc]
    """Stores machine code with a checksum, because damaged code would crash the process that loads it."""

    def reduce(self, compiled: Any) -> tuple[bytes, int]:
        code = dumps(super().reduce(compiled))
        return code, zlib.crc32(code)

    def rebuild(self, context: Any, stored: tuple[bytes, int]) -> Any:
        code, checksum = stored
        if zlib.crc32(code) != checksum:
            raise ValueError("The cached code is damaged.")
        return super().rebuild(context, pickle.loads(code))


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """numba's cache on disk, except that any trouble with it only means compiling again."""

    _impl_class = _CheckedCode

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            self._empty_index()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            self._empty_index()  # it may name a file that was not written

    def _empty_index(self) -> None:
        with suppress(OSError):
            self.flush()


def kernel(function: F) -> F:
    """Called from Python. It is compiled again for each new type of argument, so give it one type only."""
    function.__qualname__ += f"_{_SOURCES:x}"  # numba's cache would miss a change in another file
    loop = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # no folder can be written to, so every start compiles
        loop._cache = _OptionalCache(function)  # where `cache=True` puts numba's own
    return cast(F, loop)


def inner(function: F) -> F:
    """Called from kernels only. A private one is inlined, so that constant arguments unroll its loops."""
    return cast(F, register_jitable(forceinline=function.__name__[0] == "_", **_OPTIONS)(function))
