"""Streams shaped like those of real amplifier apps, over real LSL."""

import json
import os
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from aadstream.devices import lsl
from aadstream.devices.amplifier import Amplifier
from aadstream.devices.resolver import StreamResolver, find_amplifier
from aadstream.errors import InputError
from aadstream.live.source import Connection
from aadstream.recordings.caps import montage, pin_names
from aadstream.recordings.streaminfo import StreamHeader
from aadstream.session.loop import Samples, run_loop
from aadstream.session.models import Models
from aadstream.settings.groups import LslSettings, SourceSettings
from aadstream.simulation.listener import Listener
from tests.rig import FakeAmplifier, Live, until
from tests.support import DEMO_MODEL, noise

pytestmark = pytest.mark.realtime
CAP = list(montage("biosemi64"))
LISTED = ",".join(CAP)


def among(before, after=(), eeg=CAP):
    return {"labels": [*before, *eeg, *after], "first": len(before)}


SHAPES = {
    "BioSemi": among(["Trig1"], [f"EX{n}" for n in range(1, 9)], pin_names(64))
    | {"rate_hz": 2048, "offset": 30_000, "channels": "biosemi64", "types": ("Trigger", *["EEG"] * 64, *["EXG"] * 8)},
    "actiCHamp": among([], ["AUX_1", "Markers", "SampleCounter"]) | {"rate_hz": 500, "real_hz": 500.6},
    "LiveAmp": among([], ["ACC_X", "ACC_Y", "ACC_Z", "DeviceTrigger", "STESync"])
    | {"rate_hz": 250, "name": "Bob's LiveAmp"},
    "eego": among([], [], [f"Ch{n}" for n in range(64)])
    | {"rate_hz": 512, "gain": 1e-6, "units": ("microvolts",) * 64, "channels": LISTED},
    "g.tec": among([], ["Counter", "Trigger", "Digital IOs"])
    | {"rate_hz": 300, "burst": 9, "stamps": "bunched", "kind": "eeg"},
    "OpenBCI": {
        "labels": [],
        "first": 0,
        "rate_hz": 125,
        "offset": -183_000,
        "format": "int32",
        "gain": 44.7,
        "channels": LISTED,
        "kind": "signal",
    },
    "Emotiv": among(["Timestamp", "Counter", "Interpolate"], ["HardwareMarker"])
    | {"rate_hz": 128, "offset": 4200, "format": "double64", "types": ("EEG",) * 68},
    "Smarting": among([], ["GyroX", "GyroY", "GyroZ"], [label.title() for label in CAP])
    | {"rate_hz": 250, "format": "int16", "gain": 10},
}


@pytest.mark.parametrize("kind", SHAPES)
def test_each_amplifiers_stream_gives_the_posteriors_of_its_plain_eeg(kind, model):
    from aadstream import DecodingLoop

    shape = dict(SHAPES[kind])
    first, gain, offset, channels = (
        shape.pop(key, default) for key, default in (("first", 0), ("gain", 1), ("offset", 0), ("channels", None))
    )
    count, rate_hz = max(64, len(shape["labels"])), shape["rate_hz"]
    eeg = Listener(1, 0, 256).process(1, np.ones((10 * rate_hz, 2))) if rate_hz < 1000 else 20 * noise(10 * rate_hz, 64)
    values = np.tile(np.arange(len(eeg))[:, None] % 30_000.0, count)
    values[:, first : first + 64] = (eeg + offset) * gain
    rows = iter(np.rint(values) if "int" in shape.get("format", "") else values)
    with FakeAmplifier(make=lambda n: np.array([next(rows, values[-1]) for _ in range(n)]), count=count, **shape):
        decided = []
        with find_amplifier(SourceSettings(channels=channels), LslSettings()) as (amplifier, _):
            assert amplifier.layout.eeg == list(range(first, first + 64))
            connection = Connection(amplifier, Models(model, "markov"))
            amplifier.open()

            def source():
                while len(decided) < 40:
                    if chunk := amplifier.pull(0.1, 1):
                        assert chunk.breaks == []
                        yield Samples(connection.inputs(chunk.values), amplifier.even_times(chunk.stamps_s, False))

            run_loop(source(), DecodingLoop(model, amplifier.rate_hz), [decided.append])
    expected = DecodingLoop(model, rate_hz).process(eeg)[: len(decided)]
    assert [one.status for one in decided] == [one.status for one in expected]
    assert [one.p_left for one in decided] == pytest.approx([one.p_left for one in expected], abs=0.02)


def test_a_biosemi_stream_through_the_command_with_its_unit_wrong(tmp_path):
    labels = ["Trig1", *pin_names(64)]

    def make(count):
        return np.column_stack([np.full(count, -8191999), 2e-5 * np.random.default_rng().normal(size=(count, 64))])

    with FakeAmplifier(labels, make, rate_hz=2048, units=("microvolts",) * 65, format="double64") as amp:
        with Live(tmp_path / "pins", "--stream", amp.name) as live:
            assert live.process.wait(90) == 2
        assert "--channels biosemi32|biosemi64" in live.log and not live.folder.exists()
        with Live(tmp_path / "run", "--channels", "biosemi64", "--seconds", 3) as live:
            assert live.finish()[-1]["status"] == "ok"
    assert "implausible size" in live.log


