"""A view to turn and zoom, as one web page that needs no network. K3D draws it, and our scripts add the controls."""

from __future__ import annotations

import html
import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats, unit_rows
from pcloud.base.errors import ArgumentError, PcloudWarning, import_extra
from pcloud.core.atomic import replacing
from pcloud.core.cloud import PointCloud, area_vectors
from pcloud.core.graph import Graph
from pcloud.core.meshes import has_surface
from pcloud.core.systems import find_system
from pcloud.plot.camera import Camera, View, aim_camera
from pcloud.plot.canvas import LIGHT
from pcloud.plot.colorings import Coloring, choose_coloring, list_colorings, of_attribute, within
from pcloud.plot.joining import FILE, edges_of, joined
from pcloud.plot.page_colors import describe, packed
from pcloud.plot.palettes import BEHIND, FRONT
from pcloud.plot.points import one_for_each
from pcloud.plot.thinning import Shown, thin_for_display

MOST_POINTS = 1_000_000
_FIELD_OF_VIEW = 30  # degrees
#: A point is far if it is this many times as far from the middle as nine in ten are.
_FAR = 4.0
#: Clouds that are so many times their sizes apart do not share a view.
_APART = 200.0
#: Fewer points than this show no surface that shading would bring out.
_FEWEST_SHADED = 2000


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
    limits: tuple[float, float] | None = None,
    others: Mapping[str, CloudLike] | None = None,
    hide_others: bool = False,
) -> Page:
    """Make a view of points, faces and edges that can be turned, coloured and measured (the ``view`` extra).

    Beyond a million points it is thinned, which the page and a PcloudWarning say.

    Args:
        cloud: Points or a mesh. Past three dimensions, its three widest directions are shown.
        color: What it is coloured by at first: an attribute's name, "colors", "normals", "shading" or "height";
            or one value for each point of all clouds. Unless given, a result such as "deviation", else its colours,
            else shading.
        graph: Edges to draw, in place of any that the cloud has.
        camera: Where it is seen from at first.
        title: Shown in the page and on its tab.
        tolerance: The scale of the attribute "deviation" reaches beyond this, and marks it.
        limits: The low and the high end of the first colour scale.
        others: More clouds or meshes, by name. Each gets a switch, and at first a colour of its own.
        hide_others: Start with those switched off.
    """
    k3d = import_extra("k3d", "view", "An interactive view")
    import_extra("matplotlib", "plot", "An interactive view")
    given, clouds = cloud, _by_name(cloud, graph, title, others or {})
    cloud, units = next(iter(clouds.values())), _units_of(clouds)
    if others:  # What is hidden must not set a colour scale.
        cloud = joined(
            {
                name: one.replace(attributes={}) if hide_others and one is not cloud else one
                for name, one in clouds.items()
            }
        )
    if not np.isfinite(cloud.points).all(axis=1).any():
        raise ArgumentError("there are no finite points to show")
    aimed, dim = aim_camera(cloud, camera), cloud.points.shape[1]
    points = cloud.points if dim == 3 else aimed.project(cloud.points)
    aimed = aimed if dim == 3 else Camera(np.zeros(3), np.eye(3))
    shown = _thinned(clouds, points)
    rows = np.concatenate([one.rows for one in shown.values()])
    frame, notes = _first_view({name: points[one.rows] for name, one in shown.items()}, aimed, hide_others)
    places = ((points[rows] - frame.origin) / frame.size).clip(-1e6, 1e6)

    found = list_colorings(cloud)
    if color is not None and not isinstance(color, str):
        found |= of_attribute("values", one_for_each(cloud if others else given, color))
        color = "values"
    color = FILE if color is None and others and limits is None else color
    wants_light = color == "shading" or (color is None and _is_bare(cloud, found) and limits is None)
    normals, has_sides = _normals(clouds, shown, cloud, places, dim == 3 and wants_light)
    if normals is not None and "shading" not in found:
        found = {"shading": Coloring("shading", None)} | found
    found = {name: one._replace(tolerance=tolerance) if one.is_signed else one for name, one in found.items()}
    first = choose_coloring(found, color)
    found[first] = within(found[first], first, limits)

    scene, parts = _scene(k3d, places, list(shown.values()), aimed)
    settings = {
        "title": title,
        "notes": [*_notes(clouds, shown), *notes],
        "files": [{"name": name, "isOn": not (number and hide_others)} for number, name in enumerate(clouds)],
        "parts": parts,
        "camera": list(scene.camera),
        "first": first,
        "colorings": [
            {"name": name, **describe(one, rows, name != "height" or name in cloud.attributes)}
            for name, one in found.items()
        ],
        "normals": None if normals is None else packed(np.nan_to_num(127 * unit_rows(normals)).round(), np.int8),
        "lighting": {"light": LIGHT.tolist(), "front": FRONT, "behind": BEHIND if has_sides else None},
        "frame": {"origin": frame.origin.tolist(), "size": frame.size},
        "bounds": ((frame.bounds - frame.origin) / frame.size).tolist(),
        "dimensions": dim,
        **units,
    }
    # With "<" escaped, no name can end the script; and the scripts set names only as text.
    call = f"addControls(K3DInstance, {json.dumps(settings)});".replace("<", "\\u003c")
    scripts = "".join(Path(__file__).with_name(name).read_text("utf-8") for name in ("measuring.js", "page.js"))
    return Page(scene.get_snapshot(1, additional_js_code=scripts + call))


