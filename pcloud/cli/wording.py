"""The library's errors in the words of the command line."""

import re

_FLAGS = (
    "camera|color|columns|depth|direction|eps|faults|format|gap|k|max_radius|memory|method|min_points|orient|quality"
    "|max_distance|keep_holes|sample|scale|spacing|stretch|tile_points|tolerance|unit|up|viewpoint|workers|radius"
)
_ALONE = r"(?<![\w/\\.'\"-])"  # Not inside a path or a quoted name.
_ARGUMENTS = (
    rf"{_ALONE}(?:{_FLAGS})= or --(\w+)()",
    rf"{_ALONE}({_FLAGS})='(\w+)'",
    rf"{_ALONE}({_FLAGS})=(\d[\d.e+-]*)(?=[ ,;]|$)",
    rf"{_ALONE}(viewpoint|direction|up|unit)()=(?= |$)",
    rf"(?:^|(?<=: ))({_FLAGS})()(?= (?:must|can|is|names|does) )",
    rf"{_ALONE}(max_radius|max_distance|keep_holes|min_points|tile_points)()(?![\w/\\'\"-]|\.\w)",
    r"\ba (viewpoint|direction|trajectory)()\b(?! toward)",
)


def with_flags(message: str) -> str:
    for pattern in _ARGUMENTS:
        message = re.sub(pattern, lambda found: f"--{found[1].replace('_', '-')} {found[2] or ''}".strip(), message)
    return message


def describe_error(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return with_flags(str(error))
