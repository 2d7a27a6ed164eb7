"""braindecode imports torchaudio, whose Linux wheels need CUDA's torch. EEGNet uses none of it, so this stands in."""

import sys


def __getattr__(name):
    if name.startswith("__"):
        raise AttributeError(name)

    class Missing:
        def __init__(self, *arguments, **keywords):
            raise NotImplementedError(f"torchaudio's {name} is not here")

    return Missing


functional = transforms = sys.modules[__name__]
sys.modules["torchaudio.functional"] = sys.modules["torchaudio.transforms"] = sys.modules[__name__]
