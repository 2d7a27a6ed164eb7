"""Keeps what two processes do to shared memory in order.

ARM processors may show another core a counter before the data that it counts. So a writer calls `fence` between the
data and the counter, and a reader between the counter and the data.
"""

import platform
from typing import Any

from numba import types
from numba.extending import intrinsic

from aadstream.compiled.jit import kernel

KEEPS_ORDER = platform.machine().lower() in ("x86_64", "amd64")
"""These processors never swap two stores, or two loads."""


@intrinsic  # type: ignore[untyped-decorator]
def _barrier(_typing_context: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        builder.fence("seq_cst")
        return context.get_dummy_value()

    return types.none(), emit


@kernel
def _compiled_fence() -> None:
    _barrier()


def fence() -> None:
    if not KEEPS_ORDER:
        _compiled_fence()
