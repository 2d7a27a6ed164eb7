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

_AXES = {"batch": "b n", "channels": "c channel chans electrodes", "samples": "t s time times sample", "1": "one"}
_RESHAPING = {"Squeeze", "Unsqueeze", "Reshape", "Flatten", "Identity", "Gather", "Slice", "Cast"}


def _shape(value: Any) -> tuple[int | None, ...]:
    return tuple(axis.dim_value if axis.dim_value > 0 else None for axis in value.type.tensor_type.shape.dim)


def _axis_by_name(word: str) -> str:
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
        if not self._fits(axes, channels):
            raise InputError(
                f"Its input is {self.shown}, and there are {channels} channels. Say what each axis is, as in "
                "--network-layout batch,channels,samples, and name its channels with --network-channels. "
                "Its batch must be 1 or free."
            )
        return axes

    def _fits(self, axes: list[str], channels: int) -> bool:
        if axes.count("batch") > 1 or axes.count("channels") != 1 or axes.count("samples") != 1:
            return False
        if not self.shape:
            return True
        if len(axes) != len(self.shape):
            return False
        allowed_sizes = {"channels": (None, channels), "1": (None, 1), "batch": (None, 1)}
        for axis, size in zip(axes, self.shape, strict=True):
            if axis in allowed_sizes and size not in allowed_sizes[axis]:
                return False
        return True

    def size(self, axes: list[str], axis: str) -> int | None:
        return self.shape[axes.index(axis)] if self.shape else None

    @property
    def gives_probabilities(self) -> bool:
        makers = {name: node for node in self.model.graph.node for name in node.output}
        node = makers.pop(self.model.graph.output[0].name, None)
        while node and node.op_type in _RESHAPING:
            node = makers.pop(node.input[0], None)
        return bool(node and node.op_type in ("Sigmoid", "Softmax"))

    def output(self, text: str | None) -> str:
        """One of the choices of `--network-output`."""
        shape = _shape(self.model.graph.output[0])
        sizes = {size for size in shape[1:] if size != 1} or {1}
        if sizes not in ({1}, {2}, {None}):
            raise InputError("It must give one number for a window, or one for each of two classes.")
        gives_two = sizes == {2}
        names_two = "," in (text or "")
        taken_on_trust = sizes == {None} and bool(text)
        if gives_two != names_two and not taken_on_trust:
            raise InputError(
                "Say what it gives with --network-output: left,right or right,left for two numbers a window, "
                "and log-odds or probability for one."
            )
        if text:
            return text.lower()
        return "probability" if self.gives_probabilities else "log-odds"

    def wrapped(self, axes: list[str], channels: int, scale: float, output: str) -> bytes:
        """From `eeg`, `(batch, samples, channels)`, to `p_left`."""
        graph = compose.add_prefix_graph(self.model.graph, "net/")
        opset = next((one.version for one in self.model.opset_import if one.domain in ("", "ai.onnx")), 0)
        is_probability = output == "probability" or ("," in output and self.gives_probabilities)
        # Of two probabilities, the left one is taken. Of two logits, the left one minus the right one.
        right_weight = 0 if is_probability else -1
        weights = {"left,right": [1, right_weight], "right,left": [right_weight, 1]}.get(output, [1])
        order = [("batch", "samples", "channels").index(axis) for axis in axes if axis != "1"]
        if "batch" not in axes:
            order = [0, *order]
        shape = [{"samples": -1, "channels": channels}.get(axis, 1) for axis in axes]
        one_at_a_time = "batch" not in axes or self.size(axes, "batch") == 1 or axes[0] != "batch"
        constants: dict[str, Array] = {
            "scale": np.array(scale, np.float32),
            "shape": np.array(shape if one_at_a_time else [0, *shape[1:]], np.int64),
            "rows": np.array([-1, len(weights)], np.int64),
            "weights": np.array(weights, np.float32),
        }
        before = [
            helper.make_node("Mul", ["eeg", "scale"], ["scaled"]),
            helper.make_node("Transpose", ["scaled"], ["turned"], perm=order),
            helper.make_node("Reshape", ["turned", "shape"], ["shaped"]),
            helper.make_node(
                "Cast", ["shaped"], [f"net/{self.source.name}"], to=self.source.type.tensor_type.elem_type
            ),
        ]
        after = [
            helper.make_node("Cast", [graph.output[0].name], ["given"], to=TensorProto.FLOAT),
            helper.make_node("Reshape", ["given", "rows"], ["classes"]),
            helper.make_node("MatMul", ["classes", "weights"], ["left"]),
            helper.make_node("Identity" if is_probability else "Sigmoid", ["left"], ["p_left"]),
        ]
        if opset < 7:
            raise InputError("Its ONNX opset is older than 7, which onnxruntime does not run. Export it again.")
        batch = 1 if one_at_a_time else "batch"
        our_constants = [numpy_helper.from_array(value, name) for name, value in constants.items()]
        whole = helper.make_graph(
            nodes=[*before, *graph.node, *after],
            name="network",
            inputs=[helper.make_tensor_value_info("eeg", TensorProto.FLOAT, [batch, "samples", channels])],
            outputs=[helper.make_tensor_value_info("p_left", TensorProto.FLOAT, [batch])],
            initializer=[*graph.initializer, *our_constants],
        )
        for node in whole.node:
            del node.metadata_props[:]
            node.doc_string = ""
        return bytes(helper.make_model(whole, opset_imports=self.model.opset_import).SerializeToString())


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
        raise InputError(
            f"It has {len(inputs)} inputs. It must take the EEG alone, and give the side as its first output."
        )
    return ForeignGraph(model, inputs[0])
