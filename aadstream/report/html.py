"""Self-contained HTML: figures and sound are embedded, and all text is escaped."""

import base64
import io
import warnings
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import numpy as np
import soundfile
import soxr
from matplotlib.figure import Figure

from aadstream.files.outputs import replacing
from aadstream.formatting import BENEFIT_WORDS, figure
from aadstream.report.study_words import count_of
from aadstream.signals import Array

CLIP_RATE_HZ = 24_000


def _uri(kind: str, content: io.BytesIO) -> str:
    return f"data:{kind};base64,{base64.b64encode(content.getvalue()).decode()}"


def image(plot: Figure) -> str:
    content = io.BytesIO()
    plot.savefig(content, format="png", dpi=130)
    return _uri("image/png", content)


def vector_image(plot: Figure) -> str:
    """SVG, whose words stay text. So they can be edited, and a browser shows any script that it has a font for."""
    content = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        plot.savefig(content, format="svg")
    return _uri("image/svg+xml", content)


def sounds(clips: dict[str, Array], rate_hz: int) -> dict[str, str]:
    """All get the same gain, so that they can be compared."""
    peak = max((float(np.abs(clip).max()) for clip in clips.values() if len(clip)), default=0.0)
    if not peak:
        return {}
    gain = min(4.0, 0.5 / peak)
    encoded = {}
    for name, clip in clips.items():
        if rate_hz > CLIP_RATE_HZ:
            clip = soxr.resample(np.ascontiguousarray(clip), rate_hz, CLIP_RATE_HZ)
        content = io.BytesIO()
        soundfile.write(content, clip * gain, min(rate_hz, CLIP_RATE_HZ), "PCM_16", format="FLAC")
        encoded[name] = _uri("audio/flac", content)
    return encoded


def write_page(path: Path, template: str, **values: Any) -> None:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("aadstream.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals["benefit_words"] = BENEFIT_WORDS
    templates.filters["figure"] = figure
    templates.filters["count_of"] = count_of
    with replacing(path) as scratch:
        scratch.write_text(templates.get_template(template).render(values), encoding="utf-8", errors="replace")
