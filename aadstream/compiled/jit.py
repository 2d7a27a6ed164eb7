"""How the loops are compiled, and kept for the next start."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True, "_nrt": False}
"""Without numba's runtime, a loop counts no references and cannot allocate."""
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


def kernel(function: F) -> F:
    """Called from Python. It is compiled again for each new type of argument, so give it one type only."""
    function.__qualname__ += f"_{_SOURCES:x}"  # numba's cache would miss a change in another file
    try:
        return cast(F, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder can be written to, so every start compiles
        return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))


def inner(function: F) -> F:
    """Called from kernels only. A private one is inlined, so that constant arguments unroll its loops."""
    return cast(F, register_jitable(forceinline=function.__name__[0] == "_", **_OPTIONS)(function))
