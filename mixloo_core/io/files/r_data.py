"""R's data frames, column by column. rdata parses the file, and this reads each column's class."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from rdata.conversion import convert_char
from rdata.parser import RData, RObject, RObjectType

from mixloo_core.errors import listing
from mixloo_core.io.files.grid import ROW_NAMES

Labels = dict[str, dict[Any, str]]
_VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)


class RFile:
    """The data frames of an .rds or .RData file, by name."""

    def __init__(self, parsed: RData) -> None:
        self._encoding, root = parsed.extra.encoding or "utf-8", parsed.object
        objects = {"": root}
        if root.info.type is RObjectType.LIST:
            objects = self._pairs(root)
        elif root.info.type is RObjectType.VEC and not self._is_frame(root):
            objects = self._members(root)
        self.frames = {name: item for name, item in objects.items() if self._is_frame(item)}

    def frame(self, name: str, notes: list[str]) -> tuple[pd.DataFrame, Labels]:
        """With the labels that haven keeps for some columns' values."""
        item, labels, skipped = self.frames[name], Labels(), list[str]()
        columns = list(self._columns(item, "", labels, skipped))
        names = self._attributes(item).get("row.names")
        if names and names.info.type is RObjectType.STR and ROW_NAMES not in dict(columns):
            columns.insert(0, (ROW_NAMES, pd.Series(self._values(names))))
        if skipped:
            notes.append(f"Left out, because their cells are no single values: {listing(skipped)}.")
        frame = pd.DataFrame(dict(enumerate(values for _, values in columns)))
        return frame.set_axis([name for name, _ in columns], axis=1), labels

    def _columns(
        self, frame: RObject, prefix: str, labels: Labels, skipped: list[str]
    ) -> Iterator[tuple[str, pd.Series]]:
        """A matrix, or a data frame within the frame, gives a column for each of its own."""
        for own, item in zip(self._attribute(frame, "names"), frame.value, strict=True):
            name = f"{prefix}{own}"
            if self._is_frame(item):
                yield from self._columns(item, f"{name}.", labels, skipped)
            elif item.info.type not in _VECTORS:
                skipped.append(name)
            else:
                values, shape = self._series(item, name, labels), self._attribute(item, "dim")
                length = shape[0] if shape else len(values)
                for k, start in enumerate(range(0, len(values), max(1, length)), 1):
                    part = values[start : start + length].reset_index(drop=True)
                    yield (name if length == len(values) else f"{name}.{k}"), part

    def _series(self, item: RObject, name: str, labels: Labels) -> pd.Series:
        kinds, values = self._attribute(item, "class"), self._values(item)
        if "factor" in kinds:
            levels = ["NA" if level is None else level for level in self._attribute(item, "levels")]
            places = np.nan_to_num(values).astype(np.intp) - 1
            return pd.Series(pd.Categorical.from_codes(places, levels, "ordered" in kinds))
        if "integer64" in kinds:
            whole = np.ascontiguousarray(np.ma.getdata(item.value), np.float64).view(np.int64)
            return pd.Series(whole, dtype="Int64").mask(whole == np.iinfo(np.int64).min)
        series = pd.Series(values)
        if "Date" in kinds or "POSIXct" in kinds:
            finite = series.where(np.isfinite(series))  # min() of no dates gives Inf, shown as NA
            return pd.to_datetime(finite, unit="D" if "Date" in kinds else "s")
        if item.info.type is RObjectType.LGL:
            return series.astype("boolean")
        if known := self._attributes(item).get("labels"):
            pairs = zip(self._values(known).tolist(), self._attribute(known, "names"), strict=False)
            labels[name] = {value: label for value, label in pairs if value == value}
        if limits := self._attribute(item, "na_range"):
            series = series.mask(series.between(*limits))
        return series.mask(series.isin(self._attribute(item, "na_values")))

    def _values(self, item: RObject) -> np.ndarray:
        """Text with None for the missing, or floats with NaN."""
        if item.info.type is RObjectType.STR:
            return np.array([self._text(cell) for cell in item.value], object)
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            return np.ma.filled(np.ma.asarray(item.value).astype(np.float64), np.nan) + 0.0

    def _text(self, item: RObject) -> str | None:
        text = convert_char(item, default_encoding=self._encoding)
        return text.decode("latin-1") if isinstance(text, bytes) else text

    def _pairs(self, pairs: RObject | None) -> dict[str, RObject]:
        found = {}
        while pairs and pairs.info.type is RObjectType.LIST and pairs.tag:
            symbol = pairs.tag.referenced_object or pairs.tag
            found[str(self._text(symbol.value))], pairs = pairs.value
        return found

    def _attributes(self, item: RObject) -> dict[str, RObject]:
        return self._pairs(item.attributes)

    def _attribute(self, item: RObject, name: str) -> list[Any]:
        if not ((found := self._attributes(item).get(name)) and found.info.type in _VECTORS):
            return []
        whole = found.info.type is RObjectType.INT and name == "dim"
        return list(self._values(found).astype(int if whole else object).tolist())

    def _members(self, item: RObject) -> dict[str, RObject]:
        return dict(zip(self._attribute(item, "names"), item.value, strict=False))

    def _is_frame(self, item: RObject) -> bool:
        return item.info.type is RObjectType.VEC and "data.frame" in self._attribute(item, "class")
