"""Small files in the layouts that the data sets are described to have. No original file was at hand."""

import json

import matio
import numpy as np
import pandas as pd
import pytest
import soundfile
from scipy.io import savemat

from aadstream.errors import InputError
from aadstream.recordings.caps import montage
from aadstream.recordings.labels import load_labels
from aadstream.recordings.sources import find_sources, open_recording
from aadstream.settings.groups import SourceSettings
from tests.conftest import ROOT
from tests.support import DEMO_MODEL, decisions, noise, summary

LABELS = list(montage("biosemi64"))


def cell(*items):
    result = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        result[0, index] = item
    return result


def structs(**columns):
    rows = np.empty((1, len(next(iter(columns.values())))), [(name, object) for name in columns])
    for name, values in columns.items():
        rows[name] = cell(*values)
    return rows


def typed(value):
    """As mat-io wants it: every struct a record array, every text an array."""
    if isinstance(value, dict):
        return structs(**{name: [typed(item)] for name, item in value.items()})
    if isinstance(value, np.ndarray) and value.dtype.names:
        return structs(**{name: [typed(item) for item in value[name].ravel()] for name in value.dtype.names})
    if isinstance(value, np.ndarray) and value.dtype == object:
        return cell(*map(typed, value.ravel()))
    return (
        value
        if isinstance(value, pd.DataFrame)
        else np.array([value])
        if isinstance(value, str)
        else np.atleast_2d(value)
    )


@pytest.fixture(params=["v5", "v7.3"])
def save(request):
    def write(path, **variables):
        path.parent.mkdir(parents=True, exist_ok=True)
        if request.param == "v5" and not any(isinstance(value, pd.DataFrame) for value in variables.values()):
            savemat(path, variables)
        else:
            matio.save_to_mat(
                path,
                {name: typed(value) for name, value in variables.items()},
                version=request.param.replace("v5", "v7"),
            )
        return path

    return write


def eeg(samples, channels, seed=0):
    return 20 * noise(samples, channels, seed=seed)


def speech(folder, *names):
    folder.mkdir(parents=True, exist_ok=True)
    for seed, name in enumerate(names):
        soundfile.write(folder / name, 0.1 * noise(8000 * 5, seed=seed), 8000)


def sides(recording):
    return [trial.side for trial in load_labels().of(recording)]


def envelopes(recording, index):
    segment, count = recording.segments[index], len(recording.columns)
    return segment.read(0, segment.samples, [count - 2, count - 1])


def replays(cli, tmp_path, path, session, model=DEMO_MODEL):
    result = cli("replay", path, "--config", ROOT / "replay" / session, "--model", model, "--out", tmp_path / "run")
    assert result.code == 0, result.err
    assert any(row["status"] == "ok" and row["label"] for row in decisions(tmp_path / "run"))
    return summary(tmp_path / "run")


def test_ku_leuven(cli, save, tmp_path):
    def trial(seed, ear, left, right):
        header = {"SampleRate": 128.0, "Channels": structs(Label=LABELS)}
        return {
            "RawData": {"EegData": eeg(512, 64, seed).astype("f")},
            "FileHeader": header,
            "attended_ear": ear,
            "stimuli": cell(left, right),
        }

    trials = cell(
        trial(0, "R", "part1_track1_hrtf.wav", "part1_track2_hrtf.wav"),
        trial(1, "L", "part4_track2_dry.wav", "part4_track1_dry.wav"),
        trial(2, "L", "rep_part1_track2_dry.wav", "rep_part1_track1_dry.wav"),
    )
    path = save(tmp_path / "set" / "S2.mat", trials=trials)
    save(tmp_path / "set" / "S10.mat", trials=trials)
    assert "stimuli.zip" in open_recording(path, SourceSettings()).warnings[0]
    speech(
        path.parent / "stimuli",
        *(f"{part}_track{track}_dry.wav" for part in ("part1", "part4", "rep_part1") for track in (1, 2)),
    )
    recording = open_recording(path.parent, SourceSettings(subject="2"))
    assert (recording.subject, list(recording.channels), sides(recording)) == ("S2", LABELS, ["right", "left", "left"])
    np.testing.assert_allclose(recording.segments[1].read(0, 512, range(64)), eeg(512, 64, 1), rtol=1e-6)
    assert [file.name for file in recording.segments[0].talkers] == ["part1_track1_dry.wav", "part1_track2_dry.wav"]
    stimuli = [segment.stimulus for segment in recording.segments]
    assert [(one.story, one.speaker) for one in stimuli[:2]] == [("story2", "speaker2"), ("story4", "speaker3")]
    assert stimuli[2] == stimuli[0]
    assert [source.subject for source in find_sources([path.parent], SourceSettings())] == ["S2", "S10"]
    assert json.loads(cli("inspect", path, "--trial", "2-3", "--json").out)["events"] == {"left": 2}
    assert replays(cli, tmp_path, path, "ku-leuven.toml")["settings"]["angles"] == [90, -90]
    cli("replay", path.parent, "--model", DEMO_MODEL, "--out", tmp_path / "x").refused("--subject")
    cli("inspect", path, "--trial", "9").refused("Its trials: 1, 2, 3")
    cli("inspect", save(tmp_path / "S3.mat", trials=cell({"stimuli": "x"}, {"stimuli": "y"}))).refused(
        "trials{1}.attended_ear"
    )


