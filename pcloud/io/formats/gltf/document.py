"""The container: a tree of JSON, and the buffers that it points into."""

import base64
import json
import struct
import urllib.parse
from pathlib import Path
from typing import IO, Any, NamedTuple

from pcloud.base.errors import FormatError, LimitError
from pcloud.io.links import find_linked, is_inside

_JSON, _BINARY = b"JSON", b"BIN\0"
_LARGEST_GLB = 2**32 - 1


class Document(NamedTuple):
    tree: dict[str, Any]
    buffers: list[bytes]
    chunks: list[tuple[bytes, bytes]]  # of a GLB, those of unknown kinds
    folder: Path

    def view(self, number: int) -> memoryview:
        view = self.tree["bufferViews"][number]
        start, buffer = view.get("byteOffset", 0), self.buffers[view["buffer"]]
        if not 0 <= start <= start + view["byteLength"] <= len(buffer):
            raise FormatError(f"the file is cut off or damaged: buffer view {number} does not fit in its buffer")
        return memoryview(buffer)[start : start + view["byteLength"]]

    def fetch(self, uri: str) -> bytes:
        """Only what is embedded, or in a file within the document's folder."""
        if uri[:5].lower() == "data:":
            kind, _, data = uri.partition(",")
            return base64.b64decode(data) if kind.endswith("base64") else urllib.parse.unquote_to_bytes(data)
        names = [urllib.parse.unquote(uri), uri]
        if urllib.parse.urlsplit(uri).scheme or not all(
            is_inside(self.folder, one.replace("\\", "/")) for one in names
        ):
            raise FormatError(f"it names {uri[:80]!r}, which is outside its folder and so is not opened")
        found = next(filter(None, (find_linked(self.folder, name) for name in names)), None)
        if found is None or not is_inside(self.folder, found):
            raise FormatError(f"it needs the file {uri[:80]!r} beside it, which is missing")
        return (self.folder / found).read_bytes()


def read_document(path: Path) -> tuple[Document, int]:
    """Also gives the number of bytes after its end."""
    content, spare = path.read_bytes(), 0
    if content[:4] == b"glTF":
        chunks, spare = _split_chunks(content)
    elif content.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] == b"{":
        chunks = [(_JSON, content)]
    else:
        raise FormatError("this is not a glTF file: it begins with neither 'glTF' nor '{'")
    tree = json.loads(chunks.pop(0)[1].rstrip(b"\0"))
    if not str(version := tree["asset"].get("version", "2")).startswith("2"):
        raise FormatError(f"cannot decode glTF {str(version)[:9]}; export it as 2.0")
    document = Document(tree, [], chunks, path.resolve().parent)
    for number, buffer in enumerate(tree.get("buffers", [])):
        if "uri" in buffer:
            document.buffers.append(document.fetch(buffer["uri"]))
        else:
            document.buffers.append(chunks.pop(0)[1] if not number and chunks and chunks[0][0] == _BINARY else b"")
    return document, spare


def _split_chunks(content: bytes) -> tuple[list[tuple[bytes, bytes]], int]:
    version, length = struct.unpack("<4xII", content[:12].ljust(12, b"\xff"))
    if length > len(content):
        raise FormatError(f"the file is cut off: it promises {length:,} bytes, but holds {len(content):,}")
    if version != 2:
        raise FormatError(f"cannot decode glTF {version}; export it as 2.0")
    chunks, at = [], 12
    while at + 8 <= length:
        size, kind = struct.unpack_from("<I4s", content, at)
        if (at := at + 8 + size) > length:
            raise FormatError("the file is cut off or damaged: a chunk runs past its end")
        chunks.append((kind, content[at - size : at]))
    return chunks, len(content) - at


def write_document(
    stream: IO[bytes], tree: dict[str, Any], buffer: bytes, chunks: list[tuple[bytes, bytes]], binary: bool
) -> None:
    """The tree has one buffer, or none."""
    if buffer and not binary:
        tree["buffers"][0]["uri"] = "data:application/octet-stream;base64," + base64.b64encode(buffer).decode()
    text = json.dumps(tree, separators=(",", ":")).encode()
    if not binary:
        stream.write(text)
        return
    chunks = [(_JSON, text + b" " * (-len(text) % 4)), *[(_BINARY, buffer)] * bool(buffer), *chunks]
    if (length := 12 + sum(8 + len(data) + -len(data) % 4 for _, data in chunks)) > _LARGEST_GLB:
        raise LimitError("a GLB file can hold at most 4 GB; write PLY instead")
    stream.write(struct.pack("<4sII", b"glTF", 2, length))
    for kind, data in chunks:
        stream.writelines([struct.pack("<I4s", len(data) + -len(data) % 4, kind), data, bytes(-len(data) % 4)])
