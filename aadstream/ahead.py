"""Work that is done on another core while its earlier results are used."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
BATCH = 16


def ahead(make: Callable[[], T], count: int) -> Iterator[T]:
    """`count` results of `make`, in order. It is called from one thread, at most a batch before they are needed."""
    with ThreadPoolExecutor(1) as thread:
        ready: list[T] = []
        for done in range(0, count, BATCH):
            coming = thread.submit(lambda size: [make() for _ in range(size)], min(BATCH, count - done))
            yield from ready
            ready = coming.result()
        yield from ready
