"""Our parts against other people's implementations."""

import runpy

import mne
import numpy as np
import pytest
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestRegressor
from xgboost import XGBRegressor

from aadstream.training.artifacts import fit_artifact_filter
from aadstream.training.decoders.gadf import Fields
from aadstream.training.decoders.multitask import DirectionCnn, relevance
from aadstream.training.decoders.trees import from_forest, from_xgboost
from aadstream.training.examples import Example
from aadstream.training.spatial import common_spatial_patterns, discriminant
from tests.conftest import ROOT
from tests.support import band_noise, level_db, noise


def test_csp_filters_are_mnes():
    left = np.arange(60) % 2 == 0
    epochs = noise(6, 6) @ (noise(60, 6, 200, seed=1) * np.where(left[:, None], np.linspace(0.5, 2, 6), 1)[:, :, None])
    with mne.use_log_level("error"):
        theirs = mne.decoding.CSP(6, component_order="alternate").fit(epochs, ~left).filters_
    ours = common_spatial_patterns(*(np.cov(np.hstack(epochs[side])) for side in (left, ~left)), 0.0).T[
        [5, 0, 4, 1, 3, 2]
    ]
    cosines = np.abs((ours * theirs).sum(axis=1)) / np.linalg.norm(ours, axis=1) / np.linalg.norm(theirs, axis=1)
    assert cosines.min() > 0.999


def test_the_discriminant_is_scikit_learns():
    left = np.arange(2000) % 2 == 0
    features = noise(2000, 4) @ (np.eye(4) + 0.2 * noise(4, 4)) + left[:, None] * [1, 0, -1, 0.5]
    weights, bias = discriminant(features, left)
    theirs = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(features, left)
    np.testing.assert_allclose(features @ weights + bias, theirs.decision_function(features), atol=0.25)


def test_reconstruction_matches_mtrfpy_and_beats_a_mismatched_envelope_on_real_eeg(data):
    script = runpy.run_path(str(ROOT / "docs" / "measure" / "dtu.py"))
    ours, theirs, mismatched = script["correlations"](script["fifths"](data, 1), 3)
    assert ours == pytest.approx(theirs, abs=0.005)
    assert ours > max(0.08, abs(mismatched) + 0.05)


@pytest.mark.parametrize("size", [128, 32])
def test_gramian_fields_are_those_of_pyts(size, monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", True)  # pyts would compile for half a minute
    from pyts.image import GramianAngularField

    windows = noise(2, 128, 3).astype(np.float32)
    theirs = [GramianAngularField(size, method="difference").fit_transform(one.T.astype(float)) for one in windows]
    np.testing.assert_allclose(Fields(128, size)(torch.from_numpy(windows)), theirs, atol=1e-3)


@pytest.mark.parametrize(
    ("estimator", "convert"),
    [
        (RandomForestRegressor(10, max_depth=6, random_state=0), from_forest),
        (XGBRegressor(n_estimators=10, max_depth=3, n_jobs=1), from_xgboost),
    ],
)
def test_trees_as_tensors_predict_as_their_library_does(estimator, convert):
    rows = noise(300, 5).astype(np.float32)
    estimator.fit(rows[:200], 50 + 10 * rows[:200, 0] * rows[:200, 1])
    np.testing.assert_allclose(convert(estimator)(torch.from_numpy(rows)), estimator.predict(rows), rtol=1e-5)


def test_relevance_is_conserved():
    network, windows = DirectionCnn(8, 32).eval(), torch.from_numpy(noise(4, 32, 8)).float()
    with torch.no_grad():
        for name, parameter in network.named_parameters():
            parameter *= "bias" not in name
        left = network.direction(network.shared(network.image(windows)).flatten(1))[:, 0]
    np.testing.assert_allclose(relevance(network, windows, torch.ones(4)).sum(axis=(1, 2)), left, atol=0.005)


def test_the_artifact_filter_removes_blinks_from_new_eeg_and_keeps_the_rest():
    def blinking(seed):
        brain = band_noise(20_000, 12, (1, 32), 128, seed)
        blinks = np.convolve(np.arange(20_000) % 500 == 250, 20 * np.hanning(40), "same")[:, None] * np.exp(
            -np.arange(12) / 2
        )
        return Example((brain + blinks).astype(np.float32), np.ones(20_000, bool), 0.0), brain, blinks

    example, brain, blinks = blinking(1)
    cleaned = fit_artifact_filter([blinking(0)[0]], 12, 128).cleaned(example).samples
    during = blinks[:, 0] > 5
    assert level_db((cleaned - brain)[during, 0]) < level_db(blinks[during, 0]) - 18
    assert np.corrcoef(cleaned[:, 6], brain[:, 6])[0, 1] > 0.99
