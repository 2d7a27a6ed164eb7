"""`report.html` of a replay, a live session or a calibration."""

import json
from pathlib import Path

from aadstream.errors import InputError
from aadstream.report.html import image, sounds, write_page
from aadstream.report.participant_report import write_participant_report
from aadstream.report.run_plots import beams_plot, model_image, response_plot, timeline_plot
from aadstream.session.clips import settled_s
from aadstream.session.outcome import Run
from aadstream.study.analysis.participant import owner_of
from aadstream.study.response import measure_response


def _response_image(run: Run) -> str | None:
    """Of a calibration that ran to its end."""
    if run.summary["mode"] != "calibrate" or not (run.card or "model_check" in run.summary):
        return None
    try:
        return image(response_plot(measure_response(run.folder / "session.xdf")))
    except InputError:  # the EEG has been moved away, or holds no envelopes
        return None


def write_report(run: Run) -> Path:
    """Returns the report's path. A session of a study has none of its own, but renews that of its participant."""
    participant = owner_of(run.folder)
    if participant:
        return write_participant_report(participant, run.card)
    heard = run.heard
    card = run.card
    write_page(
        run.folder / "report.html",
        "calibration.html" if run.summary["mode"] == "calibrate" else "run.html",
        summary=run.summary,
        card=card,
        timeline=image(timeline_plot(run.track, run.trials)),
        clips_start_s=heard.clips_start_s,
        settled_s=settled_s(run.summary["settings"].get("beamformer", "")),
        clips=sounds(heard.clips, heard.rate_hz),
        beams=None if heard.pattern_db is None else image(beams_plot(heard.pattern_db)),
        model=model_image(card),
        response=_response_image(run),
        details=json.dumps(run.summary, indent=2, ensure_ascii=False),
    )
    return run.folder / "report.html"
