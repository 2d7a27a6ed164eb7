"""A real-time neuro-steered hearing-aid simulator: EEG in, steered sound out.

The names in `__all__` are the whole public API. They load on first use, so the command starts quickly.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

# onnxruntime reads this when it is imported, so it is set before any module can do that.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

__all__ = [
    "Decision",
    "Decoder",
    "DecodingLoop",
    "HearingAid",
    "InputError",
    "Model",
    "hearing_aid",
    "load_model",
    "mesd",
    "read_eeg",
    "replay",
    "train",
]

if TYPE_CHECKING:
    from aadstream.api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'aadstream' has no attribute {name!r}")
    return getattr(importlib.import_module("aadstream.api"), name)
