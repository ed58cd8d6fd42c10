"""Run files of every format open whole, and a file whose parts disagree does not."""

import io
import json
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mixloo_core as ml
from mixloo_core.formula import design
from mixloo_core.io import table
from mixloo_core.io.columns import Column, Kind
from mixloo_core.model import build
from mixloo_core.model.families import FAMILIES
from mixloo_core.model.priors import PRIORS
from mixloo_core.report.summary import run_json
from mixloo_core.report.traces import running_estimates
from mixloo_core.storage.report import report_bytes
from mixloo_core.storage.thinning import without_draws
from mixloo_core.storage.workspace import Workspace
from tests.problems import ROOT

# These files were written by commit 59acaf6, and as-opened.json is how it read them back.
FIRST = ROOT / "tests" / "fixtures" / "format-1"
AS_OPENED = json.loads((FIRST / "as-opened.json").read_text())
# That AUC of 16 rows was too low: it counted each row's own pull on the fit against the row.
del AS_OPENED["interactions"]["scores"]["auc"]
# The same of commit f2b7bc3.
SECOND = FIRST.with_name("format-2")
SECOND_AS_OPENED = json.loads((SECOND / "as-opened.json").read_text())


def assert_holds(found, wanted, path=""):
    """Every key of `wanted`, with the same value."""
    if isinstance(found, np.ndarray):
        found = found.tolist()
    if isinstance(wanted, dict):
        for key in wanted:
            assert_holds(found[key], wanted[key], f"{path}.{key}")
    elif isinstance(wanted, list):
        assert len(found) == len(wanted), path
        for pair in zip(found, wanted, strict=True):
            assert_holds(*pair, path)
    elif path.endswith(".caveat") and wanted:  # "too high" was said even where it did not follow
        assert found in (wanted, wanted.partition(",")[0]), path
    else:
        assert found == (pytest.approx(wanted) if isinstance(wanted, float) else wanted), path


def opened(run):
    found, model = run_json(run) | {"columns": run.model.parameter_names}, run.model.regression
    if model:
        found["x"] = model.x[:2].tolist()
        for draws in [draws for draws in run.samples.values() if draws.kept][:1]:
            found["log_prior"] = model.log_prior({k: v[0, 0] for k, v in draws.params.items()})
    return found


@pytest.fixture
def other_guesses(monkeypatch):
    """A later release, which reads every table in another way and has other defaults."""
    monkeypatch.setattr(table, "describe", lambda *given: Column(Kind.IDENTIFIER, 0, 9))
    for module, name in ((design, "choose"), (design, "_natural_id"), (build, "guess_family")):
        monkeypatch.delattr(module, name)
    for kind in (*FAMILIES.values(), *PRIORS.values()):
        monkeypatch.setattr(kind, "__init__", None)


@pytest.mark.parametrize("name", AS_OPENED)
def test_format_1_opens_as_the_first_release_opened_it(name, other_guesses, tmp_path):
    run = ml.load_run(FIRST / f"{name}.mixloo")
    assert_holds(opened(run), AS_OPENED[name])
    ml.save_run(run, tmp_path / "again")
    assert_holds(opened(ml.load_run(tmp_path / "again")), AS_OPENED[name])


@pytest.mark.parametrize("name", SECOND_AS_OPENED)
def test_format_2_opens_as_the_second_release_opened_it(name, other_guesses, tmp_path):
    run = ml.load_run(SECOND / f"{name}.mixloo")
    assert_holds(opened(run), SECOND_AS_OPENED[name])
    ml.save_run(run, tmp_path / "again")
    assert_holds(opened(ml.load_run(tmp_path / "again")), SECOND_AS_OPENED[name])


@pytest.mark.parametrize("name", SECOND_AS_OPENED)
def test_a_format_2_run_can_be_reported(name):
    assert b"How good is the model?" in report_bytes(ml.load_run(SECOND / f"{name}.mixloo"))


@pytest.mark.parametrize("name", ["regression", "exact", "groups", "stan", "given"])
def test_an_old_run_can_be_traced_and_reported(name):
    run = ml.load_run(FIRST / f"{name}.mixloo")
    running = running_estimates(run, None)["mixture"].values[0, -1]
    assert_allclose(running, run.estimates["mixture"].elpd)
    assert b"Influential " in report_bytes(run)


def test_an_old_run_keeps_its_format_when_it_is_taken_in_and_renamed(tmp_path):
    workspace = Workspace(tmp_path)
    workspace.add((FIRST / "guessed.mixloo").read_bytes())
    workspace.rename(workspace.entries()[0], "plots")
    (entry,) = workspace.entries()
    assert (entry.name, entry.manifest.version) == ("plots", 1)
    assert_holds(opened(ml.load_run(entry.path)), AS_OPENED["guessed"])


