"""The instances that a document shows, and a record of how they became a cloud's rows."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.base.errors import FormatError
from pcloud.core.subset import Subset
from pcloud.io.formats.gltf.document import Document

#: Of each kind of object, what a cloud expresses or has no use for. Any other property is lost in another format.
_UNDERSTOOD = {
    "asset": {"version", "minVersion", "generator"},
    "scenes": {"nodes"},
    "nodes": {"mesh", "children", "matrix", "translation", "rotation", "scale"},
    "meshes": {"primitives"},
    "primitives": {"attributes", "indices", "mode", "material"},
    "accessors": {"bufferView", "byteOffset", "componentType", "normalized", "count", "type", "min", "max", "sparse"},
    "bufferViews": {"buffer", "byteOffset", "byteLength", "byteStride", "target"},
    "buffers": {"uri", "byteLength"},
}
DECODED = {"KHR_draco_mesh_compression", "KHR_mesh_quantization"}
_PLAIN_WORDS = {"name": "names", "targets": "morph targets", "camera": "cameras", "skin": "skins"}


class Instance(NamedTuple):
    node: int | None  # None for a mesh of a document without nodes
    mesh: int
    pose: Floats  # (4, 4)


class Piece(NamedTuple):
    """One primitive of an instance."""

    instance: Instance
    primitive: int
    rows: slice


class Source(NamedTuple):
    """The entry "gltf" of the metadata. Once rows are gone it no longer fits, and only says what is lost."""

    parts: list[str]
    document: Document | None

    def for_subset(self, subset: Subset) -> "Source":
        return self if subset.links and subset.is_whole else Source(self.parts, None)

    def stale_parts(self) -> list[str]:
        tree = self.document.tree if self.document else {}
        parts = [part for mesh in tree.get("meshes", []) for part in mesh.get("primitives", [])]
        stale = [f"glTF {kind}" for kind in ("skins", "animations", "cameras") if tree.get(kind)]
        stale += ["glTF morph targets"] * any("targets" in part for part in parts)
        return stale + ["glTF tangents"] * any("TANGENT" in part.get("attributes", ()) for part in parts)


def instances_of(tree: dict[str, Any]) -> Iterator[Instance]:
    nodes, scenes = tree.get("nodes", []), tree.get("scenes")
    if not nodes:
        yield from (Instance(None, mesh, np.eye(4)) for mesh in range(len(tree.get("meshes", []))))
        return
    children = {child for node in nodes for child in node.get("children", [])}
    roots = scenes[tree.get("scene", 0)].get("nodes", []) if scenes else sorted(set(range(len(nodes))) - children)
    waiting, seen = [(root, np.eye(4)) for root in reversed(roots)], set()
    while waiting:
        number, above = waiting.pop()
        if number in seen:
            raise FormatError(f"the file is damaged: node {number} has several parents, or is its own ancestor")
        seen.add(number)
        pose = above @ _pose_of(nodes[number])
        if "mesh" in nodes[number]:
            yield Instance(number, nodes[number]["mesh"], pose)
        waiting += [(child, pose) for child in reversed(nodes[number].get("children", []))]


def _pose_of(node: dict[str, Any]) -> Floats:
    if "matrix" in node:
        return np.array(node["matrix"], dtype=np.float64).reshape(4, 4).T
    pose = np.eye(4)
    if "rotation" in node:
        from scipy.spatial.transform import Rotation

        pose[:3, :3] = Rotation.from_quat(node["rotation"]).as_matrix()
    pose[:3, :3] *= node.get("scale", 1)
    pose[:3, 3] = node.get("translation", 0)
    return pose


def is_read(attribute: str) -> bool:
    return attribute in ("POSITION", "NORMAL", "COLOR_0", "TEXCOORD_0") or attribute.startswith("_")


def parts_beyond_the_cloud(document: Document) -> list[str]:
    tree = document.tree
    primitives = [primitive for mesh in tree.get("meshes", []) for primitive in mesh["primitives"]]
    objects = tree | {"asset": [tree["asset"]], "primitives": primitives}
    parts = [
        key for key in tree if key not in (*_UNDERSTOOD, "scene", "extensionsUsed", "extensionsRequired") and tree[key]
    ]
    for kind, understood in _UNDERSTOOD.items():
        for entry in objects.get(kind, []):
            parts += [
                _PLAIN_WORDS.get(key, key) for key in entry if key not in (*understood, "extensions") and entry[key]
            ]
            parts += [name for name in entry.get("extensions", ()) if name not in DECODED]
    parts += [name for primitive in primitives for name in primitive["attributes"] if not is_read(name)]
    shown = [instance.mesh for instance in instances_of(tree)]
    conditions = {
        "nodes and instances": len(shown) > 1,
        "primitives": len(primitives) > len(tree.get("meshes", []))
        or not all("POSITION" in one["attributes"] for one in primitives),
        "meshes that the scene does not show": len(set(shown)) < len(tree.get("meshes", [])),
        "other scenes": len(tree.get("scenes", [])) > 1,
        "chunks of unknown kinds": bool(document.chunks),
    }
    return [
        f"glTF {part[:60]}" for part in dict.fromkeys(parts + [part for part, holds in conditions.items() if holds])
    ]
