"""Tables, formulas and draws as other programs write them: further inputs of each kind."""

import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from numpy.testing import assert_allclose

import mixloo_core as ml
from tests.problems import ROOT

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({name: RNG.normal(5, 1, 40).round(2) for name in ("y", "x", "z")}).assign(
    g=np.tile(["north", "south"], 20), s=RNG.integers(0, 5, 40), t=RNG.integers(6, 20, 40)
)
PLAIN = FRAME[["y", "x"]]


def model_of(frame, **spec):
    table = ml.read_table(frame.to_csv(index=False).encode(), name="t.csv")
    return ml.build_model(table, ml.ModelSpec(**spec))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *((name, range(1, 41)) for name in ("X", "Unnamed: 0", "S.No", "rownames", "Obs", "index")),
        ("PatientID", RNG.permutation(9000)[:40]),
        ("subject", np.repeat(np.arange(8), 5)),
        ("household_id", [f"h{i % 9}" for i in range(40)]),
    ],
)
def test_an_identifier_is_no_predictor(name, values):
    frame = pd.concat([pd.DataFrame({name: values}), PLAIN.rename(columns={"x": "w"})], axis=1)
    for spec in ({"response": "y"}, {"formula": "log(y) ~ ."}):
        model = model_of(frame, **spec)
        assert model.design.names == ("Intercept", "w")
        assert (f"(1 | {name})" in " ".join(model.notes)) == (len(set(values)) < 40)


@pytest.mark.parametrize("form", ["{:.2f}%", "${:,.2f}", "{:.2f} €", "{:.2f} kg", "USD {:.2f}"])
def test_a_decorated_number_is_a_number(form):
    model = model_of(PLAIN.assign(x=(1000 * PLAIN["x"]).map(form.format)), response="y")
    assert_allclose(model.design.x[:, 1], 1000 * PLAIN["x"])


@pytest.mark.parametrize("code", [-999, 9999, -99, 999.9])
def test_a_missing_code_is_pointed_out_and_can_be_declared(code):
    frame = PLAIN.assign(x=PLAIN["x"].mask(PLAIN.index < 2, code))
    note = model_of(frame, response="y").notes[0]
    assert f"is {code} in 2 rows" in note and note.endswith("(--missing)")
    assert model_of(frame, response="y", missing=[str(code)]).design.rows[0] == 3


def test_a_stray_word_is_named():
    with pytest.raises(ml.InputError, match="row 4 says 'refused'"):
        model_of(
            PLAIN.assign(x=PLAIN["x"].astype(object).mask(PLAIN.index == 3, "refused")),
            response="y",
        )


@pytest.mark.parametrize("kind", ["sav", "dta", "xport", "rds", "rda"])
def test_a_statistical_file_opens_with_its_labels(kind, tmp_path):
    frame, path = FRAME[["y", "x", "g"]], tmp_path / f"data.{kind}"
    if kind in ("rds", "rda"):
        frame = frame.assign(g=pd.Categorical(frame["g"].astype(object)))
        getattr(rdata, f"write_{kind}")(path, frame if kind == "rds" else {"d": frame})
    elif kind == "xport":
        pyreadstat.write_xport(frame, path)
    else:
        coded, labels = frame.assign(g=1 + (frame["g"] == "south")), {1: "north", 2: "south"}
        getattr(pyreadstat, f"write_{kind}")(coded, path, variable_value_labels={"g": labels})
    found = ml.build_model(ml.read_table(path), ml.ModelSpec(response="y")).design
    expected = model_of(FRAME[["y", "x", "g"]], response="y").design
    assert found.names == expected.names
    assert_allclose(found.x, expected.x)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("s | trials(t) ~ x", {"formula": "s ~ x", "trials": "t"}),
        ("cbind(s, t - s) ~ x", {"formula": "s ~ x", "trials": "t"}),
        ("s ~ offset(log(t)) + x", {"formula": "s ~ x", "offset": "log(t)"}),
        ("s | rate(t) ~ x", {"formula": "s ~ x", "offset": "log(t)"}),
        ("y ~ as.factor(s)", {"formula": "y ~ C(s)"}),
        ("y ~ . - G - S - t", {"formula": "y ~ x + z"}),
        ("y ~ poly(x, 2, raw = TRUE)", {"formula": "y ~ x + I(x^2)"}),
    ],
)
def test_a_formula_as_r_users_type_it(typed, meant):
    found, expected = model_of(FRAME, formula=typed), model_of(FRAME, **meant)
    assert found.family.name == expected.family.name
    for part in ("x", "trials", "offset"):
        assert_allclose(getattr(found, part), getattr(expected, part))


