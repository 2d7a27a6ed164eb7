"""Audiograms as other programs and study databases export them."""

import json
from types import SimpleNamespace

import pytest
import soundfile

from aadstream.errors import InputError
from aadstream.files.audiogram import Audiogram, read_audiogram
from aadstream.settings.session_file import session_settings
from tests.files.test_workbooks import write_workbook
from tests.study.test_protocols import write_study
from tests.study.test_resuming import begin, resume
from tests.support import noise

HZ = (500, 1000, 2000, 4000)
PEOPLE = {
    "P01": Audiogram(HZ, (60, 65, 70, 75), (50, 55, 60, 80)),
    "AD": Audiogram(HZ, (25, 35, 50, 60), (20, 25, 35, 45)),
}
BONE = (0, 0, 5, 5)


def ears(one):
    return (("Right", one.right_db), ("Left", one.left_db))


def wide():
    header = ["id", "L1", *(f"{kind}{hz}" for kind in ("BC_R_", "R", "acl") for hz in HZ)]
    return [header, *([name, "Dutch", *BONE, *one.right_db, *one.left_db] for name, one in PEOPLE.items())]


def long():
    rows = [["Subject", "Ear", "Conduction", "Frequency (kHz)", "dB HL"]]
    for name, one in PEOPLE.items():
        for ear, levels in ears(one):
            rows += [[name, ear, "bone", hz / 1000, db] for hz, db in zip(HZ, BONE, strict=True)]
            rows += [[name, ear, "AC", hz / 1000, db] for hz, db in zip(HZ, levels, strict=True)]
    return rows


def down():
    rows = [["participant_id", "frequency", "left", "right"]]
    for name, one in PEOPLE.items():
        rows += [[name, *row] for row in zip(HZ, one.left_db, one.right_db, strict=True)]
    return rows


def across():
    return [["id", "ear", *HZ], *([name, ear, *levels] for name, one in PEOPLE.items() for ear, levels in ears(one))]


def as_csv(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def clarity():
    keys = "audiogram_cfs", "audiogram_levels_l", "audiogram_levels_r"
    return json.dumps(
        {name: dict(zip(keys, (HZ, one.left_db, one.right_db), strict=True)) for name, one in PEOPLE.items()}
    )


def curve(output, levels, condition="", point=""):
    points = "".join(
        f"<TonePoints><StimulusFrequency>{hz}</StimulusFrequency><StimulusLevel>{db}</StimulusLevel>{point}</TonePoints>"
        for hz, db in zip(HZ, levels, strict=False)
    )
    stated = f"<StimulusSignalOutput>{output}</StimulusSignalOutput>{condition}"
    conditions = f"<AudMeasurementConditions>{stated}</AudMeasurementConditions>"
    return f"<ToneThresholdAudiogram>{conditions}{points}</ToneThresholdAudiogram>"


def himsa(*curves):
    return f'<HIMSAAudiometricStandard xmlns="urn:audiogram">{"".join(curves)}</HIMSAAudiometricStandard>'


def noah():
    aided = "<HearingInstrument_1_Condition>Aided</HearingInstrument_1_Condition>"
    patients = ""
    for name, one in PEOPLE.items():
        air = curve("AirConductorRight", one.right_db), curve("InsertPhoneLeft", one.left_db)
        test = himsa(curve("BoneConductorLeft", BONE), curve("AirConductorLeft", BONE, aided), *air)
        patients += (
            f"<p:Patient><p:NOAHPatientNumber>{name}</p:NOAHPatientNumber><p:Action>{test}</p:Action></p:Patient>"
        )
    return f'<?xml version="1.0" encoding="utf-16"?><p:Export xmlns:p="urn:patients">{patients}</p:Export>'


def written(tmp_path, text):
    (tmp_path / "ears.txt").write_text(text, "utf-8")
    return tmp_path / "ears.txt"


@pytest.mark.parametrize("layout", [wide, long, down, across, clarity, noah])
def test_each_listener_is_read_by_name_and_never_guessed(tmp_path, layout):
    content = layout()
    if isinstance(content, str):
        paths = [written(tmp_path, content)]
    else:
        paths = [written(tmp_path, as_csv(content)), write_workbook(tmp_path / "ears.xlsx", content)]
    for path in paths:
        assert {name: read_audiogram(path, name.lower()) for name in PEOPLE} == PEOPLE
        for listener in (None, "P0"):
            with pytest.raises(InputError, match="--audiogram-of: P01, AD"):
                read_audiogram(path, listener)


def test_noahs_masking_and_statuses(tmp_path):
    left = curve("AirConductorLeft", (40,) * 4, point="<TonePointStatus>NoResponse</TonePointStatus>")
    untested = curve("AirConductorLeft", (90,), point="<TonePointStatus>DidNotTest</TonePointStatus>")
    masked = curve("AirConductorRight", (70,), point="<MaskingLevel>50</MaskingLevel>")
    path = written(tmp_path, himsa(left, untested, masked, curve("AirConductorRight", (30,) * 4)))
    assert read_audiogram(path) == Audiogram(HZ, (45,) * 4, (70, 30, 30, 30))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ear,frequency,threshold\n1,500,20\n", "Write left or right"),
        ("ear,frequency,threshold\nR,500,20\nR,500,5\n", "second threshold of the right ear"),
        ("ear,frequency,threshold,conduction\nR,500,20,2\n", "Write air or bone"),
        ("ear,hz,level,test\nL,500,5,BC\nL,2000,5,BC\nR,500,5,BC\nR,2000,5,BC\n", "must have air thresholds"),
        ("ear,hz,level,bone\nL,500,5,1\nL,2000,5,1\nR,500,5,1\nR,2000,5,1\n", "must have air thresholds"),
        ("Bone conduction\nR500,R2000,L500,L2000\n5,5,5,5\n", "is headed 'Bone conduction'"),
        ("R500,R2000,L500,L2000\ndB SPL,dB SPL,dB SPL,dB SPL\n5,5,5,5\n", "a second row"),
        ("BCR500,BCR2000,BCL500,BCL2000\n5,5,5,5\n", "no columns of air conduction"),
        ("code,R500,R2000,L500,L2000\nA,5,5,5,5\nB,9,9,9,9\n", "a second row"),
        ("id,R500,R2000,L500,L2000\nA,5,5,5,5\n,9,9,9,9\nB,9,9,9,9\n", "line 3: no listener"),
        (clarity().replace("AD", "P01"), "'P01' twice"),
        ('{"audiogram_cfs": [500, 2000], "audiogram_levels_l": [5]}', "another length"),
        ("[" * 100_000, "nested too deeply"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "document type"),
        (himsa(curve("AirConductorLeft", BONE, "<StimulusdBWeighting>SPL</StimulusdBWeighting>")), "dB SPL"),
        (himsa(curve("AirConductorLeft", BONE), curve("InsertPhoneLeft", (9,))), "two thresholds"),
        (himsa(curve("AirConductorBinaural", BONE)), "must have air thresholds"),
    ],
    ids=lambda value: value[:24],
)
def test_what_would_need_a_guess_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_audiogram(written(tmp_path, text))


