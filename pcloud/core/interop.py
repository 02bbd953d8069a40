"""Conversion to and from trimesh and Open3D. Neither is imported until one of its objects is needed."""

import warnings
from typing import Any

import numpy as np

from pcloud.base.arrays import Array
from pcloud.base.errors import ArgumentError, ArgumentTypeError, PcloudWarning, import_extra
from pcloud.core.colors import convert_colors

_TENSOR_TYPES = {np.dtype(code) for code in "?bBhHiIqQfd"}


def _library(thing: Any) -> str | None:
    packages = (kind.__module__.partition(".")[0] for kind in type(thing).__mro__)
    return next((name for name in packages if name in ("trimesh", "open3d")), None)


def is_foreign(thing: Any) -> bool:
    return not isinstance(thing, np.ndarray) and _library(thing) is not None


def parts_of(geometry: Any) -> dict[str, Any]:
    """The arguments of PointCloud for a trimesh or Open3D object."""
    if _library(geometry) == "trimesh":
        return _from_trimesh(geometry)
    if hasattr(geometry, "point") or hasattr(geometry, "vertex"):
        return _from_open3d_tensors(geometry)
    if hasattr(geometry, "points") or hasattr(geometry, "vertices"):
        return _from_open3d_legacy(geometry)
    if hasattr(geometry, "numpy"):
        return {"points": geometry.cpu().numpy()}
    if hasattr(geometry, "__len__"):
        return {"points": np.array(geometry)}
    raise ArgumentTypeError(f"Open3D's {type(geometry).__name__} has no points")


def _from_trimesh(geometry: Any) -> dict[str, Any]:
    if hasattr(geometry, "graph") and hasattr(geometry, "geometry"):
        return _from_scene(geometry)
    if not hasattr(geometry, "vertices"):
        raise ArgumentTypeError(f"trimesh's {type(geometry).__name__} has no vertices")
    points = np.array(geometry.vertices).reshape(-1, geometry.vertices.shape[-1] or 3)
    parts: dict[str, Any] = {"points": points}
    attributes = dict(getattr(geometry, "vertex_attributes", {}))
    visual = getattr(geometry, "visual", None)
    if hasattr(geometry, "faces"):
        parts["faces"] = np.array(geometry.faces)
        if "vertex_normals" in geometry._cache:  # Asking for absent ones would compute them.
            parts["normals"] = np.array(geometry.vertex_normals)
        if getattr(visual, "kind", None) == "face":
            channels = np.array(geometry.visual.face_colors).T
            parts["metadata"] = {"face_attributes": dict(zip(("red", "green", "blue", "alpha"), channels, strict=True))}
    if getattr(visual, "kind", None) == "vertex" and len(geometry.visual.vertex_colors) == len(points) > 0:
        colors = np.array(geometry.visual.vertex_colors)
        parts["colors"] = colors[:, :3] if (colors[:, 3] == 255).all() else colors  # trimesh always adds alpha.
    if getattr(visual, "uv", None) is not None:
        attributes |= dict(zip("st", np.array(geometry.visual.uv).T, strict=False))
    parts["attributes"] = {name: np.array(values) for name, values in attributes.items() if len(values) == len(points)}
    return parts


def _from_scene(scene: Any) -> dict[str, Any]:
    """All instances in the scene's frame, one after another."""
    pieces = []
    for node in scene.graph.nodes_geometry:
        pose, name = scene.graph[node]
        piece = _from_trimesh(scene.geometry[name])
        if piece["points"].shape[1] == 3 and not np.array_equal(pose, np.eye(4)):
            _place(piece, pose)
        pieces.append(piece)
    if len(pieces) < 2:
        return pieces[0] if pieces else {"points": np.empty((0, 3))}
    sizes = [len(piece["points"]) for piece in pieces]

    def joined(tables: list[Array | None], blank: float) -> Array | None:
        given = [table for table in tables if table is not None]
        if not given:
            return None
        widest = max(given, key=lambda table: table.shape[1:])
        whole = np.full(
            (sum(sizes), *widest.shape[1:]), blank if widest.dtype.kind == "f" or blank == blank else 0, widest.dtype
        )
        for part, table in zip(np.split(whole, np.cumsum(sizes)[:-1]), tables, strict=True):
            if table is not None:
                part[tuple(map(slice, table.shape))] = table
        return whole

    starts = np.cumsum([0, *sizes])
    faces = [piece["faces"] + start for piece, start in zip(pieces, starts, strict=False) if "faces" in piece]
    names = dict.fromkeys(name for piece in pieces for name in piece["attributes"])
    return {
        "points": joined([piece["points"] for piece in pieces], 0),
        "normals": joined([piece.get("normals") for piece in pieces], np.nan),
        "colors": joined([piece.get("colors") for piece in pieces], 255),
        "faces": np.concatenate(faces) if faces else None,
        "attributes": {name: joined([piece["attributes"].get(name) for piece in pieces], np.nan) for name in names},
    }


