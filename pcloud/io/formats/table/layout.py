"""Working out, from its first lines, how a table of text is laid out."""

import re
import warnings
from collections import Counter
from typing import NamedTuple

from pcloud.base.errors import FormatError, PcloudWarning
from pcloud.core.column_names import find_axes, find_height, simplified, unique_names
from pcloud.io.cells.formulas import as_written
from pcloud.io.cells.lines import Lines, parse_number
from pcloud.io.cells.numbers import Dialect, split_cells
from pcloud.io.columns import ADVICE, Selection, resolve
from pcloud.io.encodings import decode
from pcloud.io.formats.table.guessing import guess_names, looks_like_ids

_SAMPLE_LINES = 120
_NUMBER = r"[+\-\u2212]?[\d.,']*\d[.,]?(?:[eED][+-]?\d+)?"
_SEVERAL_NUMBERS = re.compile(rf"{_NUMBER}([ \t]+{_NUMBER})+")
_DOT_DECIMAL = re.compile(r"[+-]?([\d,' ]*\.(\d{1,2}|\d{4,})|(0|\d{4,}|[\d,]*,\d{3})?\.\d+)([eE].*)?")
_ID_NAME = re.compile(r"(point|pt|pnt|punkt|p)?(id|no|nr|num|number|index|idx)|point|pt|pnt")
_SWAP_MARKS = str.maketrans(".,", ",.")


class Layout(NamedTuple):
    dialect: Dialect
    skipped: int  # lines of cells before the data
    names: list[str]
    axes: list[str]
    top_lines: int  # of any kind, before the data
    promised: int | None  # by a count line
    comments: list[str]
    text_last: bool  # the last column is free text, which may be missing or hold spaces


def _is_number(word: str) -> bool:
    return any(letter.isdigit() for letter in word) and (
        parse_number(word) is not None or parse_number(word, ",") is not None
    )


def _is_value(word: str) -> bool:
    return _is_number(word) or (word not in ("", "-") and parse_number(word) is not None)


def _rows(sample: bytes, delimiter: str) -> tuple[Lines, list[list[str]]]:
    cells = split_cells(sample, Dialect(ord(delimiter)))
    lines = Lines(sample, cells, cells.bounds, 0, ".")
    return lines, [[word.strip() for word in lines.words(line)] for line in range(min(lines.size, _SAMPLE_LINES))]


def _is_row_of_numbers(row: list[str]) -> bool:
    """At least two values, and no cell that a wrong delimiter has left with several."""
    run_together = any(_SEVERAL_NUMBERS.fullmatch(word) and not _is_number(word) for word in row)
    return sum(map(_is_value, row)) >= 2 and not run_together


def _choose_delimiter(sample: bytes) -> str:
    """The first that cuts the lines into numbers; a comma between digits may also be a decimal mark."""
    spaced = sum(sum(map(_is_value, row)) >= 2 for row in _rows(sample, " ")[1])
    for delimiter in ";\t|,":
        if delimiter.encode() in sample:
            rows = _rows(sample, delimiter)[1]
            good = sum(map(_is_row_of_numbers, rows))
            named = any(len(row) > 1 and find_axes(row) for row in rows[:20])
            if (good and 2 * good >= spaced) or (named and not spaced):
                return delimiter
    return " "


def _choose_decimal_mark(rows: list[list[str]]) -> str:
    words = [word.rstrip(",;") for row in rows for word in row if _is_number(word)]
    dots = any(_DOT_DECIMAL.fullmatch(word) for word in words)
    commas = any(_DOT_DECIMAL.fullmatch(word.translate(_SWAP_MARKS)) for word in words)
    return "," if not dots and (commas or any("," in word for word in words)) else "."


def find_layout(sample: bytes, selection: Selection, after_xyz: str) -> Layout:
    """``sample`` is the start of the file, up to a line break."""
    if b"\0" in sample:
        raise FormatError("this is not a text file; if it has another format, name that with format= or --format")
    delimiter = _choose_delimiter(sample)
    lines, rows = _rows(sample, delimiter)
    first = _first_data_row(rows)
    data, above = rows[first:], rows[:first]
    top = decode(sample[: lines.cells.spans[lines.starts[first], 0]] if data else sample).splitlines()
    top_lines, top = len(top), [line.strip() for line in top if line.strip(" \t,;")]
    width = _usual_width(data)
    header, header_line = _find_header(top, delimiter, width)
    if not data and not header and above != [["0"]]:
        raise FormatError("found no rows of numbers")
    columns = _match_columns(header, data, width or len(header) or 3, delimiter)
    if columns is None:
        odd = next(line for line, row in enumerate(data) if len(row) < len(header) or any(row[len(header) :]))
        problem = f"expected {len(header)} values, as in the header, found {len(data[odd])}"
        raise lines.error(lines.starts[first + odd], problem)
    names, texts, text_last = columns
    if selection == ("all",):
        selection = tuple(column for column in range(len(names)) if column not in texts)
    if selection is None and not header:
        names = guess_names(data, len(names), texts, after_xyz, _is_id_named(top, delimiter, len(names)))
        if len(names) - len(texts) > 3 and (unknown := _unknown_header(top, delimiter, len(names))):
            problem = (
                f"the header {unknown[:60]!r} names no known axis, so the first three numbers are taken for x, y and z"
            )
            warnings.warn(f"{problem}; {ADVICE.format('3,4,5')}", PcloudWarning, stacklevel=2)
    counts = [row[0] for row in above if not any(row[1:]) and re.fullmatch(r"[0-9]{1,18}", row[0])]
    notes = (line for line in top if line != header_line and line.strip(" ,;") not in counts)
    comments = [re.sub(r"^(#|//|%)\s?", "", line) for line in notes if not re.fullmatch(r"sep=.", line)]
    dialect = Dialect(ord(delimiter), ord(_choose_decimal_mark(data)))
    promised = int(counts[-1]) if counts else None
    names, axes = resolve(names, selection)
    others = [name for column, name in enumerate(names) if column not in texts and name not in axes]
    if selection is None and len(axes) == 2 and (height := find_height(others)):
        axes.append(height)
    return Layout(dialect, first, names, axes, top_lines, promised, comments, text_last)


