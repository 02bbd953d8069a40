"""What ``pcloud info`` says."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from pcloud.base.errors import ArgumentError, LimitError, printable
from pcloud.cli.console import current_file, result_notes, say, show_result
from pcloud.core.cloud import PointCloud
from pcloud.core.withheld import count_withheld, describe_withheld, using_withheld
from pcloud.io.files import read, read_chunks

_CHUNK = 250_000


def check_is_file(source: Path) -> None:
    if source.is_dir():
        raise ArgumentError(f"{source} is a folder; for each of its files, give {source / '*'}")


def read_file(source: Path, format: str | None, columns: str | None) -> PointCloud:
    check_is_file(source)
    return read(source, format=format, columns=columns)


def note_withheld(source: Path, cloud: PointCloud, use_withheld: bool) -> PointCloud:
    if count := count_withheld(using_withheld(cloud) if use_withheld else cloud):
        result_notes().append((f"in {printable(str(source))}, {describe_withheld(count)}", {"withheld": count}))
    return cloud


def read_scan(source: Path, format: str | None, columns: str | None, use_withheld: bool) -> PointCloud:
    """For a command that computes on it."""
    cloud = note_withheld(source, read_file(source, format, columns), use_withheld)
    if tolerance := cloud.metadata.get("step_tolerance"):
        say(f"pcloud: {source} is read in metres, as faces within {tolerance:g} m of its surfaces")
    return cloud


def show_file(source: Path, format: str | None, columns: str | None, as_json: bool = False) -> None:
    """A file that is too large for memory is taken in chunks."""
    try:
        facts = _facts(read_file(source, format, columns))
    except LimitError:
        from pcloud.io.sizes import holds_only_points

        if not holds_only_points(source, format):
            raise
        chunks = read_chunks(source, _CHUNK, format=format, columns=columns)
        facts = functools.reduce(_joined, map(_facts, chunks), _facts(PointCloud(np.empty((0, 3)))))
    _show(facts, as_json)


def _joined(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    joined = first | second
    joined |= {name: first.get(name, 0) + second.get(name, 0) for name in joined if name.endswith("points")}
    for name, pick in (("min", np.min), ("max", np.max)):
        ends = [one[name] for one in (first, second) if one[name] is not None]
        joined[name] = pick(ends, axis=0).tolist() if ends else None
    joined["scanners"] = first["scanners"] + [one for one in second["scanners"] if [one] != first["scanners"][-1:]]
    return joined


def show_facts(cloud: PointCloud, as_json: bool = False) -> None:
    _show(_facts(cloud), as_json)


def _show(facts: dict[str, Any], as_json: bool) -> None:
    indent = "" if current_file.get() is None else "\n  "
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
    } | {name: value for name, value in _declared(cloud).items() if value}


def _declared(cloud: PointCloud) -> dict[str, Any]:
    """What only some files have."""
    facts: dict[str, Any] = {"withheld_points": count_withheld(cloud)}
    if cloud.metadata.keys() & {"crs", "las_header"}:
        facts |= _system_facts(cloud)
    if tolerance := cloud.metadata.get("step_tolerance"):
        facts |= {"unit": "metre", "tolerance": tolerance}
    return facts


def _system_facts(cloud: PointCloud) -> dict[str, Any]:
    from pcloud.core.frames import system_of
    from pcloud.core.systems import find_system

    if not (system := find_system(cloud.metadata)):
        return {"system": "one that cannot be read" if system_of(cloud.metadata) else None}
    units = {"unit": system.plan_unit, "height_unit": system.height_unit}
    return {"system": printable(system.name)} | {key: unit and printable(unit.name) for key, unit in units.items()}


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
