"""Draws that are not what they seem. CmdStan, R and ArviZ wrote the files that bear their names."""

import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from arviz_base import from_dict
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mixloo_core as ml
from mixloo_core.report.verdict import verdict
from tests.problems import SEED

FILES = Path(__file__).parents[1] / "fixtures" / "draws"


def posterior(n=24, sd=1.0, chains=4, draws=250, seed=0):
    """Normal data, and their log-likelihoods at exact draws of the mean and the sd."""
    rng = np.random.default_rng([SEED, seed])
    y = sd * rng.permutation(stats.norm.ppf((np.arange(n) + 0.6) / (n + 0.4)))
    sigma = np.sqrt(n * y.var() / rng.chisquare(n - 1, (chains, draws, 1)))
    return y, stats.norm.logpdf(y, rng.normal(y.mean(), sigma / n**0.5), sigma)


Y, VALUES = posterior()
FLAT = VALUES.reshape(-1, 24)


def read(frame, header=True, **options):
    text = pd.DataFrame(frame).to_csv(index=False, header=header)
    return ml.read_log_lik({"draws.csv": text.encode()}, **options)


def judged(data):
    return verdict(ml.analyse_log_lik(data, draws_from="posterior"))


def bare(name):
    """CmdStan's file as pandas or R pass it on: without its comments."""
    return pd.read_csv(FILES / f"{name}.csv.gz", comment="#")


def netcdf(values, dims=("subj", "trial"), coords=None, observed=None, **groups):
    groups |= {} if observed is None else {"observed_data": {"y": observed}}
    tree = from_dict(
        {"log_likelihood": {"y": values}} | groups, coords=coords, dims=dims and {"y": list(dims)}
    )
    return {"fit.nc": bytes(tree.to_netcdf(engine="h5netcdf"))}


@pytest.mark.parametrize("method", ["variational", "pathfinder", "laplace"])
def test_an_approximation_is_refused_with_or_without_comments(method):
    frame = bare(method)
    own = {name: frame[name].to_numpy()[None] for name in frame if name.endswith("__")}
    np.savez(archive := io.BytesIO(), log_lik=FLAT, **own)
    for source in (
        FILES / f"{method}.csv.gz",
        {"a.csv": frame.to_csv().encode()},
        {"a.npz": archive.getvalue()},
        netcdf(VALUES, None, sample_stats={k.rstrip("_"): v for k, v in own.items()}),
    ):
        with pytest.raises(ml.InputError, match=f"{method}.*only approximates"):
            ml.read_log_lik(source)


def test_variational_draws_show_by_their_log_density_alone():
    found = judged(read(bare("variational").drop(columns=["log_p__", "log_g__"])))
    assert not found.trusted and "lp__ is 0 in every draw" in " ".join(found.reasons)


def test_warm_up_in_generated_quantities_is_named_and_can_be_skipped(mixloo, tmp_path):
    sampled = ml.read_log_lik(FILES / "sampled.csv.gz")
    assert not sampled.doubts
    for data in (ml.read_log_lik(FILES / "generated.csv.gz"), read(bare("generated"))):
        assert "saved warm-up" in " ".join(judged(data).reasons)
    command = ("loglik", FILES / "generated.csv.gz", "--draws-from", "posterior", "--json")
    skipped = mixloo(*command, "--skip-draws", 150).json
    wanted = ml.analyse_log_lik(sampled, draws_from="posterior").estimates["psis"].pointwise
    assert_allclose(skipped["methods"]["psis"]["pointwise"], wanted, atol=1e-5)
    assert "warm-up" not in str(skipped["verdict"])
    assert "Cannot skip 350" in mixloo(*command, "--skip-draws", 350).err


def stuck(chains, moves=0):
    values = VALUES.copy()
    values[chains, moves:] = values[chains, moves : moves + 1]
    return values


@pytest.mark.parametrize(
    "values",
    [
        stuck([0])[:1],
        stuck([0], 2)[:1],
        stuck([2]),
        stuck([0, 1, 2, 3]),
        stuck([2]).reshape(-1, 24),
    ],
    ids=["alone", "after two moves", "one of four", "all four", "among stacked chains"],
)
def test_a_stuck_chain_flags_every_row(values):
    assert ml.analyse_log_lik(values, draws_from="posterior").estimates["psis"].flagged.all()


