import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixloo_core as ml
from mixloo_core.formula.design import Roles, build_design

FRAME = pd.DataFrame(
    {
        "name": list("ABCDEFGH"),
        "y": [1.5, 2.0, 0.5, 4.0, 3.5, 2.5, 1.0, 6.0],
        "a": [1.0, 2, 3, 4, 5, 6, 7, 9],
        "b size": [2.0, 1, 4, 3, 8, 5, 7, 6],
        "Air.Flow": [1.0, 1, 2, 2, 3, 3, 1, 2],
        "g": list("uvwuvwuv"),
        "day": [f"2020-01-0{day}" for day in range(1, 9)],
    }
)
A, B, FLOW, G = (FRAME[name] for name in ("a", "b size", "Air.Flow", "g"))


def design(frame=FRAME, **roles):
    return build_design(ml.Table.from_frame(frame), Roles(**roles))


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("a * `b size` - 1", {"a": A, "b size": B, "a:b size": A * B}),
        (
            "0 + log(Air.Flow + 1) + I(a^2)",
            {"log(Air.Flow + 1)": np.log(FLOW + 1), "I(a ^ 2)": A**2},
        ),
        ("g", {"Intercept": A * 0 + 1, "g[v]": G == "v", "g[w]": G == "w"}),
        ("0 + C(Air.Flow)", {f"C(Air.Flow)[{level}]": level == FLOW for level in (1, 2, 3)}),
        ("0 + a:g", {f"a:g[{level}]": A * (level == G) for level in "uvw"}),
        ("0 + . - g - a", {"b size": B, "Air.Flow": FLOW}),
        (
            "sqrt(`b size`) + I(a > 3)",
            {"Intercept": A * 0 + 1, "sqrt(`b size`)": np.sqrt(B), "I(a > 3)": A > 3},
        ),
    ],
)
def test_a_formula_gives_the_columns_that_it_names(terms, expected):
    made = design(formula=f"y ~ {terms}")
    assert made.names == tuple(expected)
    assert_allclose(made.x, np.column_stack(list(expected.values())).astype(float))


@pytest.mark.parametrize(
    "term",
    [
        "open('{}', 'w')",
        "I(open('{}', 'w'))",
        "{{open('{}', 'w')}}",
        "a.to_csv('{}')",
        "C(open('{}', 'w'))",
    ],
)
def test_a_formula_cannot_run_python(term, tmp_path):
    with pytest.raises(ml.InputError):
        design(formula="y ~ " + term.format(tmp_path / "written"))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y + a", "needs one '~'"),
        ("y ~ (a", "cannot be read"),
        ("~ a", "one response|cannot be read"),
        ("y ~ 1 | g", "brackets of its own"),
        ("y ~ log(a - 1)", "infinite or undefined in row 1"),
        ("y ~ log(g)", "which is text"),
        ("y ~ 0", "neither an intercept nor a predictor"),
        ("I(y / a) ~ a", "must be a column|it is the response"),
    ],
)
def test_a_bad_formula_is_refused_with_the_cause(formula, message):
    with pytest.raises(ml.InputError, match=message):
        design(formula=formula)


def test_identifiers_and_dates_are_not_predictors_and_the_user_is_told():
    made = design(response="y", exclude=["g"], offset="a")
    assert made.names == ("Intercept", "b size", "Air.Flow")
    assert made.labels == tuple("ABCDEFGH")
    assert "(identifier): name" in made.notes[0]
    assert "(date): day" in made.notes[1]


def test_dropped_rows_are_listed_and_the_others_keep_their_numbers():
    made = design(FRAME.assign(a=A.where(A != 2), g=G.where(A != 5)), formula="y ~ a + g")
    assert list(made.rows) == [1, 3, 4, 6, 7, 8]
    assert made.notes == (
        "Dropped 2 rows with missing values in a, g: 2, 5. (--missing, --not-missing)",
    )


def test_a_stray_word_among_numbers_is_named():
    with pytest.raises(ml.InputError, match="row 4 says 'four'"):
        design(FRAME.assign(a=[1, 2, 3, "four", 5, 6, 7, 8]), response="y")


def test_a_frame_of_numbers_kept_as_text_is_read_as_numbers():
    assert_allclose(design(FRAME.assign(a=A.astype(str)), formula="y ~ 0 + a").x[:, 0], A)
