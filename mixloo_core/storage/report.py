"""A run as one web page, to send to someone who has no MixLOO."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from mixloo_core.analysis import check_tables, tables
from mixloo_core.analysis.group_tables import effect_names, group_table, group_terms
from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.quality import quality
from mixloo_core.analysis.result import Result
from mixloo_core.analysis.verdict import verdict
from mixloo_core.estimators.estimate import UNRELIABLE
from mixloo_core.model import describe
from mixloo_core.model.effects.smooth import Smooth
from mixloo_core.plots import (
    data,
    findings,
    groups,
    influence,
    leverage,
    methods,
    observations,
    predictions,
)
from mixloo_core.storage import atomic, html
from mixloo_core.storage.methods_text import methods_paragraph
from mixloo_core.storage.run_file import default_name
from mixloo_core.storage.script import script

_LISTED = 10


def write_report(run: Result, path: str | Path, title: str | None = None) -> None:
    """Write a run as one HTML file that works offline.

    Parameters
    ----------
    run
        From `analyse`, `analyse_log_lik` or `load_run`.
    path
        Where to write.
    title
        By default, a short description of the model.

    Returns
    -------
    None
        The file appears whole or not at all.

    Raises
    ------
    StorageError
        The file cannot be written. Any older file of that name is left whole.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/hills.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(response="time"))
    >>> run = ml.analyse(model, ml.Settings(methods=["best"]))
    >>> ml.write_report(run, "hills.html")
    """
    content = report_bytes(run, title)
    with atomic.writing(path) as file:
        file.write(content)


def report_bytes(run: Result, title: str | None = None) -> bytes:
    """The file's content."""
    parts = [
        *_quality(run),
        *_findings(run),
        *_verdict(run),
        *_model(run),
        *_rows(run),
        *_effects(run),
        *_methods(run),
    ]
    return html.document(title or default_name(run), parts)


def _quality(run: Result) -> Iterator[str]:
    good = quality(run)
    yield html.tag(
        "p", f"Leave-one-out cross-validation. {run.model.headline}. {run.model.question}", "note"
    )
    yield html.tag("h2", "How good is the model?") + html.tag("p", good.sentence)
    yield html.bullets(f"{m.label}: {m.value}. {m.meaning}" for m in good.measures)


def _findings(run: Result) -> Iterator[str]:
    yield html.tag("h2", "What should I look at or try?")
    for finding in run.findings:
        remedy = f" To try: {finding.action}." if finding.action else ""
        yield html.tag("h3", finding.title) + html.tag("p", finding.text + remedy)
        yield html.figure(*findings.figure(run, finding))
    opening = "The checks asked:" if run.findings else "No check found a fault. They asked:"
    yield html.tag("p", opening) + html.bullets(run.review.questions)


def _verdict(run: Result) -> Iterator[str]:
    judged, lead = verdict(run), run.estimates[run.lead]
    yield html.tag("h2", "Can these numbers be trusted?")
    yield html.tag("p", "This is about the computation, and says nothing about the model.", "note")
    yield html.tag("p", judged.headline, "good" if judged.trusted else "bad")
    yield html.bullets(judged.reasons)
    caveat = "" if lead.reliable else f" ({UNRELIABLE})"
    yield html.tag(
        "p",
        f"elpd is {lead.elpd:,.2f}{caveat} with a standard error of {lead.se:,.2f}, and p_loo is "
        f"{lead.p_loo:,.2f} ({METHODS[run.lead].title} method). Higher elpd means better "
        "predictions of rows that the model has not seen.",
    )


def _model(run: Result) -> Iterator[str]:
    model = run.model.regression or run.model
    yield html.tag("h2", "The model")
    if regression := model.regression:
        yield html.tag("pre", "\n".join(describe.plain_lines(regression)))
        yield html.tag("p", describe.symbols(regression))
    else:
        yield html.tag("pre", model.user_program or model.headline)
    table = model.design.table
    yield html.bullets([*([f"Data: {table.name}.", *table.notes] if table else []), *model.notes])


def _rows(run: Result) -> Iterator[str]:
    shown = [name for name in run.estimates if name in (run.lead, "mixture", "psis")]
    yield html.tag("h2", "How well each row is predicted from the others")
    yield html.figure(
        observations.pointwise(run, shown),
        "Low points are rows that surprise the model. Bars reach two Monte Carlo errors each way.",
    )
    yield html.tag("h2", "Influential rows")
    if full := run.rowwise:
        yield html.figure(influence.influence_map(full), influence.MAP_READING)
    yield html.table(check_tables.influence_table(run).head(_LISTED))
    if full:
        yield html.figure(
            leverage.by_row(full), "Above the line, a row decides its own fit more than all others."
        )
        yield html.tag("h2", "Predictions")
        yield html.table(pd.DataFrame([check_tables.prediction_scores(full)]))
        yield html.figure(predictions.pit(full), predictions.PIT_READING)


def _effects(run: Result) -> Iterator[str]:
    if not ((model := run.model.regression) and run.posterior):
        return
    for factor, terms in group_terms(run).items():
        table = group_table(run, factor)
        yield html.tag("h2", f"The groups of {factor}")
        for name in (name for term in terms for name in effect_names(model, term)):
            yield html.figure(groups.effects(table, name), groups.EFFECTS_READING)
        yield html.tag("p", "The groups that the fit leans on most:")
        yield html.table(table.sort_values("KL divergence", ascending=False).head(_LISTED))
    for factor in dict.fromkeys(term.factor for term in model.effects if isinstance(term, Smooth)):
        yield html.tag("h2", f"The smooth of {factor}")
        yield html.figure(data.smooth(run, factor), "The fitted curve, with its 90% band.")


def _methods(run: Result) -> Iterator[str]:
    text, references = methods_paragraph(run)
    yield html.tag("h2", "Estimators side by side")
    yield html.table(tables.totals_table(run))
    yield html.figure(methods.totals(run), "A hollow point includes rows that its method flags.")
    yield html.bullets(verdict(run).remarks)
    yield html.tag("h2", "Methods")
    yield html.tag("p", text) + html.bullets(references)
    yield html.tag("h2", "To reproduce") + html.tag("pre", script(run))
