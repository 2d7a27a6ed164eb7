"""An envelope decoder's filters into an ONNX file, and out of one. onnx takes a second to import."""

import numpy as np
import onnx
from onnx import helper, numpy_helper

from aadstream.decoding.canonical import Filters
from aadstream.decoding.card import METADATA_KEY, ModelCard
from aadstream.decoding.model import Model
from aadstream.signals import Array

_OPSET = 18
_IR_VERSION = 8


def _graph(filters: Filters) -> onnx.GraphProto:
    """The same sums as the network of `cca`. It is written out here, so that adapting needs no torch."""
    nodes: list[onnx.NodeProto] = []

    def node(operator: str, *inputs: str, **attributes: object) -> str:
        nodes.append(helper.make_node(operator, inputs, [f"value{len(nodes)}"], **attributes))  # type: ignore[arg-type]
        return f"value{len(nodes) - 1}"

    def standardised(series: str) -> str:
        centred = node("Sub", series, node("ReduceMean", series, "time"))
        energy = node("Add", node("ReduceSumSquare", centred, "time"), "tiny")
        return node("Div", centred, node("Sqrt", energy))

    rebuilt = standardised(node("Conv", node("Transpose", "eeg", perm=[0, 2, 1]), "eeg_kernel"))
    envelopes = node("Transpose", "envelopes", perm=[0, 2, 1])
    left = standardised(node("Conv", node("Gather", envelopes, "left", axis=1), "envelope_kernel"))
    right = standardised(node("Conv", node("Gather", envelopes, "right", axis=1), "envelope_kernel"))
    differences = node("ReduceSum", node("Mul", rebuilt, node("Sub", left, right)), "time", keepdims=0)
    samples = node("Cast", node("Gather", node("Shape", rebuilt), "time"), to=onnx.TensorProto.FLOAT)
    log_odds = node("Mul", node("MatMul", differences, "weights"), samples)
    nodes.append(helper.make_node("Sigmoid", [log_odds], ["p_left"]))

    constants: dict[str, Array] = {
        "eeg_kernel": filters.eeg.transpose(0, 2, 1).astype(np.float32),
        "envelope_kernel": filters.envelope[:, None].astype(np.float32),
        "weights": filters.weights.astype(np.float32),
        "tiny": np.array(1e-30, np.float32),
        "time": np.array([2], np.int64),
        "left": np.array([0], np.int64),
        "right": np.array([1], np.int64),
    }
    widths = {"eeg": filters.eeg.shape[2], "envelopes": 2}
    return helper.make_graph(
        nodes,
        "adapted",
        [
            helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["batch", "samples", widths[name]])
            for name in widths
        ],
        [helper.make_tensor_value_info("p_left", onnx.TensorProto.FLOAT, ["batch"])],
        [numpy_helper.from_array(values, name) for name, values in constants.items()],
    )


def onnx_file(filters: Filters, card: ModelCard) -> bytes:
    opsets = [helper.make_opsetid("", _OPSET)]
    content = helper.make_model(_graph(filters), opset_imports=opsets, ir_version=_IR_VERSION)
    helper.set_model_props(content, {METADATA_KEY: card.to_json()})
    return bytes(content.SerializeToString())


def stored_filters(model: Model) -> Filters | None:
    """Those of `linear` or `cca`, by their names in any version's file."""
    stored = {one.name.removeprefix("inner."): one for one in onnx.load_from_string(model.content).graph.initializer}
    for eeg_name, envelope_name in (("eeg_kernel", "envelope_kernel"), ("kernel", "delay")):
        if eeg_name in stored and envelope_name in stored:
            eeg = numpy_helper.to_array(stored[eeg_name]).transpose(0, 2, 1)
            envelope = numpy_helper.to_array(stored[envelope_name])[: len(eeg), 0]
            weights = numpy_helper.to_array(stored["weights"]) if len(eeg) > 1 else np.ones(1)
            return Filters(eeg, envelope, weights / weights.sum())
    return None
