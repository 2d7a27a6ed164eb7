"""Runs an experiment into a folder, taking up where an interrupted run left off."""

import json
import logging
import shutil
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from aadstream import __version__
from aadstream.errors import InputError
from aadstream.evaluation import workers
from aadstream.evaluation.cache import digest, eye_channels, fill_cache, view_of
from aadstream.evaluation.electrode_curves import electrode_curves
from aadstream.evaluation.experiment import Experiment
from aadstream.evaluation.jobs import JobResult, plan_jobs
from aadstream.evaluation.summary import summarise, write_results
from aadstream.evaluation.tested import Tested
from aadstream.files.outputs import check_new_folder, write_json
from aadstream.progress import Progress, no_progress
from aadstream.recordings.caps import positions
from aadstream.schema import build, plain
from aadstream.training.foreign.dry_run import dry_run
from aadstream.training.method import warn_of_unused_options

FORMAT = 1
FILES = ("summary.json", "results.csv", "report.html")
WORK = "unfinished"
"""The folder of filtered trials and finished jobs. It goes when the evaluation is complete."""
log = logging.getLogger(__name__)


def _identity(experiment: Experiment, paths: list[Path]) -> str:
    """Changes with the settings, the version, and the size or date of any input."""
    extra = experiment.labelling.inputs() + experiment.scene.inputs()
    for path in paths:
        if path.is_dir():  # its runs
            extra += sorted(path.iterdir())
        else:  # a header's markers and data
            extra += sorted(path.with_suffix(suffix) for suffix in (".vmrk", ".eeg", ".fdt"))
    files = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in paths + extra if path.is_file()]
    code = [entry.code for entry in experiment.decoders]
    return digest([plain(experiment) | {"recordings": None}, files, code, __version__])


def _claim(out: Path, identity: str, force: bool) -> Path:
    work = out / WORK
    marker = work / "identity.txt"
    resumable = marker.exists() and marker.read_text() == identity and not force
    if (out / "decisions.csv").exists():
        raise InputError(f"{out} holds a run, which an evaluation never replaces. Choose another --out.")
    if not resumable:
        check_new_folder(out, FILES, force)
        if any(work.glob("job-*.json")) and not force:
            raise InputError(
                f"{out} holds an unfinished evaluation of something else. Choose another --out, or pass --force."
            )
        if marker.exists():
            shutil.rmtree(work)
        elif work.exists() and any(work.iterdir()):
            raise InputError(f"{work} is in the way. Move it, or choose another --out.")
        work.mkdir(parents=True, exist_ok=True)
        marker.write_text(identity)
    return work.resolve()


def evaluate(
    experiment: Experiment,
    out: Path,
    *,
    force: bool = False,
    processes: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Write `results.csv` and `summary.json`, and return the summary."""
    sources = experiment.sources()
    warn_of_unused_options(experiment.decoders)
    with workers.cluster(scheduler) if scheduler else nullcontext() as client:
        identity = _identity(experiment, [source.path for source in sources])
        work = _claim(out, identity, force)
        index = fill_cache(experiment, sources, work, progress)
        progress("Checking the decoders", 0)
        decoders = tuple(dry_run(entry, view_of(entry, index.found), live=False) for entry in experiment.decoders)
        experiment = replace(experiment, decoders=decoders)
        planned = [(job.key, job) for job in plan_jobs(experiment, index)]
        jobs = dict(planned)
        waiting = {key: job for key, job in jobs.items() if not (work / f"job-{key}.json").exists()}
        done = len(jobs) - len(waiting)
        if done:
            log.info("Resuming: %d of %d fits are done already.", done, len(jobs))
        progress(f"Fitting {len(jobs)} models", done / len(jobs))
        if client:
            finished = workers.run_on_cluster(waiting, work, client)
        else:
            finished = workers.run_locally(waiting, work, processes)
        with closing(finished):
            for count, (key, result) in enumerate(finished, done + 1):
                write_json(work / f"job-{key}.json", result)
                progress(f"Fitting {len(jobs)} models", count / len(jobs))

    progress("Running the controllers, and summing up", 0)
    tests = []
    for key, job in planned:
        whole = build(JobResult, json.loads((work / f"job-{key}.json").read_text("utf-8")))
        for subject, subject_result in whole.subjects.items():
            tests.append(Tested(job, subject, subject_result, whole))
    survey = index.found
    summed = summarise(experiment, tests)
    summary: dict[str, Any] = plain(
        {
            "format": FORMAT,
            "version": __version__,
            "task": experiment.task,
            "simulated": survey.simulated,
            **summed,
            "electrodes": electrode_curves(experiment, summed["results"], tests),
            "channels": survey.channels,
            "positions": positions(survey.channels, survey.cap),
            "eye_channels": eye_channels(survey),
            "experiment": experiment,
        }
    )
    write_results(out / "results.csv", tests, experiment.task)
    write_json(out / "summary.json", summary)
    shutil.rmtree(work)
    return summary
