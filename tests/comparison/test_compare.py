import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit

import mixloo_core as ml
from mixloo_core.comparison.weights import pseudo_bma_plus, stacking
from tests.problems import EXAMPLES, exactly, settings

HILLS = pd.read_csv(EXAMPLES / "hills.csv")
ANONYMOUS = HILLS.drop(columns="race")


def test_against_arviz(tmp_path):
    import arviz_stats
    import xarray

    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((150, 3)), columns=["a", "b", "y"])
    frame["y"] += 0.4 * frame["a"] + 0.35 * frame["b"]
    runs, trees = {}, {}
    for name in "ab":
        model = ml.build_model(frame, ml.ModelSpec(formula=f"y ~ {name}"))
        runs[name] = ml.analyse(model, settings(methods=["psis"]))
        ml.export_netcdf(runs[name], tmp_path / name)
        trees[name] = xarray.open_datatree(tmp_path / name, engine="h5netcdf").load()
    ours, theirs = ml.compare(runs).table.set_index("model"), arviz_stats.compare(trees)
    assert list(ours.index) == list(theirs.index)
    # ArviZ may round to a decimal, and divides by n where R's loo divides by n − 1.
    assert_allclose(ours["elpd_diff"].abs(), theirs["elpd_diff"].abs().astype(float), atol=0.51)
    assert_allclose(ours["se_diff"], theirs["dse"].astype(float), atol=0.1)
    assert_allclose(ours["stacking"], theirs["weight"].astype(float), atol=0.01)
    worse = ours.iloc[1]
    assert worse["p_worse"] == pytest.approx(stats.norm.sf(worse["elpd_diff"] / worse["se_diff"]))


def test_weights_against_closed_forms():
    specialists = np.log(np.eye(3)[[0] * 6 + [1] * 3 + [2]] + 1e-300)
    assert_allclose(stacking(specialists), [0.6, 0.3, 0.1], atol=1e-5)
    # With two rows, the bootstrap's share of the first is uniform.
    wanted = integrate.quad(lambda u: expit(2 * (3 * u - (1 - u))), 0, 1)[0]
    assert pseudo_bma_plus(np.array([[3.0, 0], [-1, 0]]))[0] == pytest.approx(wanted, abs=0.03)


@pytest.mark.parametrize("frame", [HILLS, ANONYMOUS], ids=["by id", "by content"])
def test_rows_are_aligned_by_identity(frame):
    full, short = (exactly(frame, formula=f) for f in ("time ~ dist + climb", "time ~ dist"))
    shuffled = exactly(frame.sample(frac=1, random_state=0), formula="time ~ dist")
    wanted = ml.compare({"full": full, "short": short})
    found = ml.compare({"full": full, "short": shuffled})
    pd.testing.assert_frame_equal(found.differences, wanted.differences, atol=1e-6)
    cautions = " ".join(found.cautions)
    assert "With only 35 rows" in cautions
    assert "rests on" in cautions


def test_a_small_difference_gets_a_caution():
    runs = {str(s): exactly(HILLS, response="time", prior_scale=s) for s in (50, 100)}
    assert any("within 4 of the best" in line for line in ml.compare(runs).cautions)


def test_missing_values_are_counted_and_the_models_refitted_on_the_common_rows(mixloo, tmp_path):
    HILLS.assign(climb=HILLS["climb"].mask(HILLS.index < 3)).to_csv(data := tmp_path / "d.csv")
    files = [tmp_path / f"{name}.mixloo" for name in ("dist", "climb")]
    for file in files:
        mixloo("run", data, "--formula", f"time ~ {file.stem}", "--methods", "best", "--out", file)
    refused = mixloo("compare", *files)
    assert refused.status == 2
    assert "dist has 35 rows, climb has 32 rows, and they share 32" in refused.err
    result = mixloo("compare", *files, "--refit-common", "--json").json
    assert (result["n"], result["labels"][0]) == (32, "4 (Ben Rha)")
    assert [model["model"] for model in result["models"]] == ["dist", "climb"]
    assert "rows that drive" in mixloo("compare", *files, "--refit-common").out


def test_different_responses_and_a_density_against_a_mass_are_refused():
    time = exactly(HILLS, formula="time ~ dist")
    with pytest.raises(ml.InputError, match="predict different responses"):
        ml.compare({"a": time, "b": exactly(HILLS, formula="climb ~ dist")})
    counts = ml.build_model(HILLS, ml.ModelSpec(formula="climb ~ dist", family="negative-binomial"))
    mass = ml.analyse(counts, settings(methods=["psis"], draws=50, chains=1))
    with pytest.raises(ml.InputError, match="density cannot be compared with a probability"):
        ml.compare({"a": mass, "b": exactly(HILLS, formula="climb ~ dist")})


def test_a_log_response_is_scored_as_the_lognormal_density_of_the_response():
    logged = exactly(HILLS, formula="log(time) ~ dist", sigma=0.3)
    found = ml.compare({"plain": exactly(HILLS, formula="time ~ dist"), "log": logged})
    law = stats.lognorm(logged.predictions.sd, scale=np.exp(logged.predictions.mean))
    elpd = found.table.set_index("model")["elpd"]
    assert elpd["log"] == pytest.approx(law.logpdf(HILLS["time"]).sum())


def test_rows_without_any_identity_need_the_users_word():
    values = np.random.default_rng(0).normal(-1, 0.1, (2, 100, 9))
    runs = {
        k: ml.analyse_log_lik(v, draws_from="posterior") for k, v in zip("ab", values, strict=True)
    }
    with pytest.raises(ml.InputError, match="Nothing but their order"):
        ml.compare(runs)
    assert len(ml.compare(runs, same_order=True).differences) == 9


def test_the_sweep_against_the_kernel_form():
    frame = (ANONYMOUS - ANONYMOUS.mean()) / ANONYMOUS.std()
    spec = {"response": "time", "sigma": 0.3, "intercept": False, "standardize": False}
    sweep = ml.sweep_prior_scale(exactly(frame, **spec).model, [0.03, 1])
    x, y = frame[["dist", "climb"]].to_numpy(), frame["time"].to_numpy()
    for scale, elpd in zip(sweep["prior_scale"], sweep["elpd"], strict=True):
        inverse = np.linalg.inv(scale**2 * x @ x.T + 0.09 * np.eye(35))
        sd = inverse.diagonal() ** -0.5
        assert elpd == pytest.approx(stats.norm(0, sd).logpdf(inverse @ y * sd**2).sum())


@pytest.mark.parametrize("response", ["s | trials(N)", "cbind(s, N - s)"])
@pytest.mark.parametrize("group", [None, "g"])
def test_a_binomial_is_compared_with_a_poisson_but_not_with_other_trials(response, group):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"N": rng.integers(20, 40, 30), "g": np.tile(list("abcdefghij"), 3)})
    frame = frame.assign(s=rng.binomial(frame["N"], 0.2), M=frame["N"] + 1)

    def fitted(formula, family):
        model = ml.build_model(frame, ml.ModelSpec(formula=formula, family=family))
        return ml.analyse(ml.by_group(model, group) if group else model, settings(methods=["psis"]))

    runs = {"a": fitted(f"{response} ~ 1", "binomial")}
    runs["b"] = fitted("s ~ offset(log(N))", "poisson")
    assert len(ml.compare(runs).differences) == (10 if group else 30)
    for first in "ab":
        with pytest.raises(ml.InputError, match="predict different responses"):
            ml.compare({first: runs[first]} | runs | {"c": fitted("s | trials(M) ~ 1", "binomial")})
