"""MAT files of version 5 and 7.3 alike, with errors that name the field."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from aadstream.errors import InputError
from aadstream.signals import Array


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(f"Cannot read {path} as a MAT file ({str(error)[:120]}). Download it again.")


def variable_names(path: Path) -> set[str]:
    import h5py
    from scipy.io import matlab

    try:
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                return set(file)
        with path.open("rb") as stream:
            if matlab.matfile_version(stream)[0] == 0:
                return {entry[0] for entry in matlab.whosmat(stream)}
            # `whosmat` fails on MATLAB objects such as tables, so only the headers are read.
            reader = matlab._mio.mat_reader_factory(stream)[0]
            reader.initialize_read()
            reader.read_file_header()
            names = set()
            while not reader.end_of_stream():
                header, after = reader.read_var_header()
                names.add((header.name or b"").decode("latin-1"))
                stream.seek(after)
            return names
    except Exception as error:  # SciPy raises whatever its parsing runs into
        raise _unreadable(path, error) from None


@dataclass(frozen=True)
class Node:
    """A value in a MAT file, which knows its own name."""

    path: Path
    name: str
    value: Any

    def wrong(self, expected: str) -> InputError:
        return InputError(f"{self.path}: {self.name} should be {expected}. Is this the data set's original file?")

    def __contains__(self, field: str) -> bool:
        return isinstance(self.value, dict) and field in self.value

    def __getitem__(self, field: str) -> "Node":
        name = f"{self.name}.{field}".lstrip(".")
        if field not in self:
            raise InputError(f"{self.path} lacks the field {name}. Is this the data set's original file?")
        return Node(self.path, name, self.value[field])

    def cells(self) -> list["Node"]:
        """The entries of a cell array. One of a single entry is read as that entry."""
        is_list = isinstance(self.value, list) or (isinstance(self.value, np.ndarray) and self.value.dtype == object)
        values = self.value if is_list else [self.value]
        return [Node(self.path, f"{self.name}{{{index + 1}}}", value) for index, value in enumerate(values)]

    def column(self, field: str) -> list["Node"]:
        """One field of each entry of a struct array, or of a cell array of structs."""
        return self[field].cells() if isinstance(self.value, dict) else [cell[field] for cell in self.cells()]

    def text(self) -> str:
        value = self.value[0] if isinstance(self.value, list) and len(self.value) == 1 else self.value
        if not isinstance(value, str):
            raise self.wrong("text")
        return value.strip()

    def texts(self) -> list[str]:
        return [cell.text() for cell in self.cells()]

    def numbers(self) -> Array:
        try:
            return np.asarray(self.value, float).ravel()
        except (ValueError, TypeError):
            raise self.wrong("numbers") from None

    def rate_hz(self) -> float:
        values = self.numbers()
        if len(values) != 1 or not 1 <= values[0] < 1e6:
            raise self.wrong("a sampling rate")
        return float(values[0])

    def matrix(self) -> Array:
        value = self.value
        if not isinstance(value, np.ndarray) or value.ndim != 2 or value.dtype.kind not in "fiu" or not value.size:
            raise self.wrong("a matrix of samples by channels")
        return value


def load(path: Path, *variables: str) -> Node:
    from pymatreader import read_mat

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return Node(path, "", read_mat(path, variable_names=list(variables)))
    except Exception as error:  # as above
        raise _unreadable(path, error) from None
