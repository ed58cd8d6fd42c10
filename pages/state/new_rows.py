"""The table whose rows are to be predicted. It stays while the model changes."""

from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from mixloo_core import InputError, Result, build_model, predict
from mixloo_core.arrays import digest
from mixloo_core.conclusions.old_runs import with_encoder
from mixloo_core.errors import listing
from mixloo_core.execution.jobs import Job
from mixloo_core.formula.expressions import sources
from pages.state.uploads import Upload
from pages.state.visit import Visit


@dataclass(eq=False)
class NewRows:
    """Without a file, they are the rows of the run's own table that have no response."""

    visit: Visit
    upload: Upload | None = None
    level: float = 0.9

    def take(self, name: str, content: bytes) -> None:
        """In place of any earlier file."""
        self.read(Upload(name, content))

    def read(self, upload: Upload) -> None:
        """A file, or the same one with other options."""
        self.upload = upload
        upload.start(self.visit.store.tasks)

    def clear(self) -> None:
        """Forget the file."""
        self.upload = None

    def key(self, run: Result) -> str:
        """Of the job that predicts these rows from this run."""
        return digest("new rows", run.key, self.upload and self.upload.key, self.level)

    def job(self, run: Result) -> Job:
        """It is started on first use. Only one that must sample goes to the background.

        Raises InputError if the server is too busy.
        """
        tasks, key, model = self.visit.store.tasks, self.key(run), run.model.regression
        if not tasks.job(key):
            posterior = {t: draws for t, draws in run.samples.items() if t.kind == "posterior"}
            work = partial(
                predict,
                replace(run, samples=posterior),
                self.upload and self.upload.table,
                self.level,
            )
            quick = run.posterior or (model and model.is_conjugate)
            (tasks.read if quick else tasks.submit)(key, "Predicting new rows", work)
        job = tasks.job(key)
        assert job
        return job

    def beside_its_rows(self, run: Result, predicted: pd.DataFrame) -> pd.DataFrame:
        """With the table's own columns after the predictions."""
        assert run.model.regression
        table = self.upload.table if self.upload else run.model.regression.design.table
        assert table
        names = {name: f"{name} (given)" for name in predicted}
        return predicted.join(table.as_written.rename(columns=names), on="row")

    def refit(self, run: Result) -> None:
        """An old run's model, as it is built today."""
        model = run.model.regression
        assert model and model.design.table
        settings = run.settings.for_another_model()
        self.visit.go_on(build_model(model.design.table, model.spec), settings)


def of(visit: Visit) -> NewRows:
    """The visit's own, with any file whose reading has ended."""
    asked: NewRows = visit.memory.setdefault(NewRows, NewRows(visit))
    if asked.upload:
        asked.upload.collect(visit.store.tasks)
    return asked


def outdated(run: Result) -> str | None:
    """Why the run cannot predict, if it cannot."""
    assert run.model.regression
    try:
        with_encoder(run.model.regression)
    except InputError as error:
        return str(error)
    return None


def wanted_columns(run: Result) -> str:
    """In a sentence or two."""
    assert run.model.regression
    design = with_encoder(run.model.regression).design
    assert design.encoder and design.table
    texts = (*design.encoder.variables, *design.encoder.grouping)
    names = list(dict.fromkeys(name for text in texts for name in sources(text, design.table)))
    response = listing(sources(design.response, design.table))
    needs = f"It needs the columns {listing(names, 12)}. " if names else ""
    return f"{needs}If it has {response} too, each row also gets its log density."
