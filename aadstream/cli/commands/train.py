from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from aadstream.cli import options as o
from aadstream.cli.groups import FILE, LABELS, METHOD, TALKERS, given, takes
from aadstream.cli.output import note, print_json, progress_bar, say
from aadstream.cli.results import print_card
from aadstream.errors import require_training


@takes(LABELS, TALKERS, METHOD, FILE)
def command(
    recordings: Annotated[list[Path], Argument(metavar="REC...", help="Labelled EEG files, or a data set.")],
    out: Annotated[Path, Option(metavar="MODEL.onnx", help="The model to write.")],
    decoder: Annotated[str, Option(help="cnn, csp, linear, fused and others: see docs/decoders.md.")] = "cnn",
    seed: o.Seed = 0,
    json: o.Json = False,
    split: Annotated[str, Option(help="What is held out to validate: trial, run, story-speaker or subject.")] = "trial",
    force: o.Force = False,
    **flags: Any,
) -> None:
    """Train a decoder, validate it on held-out trials, and tune the controllers."""
    require_training("Training")
    from aadstream.io.reading import Reading
    from aadstream.settings import plain
    from aadstream.training.method import Method
    from aadstream.training.train import Data, train

    method = Method(decoder, **given(flags, METHOD))
    data = Data.of(recordings, Reading(**given(flags, LABELS, TALKERS, FILE)))
    with progress_bar() as progress:
        card = train(data, out, method, split=split, seed=seed, force=force, progress=progress)
    if json:
        names = ("curve", "above_chance", "mesd_s", "p_value", "mae", "mean_guess_mae", "controllers", "simulated")
        states = card.controllers["markov"].settings["states"] if card.controllers else None
        print_json({"states": states} | {name: plain(getattr(card, name)) for name in names})
    else:
        print_card(card)
        say(f"Wrote {out}.")
    for caution in card.cautions:
        note(f"Warning: {caution}")
