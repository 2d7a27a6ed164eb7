"""Connects the parts of a live session, and closes them again."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from aadstream.adapting.adapting_loop import AdaptingLoop
from aadstream.decoding.decisions import DecodingLoop
from aadstream.devices import lsl
from aadstream.devices.resolver import Found, StreamResolver
from aadstream.devices.sound_cards import Output
from aadstream.devices.steer_inlet import SteerInlet
from aadstream.errors import InputError, Warnings
from aadstream.live.controls import Outlets, SessionControls
from aadstream.live.decoder.learner_process import FittingApart
from aadstream.live.decoder.outside import OutsideSteering
from aadstream.live.decoder.remote import RemoteNetwork, RemoteScores
from aadstream.live.recording.recorder import Recorder
from aadstream.live.sound.player import Player
from aadstream.live.source import Connection, LiveSource
from aadstream.live.stage import Stage
from aadstream.processes import stop_on_interrupt
from aadstream.recordings.labels import OWN_CUES, load_labels
from aadstream.session.folder import RunFolder
from aadstream.session.loop import Sink, Source
from aadstream.session.models import Models
from aadstream.session.outcome import start_facts, write_start
from aadstream.session.scores import scored
from aadstream.session.sound import Sound
from aadstream.settings.session_file import SessionSettings


@dataclass(frozen=True)
class LiveSession:
    """The first sample is there and the sound plays. The first three fields are for `run_loop`."""

    stretches: Source
    decoder: DecodingLoop
    sinks: list[Sink]
    stop: threading.Event
    models: Models
    network: RemoteNetwork | None
    clock: lsl.RunClock
    source: LiveSource
    player: Player
    recorder: Recorder
    controls: SessionControls
    warnings: Warnings
    facts: dict[str, Any]


def _open_decoder(
    parts: ExitStack, settings: SessionSettings, models: Models, rate_hz: float
) -> tuple[DecodingLoop, RemoteNetwork | FittingApart | None]:
    """What decides, and the process that works for it. `parts` closes them."""
    if settings.outside.steer_from:
        inlet = parts.enter_context(closing(SteerInlet(settings.outside.steer_from, settings.lsl.wait)))
        return OutsideSteering(models.side, rate_hz, inlet), None
    if models.adaptation:
        fitting = parts.enter_context(closing(FittingApart(models.adaptation)))
        return AdaptingLoop(models.adaptation, rate_hz, models.controller, fitting), fitting
    network = None
    if models.trained:
        network = parts.enter_context(closing(RemoteNetwork(models.side, models.side.card.longest_window_s)))
    return DecodingLoop(models.side, rate_hz, models.controller, network=network), network


def _mode(settings: SessionSettings, models: Models, stage: Stage | None) -> str:
    if not (models.trained or settings.outside.steer_from):
        return "calibrate"
    return "study" if stage else "live"


@contextmanager
def open_session(
    settings: SessionSettings,
    found: Found,
    models: Models,
    sounds: Sequence[Sound],
    output: Output,
    out: RunFolder,
    warnings: Warnings,
    stage: Stage | None = None,
) -> Iterator[LiveSession]:
    """The slow processes start before the stream is opened, and the folder is touched only once a sample has come.

    A protocol gives its first `stage`. The sound then waits for it, and only its cues are labels.
    """
    amplifier = found.amplifier
    warnings.add(*amplifier.layout.warnings)
    connection = Connection(amplifier, models)
    if connection.problem:
        raise InputError(connection.problem)
    labels = OWN_CUES if stage else load_labels(settings.labelling)
    stop = threading.Event()
    with ExitStack() as last, ExitStack() as parts:
        decoder, worker = _open_decoder(parts, settings, models, amplifier.rate_hz)
        network = worker if isinstance(worker, RemoteNetwork) else None
        scores = RemoteScores(models.score) if models.score else None
        if scores:
            parts.callback(scores.network.close)
        outlets = parts.enter_context(closing(Outlets()))
        player = parts.enter_context(closing(Player(sounds, output, settings.devices.block)))
        if network:
            network.wait_ready()
        if scores:
            scores.network.wait_ready()
        resolver = StreamResolver(found, settings.source, settings.labelling.markers, settings.outside.steer_from)
        parts.callback(resolver.close)

        first_chunk = amplifier.first_chunk(settings.lsl.wait)
        player.begin(paused=bool(stage))
        clock = lsl.RunClock(float(first_chunk.stamps_s[0]))
        last.enter_context(stop_on_interrupt(stop))  # until all is closed, so that a second Ctrl-C loses nothing
        folder = last.enter_context(out.replacing())
        if isinstance(worker, FittingApart):
            worker.begin(folder)
        simulated = amplifier.header.notes.get("simulated") == "true"
        facts = start_facts(_mode(settings, models, stage), amplifier.header.name, simulated, models, settings)
        facts["output_delay_ms"] = player.output_delay_ms
        if player.latency_problem:
            warnings.add(player.latency_problem)
        write_start(folder, facts)
        recorder = Recorder(folder, player, clock, labels, scoring=bool(scores), warnings=warnings)
        parts.callback(recorder.close)
        parts.callback(player.close)  # first, so that the file gets the last of the sound

        source = LiveSource(resolver, connection, models, clock, player=player, recorder=recorder, cued=bool(stage))
        controls = SessionControls(outlets, clock, player, recorder, stage)
        stretches = source.stretches(first_chunk, decoder, settings.run.seconds, stop)
        sinks: list[Sink] = [controls.steer, controls.publish, source.decided, controls.apply_changes]
        if isinstance(decoder, OutsideSteering):
            sinks.append(partial(decoder.record, recorder))
        if scores and models.score:
            stretches = scored(stretches, models.score, amplifier.rate_hz, scores.ask)
            sinks.append(partial(scores.collect, recorder.score))
        yield LiveSession(
            stretches=stretches,
            decoder=decoder,
            sinks=sinks,
            stop=stop,
            models=models,
            network=network,
            clock=clock,
            source=source,
            player=player,
            recorder=recorder,
            controls=controls,
            warnings=warnings,
            facts=facts,
        )
