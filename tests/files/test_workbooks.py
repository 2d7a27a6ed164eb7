"""Tables in workbooks, and true and false as spreadsheets save them."""

import datetime
import zipfile

import openpyxl
import pytest

from aadstream import limits
from aadstream.errors import InputError
from aadstream.files.audiogram import read_audiogram
from aadstream.files.cells import SECONDS
from aadstream.files.curve import read_curve
from aadstream.files.tables import read_table
from aadstream.recordings.channels import read_channel_list
from aadstream.recordings.labels import load_labels
from aadstream.recordings.recording import Trial
from aadstream.settings.groups import LabelSettings
from aadstream.shipped import DEMO_TALKERS

CURVE = [["window_s", "accuracy"], [1, 0.6], [2, 0.7]]
SHEET = "xl/worksheets/sheet1.xml"


def write_workbook(path, *sheets, hidden=(), merged=()):
    """A cell is a value, or a value and its number format."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, rows in enumerate(sheets, 1):
        sheet = book.create_sheet(f"Sheet {number}")
        sheet.sheet_state = "hidden" if number in hidden else "visible"
        for line, row in enumerate(rows, 1):
            for column, content in enumerate(row, 1):
                value, number_format = content if isinstance(content, tuple) else (content, "General")
                sheet.cell(line, column, value).number_format = number_format
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(path)
    return path


def rewrite(path, member, change):
    with zipfile.ZipFile(path) as archive:
        contents = {name: archive.read(name) for name in archive.namelist()}
    contents[member] = change(contents.get(member, b""))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in contents.items():
            archive.writestr(name, content)


def seconds_in(tmp_path, *cells):
    table = read_table(write_workbook(tmp_path / "a.xlsx", [["time"], *([cell] for cell in cells)]), {"time": ()})
    return [table.number(row, "time", SECONDS) for row in table.rows]


def test_a_study_takes_its_trials_from_a_workbook(cli, tmp_path):
    left, right = map(str, DEMO_TALKERS)
    header = ["left", "right", "attend", "seconds", "practice"]
    rows = [["Trials"], [], header, [left, right, "left", 8, True], [left, right, "right", 8, False]]
    write_workbook(tmp_path / "trials.xlsx", [["Notes on this study"]], rows)
    (tmp_path / "study.toml").write_text('trials = "trials.xlsx"')
    assert cli("study", tmp_path / "study.toml", "--check").code == 0
    table = read_table(tmp_path / "trials.xlsx", {"practice": ()})
    assert [(row.line, table.truth(row, "practice")) for row in table.rows] == [(4, True), (5, False)]


def test_every_kind_of_table_may_be_a_workbook(tmp_path):
    path = tmp_path / "table.xlsx"
    write_workbook(path, [["Start (ms)", "End (ms)", "cue"], [1500, 3500, "left\u200b"], ["# a note"]])
    assert load_labels(LabelSettings(labels=path)).trials([], 10) == [Trial(1.5, 3.5, "left")]
    write_workbook(path, [["Cz"], [], ["Pz"]])
    assert read_channel_list(path) == ["Cz", "Pz"]
    (tmp_path / "ears.csv").write_text("frequency_hz,left_db,right_db\n500,10,15\n1000,20,25\n2000,30,35\n")
    write_workbook(path, [[None, 500, 1000, 2000], ["R", 15, 25, 35], ["L", 10, 20, 30]])
    assert repr(read_audiogram(path)) == repr(read_audiogram(tmp_path / "ears.csv"))


@pytest.mark.parametrize("header", ["accuracy", "accuracy (%)"])
@pytest.mark.parametrize("cell", [(0.705, "0%"), (70.5, '0.0"%"'), 70.5])
def test_a_percentage_is_what_the_sheet_shows(tmp_path, header, cell):
    path = write_workbook(tmp_path / "a.xlsx", [["window_s", header], [1, cell]])
    assert read_curve(path) == ([1], [0.705])


def test_times_units_and_decimals(tmp_path):
    clock = (datetime.time(0, 1, 30, 500_000), "mm:ss.0")
    long = (datetime.timedelta(hours=25), "[h]:mm:ss")
    assert seconds_in(tmp_path, clock, long, (500, '0 "ms"'), "0:30") == [90.5, 90_000, 0.5, 30]
    assert seconds_in(tmp_path, 1.234, "2,5") == [1.234, 2.5]


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ((datetime.time(0, 30), "h:mm"), "line 2: time '0:30 h' cannot be in 'h'. Write it in seconds"),
        ((datetime.date(2026, 5, 1), "d. mmm"), "line 2: time '2026-05-01' is not a number"),
        ("#REF!", "line 2: time '#REF!' is not a number"),
        ("=1+1", "cell A2 of the sheet 'Sheet 1': the formula was never calculated"),
    ],
)
def test_a_cell_that_may_not_be_what_was_typed_is_refused(tmp_path, cell, words):
    with pytest.raises(InputError, match=words):
        seconds_in(tmp_path, cell)


def test_a_formula_gives_its_stored_result_and_a_merged_cell_holds_for_all_its_rows(tmp_path):
    rows = [["trial", "block", "note"], [1, "quiet", '=""'], ["=A2+1"], [3]]
    path = write_workbook(tmp_path / "a.xlsx", rows, merged=["B2:B3"])
    rewrite(path, SHEET, lambda xml: xml.replace(b"A2+1</f>", b"A2+1</f><v>2</v>").replace(b'"C2"', b'"C2" t="str"'))
    cells = [list(row.others.values()) for row in read_table(path, {"trial": ()}).rows]
    assert cells == [["1", "quiet", ""], ["2", "quiet", ""], ["3", "", ""]]


def test_no_sheet_is_guessed(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", CURVE, CURVE[:2])
    for read in (read_curve, read_channel_list):
        with pytest.raises(InputError, match=r"'Sheet 1', 'Sheet 2'\. Hide or remove"):
            read(path)
    assert read_curve(write_workbook(path, CURVE[:2], CURVE, hidden=[1])) == ([1, 2], [0.6, 0.7])


def with_rows(rows):
    return lambda xml: xml.replace(b"</sheetData>", rows + b"</sheetData>")


@pytest.mark.parametrize(
    ("member", "change", "words"),
    [
        ("padding", lambda _: bytes(2**20), "unpacks to more than"),
        (SHEET, with_rows(b'<row r="999999999"><c><v>1</v></c></row>'), "past the limit of 50,000 cells"),
        (SHEET, with_rows(b'<row><c r="XFD9"><v>1</v></c></row>' * 4), "past the limit of 50,000 cells"),
        (SHEET, lambda xml: xml.replace(b"</sheetData>", b'</sheetData><mergeCell ref="A2:A99999"/>'), "the limit"),
        (SHEET, lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml, "entities"),
        (SHEET, lambda xml: xml[:-90], "cannot be read as a workbook"),
    ],
)
def test_a_huge_or_damaged_workbook_is_refused(tmp_path, monkeypatch, member, change, words):
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 2**20)
    monkeypatch.setattr(limits, "MAX_WORKBOOK_CELLS", 50_000)
    path = write_workbook(tmp_path / "a.xlsx", CURVE)
    rewrite(path, member, change)
    with pytest.raises(InputError, match=words):
        read_curve(path)


def test_other_kinds_of_workbook_are_refused_with_the_remedy(tmp_path):
    (tmp_path / "a.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("content.xml", "<document/>")
    for name in ("a.xls", "a.ods"):
        with pytest.raises(InputError, match=r"Save it as CSV or \.xlsx"):
            read_curve(tmp_path / name)


def test_true_and_false_in_a_spreadsheet_s_languages(saved):
    words = ["WAHR", "FALSCH", "Vrai", "FAUX", "DOĞRU", "YANLIŞ", "ИСТИНА", "ЛОЖЬ", "1", "0", "x", "", "maybe"]
    table = read_table(saved("n;practice\n" + "".join(f"1;{word}\n" for word in words)), {"n": (), "practice": ()})
    assert [table.truth(row, "practice") for row in table.rows[:-1]] == [True, False] * 6
    with pytest.raises(InputError, match=r"line 14: practice is 'maybe'\. Write true, or leave it empty"):
        table.truth(table.rows[-1], "practice")


def test_other_columns_stay_as_they_were_written(saved):
    (row,) = read_table(saved("snr,note,note\n\u22125,5 m\u00b2,\u00bd\n"), {"snr": ()}).rows
    assert (row.cells["snr"], row.others["note"], row.others["note 2"]) == ("-5", "5 m\u00b2", "\u00bd")
