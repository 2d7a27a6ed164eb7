"""Windows and macOS, through a stand-in for sounddevice that refuses what PortAudio refuses."""

import os
import re
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from aadstream.devices.input_check import InputCheck
from aadstream.devices.sound_cards import WASAPI, choose_devices, find_device
from aadstream.errors import InputError
from aadstream.live.sound import audio_process
from aadstream.live.sound.player import new_link
from aadstream.session.microphones import assumed_microphones
from aadstream.session.sound import passages_for, prepare_sound
from aadstream.settings.groups import SoundSettings

LONG = "Headphones (Long Maker's Name USB "
WINDOWS = [
    ("Microphone (USB)", "MME", 2, 0, 44100),
    (f"{LONG}A)"[:31], "MME", 0, 2, 44100),
    (f"{LONG}B)"[:31], "MME", 0, 2, 44100),
    (f"{LONG}A)", WASAPI, 0, 2, 48000),
    (f"{LONG}B)", WASAPI, 0, 2, 48000),
    ("Microphone (USB)", WASAPI, 2, 0, 16000),
    ("Fireface", "ASIO", 8, 8, 48000),
    ("Other", "ASIO", 2, 2, 48000),
]
MAC = [("Pods", "Core Audio", 1, 0, 24000), ("Pods", "Core Audio", 0, 2, 48000)]
MAC += [("USB Audio", "Core Audio", 2, 2, 48000)] * 2


class StandIn:
    """Each host API's default is its last device, and the system's is that of the first host API."""

    PortAudioError, WasapiSettings = OSError, SimpleNamespace

    def __init__(self, cards):
        self._all, self._loaded = cards, None

    @property
    def cards(self):
        self._loaded = self._loaded or [c for c in self._all if c[1] != "ASIO" or "SD_ENABLE_ASIO" in os.environ]
        return self._loaded

    @property
    def default(self):
        first = self.query_hostapis()[0]
        return SimpleNamespace(device={kind: first[f"default_{kind}_device"] for kind in ("input", "output")})

    def query_hostapis(self):
        def last(api, column):
            return max((i for i, card in enumerate(self.cards) if card[1] == api and card[column]), default=-1)

        names = dict.fromkeys(card[1] for card in self.cards)
        return [{"name": n, "default_input_device": last(n, 2), "default_output_device": last(n, 3)} for n in names]

    def query_devices(self):
        apis = [api["name"] for api in self.query_hostapis()]
        keys = "name", "hostapi", "max_input_channels", "max_output_channels", "default_samplerate"
        return [dict(zip(keys, (name, apis.index(api), *rest), strict=True)) for name, api, *rest in self.cards]

    def _open(self, indices, latency, samplerate, extra_settings=None, **_):
        cards = [self.cards[index] for index in indices]
        if len({card[1] for card in cards}) > 1:
            raise OSError("Illegal combination of I/O devices")
        if extra_settings and cards[0][1] != WASAPI:
            raise OSError("Incompatible host API specific stream info")
        if any(card[1] == WASAPI and card[4] != samplerate for card in cards) and not (
            extra_settings and extra_settings.auto_convert
        ):
            raise OSError("Invalid sample rate")
        self.opened = indices
        return SimpleNamespace(latency=latency, start=lambda: None, close=lambda: None)

    def InputStream(self, device, latency, **rest):
        return self._open((device,), 0.01, **rest)

    def OutputStream(self, device, latency, **rest):
        return self._open((device,), 0.02, **rest)

    def Stream(self, device, latency, **rest):
        return self._open(device, (0.01, 0.02), **rest)


@pytest.fixture
def start(monkeypatch):
    """Gives sounddevice as a new process would find it."""

    def anew(cards):
        monkeypatch.setenv("SD_ENABLE_ASIO", "")
        monkeypatch.delenv("SD_ENABLE_ASIO")
        monkeypatch.setitem(sys.modules, "sounddevice", stand_in := StandIn(cards))
        return stand_in

    monkeypatch.setattr(audio_process, "gc", SimpleNamespace(disable=lambda: None))
    monkeypatch.setattr(audio_process, "threadpool_limits", lambda _: None)
    monkeypatch.setattr(audio_process, "raise_priority", lambda _: False)
    return anew


