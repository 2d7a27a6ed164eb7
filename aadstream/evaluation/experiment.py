"""What an evaluation is to do, from flags or from an experiment file."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from aadstream.errors import InputError, choose
from aadstream.files.text import read_toml
from aadstream.schema import build, convert, from_versioned
from aadstream.settings.learning import ComparisonSettings, EntrySettings
from aadstream.training.data import Data
from aadstream.training.foreign.own_decoder import trusted
from aadstream.training.method import Method
from aadstream.training.splits import SPLITS

FORMAT = 1


@dataclass(frozen=True)
class Entry(Method, EntrySettings):
    @property
    def label(self) -> str:
        return self.name or self.decoder_name

    @property
    def is_pooled(self) -> bool:
        if self.pooled is None:
            return self.kind.task == "score"
        return self.pooled


@dataclass(frozen=True)
class Published:
    """A paper's figure, to be set beside ours."""

    decoder: str
    measure: str
    value: float
    split: str = ""
    window: float | None = None
    over_subjects: str = "median"

    def __post_init__(self) -> None:
        choose("measure", self.measure, dict.fromkeys(("accuracy", "mesd_s", "mae")))
        choose("summary", self.over_subjects, dict.fromkeys(("median", "mean")))


@dataclass(frozen=True)
class Experiment(Data, ComparisonSettings):
    title: str = ""
    note: str = ""
    decoders: tuple[Entry, ...] = ()
    published: tuple[Published, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        for split in self.splits:
            choose("split", split, SPLITS)
        labels = [entry.label for entry in self.entries]
        if len(set(labels)) < len(labels):
            raise InputError("A decoder is listed twice. List it once, or give each entry its own `name`.")
        if len({entry.kind.task for entry in self.decoders}) > 1:
            raise InputError("Side decoders and score decoders cannot be compared. Evaluate them apart.")
        if not self.splits or not self.windows:
            raise InputError("An experiment needs at least one split and one window.")

    @property
    def narrowed(self) -> list[tuple[Entry, Entry]]:
        """Each decoder, and itself on each number of `electrodes`."""
        pairs = []
        for entry in self.decoders:
            for count in self.electrodes:
                narrowed = replace(entry, electrodes=count, name=f"{entry.label}, {count} electrodes")
                pairs.append((entry, narrowed))
        return pairs

    @property
    def entries(self) -> list[Entry]:
        return [*self.decoders, *(entry for _, entry in self.narrowed)]

    @property
    def task(self) -> str:
        return self.decoders[0].kind.task

    @property
    def fold_count(self) -> int:
        return self.folds or (12 if self.task == "score" else 5)


def load_experiment(paths: list[Path], decoders: list[str], **given: Any) -> Experiment:
    """`paths` are recordings, with at most one experiment file among them. What is `given` overrides the file."""
    files = [path for path in paths if path.suffix.lower() == ".toml"]
    if len(files) > 1:
        raise InputError("Several experiment files are given. Evaluate them one at a time.")
    experiment = Experiment()
    if files:
        file = files[0]
        experiment = from_versioned(
            file, read_toml(file), FORMAT, lambda values: build(Experiment, values, file.parent)
        )
    names = [one.name for one in fields(Entry) if one.name in given and one.name != "electrodes"]
    for_decoders = convert(Entry, {name: given.pop(name) for name in names})
    listed = {entry.label: entry for entry in experiment.decoders}
    wanted = decoders or list(listed) or ["cnn"]
    entries = []
    for name in wanted:
        entry = listed.get(name) or listed.get(name.lower())
        entries.append(entry or Entry(trusted(name)))
    recordings = tuple(path for path in paths if path not in files) or experiment.recordings
    if not recordings:
        raise InputError(f"No recording is given. Name the data set's folder after {files[0]}.")
    chosen = tuple(replace(one, **for_decoders) for one in entries)
    values = convert(Experiment, given)
    values["electrodes"] = tuple(sorted(set(values.get("electrodes", experiment.electrodes))))
    experiment = experiment.changed(**values, recordings=recordings, decoders=chosen)
    splits = tuple(dict.fromkeys(split.lower() for split in experiment.splits))
    return replace(experiment, splits=splits, windows=tuple(sorted(set(experiment.windows))))
