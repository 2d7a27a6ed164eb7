"""A model file and its runtime."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from aadstream import limits
from aadstream.common import Array
from aadstream.decoding.card import METADATA_KEY, ModelCard, parse_card
from aadstream.decoding.vetting import vetted_metadata
from aadstream.errors import InputError


class Network:
    """Runs an ONNX graph on one thread, which sleeps between calls."""

    def __init__(self, content: bytes) -> None:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        options.add_session_config_entry("session.inter_op.allow_spinning", "0")
        options.add_session_config_entry("session.load_model_format", "ONNX")
        self._session = onnxruntime.InferenceSession(
            content, options, ["CPUExecutionProvider"], read_config_from_model=False, enable_fallback=False
        )
        inputs = {entry.name: entry.shape for entry in self._session.get_inputs()}
        self._channels = int(inputs["eeg"][2])
        self._takes_envelopes = "envelopes" in inputs
        self._output = [self._session.get_outputs()[0].name]

    def __call__(self, windows: Array) -> Array:
        """One value for each of `(batch, samples, channels)` float32; any envelopes are the last columns."""
        if self._takes_envelopes:
            feed = {"eeg": windows[:, :, : self._channels], "envelopes": windows[:, :, self._channels :]}
        else:
            feed = {"eeg": windows}
        result: Array = self._session.run(self._output, feed)[0]
        return result


@dataclass(frozen=True)
class Model:
    """One `.onnx` file: the network, and the card that says how to feed it."""

    card: ModelCard
    content: bytes = field(repr=False)
    name: str = "model"

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    @cached_property
    def network(self) -> Network:
        return Network(self.content)

    @property
    def columns(self) -> int:
        """Of the network's input: the channels, and the two envelopes if it takes them."""
        return len(self.card.channels) + (2 if self.card.envelope else 0)


def load_model(path: str | Path, task: str = "side") -> Model:
    """Read, vet and try out a model file."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"There is no model file {path}. Make one with `aadstream train`.")
    try:
        if path.stat().st_size > limits.MAX_MODEL_BYTES:
            raise InputError(f"It is larger than the limit of {limits.MAX_MODEL_BYTES >> 20} MiB.")
        content = path.read_bytes()
        text = vetted_metadata(content).get(METADATA_KEY.encode())
        if text is None:
            raise InputError("It has no aadstream metadata. Give a file written by `aadstream train`.")
        model = Model(parse_card(text), content, path.name)
        if model.card.task != task:
            flag = "--score-model" if model.card.task == "score" else "--model"
            raise InputError(f"It is a {model.card.task} model. Pass it as {flag}.")
        _try_out(model)
    except InputError as error:
        raise InputError(f"Cannot use the model {path}. {error}") from None
    return model


def _try_out(model: Model) -> None:
    shape = 1, model.card.input_samples(model.card.min_window_s), model.columns
    try:
        result = model.network(np.random.default_rng(0).standard_normal(shape, np.float32))
    except Exception as error:  # onnxruntime's errors share no narrower base class
        cause = " ".join(str(error).split())[-200:]
        raise InputError(
            f"onnxruntime cannot run it ({cause}). Upgrade onnxruntime, or train the model again."
        ) from None
    if np.shape(result) != (1,) or not np.isfinite(result).all():
        raise InputError("Its network does not give one number a window. Train it again.")
