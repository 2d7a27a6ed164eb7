from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from aadstream.cli.flags import SOURCE, Force, Json, Seed, group_from, takes
from aadstream.cli.output import note, print_json, progress_bar, say
from aadstream.cli.results import print_card
from aadstream.errors import require_training
from aadstream.settings.groups import TalkerSettings
from aadstream.settings.learning import MethodSettings, NetworkSettings


@takes(MethodSettings, NetworkSettings, SOURCE, TalkerSettings)
def command(
    recordings: Annotated[list[Path], Argument(metavar="REC...", help="Labelled EEG files, or a data set.")],
    out: Annotated[Path, Option(metavar="MODEL.onnx", help="The model to write.")],
    seed: Seed = 0,
    json: Json = False,
    split: Annotated[str, Option(metavar="WHAT", help="Hold out: trial, run, story-speaker or subject.")] = "trial",
    no_labels: Annotated[
        bool, Option("--no-labels", help="Infer the labels from free listening, by the talkers' envelopes.")
    ] = False,
    force: Force = False,
    **flags: Any,
) -> None:
    """Train a decoder, validate it on held-out trials, and tune the controllers."""
    require_training("Training")
    from aadstream.schema import plain
    from aadstream.training.data import Data
    from aadstream.training.foreign.given_network import method_from
    from aadstream.training.inferred_labels import UnlabelledData
    from aadstream.training.train import train

    with progress_bar() as progress:
        method = method_from(flags)
        data = group_from(UnlabelledData if no_labels else Data, flags | {"recordings": recordings})
        card = train(data, out, method, split=split, seed=seed, force=force, progress=progress)
    if json:
        names = ("curve", "above_chance", "mesd_s", "p_value", "mae", "mean_guess_mae", "controllers", "simulated")
        states = card.controllers["markov"].settings["states"] if card.controllers else None
        labels = {"labels": "inferred" if no_labels else "given", "sure_share": card.provenance.get("sure_share")}
        words = {"verdict": card.chance_verdict, "diagnosis": card.diagnosis, "reading": card.provenance.get("reading")}
        print_json({"states": states} | labels | words | {name: plain(getattr(card, name)) for name in names})
    else:
        print_card(card)
        say(f"Wrote {out}.")
    for caution in card.cautions:
        note(f"Warning: {caution}")
