"""EEG files as other programs write them."""

import numpy as np

from aadstream.recordings.labels import load_labels
from aadstream.recordings.sources import open_recording
from aadstream.recordings.streaminfo import StreamHeader
from aadstream.recordings.xdf.writer import XdfWriter
from aadstream.settings.groups import LabelSettings, SourceSettings
from tests.support import EIGHT, noise

RATE = 256
SIDES = ["left", "right", "right", "left"]
TRIALS = [(10 * index, 10 * index + 10, side) for index, side in enumerate(SIDES)]
EEG = 20 * noise(40 * RATE, 8)


def pulses(rest=0, codes=(1, 2, 2, 1), width=6):
    values = np.full(len(EEG), rest)
    for index, code in enumerate(codes):
        values[index * 10 * RATE + 2 :][:width] |= code
    return values


def write_edf(path, signals, reserved="", notes=None, units=None):
    """Records of a second, whose numbers are their own physical values. `notes` has each record's annotations."""
    width, seconds = 3 if path.suffix == ".bdf" else 2, len(next(iter(signals.values()))) // RATE
    rows = {name: np.rint(values).astype("<i4").reshape(seconds, -1) for name, values in signals.items()}
    blocks = [one.view("u1").reshape(seconds, -1, 4)[:, :, :width].reshape(seconds, -1) for one in rows.values()]
    names, top = list(signals), 2 ** (8 * width - 1)
    if notes:
        names.append("EDF Annotations")
        blocks.append(np.array([list(text.encode("latin-1").ljust(120, b"\0")) for text in notes], "u1"))
    count = len(names)
    fields = [("X", 80), ("X", 80), ("01.01.20", 8), ("10.00.00", 8), (256 * (count + 1), 8), (reserved, 44)]
    fields += [(seconds, 8), (1, 8), (count, 4), *((name, 16) for name in names), ("", 80 * count)]
    fields += [((units or {}).get(name, "uV"), 8) for name in names]
    fields += [(end, 8) for end in (-top, top - 1, -top, top - 1) for _ in names]
    fields += [("", 80 * count), *((block.shape[1] // width, 8) for block in blocks), ("", 32 * count)]
    head = "".join(str(value).ljust(size) for value, size in fields).encode()
    path.write_bytes((b"\xffBIOSEMI" if width == 3 else b"0       ") + head + np.hstack(blocks).tobytes())
    return path


def eight(**others):
    return dict(zip(EIGHT, EEG.T, strict=True)) | others


def write_streams(path, *markers, start_s=5000.0, extra=None, rate_hz=RATE, **more):
    """Each of `markers` is a name, a type, a rate, a format, the times and the values."""
    writer, signals = XdfWriter(path), eight(**extra or {})
    header = StreamHeader("Amp", "EEG", len(signals), rate_hz, "float32", tuple(signals), **more)
    writer.append(writer.add_stream(header), start_s + np.arange(len(EEG)) / RATE, np.transpose(list(signals.values())))
    for name, kind, rate_hz, format, times_s, values in markers:
        rows = np.reshape(values, (len(times_s), -1))
        writer.append(
            writer.add_stream(StreamHeader(name, kind, rows.shape[1], rate_hz, format)),
            5000.0 + np.array(times_s),
            rows,
        )
    writer.close()
    return path


def opened(path, **options):
    return open_recording(path, SourceSettings(**options))


def trials(path, events=None, required=True, **options):
    found = load_labels(LabelSettings(events, **options)).of(opened(path), required)
    return [(round(one.start_s, 1), round(one.stop_s, 1), one.side) for one in found]


def segments(path):
    return [(round(one.start_s, 3), one.samples / RATE) for one in opened(path).segments]
