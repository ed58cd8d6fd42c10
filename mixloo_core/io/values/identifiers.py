"""Which columns say what a row is called, or whose it is, and measure nothing."""

import re

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.io.files.grid import ROW_NAMES

_THING = (
    "row|obs|observation|case|record|serial|seq|sequence|s|sl|sr|sample|subject|subj|participant|"
    "patient|person|respondent|student|customer|employee|user|household|animal|individual|entry|"
    "line|item|order|account|unit|ref"
)
_ID = re.compile(
    rf"(.* )?(id|uid|uuid|guid|identifier)|id .*|[psie]id|seqn|({_THING}) ?(id|no|nr|num|number|#)"
)
"""Names that mean an identifier, even if its values repeat."""
_WHO = re.compile("subject|subj|participant|patient|person|respondent|individual")
_COUNTER = re.compile(
    rf"{_THING}|{ROW_NAMES}s?|rownames?|(.* )?(idx|no|nr)|(row )?index|level 0|unnamed: \d+|"
    r"key|n[°º]|[#№]|序号|编号"
)
"""Names that mean one if no value repeats."""
_LEFT_BY_R = re.compile(r"X(\.\d+|1)?|V1|\.\.\.\d+")
_MEASURE = re.compile(
    r"[xt]\d?|.*(time|year|yr|day|week|month|quarter|hour|minute|second|period|trend|age|dose|"
    r"trial|rank|step|wave|size|dist).*"
)


def _words(name: str) -> str:
    """PatientID and patient_id are both 'patient id'."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.sub(r"[_./-]", " ", spaced).casefold().split())


def counts_rows(values: Array) -> bool:
    """Whether the values are 1, 2, 3, … or 0, 1, 2, …"""
    return bool(len(values) > 4 and values[0] in (0, 1) and (np.diff(values) == 1).all())


def counts_groups(name: str, values: Array) -> bool:
    """Whether the values are 1, 1, 2, 2, 2, 3, … up to ten or more, under no name of a measure."""
    steady = values[0] in (0, 1) and set(np.diff(values).tolist()) == {0, 1}
    return bool(steady and np.ptp(values) >= 9 and not _MEASURE.fullmatch(_words(name)))


def is_numeric_id(name: str, values: Array, distinct: int, leads: bool) -> bool:
    """`leads` says that only identifiers stand before the column, and two others after it."""
    words, unique = _words(name), distinct == len(values)
    if not (values == values.round()).all():
        return unique and name == ROW_NAMES
    if _ID.fullmatch(words) or _WHO.fullmatch(words):
        return unique or distinct > 2
    if not unique:
        return False
    if leads and _LEFT_BY_R.fullmatch(name):  # its rows may have been sorted or filtered since
        return bool(values.min() >= 0 and values.max() <= 5 * len(values))
    nameless = leads and counts_rows(values) and not _MEASURE.fullmatch(words)
    return nameless or bool(_COUNTER.fullmatch(words)) or name.startswith("...")


def is_text_id(name: str, labels: list[str]) -> bool:
    """For labels that repeat. A subject may be S01, or else History."""
    words = _words(name)
    numbered = all(re.search(r"\d", label) for label in labels[:200])
    return len(labels) > 2 and bool(_ID.fullmatch(words) or (numbered and _WHO.fullmatch(words)))