EXPINFO = {
    "attend_mf": [1.0, 1.0, 2.0, 2.0],
    "attend_lr": [2.0, 1.0, 1.0, 2.0],
    "n_speakers": [2.0, 1.0, 2.0, 2.0],
    "trigger": [135.0, 140.0, 135.0, 150.0],
    "wavfile_male": ["m1.wav", "dss.wav", "m2.wav", "m1.wav"],
    "wavfile_female": ["f1.wav", "-", "f2.wav", "f1.wav"],
}


def dtu_raw(save, folder, **more):
    events = {
        "sample": np.array([[11.0], [2011], [2100], [2600], [3001], [4500], [5001], [7001]]),
        "value": cell(135.0, 191.0, 140.0, 191.0, 135.0, 192.0, 150.0, 191.0),
    }
    names = cell(*LABELS, *(f"EXG{n}" for n in range(1, 9)), "Status")
    data = {"eeg": eeg(7100, 73), "fsample": {"eeg": 512.0}, "dim": {"chan": {"eeg": names}}, "event": {"eeg": events}}
    return save(folder / "S8.mat", data=data, **more)


def test_dtu_raw_matches_codes_in_order_and_reads_the_table(cli, save, tmp_path):
    path = dtu_raw(save, tmp_path / "EEG", expinfo=pd.DataFrame(EXPINFO))
    speech(tmp_path / "AUDIO", "m1.wav", "m2.wav", "f1.wav", "f2.wav")
    recording = open_recording(path, SourceSettings())
    assert (sides(recording), len(recording.other_channels)) == (["right", "left", "right"], 9)
    np.testing.assert_array_equal(recording.segments[1].read(0, 2000, range(64)), eeg(7100, 73)[3000:5000, :64])
    assert [[file.stem for file in one.talkers] for one in recording.segments] == [
        ["f1", "m1"],
        ["f2", "m2"],
        ["m1", "f1"],
    ]
    replays(cli, tmp_path, path, "dtu.toml")


def test_dtu_preprocessed_alone_serves_envelope_decoders_and_no_others(cli, save, tmp_path):
    attended, ignored = noise(8, 640, 1), noise(8, 640, 1, seed=1)
    data = {
        "eeg": cell(*(eeg(640, 8, n) + 20 * np.roll(attended[n], 6) * np.linspace(-1, 1, 8) for n in range(8))),
        "wavA": cell(*attended),
        "wavB": cell(*ignored),
        "fsample": {"eeg": 64.0},
        "dim": {"chan": {"eeg": cell(*[cell(*LABELS[8:16])] * 8)}},
    }
    path = save(tmp_path / "S8_data_preproc.mat", data=data)
    recording = open_recording(path, SourceSettings())
    made_up = [trial.side for trial in recording.made_up_trials]
    assert (made_up.count("left"), sides(recording)) == (4, []) and "made-up" in recording.warnings[0]
    for index, side in enumerate(made_up):
        np.testing.assert_array_equal(envelopes(recording, index)[:, int(side == "right")], attended[index, :, 0])
    assert [one.side for one in open_recording(path, SourceSettings(trial="2-3")).made_up_trials] == made_up[1:3]
    quick = "--windows", 2, "--folds", 2, "--no-bands", "--no-audit", "--jobs", 1, "--out"
    assert cli("evaluate", path, "--decoder", "linear", *quick, tmp_path / "out").code == 0
    assert summary(tmp_path / "out")["results"][0]["curve"][0]["mean"] > 0.9
    for decoder in ("csp", "fused", "csp-cnn", "multitask"):
        cli("evaluate", path, "--decoder", decoder, *quick, tmp_path / decoder).refused("attend_lr")


