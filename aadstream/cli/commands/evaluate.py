from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from aadstream.cli import options as o
from aadstream.cli.groups import FILE, LABELS, METHOD, TALKERS, given, takes
from aadstream.cli.output import progress_bar, say
from aadstream.cli.results import print_evaluation
from aadstream.errors import InputError, require_training

_SHARED = LABELS, TALKERS, METHOD, FILE


@takes(*_SHARED)
def command(
    paths: Annotated[
        list[Path], Argument(metavar="REC...|EXPERIMENT.toml", help="Recordings, an experiment file, or both.")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write. Run again to resume.")],
    decoder: Annotated[list[str] | None, Option(help="May be repeated (default cnn).")] = None,
    split: Annotated[
        list[str] | None, Option(help="trial (default), run, story-speaker, subject, or within-trial (leaky).")
    ] = None,
    folds: Annotated[int | None, Option(help="For the trial split (default 5, or 12 for scores).")] = None,
    seeds: Annotated[int | None, Option(help="How many times to train each model (default 1).")] = None,
    windows: Annotated[str | None, Option(metavar="0.25,1,10", help="Window lengths in seconds.")] = None,
    pooled: Annotated[bool | None, Option("--pooled/--no-pooled", help="Train one model on all subjects.")] = None,
    audit: Annotated[
        bool | None, Option("--audit/--no-audit", help="Check for fingerprints and gaze (default on).")
    ] = None,
    bands: Annotated[
        bool | None, Option("--bands/--no-bands", help="Test each band removed and alone (default on).")
    ] = None,
    jobs: Annotated[int | None, Option(min=1, help="Processes on this machine (default: one a core).")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    force: o.Force = False,
    **flags: Any,
) -> None:
    """Compare decoders over subjects, folds, seeds and window lengths, and audit the result."""
    require_training("Evaluation")
    from aadstream.report.evaluation import write_report
    from aadstream.training.evaluation.evaluate import evaluate
    from aadstream.training.evaluation.experiment import load_experiment

    try:
        windows_s = tuple(float(word) for word in windows.split(",")) if windows else None
    except ValueError:
        raise InputError(f"Cannot read --windows {windows!r}. Write it as 0.25,1,10.") from None
    own = {
        "splits": split or None,
        "folds": folds,
        "seeds": seeds,
        "windows": windows_s,
        "pooled": pooled,
        "audit": audit,
        "bands": bands,
    }
    experiment = load_experiment(paths, decoder or [], **given(own | flags, own, *_SHARED))
    with progress_bar() as progress:
        summary = evaluate(experiment, out, force=force, processes=jobs, scheduler=scheduler, progress=progress)
    write_report(out / "report.html", summary)
    print_evaluation(summary)
    say(f"The report is {out / 'report.html'}")
