"""How much memory is left, and one message when it runs out."""

import errno
import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from aadstream.errors import InputError

REMEDY = "Use fewer or shorter recordings or fewer --channels, close other programs, or raise the memory limit."
_FAILED_ALLOCATION = re.compile(
    r"(can't|cannot|failed to|unable to) allocate|bad[_ ]alloc|(out of|not enough) memory|failed to map segment",
    re.IGNORECASE,
)
_CGROUPS = (("", "memory.max", "anon"), ("memory", "memory.limit_in_bytes", "total_rss"))
"""For versions 2 and 1: the controller, the file with the limit, and the use that cannot be reclaimed."""


class OutOfMemoryError(InputError):
    """The work does not fit in the memory that this process may use."""


def _field(path: Path, name: str) -> float:
    match = re.search(rf"^{name}:?\s+(\d+)( kB)?", path.read_text(), re.MULTILINE)
    if not match:
        raise ValueError(name)
    return int(match[1]) * (1024 if match[2] else 1)


def _free_bytes_by_limit(root: Path) -> Iterator[tuple[float, str]]:
    with suppress(OSError, ValueError):
        yield sum(_field(root / "proc/meminfo", name) for name in ("MemAvailable", "SwapFree")), "on this computer"
    if sys.platform != "win32":
        import resource

        for kind, used, flag in ((resource.RLIMIT_AS, "VmSize", "-v"), (resource.RLIMIT_DATA, "VmData", "-d")):
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                with suppress(OSError, ValueError):
                    yield limit - _field(root / "proc/self/status", used), f"under ulimit {flag}"
    for controller, limit_file, used in _CGROUPS:
        with suppress(OSError):
            memberships = (root / "proc/self/cgroup").read_text()
            for own in re.findall(rf"^\d+:{controller}:/(.*)", memberships, re.MULTILINE):
                for group in (Path(own), *Path(own).parents):
                    folder = root / "sys/fs/cgroup" / controller / group
                    with suppress(OSError, ValueError):
                        room = int((folder / limit_file).read_text()) - _field(folder / "memory.stat", used)
                        yield room, "under this job's or container's limit"


def available(root: Path = Path("/")) -> tuple[float, str]:
    """The bytes that this process can still take, and what limits them. Endless where the system does not say."""
    return min(_free_bytes_by_limit(root), default=(math.inf, ""))


def require(size_bytes: float, purpose: str, remedy: str = REMEDY) -> None:
    free_bytes, where = available()
    if size_bytes > free_bytes:
        raise OutOfMemoryError(
            f"{purpose} needs about {size_bytes / 2**30:.1f} GiB of memory, and {max(free_bytes, 0) / 2**30:.1f} GiB "
            f"is free {where}. {remedy}"
        )


def ran_out(error: BaseException | None) -> bool:
    """Also if a reader took it for a damaged file. Torch and onnxruntime tell it only by their words."""
    while error is not None:
        if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
            return True
        if not isinstance(error, InputError) and _FAILED_ALLOCATION.search(str(error)):
            return True
        error = error.__context__
    return False


@contextmanager
def reported(remedy: str = REMEDY) -> Iterator[None]:
    """Turn any failed allocation into one error."""
    try:
        yield
    except Exception as error:
        if isinstance(error, OutOfMemoryError) or not ran_out(error):
            raise
        raise OutOfMemoryError(f"The memory ran out. {remedy}") from None
