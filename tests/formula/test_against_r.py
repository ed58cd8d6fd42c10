"""A formula spans the columns that R's model.matrix gives it. answers.R wrote R's answers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixloo_core as ml
from mixloo_core.formula.parser import parse
from tests.problems import ROOT

FOLDER = ROOT / "tests" / "fixtures" / "formulas"
TABLE = ml.read_table(FOLDER / "table.csv")
ANSWERS = pd.read_csv(FOLDER / "answers.csv").set_index("formula")
VECTORS = ["v1", "v2", "v3"]


def disagreement(formula, standardize):
    model = ml.build_model(TABLE, ml.ModelSpec(formula=formula, standardize=standardize))
    u, sizes, _ = np.linalg.svd(model.x / np.abs(model.x).max(axis=0), full_matrices=False)
    basis, answer = u[:, sizes > 1e-10 * sizes[0]], ANSWERS.loc[formula]
    if basis.shape != (answer["rows"], answer["rank"]):
        return f"{formula}: {basis.shape}, not {answer['rows'], answer['rank']}"
    lengths = ((basis.T @ TABLE.frame.loc[model.design.rows, VECTORS].to_numpy()) ** 2).sum(axis=0)
    return None if np.allclose(lengths, answer[VECTORS], 0, 1e-4) else f"{formula}: other columns"


@pytest.mark.parametrize("standardize", [True, False])
def test_the_column_space(standardize):
    assert len(ANSWERS) > 400
    assert list(filter(None, (disagreement(text, standardize) for text in ANSWERS.index))) == []


def test_a_trees_text_gives_the_tree_again():
    for formula in ANSWERS.index:
        assert parse(str(parse(formula))) == parse(formula)


def test_any_few_rows_are_encoded_as_they_were_fitted():
    """Three rows have other means, ranges and levels than the table."""
    for formula in ANSWERS.index:
        model = ml.build_model(TABLE, ml.ModelSpec(formula=formula))
        rows = TABLE.only(model.design.rows[[40, 3, 17]] - 1)
        again = model.on(model.design.encoder.read(rows))
        assert_allclose(again.x, model.x[[40, 3, 17]], 0, 1e-7, err_msg=formula)
