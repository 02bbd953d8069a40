"""STEP models, meshed by Open CASCADE through cascadio, in metres whatever the model's own unit."""

import json
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pcloud.base.errors import FormatError, PcloudWarning, import_extra
from pcloud.base.processes import can_start_python, start_python
from pcloud.core.cloud import PointCloud, area_vectors
from pcloud.core.meshes import has_faces
from pcloud.io.blocks import Unread
from pcloud.io.columns import Selection
from pcloud.io.formats.gltf.document import read_document
from pcloud.io.formats.gltf.reader import place_all
from pcloud.io.losses import Meaning

METADATA: dict[str, Meaning] = {"step_tolerance": None}
#: The faces stay within this share of the model's diagonal of its true surfaces.
_TOLERANCE = 1e-4
#: The mesher counts in millimetres. Its deflection bounds the edges, and a face may stray by a few times as much.
_MILLIMETRES, _MARGIN = 1000, 3
_OPEN = 1e-4


def blocks(path: Path, selection: Selection, size: int | None) -> Iterator[PointCloud | Unread]:
    with path.open("rb") as stream:
        if b"ISO-10303-21" not in stream.read(1000):
            raise FormatError("this is not a STEP file: it does not begin with 'ISO-10303-21'")
    import_extra("cascadio", "step", "Reading a STEP model")
    with tempfile.TemporaryDirectory() as folder:
        rough = _meshed(path, Path(folder, "rough.glb"), 0.05, is_relative=True)
        tolerance = float(f"{_TOLERANCE * np.linalg.norm(np.ptp(rough.points, axis=0)):.1g}")
        mesh = _meshed(path, Path(folder, "fine.glb"), _MILLIMETRES * tolerance / _MARGIN, is_relative=False)
    _warn_of_holes(path, mesh)
    yield PointCloud(mesh.points, faces=mesh.faces, metadata={"step_tolerance": tolerance})
    yield Unread("the STEP model's exact surfaces, names and colours")


def _warn_of_holes(path: Path, mesh: PointCloud) -> None:
    """The mesher drops a face that it cannot build, in silence. The area vectors of a closed shell add up to 0."""
    sides = area_vectors(mesh.points[mesh.faces])
    if np.linalg.norm(sides.sum(axis=0)) > _OPEN * np.linalg.norm(sides, axis=1).sum():
        text = path.read_bytes()
        if b"CLOSED_SHELL" in text and b"OPEN_SHELL" not in text:
            message = "the model is a solid, but its mesh has holes; some of its faces are damaged"
            warnings.warn(f"{path}: {message}", PcloudWarning, stacklevel=2)


def _meshed(source: Path, target: Path, deflection: float, *, is_relative: bool) -> PointCloud:
    """In a process of its own, since the mesher prints to standard output and cannot be interrupted."""
    task = [str(source), str(target), deflection, is_relative]
    if can_start_python():
        with start_python(f"from {__name__} import _serve; _serve()", subprocess.DEVNULL) as process:
            try:
                process.communicate(json.dumps(task).encode())
            finally:
                process.kill()
    else:
        _convert(str(source), str(target), deflection, is_relative)
    if not target.exists() or not has_faces(mesh := place_all(read_document(target)[0])[0]):
        raise FormatError("the file is cut off or damaged, or the model has no surfaces")
    return mesh


def _convert(source: str, target: str, deflection: float, is_relative: bool) -> None:
    cascadio = import_extra("cascadio", "step", "Reading a STEP model")
    cascadio.step_to_glb(source, target, tol_linear=deflection, tol_relative=is_relative)


def _serve() -> None:
    _convert(*json.load(sys.stdin))
