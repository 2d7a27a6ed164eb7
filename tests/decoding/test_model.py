import json
import os
import subprocess
import sys

import numpy as np
import onnx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aadstream.decoding.card import parse_card
from aadstream.decoding.model import load_model
from aadstream.decoding.vetting import vetted_metadata
from aadstream.errors import InputError
from tests.support import DEMO_MODEL


def edited(tmp_path, change=None, **card):
    content = onnx.load(DEMO_MODEL)
    content.metadata_props[0].value = json.dumps(json.loads(content.metadata_props[0].value) | card)
    if change:
        change(content)
    (tmp_path / "edited.onnx").write_bytes(content.SerializeToString())
    return tmp_path / "edited.onnx"


def outside(content):
    tensor = content.graph.initializer[0]
    tensor.data_location = onnx.TensorProto.EXTERNAL
    tensor.external_data.add(key="location", value="weights.bin")


def in_a_constant(content):
    outside(content)
    content.graph.node.append(onnx.helper.make_node("Constant", [], ["c"], value=content.graph.initializer.pop(0)))


def test_the_card_survives_a_round_trip(model):
    assert parse_card(model.card.to_json().encode()) == model.card
    assert sum(np.prod(tensor.dims) for tensor in onnx.load(DEMO_MODEL).graph.initializer) == 5487


@pytest.mark.parametrize(
    ("change", "card", "words"),
    [
        (None, {"format": 99, "something": "new"}, "newer .* Upgrade aadstream"),
        (None, {"channels": ["a", "b"]}, "damaged"),
        (None, {"channels": ["a", "b"], "positions": [None, None]}, "cannot run it"),
        (None, {"min_window_s": 1e9}, "must be from"),
        (None, {"front_end": {"rate_hz": 10**9}}, "must be from"),
        (None, {"provenance": {"x": "y" * 5_000_000}}, "larger than the limit"),
        (None, {"envelope": "other"}, "envelope|cannot run"),
        (lambda content: content.ClearField("metadata_props"), {}, "no aadstream metadata"),
        (lambda content: setattr(content, "ir_version", 99), {}, "Upgrade onnxruntime"),
        (outside, {}, "weights in another file"),
        (in_a_constant, {}, "weights in another file"),
        (lambda content: setattr(content.graph.node[0], "domain", "com.microsoft"), {}, "outside the ONNX standard"),
        (
            lambda c: c.graph.node.append(onnx.helper.make_node("Loop", [], [], body=onnx.GraphProto(name="g"))),
            {},
            "loops",
        ),
    ],
)
def test_unusable_models_are_refused_with_the_cause(tmp_path, change, card, words):
    with pytest.raises(InputError, match=words):
        load_model(edited(tmp_path, change, **card))


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.data())
def test_damaged_bytes_give_a_card_or_one_error(data):
    content = bytearray(DEMO_MODEL.read_bytes())
    for place in data.draw(st.lists(st.integers(0, len(content) - 1), max_size=4)):
        content[place] = data.draw(st.integers(0, 255))
    cut = data.draw(st.one_of(st.none(), st.integers(0, len(content))))
    try:
        card = parse_card(vetted_metadata(bytes(content[:cut])).get(b"aadstream", b""))
    except InputError as error:
        assert str(error).startswith("It")
    else:
        assert len(card.channels) == 64


def test_telemetry_is_off_before_onnxruntime_is_imported(tmp_path):
    (tmp_path / "onnxruntime.py").write_text("import os\nprint(os.environ.get('ORT_DISABLE_TELEMETRY'))\nos._exit(0)\n")
    env = {name: value for name, value in os.environ.items() if name != "ORT_DISABLE_TELEMETRY"}
    code = f"import aadstream; aadstream.load_model({str(DEMO_MODEL)!r})"
    assert subprocess.check_output([sys.executable, "-uc", code], env=env, cwd=tmp_path, text=True).strip() == "1"


def test_onnxruntime_runs_on_one_thread_that_does_not_spin(model):
    options = model.network._session.get_session_options()
    assert (options.intra_op_num_threads, options.inter_op_num_threads) == (1, 1)
    assert options.get_session_config_entry("session.intra_op.allow_spinning") == "0"
