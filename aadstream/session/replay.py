"""A recording through the loop, faster than real time and with the same result every time."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial

from aadstream.common import Array, Progress, no_progress
from aadstream.decoding.loop import Decision, DecodingLoop
from aadstream.decoding.model import Model
from aadstream.errors import InputError
from aadstream.io.appender import WavAppender
from aadstream.io.envelopes import with_envelopes
from aadstream.io.outputs import write_json
from aadstream.io.recording import Recording
from aadstream.io.sources import open_recording
from aadstream.session.feeding import SCORES_HEADER, Scorer, missing_hops, model_columns, score_rows
from aadstream.session.render import beam_envelopes, render, write_through
from aadstream.session.run import Run, Warnings, check_folder, load_models, make_folder, summarise
from aadstream.session.settings import SessionSettings
from aadstream.session.sound import passages_for, prepare_sound, warn_if_short
from aadstream.session.track import CSV_HEADER, Track, csv_rows


def decode(recording: Recording, loop: DecodingLoop, columns: Sequence[int]) -> Iterator[list[Decision]]:
    """The decisions, a few seconds at a time, with rows for the gaps too."""
    last_s = 0.0
    for index, segment in enumerate(recording.segments):
        if index:
            yield [loop.idle(time_s, "gap") for time_s in missing_hops(last_s, segment.start_s, loop.hop_s)]
            loop.restart()
        last_s = segment.start_s
        for block, times_s in segment.blocks(columns):
            if decisions := loop.process(block, times_s):
                last_s = decisions[-1].time_s
                yield decisions


def _scores(recording: Recording, model: Model, columns: Sequence[int]) -> list[tuple[float, float]]:
    scores: list[tuple[float, float]] = []

    def score(time_s: float, window: Array) -> None:
        scores.append((time_s, float(model.network(window)[0])))

    scorer = Scorer(model, recording.rate_hz, score)
    for segment in recording.segments:
        scorer.restart()
        for block, times_s in segment.blocks(columns):
            scorer.process(block, times_s)
    return scores


def replay(settings: SessionSettings, progress: Progress = no_progress) -> Run:
    """Write the run's folder, all but its report."""
    if (settings.needs("out") / "session.xdf").exists():
        raise InputError(f"{settings.out} holds a live session, which replay never replaces. Choose another --out.")
    check_folder(settings)
    warnings = Warnings()
    recording = open_recording(settings.needs("recording"), settings.source_options())
    model, scorer = load_models(settings, warnings)
    trials = settings.load_labels().of(recording, warn=warnings.add)
    loop = DecodingLoop(model, recording.rate_hz, settings.controller)
    if max(segment.samples / segment.rate_hz for segment in recording.segments) < 1:
        raise InputError(f"{recording.name} holds less than a second of unbroken EEG. It is cut short or empty.")
    progress("Preparing the sound", 0)
    sound = prepare_sound(settings, passages_for(settings, recording))
    if kind := model.card.envelope:
        beams = beam_envelopes(sound, kind, recording.seconds) if settings.audio else None
        recording = with_envelopes(recording, kind, settings.talkers, beams)
    columns = model_columns(model, recording.columns, recording.name)
    score_columns = model_columns(scorer, recording.columns, recording.name) if scorer else []
    warnings.add(*recording.warnings)
    if recording.fingerprint() in model.card.provenance.get("fingerprints", ()):
        warnings.add(f"The model was trained on {recording.name}, so its accuracy here is too high.")
    warn_if_short(settings, recording.seconds)

    folder, track, details = make_folder(settings), Track(), set[str]()
    with (folder / "decisions.csv").open("wb") as file:
        file.write(CSV_HEADER)
        for decisions in decode(recording, loop, columns):
            rows = [(decision, settings.depth) for decision in decisions]
            track.extend(rows)
            file.write(csv_rows(rows, trials))
            details |= {d.detail for d in decisions if d.status == "ok" and d.detail and len(details) < 5}
            if decisions:
                progress("Decoding", decisions[-1].time_s / recording.seconds)
    warnings.add(*(f"Bad channels were {detail}." for detail in sorted(details)[:5]))
    if scorer:
        track.scores = _scores(recording, scorer, score_columns)
        (folder / "scores.csv").write_bytes(SCORES_HEADER + score_rows(track.scores))
    with closing(WavAppender(folder / "output.wav", sound.beams.rate_hz)) as wav:
        heard = render(sound, track, trials, recording.seconds, partial(write_through, wav), progress)
    wav.parts[-1].check()
    warnings.add(*heard.warnings())
    summary = summarise(
        settings,
        model,
        track,
        trials,
        heard,
        mode="replay",
        source=recording.name,
        simulated=recording.simulated,
        eeg_gaps=len(recording.segments) - 1,
        warnings=warnings,
    )
    write_json(folder / "summary.json", summary)
    return Run(folder, summary, track, trials, heard, model.card)
