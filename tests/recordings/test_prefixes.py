"""Channel labels with what programs put around the electrode's name."""

import pytest

from aadstream.errors import InputError
from aadstream.recordings.caps import positions
from aadstream.recordings.channels import pick
from tests.recordings.files import EEG, opened, write_edf
from tests.support import EIGHT


@pytest.mark.parametrize("form", ["EEG:{}", "EEG{}", "eeg/{}", "POL {}", "RAW_{}", "Ch12-{}", "EEG {}-LE", "{}_avg"])
def test_a_file_and_a_stored_model_match_whichever_has_the_prefix(tmp_path, form):
    labels = [form.format(name) for name in EIGHT]
    recording = opened(write_edf(tmp_path / "eeg.edf", dict(zip(labels, EEG.T, strict=True))))
    assert pick(EIGHT, recording.channels, "it") == list(range(8))
    assert pick(labels, recording.channels, "it") == pick(labels, EIGHT, "it") == list(range(8))
    assert positions(recording.channels) == positions(EIGHT)


def test_other_measures_of_an_electrode_are_not_taken_for_it():
    with pytest.raises(InputError, match="lacks 1"):
        pick(["F7"], ["CQ_F7", "Alpha_F7", "Fp1-F7", "F7-T7", "AF7"], "it")
    assert pick(["Cz", "RAW_Cz"], ["RAW_Cz", "CZ"], "it") == [1, 0]
    with pytest.raises(InputError, match="two channels"):
        pick(["Cz"], ["Cz-LE", "Cz-AVG"], "it")
