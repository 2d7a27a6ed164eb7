"""What was learned as an ordinary model file, and a model's filters as a place to start from."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from aadstream import __version__
from aadstream.adapting.learner import Learned
from aadstream.adapting.self_check import WINDOW_S, Quality
from aadstream.control.benefit import MEASURED_CAUTION
from aadstream.control.hmm import HmmSettings
from aadstream.control.markov import MarkovSettings
from aadstream.control.tuning import RESERVES, SWITCHES_PER_S, sure_log_odds
from aadstream.decoding import canonical
from aadstream.decoding.canonical import CONTEXT, Filters, Pairs
from aadstream.decoding.card import ALPHA, CurvePoint, ModelCard, Tuning
from aadstream.decoding.model import Model
from aadstream.eeg.frontend import FrontEndSettings
from aadstream.eeg.quality import Position
from aadstream.errors import InputError
from aadstream.files.outputs import replacing
from aadstream.schema import plain

ADAPTED = "adapted.onnx"


def chain_for(quality: Quality, caution: float) -> MarkovSettings:
    """It reaches about as far as a tuned chain would for such evidence."""
    separation = quality.separation / WINDOW_S**0.5
    return MarkovSettings(1.0, 7, min(1.0, separation * sure_log_odds(MEASURED_CAUTION) / sure_log_odds(caution)))


def _tunings(quality: Quality, caution: float) -> dict[str, Tuning]:
    """The network's output is calibrated already, so the filter takes it as it is."""
    hmm = HmmSettings(WINDOW_S, 1.0, SWITCHES_PER_S, sure_log_odds=RESERVES[1] * sure_log_odds(caution))
    return {"markov": Tuning(plain(chain_for(quality, caution))), "hmm": Tuning(plain(hmm))}


def blank_card(
    channels: tuple[str, ...], positions: tuple[Position | None, ...], envelope: str, caution: float | None = None
) -> ModelCard:
    return ModelCard(
        decoder="cca",
        channels=channels,
        positions=positions,
        front_end=FrontEndSettings(canonical.RATE_HZ, canonical.BAND_HZ),
        min_window_s=0.25,
        context_samples=CONTEXT,
        envelope=envelope,
        controllers=_tunings(Quality(), caution or MEASURED_CAUTION),
        caution=caution or MEASURED_CAUTION,
        shift_tested=True,
    )


def _card(blank: ModelCard, learned: Learned) -> ModelCard:
    quality = learned.quality
    provenance = {"adapted": True, "seconds": learned.seconds, "estimated_accuracy": quality.accuracy()}
    return replace(
        blank,
        curve=tuple(CurvePoint(window_s, quality.accuracy(window_s)) for window_s in (1.0, 2.0, 5.0, 10.0)),
        above_chance=quality.p_value < ALPHA,
        p_value=quality.p_value,
        controllers=_tunings(quality, blank.caution or MEASURED_CAUTION),
        provenance=provenance | {"versions": {"aadstream": __version__}},
    )


def as_model(blank: ModelCard, learned: Learned) -> Model:
    """With nothing learned, it always says 0.5."""
    from aadstream.adapting.graph import onnx_file

    nothing = Filters(np.zeros((1, CONTEXT + 1, len(blank.channels))), np.zeros((1, CONTEXT + 1)), np.ones(1))
    filters = learned.pairs.filters() if learned.pairs else nothing
    per_sample = learned.quality.least_slope / blank.front_end.samples(WINDOW_S)
    card = _card(blank, learned)
    content = onnx_file(filters._replace(weights=per_sample * filters.weights), card)
    return Model(card, content, Path(ADAPTED))


def save(blank: ModelCard, learned: Learned, folder: Path) -> None:
    with replacing(folder / ADAPTED) as scratch:
        scratch.write_bytes(as_model(blank, learned).content)


def starting_pairs(model: Model) -> Pairs | None:
    """The model's filters, on the taps of `cca`. None if it has learned nothing yet."""
    from aadstream.adapting.graph import stored_filters

    filters = stored_filters(model) if model.card.decoder in ("linear", "cca") else None
    if filters is None:
        raise InputError(
            f"--adapt goes on from an envelope decoder, and {model.name} is not one that it can change. Give a model "
            "of linear or cca, trained without --artifact-filter, or leave out --model to start from nothing."
        )
    missing = (CONTEXT + 1 - filters.eeg.shape[1], 0)  # the newest samples stay the newest
    eeg = np.pad(filters.eeg, ((0, 0), missing, (0, 0)))[:, canonical.EEG_TAPS]
    envelope = np.pad(filters.envelope, ((0, 0), missing))[:, canonical.ENVELOPE_TAPS]
    if not eeg.any():
        return None
    return Pairs(eeg.reshape(len(eeg), -1).T.astype(float), envelope.T.astype(float), filters.weights.astype(float))
