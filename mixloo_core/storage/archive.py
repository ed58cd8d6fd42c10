"""A record inside a zip archive: one JSON member, and one .npy member for each array."""

import hashlib
import json
import zipfile
from typing import Any

import numpy as np

from mixloo_core.io import limits
from mixloo_core.storage.schema import Record

CONTENT = "content.json"


def _checksum(array: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()


def write_record(archive: zipfile.ZipFile, record: Record) -> None:
    """Draws do not compress, so nothing is compressed."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.generic) or value.dtype == object:
            return value.tolist()
        member = f"arrays/{len(archive.namelist())}.npy"
        with archive.open(member, "w", force_zip64=True) as stream:
            np.lib.format.write_array(stream, value, allow_pickle=False)
        return {"$array": member, "sha256": _checksum(value)}

    archive.writestr(CONTENT, json.dumps(record, default=plain))


def read_array(archive: zipfile.ZipFile, member: str) -> np.ndarray:
    """Raises ValueError for a pickled array, or one that claims more than its member holds."""
    with archive.open(member) as stream:
        return limits.load_array(stream, archive.getinfo(member).file_size)


def read_record(archive: zipfile.ZipFile) -> Record:
    """Raises ValueError if an array is not the one that was written."""

    def with_arrays(entry: Record) -> Any:
        if "$array" not in entry:
            return entry
        if _checksum(array := read_array(archive, entry["$array"])) != entry["sha256"]:
            raise ValueError(f"{entry['$array']} has been changed")
        return array

    return dict(json.loads(archive.read(CONTENT), object_hook=with_arrays))
