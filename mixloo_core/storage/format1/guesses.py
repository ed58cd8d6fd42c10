"""The rows and the columns that the first release chose from a table."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixloo_core.arrays import Array, Index
from mixloo_core.errors import counted, listing
from mixloo_core.io.values.numbers import is_number
from mixloo_core.storage.format1.columns import Coding, Term, evaluate, expand, find, parse
from mixloo_core.storage.schema import Record

_SUCCESSES = ("yes", "y", "true", "t", "present", "positive", "success", "case", "ja")
_SLOPES = {
    "log": lambda y: 1 / y,
    "log2": lambda y: 1 / (y * np.log(2)),
    "log10": lambda y: 1 / (y * np.log(10)),
    "log1p": lambda y: 1 / (1 + y),
    "sqrt": lambda y: 0.5 / np.sqrt(y),
}
_COUNTER = r"(?i)(.*[ _.])?id|index|row|obs|no\.?|nr\.?|#|rownames|row name|unnamed: 0"
_DATE_NAME = r"(?i)(.*[ _.])?(date|datum|fecha|dob)([ _.].*)?"
_DATE = r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](\d\d?|[A-Za-z]{3})[-/. ]\d{2,4})([ T].*)?"


@dataclass(frozen=True)
class FirstDesign:
    """Of all the complete rows, whichever were then dropped by number."""

    response: str
    rows: Index
    labels: np.ndarray
    y: Array
    observed: Array
    log_jacobian: Array
    offset: Array | None
    trials: Array | None
    intercept: bool
    codings: list[Coding]
    x: Array
    notes: list[str]


def _kind(name: str, cells: pd.Series) -> str:
    present = cells.dropna()
    if len(levels := present.unique()) <= 1:
        return "constant" if len(levels) else "empty"
    if cells.dtype.kind == "f":
        low, high = levels.min(), levels.max()
        days = (low > 10_000 and high < 80_000) or (low >= 18_000_101 and high <= 21_001_231)
        if days and re.fullmatch(_DATE_NAME, name):
            return "date"
        counts = len(levels) == len(cells) and np.all(levels == levels.round())
        return "identifier" if counts and re.fullmatch(_COUNTER, name) else "number"
    words = [level for level in levels if level.endswith("-") or not is_number(level)]
    if words and len(levels) - len(words) > 4 and present.isin(words).mean() < 0.5:
        return "mixed"
    if all(re.fullmatch(_DATE, level) for level in levels[:200]):
        return "date"
    return "identifier" if len(levels) > max(2, 0.7 * len(present)) else "category"


def first_design(frame: pd.DataFrame, options: Record) -> FirstDesign:
    """With its notes."""
    kinds, notes = (
        {str(name): _kind(str(name), cells) for name, cells in frame.items()},
        list[str](),
    )
    response, terms, intercept = _formula(frame, kinds, options, notes)
    texts = [response, *(f for term in terms for f in term), options["offset"], options["trials"]]
    used = {text: evaluate(text, frame)[0] for text in texts if text}
    rows = _complete_rows(used, notes)
    used = {text: values.loc[rows] for text, values in used.items()}
    y, columns = _numbered(used[response], notes), expand(terms, used, intercept)
    if idle := [c for c, v in columns.items() if v.min() == v.max() and (intercept or not v[0])]:
        notes.append(f"Left out because they never vary: {listing(list(map(name_of, idle)))}.")
    columns = ({(): np.ones(len(rows))} if intercept else {}) | {
        c: v for c, v in columns.items() if c not in idle
    }
    source, log_jacobian = evaluate(response, frame)[1][0], np.zeros(len(rows))
    if not (find(response.strip("` "), frame) or np.isin(y, (0, 1)).all()):
        log_jacobian = np.log(
            _SLOPES[response.partition("(")[0]](frame.loc[rows, source].to_numpy())
        )
    ids = [
        c for c, kind in kinds.items() if (kind, frame[c].nunique()) == ("identifier", len(frame))
    ]
    ids = sorted((c for c in ids if c not in used), key=lambda c: frame[c].dtype.kind == "f")
    named = find(options["id"], frame) if options["id"] else next(iter(ids), None)
    cells = frame.loc[rows, named] if named else pd.Series(np.nan, rows)
    labels = [
        str(k) if pd.isna(v) else v if isinstance(v, str) else f"{v:.15g}" for k, v in cells.items()
    ]
    return FirstDesign(
        response=response,
        rows=rows.to_numpy(),
        labels=np.array(labels, object),
        y=y,
        observed=frame.loc[rows, source].to_numpy() if log_jacobian.any() else y,
        log_jacobian=log_jacobian,
        offset=used[options["offset"]].to_numpy() if options["offset"] else None,
        trials=used[options["trials"]].to_numpy() if options["trials"] else None,
        intercept=intercept,
        codings=list(columns),
        x=np.column_stack(list(columns.values())),
        notes=notes,
    )


def name_of(coding: Coding) -> str:
    """Of a column."""
    return (
        ":".join(of if level is None else f"{of}[{level}]" for of, level in coding) or "Intercept"
    )


def _formula(
    frame: pd.DataFrame, kinds: dict[str, str], options: Record, notes: list[str]
) -> tuple[str, list[Term], bool]:
    taken = {find(name, frame) for name in (options["id"], *options["exclude"]) if name}
    for text in filter(None, (options["offset"], options["trials"], options["response"])):
        taken.update(evaluate(text, frame)[1])
    free = {name: kind for name, kind in kinds.items() if name not in taken}
    if options["formula"] is not None:
        response, terms, intercept = parse(options["formula"], _predictors(free, [], False))
        return response, terms, intercept and options["intercept"]
    if (names := options["predictors"]) is None:
        names = _predictors(free, notes, keep_constant=not options["intercept"])
    return options["response"], [(name,) for name in dict.fromkeys(names)], options["intercept"]


def _predictors(free: dict[str, str], notes: list[str], keep_constant: bool) -> list[str]:
    kinds = ["identifier", "date", *["constant"] * (not keep_constant), "empty"]
    for kind in kinds:
        if skipped := [name for name in free if free[name] == kind]:
            notes.append(f"Not used as predictors ({kind}): {listing(skipped)}.")
    return [name for name in free if free[name] not in kinds]


def _complete_rows(used: dict[str, pd.Series], notes: list[str]) -> pd.Index:
    gaps = {text: values.isna().to_numpy() for text, values in used.items()}
    incomplete, index = np.any(list(gaps.values()), axis=0), next(iter(used.values())).index
    if culprits := sorted(
        (text for text in gaps if gaps[text].any()), key=lambda t: -gaps[t].sum()
    ):
        notes.append(
            f"Dropped {counted(incomplete.sum(), 'row')} with missing values in "
            f"{listing(culprits)}: {listing(list(index[incomplete]), 20)}."
        )
    return index[~incomplete]


def _numbered(values: pd.Series, notes: list[str]) -> Array:
    if values.dtype.kind == "f":
        return np.asarray(values)
    folded = values.str.casefold()
    ones = np.asarray(
        folded == max(folded.unique(), key=lambda level: (level in _SUCCESSES, level)), bool
    )
    notes.append(f"'{values[ones].iloc[0]}' is modelled as 1 and '{values[~ones].iloc[0]}' as 0.")
    return ones.astype(np.float64)
