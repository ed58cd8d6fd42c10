"""The report explains itself to a reader who has no MixLOO."""

import re
from dataclasses import replace
from html import unescape

import pandas as pd
import pytest

import mixloo_core as ml
from mixloo_core.errors import FLAG, citing
from mixloo_core.storage import html
from mixloo_core.storage.report import report_bytes
from mixloo_core.teaching.lessons.glossary import GLOSSARY
from tests.problems import EXAMPLES, example, settings, simulated


def page_of(run):
    return re.sub(r"<(script|pre|style)\b.*?</\1>", "", report_bytes(run).decode(), flags=re.DOTALL)


def elements(page, name):
    return [unescape(text) for text in re.findall(rf"<{name}\b[^>]*>([^<]*)</{name}>", page)]


def by_subject():
    table = ml.read_table(EXAMPLES / "sleepstudy.csv")
    model = ml.build_model(table, ml.ModelSpec(formula="reaction ~ days"))
    return ml.analyse(ml.by_group(model, "subject"), settings(draws=250), workers=1)


RUNS = {
    "hills": lambda: example("hills", methods=["best", "exact", "mixture"], draws=250),
    "roaches": lambda: example("roaches"),
    "sleepstudy": lambda: example("sleepstudy"),
    "leukaemia": lambda: example("leukaemia"),
    "classes": lambda: ml.analyse(simulated("ordinal"), settings(methods=["best"])),
    "groups": by_subject,
}


@pytest.mark.parametrize("name", RUNS)
def test_every_column_is_explained_and_every_number_is_plain(name):
    page = page_of(RUNS[name]())
    meanings = dict(zip(elements(page, "dt"), elements(page, "dd"), strict=True))
    assert set(elements(page, "th")) <= set(meanings)
    assert meanings["KL divergence"] == GLOSSARY["KL divergence"]
    words = re.sub("<[^>]*>", " ", page)  # a figure has a random id
    assert not re.search(r"\de\+|\de-0|-0\.0+\b(?!\.)|\bnan\b", words)
    assert not FLAG.search(page)


def test_terms_of_the_prose_and_the_figures_are_explained_and_no_others():
    terms = elements(page_of(example("hills")).partition(">Terms</h2>")[2], "dt")
    assert {"LOO-PIT", "CRPS", "outlying", "compressed scale", "baseline"} <= set(terms)
    assert not {"AUC", "stacking", "R-hat", "accuracy"} & set(terms)


def test_a_note_loses_its_options():
    run = example("hills")
    notes = (citing("The family was guessed (from 35 rows).", "family", "prior_scale"),)
    page = page_of(replace(run, model=replace(run.model, notes=notes)))
    assert "The family was guessed (from 35 rows)." in elements(page, "li")


def test_groups_go_by_their_names():
    page = page_of(by_subject())
    assert "Influential groups" in elements(page, "h2")
    ranked = page.partition("Influential groups")[2]
    assert elements(ranked, "th")[:2] == ["group", "kind"]
    assert elements(ranked, "td")[0] == "309"
    assert not any("row" in heading for heading in elements(page, "th") + elements(page, "h2"))


def test_a_table_writes_numbers_as_people_do():
    cells = elements(html.table(pd.DataFrame({"x": [-14412.3, 0.28, -0.0, 1.2e-7]})), "td")
    assert cells == ["-14,412.30", "0.28", "0", "1.2e-7"]


def test_the_report_concludes(mixloo, tmp_path):
    ml.save_run(run := example("stackloss"), tmp_path / "run")
    page = page_of(run)
    assert "The effect of Water.Temp rests on 3 of 21 rows." in elements(page, "p")
    assert "How much does Air.Flow matter?" in elements(page, "h2")
    mixloo("report", tmp_path / "run", "--out", tmp_path / "out", "--of", "slope(Acid.Conc.)")
    asked = (tmp_path / "out").read_text("utf-8")
    assert [h for h in elements(asked, "h2") if "rest on" in h] == [
        "What does slope(Acid.Conc.) rest on?"
    ]
    assert r"Acid.Conc. & $-$0.15 & 0.17 & $-$0.43 to 0.13 \\" in elements(asked, "pre")[2]
