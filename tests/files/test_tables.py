from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aadstream.errors import InputError
from aadstream.files.audiogram import read_audiogram
from aadstream.files.curve import read_curve
from aadstream.recordings.channels import read_channel_list
from aadstream.recordings.labels import load_labels
from aadstream.recordings.recording import Event, Trial
from aadstream.schema import flat_values
from aadstream.settings.groups import LabelSettings
from aadstream.settings.session_file import session_settings

SEEDED = settings(derandomize=True, max_examples=200, deadline=None, database=None)
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@SEEDED
@given(
    curve=st.dictionaries(st.integers(5, 3000), st.integers(30, 100), min_size=1, max_size=6),
    encoding=st.sampled_from(ENCODINGS),
    delimiter=st.sampled_from(",;\t"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    comma=st.booleans(),
    percent=st.sampled_from([None, "", "%", " %"]),
    title=st.booleans(),
    blanks=st.booleans(),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    swapped=st.booleans(),
)
def test_a_curve_reads_the_same_however_it_was_saved(
    saved, curve, encoding, delimiter, line_end, comma, percent, title, blanks, case, swapped
):
    rows = [[case("window_s"), case("accuracy")]]
    rows += [[f"{w / 100:.2f}", f"{a / 100:.2f}" if percent is None else f"{a}{percent}"] for w, a in curve.items()]
    rows = [
        [cell.replace(".", ",") if comma and delimiter != "," else cell for cell in row[:: -1 if swapped else 1]]
        for row in rows
    ]
    lines = ["Résultats, día 1"] * title + [
        text for row in rows for text in [delimiter.join(row)] + [delimiter, ""] * blanks
    ]
    windows_s, accuracies = read_curve(saved(line_end.join(lines), encoding))
    assert windows_s == pytest.approx([w / 100 for w in curve])
    assert accuracies == pytest.approx([a / 100 for a in curve.values()])


HEADERS = ["", "window_s,accuracy\n", "onset;duration;label\n", "frequency\tleft\tright\n", "pin,label\n", "depth = "]


@SEEDED
@given(
    st.sampled_from(HEADERS),
    st.one_of(st.binary(max_size=60), st.text("0123456789.,;\t\n\"'-e% LRnaif[]=", max_size=60).map(str.encode)),
)
def test_any_bytes_give_a_result_or_one_error_that_names_the_file(saved, header, body):
    path = saved(header.encode() + body)
    for read in (
        read_curve,
        read_audiogram,
        read_channel_list,
        lambda path: load_labels(LabelSettings(labels=path)),
        session_settings,
    ):
        try:
            assert read(path) is not None
        except InputError as error:
            assert path.name in str(error)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("window_s,accuracy\n1,0.7\n2,75\n", "line 3: the accuracy 75 is no fraction"),
        ("window_s,accuracy\n0,5,0,7\n", "line 2: more values .* decimal commas"),
        ("window_s;accuracy\n1,000;70\n", "line 2: '1,000' could be 1.000 or 1000"),
        ("window_s,accuracy\n\n1,high\n", "line 3: accuracy 'high' is not a number"),
        ("window_s,accuracy\n1,0.7\n1,0.8\n", "line 3: .* also on line 2"),
        ("window (samples),accuracy\n128,0.7\n", "line 2: window_s is in 'samples'"),
        ("window_s,accuracy\n# a note\n#VALUE!,0.7\n", "line 3: window_s '#VALUE!' is not a number"),
        ('window_s,accuracy,note\n1,0.7,"moved\n2,0.8,\n', "line 2: a quote is opened"),
        ("1,0.7\n", "no header line"),
        ("window_s,accuracy\n", "no rows"),
        ("PK\x03\x04", "Save it as CSV"),
    ],
)
def test_an_ambiguous_table_gets_its_line_and_cause(saved, text, words):
    with pytest.raises(InputError, match=words):
        read_curve(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "onset\tduration\ttrial_type\tsample\n1.5\t2\tLEFT\t9\n3.5\tn/a\tRight\t9\n5\tn/a\tbutton\t9\n6\t0\tstop\t9\n",
        "sep=;\nStart (ms);End (ms);Side\n1500;3500;L\n3500;6000;r\n",
        'Session 3\n\n"label","onset_s","duration_s"\n"right","3,5","2,5"\n"left","1,5","2"\n',
    ],
)
def test_label_tables(saved, text):
    assert load_labels(LabelSettings(labels=saved(text))).trials([], 10) == [
        Trial(1.5, 3.5, "left"),
        Trial(3.5, 6, "right"),
    ]


