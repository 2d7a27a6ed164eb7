"""Measures how late an amplifier is, with clicks that it records through a wire from the headphones.

The clicks go through a session's own player, and the samples come through its own connection. So all that a
session corrects by itself is corrected here too, and what is left is the value for `--eeg-delay`.
"""

import tempfile
import time
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import soundfile

from aadstream.devices import lsl
from aadstream.devices.amplifier import Amplifier, Chunk
from aadstream.devices.headphones import find_calibration
from aadstream.devices.resolver import find_amplifier
from aadstream.devices.sound_cards import Output, find_output
from aadstream.eeg.clicks import CLICKS, FoundClicks, Stretch, click_times_s, click_train, find_clicks
from aadstream.errors import InputError, Warnings
from aadstream.live.sound.player import Player
from aadstream.progress import Progress
from aadstream.session.levels import at_level
from aadstream.session.sound import Sound, prepare_sound
from aadstream.settings.groups import BeamSettings, FittingSettings, SceneSettings, SoundSettings
from aadstream.settings.session_file import SessionSettings
from aadstream.signals import Array

PEAK_DBFS = -30.0
"""The height of a click, before any gain."""
PULL_S = 0.05
READINGS = 7
"""A click's time is the median of this many readings of the player's clock, since callbacks come unevenly."""
PATIENCE_S = 30.0
"""How much longer than planned the clicks may take."""
MOST_CHANGE_MS = 2.0
"""A session file's delay is out of date if it is further than this from the measured one."""


@dataclass
class Timing:
    """What `doctor --timing` says. A figure that could not be measured is None."""

    stream: str
    output_device: str | None
    output_latency_ms: float
    """What the sound device reports. Sessions correct that by themselves, as they do `declared_lag_ms`."""
    declared_lag_ms: float
    clicks_played: int = CLICKS
    clicks_found: int = 0
    channel: str | None = None
    inverted: bool | None = None
    delay_ms: float | None = None
    jitter_ms: float | None = None
    flag: str | None = None
    """What to type, if the delay is reliable."""
    problems: list[str] = field(default_factory=list)


def _peak_dbfs(settings: SessionSettings, output: Output) -> float:
    """On calibrated headphones, not even a click's peak passes the talkers' level plus the gain, or the ceiling."""
    gain_db = settings.sound.fitting.gain
    calibration = find_calibration(output)
    if calibration is None:
        return PEAK_DBFS + gain_db
    full_scale_db = min(calibration.full_scale_db)  # the louder side is trimmed down to this
    level_dbfs = settings.levels.level_db_spl - full_scale_db
    ceiling_dbfs = settings.levels.ceiling_db_spl - full_scale_db
    return min(min(PEAK_DBFS, level_dbfs) + gain_db, ceiling_dbfs)


def click_sound(settings: SessionSettings, output: Output, folder: Path) -> Sound:
    """The clicks as a file of two microphones in `folder`, which the hearing aid passes on with no fitting."""
    assert output.rate_hz is not None
    train = 10 ** (_peak_dbfs(settings, output) / 20) * click_train(click_times_s(), output.rate_hz)
    path = folder / "clicks.wav"
    soundfile.write(path, np.column_stack([train, train]), output.rate_hz, "FLOAT")
    unprocessed = SoundSettings(SceneSettings(audio=path), BeamSettings("das", depth=0.0), FittingSettings())
    sound = prepare_sound(unprocessed, (), output.rate_hz)
    levels = settings.levels
    if find_calibration(output):
        levels = replace(levels, level=None)  # it is in the file already
    return at_level(sound, output, levels, Warnings())


class _Samples:
    """All channels of an amplifier, at the times that a session would give them."""

    def __init__(self, amplifier: Amplifier, clock: lsl.RunClock) -> None:
        self._amplifier = amplifier
        self._clock = clock
        self._blocks: list[list[Stretch]] = []
        """One list for each stretch between two gaps."""

    def add(self, chunk: Chunk) -> None:
        for times_s, start, stop, new_segment in self._amplifier.pieces(chunk, first=not self._blocks):
            if new_segment:
                self._blocks.append([])
            self._blocks[-1].append(Stretch(times_s - self._clock.zero_s, chunk.values[start:stop].copy()))
        self._amplifier.check_rate(chunk)

    def stretches(self) -> list[Stretch]:
        stretches = []
        for blocks in self._blocks:
            times_s = np.concatenate([block.times_s for block in blocks])
            values = np.concatenate([block.values for block in blocks])
            stretches.append(Stretch(times_s, values))
        return stretches


