"""What a search has found, as numbers and in words."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixloo_core.arrays import Array, Mask
from mixloo_core.conclusions.fragile.guide import Estimate
from mixloo_core.conclusions.fragile.search import (
    CONFIRMING_ERRORS,
    INTERVAL,
    SIGN,
    Fit,
    Search,
    holds_zero,
)
from mixloo_core.errors import InputError, counted, in_step, listing
from mixloo_core.model.problem import Problem

_USUAL_SHARE, _FEW = 0.1, 10
_LARGE_SHARE = 0.15
_BORDERLINE = 1.0
"""In sds. An interval that ends this near to zero is moved across it by ordinary rows."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Reversal:
    """A set whose removal changes a conclusion, and the refit that confirms it."""

    rows: tuple[int, ...]
    """By their numbers in the file, in the order of `path`. For groups, all their rows."""
    labels: tuple[str, ...]
    """What the rows, or the groups, are called."""
    positions: tuple[int, ...]
    """Their places in `pulls`."""
    mean: float
    sd: float
    lower: float
    upper: float
    mcse: float
    path: pd.DataFrame
    """The estimate as they go one by one. A line that is not `refitted` is an approximation."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Fragility:
    """The rows that one estimate rests on. A smaller set than one that was found may exist."""

    name: str
    level: float
    mean: float
    sd: float
    lower: float
    upper: float
    mcse: float
    sign: Reversal | None
    """The smallest set found that changes the estimate's sign."""
    interval: Reversal | None
    """The smallest set found that changes whether its interval holds zero."""
    pulls: pd.DataFrame
    """For each row or group, the estimate with it less that without it. `rough` marks those for
    which that is an approximation."""
    noun: str
    """What is left out: a 'row', or a 'group'."""
    most: int
    """The largest set that was sought."""
    refits: int
    conclusion: str
    """In one sentence."""
    details: tuple[str, ...]
    """One sentence on the interval, and one on the sign."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    """Why the numbers may be wrong, or a set may have been missed."""

    @property
    def reversals(self) -> dict[str, Reversal]:
        """Those of `interval` and `sign` that were found, the smaller first."""
        found = [(kind, one) for kind in (INTERVAL, SIGN) if (one := getattr(self, kind))]
        return dict(sorted(found, key=lambda pair: len(pair[1].labels)))

    @property
    def names(self) -> list[str]:
        """Of the lines of `pulls`: '7', or '7 (Bens of Jura)', or a group's label."""
        labels = self.pulls["label"].tolist()
        numbers = map(str, self.pulls["row"]) if self.noun == "row" else labels
        return [
            k if k == label else f"{k} ({label})" for k, label in zip(numbers, labels, strict=True)
        ]


