"""From the bytes of a delimited text file to rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter

from mixloo_core.errors import InputError, citing
from mixloo_core.io import limits

DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_LINES = 60
_FENCE = re.compile(r"^```\w*$", re.MULTILINE)  # around a table copied from a chat or a wiki
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"|(\S+)')


def decode(content: bytes, encoding: str | None) -> tuple[str, str]:
    """The file's text, and the name of the encoding that gave it."""
    chosen, encoding = encoding, encoding or _detect_encoding(content)
    try:
        text = content.decode(encoding)
    except LookupError:
        message = f"There is no text encoding called '{encoding}'."
        raise InputError(citing(message, "encoding") if chosen else message) from None
    except UnicodeError as error:
        message = f"The file is not valid {encoding} text: {error}."
        raise InputError(citing(message, "encoding") if chosen else message) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"The file is not text: line {line} holds a NUL byte. Save it as CSV, xlsx or Parquet."
        )
    return text, encoding


def _detect_encoding(content: bytes) -> str:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    head = content[:2000]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        # A lone accent among ASCII letters fits many code pages equally, and the Western
        # one is by far the likeliest. Runs of high bytes mean another script.
        if re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", content):
            import charset_normalizer

            guess = charset_normalizer.from_bytes(content).best()
            return guess.encoding if guess else "latin-1"
        return "cp1252"
    return "utf-8"


def split(text: str, delimiter: str | None, start: int = 1) -> tuple[list[list[str]], str]:
    """A row of cells for each line of the text, and the name of the delimiter that cut it.

    Lines above line `start` have no say in the delimiter, and their quotes end with them.
    """
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = _FENCE.sub("", text) if "```" in text else text
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # Excel's own hint
        text = text[declared.end() - 1 :]
        delimiter = delimiter or {v: k for k, v in DELIMITERS.items()}.get(declared[1])
    *above, table = text.split("\n", start - 1)
    delimiter = delimiter or _detect_delimiter(table or text)
    _check_size(text, DELIMITERS[delimiter])
    try:
        rows = _rows(table, delimiter)
        rows[:0] = (_rows(line + "\n", delimiter)[0] for line in above)
    except csv.Error as error:
        message = f"The file cannot be cut into cells ({error}). Check its quotes."
        raise InputError(citing(message, "delimiter", "header_line")) from None
    while rows and not rows[-1]:
        rows.pop()
    return rows, delimiter


def _check_size(text: str, mark: str) -> None:
    """From counts alone. Quoted delimiters count too, which errs on the safe side."""
    lines = text.count("\n", 0, len(text) - 1) + 1
    cells = lines + (text.count(mark) - text.count("  ") * 2 if mark == " " else text.count(mark))
    limits.check_table(lines - 1, max(1, cells // lines))


def _rows(text: str, delimiter: str) -> list[list[str]]:
    if delimiter == "space":
        return [
            [quoted.replace('""', '"') or bare for quoted, bare in _SPACED_CELL.findall(line)]
            for line in text.split("\n")
        ]
    mark = DELIMITERS[delimiter]
    reader = csv.reader(io.StringIO(text), delimiter=mark, skipinitialspace=True)
    rows: list[list[str]] = []
    for row in reader:
        rows.append(row)
        while len(rows) < reader.line_num:  # a quoted cell has run over several lines
            rows.append([])
    return rows


def _detect_delimiter(text: str) -> str:
    """The delimiter that cuts most lines into one same number of cells.

    Ties go to the earlier one in DELIMITERS: decimal commas also cut a semicolon file evenly.
    Spaces occur inside cells too, so they count only where nothing else works.
    """
    lines = [line for line in text.split("\n", 20 * _SAMPLE_LINES)[:-1] if line.strip()]
    sample = "\n".join(lines[:_SAMPLE_LINES]) if len(lines) > _SAMPLE_LINES else text

    def agreement(delimiter: str) -> float:
        try:
            widths = [len(row) for row in _rows(sample, delimiter) if any(row)]
        except csv.Error:
            return 0.0
        cut = Counter(width for width in widths if width > 1)
        return max(cut.values()) / len(widths) if cut else 0.0

    scores = {name: agreement(name) for name in DELIMITERS}
    spaces = scores.pop("space")
    best = max(scores, key=lambda name: scores[name])
    if spaces > 0.9 and scores[best] < 0.5:
        return "space"
    return best if scores[best] > 0.3 else "comma"
