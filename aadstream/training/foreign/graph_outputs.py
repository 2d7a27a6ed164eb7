"""What a foreign graph says about its outputs: which are classes, what these are called, and what makes the numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from onnx import TensorProto, helper, numpy_helper

_FLOATS = (TensorProto.FLOAT, TensorProto.DOUBLE, TensorProto.FLOAT16, TensorProto.BFLOAT16)
_RESHAPING = {"Squeeze", "Unsqueeze", "Reshape", "Flatten", "Identity", "Gather", "Slice", "Cast", "Transpose"}

Classes = tuple[int, ...] | tuple[str, ...]


@dataclass(frozen=True)
class Output:
    name: str
    tensor: str
    """Where its values are in the graph. For a map from classes to numbers, that is the table behind the map."""
    is_label: bool
    """It names a class, by a whole number or by text."""
    is_text: bool
    classes: Classes
    """In the order of its columns. Only scikit-learn's graphs name them."""
    squashed: bool
    """Its last layer is a sigmoid or a softmax."""


def _makers(graph: Any) -> dict[str, Any]:
    return {name: node for node in graph.node for name in node.output if name}


def nodes_behind(graph: Any, tensor: str) -> Iterator[Any]:
    """The nodes that `tensor` is computed from, the nearest first."""
    makers = _makers(graph)
    waiting = [tensor]
    for name in waiting:
        node = makers.get(name)
        if node is None:
            continue
        for made in node.output:
            makers.pop(made, None)
        waiting += node.input
        yield node


def _last_layer(graph: Any, tensor: str) -> Any:
    """None if the input is only reshaped."""
    makers = _makers(graph)
    node = makers.pop(tensor, None)
    while node and node.op_type in _RESHAPING and node.input:
        node = makers.pop(node.input[0], None)
    return node


def _squashes(node: Any) -> bool:
    transforms = [one.s for one in node.attribute if one.name == "post_transform"]
    return node.op_type in ("Sigmoid", "Softmax") or transforms in ([b"LOGISTIC"], [b"SOFTMAX"])


def _classes_behind(graph: Any, tensor: str) -> Classes:
    """A classifier or a map lists them. Other models look the winner up in a constant."""
    constants = {one.name: one for one in graph.initializer}
    for node in nodes_behind(graph, tensor):
        listed = []
        for attribute in node.attribute:
            if attribute.name.startswith("classlabels_"):
                listed += helper.get_attribute_value(attribute)
        if node.op_type == "ArrayFeatureExtractor" and node.input[0] in constants:
            listed = numpy_helper.to_array(constants[node.input[0]]).ravel().tolist()
        if listed:
            return tuple(one.decode(errors="replace") if isinstance(one, bytes) else one for one in listed)
    return ()


def outputs_of(graph: Any) -> list[Output]:
    types = {one.name: one.type.tensor_type.elem_type for one in graph.output}
    labels = [name for name, kind in types.items() if kind and kind not in _FLOATS]
    # The label's classes come first, because the members of an ensemble number theirs anew.
    label_classes = _classes_behind(graph, labels[0]) if labels else ()
    outputs = []
    for name, kind in types.items():
        tensor = name
        last = _last_layer(graph, name)
        if last and last.op_type == "ZipMap":
            tensor = last.input[0]
            last = _last_layer(graph, tensor)
        output = Output(
            name=name,
            tensor=tensor,
            is_label=name in labels,
            is_text=kind == TensorProto.STRING,
            classes=label_classes or _classes_behind(graph, name),
            squashed=bool(last and _squashes(last)),
        )
        outputs.append(output)
    return outputs
