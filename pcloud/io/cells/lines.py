"""Text files, block by block, as lines of cells: the layer that all text formats share."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple, cast

import numpy as np

from pcloud.base.arrays import Array, Floats, Ints
from pcloud.base.errors import FormatError
from pcloud.io.blocks import Unread
from pcloud.io.cells.formulas import as_written
from pcloud.io.cells.numbers import DECIMAL, EMPTY, INTEGER, OTHER, Cells, Dialect, split_cells
from pcloud.io.encodings import decode

BLOCK_BYTES = 1 << 20
_LONGEST_LINE = 1 << 28
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_MISSING = re.compile(r"|[+-]?(nan(\(\w*\))?|1\.#(qnan|ind)0*)|#?n/?a|null|none|-", re.IGNORECASE)
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.' \u00a0\u202f\u2019])\d{3}(\1\d{3})*(?:(?!\1)[.,]\d+)?", re.ASCII)
_WHOLE = re.compile(r"[+-]?[1-9]\d{0,19}|0", re.ASCII)


def open_utf8(path: Path) -> IO[bytes]:
    """Open past a byte-order mark; UTF-16 and UTF-32 are recoded on the way."""
    stream = path.open("rb")
    start = stream.read(8)
    stream.seek(3 if start.startswith(codecs.BOM_UTF8) else 0)
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    for name, zeros, letters in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        encoding = encoding or (name if zeros == bytes(4) and all(letters) else None)
    return stream if encoding is None else cast(IO[bytes], _Recoded(io.TextIOWrapper(stream, encoding, newline="")))


class _Recoded(io.RawIOBase):
    def __init__(self, text: IO[str]) -> None:
        self._text = text

    def read(self, size: int = -1) -> bytes:
        try:
            return self._text.read(size).encode()
        except UnicodeError as error:
            raise FormatError(f"the text is cut off or damaged: {error}") from error

    def close(self) -> None:
        self._text.close()


def count_lines(text: bytes) -> int:
    feeds = text.count(b"\n")
    return feeds + text.count(b"\r") - text.count(b"\r\n") if b"\r" in text else feeds


def parse_number(text: str, decimal_mark: str = ".") -> float | None:
    """Read what the fast parser passes over; None if it is no number, or an ambiguous one like 1,234."""
    text = text.strip().replace("\u2212", "-")
    text = text[:-1] if text[-1:] in (",", ";") and text[:-1].lower().endswith((*"0123456789", "nan")) else text
    if _MISSING.fullmatch(text):
        return np.nan
    grouped = _GROUPED.fullmatch(text)
    if grouped and not (grouped[1] == decimal_mark and text.count(decimal_mark) == 1 and text[-4] == decimal_mark):
        if grouped[1] in ".," and text.count(".") + text.count(",") == 1:
            return None
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".").replace("D", "e")
    return float(text) if _PLAIN.fullmatch(text) else None


class Lines(NamedTuple):
    """Consecutive lines of cells. Cells are named by their numbers within the block."""

    text: bytes
    cells: Cells
    bounds: Ints  # of these lines
    lines_before: int  # in the file, before the text
    decimal_mark: str

    @property
    def size(self) -> int:
        return len(self.bounds) - 1

    @property
    def starts(self) -> Ints:
        return self.bounds[:-1]

    @property
    def widths(self) -> Ints:
        return np.diff(self.bounds)

    def part(self, start: int, stop: int | None = None) -> "Lines":
        return self._replace(bounds=self.bounds[start : None if stop is None else stop + 1])

    def word(self, cell: int | np.int64) -> str:
        start, stop = self.cells.spans[cell]
        word = decode(self.text[start:stop])
        return word[1:-1].replace('""', '"') if len(word) > 1 and word[0] == word[-1] == '"' else word

    def words(self, line: int) -> list[str]:
        return [self.word(cell) for cell in range(self.bounds[line], self.bounds[line + 1])]

    def error(self, cell: int | np.int64, problem: str) -> FormatError:
        line = self.lines_before + count_lines(self.text[: self.cells.spans[cell, 0]]) + 1
        return FormatError(f"line {line}: {problem}")

    def require_width(self, width: int) -> None:
        if (wrong := np.flatnonzero(self.widths != width)).size:
            raise self.error(self.starts[wrong[0]], f"expected {width} values, found {self.widths[wrong[0]]}")

    def numbers(self, cells: Ints) -> Floats:
        """The values of cells that must be numbers or empty."""
        values = self.cells.values.take(cells)
        for item in np.flatnonzero(self.cells.kinds.take(cells) == OTHER):
            word = self.word(cells.flat[item])
            if (value := parse_number(word, self.decimal_mark)) is None:
                problem = (
                    "could be a decimal or have a thousands mark" if _GROUPED.fullmatch(word) else "is not a number"
                )
                raise self.error(cells.flat[item], f"{word[:40]!r} {problem}")
            values.flat[item] = value
        return values

    def typed(self, cells: Ints, dtype: np.dtype[np.generic]) -> Array:
        """The values of cells in a declared type, which they must fit."""
        values = self.numbers(cells)
        with np.errstate(invalid="ignore", over="ignore"):
            result = values.astype(dtype)
        if dtype.kind == "f":
            return result
        for item in np.flatnonzero((result != values) | (np.abs(values) >= 2**53)):
            word, limits = self.word(cells.flat[item]), np.iinfo(dtype.str)
            if not (_WHOLE.fullmatch(word) and limits.min <= int(word) <= limits.max):
                raise self.error(cells.flat[item], f"{word[:40]!r} does not fit the declared type, {dtype}")
            result.flat[item] = int(word)
        return result

    def inferred(self, cells: Ints) -> Array:
        """The values of one column as integers, floats or strings, whichever loses nothing."""
        kinds = self.cells.kinds.take(cells)
        odd = [self.word(cell) for cell in cells[kinds == OTHER][:64]]
        try:
            if not np.isin(kinds, (DECIMAL, EMPTY)).any() and all(map(_WHOLE.fullmatch, odd)):
                return self.typed(cells, np.dtype(np.int64))
            if not any(re.fullmatch(r"0\d+|\d{19,}", word) for word in odd):  # Codes like 007 stay text.
                return self.numbers(cells)
        except FormatError:
            if (kinds == INTEGER).any() and all(parse_number(self.word(cell)) is not None for cell in cells):
                return self.numbers(cells)
        return np.array([as_written(self.word(cell)) for cell in cells])


class LineReader:
    """Reads the rest of a stream, of which ``pending`` is the part already taken from it."""

    def __init__(
        self, stream: IO[bytes], pending: bytes = b"", lines_before: int = 0, dialect: Dialect | None = None
    ) -> None:
        self._stream, self._pending, self._lines_before = stream, pending, lines_before
        self._dialect = dialect or Dialect()
        self._current: Lines | None = None
        self.last_comment = 0  # the number of its line

    def peek(self) -> Lines | None:
        """The lines that come next, without taking them; None at the end."""
        while self._current is None or not self._current.size:
            if not (text := self._next_text()):
                return None
            cells = split_cells(text, self._dialect)
            self._current = Lines(text, cells, cells.bounds, self._lines_before, chr(self._dialect.decimal_mark))
            if cells.last_comment[0] >= 0:
                self.last_comment = self._lines_before + count_lines(text[: cells.last_comment[0]]) + 1
            self._lines_before += count_lines(text)
        return self._current

    def blocks(self, count: int | None = None, what: str = "lines") -> Iterator[Lines]:
        """Take ``count`` lines, or all that remain."""
        taken = 0
        while count is None or taken < count:
            if (lines := self.peek()) is None:
                if count is None:
                    return
                raise FormatError(f"the file is cut off: it promises {count:,} {what}, but holds {taken:,}")
            size = lines.size if count is None else min(lines.size, count - taken)
            self._current, taken = lines.part(size), taken + size
            yield lines.part(0, size)

    def leftovers(self, data_line: int = 0) -> Iterator[Unread]:
        """Name what was passed over: comments after that line, and lines that were not taken."""
        if self.peek() is not None:
            yield Unread("the lines after those that the header declares")
        if self.last_comment > data_line:
            yield Unread("the comments among the rows")

    def line(self, what: str) -> Lines:
        if self.peek() is None:
            raise FormatError(f"the file is cut off before {what}")
        return next(self.blocks(1))

    def _next_text(self) -> bytes:
        text = self._pending
        while more := self._stream.read(max(BLOCK_BYTES, len(text))):
            text += more
            cut = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
            # A quoted cell may hold line breaks; but a stray quote must not swallow the file.
            if cut and (b'"' not in text or text.count(b'"', 0, cut) % 2 == 0 or len(text) > 4 * BLOCK_BYTES):
                self._pending = text[cut:]
                return text[:cut]
            if len(text) > _LONGEST_LINE:
                raise FormatError(f"line {self._lines_before + 1} is longer than 256 MB")
        self._pending = b""
        return text + b"\n" if text else b""


def _printed_from_float32(values: Floats) -> bool:
    """Whether text that is declared as 32-bit floats holds no more digits than those have.

    Surveys are often written as "float" with digits that rounding to the declared type would destroy.
    """
    sample = values.ravel()[:: 1 + values.size // 4096]
    with np.errstate(all="ignore"):
        errors = np.abs(sample - sample.astype(np.float32))
        units = sample / 10 ** np.ceil(np.log10(2 * errors * (1 - 1e-6)))
        too_fine = (np.abs(units - units.round()) > 1e-13 * np.abs(units)) | np.isinf(errors)
    return not (too_fine & (errors > 1e-14 * np.abs(sample))).any()


class TextCoordinates:
    """Reads coordinates in their declared type, until they turn out to have more digits than it holds."""

    def __init__(self) -> None:
        self._round = True

    def read(self, lines: Lines, cells: Ints, dtype: np.dtype[np.generic]) -> Floats:
        values = lines.numbers(cells)
        if dtype == np.float32 and self._round:
            self._round = _printed_from_float32(values)
        with np.errstate(over="ignore"):
            return values.astype(np.float32).astype(np.float64) if dtype == np.float32 and self._round else values
