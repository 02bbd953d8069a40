"""The errors and the warning that pcloud raises, and text that is safe to show."""

import importlib
import os
from types import ModuleType

#: What each extra holds. Naming that works wherever pcloud itself came from.
_REQUIREMENTS = {
    "dask": "dask[distributed]",
    "draco": "DracoPy",
    "e57": "pye57",
    "open3d": "open3d",
    "plot": "matplotlib",
    "step": "cascadio",
    "view": "k3d",
}


class PcloudError(Exception):
    """Base class of every error that pcloud raises on purpose."""


class ArgumentError(PcloudError, ValueError):
    """An argument has a value or shape that cannot be used."""


class ArgumentTypeError(PcloudError, TypeError):
    """An argument has the wrong type."""


class LimitError(ArgumentError):
    """The request would pass a stated limit of size or memory."""


class FormatError(PcloudError, ValueError):
    """A file is cut off, damaged, ambiguous, or of a kind that pcloud cannot handle."""


class MissingExtraError(PcloudError, ImportError):
    """An optional dependency is needed, and is absent or does not load."""


class PcloudWarning(UserWarning):
    """The call succeeded, but something was left out or deserves a look."""


class SideWarning(PcloudWarning):
    """The side that a good part of a surface faces is a guess."""


def os_error(code: int, path: os.PathLike[str]) -> OSError:
    """The error that the system would raise; Python picks its class from the code."""
    return OSError(code, os.strerror(code), os.fspath(path))


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say in one line how to get it."""
    try:
        return importlib.import_module(module)
    except (ImportError, OSError) as error:
        package = module.partition(".")[0]
        if isinstance(error, ModuleNotFoundError) and (error.name or "").partition(".")[0] == package:
            advice = f'it is in the extra [{extra}]: run pip install "{_REQUIREMENTS[extra]}"'
        else:
            advice = f"it is installed but does not load: {error}"
        raise MissingExtraError(f"{purpose} needs {package}; {advice}") from error


def printable(text: str) -> str:
    """For names from a file: line breaks and control characters become spaces."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
