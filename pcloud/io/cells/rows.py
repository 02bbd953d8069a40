"""Writing columns as lines of text."""

from collections.abc import Iterator
from typing import IO

import numpy as np

from pcloud.base.arrays import Array
from pcloud.io.cells.formulas import as_text
from pcloud.io.encodings import decode

_ROWS_AT_ONCE = 1 << 14


def write_rows(stream: IO[bytes], columns: list[Array], delimiter: str = " ", prefix: str = "") -> None:
    for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
        words = [_words(column[start : start + _ROWS_AT_ONCE]) for column in columns]
        rows = f"\n{prefix}".join(map(delimiter.join, zip(*words, strict=True)))
        stream.write(f"{prefix}{rows}\n".encode(errors="backslashreplace"))


def _words(values: Array) -> Iterator[str]:
    if values.dtype.kind in "biuf":
        return map(repr, (values.astype(np.uint8) if values.dtype == bool else values).tolist())
    words = (decode(word) if isinstance(word, bytes) else word for word in values.tolist())
    return ('"' + as_text(word).replace('"', '""') + '"' for word in words)
