"""Groups of options that several commands take alike."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from aadstream.cli import options as o

Group = Mapping[str, Any]
Command = Callable[..., None]

RUN: Group = {
    "model": o.Model,
    "out": o.Out,
    "config": o.Config,
    "controller": o.Controller,
    "score_model": o.ScoreModel,
    "force": o.MaybeForce,
}
LABELS: Group = {"events": o.Events, "labels": o.Labels}
STREAM: Group = {"stream": o.Stream, "channels": o.Channels, "box": o.Box, "unit": o.Unit, "rate": o.Rate}
FILE: Group = {**STREAM, "subject": o.Subject, "trial": o.Trial, "partial": o.Partial}
TALKERS: Group = {"talkers": o.Talkers}
SCENE: Group = {**TALKERS, "rt60": o.Rt60, "head": o.Head, "angles": o.Angles}
EARS: Group = {"gain": o.Gain, "audiogram": o.Audiogram, "compression": o.Compression}
BEAMS: Group = {"head": o.Head, "angles": o.Angles, "beamformer": o.Beamformer, "fit": o.Fit, "depth": o.Depth, **EARS}
AUDIO: Group = {"audio": o.Audio, **SCENE, **BEAMS}
PAGE: Group = {"dashboard": o.Dashboard, "port": o.Port}
DEVICES: Group = {"input_device": o.InputDevice, "output_device": o.OutputDevice, "block": o.Block}
LSL: Group = {**STREAM, "network": o.Network, "wait": o.Wait, "markers": o.Markers}
METHOD: Group = {
    "recipe": o.Recipe,
    "epochs": o.Epochs,
    "window": o.Window,
    "envelope": o.Envelope,
    "artifact_filter": o.ArtifactFilter,
    "image_size": o.ImageSize,
}


def takes(*groups: Group) -> Callable[[Command], Command]:
    """Add these options to a command. It gets them as `**flags`, each None unless it was given."""

    def add(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [one for one in signature.parameters.values() if one.kind is not one.VAR_KEYWORD]
        shared = {name: kind for group in groups for name, kind in group.items()}
        added = [
            inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=k) for n, k in shared.items()
        ]
        command.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
        command.__annotations__ |= shared
        return command

    return add


def given(flags: Mapping[str, Any], *groups: Group) -> dict[str, Any]:
    """Those flags of these groups that the user gave."""
    return {name: flags[name] for group in groups for name in group if flags.get(name) is not None}
