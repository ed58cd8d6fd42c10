"""A question about effects is answered for the model on show, and for no other."""

from types import SimpleNamespace

import pandas as pd

from pages.state import conclusions
from tests.problems import EXAMPLES, exactly

FRAME = pd.read_csv(EXAMPLES / "sleepstudy.csv").assign(late=lambda f: f["days"] > 6)


def test_a_choice_that_a_model_lacks_waits_for_one_that_has_it():
    visit = SimpleNamespace(about_table={})
    both, one = (exactly(FRAME, formula=f"reaction ~ days{more}") for more in (" + late", ""))
    asked = conclusions.of(visit)
    asked.predictor, asked.by, asked.groups = "late", "days", "typical"
    assert conclusions.effect_choices(visit, one) == {
        "of": "days",
        "by": None,
        "groups": "observed",
    }
    assert conclusions.effect_names(visit, both)[0] == "contrast(late: True - False)"


def test_every_choice_that_changes_an_answer_changes_its_key():
    visit, run = (
        SimpleNamespace(about_table={}),
        exactly(FRAME, formula="log(reaction) ~ days + late"),
    )

    def keys(run=run):
        search = conclusions.search(visit, run, "days", of_effect=False)
        return conclusions.effect(visit, run).key, search.key

    seen = [keys(exactly(FRAME, formula="log(reaction) ~ days + late", drop_rows=[1])), keys()]
    changes = {"level": 0.5, "predictor": "late", "by": "days", "median": True}
    for name, value in (changes | {"unit": "subject", "share": 0.2}).items():
        setattr(conclusions.of(visit), name, value)
        seen.append(keys())
    assert len(set(seen)) == len(seen)
