import json

import pytest

from aadstream.acoustics.turns import Turns, read_turns
from aadstream.errors import InputError
from aadstream.files.audiogram import Audiogram, read_audiogram
from aadstream.files.curve import read_curve, read_curves
from aadstream.files.tables import read_table
from aadstream.schema import build
from aadstream.settings.learning import ComparisonSettings


@pytest.mark.parametrize(
    "text",
    [
        "Ear,500,1000,2000,4000\nR,20,30,>100,NR\nL,10,15,20,25\n",
        "Patient 7\nkHz;0,5;1;2;4;PTA\nA.S.;10;15;20;25;15\nA.D.;20;30;100+;nr;50\n",
        "Ear\tType\t500 Hz\t1k\t2 kHz\t4k\nRight\tAC\t20\t30\t> 100\tN/R\n\tBC\t5\t5\t5\t5\nLeft\tAC\t10\t15\t20\t25\n",
        ",500,1000,2000,4000\nBone\nR,0,0,0,0\nL,0,0,0,0\nAir\n,dB HL,dB HL\nR,20,30,100 NR,NR\nL,10,15,20,25\n",
        "Right ear,500,1000,2000,4000\nAir,20,30,>100,NR\nBone,0,0,0,0\nLeft ear,500,1000,2000,4000\nAir,10,15,20,25\n",
        "Frequency,Right AC,Right BC,Left AC\nkHz,dB HL,dB HL,dB HL\n0.5,20,0,10\n1,30,0,15\n2,>100,0,20\n4,NR,0,25\n",
    ],
)
def test_clinical_audiograms(saved, text, caplog):
    assert read_audiogram(saved(text)) == Audiogram((500, 1000, 2000, 4000), (10, 15, 20, 25), (20, 30, 105, 120))
    assert "as 105 dB HL" in caplog.text and "as 120 dB HL" in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Ear,500,2000\nR,20,30\nL bone,10,15\n", "left ear must have air thresholds"),
        ("Ear,500,2000\nR,20,30\nL,10,15\nR,25,30\n", "line 4: a second row for the right ear"),
        ("Ear,500,n/a,2000\nR,20,30,40\n", "line 2: '30' has no frequency"),
        ("500,1000,2000\nR,20,30,40\nL,10,15,20\n", "line 2: the values do not line up"),
    ],
)
def test_an_unclear_audiogram_is_refused(saved, text, words):
    with pytest.raises(InputError, match=words):
        read_audiogram(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "```csv\ntime,angle\n0:30,10\n1:02:03.5,-20\n```\n",
        "Time (hh:mm:ss);Angle (°)\n00:00:30;10\n62:03,5;-20\n",
        "time,angle,note\n[ms],°,text\n30000,10,a\n3723500,-20,b\n",
    ],
)
def test_clock_times_and_rows_of_units(saved, text):
    assert read_turns(saved(text)) == Turns((30, 3723.5), (10, -20))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time_s,angle\nms,deg\n500,10\n", "'ms' here, but in 's'"),
        ("time,angle\ns,rad\n5,1\n", "in 'rad'"),
        ("time,angle\n0:75,10\n", "not a number"),
        ("time (ms),angle\n0:30,10\n", "cannot be in 'ms'"),
    ],
)
def test_units_are_never_guessed(saved, text, words):
    with pytest.raises(InputError, match=words):
        read_turns(saved(text))


def test_a_row_keeps_all_its_columns_and_a_name_is_no_unit(saved):
    table = read_table(saved("name,Cue Type\nHL,a\nCz\n"), {"name": ()})
    assert [row.others for row in table.rows] == [{"name": "HL", "Cue Type": "a"}, {"name": "Cz", "Cue Type": ""}]


def test_numbers_and_truths_in_quotes():
    quoted = build(ComparisonSettings, {"folds": "3", "windows": ["0.5", " 2"], "audit": "False"})
    assert quoted == build(ComparisonSettings, {"folds": 3, "windows": [0.5, 2], "audit": False})
    with pytest.raises(InputError, match="whole number"):
        build(ComparisonSettings, {"folds": "2.5"})


RESULTS = """decoder,subject,split,fold,seed,window_s,accuracy,windows,leaky,mae,mean_guess_mae
cnn,S1,trial,1,0,1.0,0.600000,300,false,,
cnn,S1,trial,2,0,1.0,1.000000,100,false,,
cnn,S1,within-trial,1,0,1.0,0.990000,80,true,,
csp,S1,trial,1,0,1.0,0.700000,400,false,,
csp,S2,trial,1,0,1.0,0.400000,400,false,,
"""


def test_mesd_weights_folds_and_keeps_decoders_subjects_and_leaky_rows_apart(cli, saved):
    plain = json.loads(cli("mesd", saved("window_s,accuracy\n1,0.7\n"), "--json").out)
    assert set(plain) == {"mesd_s", "states", "window_s", "accuracy"}
    path = saved(RESULTS)
    assert [one.accuracies for one in read_curves(path)] == [[0.7], [0.99], [0.7], [0.4]]
    honest, leaky, other = json.loads(cli("mesd", path, "--json").out)["results"]
    assert (honest["mesd_s"], honest["leaky"], leaky["leaky"]) == (plain["mesd_s"], False, True)
    assert (other["mesd_s"], other["subjects"]) == (None, {"S1": plain, "S2": None})
    assert "cnn, within-trial split, leaky:" in cli("mesd", path).out
    with pytest.raises(InputError, match="several decoders"):
        read_curve(path)


def test_beamform_takes_a_number_as_its_steer(cli, tmp_path, monkeypatch):
    steers = []
    monkeypatch.setattr("aadstream.session.render.beamform", lambda _, steer, *rest: steers.append(steer))
    for steer in ("0.25", "left"):
        cli("beamform", "mics.wav", "--out", tmp_path / "out.wav", "--steer", steer)
    assert steers == [0.25, 1.0]
    cli("beamform", "mics.wav", "--out", tmp_path / "out.wav", "--steer", "30").refused("from 0 to 1")
