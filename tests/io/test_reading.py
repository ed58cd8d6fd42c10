import io

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mixloo_core as ml

CLEAN = "site,größe,count\nNîmes,1.5,1200\nOslo,,35\nRome,-2.25,7\n"
FRAME = pd.read_csv(io.StringIO(CLEAN))


def saved(write):
    buffer = io.BytesIO()
    write(buffer, index=False)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        *(CLEAN.replace(",", mark).encode() for mark in ("\t", "|", " , ")),
        *(CLEAN.replace("\n", end).encode() for end in ("\r", "\r\n", "\n\n", ",,\n")),
        *(CLEAN.replace(",,", f",{word},").encode() for word in ("NA", "n/a", "#N/A", "NULL", ".")),
        CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200").encode(),
        CLEAN.replace("1200", '"1,200"').encode(),
        CLEAN.replace(",,", ",NA,").replace(",", "   ").encode(),
        CLEAN.replace("-", "−").encode(),
        ("Survey of 2020\n\n" + CLEAN + "Source: the survey office\n").encode(),
        ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
        CLEAN.replace("1.5", "１．５").replace("Oslo", "Ｏｓｌｏ").encode(),
        CLEAN.replace("count\n", "count\n,(m),(head)\n").encode(),
        f"```csv\n{CLEAN}```\n".encode(),
        saved(FRAME.to_excel),
        saved(FRAME.to_parquet),
    ],
    ids=lambda _: "form",
)
def test_a_file_reads_the_same_however_it_was_saved(content):
    expected = FRAME.astype({"count": float}).set_axis(pd.RangeIndex(1, 4))
    assert_frame_equal(ml.read_table(content).frame, expected)


@pytest.mark.parametrize("header", ['"","y","x"', '"y","x"'])
def test_r_row_names_name_the_rows_and_predict_nothing(header):
    table = ml.read_table(f'{header}\n"4",1.5,2\n"7",2.5,1\n"9",0.5,8\n'.encode())
    design = ml.build_model(table, ml.ModelSpec(response="y")).design
    assert (design.names, design.labels) == (("Intercept", "x"), ("4", "7", "9"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no data"),
        (b"y,x\n", "no data"),
        (b"y,x,x\n1,2,3\n", "2 columns are named 'x'"),
        (b"y,x\n1,2\n3\n4,5\n", "Line 3 has 1 cell but"),
        (b"y,x\n1,2\n3,\x004\n", "line 3 holds a NUL"),
        (b"1,2\n3,4\n", "only numbers"),
        (b"y;x\n1,250;1\n2,500;2\n", "decimal mark or a thousands separator"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(200)), "not text|not valid"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        (b"PAR1broken", "Parquet file is damaged"),
    ],
)
def test_an_unreadable_file_is_refused_with_the_cause(content, message):
    with pytest.raises(ml.InputError, match=message):
        ml.read_table(content)


def test_near_spellings_of_a_label_are_one_category_and_the_reader_says_so():
    table = ml.read_table(b"y,site\n1,Oslo.\n2,Oslo\n3,Rome\n4,Oslo\n5,ROME\n6,Rome\n")
    assert list(table.frame["site"]) == ["Oslo", "Oslo", "Rome", "Oslo", "Rome", "Rome"]
    assert table.notes[-1] == "In 'site', read 'Oslo.' as 'Oslo', 'ROME' as 'Rome'."


@pytest.mark.parametrize("first", [45292, 20240101])
def test_dates_saved_as_numbers_are_not_silently_a_predictor(first):
    frame = pd.DataFrame({"y": [1.5, 2, 4], "visit date": [first, first + 3, first + 9]})
    model = ml.build_model(frame.assign(salary=frame["visit date"]), ml.ModelSpec(response="y"))
    assert model.design.names == ("Intercept", "salary")
    assert "Not used as predictors (date): visit date. (--predictors)" in model.notes
