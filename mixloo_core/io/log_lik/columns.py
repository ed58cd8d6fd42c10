"""What each column of a table of draws is: a counter, a chain, a parameter or a row's term."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixloo_core.arrays import Array
from mixloo_core.errors import InputError, citing, listing
from mixloo_core.io.cells import Cells
from mixloo_core.io.log_lik import sampler
from mixloo_core.io.log_lik.axes import oriented
from mixloo_core.io.log_lik.contents import SOLE, Contents, Variable
from mixloo_core.io.log_lik.rows import by_index

_CHAIN = re.compile(r"\.?chains?(_+|[_.]?(id|no))?", re.IGNORECASE)
_DRAW = re.compile(r"\.?(iter(ation)?|draw|sample|sim)s?(_+|[_.]?(id|no))?|s", re.IGNORECASE)
_WARM_UP = re.compile(r"(is_?)?warm_?up|tune", re.IGNORECASE)
_OF_CHAIN = re.compile(r"(?:X|chain[:.])?(\d+)\.(.+)")
"""R names a flattened array's columns by their chain and then their variable."""
_ELEMENT = re.compile(r"(.+?)(?:(?:\.+\d+)+\.?|\[.*\]|\(\d+\))|(.*?[^\W\d_])_?\d+")
_NUMBERED = re.compile(r"[VX]?\d*")
_ARVIZ = re.compile(r"\('(\w+)', '([^']*)'.*\)")
_LIKELIHOOD = re.compile(r"log[_.]?lik|(^|_)(ll|lpd)(_|$)", re.IGNORECASE)
_PARAMETER = re.compile(
    r"(b|bs|sd|cor|r|z)_.+|\(?intercept\)?|b|(alpha|beta|gamma|delta|sigma|tau|theta|lambda|mu|nu|"
    r"phi|rho|eta)([_\d].*)?|slope|shape|scale|sd|lprior|deviance|y_?(rep|hat|pred|new|sim)",
    re.IGNORECASE,
)
_SUMMARY = re.compile(r"lp|(row_?)?(total|sum|mean)s?", re.IGNORECASE)


def is_likelihood(name: str) -> bool:
    """Whether a variable is named as log-likelihoods usually are."""
    return bool(_LIKELIHOOD.search(name))


def contents(names: list[str], columns: list[Cells], notes: list[str]) -> Contents:
    """From a table with a line for each draw, or for each draw and row."""
    pairs = [(_plain(name), cells) for name, cells in zip(names, columns, strict=True)]
    pairs = _with_broken_terms(_without_warm_up(pairs, notes))
    record = sampler.record({name: c for name, c in pairs if sampler.is_statistic(name)})
    by_sampler = any(sampler.is_statistic(name) and not _is_key(name, c) for name, c in pairs)
    keys = [(name, cells) for name, cells in pairs if _is_key(name, cells)]
    rest = [(name, cells) for name, cells in pairs if not _is_key(name, cells)]
    if not rest:
        raise InputError("The file holds only counters and labels, and no log-likelihood.")
    measured = [(name, c.astype(np.float64)) for name, c in rest if not sampler.is_statistic(name)]
    if long := _from_long(keys, measured):
        own, values = long
        notes.append("The file has a line for each draw and row.")
    else:
        own = [name for name, _ in measured]
        values = _by_chain(np.array([c for _, c in measured]).reshape(-1, len(rest[0][1])).T, keys)
        if odd := [n or "one without a name" for n, _ in keys if not _CHAIN.fullmatch(n)]:
            notes.append(f"Skipped the columns that count or name the draws: {listing(odd)}.")
    found = _variables(*_unflattened(own, values), by_sampler, notes)
    chains = max((len(variable.values) for variable in found.variables.values()), default=0)
    return replace(found, sampler=record, flattened=chains > len(values))


def _plain(name: str) -> str:
    """ArviZ heads a column with its group and its variable."""
    if not (found := _ARVIZ.fullmatch(name)):
        return name
    if found[1] == "sample_stats" and not sampler.is_statistic(found[2]):
        return f"{found[2]}__"
    return f"log_lik_{found[2]}" if found[1] == "log_likelihood" else found[2]