def test_dtu_preprocessed_takes_no_side_from_the_talkers_sex_or_from_wav_a(cli, save, tmp_path):
    attended, ignored = noise(3, 256, 1), noise(3, 256, 1, seed=1)
    data = {
        "eeg": cell(*(eeg(256, 66, seed) for seed in range(3))),
        "wavA": cell(*attended),
        "wavB": cell(*ignored),
        "fsample": {"eeg": 64.0},
        "dim": {"chan": {"eeg": cell(*[cell(*LABELS, "EXG1", "EXG2")] * 3)}},
        "event": {"eeg": structs(value=[1.0, 2.0, 2.0])},
    }
    path = save(tmp_path / "S8_data_preproc.mat", data=data)
    assert sides(open_recording(path, SourceSettings())) == []
    cli("train", path, "--out", tmp_path / "m.onnx").refused("attend_lr", "S8.mat")
    pd.DataFrame(EXPINFO).to_csv(tmp_path / "S8_expinfo.csv", index=False)
    recording = open_recording(path, SourceSettings())
    assert sides(recording) == ["right", "left", "right"]
    np.testing.assert_array_equal(envelopes(recording, 0), np.hstack([ignored[0], attended[0]]))
    np.testing.assert_array_equal(envelopes(recording, 1), np.hstack([attended[1], ignored[1]]))
    replays(cli, tmp_path, path, "dtu.toml")
    dtu_raw(save, tmp_path)
    assert [source.path for source in find_sources([tmp_path], SourceSettings())] == [path]


@pytest.mark.parametrize("with_first_sides", [True, False])
def test_av_gc_swaps_sides_halfway(cli, save, tmp_path, with_first_sides):
    attended, ignored = noise(2, 1027, 1), noise(2, 1027, 1, seed=1)
    header = {"FileHeader": {"Channels": structs(Label=[*LABELS, "EXG3", "EXG4", "EXG5", "EXG6"])}}
    path = save(
        tmp_path / "2024-AV-GC-AAD-sub03_preprocessed.mat",
        data=cell(eeg(1024, 68), eeg(1024, 68, 1)),
        fs=128.0,
        conditionID=cell("NoVisuals1", "StaticVideo2"),
        metadata=cell(header, header),
        stimulus={"attendedEnvelopes": cell(*attended), "unattendedEnvelopes": cell(*ignored)},
        randomization=structs(conditionID=["FixedVideo2", "NoVisuals1"], first_attended_side=["L", "R"]),
        **({"initAttention": cell("right", "left")} if with_first_sides else {}),
    )
    recording = open_recording(path, SourceSettings())
    assert (recording.subject, sides(recording)) == ("sub03", ["right", "left", "left", "right"])
    np.testing.assert_array_equal(
        envelopes(recording, 0)[:, 1], np.concatenate([attended[0, :512, 0], ignored[0, 512:1024, 0]])
    )
    replays(cli, tmp_path, path, "av-gc-aad.toml")


def test_lalor_uses_the_corrected_sides_and_either_orientation(cli, save, tmp_path):
    root = tmp_path / "Cocktail Party"
    for subject in (1, 2, 18, 19):
        for run in (1, 10):
            values, mastoids = eeg(640, 128, 100 * subject + run), eeg(640, 2)
            save(
                root / "EEG" / f"Subject{subject}" / f"Subject{subject}_Run{run}.mat",
                eegData=values.T if run == 1 else values,
                mastoids=mastoids,
                fs=128.0,
            )
    for story, seed in (("20000", 0), ("Journey", 1)):
        for run in (1, 10):
            save(root / "Stimuli" / "Envelopes" / story / f"{story}_{run}_env.mat", envelope=noise(600, 1, seed=seed))
    first, other = (open_recording(root, SourceSettings(subject=number)) for number in ("1", "18"))
    assert (sides(first), sides(other)) == (["right"] * 2, ["left"] * 2)  # the readme has both the other way round
    np.testing.assert_array_equal(first.segments[0].read(0, 600, range(128)), eeg(640, 128, 101)[:600])
    np.testing.assert_array_equal(envelopes(first, 1), np.hstack([noise(600, 1), noise(600, 1, seed=1)]))
    model = tmp_path / "m.onnx"
    cli("train", root, "--subject", 1, "--out", model).refused("--split subject")
    result = cli("train", root, "--split", "subject", "--decoder", "csp", "--out", model)
    assert result.code == 0, result.err
    replays(cli, tmp_path, root / "EEG" / "Subject18", "lalor.toml", model)


def test_phyaat_pairs_listening_stretches_with_scores(tmp_path):
    names = "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4".split()  # noqa: SIM905
    table = pd.DataFrame(4200 + eeg(640, 14), columns=names)
    table.insert(0, "TimeStamp", "10:01:02.5")
    table["Label_T"], table["CaseID"] = np.repeat([-1, 0, 1, 2, 0], 128), 1
    table.to_csv(tmp_path / "S4_Signals.csv", index=False)
    with pytest.raises(InputError, match="Textscore"):
        open_recording(tmp_path, SourceSettings())
    (tmp_path / "S4_Textscore.csv").write_text("TimeStamp,CaseID,Correctness\nx,1,87.5\ny,2,0\n")
    recording = open_recording(tmp_path, SourceSettings())
    assert (recording.subject, list(recording.channels), recording.warnings) == ("S4", names, ())
    assert [(event.onset_s, event.duration_s, event.text) for event in recording.events] == [
        (1, 1, "score=87.5"),
        (4, 1, "score=0"),
    ]
