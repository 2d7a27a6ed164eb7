"""A model file and its runtime."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from aadstream import limits
from aadstream.decoding.card import METADATA_KEY, ModelCard, parse_card
from aadstream.decoding.network import Network
from aadstream.decoding.vetting import vetted_metadata
from aadstream.errors import InputError
from aadstream.libraries import without_traces
from aadstream.signals import ENVELOPE_CHANNELS


@dataclass(frozen=True)
class Model:
    """One `.onnx` file: the network, and the card that says how to feed it."""

    card: ModelCard
    content: bytes = field(repr=False)
    path: Path = Path("model")

    @property
    def name(self) -> str:
        return self.path.name

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    @cached_property
    def network(self) -> Network:
        return Network(self.content)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The labels of the network's input: the channels, and the two envelopes if it takes them."""
        return self.card.channels + (ENVELOPE_CHANNELS if self.card.envelope else ())

    @cached_property
    def columns(self) -> int:
        return len(self.inputs)


def read_within_limit(path: Path) -> bytes:
    if path.stat().st_size > limits.MAX_MODEL_BYTES:
        raise InputError(f"It is larger than the limit of {limits.MAX_MODEL_BYTES >> 20} MiB.")
    return path.read_bytes()


def load_model(path: str | Path, task: str = "side") -> Model:
    """Read, vet and try out a model file."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"There is no model file {path}. Make one with `aadstream train`.")
    try:
        content = read_within_limit(path)
        text = vetted_metadata(content).get(METADATA_KEY.encode())
        if text is None:
            raise InputError("It has no aadstream metadata. Give a file written by `aadstream train`.")
        model = Model(parse_card(text), content, path)
        if model.card.task != task:
            flag = "--score-model" if model.card.task == "score" else "--model"
            raise InputError(f"It is a {model.card.task} model. Pass it as {flag}.")
        try_out(model)
    except InputError as error:
        raise InputError(f"Cannot use the model {path}. {error}") from None
    return model


def try_out(model: Model) -> None:
    shape = 1, model.card.input_samples(model.card.min_window_s), model.columns
    try:
        result = model.network(np.random.default_rng(0).standard_normal(shape, np.float32))
    except Exception as error:  # onnxruntime's errors share no narrower base class
        cause = " ".join(without_traces(str(error)).split())[-200:]
        raise InputError(
            f"onnxruntime cannot run it ({cause}). Upgrade onnxruntime, or train the model again."
        ) from None
    if np.shape(result) != (1,) or not np.isfinite(result).all():
        raise InputError("Its network does not give one number a window. Train it again.")
