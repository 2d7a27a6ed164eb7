"""A stream's header, which is the same XML on the network and in an XDF file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from xml.etree import ElementTree

from aadstream import limits
from aadstream.errors import InputError, check_range
from aadstream.recordings.channels import Layout, lay_out
from aadstream.settings.groups import SourceSettings
from aadstream.signals import ENVELOPE_CHANNELS

DECISIONS_TYPE = "Decisions"
OWN_EVENTS = "aadstream-events"
OWN_LABELS = "aadstream-labels"
DURATION_LABEL = "duration_s"
RATE_TOLERANCE = 0.05
EEG_DELAY_NOTE = "eeg_delay_ms"
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def _noted_delay_ms(notes: Mapping[str, str]) -> float | None:
    try:
        delay_ms = float(notes[EEG_DELAY_NOTE])
    except (KeyError, ValueError):
        return None
    return delay_ms if limits.MIN_EEG_DELAY_MS <= delay_ms <= limits.MAX_EEG_DELAY_MS else None


@dataclass(frozen=True)
class StreamHeader:
    name: str
    type: str
    channel_count: int
    rate_hz: float
    format: str
    labels: tuple[str, ...] = ()
    types: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    source_id: str = ""
    uid: str = ""
    host: str = ""
    notes: Mapping[str, str] = field(default_factory=dict)
    """What aadstream keeps under `desc/aadstream`."""
    description: str = ""
    """The whole `desc` element as it came, so that a recording keeps the reference and the electrodes' places."""
    lag_s: float = 0.0
    """How much later than their sampling its stamps are: the lag that the stream declares, and `eeg_delay_ms`."""

    def __str__(self) -> str:
        return f"{self.name!r} (host {self.host or '?'}, source_id {self.source_id!r}, uid {self.uid or '?'})"

    @property
    def says_markers(self) -> bool:
        return bool(re.search("(?i)mark|event|trig|stim", self.type))

    @property
    def is_markers(self) -> bool:
        """Whatever it calls itself: text, or a few numbers now and then."""
        if self.format == "string" or self.says_markers:
            return True
        is_signal = self.type.lower() in ("eeg", DECISIONS_TYPE.lower())
        return not self.rate_hz and self.channel_count <= 4 and not is_signal

    @property
    def eeg_delay_ms(self) -> float | None:
        """The delay that a user has stated for it, if any."""
        return _noted_delay_ms(self.notes)

    def with_eeg_delay(self, delay_ms: float | None) -> "StreamHeader":
        """With this delay in place of any earlier one. With None, nothing changes."""
        if delay_ms is None:
            return self
        change_s = (delay_ms - (self.eeg_delay_ms or 0.0)) / 1e3
        notes = {**self.notes, EEG_DELAY_NOTE: str(float(delay_ms))}
        return replace(self, notes=notes, lag_s=self.lag_s + change_s)

    def answers_to(self, name: str) -> bool:
        return name in (self.name, self.source_id, self.uid)

    def layout(self, source: str, options: SourceSettings) -> Layout:
        return lay_out(source, self.channel_count, self.labels, types=self.types, units=self.units, options=options)

    def declared_rate_hz(self, source: str, options: SourceSettings) -> float:
        rate_hz = self.rate_hz if options.rate is None else options.rate
        if not rate_hz:
            raise InputError(f"{source} declares no sampling rate. Give the amplifier's rate with --rate HZ.")
        check_range(f"The rate of {source}", rate_hz, 0.01, limits.MAX_EEG_RATE_HZ, " Hz")
        return rate_hz

    def to_xml(self) -> bytes:
        def add(parent: ElementTree.Element, **children: object) -> None:
            for tag, value in children.items():
                ElementTree.SubElement(parent, tag).text = _NOT_XML.sub("\ufffd", str(value))

        root = ElementTree.Element("info")
        add(root, name=self.name or "unnamed", type=self.type, channel_count=self.channel_count)
        add(root, nominal_srate=float(self.rate_hz), channel_format=self.format)
        add(root, source_id=self.source_id, uid=self.uid, hostname=self.host)
        description = ElementTree.fromstring(self.description or "<desc/>")
        root.append(description)
        original_channels = description.findall("channels/channel")
        for ours in (*description.findall("channels"), *description.findall("aadstream")):
            description.remove(ours)
        channels = ElementTree.SubElement(description, "channels")
        for index, label in enumerate(self.labels):
            channel = ElementTree.SubElement(channels, "channel")
            if label:
                add(channel, label=label)
            if index < len(self.types) and self.types[index]:
                add(channel, type=self.types[index])
            if index < len(self.units) and self.units[index]:
                add(channel, unit=self.units[index])
            if index < len(original_channels):
                for element in original_channels[index]:
                    if element.tag not in ("label", "type", "unit"):
                        channel.append(element)
        if self.notes:
            add(ElementTree.SubElement(description, "aadstream"), **self.notes)
        content: bytes = ElementTree.tostring(root, encoding="utf-8")
        return content


