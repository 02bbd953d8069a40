"""What the columns of a table without a header hold, to judge by their first values."""

import re

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.base.errors import FormatError
from pcloud.core.column_names import CHANNELS, NORMALS, unique_names
from pcloud.io.cells.lines import parse_number
from pcloud.io.columns import ADVICE, listed

#: A number with a unit or another mark, as in "12.5m" or "3.1*".
_MARKED = re.compile(r"[+-]?\d*[.,]\d+\D{1,3}|[+-]?\d+([^\w\s]{1,2}|[cm]?m|ft)")
_WHOLE = re.compile(r"[0-9]{1,18}")
_IMPLIED = {"normals": NORMALS[0], "colors": CHANNELS[:3]}

Rows = list[list[str]]


def guess_names(rows: Rows, width: int, texts: list[int], after_xyz: str, has_named_ids: bool) -> list[str]:
    """The first three columns of numbers are x, y and z. Normals and colours show by their values."""
    full = [row for row in rows if len(row) >= width]
    numeric = [column for column in range(width) if column not in texts]
    # A coordinate with a mark must be reported, and not give its place to the next column.
    marked = [column for column in texts if 2 * sum(bool(_MARKED.fullmatch(row[column])) for row in full) > len(full)]
    numeric = sorted(numeric + [column for column in marked if sum(one < column for one in numeric) in (1, 2)])
    if len(numeric) < 2 and rows:
        raise FormatError(f"found fewer than two columns of numbers in {listed(rows[0])}")
    names = dict(zip(numeric, "xyz", strict=False))
    if (
        len(numeric) >= 6
        and after_xyz in _IMPLIED
        and not (after_xyz == "colors" and (_values(full, numeric[3:6]) < 0).any())
    ):
        names |= zip(numeric[3:], _IMPLIED[after_xyz], strict=False)
    if full and len(numeric) <= 10:
        names = _with_normals_and_colors(names, full, numeric, after_xyz)
    is_explained = len(numeric) == 6 == len(names) and not all(_WHOLE.fullmatch(row[numeric[0]]) for row in full)
    if (
        len(numeric) > 2
        and not is_explained
        and (has_named_ids or looks_like_ids([[row[c] for c in numeric] for row in full]))
    ):
        example = "1,2,3 or 0,1,2" if len(numeric) > 3 else "1,2 or 0,1,2"
        raise FormatError(f"the first column could be point numbers or x; {ADVICE.format(example)}")
    if after_xyz == "intensity" and len(numeric) > 3:
        names.setdefault(numeric[3], "intensity")
    return unique_names(names.get(column, "") for column in range(width))


def looks_like_ids(rows: Rows) -> bool:
    """Whole numbers that stand before decimals, or that mostly count up by one. Some may repeat.

    The x of a raster does those too, but its y is then whole, or stays the same from row to row.
    """
    rows = [row for row in rows if len(row) > 2]
    if not rows:
        return False
    ids, following = _values(rows, [0])[:, 0], _values(rows, [1, 2])
    if not (np.isfinite(ids).all() and (ids == ids.round()).all() and ids.min() >= 0):
        return False
    is_plain, steps = all(_WHOLE.fullmatch(row[0]) for row in rows), np.diff(ids)
    y_moves = bool(2 * np.count_nonzero(np.diff(following[:, 0])) > len(steps))
    has_decimals = bool((following % 1 > 0).any(axis=0).all())
    mostly_counts = y_moves and 2 * int((steps == 1).sum()) >= len(steps) > 2
    if len(rows[0]) == 3:
        return is_plain and bool(ids[0] > 0 and steps.min(initial=0) >= 0) and mostly_counts and has_decimals
    if not is_plain:
        return len(rows) > 2 and bool((steps == 1).all()) and y_moves and has_decimals
    is_decimal = [any(re.search(r"[.,]\d", row[column]) for row in rows) for column in (1, 2, 3)]
    distinct, is_small = len(set(ids)), bool(20 * ids.max() < np.abs(following).min() and (steps >= 0).all())
    is_distinct = bool((steps == 1).all()) or (any(is_decimal) and distinct == len(ids))
    return len(ids) > 1 and (is_distinct or mostly_counts or (2 * distinct > len(ids) and (is_decimal[0] or is_small)))


def _with_normals_and_colors(names: dict[int, str], rows: Rows, numeric: list[int], after_xyz: str) -> dict[int, str]:
    for place in range(3, len(numeric) - 2):
        trio, rest = numeric[place : place + 3], numeric[place + 3 :]
        if any(column in names for column in trio):
            continue
        values = _values(rows, trio)
        has_alpha = len(rest) % 3 == 1 and after_xyz != "intensity" and bool((_values(rows, rest[:1]) == 255).all())
        if "nx" not in names.values() and _are_unit_vectors(values):
            names |= zip(trio, NORMALS[0], strict=True)
        elif (
            "red" not in names.values() and (has_alpha or len(rest) % 3 == 0) and np.isin(values, np.arange(256)).all()
        ):
            names |= zip(trio + rest[:has_alpha], CHANNELS, strict=False)
    return names


def _values(rows: Rows, columns: list[int]) -> Floats:
    """NaN for what is no number."""
    words = [[row[column].rstrip(",;").replace(",", ".") for column in columns] for row in rows]
    return np.array([[parse_number(word) for word in row] for row in words], dtype=float).clip(-1e100, 1e100)


def _are_unit_vectors(values: Floats) -> bool:
    lengths = np.linalg.norm(values, axis=1)
    known = lengths[lengths > 0]
    return bool((np.abs(known - 1) < 0.02).all() and (len(known) or np.isnan(lengths).all()))
