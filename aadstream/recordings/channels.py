"""What each column of a recording or stream is: its label, whether it is EEG, and its unit."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal

from aadstream import limits
from aadstream.errors import InputError, check_range, unknown
from aadstream.files.tables import find_table, read_cells
from aadstream.recordings.caps import CAPS, are_pins, clean_label, label_key, montage, pin_names
from aadstream.recordings.recording import Event, Recording, Segment
from aadstream.settings.groups import SourceSettings
from aadstream.signals import Array

_TRIGGER = r"trig|marker|status|digital|^(trg|sti|event|din?\d*$|ttl)"
_NOT_EEG = re.compile(
    "|".join(
        (
            _TRIGGER,
            r"count|time.?stamp|interpolat|batter|validation|sync|package|packet|^(time$|sample|index|fw|rssi|unused)",
            r"quality|impedance|^(cq|eq|hsi|imp)\b|^(cq|eq)_|_cq$|^(cms|drl|cm)$|^(pow|pm|mc|fe)\.",
            r"envelope|aux|eog|ecg|ekg|emg|^([hv]eo|[lr]oc\b|exg?\s?\d|aib|bip|analog|x[123]\b|pol [$e]|\$a)",
            r"\bdc[ _]?\d|photic|gyro|^(acc|mag[xyz_ ]|quat|mot\.|[xyz]$|position|body|light)",
            r"s[pa]o2|osat|oxim|pulse|heart|co2|flow|snor|^(pr|hr|ibi|bpm)$|^(plet|ppg|gsr|eda|erg|resp|temp)",
            r"^(thor|abd|chest|chin|leg|nasal|pressure|cpap|therm|bursts?$|suppr)",
        )
    ),
    re.IGNORECASE,
)
_OTHER_UNITS = {"%", "bpm", "g", "mg", "deg", "deg/s", "degc", "°c", "ohm", "kohm", "boolean", "mmhg", "m/s2", "millig"}
_MICROVOLTS = {"uv": 1.0, "microvolt": 1.0, "mv": 1e3, "millivolt": 1e3, "v": 1e6, "volt": 1e6, "nv": 1e-3}
_UNIT_NAMES = {1e6: "volts", 1e3: "millivolts", 1.0: "microvolts"}
_LIST_HEADERS = ("name", "channel", "channels", "electrode", "channelname")
PLAUSIBLE_UV = (0.5, 1000.0)


@dataclass(frozen=True)
class Layout:
    """One entry for each column of the source, in its order."""

    labels: tuple[str, ...]
    is_eeg: tuple[bool, ...]
    gains: tuple[float, ...]
    """To microvolts for EEG, and 1 for the rest."""
    cap: str = ""
    warnings: tuple[str, ...] = ()
    triggers: tuple[int, ...] = ()
    """The columns that may hold trigger codes."""
    stated_unit: str = ""
    """The EEG's unit as a stream's header would name it, if the user stated one."""

    @property
    def eeg(self) -> list[int]:
        return [index for index, is_eeg in enumerate(self.is_eeg) if is_eeg]

    @property
    def other(self) -> list[int]:
        return [index for index, is_eeg in enumerate(self.is_eeg) if not is_eeg]

    def eeg_uv(self, values: Array) -> Array:
        """From the source's own `(samples, columns)`, the EEG alone and in microvolts."""
        return np.asarray((values * self.gains)[:, self.eeg])

    def names(self, indices: Sequence[int]) -> tuple[str, ...]:
        return tuple(self.labels[index] for index in indices)

    def recording(
        self, name: str, rate_hz: float, segments: Sequence[Segment], events: Sequence[Event], *warnings: str
    ) -> Recording:
        """Of segments that read the EEG's columns first, and then the others."""
        return Recording(
            name=name,
            rate_hz=rate_hz,
            channels=self.names(self.eeg),
            other_channels=self.names(self.other),
            segments=tuple(segments),
            events=tuple(events),
            warnings=warnings + self.warnings,
            cap=self.cap,
        )


def unit_gain(unit: str) -> float | None:
    """The microvolts in a unit such as `mV` or `0.5 microvolts`, or None if it is no voltage."""
    per_count = re.fullmatch(r"(\d+(?:\.\d+)?(?:e-\d\d)?) microvolts", unit)
    if per_count:
        return float(per_count[1]) or None
    return _MICROVOLTS.get(re.sub("[µμ]", "u", unit.strip()).lower().removesuffix("s"))


def measures_other(unit: str) -> bool:
    """Whether this unit shows that a channel is no EEG."""
    unit = unit.strip().lower()
    return unit.removesuffix("s") in _OTHER_UNITS or unit in _OTHER_UNITS


def stated_gain(unit: str) -> float:
    """The microvolts in what was given as `--unit`."""
    try:
        gain = unit_gain(unit) or float(unit)
    except ValueError:
        raise unknown("unit", unit, ["uV", "mV", "V", "nV", "a number of microvolts per count"]) from None
    check_range("The unit", gain, 1e-9, 1e9, " uV")
    return gain


