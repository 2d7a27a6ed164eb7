"""What a sound level meter read at the headphones of each device, stored for the user."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

from aadstream.errors import InputError
from aadstream.files.outputs import write_json
from aadstream.schema import build, from_versioned, plain

FORMAT = 1


@dataclass(frozen=True)
class Calibration:
    full_scale_db: tuple[float, float]
    """The dB SPL at the left and the right ear of a sound whose RMS is digital full scale."""
    date: str


def calibrations_file() -> Path:
    home = os.environ.get("APPDATA") or os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config"
    return Path(os.environ.get("AADSTREAM_LEVELS") or Path(home) / "aadstream" / "levels.json")


def read_calibrations() -> dict[str, Calibration]:
    """By the device's full name."""
    if not (path := calibrations_file()).is_file():
        return {}
    try:
        values = json.loads(path.read_text("utf-8"))
        return from_versioned(
            path, values, FORMAT, lambda v: {k: build(Calibration, one) for k, one in v["devices"].items()}
        )
    except InputError:
        raise
    except (ValueError, KeyError, AttributeError):
        raise InputError(f"{path} is damaged. Remove it, and run `aadstream levels` again.") from None


def store_calibration(device: str, calibration: Calibration) -> None:
    devices = read_calibrations() | {device: calibration}
    calibrations_file().parent.mkdir(parents=True, exist_ok=True)
    write_json(calibrations_file(), {"format": FORMAT, "devices": plain(devices)})
