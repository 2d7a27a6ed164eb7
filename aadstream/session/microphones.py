"""Which microphones a session has: how many, on what head, and in which channels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import signal

from aadstream.acoustics.heads import HEADS, Head, load_head
from aadstream.audio.measures import speech_high_pass
from aadstream.audio.microphone_order import listed_channels, microphone_columns, order_warnings
from aadstream.errors import InputError
from aadstream.files.audiofiles import AudioFile
from aadstream.settings.groups import SceneSettings, SoundSettings
from aadstream.signals import Array

MAX_FIT_S = 60.0
_ORDER_CHECK_S = 120.0
_ORDER_CHECK_HZ = 8000


@dataclass(frozen=True)
class Microphones:
    head: Head
    columns: tuple[int, ...]
    """The channel of the file or the device for each of the beams' inputs."""
    fit: tuple[Array, Array] | None
    """What `--fit` names."""
    cautions: tuple[str, ...] = ()


def _serves_any_array(settings: SoundSettings) -> bool:
    beamformer = settings.beams.beamformer.lower()
    return beamformer in ("learned", "ideal") or (beamformer == "adaptive" and not settings.scene.head)


def _head(settings: SoundSettings, count: int) -> Head:
    """The one that was named, or else the built-in one for so many microphones."""
    if settings.scene.head:
        return load_head(settings.scene.head, settings.scene.angles)
    if count == 4 and not _serves_any_array(settings):
        return HEADS["bte4"]
    return HEADS["bte6" if count == 6 else "ears"]


def _too_few(source: object, channels: int, needed: int) -> InputError:
    return InputError(
        f"{source} has {channels} channels, but the beams need {needed} microphones. --head takes ears (2), "
        "bte4 (4), bte6 (6) or a SOFA file; --beamformer adaptive serves any array."
    )


def _stated_count(scene: SceneSettings) -> int | None:
    listed = listed_channels(scene.microphone_order)
    if listed and scene.microphones not in (None, len(listed)):
        raise InputError(f"--microphones is {scene.microphones}, but --microphone-order lists {len(listed)}.")
    return scene.microphones or len(listed) or None


def _count_cautions(stated: int | None, used: int) -> tuple[str, ...]:
    if stated in (None, used):
        return ()
    return (f"{stated} microphones were stated, but the head or the room has {used}, so {used} are used. See --head.",)


def _read_fit(paths: Sequence[Path], rate_hz: int, channels: Sequence[int]) -> tuple[Array, Array]:
    """`channels` holds the numbers of channels that the files may have."""
    files = [AudioFile(path) for path in paths]
    for file in files:
        if file.channels not in channels:
            raise InputError(
                f"{file.path} has {file.channels} channels, but there are {channels[0]} microphones. "
                "--fit takes each talker alone, recorded through the same microphones."
            )
        if file.seconds < 1:
            raise InputError(f"{file.path} lasts {file.seconds:.2f} s. Record about 10 s of each talker alone.")
    left, right = (file.head(rate_hz, MAX_FIT_S) for file in files)
    return left, right


def simulated_microphones(settings: SoundSettings, rate_hz: int, room_channels: int | None) -> Microphones:
    """Those of the head, or else those of a measured room's `room_channels`."""
    scene = settings.scene
    if scene.microphone_order:
        raise InputError("--microphone-order is for real microphones, from --audio or --input-device. Leave it out.")
    head = _head(settings, room_channels or scene.microphones or 6)
    count = room_channels or head.microphones
    if room_channels and (count < 2 or (count != head.microphones and not _serves_any_array(settings))):
        source = scene.room[0] if scene.room else ""
        raise _too_few(source, count, head.microphones)
    fit = _read_fit(settings.beams.fit, rate_hz, (count, 1)) if settings.beams.fit else None
    return Microphones(head, tuple(range(count)), fit, _count_cautions(scene.microphones, count))


def _real_microphones(settings: SoundSettings, rate_hz: int, source: object, columns: tuple[int, ...]) -> Microphones:
    """`columns` has all that are there. A head with fewer takes the front ones."""
    head = _head(settings, len(columns))
    needed = max(2, len(columns)) if _serves_any_array(settings) else head.microphones
    if needed > len(columns) or (needed < len(columns) and not settings.scene.head):
        raise _too_few(source, len(columns), needed)
    fit_channels = max(columns) + 1
    columns = columns[:needed]
    if not settings.beams.fit:
        return Microphones(head, columns, None)
    left, right = _read_fit(settings.beams.fit, rate_hz, (fit_channels,))
    return Microphones(head, columns, (left[:, columns], right[:, columns]))


def _order_cautions(file: AudioFile, columns: tuple[int, ...]) -> list[str]:
    if len(columns) < 4:
        return []
    sound = file.head(_ORDER_CHECK_HZ, _ORDER_CHECK_S)[:, columns]
    products = np.cov(signal.sosfilt(speech_high_pass(_ORDER_CHECK_HZ), sound, axis=0).T)
    return order_warnings(np.diag(products), products[0])


def recorded_microphones(settings: SoundSettings, rate_hz: int, file: AudioFile) -> Microphones:
    count = _stated_count(settings.scene) or file.channels
    columns = microphone_columns(settings.scene.microphone_order, file.channels)
    if count > len(columns):
        raise _too_few(file.path, file.channels, count)
    found = _real_microphones(settings, rate_hz, file.path, columns[:count])
    cautions = _order_cautions(file, columns)
    if len(found.columns) < count:
        used = ", ".join(str(column + 1) for column in found.columns)
        cautions.append(f"{file.path.name} has {file.channels} channels, of which the head takes only {used}.")
    return Microphones(found.head, found.columns, found.fit, tuple(cautions))


def device_microphones(settings: SoundSettings, rate_hz: int, inputs: int) -> Microphones:
    """An input device's spare inputs look like microphones, so their number is stated or guessed."""
    scene = settings.scene
    count = _stated_count(scene)
    if count is None and settings.beams.fit:
        count = AudioFile(settings.beams.fit[0]).channels
    if count is None:
        count = _head(settings, 6 if inputs >= 6 else 2).microphones
    if count > inputs:
        raise _too_few("The input device", inputs, count)
    channels = inputs if listed_channels(scene.microphone_order) else count
    columns = microphone_columns(scene.microphone_order, channels)
    found = _real_microphones(settings, rate_hz, "The input device", columns)
    return replace(found, cautions=_count_cautions(_stated_count(scene), len(found.columns)))


def assumed_microphones(settings: SoundSettings, microphones: Microphones) -> list[str]:
    """What was guessed about an input device."""
    scene = settings.scene
    if scene.head or listed_channels(scene.microphone_order):
        return []
    taken = f"Inputs 1 to {len(microphones.columns)} of the input device are taken as"
    if _serves_any_array(settings):
        guessed = not scene.microphones and not settings.beams.fit
        return [f"{taken} microphones. If that is wrong, give --microphones or --head."] if guessed else []
    name = next(name for name, head in HEADS.items() if head is microphones.head)
    order = "ear by ear" if scene.microphone_order == "by-ear" else "left and right in turn"
    return [f"{taken} the head {name}, {order}. If that is wrong, give --head or --microphones."]