def _unit_name(gain: float) -> str:
    return _UNIT_NAMES.get(gain, f"{gain!r} microvolts")


def read_channel_list(path: Path) -> list[str] | dict[str, str]:
    """Labels in order, or, from a table with the columns `pin` and `label`, what to rename."""
    table = find_table(path, {"pin": ("from", "old", "input"), "label": ("to", "new", *_LIST_HEADERS)})
    if table and not all(row.cells["pin"].isdigit() for row in table.rows):
        renames: dict[str, str] = {}
        for row in table.rows:
            pin = label_key(row.cells["pin"])
            if not row.cells["label"] or pin in renames:
                raise table.error(row, "each pin must be listed once, with one label.")
            renames[pin] = row.cells["label"]
        return renames
    if table:
        by_pin = sorted(table.rows, key=lambda row: int(row.cells["pin"]))
        return [row.cells["label"] for row in by_pin]
    rows = read_cells(path)
    headers = {"label", "labels", *_LIST_HEADERS}
    if any(cell.lower() in headers for _, cells in rows[:10] for cell in cells):
        table = find_table(path, {"label": ("labels", "name", "channelname", "electrode", "channel", "channels")})
        if table:
            return [row.cells["label"] for row in table.rows]
    for line, cells in rows:
        if len(rows) > 1 and len(cells) > 1:
            raise InputError(f"{path}, line {line}: write one label a line, or add the header pin,label.")
    return [cell for _, cells in rows for cell in cells]


def _user_labels(text: str) -> list[str] | dict[str, str]:
    if text.lower() in CAPS:
        names = list(montage(text.lower()))
        pins = [label_key(pin) for pin in pin_names(len(names))]
        return dict(zip(pins, names, strict=True))
    if "," in text and (len(text) > 200 or not Path(text).is_file()):
        return [label.strip() for label in text.split(",")]
    if not Path(text).suffix and not Path(text).exists():
        raise unknown("cap", text, [*CAPS, "a channel list's file", "labels between commas"])
    labels = read_channel_list(Path(text))
    if not labels:
        raise InputError(f"{text} lists no channels. Write one label a line.")
    return labels


def named_channels(text: str) -> list[str]:
    """The labels, in order, of a cap, a channel list's file, or labels between commas."""
    given = _user_labels(text)
    labels = list(given.values()) if isinstance(given, dict) else given
    return [clean_label(label) for label in labels]


def _relabel(labels: list[str], is_eeg: list[bool], text: str, source: str) -> None:
    given = _user_labels(text)
    eeg = [index for index, wanted in enumerate(is_eeg) if wanted]
    if isinstance(given, dict) and sum(label_key(label) in given for label in labels) > len(given) // 2:
        for index, label in enumerate(labels):
            labels[index] = given.get(label_key(label), label)
            is_eeg[index] = label_key(label) in given or (is_eeg[index] and text.lower() not in CAPS)
        return
    names = list(given.values()) if isinstance(given, dict) else given
    if {label_key(name) for name in names} <= {label_key(label) for label in labels}:  # a selection
        wanted = [label_key(name) for name in names]
        present = [label_key(labels[index]) for index in eeg]
        if sorted(wanted) == sorted(present) and wanted != present:
            raise InputError(
                f"--channels lists all the channels of {source} in another order. Order does not matter, so leave "
                "it out; to swap labels, give a table with the columns pin and label."
            )
        is_eeg[:] = [label_key(label) in wanted for label in labels]
    elif len(names) in (len(labels), len(eeg)):
        columns = range(len(labels)) if len(names) == len(labels) else eeg
        for index, name in zip(columns, names, strict=True):
            labels[index] = clean_label(name)
    else:
        raise InputError(
            f"--channels gives {len(names)} labels, but {source} has {len(labels)} channels, {len(eeg)} of them "
            "EEG. List one label for each, in order; call a channel `unused` to leave it out."
        )


def _pick_box(labels: list[str], is_eeg: list[bool], box: int | None, source: str) -> list[str]:
    """Changes the two lists, and gives its warnings."""
    boxes = [re.fullmatch(r"(?i)(.+)_Box(\d)", label) for label in labels]
    numbers = sorted({int(match[2]) for match in boxes if match})
    if len(numbers) > 1 and box not in numbers:
        raise InputError(f"{source} holds BioSemi boxes {numbers}. Say which is the listener's with --box N.")
    for index, match in enumerate(boxes):
        if match and int(match[2]) == (box or numbers[0]):
            labels[index] = match[1]
        elif match:
            is_eeg[index] = False
    if box and box not in (numbers or [1]):
        return [f"{source} has no channel whose name ends in _Box{box}. Check --box, or leave it out."]
    return []