def _by_name(
    cloud: CloudLike, graph: Graph | None, title: str, others: Mapping[str, CloudLike]
) -> dict[str, PointCloud]:
    first = PointCloud.of(cloud)
    first = first if graph is None else first.replace(metadata=first.metadata | {"edges": graph.edges})
    if (name := title or "first") in others:
        raise ArgumentError(f"two clouds are named {name!r}")
    return {name: first} | {str(name): PointCloud.of(other) for name, other in others.items()}


def _units_of(clouds: dict[str, PointCloud]) -> dict[str, Any]:
    """The name of the unit, what brings heights to it, and why a distance cannot be given, if so."""
    named = {name: system for name, one in clouds.items() if (system := find_system(one.metadata))}
    first, caveat = next(iter(named.values()), None), ""
    if first is None:
        return {"unit": "", "heightFactor": 1, "caveat": caveat}
    if any(first.differs_from(one) or one.plan_unit != first.plan_unit for one in named.values()):
        caveat = f"the coordinate systems of {' and '.join(named)} differ"
        warnings.warn(f"{caveat}, and they are shown as they are", PcloudWarning, stacklevel=3)
    caveat = "x and y are degrees" if first.is_in_degrees else caveat
    unit = f" {first.plan_unit.name}" if first.plan_unit and (not caveat or first.is_in_degrees) else ""
    return {"unit": unit, "heightFactor": first.height_factor, "caveat": caveat}


def _is_bare(cloud: PointCloud, found: dict[str, Coloring]) -> bool:
    """Whether it would be coloured by its height, for want of anything better."""
    is_surface = len(cloud) >= _FEWEST_SHADED and not len(edges_of(cloud))
    return is_surface and choose_coloring(found, None) == "height" and "height" not in cloud.attributes


