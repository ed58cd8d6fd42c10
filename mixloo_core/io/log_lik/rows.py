"""Which row of the data each term belongs to, and which terms are no rows at all."""

import re
from dataclasses import replace

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.errors import citing, counted, listing
from mixloo_core.io.log_lik.contents import Variable, position_label

_INDEX = re.compile(r"[^\[(]*[\[(](.*)[\])]|\D*?((?:[._]*\d++)+)\.?")
_STATED = re.compile(r"[\[(.]|log_?lik|(^|_)(ll|lpd)_", re.IGNORECASE)
_MULTIPLES = (1, -1, -2)  # of the others' sum: a total, a loss and a deviance
_SAMPLE = 200


def by_index(names: list[str], variable: Variable) -> Variable:
    """One variable's columns as their indices place them: sorted as text, [10] precedes [2]."""
    found = [_INDEX.fullmatch(name) for name in names]
    texts = [(match[1] or match[2] or "").strip("._") if match else "" for match in found]
    if len(names) < 2 or not any(texts):
        return variable
    indices = [re.findall(r"\d+", text) for text in texts]
    numeric = all(re.fullmatch(r"(\d{1,9}(?!\d)[,._ ]*){1,8}", text) for text in texts)
    whole = np.array(indices, np.intp) if numeric and len(set(map(len, indices))) == 1 else None
    # A number in a name such as S3 may be an id, and so may a large one. Ids keep their order.
    stated = all(_STATED.search(name) for name in names)
    if (
        whole is None
        or whole.max() > 2 * len(names)
        or not (stated or texts == sorted(texts) or (np.diff(whole[:, 0]) >= 0).all())
    ):
        pairs = zip(found, names, strict=True)
        return replace(variable, labels=tuple((match and match[1]) or n for match, n in pairs))
    whole += whole.min() == 0
    orders = np.lexsort(whole.T), np.lexsort(whole.T[::-1])  # Stan's, and NumPy's
    if whole.shape[1] > 1:
        variable = replace(variable, labels=tuple(map(position_label, whole.tolist())))
    elif stated:
        variable = replace(variable, rows=whole[:, 0])
    if any((np.diff(order) > 0).all() for order in orders):
        return variable
    note = "The columns were not in the order of their indices, and were put in that order."
    return replace(variable.at(orders[0]), notes=(citing(note, "columns"),))


@np.errstate(all="ignore")
def totals(values: Array) -> Index:
    """The place of the one term that is, in every draw, the sum of the others; or none.

    Rounding aside, it has the sum's size, and follows the sum from draw to draw.
    """
    flat = values.reshape(-1, values.shape[2])
    some = flat[:: -(-len(flat) // _SAMPLE)]
    if some.shape[1] < 3 or not np.isfinite(some).all():
        return np.empty(0, np.intp)
    others, size = some.sum(axis=1, keepdims=True) - some, np.abs(some).sum(axis=1).mean()
    rests = (some - multiple * others for multiple in _MULTIPLES)
    fits = [(abs(r.mean(0)) < size / 1000) & (r.std(0) < some.std(0) / 4) for r in rests]
    found = np.flatnonzero(np.any(fits, axis=0))
    return found if len(found) == 1 else found[:0]


def without_strays(variable: Variable) -> Variable:
    """Without a total, and without the cells that were not observed, which leave gaps."""
    empty = np.flatnonzero(~variable.values.any(axis=(0, 1)))
    causes = {
        "with no observed response, or with 0 in every draw": empty,
        "that is the total of the others": (total := totals(variable.values)),
    }
    names = variable.columns or variable.labels or variable.numbers.tolist()
    notes = [
        citing(f"Left out {counted(len(some), 'term')} {cause}: {listing(some)}.", "keep_all")
        for cause, places in causes.items()
        if (some := [f"'{names[i]}'" for i in places])
    ]
    if not notes:
        return variable
    places = np.arange(len(names))
    rows = variable.numbers - (variable.rows is None) * total.searchsorted(places)
    kept = np.delete(places, np.append(empty, total))
    return replace(variable, rows=rows, notes=(*variable.notes, *notes)).at(kept)
