"""Parquet files. They are compressed, so their size is checked first."""

import io

import pandas as pd
from pyarrow import ArrowException, parquet

from mixloo_core.errors import InputError
from mixloo_core.io import limits


def parquet_frame(content: bytes) -> pd.DataFrame:
    """A named index becomes a column."""
    try:
        about = parquet.read_metadata(io.BytesIO(content))
        limits.check_table(about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        limits.check_unpacked(sum(group.total_byte_size for group in groups))
        table = parquet.read_table(io.BytesIO(content))
        frame = table.to_pandas(integer_object_nulls=True)
        # Arrow restores only those categories whose labels are text.
        for column in (table.schema.pandas_metadata or {}).get("columns", ()):
            name = column["name"]
            if (
                column["pandas_type"] == "categorical"
                and name in frame
                and frame[name].dtype != "category"
            ):
                frame[name] = pd.Categorical(frame[name], ordered=column["metadata"]["ordered"])
    except InputError:
        raise
    except (ArrowException, ValueError, KeyError, OSError) as error:
        raise InputError(f"The Parquet file is damaged: {error}") from None
    return frame.reset_index() if any(frame.index.names) else frame
