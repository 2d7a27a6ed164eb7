"""A network that is already trained, as a method whose fitting changes nothing."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from aadstream.decoding.card import ModelCard
from aadstream.decoding.model import Model
from aadstream.errors import InputError
from aadstream.recordings.channels import named_channels, pick
from aadstream.schema import build
from aadstream.settings.declare import flag_of
from aadstream.settings.learning import MethodSettings, NetworkSettings
from aadstream.signals import Array
from aadstream.training.decoders.base import Kind, Task
from aadstream.training.examples import Example, View, WindowSet
from aadstream.training.export import with_card
from aadstream.training.foreign.diagnosis import diagnose
from aadstream.training.foreign.dry_run import check_speed
from aadstream.training.foreign.foreign_graph import Feed, ForeignGraph, read_graph
from aadstream.training.foreign.graph_outputs import outputs_of
from aadstream.training.foreign.own_decoder import trusted
from aadstream.training.foreign.reading import Reading, settle_reading
from aadstream.training.method import Method

_OPTIONS_THAT_APPLY = ("window", "false_switches", "caution", "fixed_window")
_TRIED_WINDOWS = 256


def _never(task: Task) -> Any:
    raise AssertionError("A given network is not trained.")


@contextmanager
def _about(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot use the network {path}. {error}") from None


def _answer(model: Model, windows: Array) -> Array | None:
    """None if it does not run."""
    try:
        return model.network(windows)
    except Exception:  # onnxruntime's errors share no narrower base class
        return None


@dataclass(frozen=True)
class _Tried:
    """The wrapped network, and what it gave on some windows of the recordings."""

    model: Model
    reading: Reading
    numbers: Array
    p_left: Array


@dataclass(frozen=True)
class GivenNetwork(Method):
    given: NetworkSettings = NetworkSettings()
    _tried: _Tried | None = field(default=None, compare=False)

    @property
    def _path(self) -> Path:
        return self.given.needs("network")

    @cached_property
    def _graph(self) -> ForeignGraph:
        with _about(self._path):
            return read_graph(self._path)

    @cached_property
    def kind(self) -> Kind:
        if not (self.given.network_rate and self.given.network_band):
            raise InputError("Say what the network was trained on, as in --network-rate 128 --network-band 1,32.")
        kind = Kind(_never, rate_hz=self.given.network_rate, band_hz=self.given.network_band, min_window_s=None)
        _ = kind.front_end, self._graph  # both are checked before any recording is read
        return kind

    @property
    def code(self) -> dict[str, Any]:
        """For the record."""
        sha256 = hashlib.sha256(self._path.read_bytes()).hexdigest()
        return {
            "network": replace(self.given, network=Path(self._path.name), network_channels=None),
            "network_sha256": sha256,
        }

    def inputs(self) -> list[Path]:
        return [self._path]

    def view(self, channels: Sequence[str], cap: str = "") -> View:
        view = super().view(channels, cap)
        if not self.given.network_channels:
            return view
        wanted = named_channels(self.given.network_channels)
        kept = pick(wanted, channels, "The recording", "the network")
        if len(set(kept)) < len(kept):
            raise InputError("--network-channels names a channel twice. Name each once.")
        return view.narrowed(kept)

    def settled(self, view: View, examples: Sequence[Example]) -> "GivenNetwork":
        """With the window that the network's input has, once its answers to these trials are understood."""
        channels = len(view.channels)
        with _about(self._path):
            axes = self._graph.layout(self.given.network_layout, channels)
            samples = self._graph.samples(axes, channels)
            if samples and self.window and view.front_end.samples(self.window) != samples:
                raise InputError(f"It takes {samples} samples, which is not --window. Leave that out.")
            if not samples and not self.window:
                raise InputError("Its input has no fixed length. Give the one that it was trained on with --window.")
            window_s = samples / view.front_end.rate_hz if samples else self.window
            method = replace(self, window=window_s, fixed_window=True)
            card = method.card(view)
            feed = Feed(axes, channels, card.input_samples(method.window_s), self.given.network_scale)
            tried = self._try(card, feed, WindowSet(examples, feed.samples))
        check_speed(tried.model, refuse=True)
        return replace(method, _tried=tried)

    def _try(self, card: ModelCard, feed: Feed, clean: WindowSet) -> _Tried:
        if not len(clean):
            raise InputError(f"No trial has a clean window of its {feed.samples} samples. Give longer trials.")
        windows = np.ascontiguousarray(clean[clean.spread(_TRIED_WINDOWS)])
        cannot_run = InputError(
            f"onnxruntime cannot run it on {feed.channels} channels of {feed.samples} samples, laid out as "
            f"{','.join(feed.axes)}. Check --network-layout and --window. If they are right, export it with an "
            "older opset, or upgrade onnxruntime."
        )
        answers = {}
        for output in outputs_of(self._graph.model.graph):
            numbers = _answer(Model(card, with_card(self._graph.wrapped(feed, output), card)), windows)
            if numbers is not None:  # a loss, for instance, has no row for each window of a batch
                answers[output] = numbers
            elif output.name == self.given.network_output_name:
                raise cannot_run
        if not answers:
            raise cannot_run
        reading = settle_reading(answers, self.given)
        model = Model(card, with_card(self._graph.wrapped(feed, reading.output, reading), card))
        p_left = _answer(model, windows)
        if p_left is None:
            raise cannot_run
        if not np.isfinite(p_left).all():
            raise InputError("Its numbers overflow. Give the RMS that it was trained on with --network-scale.")
        return _Tried(model, reading, answers[reading.output], p_left)

    def fit(self, examples: Sequence[Example], view: View, seed: int) -> tuple[Model, Array | None]:
        assert self._tried
        return self._tried.model, None

    def findings(self, card: ModelCard) -> dict[str, Any]:
        """For the record: how it was read, and what is amiss with it, now that `card` holds its figures."""
        assert self._tried
        reading = self._tried.reading
        with _about(self._path):
            diagnosis = diagnose(card, reading, self._tried.numbers, self._tried.p_left)
        return {"reading": reading.words, "diagnosis": [*diagnosis, *card.diagnosis]}

    def export(self, model: Model, examples: Sequence[Example]) -> bytes:
        return model.content


def method_from(options: dict[str, Any]) -> Method:
    """From the flags of `train`, or its keywords. A decoder that is named there may run its code."""
    network_fields = NetworkSettings.__dataclass_fields__
    network_options = {name: value for name, value in options.items() if name in network_fields}
    network = build(NetworkSettings, network_options)
    method_options = {name: value for name, value in options.items() if name in MethodSettings.__dataclass_fields__}
    decoder = method_options.pop("decoder", None)
    settings = dict(vars(build(MethodSettings, method_options)))
    if not network.network:
        stray = [one for one in network_fields.values() if options.get(one.name)]
        if stray:
            raise InputError(f"{flag_of(stray[0])} describes a --network. Give one, or leave it out.")
        settings["decoder"] = trusted(MethodSettings.decoder if decoder is None else decoder)
        return Method(**settings)
    stray_names = [name for name in method_options if name not in _OPTIONS_THAT_APPLY]
    if decoder:
        stray_names.append("decoder")
    if stray_names:
        raise InputError(f"--{stray_names[0].replace('_', '-')} is for training, and a --network is taken as it is.")
    settings["decoder"] = network.network.name
    return GivenNetwork(**settings, given=network)
