"""Runs a live session, from its settings to its summary."""

import gc
import threading
from collections.abc import Sequence
from dataclasses import replace

from threadpoolctl import threadpool_limits

from aadstream.adapting.adapting_loop import AdaptingLoop
from aadstream.devices.resolver import find_amplifier
from aadstream.devices.sound_cards import find_output
from aadstream.errors import Warnings
from aadstream.live.recording.monitor import Monitor
from aadstream.live.recording.status import Display
from aadstream.live.session import LiveSession, open_session
from aadstream.processes import in_background, loop_priority
from aadstream.progress import Progress, no_progress
from aadstream.schema import plain
from aadstream.session.folder import RunFolder
from aadstream.session.levels import at_level
from aadstream.session.loop import run_loop
from aadstream.session.microphones import assumed_microphones
from aadstream.session.models import SessionModels, amplifier_eeg
from aadstream.session.outcome import Heard, Run, adaptation_facts, conclude
from aadstream.session.render import render
from aadstream.session.sound import passages_for, prepare_sound
from aadstream.session.sound_sources import RenderedTalkers
from aadstream.settings.session_file import SessionSettings


def steer(session: LiveSession, displays: Sequence[Display]) -> bool:
    """Run the loop until the time is up, `session.stop` is set, or Ctrl-C. True if it had real-time priority."""
    monitor = Monitor(session, displays)
    gc.freeze()
    try:
        with in_background(monitor.show, threading.Event()), threadpool_limits(1), loop_priority() as realtime:
            run_loop(session.stretches, session.decoder, [*session.sinks, monitor.decided])
    finally:
        gc.unfreeze()
    return realtime


def finish(session: LiveSession, heard: Heard | None = None) -> Run:
    """Write the summary of a session that is closed."""
    recorder = session.recorder
    player = session.player
    source = session.source
    counts = session.player.counts
    trials = [
        replace(t, stop_s=min(t.stop_s, source.last_s + 1e-3)) for t in recorder.trials if t.start_s < source.last_s
    ]
    if heard is None:
        limited = counts.limited_frames / max(1, recorder.sound.wav.frames)
        heard = Heard(player.rate_hz, limited_share=limited, pattern_db=player.sound.pattern_db())
        heard.guarded_s = counts.guarded_frames / player.rate_hz
        heard.clips = recorder.sound.clips.by_name()
        heard.clips_start_s = recorder.sound.clips.start_s
    calibration = player.sound.calibration
    (mean_db, most_db) = recorder.sound.levels.levels_db() or (None, None)
    facts = session.facts | {
        "levels": calibration and {"mean_db_spl": mean_db, "highest_db_spl": most_db, **plain(calibration)},
        "eeg_gaps": source.gaps,
        "eeg_samples": source.samples,
        "backlog_hops": source.backlog_hops,
        "dropouts": counts.dropouts + counts.errors if player.output.device else None,
        "late_callbacks": counts.late,
        "beam_fits": player.fits,
        "audio_restarts": player.restarts,
        "decoder_restarts": session.network.restarts if session.network else 0,
        "output_device": player.output.device,
    }
    if isinstance(session.decoder, AdaptingLoop):
        facts |= adaptation_facts(session.decoder.fitting.learned)
    return conclude(recorder.folder, facts, recorder.track, trials, heard, session.warnings, session.models.card)


def run_live(settings: SessionSettings, displays: Sequence[Display] = (), progress: Progress = no_progress) -> Run:
    """Write the run's folder, all but its report."""
    out = RunFolder(settings.run, settings.inputs())
    warnings = Warnings()
    passages = passages_for(settings.sound.scene, seconds=settings.run.seconds)
    models_for = SessionModels(settings, warnings)
    output = find_output(settings.devices, warnings)
    sound = prepare_sound(settings.sound, passages, output.rate_hz, output.inputs)
    sound = at_level(sound, output, settings.levels, warnings)
    warnings.add(*sound.cautions)
    if sound.source is None:
        warnings.add(*assumed_microphones(settings.sound, sound.microphones))
    with find_amplifier(settings.source, settings.lsl) as found:
        models = models_for.fixed or models_for(amplifier_eeg(found.amplifier))
        with open_session(settings, found, models, [sound], output, out, warnings) as session:
            steer(session, displays)
    run = finish(session)  # first without the slow part, which the user may interrupt
    if run.trials and isinstance(sound.source, RenderedTalkers):
        again = render(
            prepare_sound(settings.sound, passages), run.track, run.trials, session.source.last_s, None, progress
        )
        run = finish(session, replace(run.heard, benefit=again.benefit, benefit_apart=again.benefit_apart))
    return run
