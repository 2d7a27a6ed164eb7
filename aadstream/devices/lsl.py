"""Lab Streaming Layer. Every use goes through `library`, which keeps the search on this machine."""

import atexit
import configparser
import contextlib
import os
import shutil
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from aadstream.errors import InputError, first_line
from aadstream.recordings.streaminfo import StreamHeader, matching, only_match, parse_header
from aadstream.signals import Array

LOCAL_CONFIG = Path(__file__).with_name("lsl_local.cfg")
USUAL_CONFIGS = "lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg"
SEARCH_S = 1.5
"""Several outlets on one machine answer only to the second wave of queries, which starts after 0.5 s."""
BUFFER_S = 120
_CONNECT_S = 3.0
_KEPT_FROM_USER = {"ports": ("MulticastPort", "BasePort", "PortRange"), "lab": ("SessionID",)}
_scope: list[bool] = []


class Lost(Exception):
    """The outlet is gone, or does not answer."""


def _users_config() -> Path | None:
    """The file that liblsl would read: the first that it can. Ours, which a parent process may name, is left out."""
    for name in (os.environ.get("LSLAPICFG", ""), *USUAL_CONFIGS):
        path = Path(os.path.expanduser(name))  # noqa: PTH111 (pathlib's raises where there is no home)
        if path != LOCAL_CONFIG and os.access(path, os.R_OK) and path.is_file():
            return path
    return None


def _local_config() -> str:
    """Loopback only, but with the ports and session of the user's own configuration."""
    ours = configparser.ConfigParser(interpolation=None, strict=False)
    theirs = configparser.ConfigParser(interpolation=None, strict=False)
    ours.optionxform = theirs.optionxform = str  # type: ignore[assignment]
    ours.read(LOCAL_CONFIG)
    path = _users_config()
    if path:
        try:
            theirs.read_file(line.strip() for line in path.read_text("utf-8-sig", "replace").splitlines())
        except (configparser.Error, OSError):
            raise InputError(
                f"Cannot read {path}, which configures LSL. Mend it, or name another file in LSLAPICFG."
            ) from None
    for section, keys in _KEPT_FROM_USER.items():
        for key in keys:
            value = theirs.get(section, key, fallback="")
            # liblsl answers a bad value by falling back to its defaults, which multicast.
            if value.isdecimal() or (key == "SessionID" and value and "\n" not in value):
                ours[section][key] = value
    lines = []
    for section in ours.sections():
        lines.append(f"[{section}]\n")
        for key, value in ours[section].items():
            lines.append(f"{key} = {value}\n")
    return "".join(lines)


def library(network: bool | None = None) -> Any:
    """pylsl, configured. liblsl reads its configuration once, so the first call in a process decides."""
    try:
        import pylsl
    except (ImportError, RuntimeError, OSError) as error:
        if isinstance(error, ImportError):
            remedy = "Install pylsl."
        else:
            remedy = (
                "On some systems pylsl comes without liblsl. Install that (conda install -c conda-forge liblsl, or "
                "from github.com/sccn/liblsl/releases), and if it is still not found, name its file in PYLSL_LIB."
            )
        raise InputError(f"The LSL library cannot be loaded. {first_line(error)} {remedy}") from None
    if not _scope:
        if not network:
            try:
                pylsl.set_config_content(_local_config())
            except NotImplementedError:  # an older liblsl reads files only
                folder = tempfile.mkdtemp(prefix="aadstream-")
                atexit.register(shutil.rmtree, folder, ignore_errors=True)
                confine_other_libraries(Path(folder))
            os.environ.setdefault("LSLAPICFG", str(LOCAL_CONFIG))
        elif "LSLAPICFG" not in os.environ and not _users_config():
            pylsl.set_config_content("[log]\nlevel = -2\n")
        _scope.append(bool(network))
    elif network is not None and network != _scope[0]:
        raise InputError("LSL's scope is fixed at its first use. Start a new process to change it.")
    return pylsl


def confine_other_libraries(folder: Path) -> None:
    """For a package that brings its own copy of liblsl: call before importing it."""
    (folder / "lsl_api.cfg").write_text(_local_config(), encoding="utf-8")
    os.environ["LSLAPICFG"] = str(folder / "lsl_api.cfg")


def local_clock() -> float:
    return float(library().local_clock())


class RunClock:
    """A run's time, from its first sample. `zero_s` is on LSL's clock, and `perf_zero_s` on `time.perf_counter`."""

    def __init__(self, zero_s: float) -> None:
        self.zero_s = zero_s
        self.perf_zero_s = zero_s + time.perf_counter() - local_clock()

    def now_s(self) -> float:
        return local_clock() - self.zero_s


class Visible:
    """A stream that was seen. Its header has no channel labels until it is connected."""

    def __init__(self, info: Any) -> None:
        self.info = info
        self.header = parse_header(info.as_xml())


def visible(infos: Sequence[Any]) -> list[Visible]:
    """Those of a resolver's results whose header can be read."""
    streams = []
    for info in infos:
        with contextlib.suppress(ValueError):
            streams.append(Visible(info))
    return streams


