"""Accessors: typed arrays within the buffers."""

import copy
from typing import Any

import numpy as np

from pcloud.base.arrays import Array
from pcloud.base.errors import FormatError, import_extra
from pcloud.core.memory import require_memory
from pcloud.io.formats.gltf.document import Document

DRACO = "KHR_draco_mesh_compression"
_TYPES = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5124: "<i4", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT2": 4, "MAT3": 9, "MAT4": 16}
_VERTICES, _INDICES = 34962, 34963


def read_accessor(document: Document, number: int) -> Array:
    """(count, width) values as they are stored."""
    accessor = document.tree["accessors"][number]
    dtype, shape = np.dtype(_TYPES[accessor["componentType"]]), (accessor["count"], _WIDTHS[accessor["type"]])
    if "bufferView" in accessor:
        values = _stored(document, accessor, dtype, shape)
    else:
        require_memory(64 * shape[0] * shape[1], "an accessor", "the file may be damaged")
        values = np.zeros(shape, dtype)
    if sparse := accessor.get("sparse"):
        index_type = np.dtype(_TYPES[sparse["indices"]["componentType"]])
        rows = _stored(document, sparse["indices"], index_type, (sparse["count"], 1))[:, 0]
        values[rows] = _stored(document, sparse["values"], dtype, (sparse["count"], shape[1]))
    return values


def _stored(document: Document, place: dict[str, Any], dtype: np.dtype[Any], shape: tuple[int, int]) -> Array:
    data, size, start = document.view(place["bufferView"]), dtype.itemsize * shape[1], place.get("byteOffset", 0)
    stride = document.tree["bufferViews"][place["bufferView"]].get("byteStride") or size
    if stride < size or start < 0 or (shape[0] and start + (shape[0] - 1) * stride + size > len(data)):
        raise FormatError(f"the file is damaged: it promises {shape[0]:,} values where they do not fit")
    return np.ndarray(shape, dtype, data, start, (stride, dtype.itemsize)).copy()


def read_primitive(
    document: Document, primitive: dict[str, Any], names: list[str]
) -> tuple[dict[str, Array], Array | None]:
    """Some attributes, with all but the colours scaled if they are normalised; and the indices."""
    tables, indices = _decompress(document, primitive)
    if indices is None and "indices" in primitive:
        indices = read_accessor(document, primitive["indices"])[:, 0]
    for name in names:
        accessor = document.tree["accessors"][primitive["attributes"][name]]
        if name not in tables and name == "POSITION" and not accessor.keys() & {"bufferView", "sparse"}:
            raise FormatError("cannot decode the positions, which are stored by an extension; export them plainly")
        values = tables[name] if name in tables else read_accessor(document, primitive["attributes"][name])
        is_plain_color = name == "COLOR_0" and values.dtype in (np.uint8, np.uint16)
        if accessor.get("normalized") and values.dtype.kind != "f" and not is_plain_color:
            values = np.maximum(values / np.iinfo(values.dtype).max, -1)
        tables[name] = values
    return {name: tables[name] for name in names}, indices


def _decompress(document: Document, primitive: dict[str, Any]) -> tuple[dict[str, Array], Array | None]:
    """Unless the file also holds the values plainly."""
    packed = primitive.get("extensions", {}).get(DRACO)
    accessors = [
        document.tree["accessors"][primitive["attributes"][name]] for name in (packed or {}).get("attributes", ())
    ]
    if all("bufferView" in accessor for accessor in accessors):
        return {}, None
    draco = import_extra("DracoPy", "draco", "Reading a mesh that is compressed with Draco")
    mesh = draco.decode(bytes(document.view(packed["bufferView"])))
    tables = {
        name: np.array(mesh.get_attribute_by_unique_id(key)["data"]) for name, key in packed["attributes"].items()
    }
    faces = np.asarray(getattr(mesh, "faces", ()), dtype=np.int64).ravel()
    return {name: values.reshape(len(values), -1) for name, values in tables.items()}, faces if len(faces) else None


class Builder:
    """A copy of a document with all its buffers joined into one, to which arrays are added."""

    def __init__(self, tree: dict[str, Any], buffers: list[bytes]) -> None:
        self.tree, self._buffer = copy.deepcopy(tree), bytearray()
        starts = [self._append(buffer) for buffer in buffers]
        for view in self.tree.get("bufferViews", []):
            for place in (view, *view.get("extensions", {}).values()):
                if place.get("buffer"):
                    place |= {"buffer": 0, "byteOffset": starts[place["buffer"]] + place.get("byteOffset", 0)}

    def _append(self, data: bytes) -> int:
        self._buffer += bytes(-len(self._buffer) % 4)
        self._buffer += data
        return len(self._buffer) - len(data)

    def add(self, kind: str, entry: dict[str, Any]) -> int:
        self.tree.setdefault(kind, []).append(entry)
        return len(self.tree[kind]) - 1

    def add_view(self, data: bytes, **more: int) -> int:
        return self.add("bufferViews", {"buffer": 0, "byteOffset": self._append(data), "byteLength": len(data), **more})

    def add_accessor(self, name: str, values: Array) -> int:
        """(count, width) values, whose rows are a multiple of four bytes long. The name "" is for indices."""
        code = next(code for code, kind in _TYPES.items() if np.dtype(kind) == values.dtype)
        view = self.add_view(values.astype(_TYPES[code]).tobytes(), target=_VERTICES if name else _INDICES)
        accessor: dict[str, Any] = {"bufferView": view, "componentType": code, "count": len(values)}
        accessor |= {"type": next(kind for kind, width in _WIDTHS.items() if width == values.shape[1])}
        if name == "POSITION":
            accessor |= {"min": values.min(axis=0).tolist(), "max": values.max(axis=0).tolist()}
        return self.add("accessors", accessor | ({"normalized": True} if name and values.dtype.kind == "u" else {}))

    def finish(self) -> bytes:
        first = {key: value for key, value in [*self.tree.pop("buffers", []), {}][0].items() if key != "uri"}
        self.tree |= {"buffers": [first | {"byteLength": len(self._buffer)}]} if self._buffer else {}
        return bytes(self._buffer)
