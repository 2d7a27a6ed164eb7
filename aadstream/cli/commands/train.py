from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from aadstream.cli import options as o
from aadstream.cli.output import note, print_json, progress_bar, say
from aadstream.cli.results import print_card
from aadstream.errors import require_training


def command(
    recordings: Annotated[list[Path], Argument(metavar="REC...", help="Labelled EEG files, or a data set.")],
    out: Annotated[Path, Option(metavar="MODEL.onnx", help="The model to write.")],
    decoder: Annotated[str, Option(help="cnn, csp, linear, fused and others: see docs/decoders.md.")] = "cnn",
    seed: o.Seed = 0,
    json: o.Json = False,
    events: o.Events = None,
    labels: o.Labels = None,
    talkers: o.Talkers = None,
    split: Annotated[str, Option(help="What is held out to validate: trial, run, story-speaker or subject.")] = "trial",
    recipe: o.Recipe = None,
    epochs: o.Epochs = None,
    window: o.Window = None,
    envelope: o.Envelope = None,
    artifact_filter: o.ArtifactFilter = None,
    image_size: o.ImageSize = None,
    stream: o.Stream = None,
    channels: o.Channels = None,
    box: o.Box = None,
    unit: o.Unit = None,
    rate: o.Rate = None,
    subject: o.Subject = None,
    trial: o.Trial = None,
    partial: o.Partial = None,
    force: o.Force = False,
) -> None:
    """Train a decoder, validate it on held-out trials, and tune the controllers."""
    require_training("Training")
    from aadstream.io.labels import load_labels
    from aadstream.io.recording import SourceOptions
    from aadstream.settings import build, plain
    from aadstream.training.method import Method
    from aadstream.training.train import Data, train

    method = build(Method, o.given(
        decoder=decoder, recipe=recipe, epochs=epochs, window=window, envelope=envelope,
        artifact_filter=artifact_filter, image_size=image_size,
    ))  # fmt: skip
    options = SourceOptions(stream, channels, box, unit, rate, subject, trial, bool(partial))
    data = Data(tuple(recordings), options, load_labels(events, labels), talkers)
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
