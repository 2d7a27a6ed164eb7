"""A run's summary and report, made again from what it stored. It may have been killed."""

import shutil
from contextlib import chdir, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from aadstream.adapting.model_file import ADAPTED
from aadstream.audio.measures import Benefit
from aadstream.decoding.card import ModelCard
from aadstream.decoding.decisions import STATUSES
from aadstream.decoding.model import load_model
from aadstream.errors import InputError, Warnings
from aadstream.files.outputs import check_new_folder
from aadstream.progress import Progress
from aadstream.recordings.recording import Trial
from aadstream.recordings.sources import open_recording
from aadstream.schema import plain
from aadstream.session.clips import first_clip
from aadstream.session.outcome import FORMAT, START, Heard, Run, conclude
from aadstream.session.render import render
from aadstream.session.sound import passages_for, prepare_sound
from aadstream.session.stored_facts import KILLED_WARNING, read_facts
from aadstream.session.track import Track, read_track
from aadstream.settings.groups import SourceSettings
from aadstream.settings.session_file import SessionSettings, session_settings
from aadstream.study.calibration import MODEL
from aadstream.study.verdict import judge

_WRITTEN = "summary.json", "report.html"


def _unknown_start(folder: Path) -> dict[str, Any]:
    """Of a run that has neither a summary nor a record of its start."""
    facts: dict[str, Any] = {"format": FORMAT, "created": "", "mode": "run", "source": folder.name, "simulated": None}
    with suppress(InputError):
        facts |= {"simulated": open_recording(folder / "session.xdf", SourceSettings()).simulated, "mode": "live"}
    return facts | {"model": None, "model_sha256": None, "settings": {}}


def _card(folder: Path, facts: dict[str, Any]) -> ModelCard | None:
    with suppress(InputError):
        if facts["mode"] == "calibrate":
            return load_model(folder / MODEL).card
        model = load_model(facts["settings"].get("model") or MODEL)
        return model.card if model.sha256 == facts["model_sha256"] else None
    return None


def _rendered(settings: SessionSettings, track: Track, trials: list[Trial], progress: Progress) -> Heard | None:
    """The scene once more, with the steer and the depth that were stored."""
    if settings.devices.input_device:
        return None
    replayed = settings.run.recording
    seconds = float(track["time_s"][-1])
    own_stimuli = replayed and not settings.sound.scene.talkers and replayed.suffix != ".xdf"
    recording = open_recording(settings.needs("recording"), settings.source) if own_stimuli else None
    passages = passages_for(settings.sound.scene, recording, seconds if replayed else settings.run.seconds)
    sound = prepare_sound(settings.sound, passages)
    return render(sound, track, trials, seconds, write=None, progress=progress)


def _from_output(path: Path, summary: dict[str, Any], beamformer: str) -> Heard:
    """Where the scene cannot be made again: the sound that was stored, and any figures that were."""
    known = Benefit(**{one.name: summary.get(one.name) for one in fields(Benefit)})
    clip = first_clip(path, beamformer)
    if clip is None:
        return Heard(summary.get("audio_rate_hz", 0), known)
    return Heard(clip.rate_hz, known, clips={"steered": clip.ears}, clips_start_s=clip.start_s)


def rebuild(folder: Path, out: Path | None, force: bool, progress: Progress) -> Run:
    """Write the summary, in `out` or else in `folder`. There, the first summary and report are kept as `*-earlier`."""
    folder = folder.resolve()
    out = out.resolve() if out else folder
    track, trials = read_track(folder)
    start = read_facts(folder / START)
    earlier = read_facts(folder / "summary.json")
    if out != folder:
        check_new_folder(out, _WRITTEN, force)
        if (out / "decisions.csv").exists():
            raise InputError(f"{out} holds another run. Choose another --out.")
    facts = (start | earlier) or _unknown_start(folder)
    warnings = Warnings(earlier.get("warnings", ()))
    heard = None
    if not earlier:
        warnings.add(KILLED_WARNING)
        if (folder / ADAPTED).exists():
            learned = load_model(folder / ADAPTED).card.provenance
            facts |= {"estimated_accuracy": learned["estimated_accuracy"], "learned_s": learned["seconds"]}
        in_gap = track["status"] == STATUSES.index("gap")
        gap_starts = in_gap[1:] & ~in_gap[:-1]
        facts["eeg_gaps"] = int(np.count_nonzero(gap_starts))
    working = Path(facts.get("working_folder", "."))
    with chdir(working if working.is_dir() else "."):
        card = _card(folder, facts)
        try:
            if facts["settings"] and facts["mode"] not in ("calibrate", "study"):
                heard = _rendered(session_settings(**facts["settings"]), track, trials, progress)
        except InputError as error:
            warnings.add(f"The sound's figures could not be worked out again. {error}")
    heard = heard or _from_output(folder / "output.wav", earlier, facts["settings"].get("beamformer", ""))
    heard = replace(heard, limited_share=earlier.get("limited_share"))
    out.mkdir(parents=True, exist_ok=True)
    if out == folder:
        for name in _WRITTEN:
            path = folder / name
            kept = path.with_stem(f"{path.stem}-earlier")
            if path.exists() and not kept.exists():
                shutil.copy2(path, kept)
    run = conclude(out, facts=plain(facts), track=track, trials=trials, heard=heard, warnings=warnings, card=card)
    if facts["mode"] == "calibrate":
        judge(run)
    return run
