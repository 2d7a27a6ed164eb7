"""The settings that say how to read EEG. Session files and experiment files share them."""

from dataclasses import dataclass
from pathlib import Path

from aadstream import limits
from aadstream.errors import check_range
from aadstream.io.labels import Labels, load_labels
from aadstream.io.recording import SourceOptions


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The names are those of the flags."""

    stream: str | None = None
    channels: str | None = None
    box: int | None = None
    unit: str | None = None
    rate: float | None = None
    subject: str | None = None
    trial: str | None = None
    partial: bool = False
    events: str | None = None
    labels: Path | None = None
    talkers: tuple[Path, Path] | None = None

    def __post_init__(self) -> None:
        if self.rate is not None:
            check_range("The rate", self.rate, limits.MIN_EEG_RATE_HZ, limits.MAX_EEG_RATE_HZ, " Hz")

    def source_options(self) -> SourceOptions:
        return SourceOptions(
            self.stream, self.channels, self.box, self.unit, self.rate, self.subject, self.trial, self.partial
        )

    def load_labels(self) -> Labels:
        return load_labels(self.events, self.labels)
