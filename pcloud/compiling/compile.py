"""Numba settings shared by all kernels, and a disk cache that notices edits in other files.

Kernels run without Numba's reference counting, which would otherwise touch an atomic counter for
every array in every call. They therefore cannot allocate: their callers pass in scratch arrays.
"""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
# Unless it is set, a function inherits "forceinline" from its first caller.
_HELPER_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": False}
_INLINE_OPTIONS = {**_HELPER_OPTIONS, "forceinline": True}
_OWN_IMPORT = re.compile(rb"^from (pcloud(?:\.\w+)+) import", re.MULTILINE)
_HOOK_BODIES: dict[tuple[Callable[..., Any], type], Callable[..., Any]] = {}


def kernel(function: Function) -> Function:
    """Compile, on first use, a function that Python calls. It is cached and releases the GIL."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, OSError):  # No writable folder: compile in every process.
        dispatcher._cache = _SourceKeyedCache(function)
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """Compile a large or rarely run function that only kernels call."""
    return cast(Function, numba.njit(**_HELPER_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile a function into each kernel that calls it."""
    return cast(Function, numba.njit(**_INLINE_OPTIONS)(function))


def hook(declaration: Function) -> Function:
    """Declare a step of a kernel whose body depends on the named-tuple class of its first argument.

    It works like ``functools.singledispatch``, but the choice is made while compiling. The declaration's
    own body serves the classes that have no other.
    """
    overload(declaration, jit_options=_INLINE_OPTIONS, strict=False)(
        lambda *types: _HOOK_BODIES.get((declaration, types[0].instance_class), declaration)
    )
    return declaration


def implements(declaration: Callable[..., Any], *owners: type) -> Callable[[Function], Function]:
    """Use the decorated function as a hook's body when its first argument is one of ``owners``."""

    def record(body: Function) -> Function:
        _HOOK_BODIES.update({(declaration, owner): body for owner in owners})
        return body

    return record


@functools.cache
def _source_digest(module: str) -> bytes:
    """Hash a module of ours together with all of ours that it imports."""
    path = Path(__file__).parents[2].joinpath(*module.split("."))
    source = (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_bytes()
    imported = (_source_digest(name.decode()) for name in _OWN_IMPORT.findall(source))
    return hashlib.sha256(source + b"".join(imported)).digest()


class _SourceKeyedCache(FunctionCache):
    """Numba's own cache looks at a kernel's file alone, and would keep stale inlined helpers."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        checked = bool(numba.config.BOUNDSCHECK)
        self._cache_file._source_stamp = (_source_digest(function.__module__), checked)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # A damaged or outdated entry costs one compilation and nothing more.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)