def test_a_misspelt_term_after_a_minus_is_refused():
    with pytest.raises(ml.InputError, match="zz"):
        model_of(FRAME, formula="y ~ . - zz")


def test_a_table_that_was_sorted_and_numbered_anew_is_matched_by_content():
    def run(frame, formula):
        numbered = frame.assign(id=np.arange(1, 41))
        return ml.analyse(model_of(numbered, formula=formula), ml.Settings(methods=["best"]))

    first, same, moved = (
        run(*pair)
        for pair in ((FRAME, "y ~ x"), (FRAME, "y ~ z"), (FRAME.sort_values("z"), "y ~ z"))
    )
    tables = [ml.compare({"a": first, "b": other}).table["se_diff"] for other in (same, moved)]
    assert_allclose(*tables, atol=1e-6)


MU = RNG.normal(0, 0.3, (4, 150, 1))
DRAWS = -0.92 - (np.linspace(-2, 3, 12) - MU) ** 2 / 2
FLAT = DRAWS.reshape(600, 12)


def long_form():
    chain, draw, row = (axis.ravel() + 1 for axis in np.indices(DRAWS.shape))
    return pd.DataFrame({"chain": chain, "draw": draw, "obs": row, "log_lik": DRAWS.ravel()})


def saved(save, array):
    save(file := io.BytesIO(), array)
    return file.getvalue()


WRITTEN = {
    "pandas, with its index": (pd.DataFrame(FLAT).to_csv().encode(), 1),
    "NumPy text": (saved(np.savetxt, FLAT), 1),
    "NumPy archive": (saved(np.savez, DRAWS), 4),
    "R's order of axes": (saved(np.save, DRAWS.swapaxes(0, 1)), 4),
    "transposed": (saved(np.save, FLAT.T), 1),
    "long": (long_form().to_csv().encode(), 4),
    "flattened by R, without names": (
        saved(np.savetxt, DRAWS.transpose(1, 2, 0).reshape(150, -1)),
        4,
    ),
    "a draws data frame": (
        pd.DataFrame(FLAT, columns=[f"log_lik[{i}]" for i in range(1, 13)])
        .assign(mu=MU.ravel(), **{".chain": np.repeat([1, 2, 3, 4], 150), ".draw": range(1, 601)})
        .to_csv(index=False)
        .encode(),
        4,
    ),
}


@pytest.mark.parametrize("form", WRITTEN)
def test_draws_in_any_layout(form):
    content, chains = WRITTEN[form]
    assert_allclose(ml.read_log_lik({"file": content}).values, DRAWS.reshape(chains, -1, 12))


@pytest.mark.parametrize("suffix", ["xls", "ods"])
def test_older_and_open_workbooks(suffix):
    """xlwt and odfpy wrote these files, from the values below."""
    frame = ml.read_table(ROOT / "tests" / "fixtures" / "workbooks" / f"doses.{suffix}").frame
    assert frame["site"].tolist() == ["Århus", "Bern", "Bern", "Cádiz"]
    np.testing.assert_array_equal(frame["dose"], [0.5, 1.25, np.nan, 4])
    assert frame["count"].tolist() == [3, 0, 12, 7]
