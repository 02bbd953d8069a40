"""Which module reads and writes which format."""

import importlib
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType, ModuleType
from typing import Any, NamedTuple

from pcloud.base.checks import one_of
from pcloud.base.errors import ArgumentTypeError, FormatError

_NONE: Mapping[str, Any] = MappingProxyType({})


class Format(NamedTuple):
    """``formats/__init__.py`` says what its module has to offer."""

    module_name: str
    writable: bool = True
    has_columns: bool = False  # whether ``columns=`` applies
    any_dimension: bool = False
    holds_normals: bool = True
    holds_faces: bool = False
    read_options: Mapping[str, Any] = _NONE
    write_options: Mapping[str, Any] = _NONE
    asks_for: tuple[str, ...] = ()  # further arguments of its ``write``

    @property
    def module(self) -> ModuleType:
        """Imported on use, so that a command does not wait for the libraries of other formats."""
        return importlib.import_module(f"pcloud.io.formats.{self.module_name}")

    def part(self, name: str) -> ModuleType:
        """The "reader" or the "writer"."""
        module = self.module
        return importlib.import_module(f"{module.__name__}.{name}") if hasattr(module, "__path__") else module


def _table(module: str, **fields: Any) -> Format:
    return Format(module, has_columns=True, any_dimension=True, **fields)


#: By name, which is also the extension.
FORMATS = {
    "ply": _table("ply", holds_faces=True, asks_for=("links", "scalar_fields")),
    "xyz": _table("table", write_options={"header_mark": "# "}),
    "xyzn": _table("table", read_options={"after_xyz": "normals"}, write_options={"header_mark": "# "}),
    "xyzrgb": _table(
        "table", read_options={"after_xyz": "colors"}, write_options={"header_mark": "# ", "colors_first": True}
    ),
    "asc": _table("table", write_options={"header_mark": "//"}),
    "txt": _table("table"),
    "csv": _table("table", write_options={"delimiter": ","}),
    "tsv": _table("table", write_options={"delimiter": "\t"}),
    "pts": Format("table", writable=False, has_columns=True, read_options={"after_xyz": "intensity"}),
    "ptx": Format("ptx", writable=False),
    "pcd": _table("pcd"),
    "las": Format("las", asks_for=("target",)),
    "laz": Format("las", asks_for=("target",), write_options={"compress": True}),
    "e57": Format("e57", writable=False),
    "npy": _table("npy"),
    "npz": _table("npz", holds_faces=True),
    "nuscenes": Format("lidar_bin", writable=False, read_options={"extras": ("intensity", "ring")}),
    "kitti": Format("lidar_bin", writable=False, read_options={"extras": ("intensity",)}),
    "xyz32": Format("lidar_bin", writable=False, read_options={"extras": ()}),
    "step": Format("step", writable=False),
    "obj": Format("obj", holds_faces=True, asks_for=("links",)),
    "off": Format("off", holds_faces=True),
    "stl": Format("stl", holds_faces=True, holds_normals=False),
    "glb": Format("gltf", holds_faces=True),
    "gltf": Format("gltf", holds_faces=True, write_options={"binary": False}),
}
#: They are tried in this order, before the names.
_OTHER_EXTENSIONS = {"pcd.bin": "nuscenes", "bin": "kitti", "copc": "laz", "stp": "step"}


def as_path(path: Any) -> Path:
    try:
        return Path(path)
    except TypeError as error:
        raise ArgumentTypeError(f"path must be a string or a Path, not {type(path).__name__}") from error


def find_format(path: Path, name: str | None, *, writing: bool = False) -> Format:
    usable = [key for key, entry in FORMATS.items() if entry.writable or not writing]
    if name is not None:
        name = name.lower().removeprefix(".") if isinstance(name, str) else name
        return FORMATS[one_of("format", _OTHER_EXTENSIONS.get(name, name), usable)]
    for extension, key in {**_OTHER_EXTENSIONS, **{key: key for key in FORMATS}}.items():
        if path.name.lower().endswith(f".{extension}") and key in usable:
            return FORMATS[key]
    action = "write" if writing else "read"
    kind = f"{path.suffix!r} files" if path.suffix else "a file without an extension"
    raise FormatError(f"{path}: cannot {action} {kind}; the formats to {action} are {', '.join(usable)}")


def meaning_of(key: str, default: Any) -> Any:
    """What the format that adds an entry to the metadata says of it."""
    tables = (getattr(entry.module, "METADATA", _NONE) for entry in FORMATS.values())
    return next((table[key] for table in tables if key in table), default)
