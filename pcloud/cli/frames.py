"""What the commands that move a file share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.base.errors import FormatError
from pcloud.cli.console import say
from pcloud.core.cloud import PointCloud
from pcloud.core.frames import in_system_of, system_of, without_system
from pcloud.core.memory import memory_limit
from pcloud.core.transforms import factor_of, rotation_of
from pcloud.io.sizes import estimate_size, holds_only_points

#: What a point takes in memory beside three copies of its values in the file.
_WORKING_BYTES = 150


def is_too_large(path: Path, format: str | None) -> bool:
    """Whether a file has to be moved in chunks."""
    try:
        count, size = estimate_size(path, format)
        is_large = _WORKING_BYTES * count + 3 * size > memory_limit() and holds_only_points(path, format)
    except (FormatError, OSError):  # Reading it will say what is wrong.
        return False
    if is_large:
        say(f"pcloud: {path} is too large for memory, so it is taken in chunks")
    return is_large


def mover(matrix: Floats, target: PointCloud) -> Callable[[PointCloud], PointCloud]:
    """Into the target's frame, whose coordinate system the cloud then takes."""

    def move(cloud: PointCloud) -> PointCloud:
        if not system_of(target.metadata):
            return cloud.transformed(matrix)
        moved = cloud.replace(metadata=without_system(cloud.metadata)).transformed(matrix)
        return moved.replace(metadata=in_system_of(moved.metadata, target.metadata))

    return move


def alignment_facts(found: Any) -> dict[str, Any]:
    cosine = (np.trace(rotation_of(found.matrix)) - 1) / 2
    return {
        **vars(found),
        "degrees": float(np.degrees(np.arccos(cosine.clip(-1, 1)))),
        "scale": factor_of(found.matrix),
    }


def describe_alignment(found: Any) -> str:
    facts = alignment_facts(found)
    scaled = f", scaled by {facts['scale']:.6g}" if abs(facts["scale"] - 1) > 1e-9 else ""
    fit = f"{found.overlap:.0%} overlap, RMS {found.rms:.3g}" if np.isfinite(found.rms) else "no overlap"
    return f"turned by {facts['degrees']:.1f} degrees{scaled}; {fit}; {'certain' if found.is_certain else 'a guess'}"
