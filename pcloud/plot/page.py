"""A view to turn and zoom, as one web page that needs no network. K3D draws it, and page.js adds the controls."""

from __future__ import annotations

import base64
import html
import json
import os
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Array, CloudLike, Floats, unit_rows
from pcloud.base.errors import ArgumentError, PcloudWarning, import_extra
from pcloud.core.atomic import replacing
from pcloud.core.cloud import PointCloud, area_vectors
from pcloud.core.colors import convert_colors
from pcloud.core.graph import Graph
from pcloud.plot.camera import Camera, View, aim_camera
from pcloud.plot.canvas import LIGHT
from pcloud.plot.colorings import Coloring, choose_coloring, list_colorings, of_attribute
from pcloud.plot.palettes import BEHIND, FRONT, LABEL_COLORS, label_colors
from pcloud.plot.points import one_for_each
from pcloud.plot.thinning import Shown, thin_for_display

MOST_POINTS = 1_000_000
_FIELD_OF_VIEW = 30  # degrees
#: The steps of a scale. The code after the last is for a missing value.
_STEPS = 255


class Page:
    """What ``interactive`` gives. A notebook shows it when it is a cell's result.

    Attributes:
        html: The whole page.
    """

    def __init__(self, html: str) -> None:
        self.html = html

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as one file, which any browser opens without a network."""
        with replacing(Path(path)) as stream:
            stream.write(self.html.encode())

    def _repr_html_(self) -> str:
        return f'<iframe srcdoc="{html.escape(self.html)}" style="width: 100%; height: 560px; border: 0"></iframe>'


def interactive(
    cloud: CloudLike,
    color: str | ArrayLike | None = None,
    *,
    graph: Graph | None = None,
    camera: View = None,
    title: str = "",
    tolerance: float | None = None,
) -> Page:
    """Make a view of points, faces and edges that can be turned, zoomed and coloured (the ``view`` extra).

    Beyond a million points it is thinned, which the page and a PcloudWarning say.

    Args:
        cloud: Points or a mesh. Past three dimensions, its three widest directions are shown.
        color: What it is coloured by at first: an attribute's name, "colors", "normals", "shading" or "height";
            or one value for each point. Unless given, a result such as "deviation", else the first of those it has.
        graph: Edges to draw, in place of any that the cloud has.
        camera: Where it is seen from at first.
        title: Shown in the page and on its tab.
        tolerance: The scale of the attribute "deviation" reaches beyond this, and marks it.
    """
    k3d = import_extra("k3d", "view", "An interactive view")
    import_extra("matplotlib", "plot", "An interactive view")
    given, cloud = cloud, PointCloud.of(cloud)
    if not np.isfinite(cloud.points).all(axis=1).any():
        raise ArgumentError("there are no finite points to show")
    aimed, found = aim_camera(cloud, camera), list_colorings(cloud)
    if color is not None and not isinstance(color, str):
        found |= of_attribute("values", one_for_each(given, color))
        color = "values"
    found = {name: one._replace(tolerance=tolerance) if one.is_signed else one for name, one in found.items()}
    first, is_spatial = choose_coloring(found, color), cloud.points.shape[1] == 3
    points = cloud.points if is_spatial else aimed.project(cloud.points)
    aimed = aimed if is_spatial else Camera(np.zeros(3), np.eye(3))
    faces = np.empty((0, 3), np.int64) if cloud.faces is None else cloud.faces
    edges = np.asarray(cloud.metadata.get("edges", ()) if graph is None else graph.edges, np.int64).reshape(-1, 2)
    if edges.max(initial=0) >= len(cloud):
        raise ArgumentError(f"an edge names point {edges.max():,}, but there are {len(cloud):,} points")
    shown = thin_for_display(points, faces, edges, MOST_POINTS)
    if shown.notes:
        warnings.warn(f"the view is {' and '.join(shown.notes)}", PcloudWarning, stacklevel=2)
    places = _near_the_origin(points[shown.rows], aimed)
    scene, parts = _scene(k3d, places, shown, aimed)
    normals = _vertex_normals(places, shown) if cloud.normals is None else cloud.normals[shown.rows]
    counts = {"points": np.isfinite(points).all(axis=1).sum(), "faces": len(faces), "edges": len(edges)}
    settings = {
        "title": title,
        "notes": [", ".join(f"{count:,} {name}" for name, count in counts.items() if count), *shown.notes],
        "parts": parts,
        "camera": list(scene.camera),
        "first": first,
        "colorings": [{"name": name, **_describe(one, shown)} for name, one in found.items()],
        "normals": _packed(np.nan_to_num(127 * unit_rows(normals)).round(), np.int8) if "shading" in found else None,
        "lighting": {"light": LIGHT.tolist(), "front": FRONT, "behind": BEHIND},
    }
    # With "<" escaped, no name can end the script; and page.js sets names only as text.
    call = f"addControls(K3DInstance, {json.dumps(settings)});".replace("<", "\\u003c")
    return Page(scene.get_snapshot(1, additional_js_code=Path(__file__).with_suffix(".js").read_text() + call))


def _near_the_origin(points: Floats, camera: Camera) -> Floats:
    """The browser works in 32 bits. Nearly all points then lie within 1 of the middle of the view."""
    beyond = 0.005 * (len(points) > 5000)
    low, high = np.quantile(camera.turn(points[:: 1 + len(points) // 50_000]), [beyond, 1 - beyond], axis=0)
    size = np.linalg.norm((high - low) / 2) or np.ptp(points, axis=0).max() or 1.0
    return ((points - camera.centre - (low + high) / 2 @ camera.frame) / size).clip(-1e6, 1e6)


def _scene(k3d: Any, places: Floats, shown: Shown, camera: Camera) -> tuple[Any, dict[str, int]]:
    """K3D's plot, and the ids of its objects."""
    scene = k3d.plot(
        antialias=0,
        camera_auto_fit=False,
        camera_fov=_FIELD_OF_VIEW,
        camera_mode="orbit",
        fps=60,
        grid_auto_fit=False,
        grid_visible=False,
        menu_visibility=False,
    )
    up = np.eye(3)[2] if abs(camera.frame[2, 2]) <= 0.8 else np.eye(3)[1] * np.sign(camera.frame[2, 2])
    scene.camera = [*(0.9 * camera.frame[2] / np.tan(np.radians(_FIELD_OF_VIEW / 2))).tolist(), 0, 0, 0, *up.tolist()]
    vertices, grey = places.astype(np.float32), np.full(len(places), 0xCCCCCC, np.uint32)
    size, is_loose = float(np.clip(500 / np.sqrt(len(places)), 1, 3)), np.ones(len(places), dtype=bool)
    is_loose[shown.faces] = is_loose[shown.edges] = False
    parts = {"points": k3d.points(vertices, grey, point_size=size, shader="dot", visible=bool(is_loose.mean() > 0.2))}
    if len(shown.faces):
        parts["faces"] = k3d.mesh(vertices, shown.faces.astype(np.uint32), colors=grey, side="double", roughness=1)
    if len(shown.edges):
        ends = shown.edges.astype(np.uint32)
        parts["edges"] = k3d.lines(vertices, ends, indices_type="segment", colors=grey, shader="simple")
    for part in parts.values():
        scene += part
    return scene, {name: part.id for name, part in parts.items()}


