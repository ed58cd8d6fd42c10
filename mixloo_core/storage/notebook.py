"""A result as the short page that a notebook shows. Nothing is sampled for it."""

from collections.abc import Iterator

import pandas as pd

from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.result import Result
from mixloo_core.conclusions.coefficients import USUAL_LEVEL, at_hand, estimates
from mixloo_core.report import conclusions, tables
from mixloo_core.report.quality import error_caution, quality
from mixloo_core.report.verdict import verdict
from mixloo_core.storage import html

_ESTIMATES, _ROWS = 8, 5
_STYLE = """<style>
.mixloo p, .mixloo li { max-width: 50rem }
.mixloo .good, .mixloo .bad { padding: .4rem .7rem; border-left: .3rem solid; font-weight: 600 }
.mixloo .good { border-color: #009e73; background: #009e7320 }
.mixloo .bad { border-color: #e69f00; background: #e69f0030 }
</style>"""


def summary_html(run: Result) -> str:
    """The verdict, the totals, the findings, the worst rows and the clearest estimates."""
    return f'<div class="mixloo">{_STYLE}{"".join(_parts(run))}</div>'


def _parts(run: Result) -> Iterator[str]:
    model, judged, noun = run.model, verdict(run), run.model.design.noun
    yield html.tag("h4", model.caption) + html.tag("p", f"{model.question} {quality(run).sentence}")
    yield html.tag("p", judged.headline, "good" if judged.trusted else "bad")
    caution = error_caution(run)
    yield html.notes([*judged.reasons, *([caution] if caution else []), *model.notes])
    if (step := judged.step) and not judged.trusted:
        changes = ", ".join(f"{name}={value!r}" for name, value in step.changes.items())
        yield html.tag("p", f"Next: {step.action.lower()}, with {changes} in the settings.")
    yield html.table(tables.totals_table(run))
    if run.findings:
        yield html.tag("h5", "What should I look at or try?")
        yield html.notes(
            f"{f.title}. {f.text}" + (f" To try: {f.action}." if f.action else "")
            for f in run.findings
        )
    lead = run.estimates[run.lead]
    worst = [row for row in lead.pointwise.argsort()[:_ROWS] if not pd.isna(lead.pointwise[row])]
    columns = {
        noun: model.design.name_rows(worst),
        f"elpd ({METHODS[run.lead].title})": lead.pointwise[worst],
        "MCSE": lead.pointwise_mcse[worst],
    } | ({"flagged": lead.flagged[worst]} if lead.flagged.any() else {})
    others = "earlier ones" if run.model.future else "others"
    yield html.tag("h5", f"The {noun}s that the {others} predict worst")
    yield html.table(pd.DataFrame(columns))
    if at_hand(run):
        found = estimates(run)[0]
        shown, count = conclusions.foremost(found, _ESTIMATES), len(found["name"])
        some = f": {len(shown)} of {count:,}" if len(shown) < count else ""
        table = conclusions.for_reading({k: v[shown] for k, v in found.items()}, USUAL_LEVEL)
        yield html.tag("h5", f"Estimates{some}") + html.table(pd.DataFrame(table))
