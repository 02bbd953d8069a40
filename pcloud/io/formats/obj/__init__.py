"""Wavefront OBJ. Mesh libraries split and reorder vertices by texture and material, so it is read here."""

from pathlib import Path

import numpy as np

from pcloud.core.subset import Subset
from pcloud.io.losses import Meaning

METADATA: dict[str, Meaning] = {
    "obj_statements": "materials and groups",
    "obj_points": lambda is_point: [] if np.all(is_point) else ["which vertices are point elements"],
    "obj_polypaint": None,  # The colours came in ZBrush's comments, and go back there too.
}

TABLES = ("v", "vt", "vn")


class Statements(list[tuple[int, str]]):
    """The lines that name materials and groups, each with the number of the face that follows it."""

    folder: Path | None = None  # from which files are named

    def for_subset(self, subset: Subset) -> "Statements | None":
        if not subset.links:
            return None
        faces = np.searchsorted(subset.faces.sources, [face for face, _ in self]).tolist()
        kept = Statements((face, line) for face, (_, line) in zip(faces, self, strict=True))
        kept.folder = self.folder
        return kept
