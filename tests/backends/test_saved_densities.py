"""The manual's examples; and their runs once saved, exported or shown in a notebook."""

import re
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import xarray
from scipy import stats
from scipy.special import log_expit, logsumexp

import mixloo_core as ml
from tests.backends.test_density import Line
from tests.problems import ROOT, assert_within_error, settings

MANUAL = (ROOT / "docs" / "python-models.md").read_text("utf-8")
IN_PYMC, IN_NUMPY, IN_JAX = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)


def by_quadrature(log_prior, log_lik):
    """On an even grid; `log_lik` has the shape (nodes, rows)."""
    whole = log_prior + log_lik.sum(axis=1)
    return logsumexp(whole) - logsumexp(whole[:, None] - log_lik, axis=0)


def plane(first, second):
    return np.stack(np.meshgrid(first, second)).reshape(2, -1, 1)


def logistic_truth(dose, died, **_):
    a, b = plane(*[np.linspace(-12, 12, 401)] * 2)
    return by_quadrature(-(a**2 + b**2)[:, 0] / 12.5, log_expit((2 * died - 1) * (a + b * dose)))


def test_the_manuals_density_is_twenty_lines_and_right():
    exec(IN_NUMPY, names := {"ml": ml})
    assert sum(map(bool, IN_NUMPY.splitlines())) <= 20
    assert_within_error(names["run"].estimates["best"], logistic_truth(**names), 1e-3)


@pytest.mark.slow
def test_the_manuals_density_is_right_in_jax(tmp_path):
    """In a process of its own: with JAX imported, later tests could not fork."""
    if subprocess.run([sys.executable, "-c", "import jax"], capture_output=True).returncode:
        pytest.skip("JAX is not installed")
    data = IN_NUMPY.partition("model = ")[0]
    code = f"import mixloo_core as ml\n{data}{IN_JAX}ml.save_run(run, {str(tmp_path / 'a')!r})"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)
    exec(data, names := {})
    run = ml.load_run(tmp_path / "a")
    assert_within_error(run.estimates["best"], logistic_truth(**names), 1e-3)


@pytest.mark.slow
def test_the_manuals_pymc_model_is_right_and_opens_without_pymc(tmp_path, monkeypatch):
    pytest.importorskip("pymc", reason="PyMC is not installed: it is the extra mixloo[pymc]")
    monkeypatch.chdir(tmp_path)
    exec(IN_PYMC, names := {"ml": ml})
    run, (mean, sd) = names["run"], plane(np.linspace(-25, 30, 300), np.arange(0.05, 30, 0.1))
    terms = stats.norm.logpdf(run.model.design.observed, mean, np.hypot(sd, names["errors"]))
    truth = by_quadrature(-(mean**2 + sd**2)[:, 0] / 50, terms)
    assert_within_error(run.estimates["best"], truth, 1e-3)
    with xarray.open_datatree("schools.nc") as tree:
        assert tree["posterior"]["z"].sel(school="B").shape == (4, 1000)
    code = (
        "import sys, mixloo_core as ml; run = ml.load_run(sys.argv[1]); run._repr_html_(); "
        "assert not {'pymc', 'pytensor'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "schools.mixloo"], cwd=ROOT, check=True)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    labels = [f"<b>town {k}" for k in range(12)]
    model = Line().model(vectorised=True, names=["a", "b", "c"], labels=labels, name="<line>")
    run, path = ml.analyse(model, settings(), workers=1), tmp_path_factory.mktemp("runs") / "a"
    ml.save_run(run, path)
    return run, path


def test_a_saved_run_holds_no_code_and_opens_whole(saved, tmp_path):
    run, path = saved
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            assert name.endswith(".json") or np.load(archive.open(name)).dtype != object
    opened = ml.load_run(path)
    assert opened.key == run.key
    assert not opened.model.can_refit
    assert ml.coefficients(opened).equals(ml.coefficients(run))
    assert ml.coefficients(opened)["name"].tolist() == ["a", "b", "c"]
    ml.write_report(opened, tmp_path / "report.html")
    with pytest.raises(ml.InputError, match="holds no code"):
        ml.analyse(opened.model)


def test_a_model_that_is_built_again_goes_on_from_its_saved_run(saved):
    run, path = saved
    again = ml.analyse(run.model, run.settings, reuse=(opened := ml.load_run(path)), workers=1)
    assert again.samples[ml.Target.posterior()] is opened.samples[ml.Target.posterior()]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_reads_the_export(saved, tmp_path):
    arviz_stats = pytest.importorskip("arviz_stats")
    ml.export_netcdf(opened := ml.load_run(saved[1]), tmp_path / "run.nc")
    with xarray.open_datatree(tmp_path / "run.nc") as tree:
        np.testing.assert_array_equal(
            tree["posterior"]["b"].values.ravel(), opened.posterior["beta"][:, 1]
        )
        theirs = arviz_stats.loo(tree, pointwise=True, reff=1.0)
    np.testing.assert_allclose(theirs.elpd_i, opened.estimates["psis"].pointwise, atol=0.02)


def test_a_notebook_shows_the_verdict_the_total_and_the_worst_row(saved):
    run = saved[0]
    page, total = run._repr_html_(), f"{run.estimates['best'].elpd:.2f}"
    worst = f"&lt;b&gt;town {Line().truth.argmin()}"
    assert all(part in page for part in ("can be trusted", total, worst, "&lt;line&gt;"))
    assert total in repr(run)
    assert len(repr(run)) < 100


def test_a_notebook_says_when_a_total_is_unreliable():
    run = ml.analyse(Line().model(vectorised=True), settings(methods=["classical"], draws=25))
    assert run.caveat() in run._repr_html_()
    assert run.caveat() in repr(run)


def test_without_pymc_the_error_names_the_extra(monkeypatch):
    monkeypatch.setattr("mixloo_core.backends.pymc.build.find_spec", lambda name: None)
    with pytest.raises(ml.InputError, match=r"mixloo\[pymc\]"):
        ml.build_pymc_model(object())
