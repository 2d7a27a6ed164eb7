"""Runs jobs on this machine's cores or on a Dask cluster. Each job is deterministic, so both give the same results."""

import contextlib
import multiprocessing
import os
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

from aadstream import __version__
from aadstream.errors import InputError, require_extra
from aadstream.evaluation.jobs import Job, run_job
from aadstream.processes import die_with_parent

Finished = Generator[tuple[str, dict[str, Any]], None, None]
"""Each job's key and result, as they come."""


def run_locally(jobs: Mapping[str, Job], cache: Path, processes: int | None) -> Finished:
    count = min(processes or os.cpu_count() or 1, len(jobs))
    if count <= 1:
        for key, job in jobs.items():
            yield key, run_job(job, cache)
        return
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, mp_context=multiprocessing.get_context("spawn"), initializer=die_with_parent)
    try:
        keys = {pool.submit(run_job, job, cache): key for key, job in jobs.items()}
        for future in as_completed(keys):
            yield keys[future], future.result()
    except BrokenProcessPool:
        raise InputError(
            "A worker was killed, perhaps for lack of memory. Run again, with fewer --jobs, to resume."
        ) from None
    finally:
        for worker in set(multiprocessing.active_children()) - others:  # or leaving would wait for their jobs
            worker.kill()
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def cluster(address: str) -> Iterator[Any]:
    require_extra("cluster", "--scheduler", "distributed")
    from distributed import Client

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or check the address."
        ) from None
    with client:
        yield client


def _ready(cache: Path) -> bool:
    return (cache / "index.json").exists()


def _version() -> str:
    return __version__


def _workers_are_ready(client: Any, cache: Path) -> bool:
    sees_cache = client.run(_ready, cache, on_error="ignore")
    if not all(sees_cache.values()):
        return False
    versions = client.run(_version, on_error="ignore")
    return all(version == __version__ for version in versions.values())


def run_on_cluster(jobs: Mapping[str, Job], cache: Path, client: Any) -> Finished:
    """The scheduler gives a lost worker's jobs to the others."""
    from distributed import KilledWorker
    from distributed import as_completed as completed

    if not _workers_are_ready(client, cache):
        raise InputError(
            f"Every worker needs aadstream {__version__}, and must see {cache}. Put --out on a shared disk."
        )
    keys = {client.submit(run_job, job, cache, pure=False, retries=1): key for key, job in jobs.items()}
    try:
        for future in completed(keys, loop=client.loop):
            yield keys[future], future.result()
    except KilledWorker:
        raise InputError("A job keeps killing its workers, perhaps for lack of memory. Run again to resume.") from None
