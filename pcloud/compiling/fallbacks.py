"""Whether Numba's private parts may be used, and a record of each time that one was done without."""

import contextlib
import logging
import os
from collections.abc import Iterator

#: The releases on which the whole test suite has passed with the private parts.
TESTED = ("0.68",)
SWITCH = "PCLOUD_STOCK_NUMBA"
#: What was done without in this process, and why.
taken: dict[str, str] = {}


def why_stock() -> str | None:
    """None if the private parts may be used."""
    import numba

    if os.environ.get(SWITCH, "0") not in ("", "0"):
        return f"{SWITCH} is set"
    if ".".join(numba.__version__.split(".")[:2]) not in TESTED:
        return f"Numba {numba.__version__} is untested; the quick way needs {' or '.join(TESTED)}"
    return None


@contextlib.contextmanager
def or_without(part: str) -> Iterator[None]:
    """Go on after any failure of the block, but log its cause."""
    try:
        yield
    except Exception as error:
        taken[part] = f"{type(error).__name__}: {error}".partition("\n")[0]
        logging.getLogger("pcloud.compiling").info("doing without %s", part, exc_info=True)
