"""The files that come with the package."""

from pathlib import Path

_DATA = Path(__file__).with_name("data")
DEMO_TALKERS = _DATA / "left.flac", _DATA / "right.flac"
DEMO_MODEL = _DATA / "demo.onnx"
DEMO_AUDIOGRAM = _DATA / "audiogram.csv"
