"""Writes a live session's files from a thread of its own, so that a slow disk never delays the loop."""

import math
import tempfile
import threading
import uuid
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from aadstream.decoding.decisions import STATUSES, Decision
from aadstream.devices.amplifier import Amplifier
from aadstream.devices.lsl import RunClock
from aadstream.errors import Warnings
from aadstream.files.appender import Appender
from aadstream.live.recording.labeller import Labeller
from aadstream.live.recording.sound_recorder import SoundRecorder
from aadstream.live.sound.player import Player
from aadstream.recordings.channels import Layout
from aadstream.recordings.labels import Labels
from aadstream.recordings.recording import Trial
from aadstream.recordings.streaminfo import DECISIONS_TYPE, OWN_EVENTS, OWN_LABELS, StreamHeader, marker_header
from aadstream.recordings.xdf.writer import FORMAT, XdfWriter
from aadstream.session.scores import SCORES_HEADER, score_rows
from aadstream.session.track import CSV_HEADER, Row, Track, csv_rows
from aadstream.signals import ENVELOPE_CHANNELS, Array

FLUSH_S = 0.25
SYNC_EVERY = 20
OWN_MARKERS = marker_header(OWN_EVENTS, OWN_EVENTS)
TABLE_MARKERS = replace(OWN_MARKERS, name=OWN_LABELS)
DECISIONS = StreamHeader("aadstream", DECISIONS_TYPE, 3, 0, "float32", ("p_left", "steer", "status"))


def decision_values(decision: Decision) -> list[float]:
    return [decision.p_left, decision.steer, STATUSES.index(decision.status)]


