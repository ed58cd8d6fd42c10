"""Draws in a text file: its comments, its header, its saved warm-up, and its cells."""

import csv
import io
import re

import pandas as pd

from mixloo_core.errors import InputError, citing
from mixloo_core.io import limits
from mixloo_core.io.log_lik import sampler
from mixloo_core.io.log_lik.columns import contents
from mixloo_core.io.log_lik.contents import Contents


def read(source: str) -> Contents:
    """Files of several chains that were joined end to end repeat their header."""
    lines = [line.strip(" \r") for line in source.split("\n" if "\n" in source else "\r")]
    lines, notes = _with_plain_header([line for line in lines if line.strip()]), list[str]()
    body = [line for line in lines if not line.startswith("#")]
    if len(body) < 2:
        raise InputError("The file holds no draws.")
    mark = next((mark for mark in "\t;," if mark in body[1]), " ")
    first = _cells(body[0], mark)
    limits.check_log_lik_cells(len(first) * len(body))
    headed = _is_header(first, _cells(body[1], mark))
    settings = dict(re.findall(r"(?m)^#\s*(\w+)\s*=\s*(\w+)", "\n".join(set(lines) - set(body))))
    if (method := settings.get("method", "")) in sampler.APPROXIMATIONS:
        raise sampler.approximation(method)
    if method == "generate_quantities":
        note = (
            "Standalone generated quantities do not say what draws they were made from. Those must "
            "be the sampler's. If it saved its warm-up, skip that: it can cause flags."
        )
        notes.append(citing(note, "skip_draws"))
    starts = [place for place, line in enumerate(lines) if headed and line == body[0]]
    ends = [*starts[1:], len(lines)]
    parts = [lines[start + 1 : end] for start, end in zip(starts, ends, strict=False)] or [lines]
    chains = [_after_warm_up(part, settings, notes) for part in parts]
    frame = _frame([line for chain in chains for line in chain], mark, headed)
    names = first if headed else [""] * frame.shape[1]
    if headed and len(names) == frame.shape[1] - 1:  # R's row names have no heading
        names = ["", *names]
    if len(names) != frame.shape[1]:
        raise InputError(f"The header has {len(names)} cells, but the draws have {frame.shape[1]}.")
    columns = [frame[column].to_numpy() for column in frame]
    if not names[-1] and all(line.endswith(mark) for chain in chains for line in chain):
        names, columns = names[:-1], columns[:-1]
        notes.append("Every line ends with a delimiter. The empty column after it is no row.")
    if len(chains) > 1:
        number = pd.Series(range(len(chains))).repeat(list(map(len, chains))).to_numpy(float)
        names, columns = ["chain", *names], [number, *columns]
    return contents(names, columns, list(dict.fromkeys(notes)))


def _cells(line: str, mark: str) -> list[str]:
    """A name such as log_lik[1,2] may stand unquoted among commas."""
    held = re.sub(
        r"\[[\d, ]*\]", lambda index: index[0].replace(mark, "\0"), line.replace("\0", "")
    )
    cells = next(csv.reader([held], delimiter=mark, skipinitialspace=True))
    return [cell.strip().replace("\0", mark) for cell in cells]


def _with_plain_header(lines: list[str]) -> list[str]:
    """NumPy writes a header as a comment, which has as many cells as the line below it."""
    if len(lines) > 1 and lines[0].startswith("#") and not lines[1].startswith("#"):
        mark = next((mark for mark in "\t;," if mark in lines[1]), " ")
        names, below = _cells(lines[0].lstrip("# "), mark), _cells(lines[1], mark)
        if len(names) == len(below) > 1 and "=" not in lines[0] and _numeric(below).all():
            return [lines[0].lstrip("# "), *lines[1:]]
    return lines


def _numeric(cells: list[str]) -> pd.Series:
    text = pd.Series(cells).str.replace(",", ".")
    missing = text.str.lower().isin(["nan", "-nan", "na", ""])
    return pd.to_numeric(text, errors="coerce").notna() | missing


def _is_header(cells: list[str], below: list[str]) -> bool:
    """A header may be all numbers: counters, ids, or R's chain.row, as in 1.1, 2.1, 1.2."""
    # A cell that is empty or broken in both lines tells nothing.
    alike = {cell for cell in set(cells) & set(below) if not re.search(r"\d", cell)}
    cells, below = (
        [cell for cell in line if cell not in alike] or ["-1"] for line in (cells, below)
    )
    if not _numeric(cells)[1:].all():
        return True
    if not cells[0]:
        return not any(cell.startswith("-") for cell in cells)
    if not _numeric(cells[:1]).all():
        return bool(_numeric(below[:1]).all()) or all(cell.isdecimal() for cell in cells[1:])
    whole = all(cell.isdecimal() for cell in cells) and not all(c.isdecimal() for c in below)
    return whole or (
        cells[:2] == ["1.1", "2.1"] and all(re.fullmatch(r"\d+\.\d+", c) for c in cells)
    )


def _after_warm_up(lines: list[str], settings: dict[str, str], notes: list[str]) -> list[str]:
    """Stan marks the end of its warm-up, unless it did not adapt. Its settings then tell."""
    draws = [line for line in lines if not line.startswith("#")]
    end = next((i for i, line in enumerate(lines) if "Adaptation terminated" in line), None)
    count = sum(not line.startswith("#") for line in lines[: end or 0])
    if end is None and settings.get("save_warmup", "").lower() in ("1", "true"):
        length, thin = (
            settings.get("num_warmup") or settings.get("warmup", ""),
            settings.get("thin", "1"),
        )
        count = (
            -(-int(length) // max(1, int(thin))) if (length + thin).isdecimal() and length else 0
        )
    if count >= len(draws):
        raise InputError("The file holds no draws after its warm-up.")
    notes += [f"Skipped {count:,} warm-up draws."] * bool(count)
    return draws[count:]


def _frame(lines: list[str], mark: str, skipped: int) -> pd.DataFrame:
    """Columns of numbers, or of labels throughout."""
    decimal = "," if mark != "," and re.search(r"\d,\d", lines[0]) else "."
    try:
        frame = pd.read_csv(
            io.StringIO("\n".join(lines)),
            sep=r"\s+" if mark == " " else mark,
            header=None,
            decimal=decimal,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        raise InputError(f"The lines differ in length: {str(error).strip()}") from None
    for column in frame.select_dtypes(exclude="number"):
        converted = pd.to_numeric(frame[column].astype(str).str.replace(",", "."), errors="coerce")
        if converted.isna().all():
            continue
        if len(stray := frame.index[converted.isna() & frame[column].notna()]):
            raise InputError(
                f"Line {stray[0] + 1 + skipped}, column {column + 1} says "
                f"'{frame[column][stray[0]]}', which is no number."
            )
        frame[column] = converted
    return frame
