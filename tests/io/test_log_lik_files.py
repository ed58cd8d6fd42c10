"""Draws made elsewhere."""

import h5py
import numpy as np
import pandas as pd
import pytest
from arviz_base import from_dict
from numpy.testing import assert_allclose

import mixloo_core as ml

VALUES = np.random.default_rng(0).normal(-2, 0.3, (2, 60, 3)).round(5)


def cmdstan(folder, names=("log_lik",), warmup=0):
    """Laid out as CmdStan's reference manual describes its CSV output."""
    for chain, values in enumerate(VALUES):
        frame = pd.DataFrame({"lp__": values.sum(axis=1), "divergent__": 0, "mu": values[:, 0]})
        for k, name in enumerate(names):
            frame[[f"{name}.{i}" for i in (1, 2, 3)]] = values - k
        header, *lines = frame.to_csv(index=False).splitlines()
        early = [",".join(["9"] * frame.shape[1])] * warmup
        top = f"# model = m\n#     save_warmup = {str(bool(warmup)).lower()}"
        text = [top, header, *early, "# Adaptation terminated", "# 1, 1", *lines, "# Elapsed Time"]
        (folder / f"chain{chain}.csv").write_text("\n".join(text))
    return sorted(folder.glob("chain*.csv"))


def netcdf(folder, **groups):
    tree = from_dict(
        {"posterior": {"mu": VALUES[..., 0]}} | groups,
        coords={"id": list("abc")},
        dims={"y": ["id"]},
    )
    tree.to_netcdf(folder / "fit.nc", engine="h5netcdf")
    return folder / "fit.nc"


def test_every_format_gives_the_same_values(tmp_path):
    flat = pd.DataFrame(VALUES.reshape(-1, 3))
    np.save(tmp_path / "a.npy", VALUES)
    np.savetxt(tmp_path / "bare.csv", flat, delimiter=",")
    flat.to_csv(tmp_path / "pandas.csv")
    flat.set_axis(["V1", "V2", "V3"], axis=1).to_csv(tmp_path / "r.csv", sep=";", decimal=",")
    tidy = flat.set_axis([f"log_lik[{i}]" for i in (1, 2, 3)], axis=1)
    tidy.assign(**{".chain": np.repeat([1, 2], 60), ".draw": range(120)}).to_csv(
        tmp_path / "tidy.csv", index=False
    )
    sources = [cmdstan(tmp_path, warmup=7), netcdf(tmp_path, log_likelihood={"y": VALUES})]
    for source in [*sources, tmp_path / "a.npy", tmp_path / "tidy.csv"]:
        data = ml.read_log_lik(source)
        assert data.shape == "2 chains × 60 draws × 3 rows"
        assert_allclose(data.values, VALUES)
    for name in ("bare.csv", "pandas.csv", "r.csv"):
        assert_allclose(ml.read_log_lik(tmp_path / name).values, flat.to_numpy()[None])
    assert ml.read_log_lik(sources[1]).observations.labels == ("a", "b", "c")


def test_several_likelihoods_are_chosen_summed_or_joined(tmp_path, mixloo):
    files = cmdstan(tmp_path, ("log_lik_a", "log_lik_b"))
    command = ["loglik", *files, "--draws-from", "posterior"]
    assert "several log-likelihoods: log_lik_a, log_lik_b" in mixloo(*command).err
    assert_allclose(ml.read_log_lik(files, variables="log_lik_b").values, VALUES - 1)
    assert_allclose(ml.read_log_lik(files, combine="sum").values, 2 * VALUES - 1)
    joined = mixloo(*command, "--combine", "join", "--json")
    assert "Read 2 chains × 60 draws × 6 rows" in joined.err
    assert joined.json["labels"][3] == "log_lik_b[1]"


def test_without_a_likelihood_it_says_how_to_add_one(tmp_path):
    with pytest.raises(ml.InputError, match=r"no log-likelihood.*generated quantities"):
        ml.read_log_lik(cmdstan(tmp_path, ("theta",)))
    with pytest.raises(ml.InputError, match="compute_log_likelihood"):
        ml.read_log_lik(netcdf(tmp_path))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_values_that_are_not_finite_name_their_row(tmp_path, bad):
    values = VALUES.copy()
    values[:, :2, 1] = bad
    with pytest.raises(ml.InputError, match=r"row 2 \(b\) is NaN or infinite in 4 draws"):
        ml.read_log_lik(netcdf(tmp_path, log_likelihood={"y": values}))


def test_damaged_unequal_and_unsafe_files_are_refused(tmp_path):
    files = cmdstan(tmp_path)
    files[1].write_text("\n".join(files[1].read_text().splitlines()[:-9]))
    np.save(tmp_path / "pickle.npy", np.array([{}, {}], object))
    (tmp_path / "cut.nc").write_bytes(netcdf(tmp_path).read_bytes()[:900])
    (tmp_path / "word.csv").write_text("a,b\n1,2\n3,oops\n")
    with h5py.File(tmp_path / "linked.nc", "w") as file:
        file["log_likelihood"] = h5py.ExternalLink(tmp_path / "fit.nc", "/posterior")
    for source, message in [
        (files, "same length"),
        (tmp_path / "pickle.npy", "cannot be read"),
        (tmp_path / "cut.nc", "cannot be read"),
        (tmp_path / "word.csv", "Line 3, column 2 says 'oops'"),
        (tmp_path / "linked.nc", "links to other files"),
    ]:
        with pytest.raises(ml.InputError, match=message):
            ml.read_log_lik(source)


@pytest.mark.parametrize("kind", ["posterior", "mixture"])
def test_a_constant_column_is_exact_and_unflagged(kind):
    values = VALUES * 20
    values[..., 2] = -1.25
    for estimate in ml.analyse_log_lik(values, draws_from=kind).estimates.values():
        assert estimate.pointwise[2] == pytest.approx(-1.25, abs=1e-12)
        assert not estimate.flagged[2]


@pytest.mark.parametrize("shift", [1000, -1000])
def test_shifting_a_column_shifts_its_elpd_and_nothing_else(shift):
    moved = np.array([0, shift, 0])
    before, after = (
        ml.analyse_log_lik(v, draws_from="posterior") for v in (VALUES, VALUES + moved)
    )
    for old, new in zip(before.estimates.values(), after.estimates.values(), strict=True):
        assert_allclose(new.pointwise - moved, old.pointwise, atol=1e-9)
        assert_allclose(new.pointwise_mcse, old.pointwise_mcse, atol=1e-9)
        assert (new.flagged == old.flagged).all()
        assert new.p_loo == pytest.approx(old.p_loo)
