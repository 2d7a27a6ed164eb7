"""Runs a live session from start to summary."""

import logging
import threading
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from aadstream.common import Progress, no_progress
from aadstream.decoding.model import Model
from aadstream.io.channels import unit_warning
from aadstream.io.outputs import write_json
from aadstream.io.recording import Trial
from aadstream.processes import stop_on_interrupt
from aadstream.session.live.player import find_output
from aadstream.session.live.scout import Scout
from aadstream.session.live.session import LiveSession
from aadstream.session.live.status import Display, Status
from aadstream.session.render import render
from aadstream.session.run import Heard, Run, Warnings, check_folder, folder_on_trial, load_models, summarise
from aadstream.session.settings import SessionSettings
from aadstream.session.sound import RenderedTalkers, passages_for, prepare_sound
from aadstream.simulation.scene import Passage

SHOW_S = 0.1
LATE_MS = 1000
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Protocol:
    """What makes a calibration of a session: its own sound, its cues, and no model."""

    passages: tuple[Passage, ...]
    files: tuple[str, ...]
    check: Callable[[Scout], None]
    direct: Callable[[LiveSession, threading.Event], None]
    """Runs in a thread beside the loop until the event is set, and sets it when it is done."""


class _Narrator:
    """Says once what went wrong, and when it is over."""

    def __init__(self, session: LiveSession, scout: Scout) -> None:
        self._session, self._scout = session, scout
        self._fault = ""
        self._units_checked = False

    def update(self, status: Status) -> None:
        session, warnings = self._session, self._session.warnings
        for decision in status.decisions:
            if decision.status in ("stale", "gap", "artifact") and self._fault != decision.status:
                log.warning("At %.1f s steer goes to neutral: %s.", decision.time_s, decision.detail.rstrip("."))
                self._fault = decision.status
            elif decision.status == "stale":
                warnings.note(f"For a time steer was neutral: {decision.detail.rstrip('.')}.")
            elif decision.status == "ok" and self._fault:
                log.info("At %.1f s decoding has resumed.", decision.time_s)
                self._fault = ""
        if len(status.bad) <= len(status.levels) // 8:
            names = session.steerer.channels
            warnings.add(
                *(f"Channel {names[i]} is {why}: it is repaired from its neighbours." for i, why in status.bad.items())
            )
        if not self._units_checked and session.samples >= 2 * self._scout.first.rate_hz:
            self._units_checked = True
            warnings.add(*filter(None, [unit_warning(np.concatenate(session.start_of_eeg), self._scout.first.name)]))
        if (status.delay_ms or 0) > LATE_MS:
            warnings.add("By its stamps, the EEG arrives over a second late. Check the amplifier app's buffering.")
        if self._scout.amplifier and self._scout.amplifier.clock_steps:
            warnings.add("The amplifier's clock stepped. Its later stamps were moved to this machine's clock.")


def _show(session: LiveSession, scout: Scout, displays: Sequence[Display], title: str, done: threading.Event) -> None:
    narrator, setup = _Narrator(session, scout), session.setup(title)
    for display in displays:
        display.begin(setup)
    while True:
        finished = done.wait(SHOW_S)
        status = session.status()
        narrator.update(status)
        for display in displays:
            for command in display.update(status):
                session.obey(command)
        if finished:
            return


def _facts(session: LiveSession, scout: Scout) -> dict[str, object]:
    player = session.player
    return {
        "source": scout.first.header.name,
        "simulated": scout.first.header.notes.get("simulated") == "true",
        "eeg_gaps": session.steerer.gaps,
        "eeg_samples": session.samples,
        "backlog_hops": session.steerer.skipped_hops,
        "dropouts": player.controls.dropouts + player.controls.errors if player.link.output.device else None,
        "audio_restarts": player.restarts,
        "decoder_restarts": session.network.restarts if session.network else 0,
        "output_device": player.link.output.device,
        "warnings": session.warnings,
    }


def run_live(
    settings: SessionSettings,
    displays: Sequence[Display] = (),
    *,
    stop: threading.Event | None = None,
    rate_hz: int | None = None,
    protocol: Protocol | None = None,
    listening: Callable[[], None] | None = None,
    watch: Callable[[LiveSession], None] | None = None,
    progress: Progress = no_progress,
) -> Run:
    """Write the run's folder, all but its report. It ends after `settings.seconds`, on `stop`, or on Ctrl-C.

    `rate_hz` is the audio's where there is no device.
    `listening` is called once the stream is open, and `watch` is given the session once it has begun.
    """
    stop, warnings = stop or threading.Event(), Warnings()
    also = protocol.files if protocol else ()
    check_folder(settings, also)
    model: Model | None
    model, score_model = (None, None) if protocol else load_models(settings, warnings)
    output = find_output(settings, None if protocol else warnings)
    passages = protocol.passages if protocol else passages_for(settings)
    sound = prepare_sound(settings, passages, output.rate_hz or rate_hz, output.inputs)
    if output.device and (most_db := sound.aid.most_gain_db) > 0:
        log.warning("These settings amplify by up to %.0f dB. Start with the volume low.", most_db)
    with folder_on_trial(settings, also) as make_folder, closing(Scout(settings)) as scout:
        warnings.add(*scout.first.layout.warnings)
        if protocol:
            protocol.check(scout)
        with closing(LiveSession(settings, scout, model, score_model, warnings)) as session:
            session.open(sound, output)
            if listening:
                listening()
            folder = session.begin(make_folder)
            with stop_on_interrupt(stop):
                done = threading.Event()
                title = f"{model.name}, {settings.controller}, {settings.beamformer}" if model else "calibration"
                threads = [threading.Thread(target=_show, args=(session, scout, displays, title, done), daemon=True)]
                if protocol:
                    threads.append(threading.Thread(target=protocol.direct, args=(session, stop), daemon=True))
                if watch:
                    watch(session)
                for thread in threads:
                    thread.start()
                try:
                    session.run(stop)
                finally:
                    stop.set()
                    done.set()
                    for thread in threads:
                        thread.join(5)
                    session.close()

    recorder = session.recorder
    seconds = session.steerer.last_s
    trials: list[Trial] = [
        replace(t, stop_s=min(t.stop_s, seconds + 1e-3)) for t in recorder.trials if t.start_s < seconds
    ]
    clips = recorder.clips[: recorder.sound_frames]
    limited = session.player.controls.limited_frames / max(1, recorder.sound_frames)
    heard = Heard(sound.beams.rate_hz, limited_share=limited, pattern_db=sound.pattern_db())
    heard.clips = {"unprocessed": clips[:, :2], "steered": clips[:, 2:]}
    warnings.add(*heard.warnings())

    def finish() -> Run:
        mode = "calibrate" if protocol else "live"
        summary = summarise(settings, model, recorder.track, trials, heard, mode=mode, **_facts(session, scout))
        write_json(folder / "summary.json", summary)
        return Run(folder, summary, recorder.track, trials, heard, model.card if model else None)

    run = finish()  # first without the slow part, which the user may interrupt
    if model and trials and isinstance(sound.source, RenderedTalkers):
        heard.benefit = render(
            prepare_sound(settings, passages), recorder.track, trials, seconds, None, progress
        ).benefit
        run = finish()
    return run
