"""The real live session, on JACK and with its page open, while faults come in storms of one to four."""

import json
import os
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import NamedTuple

import numpy as np
import psutil
import pyxdf
import soundfile

from aadstream.audio.dynamics import LEVEL_S
from aadstream.devices import lsl
from aadstream.devices.headphones import Calibration, store_calibration
from aadstream.devices.sound_cards import Output
from aadstream.recordings.streaminfo import StreamHeader
from tests.conftest import Jack, open_browser
from tests.rig import Live, address, text
from tests.soak.faults import KINDS, Faults, SoakAmplifier
from tests.support import column, decisions, summary

FULL_SCALE_DB = 100.0
CEILING_DB = 78.0
SESSION = (
    *("--adapt", "--controller", "hmm", "--beamformer", "adaptive", "--dashboard"),
    *("--output-device", "jack", "--block", 1024, "--level", 75, "--ceiling", CEILING_DB),
)
CALM_S = 25.0
"""After each storm. By its end, the session must have recovered."""
HOP_S = 1 / 16
LONGEST_STEP_S = 3 * HOP_S
"""Between two decisions. A halved sampling rate makes it two hops until it is noticed, and the stamps' jitter adds."""


class Probe(NamedTuple):
    """Taken at the end of a calm."""

    time_s: float
    memory_mb: float
    handles: int
    threads: int
    processes: int
    delay_ms: float
    """From the EEG to the steer, as the page shows it."""
    status: str
    sound_behind_s: float
    """How much shorter output.wav is than decisions.csv."""


def _last_row_s(folder):
    with (folder / "decisions.csv").open("rb") as file:
        file.seek(-1000, os.SEEK_END)
        return float(file.read().splitlines()[-2].split(b",")[0])


def _probe(live, browser, time_s):
    processes = [live.process, *live.process.children()]
    memory_mb = handles = threads = 0
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            memory_mb += process.memory_full_info().pss / 1e6
            handles += process.num_fds()
            threads += process.num_threads()
    delays_ms = []
    statuses = []
    for _ in range(7):
        time.sleep(0.2)
        statuses.append(text(browser, "status"))
        with suppress(ValueError):  # there is none until the first decision
            delays_ms.append(float(text(browser, "delay").removesuffix(" ms")))
    return Probe(
        time_s=round(time_s),
        memory_mb=round(memory_mb, 1),
        handles=handles,
        threads=threads,
        processes=len(processes),
        delay_ms=float(np.median(delays_ms)) if delays_ms else np.nan,
        status=Counter(statuses).most_common(1)[0][0],
        sound_behind_s=round(_last_row_s(live.folder) - soundfile.info(live.folder / "output.wav").duration, 2),
    )


def _storms(rng):
    """Every kind comes once before any comes again."""
    while True:
        deck = list(rng.permutation(KINDS))
        while deck:
            size = rng.integers(1, 5)
            yield deck[:size]
            deck = deck[size:]


def _strike(faults, kind, seed):
    rng = np.random.default_rng(seed)
    time.sleep(rng.uniform(0, 2))
    getattr(faults, kind)(rng)


def _send_sides(amplifier, stop):
    outlet = lsl.open_outlet(StreamHeader("sides", "Markers", 1, 0, "string", source_id="sides"))
    last_side = None
    while not stop.wait(0.2):
        if outlet.have_consumers() and amplifier.soak_listener.side != last_side:
            last_side = amplifier.soak_listener.side
            outlet.push_sample([last_side])


def _run(out, seconds, seed):
    rng = np.random.default_rng(seed)
    probes = []
    struck = Counter()
    with ExitStack() as stack:
        jack = Jack(f"aadstream-soak-{os.getpid()}").start()
        stack.callback(jack.stop)
        store_calibration(Output("system, JACK Audio Connection Kit"), Calibration((FULL_SCALE_DB,) * 2, "made up"))
        amplifier = stack.enter_context(SoakAmplifier(seed))
        stop = threading.Event()
        stack.callback(stop.set)
        threading.Thread(target=_send_sides, args=(amplifier, stop), daemon=True).start()
        browser = stack.enter_context(open_browser())
        live = stack.enter_context(Live(out / "live", "--stream", amplifier.name, *SESSION, model=None, env=jack.env))
        live.row()
        browser.get(address(live)[0])
        faults = Faults(amplifier, live, jack, browser)
        began_s = time.monotonic()
        for storm in _storms(rng):
            time.sleep(CALM_S)
            assert live.process.poll() is None, live.log[-3000:]
            probes.append(_probe(live, browser, time.monotonic() - began_s))
            print(probes[-1], flush=True)
            if probes[-1].time_s >= seconds:
                break
            print(f"{time.monotonic() - began_s:.0f} s:", *storm, flush=True)
            struck.update(storm)
            with ThreadPoolExecutor(len(storm)) as pool:
                for strike in [pool.submit(_strike, faults, kind, rng.integers(2**32)) for kind in storm]:
                    strike.result()
        amplifier.holding = True
        time.sleep(1)
        live.process.send_signal(2)
        ended = live.process.wait(300 + seconds) == 0  # it renders the sound once more for its report
        page_errors = [entry for entry in browser.get_log("browser") if entry["source"] == "javascript"]
    (out / "probes.json").write_text(json.dumps([probe._asdict() for probe in probes]))
    clean = ended and "Traceback" not in live.log and not page_errors and (live.folder / "report.html").exists()
    return live.folder, amplifier, probes, struck, clean


