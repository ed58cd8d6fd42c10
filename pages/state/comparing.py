"""Which saved runs are compared: by default every model of the question that is on show."""

from dataclasses import dataclass

from mixloo_core import InputError, Result, RowsDiffer, Settings
from mixloo_core.comparison.variants import without_rows
from mixloo_core.model.problem import Problem
from mixloo_core.storage.run_file import problem_digest
from mixloo_core.storage.workspace import Entry
from pages.state.visit import Visit


@dataclass(frozen=True)
class Lineup:
    """A question is one response of one table, with its rows left out in one way."""

    entries: list[Entry]
    """All the saved runs."""
    questions: dict[str, list[Entry]]
    """One run for each model."""
    question: str | None
    chosen: list[Entry]


def _questions(entries: list[Entry]) -> dict[str, list[Entry]]:
    """Of several runs of one model, the newest; but a reliable one before any other."""
    found: dict[str, dict[str, Entry]] = {}
    for entry in entries:
        if manifest := entry.manifest:
            models = found.setdefault(manifest.problem, {})
            other = models.setdefault(manifest.model, entry).manifest
            if other and _rank(manifest.elpd, manifest.reliable) > _rank(
                other.elpd, other.reliable
            ):
                models[manifest.model] = entry
    return {question: list(models.values()) for question, models in found.items()}


def _rank(elpd: float, reliable: bool) -> tuple[bool, bool]:
    return elpd == elpd, reliable


def _on_show(visit: Visit) -> str | None:
    try:
        return problem_digest(run.model if (run := visit.shown) else visit.model)
    except InputError:
        return None


def lineup(visit: Visit) -> Lineup:
    """New models join by themselves. The visitor's additions and removals stay."""
    entries = [entry for entry in visit.store.workspace.entries() if entry.manifest]
    questions, on_show = _questions(entries), _on_show(visit)
    beside, question = visit.memory.get("question", ("", None))
    if beside != on_show or question not in questions:
        question = on_show if on_show in questions else None
        if not (visit.table or on_show):
            question = max(questions, key=lambda q: len(questions[q]) > 1, default=None)
    added, removed = visit.memory.get(("compared", question), ((), ()))
    usual = [e for e in questions.get(question or "", []) if e.id not in removed]
    chosen = [*usual, *(entry for entry in entries if entry.id in added and entry not in usual)]
    return Lineup(entries, questions, question, chosen)


def set_question(visit: Visit, question: str | None) -> None:
    """It holds until another question is on show."""
    visit.memory["question"] = _on_show(visit), question


def set_chosen(visit: Visit, shown: Lineup, ids: list[str]) -> None:
    """Exactly these, of the runs that were offered."""
    usual = {entry.id for entry in shown.questions.get(shown.question or "", [])}
    visit.memory["compared", shown.question] = set(ids) - usual, usual - set(ids)


def results(visit: Visit, chosen: list[Entry]) -> tuple[dict[str, Result], list[str]]:
    """The runs by name, and why any cannot be opened."""
    found, runs, problems = visit.store.summaries(chosen), dict[str, Result](), []
    for entry in chosen:
        if isinstance(run := found[entry.id], Result):
            runs[entry.name if entry.name not in runs else f"{entry.name} ({entry.id})"] = run
        else:
            problems.append(f"{entry.name} cannot be opened. {run}")
    return runs, problems


def on_common_rows(
    runs: dict[str, Result], differing: RowsDiffer
) -> dict[str, tuple[Problem, Settings]]:
    """The refits that would make the runs comparable."""
    return {
        name: (without_rows(runs[name].model, rows), runs[name].settings.for_another_model())
        for name, rows in differing.extra.items()
        if rows
    }
