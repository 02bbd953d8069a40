"""Errors from the libraries that decode some formats."""

import contextlib
from collections.abc import Iterator

from pcloud.base.errors import FormatError, PcloudError


@contextlib.contextmanager
def library_errors(format_name: str) -> Iterator[None]:
    """Turn whatever a library raises on a bad file into one line of ours."""
    try:
        yield
    except (FormatError, KeyboardInterrupt, SystemExit, GeneratorExit, ImportError, Warning):
        raise
    except BaseException as error:  # A panic in Rust code is no Exception.
        if isinstance(error, OSError) and error.errno is not None and error.filename:
            raise
        cause = next(iter(str(error).strip().splitlines()), "")
        named = cause if isinstance(error, PcloudError) else f"{type(error).__name__}: {cause}"
        raise FormatError(f"the file is cut off, damaged or not {format_name} ({named[:200]})") from error
