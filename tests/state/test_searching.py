"""A search belongs to its response and its own choices, whichever model is on show."""

from pages.state import editing, searching
from tests.state.desk import new_visit, upload


def test_a_search_outlives_the_models_that_it_opens_and_a_cancelled_other_one(tmp_path):
    upload(visit := new_visit(tmp_path))
    queue, asked = visit.store.server.queue, searching.request(visit)
    asked.folds, asked.size, asked.force_out = 3, 2, ["k", "m"]
    searching.start(visit)
    queue.drain()
    found = searching.result(visit)
    for size in (1, 0, 2):
        searching.open_model(visit, found, size)
        assert visit.spec.formula == found.path[size].formula
        assert searching.result(visit) is found
    queue.waiting.clear()

    asked.question = searching.GROUP
    searching.start(visit)
    assert not queue.waiting  # it lacks its column
    asked.group = "site"
    searching.start(visit)
    visit.store.tasks.job(searching.key(visit)).cancel()
    queue.drain()
    assert searching.result(visit) is None
    asked.question = searching.ROW
    assert searching.result(visit) is found
    editing.set_formula(visit, "z ~ x")
    assert searching.result(visit) is None
