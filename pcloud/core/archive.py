"""Saved structures: NPZ archives of plain arrays, with a kind and a version. Never pickle."""

import contextlib
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pcloud.base.arrays import Array
from pcloud.base.errors import FormatError
from pcloud.core.atomic import replacing


def save_archive(path: str | os.PathLike[str], kind: str, version: int, arrays: Mapping[str, Any]) -> None:
    with replacing(Path(path)) as stream:
        np.savez(stream, pcloud_kind=kind, pcloud_version=version, **arrays)


@contextlib.contextmanager
def open_archive(path: str | os.PathLike[str], kind: str, version: int) -> Iterator[dict[str, Array]]:
    """Give the arrays. A missing one, or a ValueError in the block, means that the file is damaged."""
    with Path(path).open("rb") as stream:
        try:
            with np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
                arrays = dict(archive)
            if str(arrays.get("pcloud_kind")) != kind:
                raise FormatError(f"{path}: this is no saved {kind}")
            if (found := int(arrays["pcloud_version"])) > version:
                raise FormatError(f"{path}: the file has version {found} of its format; a newer pcloud is needed")
            yield arrays
        except FormatError:
            raise
        except (ValueError, TypeError, LookupError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
            raise FormatError(f"{path}: the file is damaged, or is no saved {kind} ({error})") from error