def test_divergences_count_under_any_name():
    assert "moved 0 times" in " ".join(judged(ml.read_log_lik(FILES / "stuck.csv.gz")).reasons)
    marks = np.arange(1000) % 4 == 0
    frame = pd.DataFrame(FLAT).add_prefix("log_lik.")
    for data in (
        read(frame.assign(divergent__=marks * 1)),
        read(frame.assign(diverging=marks)),
        ml.read_log_lik(netcdf(VALUES, None, sample_stats={"diverging": marks.reshape(4, -1)})),
    ):
        assert (data.divergences, data.values.shape[2], judged(data).trusted) == (250, 24, False)


def test_copies_of_one_chain_are_doubted():
    assert "copies" in " ".join(judged(VALUES[[0, 0, 0, 0]]).reasons)


@pytest.mark.parametrize(
    "name", ["sorted", "transposed", "rstan", "posterior", "coda", "extracted", "total"]
)
def test_an_r_array_keeps_its_names(name):
    for variable in (None, "log_lik"):
        data = ml.read_log_lik(FILES / f"{name}.rds", variables=variable)
        assert len(data.values) == (2 if name in ("rstan", "posterior", "coda") else 1)
        assert_array_equal(data.values.reshape(120, -1), np.loadtxt(FILES / "terms.txt"))


def test_a_matrix_among_other_r_objects_keeps_its_names():
    data = ml.read_log_lik(FILES / "workspace.RData", variables="m")
    assert_array_equal(data.values[0], np.loadtxt(FILES / "terms.txt"))


@pytest.mark.parametrize("form", ["log_lik[{}]", "log_lik.{}", "log_lik.{}.", "ll_{}", "V{}", "{}"])
@pytest.mark.parametrize("first", [0, 1])
def test_columns_sorted_as_text_are_put_in_order(form, first):
    frame = pd.DataFrame(FLAT, columns=[form.format(first + i) for i in range(24)])
    data = read(frame.sort_index(axis=1))
    assert_allclose(data.values[0], FLAT)
    assert data.observations.rows.tolist() == list(range(1, 25))
    assert "were put in that order" in " ".join(data.notes)


def test_rows_keep_their_numbers_and_ids_their_order():
    def names(*columns):
        data = read(pd.DataFrame(FLAT[:, :3], columns=columns))
        assert_allclose(data.values[0], FLAT[:, :3])
        return data.observations.name_rows([0, 1, 2])

    assert names("log_lik[2]", "log_lik[3]", "log_lik[5]") == ["2", "3", "5"]
    assert names("V2", "V3", "V4") == ["1", "2", "3"]
    assert names("ll[907]", "ll[101]", "ll[bo]") == ["1 (907)", "2 (101)", "3 (bo)"]
    assert names("S3", "S1", "S2") == ["1 (S3)", "2 (S1)", "3 (S2)"]
    with pytest.raises(ml.InputError, match="same index"):
        names("log_lik[1]", "log_lik[2]", "log_lik[1]")


@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("cell", ["nan", "NA", "", "#NUM!", "-inf"])
@pytest.mark.parametrize("place", [1, 22])
def test_a_broken_column_is_refused_by_its_number(header, cell, place):
    frame = pd.DataFrame(FLAT).astype(object)
    frame[place] = cell
    with pytest.raises(ml.InputError, match=f"row {place + 1} is NaN or infinite in 1,000 draws"):
        read(frame, header)


def test_only_a_delimiter_that_ends_every_line_is_passed_over():
    frame = pd.DataFrame(FLAT)
    assert_allclose(read(frame.assign(end=""), False).values[0], FLAT)
    with pytest.raises(ml.InputError, match="row 25 is NaN"):
        read(frame.assign(end="nan"), False)
    with pytest.raises(ml.InputError, match="row 1 is NaN"):
        read(frame.assign(end="")[["end", *frame]], False)


@pytest.mark.parametrize("multiple", [1, -2])
@pytest.mark.parametrize("place", [0, 24])
@pytest.mark.parametrize("header", [False, True])
def test_a_total_is_no_row(multiple, place, header):
    table = np.insert(FLAT, place, multiple * FLAT.sum(axis=1), axis=1).round(2)
    data = read(table, header)
    assert_allclose(data.values[0], FLAT.round(2))
    assert data.observations.rows.tolist() == list(range(1, 25))
    assert read(table, header, keep_all=True).values.shape[2] == 25
    assert f"Row {place + 1} is the total" in " ".join(judged(table).reasons)


def test_a_parameter_or_a_sum_beside_numbered_columns_is_no_row():
    frame = pd.DataFrame(np.tile(FLAT, 2)).add_prefix("V")
    extra = {"sigma": np.exp(FLAT[:, 0]), "mean": FLAT.mean(axis=1), "total": FLAT.sum(axis=1)}
    assert read(frame.assign(**extra)).values.shape[2] == 48