class Recorder:
    """The loop's calls only queue. Everything reaches the files within `FLUSH_S`."""

    def __init__(
        self, folder: Path, player: Player, clock: RunClock, labels: Labels, scoring: bool, warnings: Warnings
    ) -> None:
        self.folder = folder
        self._clock = clock
        self._labels = labels
        self._warnings = warnings
        self._xdf = XdfWriter(folder / "session.xdf")
        self._csv = Appender(folder / "decisions.csv")
        self._csv.append(CSV_HEADER)
        self._scores = Appender(folder / "scores.csv") if scoring else None
        if self._scores:
            self._scores.append(SCORES_HEADER)
        self.sound = SoundRecorder(folder / "output.wav", player, clock)
        self._wav = self.sound.wav
        self._session = uuid.uuid4().hex
        self._ids: dict[object, int] = {}
        self._jobs: deque[Callable[[], None]] = deque()
        self._eeg: list[tuple[Array, Array]] = []
        self._eeg_id = 0
        self._lag_s = 0.0
        self._rows: list[Row] = []
        self._held: list[Row] = []
        self.track = Track()
        self._labeller = Labeller(labels, warnings)
        self.fault = ""
        """Why the files are not being written, while they are not."""
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def trials(self) -> list[Trial]:
        return self._labeller.trials

    def connected(self, amplifier: Amplifier, envelopes: str | None, **notes: bool) -> None:
        """Each connection is a stream of its own in the file, with the labels and unit that were settled for it.

        `envelopes` is the kind that the session adds as two more channels, if it does.
        """
        header = amplifier.header
        layout = amplifier.layout
        wide = header.format in ("int32", "int64", "double64")
        extra = ENVELOPE_CHANNELS if envelopes else ()
        units = header.units if len(header.units) == header.channel_count else ("",) * header.channel_count
        if layout.stated_unit:
            units = tuple(layout.stated_unit if index in layout.eeg else unit for index, unit in enumerate(units))
        sample_format = header.format
        if envelopes:
            sample_format = "double64" if wide else "float32"
        stored = replace(
            header,
            type="EEG",
            rate_hz=amplifier.rate_hz,
            channel_count=header.channel_count + len(extra),
            format=sample_format,
            labels=layout.labels + extra,
            units=units + ("",) * len(extra),
            types=(*("EEG" if is_eeg else "Misc" for is_eeg in layout.is_eeg), *("Envelope" for _ in extra)),
            notes={
                **header.notes,
                "format": FORMAT,
                "session": self._session,
                **{name: "true" for name, value in notes.items() if value},
                **({"envelope": envelopes} if envelopes else {}),
                **({"cap": layout.cap} if layout.cap else {}),
            },
        )
        self._jobs.append(partial(self._begin_eeg, stored, layout))

    def eeg(self, stamps_s: Array, values: Array) -> None:
        self._jobs.append(lambda: self._eeg.append((stamps_s, values)))

    def row(self, row: Row) -> None:
        self._jobs.append(lambda: self._rows.append(row))

    def marker(self, header: StreamHeader, stamp_s: float, values: list[object], labels: bool = True) -> None:
        self._jobs.append(partial(self._write_marker, header, stamp_s, values, labels))

    def samples(self, header: StreamHeader, stamps_s: Array, values: Array) -> None:
        self._jobs.append(lambda: self._xdf.append(self._stream(header), stamps_s, values))

    def score(self, time_s: float, score: float) -> None:
        self._jobs.append(partial(self._write_score, time_s, score))

    def _stream(self, header: StreamHeader) -> int:
        key = header.name, header.uid
        if key not in self._ids:
            self._ids[key] = self._xdf.add_stream(header)
        return self._ids[key]

    def _begin_eeg(self, header: StreamHeader, layout: Layout) -> None:
        self._write_eeg()
        self._eeg_id = self._xdf.add_stream(header)
        self._lag_s = header.lag_s
        self._labeller.connected(layout)

    def _write_eeg(self) -> None:
        if self._eeg:
            stamps_s, values = map(np.concatenate, zip(*self._eeg, strict=True))
            self._xdf.append(self._eeg_id, stamps_s, values)
            self._eeg.clear()
            self._labeller.samples(stamps_s - self._lag_s - self._clock.zero_s, values)

    def _write_marker(self, header: StreamHeader, stamp_s: float, values: list[object], labels: bool) -> None:
        self._xdf.append(self._stream(header), np.array([stamp_s]), np.array([values], object))
        if labels:
            self._labeller.marker(header, stamp_s - header.lag_s - self._clock.zero_s, values)

    def _write_score(self, time_s: float, score: float) -> None:
        assert self._scores is not None
        self.track.scores.append((time_s, score))
        self._scores.append(score_rows([(time_s, score)]))
        header = StreamHeader("aadstream-score", DECISIONS_TYPE, 1, 0, "float32", ("score",))
        self._xdf.append(self._stream(header), np.array([self._clock.zero_s + time_s]), np.array([[score]]))

    def _write_rows(self) -> None:
        """Rows wait one round, so that a marker which comes a little late still labels them."""
        rows = self._held
        self._held = self._rows
        self._rows = []
        if rows:
            self.track.extend(rows)
            self._csv.append(csv_rows(rows, self.trials))
            stamps_s = self._clock.zero_s + np.array([row.decision.time_s for row in rows])
            self._xdf.append(
                self._stream(DECISIONS), stamps_s, np.array([decision_values(row.decision) for row in rows])
            )

    def _files(self) -> list[Appender]:
        """The EEG first: it gets whatever room there is."""
        return [self._xdf.file, self._csv, *filter(None, [self._scores]), *self._wav.parts]

    def _flush(self, sync: bool = False) -> None:
        for _ in range(len(self._jobs)):
            self._jobs.popleft()()
        self._write_eeg()
        self._write_rows()
        self.sound.write()
        for file in self._files()[: -len(self._wav.parts)]:
            file.flush(sync)
        self._wav.flush(sync)
        errors = [file.error.strerror for file in self._files() if file.error]
        self.fault = f"the disk is full or failing ({errors[0]}); the data waits in memory" if errors else ""

    def _run(self) -> None:
        rounds = 0
        while not self._closing.wait(FLUSH_S):
            rounds += 1
            try:
                self._flush(sync=not rounds % SYNC_EVERY)
            except Exception as error:  # one bad item must not end the recording of all the others
                self.fault = f"recording failed ({error!r})"

    def _mark_table(self) -> None:
        """So that the file replays with its labels."""
        for trial in self.trials:
            for time_s, text in ((trial.start_s, trial.side), (trial.stop_s, "stop")):
                if math.isfinite(time_s):
                    self.marker(TABLE_MARKERS, self._clock.zero_s + time_s, [text], labels=False)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        if self._labels.table:
            self._mark_table()
        self._flush()
        self._flush()
        self._xdf.close()
        self._wav.close()
        for file in (self._csv, *filter(None, [self._scores])):
            file.close()
        for file in self._files():
            lost = file.lost_bytes
            if file.waiting_bytes:
                try:
                    rest = file.rescue(Path(tempfile.mkdtemp(prefix="aadstream-rescue-")))
                    self._warnings.add(
                        f"The end of {file.path} did not fit on the disk. It is in {rest}: append that to it."
                    )
                except OSError:
                    lost += file.waiting_bytes
            if lost:
                self._warnings.add(f"{math.ceil(lost / 1e6)} MB of {file.path} were lost, because the disk was full.")
