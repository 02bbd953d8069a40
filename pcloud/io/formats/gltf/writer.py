"""Writing glTF: the document that was read, with the values that have changed; or else a new one."""

import contextlib
import copy
import mimetypes
from typing import IO, Any

import numpy as np

from pcloud.base.arrays import Array, Floats, unit_rows
from pcloud.base.errors import ArgumentError, FormatError
from pcloud.core.cloud import PointCloud
from pcloud.core.colors import convert_colors
from pcloud.core.meshes import has_faces
from pcloud.io.columns import narrowest_float
from pcloud.io.formats.gltf.accessors import DRACO, Builder
from pcloud.io.formats.gltf.colors import generator_for, holds_srgb, to_linear
from pcloud.io.formats.gltf.document import Document, write_document
from pcloud.io.formats.gltf.reader import LINES, POINTS, TRIANGLES, place_all
from pcloud.io.formats.gltf.scene import Instance, Piece
from pcloud.io.losses import Losses, exactly_as

#: Instances go on sharing their normals while nine tenths of them are within this cosine.
_ALIKE = 0.9
#: A normal's length may differ from 1 by this much.
_UNIT_LENGTH = 4e-4

Tables = dict[str, Array]


def write(stream: IO[bytes], cloud: PointCloud, losses: Losses, *, binary: bool = True) -> None:
    if not len(cloud) or not np.isfinite(cloud.points).all():
        raise ArgumentError("glTF cannot hold an empty cloud or rows with NaN; write PLY instead")
    kept, document = (
        ("normals", "colors", "faces", "attributes", "edges"),
        getattr(cloud.metadata.get("gltf"), "document", None),
    )
    before, pieces = place_all(document) if document else (None, [])
    if document and before is not None and _joined_alike(cloud, before):
        losses.keep_only(cloud, *kept, "gltf")
        builder, chunks = Builder(document.tree, document.buffers), document.chunks
        _update(builder, cloud, before, pieces, losses)
        _embed_images(builder, document, losses)
        if chunks and not binary:
            losses.add("glTF chunks of unknown kinds")
    else:
        losses.keep_only(cloud, *kept)
        builder, chunks = _new_document(cloud, losses), []
    write_document(stream, builder.tree, builder.finish(), chunks, binary)


def _joined_alike(cloud: PointCloud, before: PointCloud) -> bool:
    pairs = (cloud.faces, before.faces), (cloud.metadata.get("edges"), before.metadata.get("edges"))
    return len(cloud) == len(before) and all(np.array_equal(np.asarray(one), np.asarray(other)) for one, other in pairs)


def _tables_of(cloud: PointCloud) -> Tables:
    """By glTF's names, in the scene's frame."""
    tables, attributes = (
        {"POSITION": cloud.points, "NORMAL": cloud.normals, "COLOR_0": cloud.colors},
        dict(cloud.attributes),
    )
    if all(name in attributes and attributes[name].ndim == 1 and attributes[name].dtype == np.float64 for name in "st"):
        tables["TEXCOORD_0"] = np.column_stack([attributes.pop("s"), 1 - attributes.pop("t")])
    tables |= {f"_{name}": values for name, values in attributes.items()}
    return {name: values for name, values in tables.items() if values is not None}


def _stored(name: str, values: Array, losses: Losses) -> Array | None:
    """glTF wants each value aligned to four bytes, which leaves 32-bit floats. They must be finite."""
    if name == "POSITION":
        return losses.float32_points(values)
    if name == "COLOR_0":
        if values.dtype.kind == "f" and not np.array_equal(
            shares := convert_colors(values, np.float64), shares.clip(0, 1)
        ):
            losses.add("colours beyond 0 to 1")
        return to_linear(values)
    if name == "NORMAL":
        is_missing = ~(np.isfinite(values).all(axis=1) & values.any(axis=1))
        if is_missing.any():
            losses.mention("glTF has no missing normals, so those are now +z")
        values = np.where(np.reshape(is_missing, (-1, 1)), [0.0, 0.0, 1.0], values)
        if np.abs(np.linalg.norm(values, axis=1) - 1).max() > _UNIT_LENGTH:
            losses.add("the lengths of the normals, which are now 1")
            values = unit_rows(values)
        return values.astype(np.float32)
    if values.dtype.kind not in "biuf" or values.shape[1:] not in ((), (1,), (2,), (3,), (4,)):
        losses.add(f"attribute {name[1:]!r}")
        return None
    if name != "TEXCOORD_0" and values.dtype != np.float32:
        is_exact = exactly_as(values, "f4") is not None or narrowest_float(values).dtype == np.float32
        if is_exact or values.dtype.kind == "f":  # A glTF file has no such floats of its own to lose.
            losses.mention(
                f"{name[1:]!r} is now float32{', with the same values' if is_exact else ', and so is rounded'}"
            )
        else:
            losses.add(f"the exact values of {name[1:]!r}, which are now float32")
    with np.errstate(over="ignore"):
        stored = values.astype(np.float32).reshape(len(values), -1)
    if not np.isfinite(stored).all():
        losses.add(f"NaN and inf in {name.removeprefix('_')!r}, which are now 0")
    return np.where(np.isfinite(stored), stored, np.float32(0))


