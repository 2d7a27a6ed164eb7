"""The options that several commands share. None means "not given", so a session file can fill it in."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Recording = Annotated[Path, Argument(metavar="REC", help="An EEG file, or a data set's file or folder.")]
Json = Annotated[bool, Option("--json", help="Print one JSON value.")]
Force = Annotated[bool, Option("--force", help="Replace earlier output.")]
Seed = Annotated[int, Option(min=0, max=2**31, help="Seeds all that is random.")]

Config = Annotated[Path | None, Option(metavar="SESSION.toml", help="A session file. Flags override it.")]
Model = Annotated[Path | None, Option(metavar="MODEL.onnx", help="A model from `aadstream train`.")]
ScoreModel = Annotated[Path | None, Option(metavar="MODEL.onnx", help="An attention-score model to run beside it.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="The folder to write.")]
Controller = Annotated[str | None, Option(help="markov (default) or hmm.")]
MaybeForce = Annotated[bool | None, Option("--force", help="Replace an earlier run.")]

Events = Annotated[str | None, Option(metavar="left=T1,right=T2", help="Which events mean left and right.")]
Labels = Annotated[Path | None, Option(metavar="EVENTS.csv", help="A table of onset, duration and label.")]

Stream = Annotated[str | None, Option(metavar="NAME", help="The EEG stream's name, source_id or uid.")]
Channels = Annotated[
    str | None, Option(help="biosemi32, biosemi64, biosemi128, a channel list, or labels between commas.")
]
Box = Annotated[int | None, Option(help="Which box of a BioSemi chain.")]
Unit = Annotated[str | None, Option(help="The real unit: V, mV, uV, nV, or microvolts per count.")]
Rate = Annotated[float | None, Option(metavar="HZ", help="The real sampling rate, if the declared one is wrong.")]
Subject = Annotated[str | None, Option(help="A data set's subjects: 3, S3 or 1-4.")]
Trial = Annotated[str | None, Option(help="A data set's trials: 3 or 1-8.")]
Partial = Annotated[bool | None, Option("--partial", help="Use what there is of a file that is cut short.")]

Audio = Annotated[Path | None, Option(metavar="MICS.wav", help="Recorded microphones.")]
Talkers = Annotated[tuple[Path, Path] | None, Option(metavar="LEFT RIGHT", help="Two talkers' audio files.")]
Rt60 = Annotated[float | None, Option(metavar="S", help="The room's reverberation time (default 0.3; 0 is no room).")]
Head = Annotated[str | None, Option(help="bte6, ears or FILE.sofa (default: by the number of microphones).")]
Angles = Annotated[str | None, Option(metavar="60,-60", help="The talkers' azimuths; left is positive.")]
Beamformer = Annotated[str | None, Option(help="das (default), mvdr, learned or ideal.")]
Fit = Annotated[tuple[Path, Path] | None, Option(metavar="LEFT RIGHT", help="Each talker alone, for learned beams.")]
Depth = Annotated[float | None, Option(metavar="DB", help="How far the microphones are turned down (default 12).")]
Gain = Annotated[float | None, Option(metavar="DB", help="Overall gain before the limiter (default 0).")]
Audiogram = Annotated[Path | None, Option(metavar="FILE.csv", help="Thresholds per ear, for NAL-R gain.")]
Compression = Annotated[float | None, Option(metavar="RATIO", help="Three-band compression (default 1: none).")]

Seconds = Annotated[float | None, Option(metavar="S", help="Stop after this long (default: at Ctrl-C).")]
Wait = Annotated[float | None, Option(metavar="S", help="How long to look for the stream (default 5).")]
Network = Annotated[bool | None, Option("--network", help="Let LSL look beyond this machine.")]
Markers = Annotated[str | None, Option(metavar="NAME", help="Take only this marker stream (default: all).")]
InputDevice = Annotated[str | None, Option(metavar="NAME", help="The microphones' device.")]
OutputDevice = Annotated[str | None, Option(metavar="NAME|none", help="The headphones' device.")]
Block = Annotated[int | None, Option(metavar="FRAMES", help="Frames in each audio block (default 256).")]
Dashboard = Annotated[bool | None, Option("--dashboard", help="Serve the live page on 127.0.0.1.")]
Port = Annotated[int | None, Option(help="The live page's port (default: any that is free).")]

Recipe = Annotated[str | None, Option(help="default, or paper for the published training recipe.")]
Epochs = Annotated[int | None, Option(help="Passes over the data (default: the recipe's).")]
Window = Annotated[float | None, Option(metavar="S", help="The window length to train on (default: the decoder's).")]
Envelope = Annotated[str | None, Option(help="gammatone (default) or hilbert.")]
ArtifactFilter = Annotated[
    bool | None, Option("--artifact-filter", help="Fit a Wiener artefact filter into the model.")
]
ImageSize = Annotated[int | None, Option(metavar="PIXELS", help="The gadf decoders' image size (default 64).")]


def new_folder(kind: str) -> Path:
    """Where output goes when no folder is named."""
    return Path("runs") / f"{kind}-{datetime.now():%Y%m%d-%H%M%S}"