def test_a_label_lasts_for_its_duration_or_until_the_next():
    events = [
        Event(0, 0, "Left"),
        Event(2, 0, "Response/right"),
        Event(4, 1, "RIGHT"),
        Event(7, 0, "left"),
        Event(7, 0, "stop"),
        Event(9, 0, "left"),
    ]
    assert load_labels().trials(events, 12) == [
        Trial(0, 4, "left"),
        Trial(4, 5, "right"),
        Trial(7, 9, "left"),
        Trial(9, 12, "left"),
    ]
    markers = [Event(0, 0, "Stimulus/S  1"), Event(2, 0, "Stimulus/S  2"), Event(3, 0, "Stimulus/S 11")]
    assert load_labels(LabelSettings("left=S1, right=s2,stop=S11")).trials(markers) == [
        Trial(0, 2, "left"),
        Trial(2, 3, "right"),
    ]
    for text, words in (
        ("lfet=1,right=2", "Did you mean 'left'"),
        ("left=1", "both sides"),
        ("left=1,right=1", "two meanings"),
        ("T1", "Write it"),
    ):
        with pytest.raises(InputError, match=words):
            load_labels(LabelSettings(text))


def test_audiograms(saved):
    audiogram = read_audiogram(
        saved("Frequency (Hz);R (dB HL);L (dB HL)\n2 kHz;50;40,5\n500;30;20\n1.000;;30\n", "utf-16")
    )
    assert (audiogram.frequencies_hz, audiogram.left_db) == ((500, 1000, 2000), (20, 30, 40.5))
    assert audiogram.right_db == pytest.approx((30, 40, 50))
    for body, words in (
        ("500,20,20\n1.000,20,20\n", "line 3: the frequency 1 "),
        ("500,20,200\n2000,20,20\n", "line 2: the threshold 200"),
        ("500,20,20\n", "2000 Hz"),
    ):
        with pytest.raises(InputError, match=words):
            read_audiogram(saved("frequency_hz,left_db,right_db\n" + body))


@pytest.mark.parametrize(
    "text",
    [
        "Fp1\r\n\r\nCz\r\nO2\r\n",
        "Fp1; Cz; O2",
        "My cap\nname\ttype\nFp1\tEEG\nCz\tEEG\nO2\tEEG\n",
        "pin,label\n2,Cz\n1,Fp1\n3,O2\n",
    ],
)
def test_channel_lists(saved, text):
    assert read_channel_list(saved(text, "utf-8-sig")) == ["Fp1", "Cz", "O2"]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_session_files_take_paths_from_their_folder_and_yield_to_flags(saved, encoding):
    path = saved(
        "Model = 'é.onnx'\r\nDEPTH = 20\r\naudio = 'm.wav'\r\nangles = [45, -30]\r\n"
        "[events]\r\nleft = 'T1'\r\nright = 2\r\n",
        encoding,
    )
    loaded = SimpleNamespace(**flat_values(session_settings(path, depth=6, rt60=None, talkers=("a", "b"))))
    assert (loaded.model, loaded.depth, loaded.angles, loaded.events) == (
        path.parent / "é.onnx",
        6,
        (45, -30),
        "left=T1,right=2",
    )
    assert loaded.audio is None


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("dept = 3", "Did you mean 'depth'"),
        ("beamformer = 'mvrd'", "Did you mean 'mvdr'"),
        ("depth = 'deep'", "must be a number"),
        ("depth = nan", "must be a number"),
        ("depth = 1,5", "line 1"),
        ("format = 2", "Upgrade"),
        ('\nmodel = "data\\new.onnx"', "line 2: a backslash"),
        ("angles = '-60,60'", "left talker first"),
    ],
)
def test_a_mistyped_setting_is_named(saved, text, words):
    with pytest.raises(InputError, match=words):
        session_settings(saved(text))
