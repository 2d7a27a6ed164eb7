"""Files as each format version stored them, from simulated EEG. They are never edited."""

import numpy as np
import pytest
import pyxdf

from aadstream.evaluation.experiment import load_experiment
from tests.conftest import ROOT
from tests.support import column, decisions, summary


@pytest.mark.parametrize("folder", sorted((ROOT / "tests" / "released").iterdir()), ids=lambda folder: folder.name)
def test_what_was_stored_still_opens_and_gives_the_same_decisions(cli, folder, tmp_path):
    assert cli("replay", "--config", folder / "session.toml", "--out", tmp_path).code == 0
    streams = pyxdf.load_xdf(folder / "session.xdf")[0]
    stored = next(stream["time_series"] for stream in streams if stream["info"]["type"] == ["Decisions"])
    rows = decisions(tmp_path)[: len(stored)]
    np.testing.assert_allclose(np.transpose([column(rows, "p_left"), column(rows, "steer")]), stored[:, :2], atol=1e-5)
    assert (rows[-1]["status"], rows[-1]["label"], summary(tmp_path)["settings"]["depth"]) == ("ok", "left", 20)
    assert any("will calm it" in text for text in summary(tmp_path)["warnings"]) == (folder.name == "1")
    assert load_experiment([folder / "experiment.toml"], []).decoders[0].is_pooled
