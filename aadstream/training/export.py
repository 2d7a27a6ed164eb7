"""From a torch network to one self-contained ONNX file."""

import io
import warnings

import onnx
import torch
from torch import Tensor, nn

from aadstream.decoding.card import METADATA_KEY, ModelCard

OPSET, IR_VERSION = 17, 8
"""Pinned low: onnx stamps its newest version, which a user's onnxruntime may not know yet."""


class _Exported(nn.Module):
    def __init__(self, network: nn.Module, task: str) -> None:
        super().__init__()
        self.network, self.task = network, task

    def forward(self, *inputs: Tensor) -> Tensor:
        value: Tensor = self.network(torch.cat(inputs, dim=2) if len(inputs) > 1 else inputs[0])
        return torch.sigmoid(value) if self.task == "side" else value


def to_onnx(network: nn.Module, card: ModelCard) -> bytes:
    """The batch size and the window's length stay free."""
    length = card.input_samples(max(card.min_window_s, 1.0))
    inputs = {"eeg": torch.randn(2, length, len(card.channels))}
    if card.envelope:
        inputs["envelopes"] = torch.randn(2, length, 2)
    output = "p_left" if card.task == "side" else "score"
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the tracing exporter is deprecated, but needs no further package
        torch.onnx.export(
            _Exported(network, card.task).eval(),
            tuple(inputs.values()),
            content,  # type: ignore[arg-type]
            input_names=list(inputs),
            output_names=[output],
            opset_version=OPSET,
            dynamo=False,
            dynamic_axes={name: {0: "batch", 1: "samples"} for name in inputs} | {output: {0: "batch"}},
        )
    return with_card(content.getvalue(), card)


def with_card(content: bytes, card: ModelCard) -> bytes:
    model = onnx.load_from_string(content)
    model.ir_version = IR_VERSION
    onnx.helper.set_model_props(model, {METADATA_KEY: card.to_json()})
    return bytes(model.SerializeToString())