def test_the_listener_decides_the_sound_and_is_kept_by_a_session_file(cli, tmp_path, monkeypatch):
    soundfile.write(tmp_path / "mics.wav", 0.001 * noise(8000, 2), 16_000)
    everyone = written(tmp_path, clarity())
    alone = tmp_path / "alone.csv"
    alone.write_text(as_csv(row[1:] for row in down() if row[0] != "P01"))

    def beamform(*flags):
        return cli(
            "beamform", tmp_path / "mics.wav", "--steer", "neutral", "--out", tmp_path / "out.wav", "--force", *flags
        )

    def heard(*flags):
        assert beamform(*flags).code == 0
        return soundfile.read(tmp_path / "out.wav")[0].tolist()

    expected = heard("--audiogram", alone)
    assert heard("--audiogram", everyone, "--audiogram-of", "AD") == expected
    assert heard("--audiogram", everyone, "--audiogram-of", "P01") != expected
    beamform("--audiogram-of", "AD").refused("Add --audiogram")
    beamform("--audiogram", alone, "--audiogram-of", "AD").refused("names no listener")
    headphones = SimpleNamespace(device="headphones", rate_hz=48_000, channels=2)
    monkeypatch.setattr("aadstream.devices.sound_cards.find_output", lambda *_: headphones)
    monkeypatch.setattr("aadstream.cli.commands.levels._listen", lambda *_: -20.0)
    saved = cli("levels", "--listen", "--audiogram", everyone, "--audiogram-of", "AD", "--save", tmp_path / "ad.toml")
    assert saved.code == 0
    assert session_settings(tmp_path / "ad.toml").sound.fitting.audiogram_of == "AD"
    assert session_settings(tmp_path / "ad.toml", audiogram_of="").sound.fitting.audiogram_of == ""


def test_a_resumed_study_keeps_its_listener_when_the_file_has_gone(tmp_path):
    study = write_study(tmp_path, ["left,2", "right,2"])
    everyone = written(tmp_path, clarity())
    begin(study, audiogram=everyone, audiogram_of="AD")
    everyone.unlink()
    settings, _, _ = resume(study)
    assert read_audiogram(settings.sound.fitting.audiogram, settings.sound.fitting.audiogram_of) == PEOPLE["AD"]
    with pytest.raises(InputError, match="was run with --audiogram-of AD, and would now get P01"):
        resume(study, audiogram_of="P01")
