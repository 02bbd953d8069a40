"""For the few tables in which a bad cell should cost only its row."""

from pathlib import Path

from pcloud.io.cells.lines import Lines, open_utf8, parse_number
from pcloud.io.cells.numbers import OTHER, split_cells
from pcloud.io.formats.table.layout import find_layout


def with_bad_cells_as_nan(path: Path) -> bytes:
    """The table's text, with "nan" for each cell in a column of numbers that is none, or that a short row lacks."""
    with open_utf8(path) as stream:
        text = stream.read() + b"\n"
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
