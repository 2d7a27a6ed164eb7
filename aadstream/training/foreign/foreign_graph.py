"""Puts a network that was trained elsewhere between the input and the output that our models have."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, compose, helper, numpy_helper

from aadstream.decoding.card import METADATA_KEY
from aadstream.decoding.model import read_within_limit
from aadstream.decoding.vetting import vetted_metadata
from aadstream.errors import InputError, first_line, unknown
from aadstream.signals import Array
from aadstream.training.export import OPSET
from aadstream.training.foreign.graph_outputs import Output, nodes_behind
from aadstream.training.foreign.reading import Reading, label_values

_AXES = {"batch": "b n", "channels": "c channel chans electrodes", "samples": "t s time times sample", "1": "one"}
_FLATTENED = ("channels*samples", "samples*channels")
"""Both on one axis, as scikit-learn takes them. The second varies fastest."""
MAX_BATCH = 1024
_ML = "ai.onnx.ml"

Steps = tuple[list[Any], dict[str, Array]]
"""Some nodes, and the constants that they use."""


def _shape(value: Any) -> tuple[int | None, ...]:
    return tuple(axis.dim_value if axis.dim_value > 0 else None for axis in value.type.tensor_type.shape.dim)


def _axis_by_name(word: str) -> str:
    if "*" in word:
        return "*".join(_axis_by_name(part.strip()) for part in word.split("*"))
    for axis, other_names in _AXES.items():
        if word == axis or word in other_names.split():
            return axis
    raise unknown("axis", word, _AXES)


def _axis_by_size(size: int | None, channels: int) -> str:
    if size == channels:
        return "channels"
    if size == 1:
        return "1"
    return "samples"


def _to_p_left(reading: Reading) -> Steps:
    """From `numbers`, which are one window's, to `p_left`."""
    is_left = np.array([side == "left" for side in reading.sides], np.float32)
    if reading.values == "logits":
        nodes = [
            helper.make_node("MatMul", ["numbers", "signs"], ["log_odds"]),
            helper.make_node("Sigmoid", ["log_odds"], ["p_left"]),
        ]
        return nodes, {"signs": 2 * is_left - 1}
    weights: Array = np.stack([is_left, 1 - is_left], axis=1)  # into a pair: left, right
    offsets = np.zeros(2, np.float32)
    if len(reading.sides) == 1:  # the other side has what remains of 1
        low, high = label_values(reading.output) if reading.values == "labels" else (0, 1)
        offsets = 1 - weights[0]
        weights = (2 * weights - 1) / (high - low)
        offsets -= low * weights[0]
    nodes = [
        helper.make_node("MatMul", ["numbers", "weights"], ["weighted"]),
        helper.make_node("Add", ["weighted", "offsets"], ["rounded"]),
        helper.make_node("Relu", ["rounded"], ["positive"]),  # a forest's sum can fall just below 0
        helper.make_node("Add", ["positive", "floor"], ["pair"]),
        helper.make_node("MatMul", ["pair", "first"], ["left"]),
        helper.make_node("MatMul", ["pair", "both"], ["total"]),  # two sigmoids need not sum to 1
        helper.make_node("Div", ["left", "total"], ["p_left"]),
    ]
    constants = {"weights": weights, "offsets": offsets, "floor": 1e-12, "first": [1, 0], "both": [1, 1]}
    return nodes, {name: np.array(value, np.float32) for name, value in constants.items()}


@dataclass(frozen=True)
class Feed:
    """How a window is handed to the network."""

    axes: list[str]
    channels: int
    samples: int
    scale: float


