"""A 4x4 matrix as text, as CloudCompare keeps it: four lines of four numbers."""

from pathlib import Path

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.base.errors import ArgumentError, FormatError
from pcloud.core.atomic import replacing
from pcloud.core.transforms import check_similarity
from pcloud.io.cells.lines import open_utf8

_LONGEST = 10_000


def read_matrix(path: Path) -> Floats:
    with open_utf8(path) as stream:
        text = stream.read(_LONGEST + 1).decode(errors="replace")
    rows = [words for line in text.splitlines() if (words := line.partition("#")[0].replace(",", " ").split())]
    try:
        matrix = np.array(rows, dtype=np.float64) if len(text) <= _LONGEST else np.empty(0)
    except ValueError:
        matrix = np.empty(0)
    if matrix.shape != (4, 4):
        raise FormatError(f"{path}: a matrix is four lines of four numbers")
    try:
        return check_similarity("the matrix", matrix)
    except ArgumentError as error:
        raise FormatError(f"{path}: {error}") from None


def write_matrix(path: Path, matrix: Floats) -> None:
    """With all digits, since a turn about the origin needs them at a survey offset."""
    lines = (" ".join(np.format_float_positional(value + 0.0, trim="0") for value in row) for row in matrix)
    with replacing(path) as stream:
        stream.write("".join(f"{line}\n" for line in lines).encode())
