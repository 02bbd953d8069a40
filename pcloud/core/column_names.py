"""What the names of a table's columns mean."""

import re
from collections.abc import Iterable, Sequence

CHANNELS = ("red", "green", "blue", "alpha")

_AXES = (
    ("x", "easting", "east", "eastings", "e", "longitude", "lon", "long", "lng", "rechtswert"),
    ("y", "northing", "north", "northings", "n", "latitude", "lat", "hochwert"),
    ("z", "elevation", "elev", "height", "altitude", "alt", "h", "el", "höhe", "hoehe", "level", "rl"),
)
#: As in "Ortho Height", "Ell. Ht", "z_ground" and "GroundElevation".
_HEIGHT = re.compile(
    r"(?i:height|elev|altitude|h(ö|oe)he|^z\d*\W*$|^z[\W_](?!.*(err|std|dev|sig|min|max))|(?<![a-z])(ht|hgt|alt|hae|msl)(?![a-z]))"
)
_OTHER_HEIGHT = re.compile(
    r"antenna|rod|pole|instr|target|prism|tree|geoid|rms|err|std|dev|sig|acc|prec|diff", re.IGNORECASE
)
_AXIS_WITH_WORD = r"(pos|position|point|coord|coordinate|cartesian|global)?{}(pos|position|coord|coordinate)?"
NORMALS = (("nx", "ny", "nz"), ("normalx", "normaly", "normalz"))
COLORS = (
    CHANNELS,
    ("r", "g", "b", "a"),
    ("diffusered", "diffusegreen", "diffuseblue", "diffusealpha"),
    ("rf", "gf", "bf", "af"),
)
#: Names that no coordinate has.
_ATTRIBUTE = re.compile(
    r"(scalar)?(i|intensity|reflectance|reflectivity|amplitude|rgba?|colou?r|label|class|classification|cluster|ring"
    r"|id|pointid|index|name|code|weight|confidence|curvature|(gps)?time(stamp)?|distance|deviation|dimension(confidence)?|clean)"
)


def is_known_attribute(name: str) -> bool:
    simple = simplified(name)
    return bool(_ATTRIBUTE.fullmatch(simple)) or any(simple in names for names in (*NORMALS, CHANNELS, COLORS[1][:3]))


def simplified(name: str) -> str:
    """Lower case, without a unit in brackets and without punctuation."""
    return re.sub(r"[\W_]", "", re.sub(r"[(\[].*[)\]]|[_ ](m|mm|ft|deg)$", "", name.lower()))


def unique_name(name: str, taken: Iterable[str]) -> str:
    used, result, number = set(taken), name, 1
    while result in used:
        number += 1
        result = f"{name}_{number}"
    return result


def unique_names(names: Iterable[str]) -> list[str]:
    result: dict[str, None] = {}
    for number, name in enumerate(names):
        name = name or f"column_{number}"
        result[unique_name(name, result) if name in result else name] = None
    return list(result)


def find_axes(names: Sequence[str]) -> list[str] | None:
    """The names of the coordinates: x0, x1, ... in any dimension, or x, y and perhaps z under any usual name."""
    plain = by_simple_name(names)
    if "x" not in plain and {"x1", "x2"} <= plain.keys() | {"x2"} and "y1" not in plain:
        first = 0 if "x0" in plain else 1
        numbered = [plain.get(f"x{axis}") for axis in range(first, first + len(names) + 1)]
        return [str(name) for name in numbered[: numbered.index(None)]]
    if list(plain) == ["x"]:
        return list(names[:1])
    found = []
    for aliases in _AXES:
        spelled = (simple for simple in plain if re.fullmatch(_AXIS_WITH_WORD.format(aliases[0]), simple))
        simple = (
            aliases[0] if aliases[0] in plain else next(spelled, None) or next((a for a in aliases if a in plain), None)
        )
        found.append(aliases[0] if aliases[0] in names else plain.get(simple or ""))
    return None if None in found[:2] else [name for name in found if name is not None]


def find_height(names: Iterable[str]) -> str | None:
    """Among columns of numbers, the one that is the points' height under an unusual name, if there is no doubt."""
    found = [name for name in names if _HEIGHT.search(name) and not _OTHER_HEIGHT.search(name)]
    return found[0] if len(found) == 1 else None


def by_simple_name(names: Iterable[str]) -> dict[str, str]:
    plain: dict[str, str] = {}
    for name in names:
        if simple := simplified(name):
            plain.setdefault(simple, name)
    return plain
