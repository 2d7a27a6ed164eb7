"""From a torch network to one self-contained ONNX file, which is checked against it."""

import contextlib
import io
import logging
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import onnx
import torch
from torch import Tensor, nn

from aadstream.decoding.card import METADATA_KEY, ModelCard
from aadstream.decoding.model import Model
from aadstream.decoding.vetting import vetted_metadata
from aadstream.errors import InputError, first_line
from aadstream.signals import Array

OPSET = 18
LEAST_IR_VERSION = 8
"""Both are the lowest that the exporter writes. onnx stamps its newest, which a user's onnxruntime may not know yet."""
_TOLERANCES = {"side": 1e-3, "score": 1.0}


class _Exported(nn.Module):
    def __init__(self, network: nn.Module, task: str) -> None:
        super().__init__()
        self.inner = network
        self.task = task

    def forward(self, eeg: Tensor, envelopes: Tensor | None = None) -> Tensor:
        value: Tensor = self.inner(eeg if envelopes is None else torch.cat([eeg, envelopes], dim=2))
        value = value.reshape(eeg.shape[0]).float()
        return torch.sigmoid(value) if self.task == "side" else value


@dataclass(frozen=True)
class TorchModel(Model):
    """Run by torch. Exporting takes seconds, so only a model that is kept is exported."""

    module: nn.Module = field(default_factory=nn.Identity)

    def network(self, windows: Array) -> Any:  # type: ignore[override]
        with torch.no_grad():
            return _Exported(self.module, self.card.task).eval()(torch.tensor(windows)).numpy()


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """The exporter reports through every channel that there is."""
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(before)


def _graph(model: TorchModel, batch: int) -> bytes:
    """A batch of 1 stays fixed, and any other is free."""
    from onnxscript import optimizer

    card = model.card
    window_s = card.min_window_s if card.fixed_window else 2 * max(card.min_window_s, 1.0)
    length = card.input_samples(window_s)
    widths = {"eeg": len(card.channels)}
    if card.envelope:
        widths["envelopes"] = 2
    free_axes = {}
    if batch > 1:
        free_axes[0] = torch.export.Dim.AUTO
    if not card.fixed_window:
        free_axes[1] = torch.export.Dim.AUTO
    with _quietly():
        program = torch.onnx.export(
            _Exported(model.module, card.task).eval(),
            tuple(torch.randn(batch, length, width) for width in widths.values()),
            input_names=list(widths),
            output_names=["p_left" if card.task == "side" else "score"],
            opset_version=OPSET,
            dynamo=True,
            dynamic_shapes=[free_axes] * len(widths) if free_axes else None,
            verbose=False,
            optimize=False,  # it would take the 1e-9 that guards a logarithm for 0, and drop it
        )
        assert program is not None
        optimizer.inline(program.model)
        optimizer.fold_constants(program.model)
        optimizer.remove_unused_nodes(program.model)
    exported = program.model_proto
    graph = exported.graph
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.value_info, *graph.initializer):
        del part.metadata_props[:]  # they quote the source, with its paths
    whole = onnx.helper.make_model(graph, opset_imports=exported.opset_import)
    return with_card(whole.SerializeToString(), card)


def _check(model: TorchModel, content: bytes, samples: Array) -> None:
    card = model.card
    onnx_network = Model(card, content).network
    for batch, longer_s in ((1, 0.0), (3, 0.0 if card.fixed_window else 1.3)):
        shape = batch, card.input_samples(card.min_window_s + longer_s), model.columns
        windows = np.resize(samples[:, : model.columns], shape)
        error = float(np.abs(onnx_network(windows) - model.network(windows)).max())
        if not error < _TOLERANCES[card.task]:
            raise InputError(f"In ONNX its output differs by {error:.2g}. It must not be random or keep a state.")


def to_onnx(model: TorchModel, samples: Array) -> bytes:
    """The file, once it passes vetting and gives torch's output on windows of these `(samples, columns)`."""
    for batch in (2, 1):
        try:
            content = _graph(model, batch)
            vetted_metadata(content)
            _check(model, content, samples)
        except MemoryError:
            raise
        except Exception as error:  # of torch, its exporter or onnxruntime, which share no narrower class
            cause = first_line(error)
        else:
            return content
    raise InputError(f"The network of {model.card.decoder} cannot be exported to ONNX. {cause}")


def with_card(content: bytes, card: ModelCard) -> bytes:
    model = onnx.load_from_string(content)
    model.ir_version = max(LEAST_IR_VERSION, onnx.helper.find_min_ir_version_for(model.opset_import, True))
    onnx.helper.set_model_props(model, {METADATA_KEY: card.to_json()})
    return bytes(model.SerializeToString())