def search(seconds: float = SEARCH_S) -> list[Visible]:
    """All streams. Matching is done here, since LSL's own is exact and trips over quotes."""
    return visible(library().resolve_streams(seconds))


def not_found(what: str, streams: Sequence[Visible]) -> InputError:
    names = ", ".join(repr(stream.header.name) for stream in streams) or "none"
    if _scope[0]:
        scope = (
            "The network was searched: check the firewall (UDP 16571, TCP and UDP 16572-16603), or list the "
            "amplifier's computer under KnownPeers in lsl_api.cfg."
        )
    else:
        scope = (
            "Only this machine was searched: pass --network for an amplifier on another computer, and then mind "
            "the firewall and KnownPeers in lsl_api.cfg."
        )
    return InputError(f"No LSL stream found for {what} (visible: {names}). Start the app that sends it. {scope}")


def choose_eeg(streams: Sequence[Visible], wanted: str | None) -> Visible:
    matches = matching([stream.header for stream in streams], wanted)
    if not matches:
        raise not_found(repr(wanted) if wanted else "EEG", streams)
    header = only_match(matches, repr(wanted) if wanted else "as EEG")
    return next(stream for stream in streams if stream.header is header)


def find_eeg(wanted: str | None, wait_s: float) -> tuple[Visible, list[Visible]]:
    """The one stream that matches, and all that are visible."""
    deadline_s = local_clock() + wait_s
    streams = search()
    while not matching([one.header for one in streams], wanted) and local_clock() + SEARCH_S / 2 < deadline_s:
        streams = search()
    return choose_eeg(streams, wanted), streams


class Inlet:
    """Never recovers by itself: a stream that returns may have other channels, and must be checked again."""

    def __init__(self, stream: Visible) -> None:
        pylsl = library()
        self._errors = pylsl.util.LostError, pylsl.util.TimeoutError
        self._inlet = pylsl.StreamInlet(stream.info, max_buflen=BUFFER_S, recover=False)
        try:
            self.header = parse_header(self._inlet.info(_CONNECT_S).as_xml())
        except self._errors:
            raise Lost(f"The stream {stream.header.name!r} is visible, but does not answer.") from None
        self._is_text = self.header.format == "string"
        self._buffer: Array | None = None
        if self._is_text:
            self._max_samples = 256
        else:
            self._max_samples = max(1024, min(round(self.header.rate_hz), 2**22 // self.header.channel_count))
            self._buffer = np.zeros((self._max_samples, self.header.channel_count), self._inlet.np_dtype)

    def clock_offset_s(self) -> float:
        """What to add to its stamps. The first call takes about half a second."""
        try:
            return float(self._inlet.time_correction(_CONNECT_S))
        except self._errors:
            raise Lost(f"The stream {self.header.name!r} does not answer clock queries.") from None

    def open(self) -> None:
        try:
            self._inlet.open_stream(_CONNECT_S)
        except self._errors:
            raise Lost(f"The stream {self.header.name!r} is visible, but cannot be opened.") from None

    def _pull_as_doubles(self) -> None:
        """pylsl cannot pull int64 on Windows or with 32 bits, but liblsl converts. That is exact up to 2**53."""
        from pylsl.lib import cf_double64, fmt2pull_chunk, fmt2type

        inlet = self._inlet
        inlet.do_pull_chunk = fmt2pull_chunk[cf_double64]
        inlet.value_type = fmt2type[cf_double64]
        inlet.np_dtype = np.float64
        self._buffer = np.zeros((self._max_samples, self.header.channel_count))

    def pull(self, timeout_s: float = 0.0, at_least: int = 1) -> tuple[Array, Array]:
        """Wait for `at_least` samples, then take all there are: values, which the next pull overwrites, and stamps."""
        least = min(at_least, self._max_samples) if timeout_s else None
        try:
            values, stamps_s = self._inlet.pull_chunk(timeout_s, self._max_samples, self._buffer, least, True)
        except self._errors:
            raise Lost(f"The stream {self.header.name!r} is gone.") from None
        except NotImplementedError:
            self._pull_as_doubles()
            return self.pull(timeout_s, at_least)
        if self.header.format == "int64":
            values = values.astype(np.int64, copy=False)
        if self._is_text:
            values = np.array([[text.decode("utf-8", "replace") for text in row] for row in values], object)
        return values, stamps_s

    @property
    def backlog(self) -> int:
        return int(self._inlet.samples_available())

    def close(self) -> None:
        self._inlet.close_stream()


def open_outlet(header: StreamHeader) -> Any:
    pylsl = library()
    info = pylsl.StreamInfo(
        name=header.name,
        type=header.type,
        channel_count=header.channel_count,
        nominal_srate=header.rate_hz,
        channel_format=header.format,
        source_id=header.source_id,
    )
    channels = info.desc().append_child("channels")
    for index, label in enumerate(header.labels):
        channel = channels.append_child("channel").append_child_value("label", label)
        for tag, values in (("type", header.types), ("unit", header.units)):
            if index < len(values):
                channel.append_child_value(tag, values[index])
    if header.notes:
        notes = info.desc().append_child("aadstream")
        for tag, value in header.notes.items():
            notes.append_child_value(tag, value)
    return pylsl.StreamOutlet(info, max_buffered=BUFFER_S)