def _thinned(clouds: dict[str, PointCloud], points: Floats) -> dict[str, Shown]:
    """The rows are those of all clouds together. Each has an equal share of the limit, and of what others leave."""
    starts = dict(zip(clouds, np.cumsum([0, *map(len, clouds.values())]), strict=False))
    shown, left = dict[str, Shown](), MOST_POINTS
    for name, cloud in sorted(clouds.items(), key=lambda item: len(item[1])):
        faces, edges = np.empty((0, 3), np.int64) if cloud.faces is None else cloud.faces, edges_of(cloud)
        if edges.max(initial=-1) >= len(cloud):
            raise ArgumentError(f"an edge names point {edges.max():,}, but there are {len(cloud):,} points")
        own = thin_for_display(points[starts[name] :][: len(cloud)], faces, edges, left // (len(clouds) - len(shown)))
        shown[name], left = own._replace(rows=own.rows + starts[name]), left - len(own.rows)
        if own.notes:
            whose = name if len(clouds) > 1 else "the view"
            warnings.warn(f"{whose} is {' and '.join(own.notes)}", PcloudWarning, stacklevel=3)
    return {name: shown[name] for name in clouds}


def _notes(clouds: dict[str, PointCloud], shown: dict[str, Shown]) -> list[str]:
    counts = {
        "points": sum(np.isfinite(one.points).all(axis=1).sum() for one in clouds.values()),
        "faces": sum(0 if one.faces is None else len(one.faces) for one in clouds.values()),
        "edges": sum(len(edges_of(one)) for one in clouds.values()),
    }
    listed = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
    return [listed, *(f"{name}: " * (len(clouds) > 1) + note for name, one in shown.items() for note in one.notes)]


class _Frame(NamedTuple):
    """The browser works in 32 bits. So it gets points from this origin, in units of this size: nearly all within 1."""

    origin: Floats
    size: float
    bounds: Floats  # (2, 3) the box of all but the far points


def _first_view(parts: dict[str, Floats], camera: Camera, only_first: bool) -> tuple[_Frame, list[str]]:
    """Of the clouds that lie near the first, with notes on the others. In one view with those, each would be a dot."""
    frames = {name: _frame_of(points, camera) for name, points in parts.items() if len(points)}
    first, notes = next(iter(frames.values())), []
    near = [
        name
        for name, one in frames.items()
        if np.linalg.norm(one.origin - first.origin) < _APART * (one.size + first.size)
    ]
    for name in (name for name in frames if name not in near):
        notes.append(f"{name} lies {np.linalg.norm(frames[name].origin - first.origin):.3g} away, outside the view")
        warnings.warn(f"{notes[-1]}; is it in another frame?", PcloudWarning, stacklevel=3)
    corners = np.vstack([frames[name].bounds for name in near])
    whole = first if only_first or len(near) == 1 else _frame_of(np.vstack([parts[name] for name in near]), camera)
    return whole._replace(bounds=np.array([corners.min(axis=0), corners.max(axis=0)])), notes


def _frame_of(points: Floats, camera: Camera) -> _Frame:
    sample = points[:: 1 + len(points) // 50_000]
    distances = np.abs(sample - np.median(sample, axis=0)).max(axis=1)
    if len(sample) > 200 and (reach := _FAR * np.quantile(distances, 0.9)):
        sample = sample[distances <= reach]
    beyond = 0.005 * (len(points) > 5000)
    low, high = np.quantile(camera.turn(sample), [beyond, 1 - beyond], axis=0)
    size = np.linalg.norm((high - low) / 2) or np.ptp(points, axis=0).max() or 1.0
    return _Frame(camera.centre + (low + high) / 2 @ camera.frame, float(size), np.quantile(sample, [0, 1], axis=0))


def _normals(
    clouds: dict[str, PointCloud], shown: dict[str, Shown], whole: PointCloud, places: Floats, estimate: bool
) -> tuple[Floats | None, bool]:
    """Of the shown rows, and whether their signs have a meaning. None if there are none to be had."""
    parts, has_sides = [], True
    for cloud, one, own in zip(clouds.values(), shown.values(), _split(places, list(shown.values())), strict=True):
        if cloud.normals is not None and whole.normals is not None and cloud.points.shape[1] == 3:
            parts.append(whole.normals[one.rows])
        elif has_surface(cloud):
            sides = np.repeat(area_vectors(own[one.faces]), 3, axis=0)
            parts.append(np.column_stack([np.bincount(one.faces.ravel(), column, len(own)) for column in sides.T]))
        elif estimate or (whole.normals is not None and len(own) >= _FEWEST_SHADED and whole.points.shape[1] == 3):
            from pcloud.surface import estimate_normals

            parts.append(estimate_normals(own, orient="none", quality="fast"))
            has_sides = False
        elif whole.normals is not None:
            parts.append(np.zeros_like(own))
        else:
            return None, False
    return np.vstack(parts, dtype=np.float64), has_sides


def _split(places: Floats, shown: list[Shown]) -> list[Floats]:
    return np.split(places, np.cumsum([len(one.rows) for one in shown])[:-1])


def _scene(k3d: Any, places: Floats, shown: list[Shown], camera: Camera) -> tuple[Any, list[dict[str, Any]]]:
    """K3D's plot, and for each of its objects the kind, the id, the cloud and that cloud's first row."""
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
    size, parts, first = float(np.clip(500 / np.sqrt(len(places)), 1, 3)), [], 0
    for file, (one, own) in enumerate(zip(shown, _split(places, shown), strict=True)):
        for name, part in _objects(k3d, own, one, size).items() if len(own) else ():
            scene += part
            parts.append({"name": name, "id": part.id, "file": file, "first": first, "count": len(own)})
        first += len(own)
    return scene, parts


def _objects(k3d: Any, places: Floats, shown: Shown, size: float) -> dict[str, Any]:
    vertices, grey = places.astype(np.float32), np.full(len(places), 0xCCCCCC, np.uint32)
    is_loose = np.ones(len(places), dtype=bool)
    is_loose[shown.faces] = is_loose[shown.edges] = False
    parts = {"points": k3d.points(vertices, grey, point_size=size, shader="dot", visible=bool(is_loose.mean() > 0.2))}
    if len(shown.faces):
        parts["faces"] = k3d.mesh(vertices, shown.faces.astype(np.uint32), colors=grey, side="double", roughness=1)
    if len(shown.edges):
        ends = shown.edges.astype(np.uint32)
        parts["edges"] = k3d.lines(vertices, ends, indices_type="segment", colors=grey, shader="simple")
    return parts
