"""Many hours of faulty EEG through the same loop, as fast as they go, and on to the report."""

import os
import time
from contextlib import closing, suppress

import numpy as np
import psutil
import soundfile

from aadstream.recordings.streaminfo import eeg_header, marker_header
from aadstream.recordings.xdf.writer import XdfWriter
from aadstream.session.track import read_track
from tests.rig import Live
from tests.soak.faults import COUNTER
from tests.soak.listener import SIDE_S, SoakListener
from tests.support import summary

RATE_HZ = 128


def _with_a_fault(stamps_s, values, rng):
    """In the middle of the stretch, so that it ends as it should."""
    start = rng.integers(5 * RATE_HZ, 20 * RATE_HZ)
    faulty = slice(start, start + rng.integers(RATE_HZ // 4, 4 * RATE_HZ))
    match rng.choice(["late", "lost", "one bad", "many bad", "large"]):
        case "late":
            stamps_s[faulty] = stamps_s[faulty.stop]
        case "lost":
            return np.delete(stamps_s, faulty), np.delete(values, faulty, axis=0)
        case "one bad":
            values[faulty, rng.integers(COUNTER)] = 0
        case "many bad":
            values[faulty, :9] = np.nan
        case "large":
            values[faulty, :COUNTER] *= 50
    return stamps_s, values


def _write_recording(path, hours, seed):
    rng = np.random.default_rng(seed)
    listener = SoakListener(seed, RATE_HZ)
    header = eeg_header("day", listener.labels[:COUNTER], listener.labels[COUNTER:], RATE_HZ, simulated="true")
    with closing(XdfWriter(path)) as writer:
        eeg = writer.add_stream(header)
        markers = writer.add_stream(marker_header("sides"))
        for start_s in range(0, round(3600 * hours), SIDE_S):
            writer.append(markers, np.array([float(start_s)]), [[listener.side]])
            stamps_s = start_s + np.arange(SIDE_S * RATE_HZ) / RATE_HZ
            values = listener.samples(len(stamps_s))
            if start_s and rng.random() < 0.25:
                stamps_s, values = _with_a_fault(stamps_s, values, rng)
            writer.append(eeg, stamps_s, values)
            writer.file.flush()
    return path


def _replay(out, name, hours, beamformer, seed):
    """Its folder, and the most memory that it held."""
    recording = _write_recording(out / f"{name}.xdf", hours, seed)
    options = "--adapt", "--controller", "hmm", "--beamformer", beamformer
    most_mb = 0.0
    with Live(out / name, recording, *options, command="replay", model=None, env=os.environ) as run:
        while run.process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                most_mb = max(most_mb, run.process.memory_info().rss / 1e6)
            time.sleep(0.2)
        assert run.process.returncode == 0, run.log
    return run.folder, most_mb


def replay_a_day(out, hours, beamformer, seed):
    """Each check, as whether it passed and what was found."""
    _, short_mb = _replay(out, "ten-minutes", 1 / 6, beamformer, seed)
    folder, long_mb = _replay(out, "day", hours, beamformer, seed)
    track, _ = read_track(folder)
    times_s = track["time_s"]
    sound_s = sum(soundfile.info(path).duration for path in folder.glob("output*.wav"))
    on_the_left = times_s // SIDE_S % 2 == 0
    right = (track["applied"] > 0.5) == on_the_left
    _, early, _, late = (part.mean() for part in np.array_split(right, 4))
    report_mb = (folder / "report.html").stat().st_size / 1e6
    return [
        (
            abs(times_s[-1] - 3600 * hours) < 1 and abs(sound_s - times_s[-1]) < 1 and np.diff(times_s).max() < 0.14,
            f"The replay's {len(times_s)} decisions end at {times_s[-1]:.1f} s, and its sound at {sound_s:.1f} s.",
        ),
        (long_mb < short_mb + 25 * hours + 30, f"It took {long_mb:.0f} MB, and ten minutes took {short_mb:.0f}."),
        (late > max(0.7, early - 0.03), f"It steered rightly for {early:.0%} of the time early, and {late:.0%} late."),
        (report_mb < 20, f"Its report has {report_mb:.1f} MB, and a benefit of {summary(folder)['benefit']:.2f}."),
    ]