def lay_out(
    source: str, count: int, labels: Sequence[str], types: Sequence[str], units: Sequence[str], options: SourceSettings
) -> Layout:
    """Settle what the columns are. The three lists may be empty, short or wrong, as amplifier apps send them."""
    check_range(f"The number of channels in {source}", count, 1, limits.MAX_CHANNELS)
    warnings = []
    if len(labels) != count or not any(labels):
        labels = [""] * count
        types = []
        if not options.channels:
            warnings.append(f"{source} does not name its {count} channels. Name them with --channels.")
    names = [clean_label(label) or f"Ch{index + 1}" for index, label in enumerate(labels)]
    kinds = [kind.lower() for kind in types] if len(types) == count else [""] * count
    # Types are believed only where some say EEG: there are apps that call every channel AUX.
    is_eeg = [kind in ("eeg", "") or "eeg" not in kinds for kind in kinds]
    units = units if len(units) == count else [""] * count
    is_eeg = [wanted and not measures_other(unit) for wanted, unit in zip(is_eeg, units, strict=True)]
    warnings += _pick_box(names, is_eeg, options.box, source)
    is_eeg = [wanted and not _NOT_EEG.search(name) for name, wanted in zip(names, is_eeg, strict=True)]
    if options.channels:
        _relabel(names, is_eeg, options.channels, source)
        is_eeg = [wanted and not _NOT_EEG.search(name) for name, wanted in zip(names, is_eeg, strict=True)]
    gains = []
    triggers = []
    for index, unit in enumerate(units):
        gain = stated_gain(options.unit) if options.unit else unit_gain(unit) or 1.0
        gains.append(gain if is_eeg[index] else 1.0)
        name_and_type = f"{names[index]}\n{kinds[index]}"
        if not is_eeg[index] and re.search(_TRIGGER, name_and_type, re.IGNORECASE | re.MULTILINE):
            triggers.append(index)
    cap = (options.channels or "").lower()
    return Layout(
        labels=tuple(names),
        is_eeg=tuple(is_eeg),
        gains=tuple(gains),
        cap=cap if cap in CAPS and are_pins(names) else "",
        warnings=tuple(warnings),
        triggers=tuple(triggers),
        stated_unit=_unit_name(stated_gain(options.unit)) if options.unit else "",
    )


def pick(wanted: Sequence[str], available: Sequence[str], source: str, user: str = "the model") -> list[int]:
    """The column of each wanted label."""
    places: dict[str, list[int]] = {}
    for index, label in enumerate(available):
        places.setdefault(label_key(label), []).append(index)
    if are_pins(available) and not are_pins(wanted) and "cz" not in places:
        raise InputError(
            f"{source} names its channels by pin (A1, A2, ...), but {user} uses positions ({wanted[0]}, ...). "
            f"Say which cap it is with --channels {'|'.join(CAPS)}, or give your own list."
        )
    missing = [label for label in wanted if label_key(label) not in places]
    if missing:
        raise InputError(
            f"{source} lacks {len(missing)} of the {len(wanted)} channels that {user} needs: {_listing(missing)}. "
            f"It has {_listing(available)}. Rename them with --channels, or train a model on these channels."
        )
    columns = {}
    for label in wanted:
        alike = places[label_key(label)]
        spelled_the_same = [index for index in alike if _spelling(available[index]) == _spelling(label)]
        columns[label] = spelled_the_same or alike
    twice = [label for label in wanted if len(columns[label]) > 1]
    if twice:
        raise InputError(f"{source} has two channels named {_listing(twice)}. Rename them with --channels.")
    return [columns[label][0] for label in wanted]


def _spelling(label: str) -> str:
    """What tells `Cz` from `RAW_Cz` where a source has both."""
    return clean_label(label).casefold()


def _listing(labels: Sequence[str]) -> str:
    listing = ", ".join(labels[:8])
    if len(labels) > 8:
        listing += f" and {len(labels) - 8} more"
    return listing


def amplitudes(block: Array) -> Array:
    """Each channel's RMS without offset, drift or, given enough channels, what they all share."""
    block = signal.detrend(np.nan_to_num(block, nan=0, posinf=0, neginf=0), axis=0)
    if block.shape[1] > 4:
        block -= np.median(block, axis=1, keepdims=True)
    return np.asarray(block.std(axis=0))


def unit_warning(block_uv: Array, source: str) -> str | None:
    """Says so if these samples are no plausible EEG in microvolts."""
    if len(block_uv) < 16 or not block_uv.shape[1]:
        return None
    size_uv = float(np.median(amplitudes(block_uv)))
    varies = np.nan_to_num(np.ptp(block_uv, axis=0)).any()
    if not varies or not math.isfinite(size_uv) or not size_uv:
        return f"The EEG of {source} starts flat. Check that the amplifier is on and the cap plugged in."
    if PLAUSIBLE_UV[0] <= size_uv <= PLAUSIBLE_UV[1]:
        return None
    return (
        f"By its unit labels, the EEG of {source} has an implausible size of {size_uv:.3g} uV. Decoding does not "
        "depend on the unit; to correct it, give --unit V, mV, uV or the microvolts per count."
    )
