"""The extensions and defaults of glTF that move geometry."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.core.memory import require_memory
from pcloud.io.formats.gltf.accessors import read_accessor
from pcloud.io.formats.gltf.document import Document
from pcloud.io.formats.gltf.scene import DECODED, Instance, instances_of

INSTANCING = "EXT_mesh_gpu_instancing"
#: These are about looks alone.
_HARMLESS = re.compile(r"[A-Z]+_(materials|texture|lights|xmp|animation)(_\w+)?")
#: These move or hide geometry even in a file that does not require them.
_MOVING = ("CESIUM_RTC", "WEB3D_quantized_attributes", "KHR_node_visibility", "EXT_georeference")


def all_instances(document: Document) -> Iterator[Instance]:
    """A node with GPU instances stands for each of them."""
    for instance in instances_of(document.tree):
        node = {} if instance.node is None else document.tree["nodes"][instance.node]
        if accessors := node.get("extensions", {}).get(INSTANCING, {}).get("attributes"):
            yield from (instance._replace(pose=instance.pose @ pose) for pose in _poses(document, accessors))
        else:
            yield instance


def _poses(document: Document, accessors: dict[str, int]) -> Floats:
    from scipy.spatial.transform import Rotation

    tables = {name: read_accessor(document, number) for name, number in accessors.items()}
    require_memory(1000 * (count := min(map(len, tables.values()))), "its instances", "export fewer of them")
    poses = np.tile(np.eye(4), (count, 1, 1))
    if "ROTATION" in tables:  # Whole numbers need no scaling, since a quaternion is normalised anyway.
        poses[:, :3, :3] = Rotation.from_quat(tables["ROTATION"].astype(np.float64)).as_matrix()
    poses[:, :3, :3] *= tables["SCALE"][:, None] if "SCALE" in tables else 1
    poses[:, :3, 3] = tables.get("TRANSLATION", 0)
    return poses


def has_gpu_instances(tree: dict[str, Any]) -> bool:
    return any(INSTANCING in node.get("extensions", ()) for node in tree.get("nodes", []))


def not_applied(tree: dict[str, Any]) -> Iterator[str]:
    """What would show the geometry in another place or shape than it is read in."""
    required = tree.get("extensionsRequired", [])
    for name in dict.fromkeys([*required, *tree.get("extensionsUsed", []), *tree.get("extensions", ())]):
        if name in _MOVING or (
            name in required and name not in (*DECODED, INSTANCING) and not _HARMLESS.fullmatch(name)
        ):
            yield f"the extension {name[:60]}"
    shown = [
        ({} if one.node is None else tree["nodes"][one.node], tree["meshes"][one.mesh]) for one in instances_of(tree)
    ]
    if any(any(node.get("weights", mesh.get("weights", ()))) for node, mesh in shown):
        yield "the default weights of morph targets"
    if any("skin" in node for node, _ in shown):
        yield "the pose of a skin"
