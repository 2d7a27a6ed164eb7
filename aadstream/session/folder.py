"""A run's folder: checked early, and touched only once all input is known to be good."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from aadstream.errors import InputError
from aadstream.files.outputs import check_new_folder
from aadstream.settings.groups import RunSettings

FILES: tuple[str, ...] = (
    "session.xdf",
    "summary.json",
    "decisions.csv",
    "output.wav",
    "output-[0-9]*.wav",
    "report.html",
    "scores.csv",
    "adapted.onnx",
    "start.json",
    "summary-earlier.json",
    "report-earlier.html",
)


class RunFolder:
    """`inputs` are never written over. `also` names files that this kind of run writes beside `FILES`."""

    def __init__(self, settings: RunSettings, inputs: Sequence[Path], also: Sequence[str] = ()) -> None:
        self.path = settings.needs("out")
        self._force = settings.force
        self._inputs = inputs
        self._names = (*FILES, *also)
        if (self.path / "study.json").exists():  # any other trials.csv is the user's own
            self._names += ("trials.csv", "study.json")
        self._earlier(self._force)

    def _earlier(self, force: bool) -> list[Path]:
        return check_new_folder(self.path, self._names, force, self._inputs)

    @contextmanager
    def replacing(self) -> Iterator[Path]:
        """An earlier run is only set aside. If the block refuses its input, that run is put back."""
        aside = {}
        for path in self._earlier(self._force):
            aside[path] = path.replace(path.with_name(f"replaced-{path.name}"))
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            yield self.path
        except InputError:
            for path in self._earlier(force=True):
                path.unlink()
            for path, moved in aside.items():
                moved.replace(path)
            raise
        for moved in aside.values():
            moved.unlink()