def _without_warm_up(pairs: list[tuple[str, Cells]], notes: list[str]) -> list[tuple[str, Cells]]:
    for name, cells in pairs:
        if _WARM_UP.fullmatch(name):
            kept = ~pd.Series(cells).astype(str).str.lower().isin(["1", "1.0", "true"]).to_numpy()
            notes += [f"Skipped {(~kept).sum():,} lines of warm-up."] * bool((~kept).any())
            return [(other, values[kept]) for other, values in pairs if other != name]
    return pairs


def _with_broken_terms(pairs: list[tuple[str, Cells]]) -> list[tuple[str, Cells]]:
    """Text such as #NUM! is a broken row, if it stands among the terms or is named as one."""
    numeric = [place for place, (_, cells) in enumerate(pairs) if cells.dtype.kind == "f"] or [0]

    def is_broken(place: int, name: str, cells: Cells) -> bool:
        among = numeric[0] < place < numeric[-1] and (not name or _NUMBERED.fullmatch(name))
        term = among or (is_likelihood(name) and _ELEMENT.fullmatch(name))
        return bool(term) and cells.dtype.kind == "O"

    return [
        (name, np.full(len(cells), np.nan) if is_broken(place, name, cells) else cells)
        for place, (name, cells) in enumerate(pairs)
    ]


def _is_key(name: str, cells: Cells) -> bool:
    """Labels, or whole numbers from 0 up that vary: no log-likelihood is ever those."""
    if cells.dtype.kind not in "fiu" or _CHAIN.fullmatch(name):
        return True
    if sampler.is_statistic(name) and not _DRAW.fullmatch(name):
        return False
    return bool(cells.min() >= 0 and cells.max() > cells.min() and (cells % 1 == 0).all())


def _by_chain(table: Array, keys: list[tuple[str, Cells]]) -> Array:
    """Without a column of chains, a counter of draws that starts again shows them."""
    chain = next((pd.factorize(cells)[0] for name, cells in keys if _CHAIN.fullmatch(name)), None)
    for _, cells in keys if chain is None else []:
        if cells.dtype.kind in "fiu" and 0 < (starts := np.diff(cells) < 0).sum() < len(cells) / 20:
            each = np.bincount(numbers := np.append(0, starts.cumsum()))
            chain = chain if np.ptp(each) else numbers
    if chain is None:
        return table[None]
    if np.ptp(counts := np.bincount(chain)):
        raise InputError(f"The chains differ in length: {listing(counts.tolist())} draws.")
    return table[np.argsort(chain, kind="stable")].reshape(len(counts), counts[0], -1)


def _from_long(
    keys: list[tuple[str, Cells]], measured: list[tuple[str, Array]]
) -> tuple[list[str], Array] | None:
    """Names and values of shape (chains, draws, columns), if the keys say which row a line is."""
    coded: list[Any] = [(name, *pd.factorize(cells)) for name, cells in keys]
    coded = [key for key in coded if 1 < len(key[2]) < len(key[1])]  # a line number is no key
    chains = [key for key in coded if _CHAIN.fullmatch(key[0])]
    draws = [key for key in coded if _DRAW.fullmatch(key[0])]
    rows = [key for key in coded if not (_CHAIN.fullmatch(key[0]) or _DRAW.fullmatch(key[0]))]
    unnamed = not draws and len(rows) > 1 and len(measured) == 1
    if unnamed:  # as melting leaves them: the longest numbered axis holds the draws
        draws = [max(rows, key=lambda key: len(key[2]) * (key[2].dtype.kind != "O" or 0.5))]
        rows = [key for key in rows if key is not draws[0]]
        if len(rows) == 2 and not chains:
            chains = [rows.pop(0)]
    if not (rows and draws and measured):
        return None

    def combined(some: list[Any]) -> Any:
        codes = np.array([key[1] for key in some] or [0 * draws[0][1]])
        return np.unique(codes, axis=1, return_inverse=True)[1].ravel()

    chain, draw = combined(chains), combined(chains + draws)
    if draw.max() + 1 == len(draw):  # each draw has one line
        return None
    # Columns that are merely properties of the row, such as its response, add no combinations.
    row = combined(rows)
    if (size := (draw.max() + 1) * (row.max() + 1)) != len(row) or len(
        set(draw * size + row)
    ) < size:
        raise InputError(
            "The file has several lines for each draw, but not one for each draw and row. Keep "
            "the columns chain, draw, row and log_lik."
        )
    labels = max(rows, key=lambda key: (len(key[2]), key[2].dtype.kind == "O"))
    own = [str(label) for label in labels[2][labels[1][np.unique(row, return_index=True)[1]]]]
    melted = len(measured) == 1 and all(map(_ELEMENT.fullmatch, own[-2:])) and not own[0].isdigit()
    table = np.empty((draw.max() + 1, len(measured), row.max() + 1))
    table[draw, :, row] = np.column_stack([values for _, values in measured])
    names = own if melted else [f"{name}[{label}]" for name, _ in measured for label in own]
    of_draw = chain[np.unique(draw, return_index=True)[1]]
    return names, _by_chain(table.reshape(len(table), -1), [("chain", of_draw)])


