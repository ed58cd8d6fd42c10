"""Estimates, marginal effects and fragility: as JSON, whose keys are public, and for reading."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mixloo_core.checks.prior_sensitivity import Sensitivity
from mixloo_core.errors import in_step, number
from mixloo_core.io.values import dates

if TYPE_CHECKING:
    import pandas as pd

    from mixloo_core.conclusions.fragile.answer import Fragility, Reversal
    from mixloo_core.conclusions.marginal import Marginal

_ESTIMATE = ("mean", "sd", "lower", "upper", "mcse")
PRIOR = "dependence on the prior"
_SOME = 0.3
_LATEX = {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}"} | {c: f"${c}$" for c in "|<>"}


def _plain(value: Any) -> Any:
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _lists(columns: Mapping[str, Any] | pd.DataFrame) -> dict[str, list[Any]]:
    return {k: list(map(_plain, np.asarray(columns[k]).tolist())) for k in columns}


def records(columns: Mapping[str, Any] | pd.DataFrame) -> list[dict[str, Any]]:
    """One object for each line of a table. Whatever is unknown or infinite is None."""
    lists = _lists(columns)
    return [dict(zip(lists, line, strict=True)) for line in zip(*lists.values(), strict=True)]


def marginal_json(found: Marginal) -> dict[str, Any]:
    """What `mixloo marginal --json` prints."""

    def chosen(frame: pd.DataFrame, by: str | None, outcome: str | None) -> pd.DataFrame:
        for column, value in (("by", by), ("class", outcome)):
            frame = frame[frame[column].isna() if value is None else frame[column] == value]
        return frame.drop(columns=["by", "class"])

    def of_outcome(by: str | None, outcome: str | None) -> dict[str, Any]:
        lines, curve = records(chosen(found.effects, by, outcome)), chosen(found.curve, by, outcome)
        kinds = {
            k: [line for line in lines if line["kind"] == k]
            for k in ("slope", "contrast", "difference")
        }
        return {
            "average": next(iter(kinds["slope"]), None),
            "contrasts": kinds["contrast"] or None,
            "curve": _lists(curve) if len(curve) else None,
        } | ({} if by is None else {"differences": kinds["difference"]})

    def of_rows(by: str | None) -> dict[str, Any]:
        classes = {name: of_outcome(by, name) for name in found.curve["class"].dropna().unique()}
        return of_outcome(by, None) | ({"classes": classes} if classes else {})

    levels = [{"level": by} | of_rows(by) for by in found.curve["by"].dropna().unique()]
    about = {name: getattr(found, name) for name in ("of", "axis", "response", "level", "groups")}
    return (
        about
        | of_rows(None)
        | {"by_column": found.by, "by": levels or None}
        | {"notes": found.notes, "warnings": found.warnings}
    )


def fragility_json(found: Fragility) -> dict[str, Any]:
    """What `mixloo fragility --json` prints."""

    def reversal(one: Reversal | None) -> dict[str, Any] | None:
        if not one:
            return None
        own = {name: getattr(one, name) for name in ("rows", "labels", *_ESTIMATE)}
        return own | {"path": _lists(one.path)}

    names = ("name", "level", *_ESTIMATE, "noun", "most", "refits", "conclusion", "details")
    return {name: getattr(found, name) for name in (*names, "notes", "warnings")} | {
        "n": len(found.pulls),
        "sign": reversal(found.sign),
        "interval": reversal(found.interval),
        "pulls": _lists(found.pulls),
    }


def dependence(columns: Mapping[str, Any] | pd.DataFrame) -> list[str]:
    """On the prior, in a word."""
    found = Sensitivity(*(np.asarray(columns[f"prior_{k}"], float) for k in Sensitivity._fields))
    words = np.select(
        [found.decisive >= 1, np.isnan(found).any(axis=0), found.decisive >= _SOME],
        ["decisive", "unknown", "some"],
        "slight",
    )
    return list(words.tolist())


def _ratio(line: Mapping[str, Any]) -> str:
    """A ratio that is unsure by a factor of e spans powers of ten, and shares no decimal place."""
    values = np.array([line[name] for name in ("ratio", "ratio_lower", "ratio_upper")], float)
    if line["sd"] < 1:
        texts = in_step(values.tolist(), line["sd"] * values[1])
    else:
        texts = [number(value, 2) for value in values]
    return "{} ({} to {})".format(*texts)


def for_reading(
    columns: Mapping[str, Any] | pd.DataFrame, level: float, ratio: str | None = None
) -> dict[str, list[str]]:
    """A table of estimates or effects as text, as a paper would print it."""
    lines, interval = records(columns), f"{100 * level:g}% interval"

    values = np.array([[line[name] for name in _ESTIMATE[:4]] for line in lines], float).tolist()
    own = [in_step(four, four[1]) for four in values]
    table = {
        "term": [line["name"] for line in lines],
        "estimate": [mean for mean, *_ in own],
        "sd": [sd for _, sd, *_ in own],
        interval: [f"{lower} to {upper}" for *_, lower, upper in own],
    }
    if ratio and "ratio" in columns:
        table[ratio] = [_ratio(line) if line["kind"] == "coefficient" else "" for line in lines]
    return table | ({PRIOR: dependence(columns)} if "prior_share" in columns else {})


def marginal_sentence(found: Marginal) -> str:
    """The first effect, in words."""
    line = found.effects.iloc[0]
    mean, lower, upper = in_step([line["mean"], line["lower"], line["upper"]], line["sd"])
    response = found.response
    if isinstance(line["class"], str):
        response = f"the chance of {line['class']}"
    step = f"for each unit of {found.of}"
    if line["kind"] == "contrast":
        step = f"as {found.of} goes from {line['reference']} to {line['level']}"
    return (
        f"On average over the rows, {response} changes by {mean} ({100 * found.level:g}% interval "
        f"{lower} to {upper}) {step}. That is an association, with the other columns held "
        "as they are."
    )


def foremost(columns: Mapping[str, Any] | pd.DataFrame, count: int) -> np.ndarray:
    """The places of the lines to show, in their order: of many coefficients, the clearest."""
    with np.errstate(all="ignore"):
        clarity = np.nan_to_num(np.abs(np.asarray(columns["mean"]) / np.asarray(columns["sd"])))
    keys = np.where(np.asarray(columns["kind"]) == "coefficient", -clarity, -np.inf)
    return np.sort(np.argsort(keys, kind="stable")[:count])


def curve_for_reading(found: Marginal, curve: pd.DataFrame, steps: int) -> dict[str, list[str]]:
    """Every level of a category; or else about so many steps of each line."""
    values = curve["x"].unique()
    if found.axis != "category":
        curve = curve[curve["x"].isin(values[np.linspace(0, len(values) - 1, steps).astype(int)])]
    write = {"category": str, "date": dates.written}.get(found.axis, partial(number, digits=4))
    table = for_reading(curve.assign(name=curve["x"].map(write)), found.level)
    classes = {"class": curve["class"].fillna("mean").tolist()} if curve["class"].any() else {}
    return classes | {found.of: table.pop("term")} | table


def strongest(found: Fragility, count: int) -> pd.DataFrame:
    """The rows or the groups with the largest pulls, and the first of the smallest set."""
    pulls = found.pulls.sort_values("pull", key=np.abs, ascending=False)
    smallest = next((one.positions for one in found.reversals.values()), ())
    pulls = pulls[pulls.index.isin([*pulls.index[:count], *smallest[:count]])]
    sets = [
        ", ".join(k for k, one in found.reversals.items() if place in one.positions)
        for place in pulls.index
    ]
    table = pulls[["pull"]].assign(**{"in the set for": sets})
    table.insert(0, found.noun, np.array(found.names, object)[pulls.index])
    return table.assign(rough=pulls["rough"]) if pulls["rough"].any() else table


def clearest(columns: Mapping[str, Any]) -> list[str]:
    """The coefficients' names, those furthest from zero in their own sds first."""
    slopes = columns["kind"] == "coefficient"
    clarity = np.abs(columns["mean"][slopes] / columns["sd"][slopes])
    return list(columns["name"][slopes][np.argsort(-clarity, kind="stable")])


