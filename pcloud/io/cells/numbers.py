"""Splitting text into cells and reading their numbers, in one compiled pass.

NumPy's ``loadtxt`` is several times slower, and cannot say which cells were empty or text.
"""

import functools
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcloud.base.arrays import Floats
from pcloud.compiling.compile import inline, kernel
from pcloud.io.cells.plain import split_plain

#: Kinds of cell. A number that the fast parser cannot round with certainty counts as OTHER.
INTEGER, DECIMAL, EMPTY, OTHER = range(4)

_Bytes = NDArray[np.uint8]
_TAB, _LINE_FEED, _RETURN, _END_OF_FILE, _SPACE, _QUOTE, _HASH, _PERCENT, _PLUS, _MINUS, _SLASH, _ZERO, _E = (
    b'\t\n\r\x1a "#%+-/0e'
)
_LARGEST_EXPONENT = 250
#: NumPy reads this many bytes in the time that it takes to load Numba.
_WORTH_COMPILING = 8 << 20
_bytes_seen = 0


class Dialect(NamedTuple):
    delimiter: int = _SPACE  # a space stands for any run of spaces and tabs
    decimal_mark: int = ord(".")


class Cells(NamedTuple):
    """The cells of all lines that are neither blank nor comments."""

    values: Floats  # NaN unless INTEGER or DECIMAL
    kinds: _Bytes
    spans: NDArray[np.int32]  # (cells, 2) where each starts and stops in the text
    bounds: NDArray[np.int64]  # (lines + 1,) line i has the cells bounds[i] to bounds[i + 1]
    last_comment: NDArray[np.int64]  # (1,) where it starts in the text, or -1


def split_cells(text: bytes, dialect: Dialect) -> Cells:
    """``text`` must end with a line break."""
    global _bytes_seen
    _bytes_seen += len(text)
    if _bytes_seen < _WORTH_COMPILING and dialect == Dialect() and (plain := split_plain(text)):
        values, is_decimal, spans, bounds = plain
        return Cells(values, np.where(is_decimal, DECIMAL, INTEGER).astype(np.uint8), spans, bounds, np.full(1, -1))
    _bytes_seen += _WORTH_COMPILING
    return split_compiled(text, dialect)


def split_compiled(text: bytes, dialect: Dialect) -> Cells:
    room = len(text) + 1  # Pages that are never touched cost nothing.
    spans, bounds = np.empty((room, 2), np.int32), np.empty(room, np.int64)
    cells = Cells(np.empty(room), np.empty(room, np.uint8), spans, bounds, np.full(1, -1))
    lines = _split(np.frombuffer(text, dtype=np.uint8), dialect, _powers_of_ten(), cells)
    count = cells.bounds[lines]
    return Cells(cells.values[:count], cells.kinds[:count], spans[:count], bounds[: lines + 1], cells.last_comment)


@functools.cache
def _powers_of_ten() -> Floats:
    """Each power as the sum of two floats."""
    exact = [Fraction(10) ** exponent for exponent in range(-_LARGEST_EXPONENT, _LARGEST_EXPONENT + 1)]
    return np.array([(float(power), float(power - Fraction(float(power)))) for power in exact])


@kernel
def _split(text: _Bytes, dialect: Dialect, powers: Floats, cells: Cells) -> int:
    at = count = lines = cells.bounds[0] = 0
    while at < len(text):
        at = _skip_blanks(text, at, dialect)
        filled = False
        is_comment = _starts_comment(text, at)
        cells.last_comment[0] = at if is_comment else cells.last_comment[0]
        while is_comment and not _ends_line(text[at]):
            at += 1
        more = not _ends_line(text[at])
        while more:
            at = _read_cell(text, at, dialect, powers, cells, count)
            filled |= cells.kinds[count] != EMPTY
            count += 1
            more = not _ends_line(text[at])
            if more and dialect.delimiter != _SPACE:
                at = _skip_blanks(text, at + 1, dialect)
        if filled:
            lines += 1
            cells.bounds[lines] = count
        at, count = at + 1, cells.bounds[lines]
    return lines


