"""What ``pcloud info`` says."""

from pathlib import Path
from typing import Any

import numpy as np

from pcloud.base.errors import ArgumentError
from pcloud.cli.console import current_file, show_result
from pcloud.core.cloud import PointCloud
from pcloud.io.files import read


def check_is_file(source: Path) -> None:
    if source.is_dir():
        raise ArgumentError(f"{source} is a folder; for each of its files, give {source / '*'}")


def read_file(source: Path, format: str | None, columns: str | None) -> PointCloud:
    check_is_file(source)
    return read(source, format=format, columns=columns)


def show_facts(cloud: PointCloud, as_json: bool = False) -> None:
    facts, indent = _facts(cloud), "" if current_file.get() is None else "\n  "
    lines = (f"{indent}{name.replace('_', ' '):15} {_text(value)}" for name, value in facts.items())
    show_result(("" if indent else "\n").join(lines), facts, as_json)


def _facts(cloud: PointCloud) -> dict[str, Any]:
    finite, grid = cloud.points[np.isfinite(cloud.points).all(axis=1)], cloud.grid
    scanners = np.asarray(cloud.metadata.get("viewpoint", ()), dtype=np.float64).reshape(-1, 3)
    scanners = scanners[np.diff(scanners, axis=0, prepend=np.nan).any(axis=1)]
    return {
        "points": len(cloud),
        "finite_points": len(finite),
        "dimensions": cloud.points.shape[1],
        "min": finite.min(axis=0).tolist() if len(finite) else None,
        "max": finite.max(axis=0).tolist() if len(finite) else None,
        "faces": 0 if cloud.faces is None else len(cloud.faces),
        "normals": cloud.normals is not None,
        "colors": None if cloud.colors is None else str(cloud.colors.dtype),
        "attributes": {name: str(values.dtype) for name, values in cloud.attributes.items()},
        "grid": list(grid) if grid else None,
        "scanners": scanners.tolist(),
    }


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,}" if isinstance(value, int) else f"{value:.10g}"
    if not value:
        return "none"
    if isinstance(value, dict):
        return ", ".join(f"{name if name.isprintable() else repr(name)} ({kind})" for name, kind in value.items())
    if isinstance(value, list):
        return ("; " if isinstance(value[0], list) else " ").join(map(_text, value))
    return str(value)