def highest_level_db(path):
    """In dB of full scale, over any stretch of `LEVEL_S` at either ear."""
    size = round(LEVEL_S * soundfile.info(path).samplerate)
    highest = 0.0
    for block in soundfile.blocks(path, 100 * size, overlap=size):
        sums = np.cumsum(block**2, axis=0)
        highest = max(highest, (sums[size:] - sums[:-size]).max(initial=0) / size)
    return 10 * np.log10(highest)


def _check_files(folder, amplifier, probes):
    streams, _ = pyxdf.load_xdf(folder / "session.xdf", dejitter_timestamps=False, synchronize_clocks=False)
    eeg = [stream for stream in streams if stream["info"]["name"] == [amplifier.name] and len(stream["time_stamps"])]
    stored = []
    for stream in eeg:
        labels = [channel["label"][0] for channel in stream["info"]["desc"][0]["channels"][0]["channel"]]
        stored += stream["time_series"][:, labels.index("Counter")].astype(int).tolist()
    sent = amplifier.sent.numbers()
    missing = set(sent.tolist()) - set(stored)
    lost = missing - amplifier.sent.excused
    yield (
        not lost and len(stored) == len(set(stored)) == summary(folder)["eeg_samples"],
        f"session.xdf has {len(stored)} of the {len(sent)} samples that were sent. {len(missing) - len(lost)} were on "
        f"their way when their outlet went, and {len(lost)} others are missing.",
    )

    times_s = column(decisions(folder), "time_s")
    (published,) = [stream for stream in streams if stream["info"]["name"] == ["aadstream"]]
    steps_s = np.diff(times_s)
    yield (
        len(published["time_stamps"]) == len(times_s) and steps_s.min() > 0 and steps_s.max() < LONGEST_STEP_S,
        f"Both files have the {len(times_s)} decisions, which are at most {steps_s.max():.3f} s apart.",
    )
    eeg_s = eeg[-1]["time_stamps"][-1] - eeg[0]["time_stamps"][0]
    behind_s = [probe.sound_behind_s for probe in probes]
    yield (
        abs(eeg_s - times_s[-1]) < 1.5 and np.abs(behind_s).max() < 1,
        f"The EEG ends at {eeg_s:.1f} s and the decisions at {times_s[-1]:.1f} s. While they were written, "
        f"output.wav was from {min(behind_s):.2f} to {max(behind_s):.2f} s behind the decisions.",
    )
    highest_db = highest_level_db(folder / "output.wav") + FULL_SCALE_DB
    yield (
        CEILING_DB - 3 < highest_db <= CEILING_DB,
        f"The highest level was {highest_db:.1f} dB SPL, at a ceiling of {CEILING_DB:g}.",
    )


def _check_flat(probes):
    """The second quarter against the last. In the first, buffers still fill."""
    quarters = np.array_split(np.arange(len(probes)), 4)
    for name, allowed in {"memory_mb": 30, "handles": 4, "threads": 2, "processes": 0, "delay_ms": 20}.items():
        values = np.array([getattr(probe, name) for probe in probes])
        early = np.nanmedian(values[quarters[1]])
        late = np.nanmedian(values[quarters[3]])
        yield late <= early + allowed, f"{name} went from {early:g} to {late:g}."


def soak_a_session(out, seconds, seed):
    """Each check, as whether it passed and what was found."""
    folder, amplifier, probes, struck, clean = _run(out, seconds, seed)
    recovered = sum(probe.status == "ok" for probe in probes[1:])
    delays_ms = [probe.delay_ms for probe in probes[1:]]
    return [
        (clean, "The session ended in good order with a report, and its page had no error."),
        (len(struck) == len(KINDS), f"There were {struck.total()} faults, of {len(struck)} of the {len(KINDS)} kinds."),
        (recovered == len(probes) - 1, f"It was decoding again after {recovered} of {len(probes) - 1} storms."),
        (
            -100 < min(delays_ms) <= max(delays_ms) < 300,
            f"The delay was from {min(delays_ms):g} to {max(delays_ms):g} ms.",
        ),
        *_check_files(folder, amplifier, probes),
        *_check_flat(probes),
    ]
