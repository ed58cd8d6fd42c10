"""Tables, and the names of rows, as records."""

import numpy as np

from mixloo_core.io.cells import is_numeric
from mixloo_core.io.observations import Observations
from mixloo_core.io.table import Table
from mixloo_core.io.types import Stated, Type
from mixloo_core.storage.schema import Record


def write_table(table: Table) -> Record:
    """All numeric columns make one array, since a wide table has thousands."""
    cells = table.cells
    numeric = [values for values in cells.values() if is_numeric(values)]
    return {
        "name": table.name,
        "columns": list(cells),
        "numbers": np.array(numeric, np.float64).reshape(len(numeric), table.length).T,
        "text": [
            {"column": name, "cells": values}
            for name, values in cells.items()
            if not is_numeric(values)
        ],
        "notes": table.notes,
        "read_with": table.options,
        "sheets": table.sheets,
        "decimal": table.decimal,
        "made_from": table.made_from,
        "stated": [
            {
                "column": name,
                "type": known.type,
                "levels": known.levels,
                "ordered": known.ordered,
                "codes": known.codes,
                "day_first": known.day_first,
                "spellings": list(known.spellings.items()),
                "unit": known.unit,
            }
            for name, known in table.stated.items()
        ],
    }


def read_table(record: Record) -> Table:
    """The cells as they were stored. No file is read again."""
    numeric, text = iter(record["numbers"].T), {c["column"]: c["cells"] for c in record["text"]}
    cells = {
        name: np.array(text[name], object) if name in text else next(numeric)
        for name in record["columns"]
    }
    notes, sheets = tuple(record["notes"]), tuple(record["sheets"])
    options = record["read_with"] and {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in record["read_with"].items()
    }
    stated = {
        known["column"]: Stated(
            known["type"] and Type(known["type"]),
            tuple(known["levels"]),
            known["ordered"],
            tuple(known["codes"]),
            known["day_first"],
            dict(known["spellings"]),
            known.get("unit", ""),
        )
        for known in record.get("stated", ())
    }
    decimal, made_from = record.get("decimal", "point"), record.get("made_from")
    return Table(cells, record["name"], notes, options, sheets, decimal, stated, made_from)


def write_rows(rows: Observations) -> Record:
    """Without their table."""
    return {
        "response": rows.response,
        "numbers": rows.rows,
        "labels": rows.labels,
        "observed": rows.observed,
    }


def read_rows(record: Record) -> Observations:
    """Raises ValueError unless every row has a label."""
    if len(record["labels"]) != len(record["numbers"]):
        raise ValueError("its rows do not fit their labels")
    return Observations(
        response=record["response"],
        rows=record["numbers"],
        labels=tuple(record["labels"]),
        observed=record["observed"],
    )