def _usual_width(data: list[list[str]]) -> int | None:
    widths = Counter(len(row) for row in data if len(row) > 1)
    return widths.most_common(1)[0][0] if widths else 1 if data else None


def _match_columns(
    header: list[str], data: list[list[str]], width: int, delimiter: str
) -> tuple[list[str], list[int], bool] | None:
    """The names, the columns of text, and whether the last is free text; None if the header does not fit."""

    def is_filled_from(column: int) -> bool:
        return any(any(row[column:]) for row in data)

    texts = [column for column in range(width) if _is_text([row[column] for row in data if column < len(row)])]
    while delimiter == " " and not header and {width - 1, width - 2} <= set(texts):
        width -= 1  # The words of one description.
    if header and len(header) == width - 1 and (0 in texts or looks_like_ids(data)):
        header = ["", *header]  # R leaves the name of the row names out.
    text_last = (len(header) or width) - 1 in texts or (delimiter == " " and len(header) == width + 1)
    if header and data and not text_last and (len(header) > width or is_filled_from(len(header))):
        return None
    names = header or [""] * width
    while data and len(names) > 1 and not names[-1] and not is_filled_from(len(names) - 1):
        names = names[:-1]  # A delimiter ends each line.
    return unique_names(names), texts, text_last


def _first_data_row(rows: list[list[str]]) -> int:
    """A row that nearly looks like data counts as data: it is better reported than passed over as a title."""
    counts = [sum(map(_is_value, row)) for row in rows]
    if not (tally := Counter(count for count in counts if count > 1)):
        return next((line + 1 for line, row in enumerate(rows) if find_axes(row)), len(rows))
    usual = tally.most_common(1)[0][0]
    model = rows[len(counts) - 1 - counts[::-1].index(usual)]
    for line, (row, count) in enumerate(zip(rows, counts, strict=True)):
        has_more_words = sum(map(bool, row)) - count > sum(map(bool, model)) - usual
        nearly_full, same_width = count >= usual - 1, len(row) == len(model)
        if has_more_words:
            is_data = count > 1 and same_width and nearly_full
        else:
            starts_alike = _is_value(row[0]) or not _is_value(model[0])
            is_data = (count > 1 and (starts_alike or nearly_full)) or (count == 1 and same_width)
        if is_data and not find_axes(row):
            return line
    return len(rows)


def _is_text(words: list[str]) -> bool:
    return 2 * sum(parse_number(word) is None and not _is_number(word) for word in words) > sum(map(bool, words))


def _find_header(top: list[str], delimiter: str, width: int | None) -> tuple[list[str], str | None]:
    """The last line above the data that names the coordinates; else the very last, if it fits and is no comment."""
    for line in reversed(top):
        bare = re.sub(r"^(#|//|%)+\s*", "", line)
        for separator in dict.fromkeys([delimiter, ",", ";", "\t", " "]):
            names = _split_names(bare, separator)
            axes = find_axes(names) or []
            # A line that is mostly coordinates is a header even if it does not fit, so that this is reported.
            is_plain = bare == line and separator == delimiter and 2 * len(axes) > min(len(names), 5)
            if axes and (width in (None, len(names), len(names) + 1) or is_plain):
                return names, line
    names = _split_names(top[-1], delimiter) if top else []
    fits = len(names) == width and sum(map(bool, names)) > 1
    return (names, top[-1]) if fits and (delimiter != " " or not any(map(_is_number, names))) else ([], None)


def _unknown_header(top: list[str], delimiter: str, width: int) -> str:
    """The last comment above the data, if it has a word for each column."""
    splits = (_split_names(line.lstrip("#/% "), mark) for line in top[-1:] for mark in (delimiter, ",", " "))
    return top[-1] if any(len(names) == width and not any(map(_is_number, names)) for names in splits) else ""


def _is_id_named(top: list[str], delimiter: str, width: int) -> bool:
    """Whether a comment above the data names the columns in some unknown way, but the first as a number."""
    splits = (_split_names(line.lstrip("#/% "), mark) for line in top[-3:] for mark in (delimiter, ",", " "))
    return any(len(names) == width and _ID_NAME.fullmatch(simplified(names[0])) for names in splits)


def _split_names(line: str, separator: str) -> list[str]:
    """A unit in brackets stays with its name."""
    text = re.sub(r" +(?=[(\[])", "", line) if separator == " " else line
    return [
        as_written(name) if as_written(name) != name else name.strip("'")
        for name in next(iter(_rows(f"{text}\n".encode(), separator)[1]), [])
    ]
