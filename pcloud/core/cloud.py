"""PointCloud: points with everything that a file or another library attaches to them."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Array, CloudLike, Floats, Ints
from pcloud.base.checks import float_array, point_array, whole_number
from pcloud.base.errors import ArgumentError, ArgumentTypeError, PcloudWarning
from pcloud.core import interop
from pcloud.core.memory import require_memory
from pcloud.core.subset import Subset, check_rows
from pcloud.core.tables import is_table, parts_of_table


class PointCloud:
    """Points in any dimension, and optionally a mesh on them. Arrays are not copied unless converted.

    ``points`` may also be an (H, W, 3) depth image, or a data frame or record array with x, y and z
    columns, whose other columns become the normals, colours and attributes.

    Attributes:
        points: (n, d) float64. Rows with NaN or inf keep their place and take no part.
        normals: (n, 3) float64, or None.
        colors: (n, 3) or (n, 4) with alpha, or None. They keep their type: integers span their
            type's range (0 to 255 for uint8), floats span 0 to 1.
        faces: (m, 3) rows of the corners of triangles, or None.
        attributes: Further values by name, each an array of n rows and any type.
        metadata: All else that a file held. "viewpoint" is the scanner's position, (3,) or (n, 3);
            "width" and "height" give the grid of an organised scan.

    Examples:
        >>> cloud = PointCloud([[0, 0, 0], [1, 0, 0]], attributes={"intensity": [7, 9]})
        >>> cloud
        PointCloud(2 points in 3 dimensions, intensity)
    """

    def __init__(
        self,
        points: ArrayLike,
        normals: ArrayLike | None = None,
        colors: ArrayLike | None = None,
        faces: ArrayLike | None = None,
        attributes: Mapping[str, ArrayLike] | None = None,
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        if is_table(points):
            parts = parts_of_table(points)
            points, attributes = parts["points"], {**parts["attributes"], **(attributes or {})}
            normals = parts.get("normals") if normals is None else normals
            colors = parts.get("colors") if colors is None else colors
            metadata = {**parts.get("metadata", {}), **(metadata or {})}
        elif image := image_shape(points := float_array("points", points)):
            points, normals, colors = (as_rows(table, image) for table in (points, normals, colors))
            attributes = {name: as_rows(values, image) for name, values in (attributes or {}).items()}
            metadata = {"height": image[0], "width": image[1], **(metadata or {})}
        self.points: Floats = point_array("points", points)
        self.normals: Floats | None = None if normals is None else float_array("normals", normals)
        self.colors: Array | None = None if colors is None else _colors(colors)
        self.faces: Ints | None = None if faces is None else _faces(faces, len(self))
        self.attributes: dict[str, Array] = {name: np.asarray(values) for name, values in (attributes or {}).items()}
        self.metadata: dict[str, Any] = dict(metadata or {})
        self._check_rows()

    def _check_rows(self) -> None:
        for name, table, widths in (("normals", self.normals, (3,)), ("colors", self.colors, (3, 4))):
            if table is not None and table.shape not in [(len(self), width) for width in widths]:
                raise ArgumentError(
                    f"{name} must have shape ({len(self)}, {' or '.join(map(str, widths))}), not {table.shape}"
                )
        for name, values in self.attributes.items():
            if not isinstance(name, str):
                raise ArgumentTypeError(f"attribute names must be strings, not {name!r}")
            if values.shape[:1] != (len(self),):
                raise ArgumentError(f"attribute {name!r} must have {len(self)} rows, not shape {values.shape}")

    @classmethod
    def of(cls, cloud: CloudLike) -> PointCloud:
        """Take what the constructor does, a trimesh or Open3D geometry, or a PointCloud, which is returned as it is."""
        if isinstance(cloud, PointCloud):
            return cloud
        if isinstance(cloud, str) or hasattr(cloud, "__fspath__"):
            raise ArgumentTypeError(f"expected points, not a path; open it with pcloud.read({str(cloud)!r})")
        return cls(**interop.parts_of(cloud)) if interop.is_foreign(cloud) else cls(cloud)

    def replace(self, **changes: Any) -> PointCloud:
        """A checked shallow copy with some parts replaced, as in ``cloud.replace(normals=None)``."""
        parts = {
            name: getattr(self, name) for name in ("points", "normals", "colors", "faces", "attributes", "metadata")
        }
        return PointCloud(**{**parts, **changes})

    @property
    def grid(self) -> tuple[int, int] | None:
        """The width and height of an organised scan, if they still fit the rows; else None."""
        width, height = self.metadata.get("width", 0), self.metadata.get("height", 0)
        return (int(width), int(height)) if width * height == len(self) > 0 else None

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        parts = [f"{len(self):,} points in {self.points.shape[1]} dimensions"]
        parts += [name for name in ("normals", "colors") if getattr(self, name) is not None]
        parts += [] if self.faces is None else [f"{len(self.faces):,} faces"]
        return f"PointCloud({', '.join([*parts, *self.attributes])})"

    def transformed(self, matrix: ArrayLike) -> PointCloud:
        """A copy that is moved by a (4, 4) similarity, with its normals, faces and scanner positions.

        A ``PcloudWarning`` names what cannot be turned, such as a splat's rotations, and a coordinate
        system, which no longer holds and is dropped. A matrix that shears, stretches or mirrors is refused.

        Examples:
            >>> shift = [[1, 0, 0, 5], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
            >>> PointCloud([[1, 2, 3]], metadata={"viewpoint": [0, 0, 0]}).transformed(shift).metadata["viewpoint"]
            array([5., 0., 0.])
        """
        from pcloud.core.frames import moved_metadata, stale_parts, system_of  # Here, so that reading starts sooner.
        from pcloud.core.transforms import check_similarity, moved_points, turned_vectors

        matrix, points = check_similarity("matrix", matrix), point_array("the cloud's points", self.points, 3)
        if np.array_equal(matrix, np.eye(4)):
            return self.replace(points=points.copy())
        notes = ["the coordinate system no longer holds, and is dropped"] * bool(system_of(self.metadata))
        if stale := list(stale_parts(self.attributes, self.metadata, matrix)):
            notes.append(f"these are kept as they were, and no longer fit the points: {', '.join(stale)}")
        if notes:
            warnings.warn("; ".join(notes), PcloudWarning, stacklevel=2)
        normals = None if self.normals is None else turned_vectors(matrix, self.normals)
        return self.replace(
            points=moved_points(matrix, points), normals=normals, metadata=moved_metadata(self.metadata, matrix)
        )

    def sample(self, count: int, seed: int = 0) -> PointCloud:
        """Draw points evenly from a mesh's faces, or rows without replacement from a plain cloud.

        Points from a mesh get their face's normal, blended colours and the attributes of the
        nearest corner; ``orient="auto"`` keeps following the winding. Rows stay in their order.
        """
        count = whole_number("count", count, least=0)
        require_memory(256 * count, f"a sample of {count:,} points", "ask for fewer")
        random = np.random.default_rng(whole_number("seed", seed, least=0))
        if self.faces is not None and len(self.faces):
            return self._sample_faces(self.faces, count, random)
        if count > len(self):
            raise ArgumentError(f"cannot draw {count:,} of {len(self):,} points; only a mesh can give more")
        return self.take(np.sort(random.choice(len(self), count, replace=False)))

    def __getitem__(self, rows: ArrayLike | slice) -> PointCloud:
        """The rows of a mask, of indices or of a slice, with all that belongs to them.

        Faces and edges stay if all their corners do, with their texture coordinates and other values.
        An organised scan loses its grid. As in NumPy, a slice shares its arrays with the whole.

        Examples:
            >>> square = PointCloud([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], faces=[[0, 1, 2], [0, 2, 3]])
            >>> square[square.points[:, 0] <= square.points[:, 1]].faces
            array([[0, 1, 2]])
        """
        return self._subset(rows, links=True)

    def take(self, rows: ArrayLike | slice) -> PointCloud:
        """As ``cloud[rows]``, but as loose points: without faces, edges or a grid."""
        return self._subset(rows, links=False)

    def _subset(self, wanted: ArrayLike | slice, links: bool) -> PointCloud:
        rows = check_rows(wanted, len(self), self.grid)
        subset = Subset(rows, len(self), self.faces, self.metadata, links)
        normals, colors = (None if table is None else table[rows] for table in (self.normals, self.colors))
        attributes = {name: values[rows] for name, values in self.attributes.items()}
        faces = subset.faces.triangles if links and self.faces is not None else None
        return PointCloud(self.points[rows], normals, colors, faces, attributes, subset.metadata())

    def _sample_faces(self, faces: Ints, count: int, random: np.random.Generator) -> PointCloud:
        if self.points.shape[1] != 3:
            raise ArgumentError("sampling a mesh needs points in 3 dimensions")
        corners = self.points[faces]
        sides = area_vectors(corners)
        areas = np.nan_to_num(np.linalg.norm(sides, axis=1), posinf=0)
        if not areas.any():
            raise ArgumentError("the mesh's faces have no area to sample")
        chosen = random.choice(len(faces), count, p=areas / areas.sum())
        shares = random.dirichlet(np.ones(3), count)
        sample = self.take(faces[chosen, shares.argmax(axis=1)])
        first = corners[chosen, 0]
        sample.points = first + np.einsum("nc,ncd->nd", shares, corners[chosen] - first[:, None])
        sample.normals = sides[chosen] / areas[chosen, None]
        if self.colors is not None:
            blend = np.einsum("nc,ncd->nd", shares, self.colors[faces[chosen]])
            sample.colors = (blend if self.colors.dtype.kind == "f" else blend.round()).astype(self.colors.dtype)
        sample.metadata["normals_follow_winding"] = True
        return sample

    def to_trimesh(self) -> Any:
        """A ``trimesh.Trimesh``, or a ``trimesh.PointCloud`` if there are no faces, in the same row order."""
        return interop.to_trimesh(self)

    def to_open3d(self, *, tensor: bool = False) -> Any:
        """An Open3D ``TriangleMesh`` or ``PointCloud``. Only the tensor kind can hold the attributes."""
        return interop.to_open3d(self, tensor)


def points_of(cloud: CloudLike, name: str = "cloud", dim: int | None = None) -> Floats:
    """Just the (n, d) coordinates of anything with points."""
    is_named = isinstance(cloud, PointCloud | str) or hasattr(cloud, "__fspath__") or is_table(cloud)
    points = PointCloud.of(cloud).points if is_named or interop.is_foreign(cloud) else float_array(name, cloud)
    return point_array(name, as_rows(points, image_shape(points)), dim)


def several_clouds(clouds: Iterable[CloudLike]) -> list[PointCloud]:
    if isinstance(clouds, PointCloud | str) or not isinstance(clouds, Iterable) or getattr(clouds, "ndim", 3) < 3:
        raise ArgumentTypeError(f"clouds must be a list of clouds, not {type(clouds).__name__}")
    if not (found := [PointCloud.of(cloud) for cloud in clouds]):
        raise ArgumentError("clouds is empty")
    return found


def image_shape(cloud: CloudLike) -> tuple[int, ...]:
    """The height and width of a depth image; () for any other input."""
    if isinstance(cloud, list | tuple):
        shape = (len(cloud), *np.shape(cloud[0])) if len(cloud) else ()
    else:
        shape = tuple(getattr(cloud, "shape", ()))
    if isinstance(cloud, np.ndarray) and cloud.dtype.names:
        return shape if len(shape) == 2 else ()
    return shape[:2] if len(shape) == 3 and shape[2] == 3 else ()


def as_rows(values: Any, image: tuple[int, ...]) -> Any:
    """Values for each pixel of an image, as values for each row. Any others are returned as they are."""
    if not image or values is None or (shape := np.shape(values))[:2] != image:
        return values
    return np.reshape(values, (image[0] * image[1], *shape[2:]))


def area_vectors(corners: Floats) -> Floats:
    """For (m, 3, 3) triangles, normals that are twice as long as the area is large; zero if a corner is not finite."""
    with np.errstate(invalid="ignore"):
        sides = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    return np.where(np.isfinite(sides).all(axis=1, keepdims=True), sides, 0.0)


def _colors(colors: ArrayLike) -> Array:
    array = np.asarray(colors)
    if array.dtype.kind not in "iuf":
        raise ArgumentTypeError(f"colors must be numbers, not {array.dtype}")
    if array.dtype.kind == "f" or array.dtype in (np.uint8, np.uint16):
        return array
    if array.size and not 0 <= array.min() <= array.max() <= 65535:
        raise ArgumentError("whole-number colors must be from 0 to 255, or to 65535")
    return array.astype(np.uint8 if array.max(initial=0) <= 255 else np.uint16)


def _faces(faces: ArrayLike, point_count: int) -> Ints:
    array = np.asarray(faces)
    if not array.size:
        return np.empty((0, 3), dtype=np.int64)
    if array.dtype.kind not in "iu" or array.ndim != 2 or array.shape[1] != 3:
        raise ArgumentError(f"faces must be whole numbers of shape (m, 3), not {array.dtype} of shape {array.shape}")
    for index in (array.min(), array.max()):
        if not 0 <= index < point_count:
            raise ArgumentError(f"a face names vertex {index}, but there are {point_count:,} vertices")
    return array.astype(np.int64, copy=False)
