"""Tables, and the names of rows, as records."""

import numpy as np
import pandas as pd

from mixloo_core.data.observations import Observations
from mixloo_core.data.table import Table
from mixloo_core.storage.schema import Record


def write_table(table: Table) -> Record:
    """All numeric columns make one array, since a wide table has thousands."""
    frame = table.frame
    numeric = frame.select_dtypes("float")
    return {
        "name": table.name,
        "columns": list(frame),
        "numbers": numeric.to_numpy(np.float64),
        "text": [
            {"column": name, "cells": [None if pd.isna(cell) else cell for cell in frame[name]]}
            for name in frame
            if name not in numeric
        ],
        "notes": table.notes,
        "read_with": table.options,
        "sheets": table.sheets,
    }


def read_table(record: Record) -> Table:
    """The cells as they were stored. No file is read again."""
    numeric, text = iter(record["numbers"].T), {c["column"]: c["cells"] for c in record["text"]}
    cells = {
        name: pd.array(list(text[name]), "str") if name in text else next(numeric)
        for name in record["columns"]
    }
    frame = pd.DataFrame(cells, pd.RangeIndex(1, len(record["numbers"]) + 1))
    notes, sheets = tuple(record["notes"]), tuple(record["sheets"])
    return Table(frame, record["name"], notes, record["read_with"], sheets)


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
