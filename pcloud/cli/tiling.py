"""Whether a command works in memory or in tiles."""

from pathlib import Path

from pcloud.base.errors import ArgumentError, FormatError, import_extra
from pcloud.cli.console import say
from pcloud.core.memory import format_size, memory_limit
from pcloud.io.sizes import estimate_size
from pcloud.tiled import Tiling

#: What a point takes in memory beside its values in the file, from reading to writing.
_WORKING_BYTES = 320


def wanted_tiling(source: Path, format: str | None, asked: Tiling) -> Tiling | None:
    """Tiles are for a folder, for a file that would not fit in memory, and for whoever asks for them."""
    if not source.is_dir() and (asked.tile_points, asked.memory, asked.scheduler) == (None, None, None):
        try:
            count, size = estimate_size(source, format)
        except (FormatError, OSError):  # Reading it will say what is wrong.
            return None
        if (needed := _WORKING_BYTES * count + 2 * size) <= memory_limit():
            return None
        reason = f"{source} would take about {format_size(needed)} of memory"
        import_extra("distributed", "dask", f"{reason}; working in tiles")
        say(f"pcloud: {reason}, so it is processed in tiles")
    return Tiling(**vars(asked) | {"report": lambda line: say(f"pcloud: {line}")})


def choose_tiling(
    source: Path, format: str | None, asked: Tiling, output: Path | None, **unsupported: object
) -> Tiling | None:
    """As ``wanted_tiling``, for a command whose tiles need an output and rule out some options."""
    if (tiling := wanted_tiling(source, format, asked)) is None:
        return None
    for name, value in unsupported.items():
        if value is not None:
            raise ArgumentError(f"--{name} is not possible when working in tiles")
    if output is None:
        raise ArgumentError("working in tiles needs an output: -o OUT")
    return tiling
