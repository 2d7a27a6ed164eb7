"""The loop's decoder while another program steers."""

from dataclasses import replace

from aadstream.control.base import towards_neutral
from aadstream.decoding.decisions import Decision, DecodingLoop
from aadstream.decoding.model import Model
from aadstream.devices.steer_inlet import SteerInlet
from aadstream.live.recording.recorder import Recorder
from aadstream.recordings.streaminfo import DECISIONS_TYPE
from aadstream.signals import NEUTRAL, Array


class OutsideSteering(DecodingLoop):
    """The EEG still keeps the time, and is watched and recorded. Each hop takes the newest steer as it is."""

    def __init__(self, stand_in: Model, rate_hz: float, inlet: SteerInlet) -> None:
        super().__init__(stand_in, rate_hz)
        self._inlet = inlet
        self._steer = NEUTRAL

    def idle(self, time_s: float, status: str, detail: str = "") -> Decision:
        self._steer = towards_neutral(self._steer, self.hop_s)
        return Decision(time_s, NEUTRAL, self._steer, status, detail)

    def decide(self, time_s: float, window: Array | None) -> Decision:
        steer, why = self._inlet.latest()
        if steer is None:
            return self.idle(time_s, "stale", why)
        self._steer = steer
        return Decision(time_s, steer, steer, "ok")

    def record(self, recorder: Recorder, _: Decision) -> None:
        """Given the recorder, this is a sink. The stream is stored as decisions, so that it is never read as labels."""
        while self._inlet.received:
            header, stamps_s, values = self._inlet.received.popleft()
            recorder.samples(replace(header, type=DECISIONS_TYPE), stamps_s, values)