def _place(piece: dict[str, Any], pose: Array) -> None:
    piece["points"] = piece["points"] @ pose[:3, :3].T + pose[:3, 3]
    if "normals" in piece:
        turned = piece["normals"] @ np.linalg.pinv(pose[:3, :3])
        with np.errstate(invalid="ignore"):
            piece["normals"] = turned / np.linalg.norm(turned, axis=1, keepdims=True)
    if "faces" in piece and np.linalg.det(pose[:3, :3]) < 0:
        piece["faces"] = piece["faces"][:, ::-1]


def _from_open3d_legacy(geometry: Any) -> dict[str, Any]:
    is_mesh = hasattr(geometry, "vertices")
    points = np.array(geometry.vertices if is_mesh else geometry.points)
    parts = {"points": points}
    if hasattr(geometry, "triangles"):
        parts["faces"] = np.array(geometry.triangles)
    for part in () if hasattr(geometry, "lines") else ("normals", "colors"):
        table = np.array(getattr(geometry, f"vertex_{part}" if is_mesh else part))
        if len(table) == len(points) > 0:
            parts[part] = table
    return parts


def _from_open3d_tensors(geometry: Any) -> dict[str, Any]:
    tensors = geometry.vertex if hasattr(geometry, "vertex") else geometry.point
    tables = {name: tensor.cpu().numpy().copy() for name, tensor in tensors.items()}
    parts = {"points": tables.pop("positions", np.empty((0, 3)))}
    parts |= {part: tables.pop(part) for part in ("normals", "colors") if part in tables}
    if hasattr(geometry, "triangle") and "indices" in geometry.triangle:
        parts["faces"] = geometry.triangle.indices.cpu().numpy().copy()
    parts["attributes"] = {name: table[:, 0] if table.shape[1:] == (1,) else table for name, table in tables.items()}
    return parts


def _require_space(cloud: Any, library: str) -> None:
    if cloud.points.shape[1] != 3:
        raise ArgumentError(f"{library} needs points in 3 dimensions, but these have {cloud.points.shape[1]}")


def _warn_left_out(kind: str, names: list[str]) -> None:
    if names:
        warnings.warn(f"{kind} cannot hold, and leaves out: {', '.join(names)}", PcloudWarning, stacklevel=4)


def to_trimesh(cloud: Any) -> Any:
    import trimesh

    _require_space(cloud, "trimesh")
    colors = None if cloud.colors is None else convert_colors(cloud.colors, np.uint8).copy()
    if cloud.faces is None:
        _warn_left_out("a trimesh.PointCloud", ["normals"] * (cloud.normals is not None) + list(cloud.attributes))
        return trimesh.PointCloud(cloud.points.copy(), colors=colors)
    return trimesh.Trimesh(
        cloud.points.copy(),
        cloud.faces.copy(),
        vertex_normals=None if cloud.normals is None else cloud.normals.copy(),
        vertex_colors=colors,
        vertex_attributes={name: values.copy() for name, values in cloud.attributes.items()},
        process=False,
    )


def to_open3d(cloud: Any, tensor: bool) -> Any:
    open3d = import_extra("open3d", "open3d", "Converting to Open3D")
    _require_space(cloud, "Open3D")
    return _to_open3d_tensors(open3d, cloud) if tensor else _to_open3d_legacy(open3d, cloud)


def _to_open3d_legacy(open3d: Any, cloud: Any) -> Any:
    has_alpha = cloud.colors is not None and cloud.colors.shape[1] == 4
    _warn_left_out("Open3D's legacy geometry (try tensor=True)", ["alpha"] * has_alpha + list(cloud.attributes))
    vectors = open3d.utility.Vector3dVector
    if cloud.faces is None:
        geometry, prefix = open3d.geometry.PointCloud(vectors(cloud.points.copy())), ""
    else:
        triangles = open3d.utility.Vector3iVector(cloud.faces.astype(np.int32))
        geometry = open3d.geometry.TriangleMesh(vectors(cloud.points.copy()), triangles)
        prefix = "vertex_"
    if cloud.normals is not None:
        setattr(geometry, f"{prefix}normals", vectors(cloud.normals.copy()))
    if cloud.colors is not None:
        setattr(geometry, f"{prefix}colors", vectors(convert_colors(cloud.colors[:, :3], np.float64).copy()))
    return geometry


def _to_open3d_tensors(open3d: Any, cloud: Any) -> Any:
    geometry = open3d.t.geometry.PointCloud() if cloud.faces is None else open3d.t.geometry.TriangleMesh()
    tensors = geometry.point if cloud.faces is None else geometry.vertex
    tables = {"positions": cloud.points, "normals": cloud.normals, "colors": cloud.colors}
    fitting = {
        name: values
        for name, values in cloud.attributes.items()
        if values.dtype in _TENSOR_TYPES and name not in tables
    }
    _warn_left_out("Open3D", [name for name in cloud.attributes if name not in fitting])
    # Open3D writes a scalar attribute to a file only if it is a column.
    tables |= {name: values[:, None] if values.ndim == 1 else values for name, values in fitting.items()}
    for name, table in tables.items():
        if table is not None:
            tensors[name] = open3d.core.Tensor(np.ascontiguousarray(table))
    if cloud.faces is not None:
        geometry.triangle["indices"] = open3d.core.Tensor(np.ascontiguousarray(cloud.faces))
    return geometry
