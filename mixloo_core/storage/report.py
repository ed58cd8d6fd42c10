"""A run as one web page, to send to someone who has no MixLOO."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.result import Result, checked
from mixloo_core.conclusions.fragile.answer import Fragility
from mixloo_core.conclusions.group_tables import effect_titles, group_terms, titled_table
from mixloo_core.execution.progress import Listener
from mixloo_core.model import describe
from mixloo_core.plots import (
    data,
    findings,
    forecasts,
    groups,
    influence,
    leverage,
    methods,
    observations,
    predictions,
    responses,
)
from mixloo_core.report import check_tables, glossary, tables
from mixloo_core.report.quality import quality
from mixloo_core.report.verdict import verdict
from mixloo_core.storage import atomic, html
from mixloo_core.storage.methods_text import methods_paragraph
from mixloo_core.storage.report_conclusions import Answers, answers, around, sections
from mixloo_core.storage.run_file import default_name
from mixloo_core.storage.script import script

_LISTED = 10


def write_report(
    run: Result,
    path: str | Path,
    title: str | None = None,
    *,
    of: Sequence[str] | None = None,
    progress: Listener | None = None,
) -> None:
    """Write a run as one HTML file that works offline.

    Parameters
    ----------
    run
        From `analyse`, `analyse_log_lik` or `load_run`.
    path
        Where to write.
    title
        By default, a short description of the model.
    of
        The estimates whose rows to search for, named as in `fragility`. By default the three
        clearest coefficients, if the model is quick to refit.
    progress
        A function that is called with a `Progress` during those searches.

    Returns
    -------
    None
        The file appears whole or not at all.

    Raises
    ------
    InputError
        The run has no such estimate.
    StorageError
        The file cannot be written. Any older file of that name is left whole.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/hills.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(response="time"))
    >>> run = ml.analyse(model, ml.Settings(methods=["best"]))
    >>> ml.write_report(run, "hills.html")
    """
    names = [of] if isinstance(of, str) else of
    content = report_bytes(run, title, answers(checked(run, "write_report"), names, progress))
    with atomic.writing(path) as file:
        file.write(content)


def report_with(run: Result, found: Fragility) -> bytes:
    """The content of a report on one search."""
    return report_bytes(run, None, around(run, [found]))


def report_bytes(run: Result, title: str | None = None, given: Answers | None = None) -> bytes:
    """The file's content."""
    parts = [
        *_quality(run),
        *_findings(run),
        *sections(run, given or answers(run, None)),
        *_verdict(run),
        *_model(run),
        *_rows(run),
        *_effects(run),
        *_methods(run),
    ]
    return html.document(title or default_name(run), [*parts, *_terms(run, html.words(parts))])


def _table(frame: pd.DataFrame, own: dict[str, str] | None = None) -> str:
    """With the meaning of each column below it."""
    known = glossary.GLOSSARY | (own or {})
    return html.table(frame) + html.definitions({k: known[k] for k in frame.columns if k in known})


def _terms(run: Result, text: str) -> Iterator[str]:
    yield html.tag("h2", "Terms")
    if (noun := run.model.design.noun) != "row":
        yield html.tag("p", f"Whole {noun}s were left out, so read “{noun}” for “row”.", "note")
    used = glossary.terms_in(text)
    yield html.definitions({term: used[term] for term in sorted(used, key=str.casefold)})


def _quality(run: Result) -> Iterator[str]:
    good, left = quality(run), "future" if run.model.future else "one"
    yield html.tag(
        "p", f"Leave-{left}-out cross-validation. {run.model.caption}. {run.model.question}", "note"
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
    yield html.notes(judged.reasons)
    caveat = "" if lead.reliable else f" ({run.caveat()})"
    yield html.tag(
        "p",
        f"elpd is {lead.elpd:z,.2f}{caveat} with a standard error of {lead.se:z,.2f}, and p_loo is "
        f"{lead.p_loo:z,.2f} ({METHODS[run.lead].title} method). Higher elpd means better "
        f"predictions of {run.model.design.noun}s that the model has not seen.",
    )


def _model(run: Result) -> Iterator[str]:
    model = run.model.regression or run.model
    yield html.tag("h2", "The model")
    if regression := model.regression:
        yield html.tag("pre", "\n".join(describe.plain_lines(regression)))
        yield html.tag("p", describe.symbols(regression))
    else:
        listing = model.density_model and model.density_model.listing
        program = model.stan_model and model.stan_model.full_program
        yield html.tag("pre", program or listing or model.headline)
    table = model.design.table
    yield html.notes([*([f"Data: {table.name}.", *table.notes] if table else []), *model.notes])


def _rows(run: Result) -> Iterator[str]:
    shown = [name for name in run.estimates if name in (run.lead, "mixture", "psis")]
    noun = run.model.design.noun
    others = "earlier ones" if run.model.future else "others"
    yield html.tag("h2", f"How well each {noun} is predicted from the {others}")
    if forecasts.has_figure(run):
        yield html.figure(forecasts.along_time(run), forecasts.READING)
    yield html.figure(
        observations.pointwise(run, shown),
        f"Low points are {noun}s that surprise the model. Bars reach two Monte Carlo errors each "
        "way.",
    )
    yield html.tag("h2", f"Influential {noun}s")
    ranked = check_tables.by_name(run, check_tables.influence_table(run).head(_LISTED))
    if full := run.rowwise:
        yield html.figure(influence.influence_map(full), influence.MAP_READING)
        ranked["tail probability"] = ranked["tail probability"].map(check_tables.probability)
    yield _table(ranked)
    if full:
        yield html.figure(
            leverage.by_row(full), "Above 0.5, a row decides its own fit more than all others."
        )
    if full := run.predictive:
        yield html.tag("h2", "Predictions")
        yield _table(pd.DataFrame([check_tables.prediction_scores(full)]))
        for *_, figure, reading in responses.figures(full):
            yield html.figure(figure, reading)
        yield html.figure(predictions.pit(full), predictions.PIT_READING)


def _effects(run: Result) -> Iterator[str]:
    if not (run.model.regression and run.knows_effects):
        return
    for factor in group_terms(run):
        table = titled_table(run, factor)
        yield html.tag("h2", f"The groups of {factor}")
        own = dict(glossary.OF_GROUPS)
        for name in effect_titles(run, factor).values():
            own |= glossary.effect_columns(name)
            yield html.figure(groups.effects(table, name), groups.EFFECTS_READING)
        yield html.tag("p", "The groups that the fit leans on most:")
        yield _table(table.sort_values("KL divergence", ascending=False).head(_LISTED), own)
    for title, figure, reading in data.smooths(run):
        yield html.tag("h2", title)
        yield html.figure(figure, reading)


def _methods(run: Result) -> Iterator[str]:
    text, references = methods_paragraph(run)
    yield html.tag("h2", "Estimators side by side")
    noun = run.model.design.noun
    yield html.bullets(f"{METHODS[name].title}: {METHODS[name].summary}" for name in run.estimates)
    yield _table(tables.totals_table(run).rename(columns={"flagged rows": f"flagged {noun}s"}))
    yield html.figure(
        methods.totals(run), f"A hollow point includes {noun}s that its method flags."
    )
    yield html.notes(verdict(run).remarks)
    yield html.tag("h2", "Methods")
    yield html.tag("p", text) + html.bullets(references)
    yield html.tag("h2", "To reproduce") + html.tag("pre", script(run))
