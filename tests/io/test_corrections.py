"""Each guess of the reader is stated, and can be overruled."""

import io
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import mixloo_core as ml
from mixloo_core.errors import options_in
from mixloo_core.io.files import long_text
from mixloo_core.io.layout import read_file
from mixloo_core.io.log_lik import reader as log_lik
from mixloo_core.storage.script import script

ROWS = "a,1.5,10\nb,2.5,14\nc,4,9\nd,8,27\n"
PLAIN = "id,x,y\n" + ROWS
CELLS = [["id", "x", "y"], ["a", 1.5, 10], ["b", 2.125, 14], ["c", 4, 9]]


def read(text, **options):
    return read_file(text.encode() if isinstance(text, str) else text, "t", **options)


def citing(table, option):
    return " ".join(note for note in table.notes if option in options_in(note))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("names", ["id,dose,2022,2023", "id,2022,2023", "id,2023,2022", "id,2022"])
@pytest.mark.parametrize("padded", [False, True])
def test_a_title_above_years_is_no_header(names, padded):
    commas = names.count(",")
    rows = "".join(f"r{i}{f',{i}.5' * commas}\n" for i in range(6))
    table = read(f"Yields{',' * commas * padded}\n{names}\n{rows}").table
    assert (list(table.cells), table.length) == (names.split(","), 6)
    assert "Took line 2 as the header" in citing(table, "header_line")


@pytest.mark.parametrize("top", ["", "id,,y\n", "made,by,\nid,x,y\n", "a,b,c\nd,e,f\nid,x,y\n"])
def test_a_doubtful_header_is_pointed_out(top):
    assert "Check that" in citing(read(top + ROWS).table, "header_line")
    assert not citing(read(PLAIN).table, "header_line")


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("top", ["sep=,", "```csv", ""])
def test_lines_are_those_of_an_editor(top, end):
    text = f'{top}\n\nid,x,y\n,cm,kg\n"a\nb",1,2\n\nc,3,5\nid,x,y\nd,4,1\ne,6,7\nTotal,10,14\n'
    found = read(text.replace("\n", end), skip_lines=[10])
    assert (found.layout.header_line, found.layout.length) == (3, 12)
    assert found.layout.skipped == {4: "units", 9: "repeated header", 10: "chosen", 12: "total"}
    assert found.layout.lines[10] == ["d", "4", "1"]
    assert found.table.cells["x"].tolist() == [1, 3, 6]
    assert read(text.replace("\n", end), keep_lines="4,9,12").table.length == 7


def test_a_chosen_header_frees_the_table_from_whatever_is_above_it():
    found = read('"open; quote\n' + "a;b;c\n" * 70 + PLAIN, header_line=72)
    assert (list(found.table.cells), found.table.length) == (["id", "x", "y"], 4)


@pytest.mark.parametrize(
    ("foot", "skipped"),
    [
        ("Total,16,60\nMean,4,15\nSD,2.86,8.3\nSource: our lab\n", [6, 7, 8, 9]),
        ("Average:,4.0,15.0\n", [6]),
        ("Median,3.25,12\n", [6]),
        ("Std. dev.,2.9,8.29\nN,4,4\n", [6, 7]),
        ("Grand total,,61\n", [6]),
        (",16,60\n", [6]),
        (",16,20\n", []),
        ("SD,3,20\n", []),
        ("Max,2,27\n", []),
        ("Total,3,20\n", []),
        ("SD,3,20\nTotal,19,80\n", [7]),
        ("Average,1,2\ne,5,5\nAverage,3.7,11\n", []),
    ],
)
def test_summaries_are_skipped_and_their_namesakes_are_not(foot, skipped):
    found = read(PLAIN + foot)
    assert list(found.layout.skipped) == skipped
    assert found.table.length == 4 + foot.count("\n") - len(skipped)
    assert all(f"line {line}" in citing(found.table, "keep_lines") for line in skipped)


