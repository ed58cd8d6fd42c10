"""Runs, jobs and uploads end only when the visitor says so."""

import io

import numpy as np
import pandas as pd
import pytest

import mixloo_core as ml
from mixloo_core.plots import data as plots
from mixloo_core.storage.report import report_bytes
from mixloo_core.storage.report_conclusions import Answers
from mixloo_core.teaching.examples import EXAMPLES
from pages.state import editing, shelf
from pages.state.own_models import GivenDraws
from tests.state.desk import fit, new_visit, upload


@pytest.fixture
def visit(tmp_path):
    upload(visit := new_visit(tmp_path))
    return visit


def test_a_second_click_deletes_nothing_more_and_the_first_can_be_undone(visit):
    older, workspace, page = fit(visit, "y ~ x"), visit.store.workspace, shelf.of(visit)
    fit(visit, "y ~ z")
    newest, entry = workspace.entries()
    page.choose(entry.id)
    page.ask("delete", [entry])
    for request in [page.request] * 2:
        page.confirm(request)
    assert (workspace.entries(), page.entry(workspace.entries())) == ([newest], None)
    assert visit.store.get(older.key) is None
    page.restore(*workspace.entries(deleted=True))
    assert page.entry(workspace.entries()) == entry
    assert visit.store.get(older.key).model.formula == "y ~ x"


def test_emptying_the_bin_spares_a_run_that_was_restored_meanwhile(visit):
    fit(visit)
    workspace, page = visit.store.workspace, shelf.of(visit)
    workspace.delete(*workspace.entries())
    page.ask("destroy", binned := workspace.entries(deleted=True))
    workspace.restore(*binned)
    page.confirm(page.request)
    assert len(workspace.entries()) == 1


def test_dropping_the_draws_keeps_every_result_and_they_can_be_sampled_again(visit):
    whole = fit(visit, "y ~ s(x) + (1 | site)")
    (entry,) = visit.store.workspace.entries()
    visit.store.drop_draws(entry)
    thin = visit.shown
    assert thin.draws_dropped
    assert entry.path.stat().st_size < entry.size / 2
    pd.testing.assert_frame_equal(ml.group_table(thin), ml.group_table(whole))
    for figure in (plots.against, plots.smooth):
        assert figure(thin, "x").to_json() == figure(whole, "x").to_json()
    for heading in (b"<h2", b"<table", b"Plotly.newPlot"):
        assert report_bytes(thin).count(heading) == report_bytes(whole, given=Answers()).count(
            heading
        )
    assert b"Marginal effects need the draws" in report_bytes(thin)  # they are worked out afresh
    visit.store.sample_again(thin)
    visit.store.server.queue.drain()
    assert [e.id for e in visit.store.workspace.entries()] == [entry.id]
    np.testing.assert_array_equal(visit.shown.posterior["beta"], whole.posterior["beta"])


def test_opening_an_example_ends_no_job(visit):
    visit.change_settings(methods=["best"])
    visit.start()
    key = visit.key
    visit.open_example(EXAMPLES["stackloss"])
    visit.store.server.queue.drain()
    assert visit.store.get(key).model.n == 30
    assert visit.shown.model.n == 21


def test_a_cancel_keeps_the_mixture_and_the_next_start_does_not_sample_it_again(visit):
    editing.set_family(visit, "student-t")
    visit.change_settings(methods=["mixture", "psis"], draws=100)
    visit.start()
    visit.store.server.queue.cancel_after("mixture")
    part = visit.shown
    assert (list(part.estimates), visit.run) == (["mixture"], None)
    assert len(visit.store.workspace.entries()) == 1
    visit.start()
    visit.store.server.queue.drain()
    assert list(visit.run.estimates) == ["mixture", "psis"]
    assert visit.run.samples[ml.Target.mixture()] is part.samples[ml.Target.mixture()]


def test_a_queued_upload_arrives_on_whichever_page_is_open(tmp_path):
    upload(visit := new_visit(tmp_path, shared=True), response=None)
    visit.refresh()
    assert visit.table is None
    visit.store.server.queue.drain()
    visit.refresh()
    assert visit.table.length == 30


def test_a_queued_upload_does_not_push_a_later_example_aside(tmp_path):
    upload(visit := new_visit(tmp_path, shared=True), response=None)
    visit.open_example(EXAMPLES["stackloss"])
    visit.store.server.queue.drain()
    visit.refresh()
    assert (visit.shown.model.n, visit.incoming.table.length) == (21, 30)


def test_a_queued_estimate_is_saved_with_no_page_watching(tmp_path):
    store = new_visit(tmp_path, shared=True).store
    np.save(file := io.BytesIO(), np.random.default_rng(0).normal(-2, 0.3, (2, 100, 9)))
    given = GivenDraws.read(store, [("draws.npy", file.getvalue())])
    store.server.queue.drain()
    given.kind = "posterior"
    given.estimate()
    store.server.queue.drain()
    assert (store.get(given.key).model.n, len(store.workspace.entries())) == (9, 1)
    given.skip_draws = 40
    assert (given.key, given.data().values.shape[1]) == (None, 60)
    given.kind, given.skip_draws = "mixture", 0
    assert given.key is None
