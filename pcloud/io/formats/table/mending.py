"""For the few tables in which a bad cell should cost only its row."""

import re
from pathlib import Path
from statistics import mode

from pcloud.io.cells.lines import Lines, open_utf8, parse_number
from pcloud.io.cells.numbers import OTHER, split_cells
from pcloud.io.formats.table.layout import find_layout

_ROW = re.compile(rb"\s*[-+.]?\d")


def with_bad_cells_as_nan(path: Path) -> bytes:
    """The table's text, with "nan" for each cell in a column of numbers that is none, or that a short row lacks."""
    with open_utf8(path) as stream:
        text = _with_long_rows_as_nan(stream.read().splitlines())
    layout = find_layout(text, ("all",), "")
    cells, mark = split_cells(text, layout.dialect), chr(layout.dialect.decimal_mark)
    lines, edits = Lines(text, cells, cells.bounds, 0, mark), []
    starts, widths = lines.starts[layout.skipped :], lines.widths[layout.skipped :]
    for column in map(layout.names.index, layout.axes):
        present = starts[widths > column] + column
        for cell in present[cells.kinds[present] == OTHER]:
            if parse_number(lines.word(cell), mark) is None:
                edits.append((*cells.spans[cell], b"nan"))
        ends = cells.spans[(starts + widths - 1)[widths <= column], 1]
        edits += [(end, end, bytes([layout.dialect.delimiter]) + b"nan") for end in ends]
    pieces, done = [], 0
    for start, stop, word in sorted(edits):
        pieces += [text[done:start], word]
        done = stop
    return b"".join([*pieces, text[done:]])


def _with_long_rows_as_nan(lines: list[bytes]) -> bytes:
    """In a row with too many cells, nobody knows which is which. If many have more, the last column is free text."""
    delimiter = next(
        (one for one in (b";", b"\t", b",") if lines and mode(line.count(one) for line in lines) > 1), None
    )
    widths = {at: len(line.rstrip(b",; ").split(delimiter)) for at, line in enumerate(lines) if _ROW.match(line)}
    usual = mode(widths.values()) if widths else 0
    long = [at for at, width in widths.items() if width > usual]
    for at in long if 10 * len(long) < len(widths) else ():
        lines[at] = (delimiter or b" ").join([b"nan"] * usual)
    return b"\n".join([*lines, b""])