def test_a_summary_is_known_with_decimal_commas_and_among_numbers():
    assert read((PLAIN + "SD,2.86,8.3\n").replace(",", ";").replace(".", ",")).table.length == 4
    assert read("x,y\n1,2\n2,5\n3,4\nMean,9\n").table.cells["x"].tolist() == [1, 2, 3]


def test_a_subtotal_in_the_middle_is_pointed_out_until_the_user_decides():
    text = PLAIN + "\nNorth total,16,60\ne,1,1\n"
    assert "line 7 ('North total')" in citing(read(text).table, "skip_lines")
    assert not citing(read(text, keep_lines=[7]).table, "skip_lines")


def test_the_first_sheet_with_a_table_is_read():
    notes = [["Notes"], ["x", "The dose in mg"], ["y", "The yield"], ["Year", 2020]]
    content = workbook(Notes=notes, Empty=[], Data=[[], [], *CELLS], More=CELLS)
    found = read(content)
    assert (found.layout.sheet, found.layout.header_line) == ("Data", 3)
    assert "the first that holds a table" in citing(found.table, "sheet")
    assert read(content, skip_lines=[4], decimal="comma").table.cells["x"].tolist() == [2.125, 4]
    for sheet in ("Empty", "Absent"):
        failed = read(content, sheet=sheet)
        assert "Notes, Empty, Data, More" in failed.error and failed.error.endswith("(--sheet)")
        assert failed.layout.sheets == ("Notes", "Empty", "Data", "More")


@pytest.mark.parametrize("form", ["to_csv", "to_excel"])
def test_a_missing_word_can_be_read_as_text(form):
    frame = pd.DataFrame({"g": ["NA", "EU", "-", "NA", "?"], "x": ["1", "nan", "2", "3", "4"]})
    getattr(frame, form)(file := io.BytesIO(), index=False)
    assert "'NA' in 2 cells" in citing(read(file.getvalue()).table, "not_missing")
    found = read(file.getvalue(), not_missing=["na", "nan"])
    assert found.layout.missing_words == ("-", "?", "NA", "nan")
    assert found.table.cells["g"].tolist() == ["NA", "EU", None, "NA", None]
    assert found.table.cells["x"][1] == "nan"
    assert found.table.with_missing(["EU"]).cells["g"].tolist() == ["NA", None, None, "NA", None]


def test_sodium_can_stand_beside_a_missing_value():
    table = read("y,ion\n1,Na\n2,NA\n3,K\n", not_missing=["Na"]).table
    assert table.cells["ion"].tolist() == ["Na", None, "K"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (PLAIN, {"sheet": "a"}, "no use for --sheet"),
        (workbook(a=CELLS), {"delimiter": "tab"}, "no use for --delimiter"),
        (pd.DataFrame({"y": [1, 2]}).to_parquet(), {"skip_lines": [2]}, "no use for --skip-lines"),
        (PLAIN, {"header_line": 0}, "numbered from 1"),
        (PLAIN, {"header_line": 5}, "no rows of data"),
        (PLAIN, {"skip_lines": [6]}, "the last is line 5"),
        (PLAIN, {"skip_lines": "4-2"}, "no line or range"),
        (PLAIN, {"skip_lines": "1-99999999999"}, "no line 99999999999"),
        (PLAIN, {"skip_lines": [2], "keep_lines": [2]}, "both skipped and kept"),
        (PLAIN, {"skip_lines": [1], "header_line": 1}, "both the header and skipped"),
        (PLAIN, {"keep_lines": [1]}, "the header is line 1"),
        ("\n" + PLAIN, {"header_line": 1}, "holds no cells"),
    ],
    ids=lambda _: "case",
)
def test_an_option_that_cannot_be_followed_is_refused(content, options, message):
    found = read(content, **options)
    assert found.table is None and message in found.error and options_in(found.error)
    assert found.layout.options


