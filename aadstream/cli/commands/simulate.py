from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from aadstream.cli.flags import Force, Seed, takes
from aadstream.cli.output import progress_bar, say
from aadstream.errors import InputError, check_range
from aadstream.settings.learning import Effects


@takes(Effects)
def command(
    out: Annotated[Path, Argument(metavar="OUT.xdf", help="The file to write, or with --subjects a folder.")],
    minutes: Annotated[float, Option(metavar="M", help="Length, for each subject.")] = 10.0,
    seed: Seed = 0,
    listener: Annotated[
        int | None, Option(metavar="N", min=0, help="The same person in a new session.  [default: the seed]")
    ] = None,
    subjects: Annotated[
        int | None, Option(metavar="N", min=1, max=500, help="Write a data set in the KU Leuven layout.")
    ] = None,
    force: Force = False,
    **flags: Any,
) -> None:
    """Write labelled EEG of a simulated listener."""
    from aadstream.files.outputs import check_new_file, check_new_folder
    from aadstream.simulation.listener import Listener
    from aadstream.simulation.simulated_files import plan_trials, write_ku_leuven, write_xdf

    check_range("The length", minutes, 0.05, 240 if subjects else 1440, " minutes")
    effects = Effects(**flags)
    with progress_bar() as progress:
        if subjects:
            check_new_folder(out, [*(f"S{n + 1}.mat" for n in range(subjects)), "stimuli/part*_dry.wav"], force)
            write_ku_leuven(out, subjects, seconds=60 * minutes, seed=seed, effects=effects, progress=progress)
        elif out.suffix.lower() != ".xdf":
            raise InputError(f"Simulated EEG is written as XDF. Name it {out.stem}.xdf.")
        else:
            check_new_file(out, force)
            person = seed if listener is None else listener
            trials = plan_trials(60 * minutes, seed)
            write_xdf(out, Listener(person, seed, effects=effects), trials, f"simulated{person}", progress)
    say(f"Wrote {minutes:g} min of simulated EEG{' a subject' if subjects else ''} to {out}.")