def outcomes_of(found: Marginal) -> list[str | None]:
    """What it has curves of: None for the mean, and each class."""
    return [name if isinstance(name, str) else None for name in found.curve["class"].unique()]


def meanings(headings: list[str]) -> dict[str, str]:
    """Of the columns of `for_reading`."""
    known = {
        "term": "What is estimated.",
        "estimate": "Its posterior mean.",
        "sd": "Its posterior standard deviation, which is read like a standard error.",
        PRIOR: (
            "Decisive where the prior supplies over half of the precision, or has moved the "
            "estimate by more than the reach of a 90% interval. Slight below 0.3 of either."
        ),
    }
    interval = "The central range that holds it with this probability, if the model is right."
    ratio = "The exponential of the estimate and of its interval: the factor for each unit."
    return {k: known.get(k, interval if k.endswith("interval") else ratio) for k in headings}


def for_a_paper(table: dict[str, list[str]]) -> dict[str, str]:
    """A table of `for_reading` as text to paste, by its format."""
    shown = {name[0].upper() + name[1:]: v for name, v in table.items() if name != PRIOR}
    lines = [["SD" if name == "Sd" else name for name in shown], *zip(*shown.values(), strict=True)]

    def latex(cell: str) -> str:
        cell = re.sub(r"[&%$#_{}\\^~|<>]", lambda m: _LATEX.get(m[0], f"\\{m[0]}"), cell)
        return re.sub(r"(?<![\w)])-(?=\d)", "$-$", cell)

    head, *body = (" & ".join(map(latex, line)) + r" \\" for line in lines)
    columns = "l" + "r" * (len(shown) - 1)
    piped = [
        "| " + " | ".join(re.sub(r"([|*_])", r"\\\1", c) for c in line) + " |" for line in lines
    ]
    return {
        "text for Word or Excel": "\n".join("\t".join(line) for line in lines),
        "Markdown": "\n".join([piped[0], "|---|" + "--:|" * (len(shown) - 1), *piped[1:]]),
        "LaTeX": "\n".join(
            [
                rf"\begin{{tabular}}{{{columns}}}",
                r"\hline",
                head,
                r"\hline",
                *body,
                r"\hline",
                r"\end{tabular}",
            ]
        ),
    }
