"""The list of kernels with their argument types, from which they are compiled before any data exists.

``python -m tests.compiling.record`` writes it. An entry that has gone stale costs time, and never a result.
"""

import functools
import json
import pkgutil
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

LISTING = Path(__file__).with_name("kernels.json")


class Entry(NamedTuple):
    kernel: str  # module:name
    arguments: list[Any]  # as ``describe`` gives them
    seconds: float  # about how long it compiles
    jobs: list[str]

    def resolve(self) -> tuple[Any, tuple[Any, ...]]:
        """The dispatcher and the signature."""
        return pkgutil.resolve_name(self.kernel).dispatcher, tuple(map(_rebuild, self.arguments))


@functools.cache
def _listing() -> dict[str, Any]:
    return json.loads(LISTING.read_text())


def entries() -> list[Entry]:
    return [Entry(*row) for row in _listing()["kernels"]]


def describe(kind: Any, named: dict[str, Any]) -> Any:
    """A Numba type as JSON. Named tuples and records are long and often repeated, so they go into ``named``."""
    from numba import types

    if isinstance(kind, types.Array):
        return ["array", describe(kind.dtype, named), kind.ndim, kind.layout, not kind.mutable]
    if isinstance(kind, types.BaseNamedTuple):
        owner = kind.instance_class
        name, value = owner.__name__, [f"{owner.__module__}:{owner.__name__}", *(describe(one, named) for one in kind)]
    elif isinstance(kind, types.Record):
        fields = kind.dtype.fields.items()
        layout = [[key, one.base.str, list(one.shape), offset] for key, (one, offset) in fields]
        name, value = "Record", ["record", kind.size, kind.aligned, *layout]
    elif isinstance(kind, types.BaseTuple):
        return ["tuple", *(describe(one, named) for one in kind)]
    else:
        return str(kind)
    names = (f"{name} {number}" for number in range(len(named) + 1))
    return next(key for key in names if named.setdefault(key, value) == value)


def _rebuild(description: Any) -> Any:
    import numba

    if isinstance(description, str) and description not in _listing()["types"]:
        return getattr(numba.types, description.replace("bool", "boolean"))
    head, *rest = _listing()["types"][description] if isinstance(description, str) else description
    if head == "array":
        return numba.types.Array(_rebuild(rest[0]), *rest[1:])
    if head == "record":
        names, formats, shapes, offsets = zip(*rest[2:], strict=True)
        fields: Any = {"names": names, "formats": list(zip(formats, map(tuple, shapes), strict=True))}
        return numba.from_dtype(np.dtype(fields | {"offsets": offsets, "itemsize": rest[0]}, align=rest[1]))
    owner = None if head == "tuple" else pkgutil.resolve_name(head)
    return numba.types.BaseTuple.from_types([_rebuild(one) for one in rest], owner)