def _vertex_normals(places: Floats, shown: Shown) -> Floats:
    sides = np.repeat(area_vectors(places[shown.faces]), 3, axis=0)
    return np.column_stack([np.bincount(shown.faces.ravel(), column, len(places)) for column in sides.T]).astype(float)


def _packed(values: Array, dtype: type[np.generic]) -> str:
    return base64.b64encode(zlib.compress(values.astype(dtype).tobytes(), 1)).decode()


def _bytes(colors: ArrayLike) -> list[list[int]]:
    return (255 * np.asarray(colors)).round().astype(int).tolist()


def _describe(coloring: Coloring, shown: Shown) -> dict[str, Any]:
    """Numbers and labels travel as one byte a point, with a palette."""
    kind, values = coloring.kind, None if coloring.values is None else coloring.values[shown.rows]
    if values is None or kind in ("normals", "shading"):
        return {"kind": kind}
    if kind == "colors":
        return {"kind": kind, "codes": _packed(convert_colors(values[:, :3], np.uint8), np.uint8)}
    if kind == "labels":
        labels = np.unique(values)
        named = [(coloring.words or {}).get(label, str(label)) for label in labels[: LABEL_COLORS + 1].tolist()]
        key = list(zip(named, _bytes(label_colors(labels[: len(named)])), strict=True))
        codes = _packed(np.where(values < 0, LABEL_COLORS, values % LABEL_COLORS), np.uint8)
        palette = _bytes(label_colors(np.append(np.arange(LABEL_COLORS), -1)))
        return {"kind": kind, "codes": codes, "palette": palette, "key": key, "more": len(labels) - len(key)}
    scale = coloring.scale
    codes = _packed(np.nan_to_num((scale.shares(values) * (_STEPS - 1)).round(), nan=_STEPS), np.uint8)
    palette = _bytes([*scale.colors(np.linspace(scale.low, scale.high, _STEPS)), scale.blank])
    digits = 3 + max(int(np.log10(max(abs(scale.low), abs(scale.high)) / (scale.high - scale.low))), 0)
    low, middle, high = (f"{value:.{digits}g}" for value in np.linspace(scale.low, scale.high, 3))
    ticks = ["≤ " * (scale.beyond in ("min", "both")) + low, middle, "≥ " * (scale.beyond in ("max", "both")) + high]
    marks = [] if coloring.tolerance is None else scale.shares(np.array([-1, 1]) * coloring.tolerance).tolist()
    key = [] if np.isfinite(values).all() else [("none", palette[-1])]
    return {"kind": kind, "codes": codes, "palette": palette, "ticks": ticks, "key": key, "marks": marks}
