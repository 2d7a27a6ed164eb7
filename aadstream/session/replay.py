"""A recording through the loop, faster than real time and with the same result every time."""

import re
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

from aadstream.adapting.adapting_loop import AdaptingLoop, FittingNow
from aadstream.decoding.decisions import Decision, DecodingLoop
from aadstream.errors import InputError, Warnings
from aadstream.files.appender import WavAppender
from aadstream.progress import Progress, no_progress
from aadstream.recordings.eeg_delay import refuse_unused_delay
from aadstream.recordings.envelopes import with_envelopes
from aadstream.recordings.labels import load_labels
from aadstream.recordings.recording import Recording, Trial
from aadstream.recordings.sources import open_recording
from aadstream.session.folder import RunFolder
from aadstream.session.loop import Gap, Samples, Source, run_loop
from aadstream.session.models import Models, SessionModels, recorded_eeg
from aadstream.session.outcome import Run, adaptation_facts, conclude, start_facts, write_start
from aadstream.session.render import beam_envelopes, render, write_through
from aadstream.session.scores import SCORES_HEADER, score_rows, scored
from aadstream.session.sound import passages_for, prepare_sound, warn_if_short
from aadstream.session.track import CSV_HEADER, Row, Track, as_heard, csv_rows
from aadstream.settings.session_file import SessionSettings
from aadstream.signals import Array


def recorded(recording: Recording, columns: Sequence[int], progress: Progress) -> Source:
    """Replay's source: a recording's segments, with a gap between each two."""
    for index, segment in enumerate(recording.segments):
        if index:
            yield Gap(segment.start_s, recording.rate_hz)
        for values, times_s in segment.blocks(columns):
            progress("Decoding", times_s[0] / recording.seconds)
            yield Samples(values, times_s)


def _decoder(models: Models, rate_hz: float, folder: Path) -> DecodingLoop:
    if models.adaptation:
        return AdaptingLoop(models.adaptation, rate_hz, models.controller, FittingNow(models.adaptation, folder))
    return DecodingLoop(models.side, rate_hz, models.controller)


def _decide(
    source: Source,
    rate_hz: float,
    decoder: DecodingLoop,
    models: Models,
    trials: Sequence[Trial],
    depth_db: float,
    folder: Path,
) -> tuple[Track, list[str]]:
    """Write the tables. Returns the decisions, and some of the repairs that were made."""
    track = Track()
    rows: list[Row] = []
    repairs: set[str] = set()
    score_model = models.score
    if score_model:

        def keep_score(time_s: float, window: Array) -> None:
            track.scores.append((time_s, float(score_model.network(window)[0])))

        source = scored(source, score_model, rate_hz, keep_score)
    with (folder / "decisions.csv").open("wb") as file:

        def write() -> None:
            track.extend(rows)
            file.write(csv_rows(rows, trials))
            rows.clear()

        def keep(decision: Decision) -> None:
            rows.append(as_heard(decision, depth_db))
            if decision.status == "ok" and decision.detail and len(repairs) < 5:
                repairs.add(decision.detail)
            if len(rows) == 1024:
                write()

        file.write(CSV_HEADER)
        run_loop(source, decoder, [keep])
        write()
    if score_model:
        (folder / "scores.csv").write_bytes(SCORES_HEADER + score_rows(track.scores))
    return track, sorted(repairs)


def replay(settings: SessionSettings, progress: Progress = no_progress) -> Run:
    """Write the run's folder, all but its report."""
    if (settings.needs("out") / "session.xdf").exists():
        raise InputError(f"{settings.run.out} holds a live session, which replay never replaces. Choose another --out.")
    settings = settings.changed(steer_from=None)  # a session file may be written for going live
    out = RunFolder(settings.run, settings.inputs())
    warnings = Warnings()
    if settings.levels.stated:
        unused = " or ".join(settings.levels.stated)
        warnings.add(f"Replay has no headphones, so it cannot keep to {unused}. Play its sound at a low volume first.")
    scene = settings.sound.scene
    recording = open_recording(settings.needs("recording"), settings.source)
    models_for = SessionModels(settings, warnings)
    models = models_for.fixed or models_for(recorded_eeg(recording))
    trials = load_labels(settings.labelling).of(recording, warn=warnings.add)
    if max(segment.samples / segment.rate_hz for segment in recording.segments) < 1:
        raise InputError(f"{recording.name} holds less than a second of unbroken EEG. It is cut short or empty.")
    progress("Preparing the sound", 0)
    sound = prepare_sound(settings.sound, passages_for(scene, recording, recording.seconds))
    if trials and recording.made_up_trials and models.envelope:
        raise InputError(
            f"{recording.name} does not say which envelope was on the left, so "
            f"labels cannot be used. {recording.advice}"
        )
    kind = models.envelope
    if kind:
        beams = beam_envelopes(sound, kind, recording.seconds) if scene.audio else None
        recording = with_envelopes(recording, kind, scene.talkers, beams)
    refuse_unused_delay(recording)
    settings = settings.changed(eeg_delay=recording.eeg_delay_ms)  # so that the summary gives a stored one too
    source = recorded(recording, models.columns(recording.columns, recording.name), progress)
    warnings.add(*recording.warnings, *sound.cautions)
    if recording.fingerprint() in models.side.card.provenance.get("fingerprints", ()):
        warnings.add(f"The model was trained on {recording.name}, so its accuracy here is too high.")
    controls = [event for event in recording.events if re.fullmatch(r"(bypass|depth)=[\d.]+", event.text)]
    if controls:
        warnings.add(
            f"{recording.name} records {len(controls)} uses of bypass or depth, which replay passes over. For the "
            "figures of what the listener heard, run `aadstream report` on that session's folder."
        )
    warn_if_short(scene, recording.seconds)

    facts = start_facts("replay", recording.name, recording.simulated, models, settings)
    with out.replacing() as folder:
        write_start(folder, facts)
        decoder = _decoder(models, recording.rate_hz, folder)
        track, repairs = _decide(
            source,
            rate_hz=recording.rate_hz,
            decoder=decoder,
            models=models,
            trials=trials,
            depth_db=sound.aid.depth_db,
            folder=folder,
        )
        with closing(WavAppender(folder / "output.wav", sound.beams.rate_hz)) as wav:
            write = partial(write_through, wav)
            heard = render(sound, track, trials, recording.seconds, write=write, progress=progress)
        wav.parts[-1].check()
    warnings.add(*(f"Bad channels were {detail}." for detail in repairs))
    if isinstance(decoder, AdaptingLoop):
        facts |= adaptation_facts(decoder.fitting.learned)
    facts["eeg_gaps"] = len(recording.segments) - 1
    return conclude(folder, facts=facts, track=track, trials=trials, heard=heard, warnings=warnings, card=models.card)
