"""The material libraries that an OBJ file names, and the textures that those name."""

import re
from collections.abc import Iterator
from pathlib import Path

from pcloud.io.links import Links, find_linked

_TEXTURE = re.compile(r"\s*(?:map_\w+|bump|disp|decal|refl|norm)\s+(.*\S)", re.IGNORECASE)


def relinked(line: str, folder: Path | None, links: Links) -> str:
    """An ``mtllib`` line names one file, perhaps with spaces in its name, or several."""
    keyword, rest = [*line.split(None, 1), ""][:2]
    if keyword != "mtllib" or folder is None:
        return line
    names = [rest] if find_linked(folder, rest) else rest.split()
    return " ".join([keyword, *(links.carry(folder, name, _textures_of) for name in names)])


def _textures_of(library: Path) -> Iterator[str]:
    """Options may stand before a name, so it is the longest end of the line that is a file."""
    for raw in library.read_bytes().splitlines():
        if found := _TEXTURE.match(raw.decode(errors="surrogateescape")):
            ends = (found[1][word.start() :].strip('"') for word in re.finditer(r"\S+", found[1]))
            if name := next(filter(None, (find_linked(library.parent, end) for end in ends)), None):
                yield name