@pytest.mark.parametrize("fill", [0, np.nan, -1.5])
def test_unobserved_cells_of_a_grid_are_no_rows(fill):
    gaps = np.isin(np.arange(24), [3, 7, 20])
    grid = np.where(gaps, fill, VALUES).reshape(4, 250, 6, 4)
    observed = np.where(gaps, np.nan, Y).reshape(6, 4)
    for known in [observed] + [None] * (fill != -1.5):
        data = ml.read_log_lik(netcdf(grid, coords={"subj": list("abcdef")}, observed=known))
        assert_allclose(data.values, VALUES[..., ~gaps])
        assert data.observations.name_rows([3]) == ["5 (b, 0)"]
    grid[..., 0, 0] = np.nan
    with pytest.raises(ml.InputError, match=r"row 1 \(subj 0, trial 0\) is NaN"):
        ml.read_log_lik(netcdf(grid, observed=observed))


@pytest.mark.parametrize("sd", [1e-4, 0.1, 1, 100])
@pytest.mark.parametrize("n", [24, 300])
def test_only_logarithms_are_trusted(sd, n):
    values = posterior(n, sd)[1]
    assert not ml.analyse_log_lik(values, draws_from="posterior").model.cautions
    for wrong in [np.exp(values), *([-values, -2 * values] if sd >= 0.1 else [])]:
        found = judged(wrong)
        assert not found.trusted and "Give log p" in " ".join(found.reasons)


def test_a_doubt_outlives_saving_and_reaches_the_comparison(tmp_path):
    wrong, right = (ml.analyse_log_lik(v, draws_from="posterior") for v in (np.exp(VALUES), VALUES))
    ml.save_run(wrong, tmp_path / "a.mixloo")
    runs = {"wrong": ml.load_run(tmp_path / "a.mixloo"), "right": right}
    assert "cannot be trusted" in ml.compare(runs, same_order=True).conclusion


@pytest.mark.parametrize(
    ("shape", "dims", "coords", "known"),
    [
        ((6, 4), ("subj", "trial"), {"subj": list("abcdef")}, False),
        ((4, 4), ("subj", "trial"), None, False),
        ((4, 4), ("home", "away"), {"home": list("abcd"), "away": list("abcd")}, False),
        ((4, 4), None, None, True),
        ((6, 4), None, None, False),
    ],
)
def test_files_whose_dimensions_are_swapped_are_compared_cell_by_cell(shape, dims, coords, known):
    size = shape[0] * shape[1]
    grid, y = VALUES[..., :size].reshape(4, 250, *shape), Y[:size].reshape(shape)
    files = {
        "a": netcdf(grid, dims, coords, y if known else None),
        "b": netcdf(grid.swapaxes(2, 3) - 1, dims and dims[::-1], coords, y.T if known else None),
    }
    runs = {
        name: ml.analyse_log_lik(ml.read_log_lik(file), draws_from="posterior")
        for name, file in files.items()
    }
    if not (dims or known):
        with pytest.raises(ml.InputError, match="Nothing but their order"):
            ml.compare(runs)
    assert_allclose(ml.compare(runs, same_order=not (dims or known)).differences["b"], -1)


def test_stans_matrix_is_matched_with_the_grid_that_arviz_makes_of_it():
    grid = VALUES.reshape(4, 250, 6, 4)
    columns = {f"log_lik.{i + 1}.{j + 1}": grid[..., i, j].ravel() for j, i in np.ndindex(4, 6)}
    files = (
        read(columns | {"chain": np.arange(1000) // 250}),
        ml.read_log_lik(netcdf(grid - 1, None)),
    )
    runs = {
        k: ml.analyse_log_lik(f, draws_from="posterior") for k, f in zip("ab", files, strict=True)
    }
    assert_allclose(ml.compare(runs, same_order=True).differences["b"], -1)


def test_responses_are_found_whatever_their_order():
    tree = xarray.open_datatree(
        io.BytesIO(netcdf(VALUES.reshape(4, 250, 6, 4), observed=Y.reshape(6, 4))["fit.nc"]),
        engine="h5netcdf",
    ).load()
    tree["observed_data"] = (
        tree["observed_data"].dataset.isel(subj=slice(None, None, -1)).transpose()
    )
    content = gzip.compress(bytes(tree.to_netcdf(engine="h5netcdf")))
    assert_array_equal(ml.read_log_lik({"a": content}).observations.observed, Y)
