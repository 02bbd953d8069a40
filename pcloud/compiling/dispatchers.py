"""Numba's settings for our functions. Each private part of Numba is tried here, and done without if it has changed."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numba

_SHARED = {"_nrt": False, "no_cfunc_wrapper": True}
# Unless it is set, a function inherits "forceinline" from its first caller.
_UNDOCUMENTED = {
    "kernel": _SHARED,
    "helper": {**_SHARED, "no_cpython_wrapper": True, "forceinline": False},
    "inline": {**_SHARED, "no_cpython_wrapper": True, "forceinline": True},
}


@functools.cache
def options_for(role: str) -> dict[str, Any]:
    """The role is "kernel", "helper" or "inline"."""
    options: dict[str, Any] = {"error_model": "numpy"}
    with contextlib.suppress(Exception):
        from numba.core.cpu import CPUTargetOptions

        options |= {name: value for name, value in _UNDOCUMENTED[role].items() if hasattr(CPUTargetOptions, name)}
        from pcloud.compiling.lean import choose_compiler

        options["pipeline_class"] = choose_compiler
    return options | {"nogil": True} if role == "kernel" else options


def new_dispatcher(function: Callable[..., Any], role: str) -> Any:
    dispatcher = numba.njit(**options_for(role))(function)
    if role != "kernel":
        with contextlib.suppress(Exception):
            from pcloud.compiling.lean import ignore_literals

            ignore_literals(dispatcher)
        return dispatcher
    try:
        from pcloud.compiling.cache import attach_cache

        attach_cache(dispatcher)
    except Exception:
        with contextlib.suppress(Exception):  # Numba's own cache; or none, if it finds no folder to write in.
            return numba.njit(cache=True, **options_for(role))(function)
    return dispatcher
