from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from aadstream.cli.flags import SOURCE, Force, only, takes
from aadstream.cli.output import progress_bar, say
from aadstream.cli.results import print_evaluation
from aadstream.errors import require_training
from aadstream.settings.groups import TalkerSettings
from aadstream.settings.learning import ComparisonSettings, EntrySettings


@takes(only(EntrySettings, without=("decoder", "electrodes")), ComparisonSettings, SOURCE, TalkerSettings)
def command(
    paths: Annotated[
        list[Path], Argument(metavar="REC...|EXPERIMENT.toml", help="Recordings, an experiment file, or both.")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write. Run again to resume.")],
    decoder: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A built-in one, or FILE.py:NAME. May be repeated.  [default: cnn]"),
    ] = None,
    jobs: Annotated[int | None, Option(metavar="N", min=1, help="Processes to use.  [default: one a core]")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    force: Force = False,
    **flags: Any,
) -> None:
    """Compare decoders over subjects, folds, seeds and window lengths, and audit the result."""
    require_training("Evaluation")
    from aadstream.evaluation.evaluate import evaluate
    from aadstream.evaluation.experiment import load_experiment
    from aadstream.report.evaluation_report import write_report

    experiment = load_experiment(paths, decoder or [], **flags)
    with progress_bar() as progress:
        summary = evaluate(experiment, out, force=force, processes=jobs, scheduler=scheduler, progress=progress)
    write_report(out / "report.html", summary)
    print_evaluation(summary)
    say(f"The report is {out / 'report.html'}")
