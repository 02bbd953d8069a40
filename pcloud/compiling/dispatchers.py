"""Numba's settings for our functions. Each private part of Numba is tried here, and done without if it has changed."""

import functools
from collections.abc import Callable
from typing import Any

import numba

from pcloud.compiling.fallbacks import or_without, why_stock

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
    options: dict[str, Any] = {"error_model": "numpy"} | ({"nogil": True} if role == "kernel" else {})
    if why_stock():
        return options | {"forceinline": role == "inline"}
    with or_without("the quick compiler"):
        from numba.core.cpu import CPUTargetOptions

        options |= {name: value for name, value in _UNDOCUMENTED[role].items() if hasattr(CPUTargetOptions, name)}
        from pcloud.compiling.lean import choose_compiler

        options["pipeline_class"] = choose_compiler
    return options


def new_dispatcher(function: Callable[..., Any], role: str) -> Any:
    dispatcher = numba.njit(**options_for(role))(function)
    if role != "kernel":
        if not why_stock():
            with or_without("one compilation for all constants"):
                from pcloud.compiling.lean import ignore_literals

                ignore_literals(dispatcher)
        return dispatcher
    if not why_stock():
        with or_without("pcloud's cache"):
            from pcloud.compiling.cache import attach_cache

            attach_cache(dispatcher)
            return dispatcher
    with or_without("Numba's cache"):  # It raises if it finds no folder to write in.
        return numba.njit(cache=True, **options_for(role))(function)
    return dispatcher
