"""A column keeps the type that its file states, and a guess keeps the cells' text."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mixloo_core as ml
from mixloo_core.io.files import long_text
from tests.problems import ROOT

R_FILES = ROOT / "tests" / "fixtures" / "r-files"
Y = np.random.default_rng(0).normal(size=24).round(2)


def text_table(**columns):
    frame = pd.DataFrame({"y": Y} | {k: np.resize(v, 24) for k, v in columns.items()})
    return ml.read_table(frame.to_csv(index=False, sep=";").encode())


def model_of(table, formula, **spec):
    return ml.build_model(table, ml.ModelSpec(formula=formula, **spec))


def said(model, words):
    return any(words in note for note in (*model.design.table.notes, *model.notes))


def test_every_class_of_column_in_r():
    """write.R wrote the file."""
    table = ml.read_table(R_FILES / "classes.rds")
    cells, nan = table.cells, np.nan
    assert table.stated["diet"].levels == ("2", "5", "10")
    assert (table.stated["grade"].levels, table.stated["grade"].ordered) == (
        ("low", "mid", "high"),
        True,
    )
    assert cells["region"].tolist() == ["NA", "EU", "-", None, "NA", "EU"]
    assert cells["tagged"].tolist() == ["Survived", "Died", None, "Died", "Survived", "Died"]
    assert_array_equal(cells["declared"], [1, nan, 3, nan, 2, 4])
    assert_array_equal(cells["count"], [1, nan, 3, 4, 5, 6])
    assert_array_equal(cells["series"], range(11, 17))
    assert_array_equal(cells["pair.2"], range(7, 13))
    assert_allclose(cells["scaled"], (np.arange(6) - 2.5) / np.sqrt(3.5))
    assert table.series("big").labels.tolist()[1:5] == ["900000000000000002", "7", None, "-8"]
    assert cells["day"][2] == cells["iday"][2] == "2020-02-29"
    assert [table.columns[name].type for name in ("flag", "iday", "time")] == [
        "logical",
        "date",
        "date",
    ]
    assert_allclose(np.diff(model_of(table, "y ~ time").design.x[:, 1]), 0.25)
    assert "nested" in " ".join(table.notes)


def test_a_factor_with_numeric_labels_is_a_factor():
    model = model_of(ml.read_table(R_FILES / "chicks.rds"), "weight ~ Time + Diet")
    assert model.design.names == ("Intercept", "Time", "Diet[2]", "Diet[3]", "Diet[4]")


@pytest.mark.parametrize("labels", [[10, 2, 5], ["10", "2", "5"], [10.0, 2.0, 5.0]])
def test_parquet_keeps_a_category(labels):
    frame = pd.DataFrame({"y": Y, "g": pd.Categorical(labels * 8, [labels[k] for k in (1, 2, 0)])})
    model = model_of(ml.read_table(frame.to_parquet()), "y ~ g")
    assert model.design.names == ("Intercept", "g[5]", "g[10]")


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels_keep_their_order_and_their_codes(write, tmp_path):
    frame = pd.DataFrame({"y": Y, "dead": [0, 1, 1] * 8, "dose": [10, 20, 40, 20] * 6})
    labels = {"dead": {0: "Survived", 1: "Died"}, "dose": {10: "low", 20: "mid", 40: "high"}}
    write(frame, str(tmp_path / "t"), variable_value_labels=labels)
    table = ml.read_table(tmp_path / "t")
    assert_array_equal(model_of(table, "dead ~ y").design.y, frame["dead"])
    assert model_of(table, "dose ~ y", family="ordinal").design.levels == ("low", "mid", "high")
    assert_array_equal(
        model_of(table, "y ~ dose", types="dose=number").design.x[:, 1], frame["dose"]
    )
    assert model_of(table, "y ~ dose", missing="40").n == 18


def test_an_ordered_response_needs_no_levels_but_an_alphabetical_one_does():
    words = ["low", "mid", "high"] * 8
    frame = pd.DataFrame(
        {"x": Y, "a": pd.Categorical(words, words[:3], True), "b": pd.Categorical(words)}
    )
    model = model_of(frame, "a ~ x")
    assert (model.family.name, model.design.levels) == ("ordinal", ("low", "mid", "high"))
    with pytest.raises(ml.InputError, match="needs the order"):
        model_of(frame, "b ~ x", family="ordinal")


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize(
    "labels",
    [
        ["017", "17", "18"],
        ["1.1", "1.10", "1.2"],
        [f"90000000000000000{k}" for k in (1, 2, 3)],
        [f"-90000000000000000{k}" for k in (1, 2, 3)],
        ["1e2", "100", "7"],
    ],
)
def test_labels_that_are_one_number_stay_apart(labels, long, monkeypatch):
    if long:
        monkeypatch.setattr(long_text, "LONG_BYTES", 0)
    table = text_table(g=labels)
    assert model_of(table, "y ~ (1 | g)").effects[0].levels == tuple(labels)
    assert (
        model_of(table, "y ~ factor(g)").p
        == model_of(table, "y ~ g", types={"g": "category"}).p
        == 3
    )
    assert ml.by_group(model_of(table, "y ~ 1"), "g").design.labels == tuple(labels)


def test_a_slope_on_what_looks_like_labels_is_pointed_out():
    table = text_table(zip=["02134", "10001", "94110"])
    assert said(model_of(table, "y ~ zip"), "'02134' may be a label")
    for terms, types in (("factor(zip)", ""), ("(1 | zip)", ""), ("zip", "zip=number")):
        assert not said(model_of(table, f"y ~ {terms}", types=types), "may be a label")


def test_a_number_is_a_plain_label_and_can_be_declared_one():
    assert model_of(text_table(g=["2.0", "10.0", "5.50"]), "y ~ factor(g)").design.names[1:] == (
        "factor(g)[5.5]",
        "factor(g)[10]",
    )
    assert model_of(text_table(g=["017", "17", "18"]), "y ~ factor(g)", types="g=number").p == 2


DAYS = pd.date_range("2021-01-03", periods=24, freq="9D")


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d.%m.%Y",
        "%d %b %Y",
        "%B %d, %Y",
        "%d%b%Y",
        "%Y%m%d",
        "%A, %B %d, %Y",
        "%a %dth %b %Y",
        "%a %b %d %H:%M:%S %Y",
        "%Y年%m月%d日",
        "%Y-%b-%d",
        "%Y-%m-%dT02:00+02:00",
    ],
)
def test_a_date_is_a_number_of_days(form):
    table = text_table(date=DAYS.strftime(form))
    for term in ("date", "as.numeric(date)", "s(date)"):
        model = model_of(table, f"y ~ {term}")
        assert_allclose(model.design.x[:, 1], (DAYS - pd.Timestamp(0)).days)
        assert said(model, "days since 1970-01-01")
    assert model_of(table, "y ~ I(date >= '2021-01-21')").design.x[:, 1].sum() == 22


@pytest.mark.parametrize(
    ("step", "form"),
    [
        *(("M", form) for form in ("%b-%y", "%m/%Y", "%Y/%m", "%YM%m", "%Y %b", "%B %Y", "%Y%m01")),
        *(("Q", form) for form in ("%Y Q%q", "%YQ%q", "Q%q %Y")),
        ("W", "%G-W%V"),
    ],
)
def test_a_period_is_its_first_day(step, form):
    periods = pd.period_range("2019-11", periods=24, freq=step)
    texts = (periods if step == "Q" else periods.start_time).strftime(form)
    model = model_of(text_table(g=texts), "y ~ g")
    assert_allclose(model.design.x[:, 1], (periods.start_time - pd.Timestamp(0)).days)


@pytest.mark.parametrize(
    "labels", [["2008-09", "2009-10", "2010-11"], ["Marker-11", "Marker-12", "Decoy-13"]]
)
def test_labels_that_resemble_dates_stay_labels(labels):
    assert model_of(text_table(g=labels), "y ~ g").p == 3


def test_short_years_of_birth_stay_in_order_and_their_century_is_stated():
    births = pd.date_range("1950-03-20", periods=24, freq="900D")
    model = model_of(text_table(born=births.strftime("%d/%m/%y")), "y ~ born")
    assert_allclose(model.design.x[:, 1], (births - pd.Timestamp(0)).days)
    assert said(model, "from 1950 to 2006")


def test_times_of_day_are_pointed_out_and_can_be_taken_as_hours():
    times = np.resize([f"{hour}:30:00" for hour in range(14)], 42)
    frame = pd.DataFrame({"y": np.resize(Y, 42), "t": times})
    assert said(model_of(frame, "y ~ t"), "14 levels")
    assert_allclose(model_of(frame, "y ~ t", types="t=number").design.x[:3, 1], [0.5, 1.5, 2.5])


def test_row_names_are_no_predictor():
    frame = pd.DataFrame({"y": Y, "x": Y**2}, 1962 + np.arange(24) / 4)
    model = ml.build_model(ml.read_table(frame.to_csv().encode()), ml.ModelSpec(response="y"))
    assert model.design.names == ("Intercept", "x")


def test_a_range_may_fall():
    table = text_table(g=[2, 3, 5, 6])
    assert model_of(table, "y ~ I(g %in% 5:3)").design.x[:4, 1].tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize("name", ["", "All sites", "Σ"])
@pytest.mark.parametrize("statistics", [["sum"], ["mean"], ["sum", "mean", "std"]])
def test_summaries_are_known_by_their_numbers_alone(name, statistics):
    frame = pd.DataFrame({"y": Y, "x": np.exp(Y).round(2), "g": ["a", "b"] * 12})
    foot = frame[["y", "x"]].agg(statistics).round(3).assign(g=name)
    table = ml.read_table(pd.concat([frame, foot]).to_csv(index=False).encode())
    assert table.length == 24
    assert "line 26, which sums up" in " ".join(table.notes)


def test_the_centre_point_of_an_experiment_is_no_summary():
    frame = pd.DataFrame({"a": [-1, 1] * 12, "b": [-1, -1, 1, 1] * 6, "y": Y})
    frame.loc[24] = frame.mean()
    assert ml.read_table(frame.to_csv(index=False, float_format="%.4f").encode()).length == 25


def test_a_doubtful_order_of_day_and_month_is_stated_and_can_be_changed():
    months = pd.date_range("2020-01-01", periods=24, freq="MS")
    table = text_table(when=months.strftime("%m/%d/%Y"))
    guessed, chosen = (model_of(table, "y ~ when", types=t) for t in ((), "when=date-dmy"))
    assert (np.diff(guessed.design.x[:2, 1]), said(guessed, "other way round")) == (31, True)
    assert (np.diff(chosen.design.x[:2, 1]), said(chosen, "other way round")) == (1, False)


def test_a_cell_that_does_not_fit_its_type_is_named():
    with pytest.raises(ml.InputError, match="row 24 says '2021-02-30'"):
        model_of(text_table(when=[*DAYS.strftime("%Y-%m-%d")[:23], "2021-02-30"]), "y ~ when")
    with pytest.raises(ml.InputError, match="row 2 says 'b'"):
        model_of(text_table(g=["1", "b"]), "y ~ g", types="g=number")


def test_a_trailing_minus_and_a_lone_one():
    table = text_table(x=["0.52-", "1,200.5", "3-"], test=["+", "-"], gap=["1", "-"])
    assert table.cells["x"][:3].tolist() == [-0.52, 1200.5, -3]
    assert "'0.52-' is -0.52" in " ".join(table.notes)
    assert text_table(x=["–0.5", "2"]).cells["x"][0] == -0.5
    assert model_of(table, "y ~ test").n == 24
    assert_array_equal(model_of(table, "test ~ y").design.y[:2], [1, 0])
    assert model_of(table, "y ~ x + I(0 * gap)").n == 12


def test_a_level_for_nearly_every_row_gets_a_note():
    assert said(
        model_of(text_table(x=[f"{k} or so" + "!" * (k % 2) for k in range(20)]), "y ~ factor(x)"),
        "20 levels",
    )


def workbook(fill):
    fill(book := openpyxl.Workbook())
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_a_hidden_sheet_is_not_read_unasked():
    def fill(book):
        for sheet, value in ((book.active, 1), (book.create_sheet("Shown"), 2)):
            for row in (["x", "y"], *([value, k] for k in range(5))):
                sheet.append(row)
        book.active.sheet_state, book.active = "hidden", 1

    assert ml.read_table(workbook(fill)).cells["x"][0] == 2
    assert ml.read_table(workbook(fill), sheet="Sheet").cells["x"][0] == 1


@pytest.mark.parametrize(
    ("others", "meant"), [([2.5, "3,75"], 1.25), ([2.5, "3,750.5"], 1250), ([2.5, 3], None)]
)
def test_a_comma_in_a_text_cell_is_never_taken_on_trust(others, meant):
    content = workbook(lambda book: [book.active.append([x, "a"]) for x in ("x", "1,250", *others)])
    if meant:
        assert ml.read_table(content).cells["x"][:2].tolist() == [meant, 2.5]
    else:
        with pytest.raises(ml.InputError, match="decimal mark or a thousands"):
            ml.read_table(content)


def test_a_merged_cell_holds_for_all_its_rows():
    def fill(book):
        for row in (["Trial"], ["g", "y"], ["a", 1], [None, 2], ["b", 3], [None, 4], [None, 5]):
            book.active.append(row)
        for cells in ("A1:B1", "A3:A4", "A5:A6"):
            book.active.merge_cells(cells)

    assert ml.read_table(workbook(fill)).cells["g"].tolist() == ["a", "a", "b", "b", None]