def edited(content, edit):
    """The file, after `edit` has changed its content.json and its members in place."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    edit(record := json.loads(members["content.json"]), members)
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as archive:
        for name, member in (members | {"content.json": json.dumps(record)}).items():
            archive.writestr(name, member)
    return copy.getvalue()


def swap_cells(members, name, column):
    """Exchanging two cells leaves every sum of squares as it was."""
    values = np.load(io.BytesIO(members[name]))
    values[[0, 1], column] = values[[1, 0], column]
    np.save(file := io.BytesIO(), values)
    members[name] = file.getvalue()


@pytest.mark.parametrize(
    ("name", "column"),
    [("exact", 0), ("regression", 0), ("groups", 0), ("guessed", 5), ("sites", 5)],
)
def test_a_format_1_table_that_gives_another_design_is_refused(name, column):
    def edit(record, members):
        model = record["model"].get("regression", record["model"])
        swap_cells(members, model["table"]["frame"]["numbers"]["name"], column)

    content = (FIRST / f"{name}.mixloo").read_bytes()
    assert ml.load_run(edited(content, lambda record, members: None)).estimates
    with pytest.raises(ml.InputError, match="no longer gives the model"):
        ml.load_run(edited(content, edit))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda p, m: swap_cells(m, p["predictors"][0]["x"]["$array"], 1), "has been changed"),
        (
            lambda p, m: p["predictors"][0]["prior"].update(scale=9.0),
            "no longer gives the densities",
        ),
        (
            lambda p, m: p["predictors"][0]["intercept"].update(mean=0.0),
            "no longer gives the densities",
        ),
        (
            lambda p, m: p["predictors"][0]["scaling"].update(
                scale=p["predictors"][0]["scaling"]["centre"]
            ),
            "no longer gives",
        ),
        (lambda p, m: p["table"]["text"][2]["cells"].reverse(), "soil.* does not match its table"),
        (lambda p, m: p["family"]["fixed"].update({"x; print(1)": 1}), "unknown parameter"),
    ],
    ids=range(6),
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_file_whose_parts_disagree_is_refused(edit, message, tmp_path):
    ml.save_run(ml.load_run(FIRST / "guessed.mixloo"), tmp_path / "run")
    changed = edited((tmp_path / "run").read_bytes(), lambda r, m: edit(r["problem"], m))
    with pytest.raises(ml.InputError, match=message):
        ml.load_run(changed)


def typed_run():
    table = ml.read_table(ROOT / "tests" / "fixtures" / "r-files" / "chicks.rds")
    spec = ml.ModelSpec(formula="weight ~ poly(Time, 2) * Diet + (1 | Chick)")
    return ml.analyse(ml.build_model(table, spec), ml.Settings(methods=["best"], draws=25))


def test_a_run_keeps_its_types_and_its_encoder(tmp_path):
    ml.save_run(run := typed_run(), tmp_path / "run")
    again, table = ml.load_run(tmp_path / "run"), run.model.design.table
    assert (again.key, again.model.design.table.stated) == (run.key, table.stated)
    assert ml.predict(again, table).equals(ml.predict(run, table))


def test_a_run_of_a_later_release_asks_for_an_upgrade(tmp_path):
    def edit(record, members):
        manifest = json.loads(members["manifest.json"])
        members["manifest.json"] = json.dumps(manifest | {"needs": ["response with trunc"]})

    ml.save_run(ml.load_run(SECOND / "exact.mixloo"), tmp_path / "run")
    with pytest.raises(ml.InputError, match=r"does not know: response with trunc\. Upgrade"):
        ml.load_run(edited((tmp_path / "run").read_bytes(), edit))


def test_the_manual_names_every_key(tmp_path):
    def keys(value):
        if isinstance(value, list):
            return set().union(*map(keys, value))
        if not isinstance(value, dict):
            return set()
        open_ended = {
            "options",
            "settings",
            "parameters",
            "point",
            "fixed",
            "read_with",
            "extras",
            "parts",
            "versions",
        }
        return set(value).union(*(keys(v) for k, v in value.items() if k not in open_ended))

    manual, found = (ROOT / "docs" / "run-file.md").read_text(), set()
    runs = [ml.load_run(path) for folder in (FIRST, SECOND) for path in folder.glob("*.mixloo")]
    thinned = without_draws(ml.load_run(SECOND / "multilevel.mixloo"))
    for run in (*runs, thinned, typed_run()):
        ml.save_run(run, tmp_path / "run")
        with zipfile.ZipFile(tmp_path / "run") as archive:
            found |= keys([json.loads(archive.read(f"{m}.json")) for m in ("manifest", "content")])
    assert {key for key in found if f"`{key}`" not in manual} == set()