def most_units(count: int, share: float | None) -> int:
    """By default a tenth; but of a small table up to ten, and at most a third."""
    if share is None:
        return max(int(_USUAL_SHARE * count), min(_FEW, count // 3), 1)
    if not 0 < share <= 0.5:
        raise InputError(
            f"--share must lie above 0 and be at most 0.5, such as 0.1, not {share:g}."
        )
    return max(int(share * count + 1e-9), 1)


def in_words(estimate: Estimate, level: float) -> str:
    """Such as '1.2 (90% interval 0.31 to 2.1)'."""
    mean, lower, upper = in_step((estimate.mean, estimate.lower, estimate.upper), estimate.sd)
    return f"{mean} ({100 * level:g}% interval {lower} to {upper})"


def _reversal(search: Search, kind: str, units: Problem) -> Reversal | None:
    if not (fit := search.smallest(kind)):
        return None
    order, counts, forecast = search.path(kind, fit)
    numbers, labels = (units.regression or units).design.rows, units.design.name_rows(order)
    path = {
        "removed": counts,
        "last": [labels[count - 1] if count else "" for count in counts],
        **forecast._asdict(),
        "refitted": np.isin(counts, [0, len(order)]),
    }
    return Reversal(
        rows=tuple(row for k in order.tolist() for row in numbers[units.members([k])].tolist()),
        labels=tuple(labels),
        positions=tuple(order.tolist()),
        path=pd.DataFrame(path),
        **_fields(fit.estimate),
    )


def _fields(estimate: Estimate) -> dict[str, float]:
    return {k: v for k, v in estimate._asdict().items() if k != "end_mcse"}


def answer(
    search: Search,
    title: str,
    units: Problem,
    pulls: tuple[Array, Mask],
    *,
    name: str,
    level: float,
    notes: list[str],
) -> Fragility:
    """`title` is what a sentence calls the quantity, such as 'The effect of dose'."""
    whole, design = search.whole.estimate, units.design
    found = {kind: _reversal(search, kind, units) for kind in (INTERVAL, SIGN)}
    columns = {"row": design.rows} if design.noun == "row" else {}
    columns |= {"label": np.array(design.labels, object), "pull": pulls[0], "rough": pulls[1]}
    return Fragility(
        name=name,
        level=level,
        **_fields(whole),
        sign=found[SIGN],
        interval=found[INTERVAL],
        pulls=pd.DataFrame(columns),
        noun=design.noun,
        most=search.most,
        refits=len(search.fits),
        conclusion=_conclusion(title, search, found, units),
        details=(
            f"With all {design.noun}s it is {in_words(whole, level)}.",
            *(_detail(search, kind, found[kind], units, level) for kind in found),
        ),
        notes=(*_readings(search, design.noun), *notes),
        warnings=(*search.whole.problems, *_doubts(search, design.noun)),
    )


def _conclusion(
    title: str, search: Search, found: dict[str, Reversal | None], units: Problem
) -> str:
    noun, sizes = units.design.noun, {k: len(r.labels) for k, r in found.items() if r}
    total = counted(units.n, noun)
    if not sizes and any(not fit or fit.problems for fit in search.fits.values()):
        return f"{title} could not be tested: refits failed, or their diagnostics are bad."
    if holds_zero(search.whole.estimate):
        unclear = f"{title} is not clearly different from zero"
        if INTERVAL not in sizes:
            return (
                f"{unclear}, and no set of up to {search.most:,} of {total} was found to "
                "change that."
            )
        return f"{unclear}, and that rests on {sizes[INTERVAL]:,} of {total}."
    if not sizes:
        return (
            f"{title} withstood the search: no set of up to {search.most:,} of {total} was "
            "found to undo it."
        )
    return f"{title} rests on {min(sizes.values()):,} of {total}."


def _detail(search: Search, kind: str, found: Reversal | None, units: Problem, level: float) -> str:
    noun, fit = units.design.noun, search.smallest(kind)
    change = "the sign changes"
    if kind == INTERVAL:
        change = f"the interval {'excludes' if holds_zero(search.whole.estimate) else 'holds'} zero"
    if not (found and fit):
        other = search.smallest(SIGN) if kind == INTERVAL else None
        leaps = other and not (holds_zero(other.estimate) or holds_zero(search.whole.estimate))
        ending = "That does not prove that there is none."
        if leaps:
            ending = "But the set for the sign takes the whole interval to the other side of zero."
        return (
            f"No set of up to {counted(search.most, noun)} ({search.most / units.n:.0%}) was found "
            f"without which {change}. {ending}"
        )
    some = f"{counted(len(found.labels), noun)} ({len(found.labels) / units.n:.1%})"
    return (
        f"Without {some}, {change}: a refit gives {in_words(fit.estimate, level)}. "
        f"{'They are' if len(found.labels) > 1 else 'It is'} {noun}"
        f"{'s' if len(found.labels) > 1 else ''} {listing(found.labels, 10)}."
    )


def _readings(search: Search, noun: str) -> list[str]:
    whole, notes = search.whole.estimate, []
    if holds_zero(whole):
        notes.append(
            "An estimate this near to zero changes its sign easily and innocently: the interval "
            "already says that the sign is uncertain."
        )
    if search.goals[INTERVAL].gap(whole) < _BORDERLINE * whole.sd and search.smallest(INTERVAL):
        notes.append(
            f"The interval ends within one sd of zero, so a few ordinary {noun}s can tip it. That "
            "is a borderline result, and need not be a fault of the data."
        )
    sizes = [_size(fit) for kind in search.goals if (fit := search.smallest(kind))]
    if sizes and min(sizes) > max(_LARGE_SHARE * len(search.whole.out), 3):
        notes.append(
            f"It takes over {_LARGE_SHARE:.0%} of the {noun}s, which is a large share. Picking "
            "that many undoes sound effects too."
        )
    if sizes:
        notes.append(
            f"These {noun}s were picked for their effect, so the fit without them is no better "
            f"estimate, and this is no reason to drop any. Check them, and report the dependence."
        )
    return notes


def _doubts(search: Search, noun: str) -> list[str]:
    doubts, whole = (
        list(dict.fromkeys(f"A refit failed. {why}" for why in search.failures)),
        search.whole,
    )
    for kind, goal in search.goals.items():
        if goal.gap(whole.estimate) < CONFIRMING_ERRORS * goal.error(whole.estimate):
            what = "The estimate" if kind == SIGN else "An end of the interval"
            doubts.append(f"{what} is zero within its Monte Carlo error, even with all {noun}s.")
        sound, unsound = search.smallest(kind), search.smallest(kind, sound=False)
        if unsound and _size(unsound) < (_size(sound) if sound else np.inf):
            doubts.append(
                f"A refit without {counted(_size(unsound), noun)} changed the {kind}, but it "
                f"confirms nothing. {unsound.problems[0]}"
            )
    return doubts


def _size(fit: Fit) -> int:
    return int(fit.out.sum())