@dataclass(frozen=True)
class ForeignGraph:
    model: Any
    source: Any
    """Its one input."""

    @property
    def shape(self) -> tuple[int | None, ...]:
        return _shape(self.source)

    @property
    def shown(self) -> str:
        return " x ".join(str(size or "any") for size in self.shape) or "unknown"

    def layout(self, text: str | None, channels: int) -> list[str]:
        """What each axis of its input is. Without `text`, only one axis may have the size of the channels."""
        if text:
            words = [word.strip().lower() for word in text.strip("()[] ").split(",")]
            axes = [_axis_by_name(word) for word in words]
        else:
            axes = ["batch"] + [_axis_by_size(size, channels) for size in self.shape[1:]]
        if self._fits(axes, channels):
            return axes
        remedy = "Say what each axis is, as in --network-layout batch,channels,samples"
        features = ""
        if len(self.shape) == 2:
            remedy = "Say what each axis is, as in --network-layout channels,samples or batch,channels*samples"
            features = " If it takes features and not EEG, export what computes them as part of it."
        raise InputError(
            f"Its input is {self.shown}, and there are {channels} channels. {remedy}, and name its channels with "
            f"--network-channels.{features}"
        )

    def _fits(self, axes: list[str], channels: int) -> bool:
        parts = "*".join(axes).split("*")
        if parts.count("batch") > 1 or parts.count("channels") != 1 or parts.count("samples") != 1:
            return False
        if any("*" in axis and axis not in _FLATTENED for axis in axes):
            return False
        if not self.shape:
            return True
        if len(axes) != len(self.shape):
            return False
        allowed_sizes = {"channels": (None, channels), "1": (None, 1)}
        for axis, size in zip(axes, self.shape, strict=True):
            if axis in allowed_sizes and size not in allowed_sizes[axis]:
                return False
            if axis in _FLATTENED and size and (size % channels or size == channels):
                return False
        return True

    def samples(self, axes: list[str], channels: int) -> int | None:
        """The length of its windows, if that is fixed."""
        for axis, size in zip(axes, self.shape, strict=False):
            if size and "samples" in axis:
                return size // channels if axis in _FLATTENED else size
        return None

    def batch(self, axes: list[str]) -> int:
        """How many windows it takes at the least."""
        size = dict(zip(axes, self.shape, strict=False)).get("batch") or 1
        if size > MAX_BATCH:
            raise InputError(f"It takes {size} windows at once, and the limit is {MAX_BATCH}. Export it for one.")
        return size

    def _to_source(self, feed: Feed) -> Steps:
        """From `eeg`, which is one window, to its input. A fixed batch is filled with copies of the window."""
        parts = [part for part in "*".join(feed.axes).split("*") if part != "1"]
        order = [("batch", "samples", "channels").index(part) for part in parts]
        if "batch" not in parts:
            order = [0, *order]
        batch = self.batch(feed.axes)
        sizes = {"batch": batch, "channels": feed.channels, "samples": feed.samples, "1": 1}
        shape = [sizes.get(axis, feed.channels * feed.samples) for axis in feed.axes]
        element_type = self.source.type.tensor_type.elem_type
        nodes = [
            helper.make_node("Mul", ["eeg", "scales"], ["scaled"]),
            helper.make_node("Transpose", ["scaled"], ["turned"], perm=order),
            helper.make_node("Reshape", ["turned", "shape"], ["shaped"]),
            helper.make_node("Cast", ["shaped"], [f"net/{self.source.name}"], to=element_type),
        ]
        return nodes, {"scales": np.full((batch, 1, 1), feed.scale, np.float32), "shape": np.array(shape, np.int64)}

    def _to_numbers(self, feed: Feed, output: Output) -> Steps:
        """From one of its outputs to `numbers`, which is one row."""
        tensor = f"net/{output.tensor}"
        nodes = []
        if output.is_text:
            names = [str(one) for one in output.classes] or ["right", "left"]
            places: dict[str, Any] = {
                "cats_strings": names,
                "cats_int64s": list(range(len(names))),
                "default_int64": -1,
            }
            nodes.append(helper.make_node("CategoryMapper", [tensor], ["index"], None, None, _ML, **places))
            tensor = "index"
        nodes += [
            helper.make_node("Cast", [tensor], ["given"], to=TensorProto.FLOAT),
            helper.make_node("Reshape", ["given", "rows"], ["copies"]),
            helper.make_node("Gather", ["copies", "first_row"], ["numbers"]),
        ]
        return nodes, {"rows": np.array([self.batch(feed.axes), -1], np.int64), "first_row": np.array([0], np.int64)}

    def _opsets(self, nodes: list[Any]) -> list[Any]:
        versions = {"" if one.domain == "ai.onnx" else one.domain: one.version for one in self.model.opset_import}
        standard = versions.get("", OPSET)  # a classifier on its own needs none
        if standard < 7:
            raise InputError("Its ONNX opset is older than 7, which onnxruntime does not run. Export it again.")
        opsets = [helper.make_opsetid("", standard)]
        if any(node.domain == _ML for node in nodes):
            opsets.append(helper.make_opsetid(_ML, versions.get(_ML, 1)))
        return opsets

    def wrapped(self, feed: Feed, output: Output, reading: Reading | None = None) -> bytes:
        """From `eeg`, `(1, samples, channels)`, to the numbers in `output`, or with a `reading` on to `p_left`.

        It takes one window at a time, as in a live session, so no answer can depend on the rest of a batch.
        """
        graph = compose.add_prefix_graph(self.model.graph, "net/")
        needed = {node.output[0] for node in nodes_behind(graph, f"net/{output.tensor}")}
        own = [node for node in graph.node if node.output and node.output[0] in needed]
        steps: list[Steps] = [self._to_source(feed), (own, {}), self._to_numbers(feed, output)]
        result = helper.make_tensor_value_info("numbers", TensorProto.FLOAT, [1, None])
        if reading:
            steps.append(_to_p_left(reading))
            result = helper.make_tensor_value_info("p_left", TensorProto.FLOAT, [1])
        nodes = []
        constants = list(graph.initializer)
        for step_nodes, step_constants in steps:
            nodes += step_nodes
            constants += [numpy_helper.from_array(value, name) for name, value in step_constants.items()]
        eeg = helper.make_tensor_value_info("eeg", TensorProto.FLOAT, [1, "samples", feed.channels])
        whole = helper.make_graph(nodes, "network", [eeg], [result], constants)
        for node in whole.node:
            del node.metadata_props[:]
            node.doc_string = ""
        return bytes(helper.make_model(whole, opset_imports=self._opsets(nodes)).SerializeToString())


def read_graph(path: Path) -> ForeignGraph:
    """Raises `InputError` with a sentence about "it". The file is vetted before the onnx package sees it."""
    if not path.is_file():
        raise InputError("There is no such file.")
    content = read_within_limit(path)
    try:
        metadata = vetted_metadata(content)
        model = onnx.load_from_string(content)
    except InputError as error:
        cause = str(error).partition(". ")[0].rstrip(".")
        raise InputError(
            f"{cause}. Give one whole file, as torch.onnx.export(..., external_data=False) writes."
        ) from None
    except Exception as error:  # protobuf's
        raise InputError(f"It is no ONNX file. {first_line(error)}") from None
    if METADATA_KEY.encode() in metadata:
        raise InputError("It is an aadstream model already. Give it as --model, to `replay` or `calibrate` to test it.")
    weights = {one.name for one in model.graph.initializer}
    inputs = [one for one in model.graph.input if one.name not in weights]
    if len(inputs) != 1 or not model.graph.output:
        raise InputError(f"It has {len(inputs)} inputs. It must take the EEG alone, and give the side as an output.")
    return ForeignGraph(model, inputs[0])
