"""Helper processes: new interpreters, which never import the caller's script."""

import os
import subprocess
import sys
from pathlib import Path
from typing import IO


def can_start_python() -> bool:
    """Inside Blender or QGIS, the executable may be the host program."""
    return Path(sys.executable or "").name.lower().startswith("python") and not getattr(sys, "frozen", False)


def start_python(
    code: str, errors: IO[bytes] | int, *, is_detached: bool = False, **variables: str
) -> subprocess.Popen[bytes]:
    """With pipes for its input and output. A detached one does not hear the terminal's signals."""
    return subprocess.Popen(
        [sys.executable, "-P", "-c", code],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=errors,
        env=os.environ | variables | {"PYTHONPATH": os.pathsep.join(str(path) or os.curdir for path in sys.path)},
        start_new_session=is_detached,
    )
