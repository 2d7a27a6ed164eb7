"""Looks inside an ONNX file before onnxruntime does, so that a model can only compute.

ONNX lets a tensor name another file, and a node name a plug-in or loop without end. The few protobuf
fields that matter are walked here, by their numbers in onnx.proto, before any library parses the file.
"""

from collections.abc import Iterator

from aadstream.errors import InputError

_CHILDREN = {
    "model": {7: "graph"},
    "graph": {1: "node", 5: "tensor"},
    "node": {5: "attribute"},
    "attribute": {5: "tensor", 10: "tensor"},
    "tensor": {},
}
_FORBIDDEN = {
    "model": {25: "functions of its own"},
    "graph": {15: "sparse tensors"},
    "node": {},
    "attribute": {6: "loops or branches", 11: "loops or branches", 22: "sparse tensors", 23: "sparse tensors"},
    "tensor": {13: "weights in another file"},
}
_METADATA, _NODE_DOMAIN = 14, 7
_STANDARD_DOMAINS = (b"", b"ai.onnx", b"ai.onnx.ml")
_NOT_ONNX = "It is not an ONNX file, or it is cut short. Give a file written by `aadstream train`."


def _varint(data: memoryview, at: int) -> tuple[int, int]:
    value = 0
    for index, byte in enumerate(data[at : at + 10]):
        value |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return value, at + index + 1
    raise InputError(_NOT_ONNX)


def _fields(data: memoryview) -> Iterator[tuple[int, memoryview]]:
    """The number and content of each length-delimited field."""
    at = 0
    while at < len(data):
        key, at = _varint(data, at)
        number, wire = key >> 3, key & 7
        if key >= 2**32 or wire not in (0, 1, 2, 5):
            raise InputError(_NOT_ONNX)
        if wire == 0:
            at = _varint(data, at)[1]
            continue
        size, at = _varint(data, at) if wire == 2 else (8 if wire == 1 else 4, at)
        if at + size > len(data):
            raise InputError(_NOT_ONNX)
        if wire == 2:
            yield number, data[at : at + size]
        at += size


def _vet(kind: str, data: memoryview) -> None:
    for number, content in _fields(data):
        found = _FORBIDDEN[kind].get(number)
        if kind == "node" and number == _NODE_DOMAIN and bytes(content) not in _STANDARD_DOMAINS:
            found = "operators outside the ONNX standard"
        if found:
            raise InputError(f"It has {found}, which no aadstream model has, so it was not opened.")
        if number in _CHILDREN[kind]:
            _vet(_CHILDREN[kind][number], content)


def vetted_metadata(content: bytes) -> dict[bytes, bytes]:
    """The file's metadata, once nothing in it reaches outside it."""
    if not content:
        raise InputError("It is empty. Copy or train it again.")
    _vet("model", memoryview(content))
    entries = (dict(_fields(entry)) for number, entry in _fields(memoryview(content)) if number == _METADATA)
    return {bytes(entry.get(1, b"")): bytes(entry.get(2, b"")) for entry in entries}