def _play_and_record(amplifier: Amplifier, player: Player, progress: Progress) -> tuple[list[Stretch], Array]:
    """The samples, and when a session would take each click to leave the headphones, on one clock."""
    clock = lsl.RunClock(lsl.local_clock())
    samples = _Samples(amplifier, clock)
    clicks_s = click_times_s() + player.sound.delay_s
    length_s = clicks_s[-1] + clicks_s[0] - 0.1  # after that, the file would start again
    heard = player.listen()
    positions_s = []
    starts_s = []
    player.begin(paused=False)
    deadline_s = time.monotonic() + length_s + PATIENCE_S
    while player.played_s < length_s:
        if time.monotonic() > deadline_s:
            raise InputError(f"{player.output.device} stopped playing. Reconnect it, or restart the sound server.")
        chunk = amplifier.pull(PULL_S, round(PULL_S * amplifier.rate_hz))
        if chunk:
            samples.add(chunk)
        if player.played_s:
            heard.take()
            waited_s = heard.position / player.rate_hz - player.played_s  # for the file, if it ever ran dry
            positions_s.append(player.played_s)
            starts_s.append(player.in_the_air_s + waited_s - clock.perf_zero_s)
        progress("Playing clicks", player.played_s / length_s)
    player.pause()
    if amplifier.rate_error:
        raise amplifier.rate_error

    played_s = []
    for click_s in clicks_s:
        nearest = np.argsort(np.abs(np.array(positions_s) - click_s))[:READINGS]
        played_s.append(click_s + np.median(np.array(starts_s)[nearest]))
    return samples.stretches(), np.array(played_s)


def _add_findings(timing: Timing, found: FoundClicks | None, amplifier: Amplifier, stated_ms: float | None) -> None:
    if found is None:
        timing.problems.append(
            f"No channel of {amplifier.name} shows the clicks at a steady delay. Wire the headphone output to an "
            "isolated input of the amplifier, check that its app sends that channel, and raise the volume or --gain."
        )
        return
    timing.channel = amplifier.layout.labels[found.column]
    timing.inverted = found.inverted
    timing.clicks_found = len(found.delays_ms)
    timing.delay_ms = round(found.delay_ms, 1)
    timing.jitter_ms = round(found.jitter_ms, 1)
    timing.problems += found.doubts
    if not found.doubts:
        timing.flag = f"--eeg-delay {timing.delay_ms:g}"
    if amplifier.on_another_clock:
        timing.problems.append(
            f"The stamps of {amplifier.name} are not on LSL's clock, so its samples were timed by their arrival. "
            "The delay may then differ from one session to the next. Measure it several times."
        )
    if timing.flag and stated_ms is not None and abs(stated_ms - found.delay_ms) > MOST_CHANGE_MS:
        timing.problems.append(f"The session file has eeg_delay = {stated_ms:g}. Change it to {timing.delay_ms:g}.")


def measure_timing(settings: SessionSettings, progress: Progress) -> Timing:
    """Nothing is played until samples come. A delay in the settings is only compared with the result."""
    output = find_output(replace(settings.devices, input_device=None), None)
    if not output.device:
        raise InputError("--timing plays clicks, so it needs a sound device. Name it with --output-device.")
    with tempfile.TemporaryDirectory(prefix="aadstream-") as folder:
        sound = click_sound(settings, output, Path(folder))
        with (
            find_amplifier(replace(settings.source, eeg_delay=0.0), settings.lsl) as (amplifier, _),
            closing(Player([sound], output, settings.devices.block)) as player,
        ):
            amplifier.open()
            amplifier.first_chunk(settings.lsl.wait)
            if player.latency_problem:
                raise InputError(player.latency_problem)
            stretches, played_s = _play_and_record(amplifier, player, progress)
    timing = Timing(
        stream=amplifier.header.name,
        output_device=output.device,
        output_latency_ms=round(1e3 * player.counts.output_latency_s, 1),
        declared_lag_ms=round(1e3 * amplifier.header.lag_s, 1),
    )
    found = find_clicks(stretches, amplifier.rate_hz, played_s)
    _add_findings(timing, found, amplifier, settings.source.eeg_delay)
    return timing
