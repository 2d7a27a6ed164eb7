"""A user's decoder. Its code runs only if the command line names it or Python passes it, never because a file does."""

import contextlib
import hashlib
import importlib
import inspect
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from types import ModuleType
from typing import Any

from aadstream.errors import InputError, first_line, unknown
from aadstream.training.decoders.base import Decoder, Kind, Task

_LIBRARIES = str(Path(__file__).parents[2]), *map(sysconfig.get_path, ("stdlib", "purelib", "platlib"))


def _by_standard_recipe(make: Callable[..., Any], task: Task) -> Any:
    return task.train(as_module(make(task.channels, task.rate_hz, task.window)))


def as_module(value: object) -> Any:
    from torch import nn

    if not isinstance(value, nn.Module):
        raise InputError(f"Your decoder must return a torch module, not {type(value).__name__}.")
    return value


class OwnDecoder(str):
    """The decoder's name, which carries its code. Files yield plain text only, so they can never make one."""

    source: str
    """An absolute path, or the name of a module."""
    folder: str

    def __getstate__(self) -> dict[str, str]:
        return {"source": self.source, "folder": self.folder}  # a worker loads the code itself

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Turns an error of the user's code into one message, with its line."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            own = [one for one in frames if not one.filename.startswith(_LIBRARIES) and Path(one.filename).is_file()]
            where = f" in {Path(own[-1].filename).name}, line {own[-1].lineno}" if own else ""
            raise InputError(f"The decoder {self} failed{where}. {first_line(error)}") from error

    def _module(self) -> ModuleType:
        if self.folder not in sys.path:
            sys.path.append(self.folder)  # for the modules beside it
        if not self.source.endswith(".py"):
            return importlib.import_module(self.source)
        content = Path(self.source).read_bytes()
        name = f"aadstream_own_{hashlib.sha256(self.source.encode() + content).hexdigest()[:12]}"
        if name not in sys.modules:
            module = ModuleType(name)
            sys.modules[name] = module
            module.__file__ = self.source
            try:
                exec(compile(content, self.source, "exec"), vars(module))
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]

    @cached_property
    def code(self) -> Any:
        with self.blamed():
            module = self._module()
        source, _, name = self.rpartition(":")
        if not hasattr(module, name):
            candidates = []
            for key, value in vars(module).items():
                if isinstance(value, Decoder) or getattr(value, "__module__", "") == module.__name__:
                    candidates.append(key)
            raise unknown(f"name in {source}:", name, candidates or ["none"])
        return getattr(module, name)

    @cached_property
    def kind(self) -> Kind:
        if isinstance(self.code, Kind):
            return self.code
        if isinstance(self.code, Decoder):
            return Kind(**vars(self.code), min_window_s=None)
        try:
            inspect.signature(self.code).bind(64, 128, 128)
        except (TypeError, ValueError):
            raise InputError(
                f"{self} must take (channels, rate_hz, samples) and return a torch module, or be an aadstream.Decoder."
            ) from None
        return Kind(partial(_by_standard_recipe, self.code), min_window_s=None)

    @property
    def sha256(self) -> str | None:
        """Of the file that holds the code."""
        if not self.source:
            return None
        path = self._module().__file__
        return hashlib.sha256(Path(path).read_bytes()).hexdigest() if path else None


def trusted(decoder: Any) -> str:
    """A built-in decoder's name as it is. `FILE.py:NAME`, `package.module:NAME` or the code itself as `OwnDecoder`."""
    if not isinstance(decoder, str):
        function = getattr(decoder, "fit", decoder)
        own = OwnDecoder(getattr(function, "__name__", "own"))
        own.source = ""
        own.folder = ""
        vars(own)["code"] = decoder
        return own
    source, _, name = decoder.rpartition(":")
    if decoder.lower().endswith(".py") or (source and not name.isidentifier()):
        raise InputError(f"Give the name of the class or function too, as in {source or decoder}:Net.")
    if not source:
        return decoder
    if not source.endswith(".py"):
        own = OwnDecoder(decoder)
        own.source = source
        own.folder = str(Path.cwd())
        return own
    path = Path(source).expanduser().resolve()
    if not path.is_file():
        raise InputError(f"There is no file {source}. Check the path before the colon.")
    own = OwnDecoder(f"{path.name}:{name}")
    own.source = str(path)
    own.folder = str(path.parent)
    return own
