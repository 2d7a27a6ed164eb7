from dataclasses import replace

import numpy as np
import pytest
import torch

from aadstream import memory
from aadstream.eeg.frontend import FrontEnd, FrontEndSettings
from aadstream.errors import InputError
from aadstream.evaluation import jobs
from aadstream.recordings.recording import Recording, Segment, array_reader
from aadstream.training.examples import LEAD, View, cut_examples
from tests.support import noise

CHANNELS = tuple(f"E{number}" for number in range(64))
VIEW = View(CHANNELS, (None,) * 64, FrontEndSettings())
EEG = noise(40 * 256, 64)
RECORDING = Recording("a", 256, CHANNELS, (), (Segment(0, len(EEG), 256, array_reader(EEG)),))


def test_trials_hold_what_the_front_end_gives_live():
    live = np.concatenate([hop.samples for hop in FrontEnd(VIEW.front_end, 256, VIEW.positions).process(EEG)])
    live = np.pad(live, ((LEAD, 0), (0, 0))).astype(np.float32)
    first, second, last = cut_examples(RECORDING, [(0, 5, 1), (12, 20, 0), (30, 50, 1)], VIEW)
    np.testing.assert_array_equal(first.samples, live[: LEAD + 5 * 128])
    np.testing.assert_array_equal(second.samples, live[12 * 128 : LEAD + 20 * 128])
    np.testing.assert_array_equal(last.samples, live[30 * 128 :])


def test_no_window_touches_a_bad_span():
    (example,) = cut_examples(replace(RECORDING, bad_spans=((15, 17),)), [(10, 25, 1)], VIEW)
    ends_s = 10 + (example.window_ends(128, 0, 1) - LEAD) / 128
    assert (ends_s.min(), ends_s[ends_s < 18].max(), ends_s.max()) == (11, 15, 25)
    assert 18 < ends_s[ends_s > 15].min() < 18.3


def test_only_labelled_stretches_need_memory_and_too_many_are_refused_unread(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: (2**30, "here"))
    long = replace(RECORDING, segments=(replace(RECORDING.segments[0], samples=48 * 3600 * 256),))
    assert [len(one) for one in cut_examples(long, [(2, 4, 1)], VIEW)] == [256]
    with pytest.raises(InputError, match=r"10\.6 GiB of memory, and 1\.0 GiB is free here\. Label fewer hours"):
        cut_examples(long, [(0, 48 * 3600, 1)], VIEW)


def test_the_tightest_limit_counts(tmp_path):
    files = {
        "proc/meminfo": "MemAvailable:  900 kB\nSwapFree:  100 kB\n",
        "proc/self/cgroup": "0::/job/step\n",
        "sys/fs/cgroup/job/step/memory.max": "max\n",
        "sys/fs/cgroup/job/memory.max": "5000\n",
        "sys/fs/cgroup/job/memory.stat": "anon 1000\nfile 3000\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory.available(tmp_path)[0] == 4000
    (tmp_path / "proc/self/cgroup").unlink()
    assert memory.available(tmp_path) == (1000 * 1024, "on this computer")


def in_a_reader(*_):
    try:
        np.empty(2**57)
    except MemoryError:
        raise InputError("The file is damaged.") from None


def in_onnxruntime(*_):
    raise RuntimeError("[ONNXRuntimeError] : 6 : RUNTIME_EXCEPTION : Failed to allocate memory for requested buffer")


@pytest.mark.parametrize(
    "fail", [lambda *_: np.empty(2**57), lambda *_: torch.empty(2**57), in_a_reader, in_onnxruntime]
)
def test_running_out_of_memory_gives_one_message(cli, monkeypatch, tmp_path, fail):
    monkeypatch.setattr("aadstream.files.curve.read_curves", fail)
    cli("mesd", "curve.csv").refused("The memory ran out")
    monkeypatch.setattr(jobs, "load_trials", fail)
    job = jobs.Job(None, jobs.MAIN, "trial", jobs.Fold("1", (), ()), 0, VIEW, (), ())
    with pytest.raises(InputError, match="fewer --jobs"):
        jobs.run_job(job, tmp_path)
