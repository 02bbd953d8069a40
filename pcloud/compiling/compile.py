"""The decorators that mark functions for Numba. Numba itself is imported when one of them is first needed.

Kernels run without Numba's reference counting, which would otherwise touch an atomic counter for
every array in every call. They therefore cannot allocate: their callers pass in scratch arrays.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_HOOK_BODIES: dict[tuple[Callable[..., Any], type], Callable[..., Any]] = {}
_CREATING = threading.RLock()


class Compiled:
    """Stands for a function until Python or another compiled function calls it."""

    def __init__(self, function: Callable[..., Any], is_inline: bool = False) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self._is_inline = function, is_inline
        self._dispatchers: dict[str, Any] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @property
    def is_in_use(self) -> bool:
        """Whether Python has called it."""
        return "kernel" in self._dispatchers

    @functools.cached_property
    def dispatcher(self) -> Any:
        """What Python calls."""
        return self._dispatcher("kernel")

    @functools.cached_property
    def _numba_type_(self) -> Any:
        """What compiled functions call; Numba looks for this name."""
        return self._dispatcher("inline" if self._is_inline else "helper")._numba_type_

    def _dispatcher(self, role: str) -> Any:
        from pcloud.compiling.dispatchers import new_dispatcher

        with _CREATING:
            if role not in self._dispatchers:
                self._dispatchers[role] = new_dispatcher(self.py_func, role)
            return self._dispatchers[role]


def kernel(function: Function) -> Function:
    """Compile, on first use, a function that Python calls. It is cached and releases the GIL."""
    return cast(Function, Compiled(function))


def helper(function: Function) -> Function:
    """Compile a large or rarely run function that only kernels call."""
    return cast(Function, Compiled(function))


def inline(function: Function) -> Function:
    """Compile a function into each kernel that calls it."""
    return cast(Function, Compiled(function, is_inline=True))


def hook(declaration: Function) -> Function:
    """Declare a step of a kernel whose body depends on the named-tuple class of its first argument.

    It works like ``functools.singledispatch``, but the choice is made while compiling. The declaration's
    own body serves the classes that have no other.
    """
    from numba.extending import overload

    from pcloud.compiling.dispatchers import options_for

    overload(declaration, jit_options=options_for("inline"), strict=False)(
        lambda *types: _HOOK_BODIES.get((declaration, types[0].instance_class), declaration)
    )
    return declaration


def implements(declaration: Callable[..., Any], *owners: type) -> Callable[[Function], Function]:
    """Use the decorated function as a hook's body when its first argument is one of ``owners``."""

    def record(body: Function) -> Function:
        _HOOK_BODIES.update({(declaration, owner): body for owner in owners})
        return body

    return record
