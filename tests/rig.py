"""An amplifier that can be made to fail, and the real `live` command to point at it."""

import re
import subprocess
import threading
import time
import uuid

import numpy as np
import psutil

from aadstream.devices import lsl
from aadstream.recordings.streaminfo import StreamHeader
from aadstream.simulation.listener import Effects, Listener
from tests.support import AADSTREAM, DEMO_MODEL, decisions

PATIENCE_S = 90
"""Only a hang runs into this: no test asserts how fast anything is."""


def until(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"{what} never came"
        time.sleep(0.05)
    return result


class FakeAmplifier:
    """A real LSL outlet. `make(count)` gives the samples; by default, a listener who plainly attends `side`."""

    def __init__(
        self,
        labels=None,
        make=None,
        *,
        rate_hz=256,
        real_hz=None,
        count=None,
        types=(),
        units=(),
        format="float32",
        name=None,
        kind="EEG",
        source_id=None,
        burst=1,
        stamps="exact",
    ):
        self.side = 1
        if make is None:
            self.listener = Listener(3, 0, rate_hz, Effects(attention=6))
            labels = labels or self.listener.channels
        self.make = make or (lambda count: self.listener.process(self.side, np.ones((count, 2))))
        self.name = name or f"amp-{uuid.uuid4().hex[:6]}"
        labels = tuple(labels or ())
        self.header = StreamHeader(
            self.name, kind, count or len(labels), rate_hz, format, labels, types, units, source_id or self.name
        )
        self.real_hz, self.burst, self.stamps = real_hz or rate_hz, burst, stamps
        self.corrupt = None
        self.dropping = self.holding = False
        self.clock_step_s = 0.0
        self.every = 1
        self._paused_s = None
        self._lost_s = 0.0
        self.sent = []
        self.start()

    def start(self):
        lsl.library(network=False)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(lsl.open_outlet(self.header),), daemon=True)
        self._thread.start()

    def _run(self, outlet):
        while not outlet.have_consumers():
            if self._stop.wait(0.01):
                return
        zero_s, done = lsl.local_clock(), 0
        while not self._stop.wait(0.01):
            due = int((lsl.local_clock() - zero_s - self._lost_s) * self.real_hz) // self.burst * self.burst
            if due <= done or self.holding:
                continue
            index, done = np.arange(done, due), due
            if not len(index := index[index % self.every == 0]):
                continue
            values = self.make(len(index))
            values = self.corrupt(values) if self.corrupt else values
            stamps_s = {
                "exact": index / self.real_hz,
                "nominal": index / (self.header.rate_hz or 1),
                "bunched": (index // self.burst + 1) * self.burst / self.real_hz + 1e-5 * (index % self.burst),
            }[self.stamps]
            if not self.dropping:
                outlet.push_chunk(values, (zero_s + self.clock_step_s + stamps_s).tolist())
                self.sent.append(values)

    def pause(self):
        self.holding, self._paused_s = True, lsl.local_clock()

    def go_on_counting(self):
        self._lost_s += lsl.local_clock() - self._paused_s
        self.holding = False

    def close(self):
        self._stop.set()
        self._thread.join()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class WirelessAmplifier(FakeAmplifier):
    """Has an 8-bit counter, and stamps on arrival. `stalls` and `losses` are spans of its own time, in seconds."""

    def __init__(self, stalls=(), losses=()):
        self.stalls, self.losses = stalls, losses
        listener = Listener(3, 0, 256, Effects(attention=6))
        super().__init__([*listener.channels, "Counter"], lambda count: listener.process(1, np.ones((count, 2))))

    def _run(self, outlet):
        while not outlet.have_consumers():
            if self._stop.wait(0.01):
                return
        zero_s = lsl.local_clock()
        done = 0
        while not self._stop.wait(0.01):  # all that is due goes out at once, or a busy machine would never catch up
            now_s = lsl.local_clock() - zero_s
            index = np.arange(done, int(now_s * 256) // 4 * 4)
            index = index[self._arrival_s(index) <= now_s]
            if not len(index):
                continue
            done += len(index)
            values = np.column_stack([self.make(len(index)), index % 256])
            kept = ~self._is_lost(index)
            if kept.any():
                outlet.push_chunk(values[kept], (zero_s + self._arrival_s(index[kept])).tolist())
                self.sent.append(values[kept])

    def _packed_s(self, index):
        """When each sample's packet of four is full."""
        return (index // 4 * 4 + 3) / 256

    def _arrival_s(self, index):
        times_s = self._packed_s(index)
        for start_s, stop_s in self.stalls:
            times_s[(start_s <= times_s) & (times_s < stop_s)] = stop_s
        return times_s

    def _is_lost(self, index):
        times_s = self._packed_s(index)
        lost = np.zeros(len(index), bool)
        for start_s, stop_s in self.losses:
            lost |= (start_s <= times_s) & (times_s < stop_s)
        return lost


class Live:
    """A command that writes a run's folder, as a process of its own."""

    def __init__(self, folder, *arguments, command="live", model=DEMO_MODEL, env=None):
        self.folder, self._log = folder, folder.with_suffix(".log")
        words = [command, "--out", folder, *(["--model", model] if model else []), *arguments]
        if env is None:
            words += ["--output-device", "none"]
        with self._log.open("w") as log:
            self.process = psutil.Popen(
                AADSTREAM + [str(word) for word in words],
                stdout=log,
                stderr=subprocess.STDOUT,
                env=env,
                start_new_session=True,
            )

    @property
    def log(self):
        return self._log.read_text()

    def rows(self):
        return decisions(self.folder)

    def row(self, after=0, **wanted):
        """Wait for a row from number `after` on whose fields equal, or satisfy, these. Returns its number."""

        def find():
            assert self.process.poll() is None, self.log
            for number, row in enumerate(self.rows()[after:], after):
                if all(test(row[name]) if callable(test) else row[name] == test for name, test in wanted.items()):
                    return [number]
            return None

        return until(find, f"a row with {wanted}")[0]

    def steering_left(self):
        return self.row(len(self.rows()), status="ok", steer=lambda steer: steer > 0.9)

    def child(self, name):
        return until(
            lambda: [one for one in self.process.children() if one.name() == name and one.status() != "zombie"], name
        )[0]

    def finish(self, interrupt=False):
        if interrupt:
            for process in [self.process, *self.process.children()]:  # as a terminal does
                process.send_signal(2)
        assert self.process.wait(3 * PATIENCE_S) == 0, self.log  # the rest of a session, and perhaps a training
        assert "Traceback" not in self.log
        return self.rows()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.poll() is None:
            for process in [*self.process.children(), self.process]:
                process.kill()
            self.process.wait()


def gone(processes):
    def ended(process):
        try:
            return process.status() == "zombie"
        except psutil.NoSuchProcess:
            return True

    return until(lambda: all(map(ended, processes)), "the end of all processes")


def address(live):
    return until(lambda: re.search(r"http://(127\.0\.0\.1):(\d+)/", live.log))


def text(browser, element_id):
    return browser.find_element("id", element_id).text
