"""What a researcher would write today, for comparison: mne-lsl, `resample_poly` and the same network in torch."""

import time
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import resample_poly

from aadstream.bench.probes import Load, each_hop
from aadstream.devices import lsl
from aadstream.processes import LOOP_PRIORITY, raise_priority


def run_peer(load: Load, folder: Path, start_s: Any, times_ms: Any) -> None:
    """It has one thread, the same priority as the loop, and pulls by hand so that no second thread competes."""
    lsl.confine_other_libraries(folder)
    import mne_lsl
    import torch

    from aadstream.training.decoders.cnn import LocusCnn

    torch.set_num_threads(1)
    mne_lsl.set_log_level("ERROR")
    network = LocusCnn(len(load.channels)).eval()
    ratio = 128 / Fraction(load.rate_hz).limit_denominator(100)
    stream = mne_lsl.stream.StreamLSL(2, name=load.name).connect(acquisition_delay=None, timeout=20)
    stream.filter(1, 32)
    raise_priority(LOOP_PRIORITY)
    start_s.value = time.perf_counter() + 0.2
    for index in each_hop(start_s.value, len(times_ms)):
        started_s = time.perf_counter()
        stream.acquire()
        window = resample_poly(stream.get_data(1.0)[0], ratio.numerator, ratio.denominator, axis=1)
        window -= window.mean(axis=0)
        window /= window.std() + 1e-12
        with torch.inference_mode():
            batch = torch.from_numpy(window.T[None].astype(np.float32, copy=False))
            float(torch.sigmoid(network(batch)))
        times_ms[index] = 1e3 * (time.perf_counter() - started_s)