def _new_document(cloud: PointCloud, losses: Losses) -> Builder:
    # Positions are 32-bit, but the node's translation is not, so a survey keeps its precision.
    is_far = np.abs(cloud.points).max() > 16 * np.ptp(cloud.points, axis=0).max()
    origin = cloud.points.mean(axis=0).round() * (is_far and narrowest_float(cloud.points).dtype != np.float32)
    node = {"mesh": 0} | ({"translation": origin.tolist()} if origin.any() else {})
    asset = {"version": "2.0", "generator": generator_for(cloud.colors)}
    builder = Builder({"asset": asset, "scene": 0, "scenes": [{"nodes": [0]}], "nodes": [node]}, [])
    tables = _tables_of(cloud) | {"POSITION": cloud.points - origin}
    stored = ((name, _stored(name, values, losses)) for name, values in tables.items())
    attributes = {name: builder.add_accessor(name, values) for name, values in stored if values is not None}
    links = {TRIANGLES: cloud.faces if has_faces(cloud) else (), LINES: cloud.metadata.get("edges", ())}
    primitives = [
        {"attributes": attributes, "mode": mode, "indices": builder.add_accessor("", np.uint32(rows).reshape(-1, 1))}
        for mode, rows in links.items()
        if rows is not None and len(rows)
    ]
    builder.add("meshes", {"primitives": primitives or [{"attributes": attributes, "mode": POINTS}]})
    return builder


def _update(builder: Builder, cloud: PointCloud, before: PointCloud, pieces: list[Piece], losses: Losses) -> None:
    """An instance whose values differ from those of the first of its mesh gets a copy of that mesh."""
    now, old = _tables_of(cloud), _tables_of(before)
    if holds_srgb(builder.tree) or (builder.tree["asset"].get("generator") == generator_for(before.colors)):
        builder.tree["asset"]["generator"] = generator_for(cloud.colors)
        if "COLOR_0" in now:  # They are written anew, since an old file's are not linear.
            old.pop("COLOR_0", None)
    originals = copy.deepcopy(builder.tree["meshes"])
    firsts: dict[int, dict[int, dict[str, Array | None]]] = {}
    by_instance: dict[tuple[int | None, int], list[Piece]] = {}
    for piece in pieces:
        by_instance.setdefault(piece.instance[:2], []).append(piece)
    for (node, mesh), own in by_instance.items():
        changes = {piece.primitive: _changes(now, old, piece) for piece in own}
        if mesh in firsts:
            if all(_are_alike(changes[number], firsts[mesh][number], losses) for number in changes):
                continue
            builder.tree["nodes"][node]["mesh"] = mesh = builder.add("meshes", copy.deepcopy(originals[mesh]))
        firsts[mesh] = changes
        for number, changed in changes.items():
            _replace_values(builder, builder.tree["meshes"][mesh]["primitives"][number], changed, losses)


def _changes(now: Tables, old: Tables, piece: Piece) -> dict[str, Array | None]:
    """In the mesh's own frame; None for what is gone."""
    changes: dict[str, Array | None] = dict.fromkeys(old.keys() - now.keys())
    for name, values in now.items():
        own = values[piece.rows]
        if name not in old or not _are_equal(own, old[name][piece.rows]):
            if name == "NORMAL" and name in old:
                own = np.where(np.isfinite(own), own, old[name][piece.rows])
            changes[name] = _in_own_frame(name, own, piece.instance)
    return changes


def _are_equal(values: Array, others: Array) -> bool:
    if values.dtype == object:  # Primitives gave the attribute different shapes.
        return all(np.array_equal(one, other, equal_nan=True) for one, other in zip(values, others, strict=True))
    return np.array_equal(values, others, equal_nan=values.dtype.kind == "f")


def _in_own_frame(name: str, values: Floats, instance: Instance) -> Floats:
    if name == "POSITION":
        return (values - instance.pose[:3, 3]) @ np.linalg.pinv(instance.pose[:3, :3]).T
    return unit_rows(values @ instance.pose[:3, :3]) if name == "NORMAL" else values


def _are_alike(changes: dict[str, Array | None], others: dict[str, Array | None], losses: Losses) -> bool:
    if changes.keys() != others.keys():
        return False
    for name, values in changes.items():
        if values is None or (other := others[name]) is None or values.dtype.kind not in "biuf":
            continue
        if name == "NORMAL":
            if (differing := (np.einsum("ij,ij->i", values, other) < _ALIKE).mean()) > 0.1:
                return False
            if differing:
                losses.mention("instances share the normals of the first, though a few of their own differ")
        elif not np.allclose(values, other, rtol=1e-6 * (values.dtype.kind == "f"), atol=0, equal_nan=True):
            return False
    return True


def _replace_values(
    builder: Builder, primitive: dict[str, Any], changes: dict[str, Array | None], losses: Losses
) -> None:
    for name, values in changes.items():
        primitive.get("extensions", {}).get(DRACO, {}).get("attributes", {}).pop(name, None)
        primitive["attributes"].pop(name, None)
        if values is not None and len(values) and (stored := _stored(name, values, losses)) is not None:
            primitive["attributes"][name] = builder.add_accessor(name, stored)


def _embed_images(builder: Builder, document: Document, losses: Losses) -> None:
    """So that the file has its textures wherever it is written."""
    for image in builder.tree.get("images", []):
        if (uri := image.get("uri", "data:")).startswith("data:"):
            continue
        with contextlib.suppress(FormatError, OSError, ValueError):
            image["bufferView"] = builder.add_view(data := document.fetch(uri))
            guess = mimetypes.guess_type(image.pop("uri"))[0] or "application/octet-stream"
            image.setdefault("mimeType", {b"\x89P": "image/png", b"\xff\xd8": "image/jpeg"}.get(data[:2], guess))
        if "uri" in image:
            losses.mention(f"the image {uri[:80]!r} is missing or outside the input's folder, so it is only named")
