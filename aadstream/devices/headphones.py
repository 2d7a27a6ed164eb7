"""What a sound level meter read at the headphones of each device."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aadstream.devices.sound_cards import Output, card_name
from aadstream.errors import InputError
from aadstream.files.outputs import write_json
from aadstream.schema import build, from_versioned, plain

FORMAT = 1
SHARED_FILE = Path("/etc/aadstream/levels/levels.json")
"""The installer of a lab machine makes its folder."""


@dataclass(frozen=True)
class Calibration:
    full_scale_db: tuple[float, float]
    """The dB SPL at the left and the right ear of a sound whose RMS is digital full scale."""
    date: str


def calibrations_file() -> Path:
    """On a lab machine, everyone shares the service's file."""
    if os.environ.get("AADSTREAM_LEVELS"):
        return Path(os.environ["AADSTREAM_LEVELS"])
    if SHARED_FILE.parent.is_dir() and os.access(SHARED_FILE.parent, os.W_OK):
        return SHARED_FILE
    return _own_file()


def _own_file() -> Path:
    home = os.environ.get("APPDATA") or os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config"
    return Path(home) / "aadstream" / "levels.json"


def _by_device(values: dict[str, Any]) -> dict[str, Calibration]:
    return {name: build(Calibration, entry) for name, entry in values["devices"].items()}


def _read(path: Path) -> dict[str, Calibration]:
    if not path.is_file():
        return {}
    try:
        values = json.loads(path.read_text("utf-8"))
        return from_versioned(path, values, FORMAT, _by_device)
    except InputError:
        raise
    except (ValueError, KeyError, AttributeError):
        raise InputError(f"{path} is damaged. Remove it, and run `aadstream levels` again.") from None


def read_calibrations() -> dict[str, Calibration]:
    """By the device's full name. Of the user's own and the lab machine's, the later one counts."""
    if os.environ.get("AADSTREAM_LEVELS"):
        return _read(calibrations_file())
    own = _read(_own_file())
    calibrations = _read(SHARED_FILE)
    for name, calibration in own.items():
        if name not in calibrations or calibration.date > calibrations[name].date:
            calibrations[name] = calibration
    return calibrations


def _is_of(name: str, output: Output) -> bool:
    if output.one_of_several:
        return name == output.device
    return output.device is not None and card_name(name) == card_name(output.device)


def find_calibration(output: Output) -> Calibration | None:
    """That of this device, wherever it is plugged in. Of several, the one that plays the softest is the safe one."""
    fitting = [one for name, one in read_calibrations().items() if _is_of(name, output)]
    return max(fitting, key=lambda one: sum(one.full_scale_db), default=None)


def store_calibration(output: Output, calibration: Calibration) -> None:
    path = calibrations_file()
    others = {name: one for name, one in _read(path).items() if not _is_of(name, output)}
    path.parent.mkdir(parents=True, exist_ok=True)
    write_json(path, {"format": FORMAT, "devices": plain(others | {output.device: calibration})})
