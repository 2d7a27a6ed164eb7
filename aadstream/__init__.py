"""A real-time neuro-steered hearing-aid simulator: EEG in, steered sound out."""

import os

__version__ = "0.1.0"

# onnxruntime reads this when it is imported, so it is set before any module can do that.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