def eeg_header(name: str, eeg: tuple[str, ...], other: tuple[str, ...], rate_hz: float, **notes: str) -> StreamHeader:
    """Of a stream that we make: float32, with the EEG in microvolts and then any other channels."""
    types = ("EEG",) * len(eeg) + tuple("Envelope" if label in ENVELOPE_CHANNELS else "Misc" for label in other)
    units = ("microvolts",) * len(eeg) + ("",) * len(other)
    return StreamHeader(
        name=name,
        type="EEG",
        channel_count=len(types),
        rate_hz=rate_hz,
        format="float32",
        labels=eeg + other,
        types=types,
        units=units,
        source_id=name,
        notes=notes,
    )


def marker_header(name: str, source_id: str = "", labels: tuple[str, ...] = ("marker",)) -> StreamHeader:
    return StreamHeader(
        name=name,
        type="Markers",
        channel_count=len(labels),
        rate_hz=0,
        format="string",
        labels=labels,
        source_id=source_id,
    )


def parse_header(text: str) -> StreamHeader:
    """Raises `ValueError` for anything that is no stream header."""
    if "<!DOCTYPE" in text:
        raise ValueError("a header may not declare entities")
    try:
        root = ElementTree.fromstring(_NOT_XML.sub("\ufffd", text))
    except ElementTree.ParseError as error:
        raise ValueError(str(error)) from None

    def get(tag: str) -> str:
        return (root.findtext(tag) or "").strip()

    def of_each_channel(tag: str) -> tuple[str, ...]:
        channels = root.findall("desc/channels/channel")
        return tuple((channel.findtext(tag) or "").strip() for channel in channels)

    channel_count = int(get("channel_count"))
    rate_hz = float(get("nominal_srate"))
    notes = {note.tag: note.text or "" for note in root.findall("desc/aadstream/*")}
    desc = root.find("desc")
    description = "" if desc is None else ElementTree.tostring(desc, "unicode").strip()
    try:
        lag_s = float(get("desc/synchronization/offset_mean"))
    except ValueError:
        lag_s = 0.0
    declared_lag_s = lag_s if abs(lag_s) < 2 else 0.0
    eeg_delay_s = (_noted_delay_ms(notes) or 0.0) / 1e3
    return StreamHeader(
        name=get("name"),
        type=get("type"),
        channel_count=channel_count,
        rate_hz=rate_hz,
        format=get("channel_format"),
        labels=of_each_channel("label"),
        types=of_each_channel("type"),
        units=of_each_channel("unit"),
        source_id=get("source_id"),
        uid=get("uid"),
        host=get("hostname"),
        notes=notes,
        description=description,
        lag_s=declared_lag_s + eeg_delay_s,
    )


def matching(headers: Sequence[StreamHeader], wanted: str | None) -> list[StreamHeader]:
    """The streams that could be the EEG: by name, source_id or uid if one is wanted, otherwise by type."""
    if wanted:
        exact = [header for header in headers if header.answers_to(wanted)]
        named = exact or [header for header in headers if wanted.casefold() == header.name.casefold()]
        return [header for header in named if not header.is_markers] or named
    signals = [header for header in headers if not header.is_markers and header.type != DECISIONS_TYPE]
    return [header for header in signals if header.type.lower() == "eeg"] or signals


def only_match(matches: Sequence[StreamHeader], where: str, flag: str = "--stream") -> StreamHeader:
    if len(matches) > 1:
        listing = "".join(f"\n  {header}" for header in matches)
        raise InputError(
            f"{len(matches)} streams match {where}. Choose one by name, source_id or uid with {flag}:{listing}"
        )
    if matches[0].format == "string":
        raise InputError(f"The stream {matches[0].name!r} carries text, not EEG. Choose another with --stream.")
    return matches[0]


def is_off_rate(declared_hz: float, real_hz: float) -> bool:
    return abs(real_hz / declared_hz - 1) > RATE_TOLERANCE


def wrong_rate(source: str, declared_hz: float, real_hz: float) -> InputError:
    real_hz = round(real_hz, 1 if real_hz < 50 else 0)
    return InputError(
        f"The rate of {source} is declared as {declared_hz:g} Hz, but its samples come at {real_hz:g} Hz. "
        "Correct the amplifier app's setting, or give the real rate with --rate HZ."
    )
