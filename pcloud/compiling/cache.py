"""A disk cache with one file for each kernel and signature, on private parts of Numba.

Numba's own looks at a kernel's file alone, and would keep stale inlined helpers. It also lets processes compile the
same kernel side by side, and does not read a folder that it cannot write.
"""

import functools
import hashlib
import os
import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps

from pcloud.compiling.fallbacks import or_without
from pcloud.compiling.folders import PACKAGE, cache_folders, turn_at, writable_folder
from pcloud.compiling.threads import COMPILING, report_progress

_OWN_IMPORT = re.compile(rb"^from pcloud((?:\.\w+)+) import", re.MULTILINE)
_REDUCE, _REBUILD = CompileResult._reduce, CompileResult._rebuild


@functools.cache
def _source_digest(path: Path) -> bytes:
    """Hash a module together with all of ours that it imports."""
    source = path.read_bytes()
    imported = (PACKAGE.joinpath(*name.decode().split(".")) for name in _OWN_IMPORT.findall(source))
    files = (one / "__init__.py" if one.is_dir() else one.with_suffix(".py") for one in imported)
    return hashlib.sha256(source + b"".join(map(_source_digest, files))).digest()


def _short_hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


class KernelCache(NullCache):
    def __init__(self, function: Callable[..., Any], machine: object) -> None:
        files = Path(function.__code__.co_filename), PACKAGE / "compiling/dispatchers.py", PACKAGE / "compiling/lean.py"
        self._kernel = f"{function.__module__}.{function.__name__}"
        self._source = _short_hash(*map(_source_digest, files))
        versions = numba.__version__, llvmlite.__version__, sys.implementation.cache_tag
        self._setting = machine, versions, bool(numba.config.BOUNDSCHECK), int(numba.config.OPT)

    def name(self, signature: Any) -> str:
        return f"{self._kernel}-{self._source}-{_short_hash(self._setting, list(map(str, signature)))}"

    def _files(self, signature: Any) -> list[Path]:
        return [file for folder in cache_folders() if os.path.isfile(file := folder / f"{self.name(signature)}.nbc")]

    def holds(self, signature: Any) -> bool:
        return bool(self._files(signature))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for file in self._files(sig):
            with or_without("an entry of the cache"):  # A damaged entry costs one compilation and nothing more.
                content = file.read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:
                    return _REBUILD(target_context, *pickle.loads(content[32:]))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with or_without("saving a kernel"):
            if (folder := writable_folder()) is None or data.library.has_dynamic_globals:
                return
            content, draft = dumps(_REDUCE(data)), folder / f"{self.name(sig)}.{os.getpid()}.part"
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(folder / f"{self.name(sig)}.nbc")
            for file in folder.glob(f"{self._kernel}-*"):
                if self._source not in file.name:
                    file.unlink(missing_ok=True)


def attach_cache(dispatcher: Any) -> None:
    """Raises, and changes nothing, if Numba lacks a part that this needs."""
    if not isinstance(dispatcher._cache, NullCache) or "_nrt" not in dispatcher.targetoptions:
        raise NotImplementedError("this is not the dispatcher that the cache was written for")
    cache = KernelCache(dispatcher.py_func, dispatcher.targetctx.codegen().magic_tuple())
    load_or_compile = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        with global_compiler_lock:  # First, so that threads never wait for each other's files.
            if cache.holds(signature):
                return load_or_compile(signature)
            report_progress(COMPILING, 0, 0)
            with turn_at(cache.name(signature)):
                compiled = load_or_compile(signature)
            report_progress("Working", 0, 0)
            return compiled

    dispatcher._cache, dispatcher.compile, dispatcher.is_cached = cache, compile_once, cache.holds
