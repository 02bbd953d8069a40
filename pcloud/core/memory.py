"""The memory limit that large results and structures are checked against before they are built."""

import contextlib
import ctypes
import importlib
import os
import re
from pathlib import Path

from pcloud.base.errors import ArgumentError, LimitError

_UNITS = ("", "K", "M", "G", "T")
_ASSUMED_MEMORY = 16 << 30


def parse_size(text: str) -> int:
    """Read a size such as ``500M`` or ``2.5GB``, in powers of 1024."""
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*([KMGT]?)I?B?\s*", text.upper())
    if not match:
        raise ArgumentError(f"cannot read {text!r} as a size; write it like 500MB or 4GB")
    return int(float(match[1]) * 1024 ** _UNITS.index(match[2]))


def format_size(size: float) -> str:
    power = sum(size >= 1024**step for step in range(1, len(_UNITS)))
    return f"{size / 1024**power:,.{1 if power else 0}f} {_UNITS[power]}B"


def memory_limit() -> int:
    """PCLOUD_MEMORY_LIMIT if it is set, else three quarters of the machine's or container's memory."""
    if setting := os.environ.get("PCLOUD_MEMORY_LIMIT"):
        return parse_size(setting)
    memory = _physical_memory() or _ASSUMED_MEMORY
    for container_limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(ValueError, OSError):
            memory = min(memory, int(Path(container_limit).read_text()))
    return memory * 3 // 4


def _physical_memory() -> int:
    """0 if the system does not tell."""
    with contextlib.suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with contextlib.suppress(AttributeError, OSError):
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its own length, and then the total.
        if getattr(ctypes, "windll").kernel32.GlobalMemoryStatusEx(status):  # noqa: B009
            return int(status[1])
    with contextlib.suppress(ImportError):
        return int(importlib.import_module("psutil").virtual_memory().total)
    return 0


def require_memory(size: float, what: str, advice: str, *, doubt: float = 1) -> None:
    """Refuse ``what`` if its size in bytes passes the limit, even if the estimate is ``doubt`` times too large."""
    if size > 1 << 16 and size / doubt > (limit := memory_limit()):  # Small calls are spared the look-up.
        raise LimitError(
            f"{what} would take about {format_size(size)}, past the limit of {format_size(limit)} "
            f"(PCLOUD_MEMORY_LIMIT); {advice}"
        )
