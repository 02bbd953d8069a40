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
    """A module has ``blocks(path, selection, size)``, and perhaps ``write(stream, cloud, losses)``."""

    module_name: str
    writable: bool = True
    has_columns: bool = False  # whether ``columns=`` applies
    any_dimension: bool = False
    holds_normals: bool = True
    holds_faces: bool = False
    read_options: Mapping[str, Any] = _NONE
    write_options: Mapping[str, Any] = _NONE

    @property
    def module(self) -> ModuleType:
        """Imported on use, so that a command does not wait for the libraries of other formats."""
        return importlib.import_module(f"pcloud.io.{self.module_name}")


def _table(module: str, **fields: Any) -> Format:
    return Format(module, has_columns=True, any_dimension=True, **fields)


#: By name, which is also the extension.
FORMATS = {
    "ply": _table("ply", holds_faces=True),
    "xyz": _table("text", write_options={"header_mark": "# "}),
    "asc": _table("text", write_options={"header_mark": "//"}),
    "txt": _table("text"),
    "csv": _table("text", write_options={"delimiter": ","}),
    "tsv": _table("text", write_options={"delimiter": "\t"}),
    "pts": Format("text", writable=False, has_columns=True, read_options={"pts": True}),
    "ptx": Format("ptx", writable=False),
    "pcd": _table("pcd"),
    "las": Format("las"),
    "laz": Format("las", write_options={"compress": True}),
    "e57": Format("e57", writable=False),
    "npy": _table("npy"),
    "npz": _table("npz", holds_faces=True),
    "nuscenes": Format("lidar_bin", writable=False, read_options={"extras": ("intensity", "ring")}),
    "kitti": Format("lidar_bin", writable=False, read_options={"extras": ("intensity",)}),
    "obj": Format("obj", holds_faces=True),
    "off": Format("off", holds_faces=True),
    "stl": Format("stl", holds_faces=True, holds_normals=False),
    "glb": Format("glb", holds_faces=True),
}
#: They are tried in this order, before the names.
_OTHER_EXTENSIONS = {"pcd.bin": "nuscenes", "bin": "kitti", "copc": "laz", "xyzn": "xyz", "xyzrgb": "xyz"}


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
