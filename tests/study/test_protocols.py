"""Study files, the balance of conditions, sham traces and the logbook, with no session."""

from collections import Counter

import numpy as np
import pytest

from aadstream.shipped import DEMO_TALKERS
from aadstream.study import joint, logbook
from aadstream.study.balance import balanced
from aadstream.study.protocol import CuedTrial
from aadstream.study.sham import Sham, Trace
from aadstream.study.study_file import read_study
from tests.conftest import ROOT

EXAMPLE = ROOT / "replay" / "study" / "study.toml"
FILES = ",".join(map(str, DEMO_TALKERS))
TWO = '[conditions.a]\nsteering = "decoded"\n[conditions.b]\nsteering = "off"\n'


def write_study(folder, rows, columns="", keys=""):
    table = f"left,right,attend,seconds{columns}\n" + "".join(f"{FILES},{row}\n" for row in rows)
    (folder / "table.csv").write_text(table, "utf-8")
    (folder / "study.toml").write_text(f'trials = "table.csv"\nrt60 = 0\n{keys}', "utf-8")
    return folder / "study.toml"


@pytest.mark.parametrize(
    "row, columns, keys, words",
    [
        ("left,60", "", "", ["left.flac lasts 45.5 s", "line 2"]),
        ("left,10,40", ",offset_s", "", ["needs 50 s"]),
        ("up,5", "", "", ["'up'"]),
        ("left,5,7", ",switch_s", "", ["switch_s"]),
        ("left,5,c", ",condition", TWO, ["'c'"]),
        ("left,5,Who?,a|b,c", ",question,answers,correct", "", ["none of a | b"]),
        ("left,5,Who?,a", ",question,answers", "", ["2 to 9"]),
        ("left,5,Who?", ",questoin", "", ["'question'"]),
        ("left,5,2", ",start_s", "", ["'start_s'", "'offset_s'"]),
        ("left,5,2", ",TMR (dB)", "", ["'balance'"]),
        ("left,5,-10", ",Gain", "", ["'Gain'", "study file"]),
        ("left,5,-99", ",snr", "", ["line 2", "-99"]),
        ("left,5,60", ",angles", "", ["line 2", "60|-60"]),
        ("left,5,-60|60", ",angles", "", ["line 2", "left talker first"]),
        ("left,5", "", "lead_in_seconds = 1", ["no noise"]),
        ("left,5", "", '[adaptive]\nvariable = "snr"', ["Trial 1", "words"]),
        ("left,5,a,3", ",words,snr", '[adaptive]\nvariable = "snr"', ["Trial 1", "practice"]),
        ("left,5,a", ",words", 'snr = 3\n[adaptive]\nvariable = "snr"', ["start"]),
        ("free,5,a", ",words", '[adaptive]\nvariable = "balance"', ["free"]),
        ("left,5,a", ",words", '[adaptive]\nvariable = "depth"', ["snr, balance"]),
        ("left,5,?,a|b,a", ",question,answers,correct", '[adaptive]\nvariable = "snr"\ntarget = 0.5', ["guessing"]),
        ("left,5", "", TWO + "shuffle = true", ["'shuffle'", "above the first"]),
        ("left,5", "", "blnd = true", ["blind"]),
        ("left,5", "", "format = 99", ["99"]),
        ("left,5", "", '[conditions.a]\nsteering = "shame"', ["'a'", "sham"]),
        ("left,5", "", '[conditions.a]\nsteering = "off"\ndepth = 900', ["'a'", "900"]),
        ("left,5", "", '[[ratings]]\nname = "answer"\ntext = "?"', ["'answer'"]),
        ("left,5", "", '[[ratings]]\nname = "effort"\ntext = "?"\nscale = [7, 1]', ["scale"]),
    ],
)
def test_a_wrong_study_is_refused_before_anything_is_written(cli, tmp_path, row, columns, keys, words):
    study = write_study(tmp_path, [row], columns, keys)
    cli("study", study, "--participant", "P1", "--rehearse", "--out", tmp_path / "out").refused(*words)
    assert not (tmp_path / "out").exists()


def test_the_example_is_in_order_and_balanced(cli):
    assert "decoded 3, off 2, oracle 2, sham 2" in cli("study", EXAMPLE, "--check").out
    protocol = read_study(EXAMPLE, {})[0]
    plans = [balanced(protocol, f"P{number:02}").trials[1:9] for number in range(1, 9)]
    for plan in plans:
        assert set(Counter((trial.attend, trial.condition) for trial in plan).values()) == {1}
    for trials in zip(*plans[:4], strict=True):
        assert {trial.condition for trial in trials} == set(protocol.conditions)
    assert balanced(protocol, "Zoë") == balanced(protocol, "Zoë") and plans[4] not in plans[:4]


@pytest.mark.parametrize("own", [True, False])
def test_sham_steering_helps_as_often_as_it_harms(own):
    earlier = [Trace(CuedTrial(1, DEMO_TALKERS, "right", 6), "hmm", np.linspace(0.2, 0, 100))] * own
    earlier.append(Trace(CuedTrial(9, DEMO_TALKERS, "left", 6, switch_s=3), "hmm", np.linspace(1, 0, 100)))
    sham, shares = Sham(3), []
    for trace in earlier:
        sham.add(trace)
    for number, side in enumerate(["left", "left", "right", "left", "right", "right"], 2):
        trial = CuedTrial(number, DEMO_TALKERS, side, 20)
        steer, origin = sham.make(trial, "hmm", 1.0)
        sham.count(trial, steer)
        assert len(steer) == 321 and origin.startswith("trial 1" if own else "made up")
        assert np.abs(np.diff(steer)).max() < 0.2
        shares.append(np.mean(np.sign(steer - 0.5)) * (1 if side == "left" else -1))
    assert sum(share > 0 for share in shares) == 3 and abs(np.mean(shares)) < 0.05


