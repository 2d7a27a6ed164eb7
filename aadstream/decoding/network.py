"""onnxruntime, set up for small graphs in a real-time loop."""

from collections.abc import Callable
from functools import partial

import numpy as np

from aadstream.signals import Array


class Network:
    """Runs an ONNX graph on one thread, which sleeps between calls."""

    def __init__(self, content: bytes) -> None:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        options.inter_op_num_threads = 1
        options.log_severity_level = 4
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        options.add_session_config_entry("session.inter_op.allow_spinning", "0")
        options.add_session_config_entry("session.load_model_format", "ONNX")
        self._session = onnxruntime.InferenceSession(
            content, options, ["CPUExecutionProvider"], read_config_from_model=False, enable_fallback=False
        )
        inputs = {entry.name: entry.shape for entry in self._session.get_inputs()}
        self._channels = int(inputs["eeg"][2])
        self._singly = inputs["eeg"][0] == 1
        self._takes_envelopes = "envelopes" in inputs
        self._output = [self._session.get_outputs()[0].name]

    def bound(self, window: Array, result: Array) -> Callable[[], None]:
        """A quicker call, from whatever one contiguous `window` then holds into the one number of `result`."""
        if self._takes_envelopes:
            return lambda: np.copyto(result, self(window))
        binding = self._session.io_binding()
        binding.bind_input("eeg", "cpu", 0, np.float32, window.shape, window.ctypes.data)
        binding.bind_output(self._output[0], "cpu", 0, np.float32, result.shape, result.ctypes.data)
        return partial(self._session.run_with_iobinding, binding)

    def __call__(self, windows: Array) -> Array:
        """One value for each of `(batch, samples, channels)` float32; any envelopes are the last columns."""
        if self._singly and len(windows) > 1:
            return np.concatenate([self(window[None]) for window in windows])
        if self._takes_envelopes:
            feed = {"eeg": windows[:, :, : self._channels], "envelopes": windows[:, :, self._channels :]}
        else:
            feed = {"eeg": windows}
        result: Array = self._session.run(self._output, feed)[0]
        return result