@pytest.mark.parametrize("stamps", ["exact", "nominal"])
def test_a_real_rate_far_from_the_declared_one_is_refused_with_both_figures(tmp_path, stamps):
    (tmp_path / "run").mkdir()
    (tmp_path / "run" / "session.xdf").write_text("an earlier run")
    with FakeAmplifier(rate_hz=250, real_hz=125, stamps=stamps), Live(tmp_path / "run", "--force") as live:
        assert live.process.wait(90) == 2
    assert [path.read_text() for path in live.folder.iterdir()] == ["an earlier run"]
    declared, real = live.log.split("declared as ")[1].split(" Hz")[:2]
    assert (declared, float(real.split()[-1])) == ("250", pytest.approx(125, abs=4))


def test_streams_that_cannot_be_used_are_refused_with_the_remedy(cli, tmp_path):
    live = (
        "live",
        "--model",
        DEMO_MODEL,
        "--out",
        tmp_path / "run",
        "--output-device",
        "none",
        "--wait",
        0,
        "--rt60",
        0,
    )
    cli(*live).refused("No LSL stream found", "this machine", "--network", "firewall", "KnownPeers")
    with (
        FakeAmplifier(name="EEG", source_id="one"),
        FakeAmplifier(name="EEG", source_id="two"),
        FakeAmplifier([], noise, count=64, name="bare"),
    ):
        cli(*live, "--stream", "EEG").refused("2 streams match", "'one'", "'two'", "uid")
        assert lsl.find_eeg("two", 5)[0].header.source_id == "two"
        cli(*live, "--stream", "bare").refused("--channels")
        cli(*live, "--stream", "one", "--markers", "cues").refused("'cues'")
    for header, words in (
        (StreamHeader("a", "EEG", 8, 0, "float32"), "--rate"),
        (StreamHeader("b", "EEG", 1, 100, "string"), "carries text"),
    ):
        outlet = lsl.open_outlet(header)
        with pytest.raises(InputError, match=words):
            Amplifier(lsl.find_eeg(header.name, 5)[0], SourceSettings())
        del outlet
    assert not (tmp_path / "run").exists()


def test_a_broken_connection_to_an_outlet_that_lives_on_is_made_again():
    with (
        FakeAmplifier(),
        find_amplifier(SourceSettings(), LslSettings()) as found,
        closing(StreamResolver(found, SourceSettings(), None, None)) as resolver,
    ):
        until(lambda: found.amplifier.pull(0.1, 1) and found.amplifier.samples > 4 * 256)
        resolver.amplifier, resolver.searching = None, True
        assert until(lambda: resolver.found)[0].header.uid == found.amplifier.header.uid


def test_a_users_config_cannot_widen_the_search_without_the_flag(tmp_path):
    """Checked without a socket: a protocol version in the user's file shows which configuration is in force."""
    (tmp_path / "lsl_api.cfg").write_text(lsl.LOCAL_CONFIG.read_text() + "[tuning]\nUseProtocolVersion = 100\n")
    env = os.environ | {"LSLAPICFG": str(tmp_path / "lsl_api.cfg")}
    code = "from aadstream.devices import lsl; print(lsl.library({}).protocol_version())"
    versions = [
        subprocess.check_output([sys.executable, "-c", code.format(flag)], env=env, text=True) for flag in (False, True)
    ]
    assert [int(version) == 100 for version in versions] == [False, True]
    assert "ResolveScope = machine" in lsl._local_config()


def test_doctor_lists_what_there_is_and_names_each_remedy(jack):
    def corrupt(values):
        values[:, 0], values[:, 1], values[:, 2] = (
            262_000,
            np.nan,
            500 * np.random.default_rng().normal(size=len(values)),
        )
        return values

    with FakeAmplifier() as amp:
        amp.corrupt = corrupt
        from tests.support import AADSTREAM

        found = json.loads(
            subprocess.check_output([*AADSTREAM, "doctor", "--model", DEMO_MODEL, "--json"], env=jack.env)
        )
    assert amp.name in found["streams"][0] and "JACK" in found["devices"][0]
    assert "fits" in found["good"][0] and found["good"][1].startswith("61 of the 64")
    problems = "\n".join(found["problems"])
    for words in ("Fp1 of", "flat or railed. Add gel", "AF7 of", "not a number", "AF3 of", "noisy", "simulated EEG"):
        assert words in problems


def test_doctor_with_nothing_there(cli):
    until(lambda: not lsl.search())
    result = cli("doctor")
    assert result.code == 0
    assert "--network" in result.out


def test_a_trigger_channel_labels_a_live_run_and_a_second_origin_is_not_merged(tmp_path):
    lsl.library(network=False)
    blinks, code = lsl.open_outlet(StreamHeader("blinks", "Blink", 1, 0, "int32", source_id="b")), [0]

    def make(count):
        words = np.full(count, 0xFF00)
        words[:2] |= code.pop() if len(code) > 1 else 0
        return np.column_stack([20 * np.random.default_rng().normal(size=(count, 64)), words])

    options = "--events", "left=1,right=2", "--rt60", 0
    with (
        FakeAmplifier([*CAP, "TRG"], make, burst=4) as amp,
        Live(tmp_path / "run", "--stream", amp.name, *options) as live,
    ):
        live.row(16)
        code.append(2)
        start = live.row(label="right")
        blinks.push_sample([1])
        until(lambda: "Say which to take with --markers" in live.log)
        live.row(len(live.rows()) + 8)
        rows = live.finish(interrupt=True)
    assert {row["label"] for row in rows[start:]} == {"right"}