@pytest.mark.parametrize("seed", range(6))
def test_shams_even_out_also_if_the_listener_was_decoded_wrongly_or_the_cue_switches(seed):
    sham, total = Sham(seed), 0.0
    for number, (side, steer) in enumerate([("left", 0.0), ("right", 0.0), ("left", 1.0), ("right", 1.0)], 1):
        sham.add(Trace(CuedTrial(number, DEMO_TALKERS, side, 6), "hmm", np.full(100, steer)))
    for number, switch_s in enumerate([None, None, 2, 2, 18, 2, None, None], 10):
        trial = CuedTrial(number, DEMO_TALKERS, "left", 20, switch_s=switch_s)
        steer, _ = sham.make(trial, "hmm", 0.0)
        sham.count(trial, steer)
        total += np.mean((2 * steer - 1) * np.where(np.arange(321) / 16 < (switch_s or 99), 1, -1))
        assert number % 2 == 0 or total == pytest.approx(0, abs=0.02)


def test_a_killed_trial_and_a_torn_row_leave_a_whole_table(tmp_path):
    protocol = balanced(read_study(write_study(tmp_path, ["left,5"] * 2, keys=TWO), {})[0], "P1")
    plan = logbook.describe(protocol, "P1")
    book = logbook.Logbook(tmp_path, tmp_path, plan)
    book.ended({"trial": 1, "completed": True, "answer": "=1+1"})
    book.began({"trial": 2})
    with (tmp_path / "trials.csv").open("a") as file:
        file.write("P1,2,a,le")
    logbook.Logbook(tmp_path, tmp_path / "part-2", plan)
    rows = [(row["trial"], row["completed"], row["answer"], row["reason"]) for row in logbook.read_rows(tmp_path)]
    assert rows == [("1", "true", "'=1+1", ""), ("2", "false", "", logbook.KILLED)]
    assert logbook.finished(tmp_path) == {1}


def test_paired_differences_count_each_participant_once_and_each_trial_by_its_last_try(tmp_path):
    study = write_study(tmp_path, ["left,5"] * 2, keys=TWO + '[[ratings]]\nname = "effort"\ntext = "?"')
    for who, efforts in {"P1": (1, 2), "P2": (3, 5), "P3": (4, 7)}.items():
        (folder := tmp_path / who).mkdir()
        book = logbook.Logbook(folder, folder, logbook.describe(balanced(read_study(study, {})[0], who), who))
        for trial, condition, effort in [(1, "a", 7), (1, "a", efforts[0]), (2, "b", efforts[1])]:
            book.ended({"trial": trial, "condition": condition, "completed": True, "effort": effort})
        book.ended({"trial": 2, "condition": "b", "completed": False, "effort": 1})
    rows, summary = joint.join([tmp_path / who for who in ("P1", "P2", "P3")])
    (difference,) = summary["outcomes"]["effort"]["differences"]
    assert (len(rows), summary["trials"], difference["mean"]) == (12, 6, -2)
    assert difference["interval"] == pytest.approx([-2 - 4.303 / 3**0.5, -2 + 4.303 / 3**0.5], abs=1e-3)


def test_questions_stay_as_they_were_typed(tmp_path):
    question = "部屋は何m²\uff1f 1\u20132"
    study = write_study(tmp_path, [f"left,5,{question},½|x²,x²"], ",question,answers,correct")
    (trial,) = read_study(study, {})[0].trials
    assert (trial.question, trial.answers, trial.correct) == (question, ("½", "x²"), "x²")


def test_a_users_own_trials_table_is_never_replaced(cli, tmp_path):
    (tmp_path / "trials.csv").write_text("mine\n")
    assert cli("replay", "--config", ROOT / "tests/released/2/session.toml", "--out", tmp_path, "--force").code == 0
    cli("study", EXAMPLE, "--participant", "P1", "--rehearse", "--out", tmp_path, "--force").refused("did not write")
    assert (tmp_path / "trials.csv").read_text() == "mine\n"


def test_a_table_as_a_german_spreadsheet_saves_it(tmp_path):
    study = write_study(tmp_path, [])
    files = FILES.replace(",", ";")
    lines = ["left;right;attend;seconds;practice;snr;question;answers;correct;Übung"]
    lines += [f"{files};left;2,5;WAHR;-2,5;Wer?;a|b;2,0;ja", f"{files};right;2;FALSCH;;Wer?;2|1;2,0;"]
    (tmp_path / "table.csv").write_text("\r\n".join(lines), "cp1252")
    found = [
        (one.practice, one.seconds, one.scene.snr, one.correct, one.copied) for one in read_study(study, {})[0].trials
    ]
    assert found == [(True, 2.5, -2.5, "b", {"Übung": "ja"}), (False, 2, None, "2", {"Übung": ""})]