def _unflattened(names: list[str], values: Array) -> tuple[list[str], Array]:
    found = [match for name in names if (match := _OF_CHAIN.fullmatch(name))]
    chains, own = (list(dict.fromkeys(match[k] for match in found)) for k in (1, 2))
    places = {(match[1], match[2]): place for place, match in enumerate(found)}
    if not len(names) == len(places) == len(chains) * len(own) > 0 or len(values) > 1:
        return names, values
    return own, np.stack([values[0][:, [places[chain, name] for name in own]] for chain in chains])


def _variables(names: list[str], values: Array, by_stan: bool, notes: list[str]) -> Contents:
    columns: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        found = _ELEMENT.fullmatch(name)
        stem = found[1] or found[2] if found else "" if name.isdecimal() else name
        columns.setdefault(stem, []).append(place)
    for stem, places in columns.items():  # log_lik beside log_lik[1] is something else
        columns[stem] = [place for place in places if names[place] != stem] or places
    likelihoods = [name for name in columns if is_likelihood(name)]
    vectors = [name for name in likelihoods if len(columns[name]) > 1]
    parameters = [name for name in columns if _PARAMETER.fullmatch(name)]
    indexed = Counter(
        name for name in columns for p in columns[name] if re.search(r"[.[]", names[p])
    )
    several = len(indexed) > 1 and min(indexed.values()) > 1 and indexed.total() > len(names) / 2
    few = 10 * sum(len(columns[name]) for name in parameters) < len(names)  # a row may be called Mu
    table = Variable(values, columns=_distinct(names))

    def variable(places: list[int]) -> Variable:
        whole = len(places) == len(names)
        return by_index([names[p] for p in places], table if whole else table.at(np.array(places)))

    if not (vectors or by_stan or several) and few:  # a bare matrix, as brms and rstanarm give
        stems = [name for name in columns if not (name in parameters or _SUMMARY.fullmatch(name))]
        guesses: list[str] = []
        if len(stems) == 1 and len(columns[stems[0]]) > 1:
            alone = variable(columns[stems[0]])
        else:
            alone = replace(
                table, labels=None if all(map(_NUMBERED.fullmatch, names)) else (*names,)
            )
        if (arranged := oriented(alone.values, guesses)).shape != alone.values.shape:
            alone = Variable(arranged)
        alone = replace(alone, values=arranged)
        variables = dict.fromkeys([SOLE, *filter(None, stems[: len(stems) == 1])], alone)
        guesses = [citing(guess, "columns") for guess in guesses]
        return Contents(variables, [SOLE], notes=notes, table=table, guesses=guesses)
    variables = {name: variable(places) for name, places in columns.items()}
    advice = citing(
        f"It holds {listing(list(columns), 12)}. What is needed is one value of log p(y_i | θ) for "
        "each draw and each row of the data. If the file has that, choose its variable or its "
        "columns. Otherwise, in brms or rstanarm save log_lik(fit); in Stan, add generated "
        "quantities { vector[N] log_lik; for (i in 1:N) log_lik[i] = normal_lpdf(y[i] | mu[i], "
        "sigma); }.",
        "variable",
        "columns",
    )
    return Contents(variables, vectors or likelihoods, advice, notes=notes, table=table)


def _distinct(names: list[str]) -> tuple[str, ...]:
    """A column without a name of its own goes by its place among the columns of values."""
    counts = Counter(names)
    return tuple(
        name if name and counts[name] == 1 else f"{name or 'column'} {place}"
        for place, name in enumerate(names, 1)
    )