@pytest.mark.parametrize(
    ("cards", "output", "microphone", "opened", "latencies_s"),
    [
        (WINDOWS, None, None, (4,), (0, 0.02)),
        (WINDOWS, None, "Microphone", (5, 4), (0.01, 0.02)),
        (WINDOWS, None, "Microphone MME", (0, 2), (0.01, 0.02)),
        (WINDOWS, "MME #1", "default", (0, 1), (0.01, 0.02)),
        (WINDOWS, None, "Fireface ASIO", (6, 6), (0.01, 0.02)),
        (WINDOWS, "none", "Microphone", (5,), (0.01, 0)),
        (MAC, None, None, (3,), (0, 0.02)),
        (MAC, "Pods", "USB #1", (2, 1), (0.01, 0.02)),
    ],
)
def test_the_audio_process_opens_what_was_chosen(start, cards, output, microphone, opened, latencies_s):
    start(cards)
    chosen = choose_devices(output, microphone)
    link = new_link([prepare_sound(SoundSettings().changed(beamformer="das"), (), chosen.rate_hz, 2)], chosen, 64)
    stand_in, link.controls.stopping = start(cards), 1
    audio_process.play(link)
    assert (link.controls.message, stand_in.opened) == (b"", opened)
    assert (link.controls.input_latency_s, link.controls.output_latency_s) == latencies_s


def test_twins_are_never_taken_for_each_other(start):
    start(MAC)
    with pytest.raises(InputError, match=r"(?s)#1.*#2"):
        find_device("USB Audio", "output")
    name = str(find_device("USB #1", "output"))
    start(MAC[2:])
    assert find_device(name, "output").index == 0
    start(MAC[:3])
    with pytest.raises(InputError, match="No sound output device matches"):
        find_device(name, "output")


@pytest.mark.parametrize(
    ("changes", "words"),
    [({}, "1 to 6 .*bte6.*--head"), ({"microphones": 2}, "1 to 2 .*ears"), ({"head": "ears"}, "^$")],
)
def test_an_assumed_head_is_named(changes, words):
    settings = SoundSettings().changed(beamformer="das", **changes)
    assert re.search(words, "".join(assumed_microphones(settings, prepare_sound(settings, (), 16000, 128).microphones)))


@pytest.mark.parametrize("inputs", [None, 8], ids=["rendered talkers", "an input device"])
@pytest.mark.parametrize(("stated", "words"), [(6, "^6 microphones were stated.* 2 are used"), (2, "^$")])
def test_stated_microphones_that_the_head_lacks_are_named(inputs, stated, words):
    settings = SoundSettings().changed(head="ears", microphones=stated, rt60=0)
    sound = prepare_sound(settings, passages_for(settings.scene, seconds=3), 16000, inputs)
    assert re.search(words, "".join(sound.cautions))


@pytest.mark.parametrize(
    ("gains", "words"), [([1, 1, 0, 0, 1e-3, 0], "^Inputs 3, 4, 5, 6 are"), ([0] * 6, "^All"), ([1, 0.2] * 3, "^$")]
)
def test_silent_inputs_are_named(start, gains, words):
    start(WINDOWS)
    sound = prepare_sound(SoundSettings().changed(beamformer="das"), (), 16000, 8)
    link = new_link([sound], choose_devices("none", "Fireface ASIO"), 1000)
    callback, link.controls.playing = audio_process.Callback(link), 1
    for block in (0.05 * np.random.default_rng(0).standard_normal((48, 1000, 6)) * gains).astype(np.float32):
        callback.duplex(block, np.zeros((1000, 2), np.float32), 1000, None, None)
    sums = np.array([link.controls.input_energy[:6], link.controls.input_products[:6]])
    found = InputCheck(link.columns).check(*sums, link.controls.input_frames, 16000)
    assert re.search(words, "".join(found)) and not link.controls.errors


@pytest.mark.parametrize(("order", "warned"), [(None, True), ("by-ear", False), ("1,4,2,5,3,6", False)])
def test_a_device_that_gives_one_ear_after_the_other_is_noticed_or_put_in_order(start, order, warned):
    start(WINDOWS)
    sound = prepare_sound(SoundSettings().changed(microphone_order=order), (), 16000, 8)
    link = new_link([sound], choose_devices("none", "Fireface ASIO"), 1000)
    callback, link.controls.playing = audio_process.Callback(link), 1
    ears = 0.05 * np.random.default_rng(0).standard_normal((48, 1000, 2)) * [1, 0.5]
    for block in np.repeat(ears, 3, axis=2).astype(np.float32):
        callback.duplex(block, out := np.zeros((1000, 2), np.float32), 1000, None, None)
    sums = np.array([link.controls.input_energy[:6], link.controls.input_products[:6]])
    found = InputCheck(link.columns).check(*sums, link.controls.input_frames, 16000)
    assert ("--microphone-order" in "".join(found), link.controls.errors) == (warned, 0)
    assert out[:, 1].std() / out[:, 0].std() == pytest.approx(1 if warned else 0.5, abs=0.05)
