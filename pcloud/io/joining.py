"""A file that is put together from parts of others, so that several machines can write it at once."""

from pathlib import Path
from typing import NamedTuple

from pcloud.base.errors import FormatError
from pcloud.core.atomic import close_durably

MISMATCH = "the inputs differ in their attributes or records, so they cannot share one file; write to a folder"
_BLOCK = 1 << 22


class Span(NamedTuple):
    path: Path
    start: int
    size: int


class Joined(NamedTuple):
    """The file is the head, the spans in turn, and the tail."""

    head: bytes
    spans: list[Span]
    tail: bytes


def copy_span(span: Span, target: Path, place: int) -> None:
    """Into a file that exists."""
    with span.path.open("rb") as source, target.open("r+b") as stream:
        source.seek(span.start)
        stream.seek(place)
        if sum(stream.write(source.read(min(_BLOCK, left))) for left in range(span.size, 0, -_BLOCK)) != span.size:
            raise FormatError(f"{span.path}: the file has changed during the run")
        close_durably(stream)