@inline
def _starts_comment(text: _Bytes, at: int) -> bool:
    """#, % or //; but a spreadsheet's #N/A, #REF! or #NAME? is a cell."""
    if text[at] != _HASH:
        return text[at] == _PERCENT or text[at] == _SLASH == text[at + 1]
    stop = at + 1
    while ord("A") <= text[stop] <= ord("Z") or _SLASH <= text[stop] <= _ZERO:
        stop += 1
    return not (stop - at > 3 and (text[stop] == ord("!") or text[stop] == ord("?") or text[at + 2] == _SLASH))


@inline
def _ends_line(byte: int) -> bool:
    return (byte == _LINE_FEED) | (byte == _RETURN)


@inline
def _skip_blanks(text: _Bytes, at: int, dialect: Dialect) -> int:
    while text[at] == _SPACE or text[at] == _END_OF_FILE or text[at] == _TAB != dialect.delimiter:
        at += 1
    return at


@inline
def _read_cell(text: _Bytes, start: int, dialect: Dialect, powers: Floats, cells: Cells, cell: int) -> int:
    """Record one cell, and return where the next delimiter, cell or line break is."""
    quoted = text[start] == _QUOTE
    value, kind, stop = _read_number(text, start + quoted, dialect, powers)
    if quoted:
        closing = start + 1
        while closing < len(text) - 1 and (text[closing] != _QUOTE or text[closing + 1] == _QUOTE):
            closing += 2 if text[closing] == _QUOTE else 1
        closed = closing < len(text) - 1
        kind = kind if closed and closing == stop else OTHER
        stop = closing + 1 if closed else start + 1
    while True:
        after = _skip_blanks(text, stop, dialect)
        if (
            _ends_line(text[after])
            or text[after] == dialect.delimiter
            or (after > stop and dialect.delimiter == _SPACE)
        ):
            break
        kind, stop = OTHER, after + 1
    cells.values[cell], cells.kinds[cell] = value if kind <= DECIMAL else np.nan, kind
    cells.spans[cell, 0], cells.spans[cell, 1] = start, stop
    return after


@inline
def _read_digits(text: _Bytes, at: int, number: int) -> tuple[int, int]:
    """Append digits to a number, which becomes -1 if they are too many."""
    while _ZERO <= text[at] <= _ZERO + 9:
        number = number * 10 + (text[at] - _ZERO) if 0 <= number < 9 * 10**17 else -1
        at += 1
    return at, number


@inline
def _read_number(text: _Bytes, start: int, dialect: Dialect, powers: Floats) -> tuple[float, int, int]:
    first = start + ((text[start] == _MINUS) | (text[start] == _PLUS))
    at, mantissa = _read_digits(text, first, 0)
    digits, exponent = at - first, 0
    kind = OTHER if digits > 15 or (digits > 1 and text[first] == _ZERO) else INTEGER
    if text[at] == dialect.decimal_mark != dialect.delimiter:
        stop, mantissa = _read_digits(text, at + 1, mantissa)
        at, kind, exponent = stop, DECIMAL, at + 1 - stop
    if digits - exponent == 0:
        return np.nan, EMPTY if at == start else OTHER, at
    if text[at] | 32 == _E:
        first = at + 1 + ((text[at + 1] == _MINUS) | (text[at + 1] == _PLUS))
        stop, power = _read_digits(text, first, 0)
        exponent += -power if text[at + 1] == _MINUS else power
        at = stop
        kind = DECIMAL if stop > first and power >= 0 else OTHER
    if mantissa < 0 or abs(exponent) > _LARGEST_EXPONENT:
        return np.nan, OTHER, at
    value = _scale(mantissa, powers[exponent + _LARGEST_EXPONENT, 0], powers[exponent + _LARGEST_EXPONENT, 1])
    return -value if text[start] == _MINUS else value, kind if value == value else OTHER, at


@inline
def _scale(mantissa: int, power: float, power_rest: float) -> float:
    """The correctly rounded product, by Dekker's double-length arithmetic; NaN if it is too close to call."""
    high = float(mantissa)
    product, (a, b), (c, d) = high * power, _halves(high), _halves(power)
    rest = ((a * c - product) + a * d + b * c) + b * d + high * power_rest + float(mantissa - np.int64(high)) * power
    doubt = product * 1e-29
    return product + (rest + doubt) if product + (rest + doubt) == product + (rest - doubt) else np.nan


@inline
def _halves(value: float) -> tuple[float, float]:
    spread = value * (2.0**27 + 1)
    high = spread - (spread - value)
    return high, value - high