def test_a_failed_reading_shows_the_line_at_fault():
    found = pickle.loads(pickle.dumps(read(PLAIN + ROWS * 30 + "odd,1\n" + ROWS * 30)))
    assert "Line 126 has 2 cells" in found.error
    assert (found.layout.lines[126], found.layout.header_line) == (["odd", "1"], 1)
    assert len(found.layout.lines) == 81


@pytest.mark.parametrize("middle", ["", "Subtotal,1,2\n", "\nSubtotal,1,2\n", '"a\nb",1,2\n'])
@pytest.mark.parametrize("foot", ["", "\n\n", "Median,3,5\n"])
def test_the_quick_way_gives_the_same_table_notes_and_layout(middle, foot, monkeypatch):
    half = "a,1,NA\nn/a,3,5\nc, - ,4\nd,7,6\n" * 200
    text = ("id,x,y\n" + half + middle + half + foot).replace("\n", "\r\n")
    usual = read(text)
    monkeypatch.setattr(long_text, "LONG_BYTES", 0)
    monkeypatch.setattr(long_text, "_SAMPLE_BYTES", 1500)
    if "Median" not in foot and not middle.startswith("\n"):
        monkeypatch.setattr("mixloo_core.io.files.reader._from_rows", None)
    quick = read(text)
    assert (quick.table.digest, quick.table.notes) == (usual.table.digest, usual.table.notes)
    assert quick.layout.lines == {n: usual.layout.lines[n] for n in quick.layout.lines}
    assert len(quick.layout.lines) >= 80 and quick.layout.length == usual.layout.length


def test_the_run_file_and_its_script_carry_the_corrections(mixloo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_text("a,b,c\n" + PLAIN + "NA,3,3\nf,1,1\ng,2,2\nTotal,22,66\n")
    options = "--header-line 2 --skip-lines 3,8-9 --keep-lines 10 --not-missing NA --methods best"
    done = mixloo("run", "t.csv", "--formula", "y ~ x", *options.split(), "--out", "r", "--json")
    assert done.json["labels"] == ["b", "c", "d", "NA", "Total"]
    saved, names = ml.load_run("r"), {}
    given = {"header_line": 2, "skip_lines": (3, 8, 9), "keep_lines": (10,), "not_missing": ("NA",)}
    assert saved.model.design.table.options == given
    exec(script(saved), names)
    assert names["table"].digest == saved.model.design.table.digest


DRAWS = np.random.default_rng(0).normal(-1, 0.1, (120, 4)).round(4)


def draws(*names):
    return pd.DataFrame(DRAWS, columns=names).to_csv(index=False).encode()


@pytest.mark.parametrize("first", ["offset", "sigma"])
def test_picked_columns_overrule_the_guess(first):
    files = log_lik.read_files({"d": draws(first, "ann", "bo", "cy")})
    assert files["d"].columns == (first, "ann", "bo", "cy")
    if first == "offset":
        guessed = log_lik.select(files, None, None)
        assert len(guessed.columns) == 4 and citing(guessed, "columns")
    data = log_lik.select(files, None, None, ["cy", "ann"])
    assert data.columns == data.observations.labels == ("cy", "ann")
    assert_array_equal(data.values[0], DRAWS[:, [3, 1]])
    assert not citing(data, "columns")


def test_columns_are_picked_on_the_command_line(mixloo, tmp_path):
    (tmp_path / "d.csv").write_bytes(draws("mu", "t[1,1]", "t[1,2]", "t[2,1]"))
    np.save(tmp_path / "d.npy", DRAWS)
    pick = ("--draws-from", "posterior", "--json", "--columns")
    assert mixloo("loglik", tmp_path / "d.csv", *pick, "t[1,2],t[2,1]").json["n"] == 2
    assert "Did you mean 'mu'" in mixloo("loglik", tmp_path / "d.csv", *pick, "mus").err
    assert "no columns to pick" in mixloo("loglik", tmp_path / "d.npy", *pick, "a,b").err
