"""Time per hop, pull included: ours, the peer's and that of a bare pull, on one stream, a third of a hop apart."""

import contextlib
import ctypes
import importlib.util
import time
from dataclasses import replace
from multiprocessing.sharedctypes import RawArray, RawValue
from pathlib import Path
from tempfile import TemporaryDirectory

from aadstream.bench.peer import run_peer
from aadstream.bench.probes import Load, each_hop, pull_only, send
from aadstream.bench.timing import Spread, spread
from aadstream.control.markov import MarkovSettings
from aadstream.decoding.card import Tuning
from aadstream.decoding.decisions import Decision, DecodingLoop
from aadstream.decoding.model import Model
from aadstream.devices import lsl
from aadstream.devices.amplifier import Amplifier
from aadstream.live.decoder.remote import RemoteNetwork
from aadstream.live.source import Connection
from aadstream.processes import end, loop_priority, spawn
from aadstream.session.loop import Samples, Source, run_loop
from aadstream.session.models import Models
from aadstream.settings.groups import SourceSettings

WINDOW_S = 1.0
WARMUP_HOPS = 48


def race(model: Model, rate_hz: float, seconds: float) -> tuple[Spread | None, Spread | None, Spread | None]:
    """Both wake 16 times a second and decide on the last second. Ours is the live session's own code.

    The peer's is None without mne-lsl and torch, or for a model that is not the CNN.
    """
    window_s = WINDOW_S if model.card.takes(WINDOW_S) else model.card.min_window_s
    chain = {"markov": Tuning(vars(MarkovSettings(window_s, 5)))}
    model = replace(model, card=replace(model.card, controllers=chain))
    hops = WARMUP_HOPS + round(16 * (seconds + window_s - WINDOW_S))
    load = Load(model.inputs, rate_hz, hops / 16 + 60)
    start_s = RawValue(ctypes.c_double)
    theirs = RawArray(ctypes.c_double, hops)
    bare = RawArray(ctypes.c_double, hops)
    decisions: list[Decision] = []
    ours = []
    with contextlib.ExitStack() as stack:
        stack.callback(end, spawn("aad-bench-eeg", send, load))
        network = stack.enter_context(contextlib.closing(RemoteNetwork(model, window_s)))
        amplifier = stack.enter_context(contextlib.closing(Amplifier(lsl.find_eeg(load.name, 30)[0], SourceSettings())))
        connection = Connection(amplifier, Models(model, "markov"))
        network.wait_ready()
        stack.callback(end, puller := spawn("aad-bench-pull", pull_only, load, start_s, bare))
        while puller.is_alive() and not load.listening.value:
            time.sleep(0.01)
        peer = None
        if model.card.decoder == "cnn" and all(map(importlib.util.find_spec, ("mne_lsl", "torch"))):
            peer = spawn(
                "aad-bench-peer", run_peer, load, Path(stack.enter_context(TemporaryDirectory())), start_s, theirs
            )
            stack.callback(end, peer)
            while peer.is_alive() and not start_s.value:
                time.sleep(0.01)
        start_s.value = start_s.value or time.perf_counter()

        def timed() -> Source:
            for index in each_hop(start_s.value + 1 / 48, hops):
                decisions.clear()
                started_s = time.perf_counter()
                if chunk := amplifier.pull(0, 1):
                    yield Samples(connection.inputs(chunk.values), amplifier.even_times(chunk.stamps_s, False))
                if index >= WARMUP_HOPS and decisions and decisions[-1].status == "ok":
                    ours.append(1e3 * (time.perf_counter() - started_s))

        amplifier.open()
        with loop_priority():
            run_loop(timed(), DecodingLoop(model, rate_hz, network=network), [decisions.append])
        end(peer, 2)
        end(puller, 2)
    peers, floor = (spread([value for value in one[WARMUP_HOPS:] if value]) for one in (theirs, bare))
    return spread(ours), peers, floor
