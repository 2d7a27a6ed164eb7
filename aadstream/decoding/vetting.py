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
_METADATA = 14
_NODE_DOMAIN = 7
_VARINT, _FIXED_64, _LENGTH_DELIMITED, _FIXED_32 = 0, 1, 2, 5
"""Protobuf's wire types."""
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
        number = key >> 3
        wire_type = key & 7
        if key >= 2**32 or wire_type not in (_VARINT, _FIXED_64, _LENGTH_DELIMITED, _FIXED_32):
            raise InputError(_NOT_ONNX)
        if wire_type == _VARINT:
            _, at = _varint(data, at)
            continue
        if wire_type == _LENGTH_DELIMITED:
            size, at = _varint(data, at)
        elif wire_type == _FIXED_64:
            size = 8
        else:
            size = 4
        if at + size > len(data):
            raise InputError(_NOT_ONNX)
        if wire_type == _LENGTH_DELIMITED:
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
    metadata = {}
    for number, field in _fields(memoryview(content)):
        if number == _METADATA:
            entry = dict(_fields(field))
            key = bytes(entry.get(1, b""))
            metadata[key] = bytes(entry.get(2, b""))
    return metadata
