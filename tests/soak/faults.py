"""Each kind of fault in docs/live.md, but that of --steer-from, which cannot be given with --adapt."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import psutil

from aadstream.devices import lsl
from tests.rig import FakeAmplifier
from tests.soak.listener import EEG_COLUMNS, SoakListener

RATE_HZ = 256
COUNTER = len(EEG_COLUMNS)
LAST_PULL_S = 0.5
"""LSL drops what an inlet still holds when its outlet goes. The loop takes samples sooner than this, if it runs."""


class Ledger:
    """Which samples were sent, and which of those may have gone down with their outlet."""

    def __init__(self):
        self.sent = []
        self.excused = set()
        self.loop_stopped = (0.0, 0.0)

    def append(self, values):
        column = COUNTER if values.shape[1] in (COUNTER + 1, COUNTER + 3) else COUNTER - 1
        self.sent.append((time.monotonic(), int(values[0, column]), len(values)))

    def outlet_gone(self, gone_s):
        since_s = gone_s - LAST_PULL_S
        stopped_s, resumed_s = self.loop_stopped
        if resumed_s > since_s - 1:
            since_s = min(since_s, stopped_s - LAST_PULL_S)
        for time_s, first, count in reversed(self.sent):
            if time_s < since_s:
                break
            self.excused.update(range(first, first + count))

    def numbers(self):
        return np.concatenate([np.arange(first, first + count) for _, first, count in self.sent])


class SoakAmplifier(FakeAmplifier):
    def __init__(self, seed):
        self.soak_listener = SoakListener(seed, RATE_HZ)
        self.columns = list(range(len(self.soak_listener.labels)))
        self.spoilers = {}
        super().__init__(self.soak_listener.labels, self._samples, rate_hz=RATE_HZ)
        self.sent = Ledger()

    def _samples(self, count):
        values = self.soak_listener.samples(count)
        for spoil in list(self.spoilers.values()):
            spoil(values[:, :COUNTER])
        return np.ascontiguousarray(values[:, self.columns])

    def vanish(self):
        gone_s = time.monotonic()  # the stream ends at once, though LSL now and then takes 2 s to close the outlet
        self.close()
        self.sent.outlet_gone(gone_s)

    def come_back(self, columns):
        self.columns = columns
        labels = tuple(self.soak_listener.labels[column] for column in columns)
        self.header = replace(self.header, channel_count=len(labels), labels=labels)
        self._lost_s = 0.0
        self._paused_s = lsl.local_clock()
        self.start()


class Faults:
    """Each public method is one kind. It takes a generator of chance, and returns when the fault is over."""

    def __init__(self, amplifier, live, jack, browser):
        self._amplifier = amplifier
        self._live = live
        self._jack = jack
        self._browser = browser

    def _set(self, name, value, seconds):
        before = getattr(self._amplifier, name)
        setattr(self._amplifier, name, value)
        time.sleep(seconds)
        setattr(self._amplifier, name, before)

    def _spoil(self, spoil, seconds):
        self._amplifier.spoilers[spoil] = spoil
        time.sleep(seconds)
        del self._amplifier.spoilers[spoil]

    def _children(self, name):
        found = []
        for child in self._live.process.children():
            with suppress(psutil.NoSuchProcess):
                if child.name() == name and child.status() != psutil.STATUS_ZOMBIE:
                    found.append(child)
        return found

    def _kill(self, name):
        for child in self._children(name):
            with suppress(psutil.NoSuchProcess):
                child.kill()

    def eeg_comes_late(self, rng):
        self._amplifier.holding = True
        time.sleep(rng.uniform(0.2, 4))
        self._amplifier.holding = False

    def samples_are_lost(self, rng):
        self._set("dropping", True, rng.uniform(0.1, 3))

    def stamps_jump(self, rng):
        self._amplifier.clock_step_s += rng.choice([-100, 100])

    def stamps_miss_a_pause(self, rng):
        self._amplifier.pause()
        time.sleep(rng.uniform(1, 3))
        self._amplifier.go_on_counting()

    def stream_vanishes(self, rng):
        """It may first come back with a channel too few. Without envelopes, the session takes them from the sound."""
        self._amplifier.vanish()
        time.sleep(rng.uniform(0.5, 4))
        if rng.random() < 0.4:
            self._amplifier.come_back(list(range(1, COUNTER + 3)))
            time.sleep(6)
            self._amplifier.vanish()
        with_envelopes = rng.random() < 0.75
        self._amplifier.come_back(list(range(COUNTER + (3 if with_envelopes else 1))))

    def rate_goes_wrong(self, rng):
        self._set("every", 2, rng.uniform(5, 10))

    def one_channel_is_bad(self, rng):
        channel = rng.integers(COUNTER)
        value = rng.choice([0, np.nan, 262_000])
        self._spoil(lambda eeg: eeg[:, channel].fill(value), rng.uniform(2, 10))

    def many_channels_are_bad(self, rng):
        value = rng.choice([0, np.nan, np.inf])
        self._spoil(lambda eeg: eeg[:, :9].fill(value), rng.uniform(1, 6))

    def eeg_is_far_too_large(self, rng):
        self._spoil(lambda eeg: np.multiply(eeg, 50, out=eeg), rng.uniform(1, 6))

    def learner_dies(self, rng):
        self._kill("aad-learner")

    def learner_hangs(self, rng):
        with suppress(psutil.NoSuchProcess):
            for child in self._children("aad-learner"):
                child.suspend()
                time.sleep(rng.uniform(5, 12))
                child.resume()

    def fitter_dies(self, rng):
        self._kill("aad-fitter")

    def sound_source_dies(self, rng):
        self._kill("aad-source")

    def program_hangs(self, rng):
        seconds = rng.uniform(1, 5)
        self._amplifier.sent.loop_stopped = time.monotonic(), time.monotonic() + seconds
        self._live.process.suspend()
        time.sleep(seconds)
        self._live.process.resume()

    def sound_device_stops(self, rng):
        self._jack.stop()
        time.sleep(rng.uniform(0.5, 4))
        self._jack.start()

    def disk_is_full(self, rng):
        process = self._live.process
        before = process.rlimit(psutil.RLIMIT_FSIZE)
        size = (self._live.folder / "session.xdf").stat().st_size
        process.rlimit(psutil.RLIMIT_FSIZE, (size + 1001, before[1]))
        time.sleep(rng.uniform(2, 10))
        process.rlimit(psutil.RLIMIT_FSIZE, before)

    def page_is_reloaded(self, rng):
        self._browser.refresh()


KINDS = [name for name in vars(Faults) if not name.startswith("_")]
