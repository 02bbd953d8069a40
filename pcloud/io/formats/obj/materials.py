"""The material libraries that an OBJ file names, and the textures that those name."""

import itertools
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
    if find_linked(folder, rest):
        return f"mtllib {links.carry(folder, rest, _textures_of)}"
    return "mtllib " + re.sub(
        r'(?<=")[^"\s][^"]*(?=")|[^"\s]+', lambda name: links.carry(folder, name[0], _textures_of), rest
    )


def _textures_of(library: Path) -> Iterator[str]:
    """Options and comments may stand around a name, so it is the longest run of words that is a file."""
    for raw in library.read_bytes().splitlines():
        if found := _TEXTURE.match(raw.decode(errors="surrogateescape")):
            words = list(re.finditer(r'[^"\s]+', found[1]))[:40]
            runs = (
                found[1][one.start() : other.end()] for one, other in itertools.combinations_with_replacement(words, 2)
            )
            ends = sorted(runs, key=len, reverse=True)
            if name := next(filter(None, (find_linked(library.parent, end) for end in ends)), None):
                yield name
