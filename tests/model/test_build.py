import numpy as np
import pandas as pd
import pytest

import mixloo_core as ml

X = [-2.0, -1.0, -0.5, 0.2, 0.9, 1.7, 2.1, 3.0]


def build(columns, **spec):
    return ml.build_model(pd.DataFrame({"x": X} | columns), ml.ModelSpec(response="y", **spec))


@pytest.mark.parametrize(
    ("y", "family"),
    [
        (["no", "YES", "yes", "No"] * 2, "bernoulli"),
        ([1, 2] * 4, "bernoulli"),
        ([0, 1, 2, 3] * 2, "poisson"),
        ([0, 1, 2, 90] * 2, "negative-binomial"),
        ([170, 182, 165, 190] * 2, "gaussian"),
        (X[::-1], "gaussian"),
    ],
)
def test_the_family_is_guessed_and_reported(y, family):
    model = build({"y": y})
    assert model.family.name == family
    assert any(f"Guessed the {family}" in note for note in model.notes)


@pytest.mark.parametrize(
    ("columns", "spec", "message"),
    [
        ({"y": [1] * 8}, {"family": "bernoulli"}, "both outcomes"),
        ({"y": [3.5] * 8}, {}, "is 3.5 in every row"),
        ({"y": range(8)}, {"family": "bernoulli"}, "is 2 in row 3"),
        ({"y": X}, {"family": "poisson"}, "is -2 in row 1"),
        ({"y": range(8)}, {"family": "binomial"}, "needs a column of trials"),
        ({"y": range(8), "m": [5] * 8}, {"trials": "m"}, "is 6 in row 7"),
        ({"y": range(8), "e": [365] * 8}, {"offset": "e"}, r"use log\(e\)"),
        ({"y": range(8)}, {"family": "poisson", "sigma": 1}, "--sigma does not apply"),
        ({"y": range(8)}, {"slab_df": 3}, "--slab-df does not apply"),
        ({"y": range(8)}, {"family": "gausian"}, "Did you mean 'gaussian'"),
        ({"y": range(8)}, {"prior_scale": np.nan}, "must be a positive number"),
        ({"y": range(8)}, {"sigma": "empirical-bayes", "prior": "laplace"}, "closed form"),
    ],
)
def test_a_model_that_cannot_be_is_refused_with_the_cause(columns, spec, message):
    with pytest.raises(ml.InputError, match=message):
        build(columns, **spec)


@pytest.mark.parametrize(
    ("columns", "family", "message"),
    [
        ({"y": [0, 0, 0, 0, 1, 1, 1, 1]}, "bernoulli", "improper here: the predictors separate"),
        ({"y": [1, 0, 0, 0, 0, 1, 1, 1]}, "bernoulli", "once row 1 is left out"),
        ({"y": range(8), "g": list("aaaabbbc")}, "gaussian", "once row 8 is left out"),
        ({"y": range(8), "twice": 2 * np.array(X)}, "gaussian", "combination of the other"),
        ({"y": [1, 2, 3, 4, 5, 0, 0, 2], "g": list("aaaaabbb")}, "poisson", "once row 8"),
        ({"y": [*X[:7], 9]}, "gaussian", "row 8 is left out: the other rows are fitted exactly"),
    ],
)
def test_a_flat_prior_is_refused_where_a_posterior_would_be_improper(columns, family, message):
    with pytest.raises(ml.InputError, match=message):
        build(columns, family=family, prior="flat")


def test_the_flat_prior_check_agrees_with_trying_every_row():
    """With one predictor, the classes are separated exactly when their ranges do not overlap."""
    x, verdicts = np.array(X), set()
    for pattern in range(1, 255):
        y = (pattern >> np.arange(8)) & 1
        proper = True
        for row in range(8):
            ones, zeros = (np.delete(x, row)[np.delete(y, row) == level] for level in (1, 0))
            proper &= bool(
                ones.size and zeros.size and ones.min() < zeros.max() and zeros.min() < ones.max()
            )
        try:
            accepted = bool(build({"y": y}, prior="flat"))
        except ml.InputError:
            accepted = False
        assert accepted == proper
        verdicts.add(proper)
    assert verdicts == {True, False}


def test_the_digest_sees_a_single_changed_cell():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 300))).add_prefix("c")
    digests = []
    for value in (1.0, 1.0, 1.0 + 1e-12):
        frame.iloc[1234, 217] = value
        digests.append(ml.build_model(frame, ml.ModelSpec(response="c0")).digest)
    assert digests[0] == digests[1] != digests[2]
