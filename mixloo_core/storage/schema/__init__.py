"""The run file's format 3, which docs/run-file.md describes.

A run is written as a record: plain dictionaries, lists, numbers, text and arrays. Its keys are
spelled out here, so that a class can be renamed or rearranged without changing any file.
"""

from typing import Any

Record = dict[str, Any]
