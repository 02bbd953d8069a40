"""Timing, peak memory and tables."""

import contextlib
import functools
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

THREADS = 2
ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs/measurements.md"
SECTION = re.compile(r"(<!-- (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def seconds(work: Callable[[], object], runs: int = 4, patience: float = 3.0) -> float:
    """The best of several runs, or of fewer once they have taken ``patience`` seconds."""
    times: list[float] = []
    while len(times) < runs and sum(times) < patience:
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def warm_seconds(work: Callable[[], object], runs: int = 4, patience: float = 3.0) -> float:
    """As ``seconds``, after one run that may compile."""
    work()
    return seconds(work, runs, patience)


def memory_status(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def peak_bytes(setup: str, statement: str) -> int:
    """How far a statement raises a fresh interpreter's resident memory. Linux only."""
    script = f"""
import ctypes, numpy as np, pcloud
from benchmarks import harness, shapes
{setup}
ctypes.CDLL(None).malloc_trim(0)
open("/proc/self/clear_refs", "w").write("5")
before = harness.memory_status("VmRSS")
{statement}
print(harness.memory_status("VmHWM") - before)
"""
    return int(subprocess.run([sys.executable, "-c", script], stdout=subprocess.PIPE, check=True).stdout)


def show_table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Print Markdown, with three significant digits."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            return f"{value:.3g}" if abs(value) < 1000 else f"{value:,.0f}"
        return f"{value:,}" if isinstance(value, int) else str(value)

    names = list(header)
    print("\n| " + " | ".join(names) + " |\n|" + "---|" * len(names))
    for row in rows:
        print("| " + " | ".join(map(cell, row)) + " |", flush=True)
    print()


def write_section(page: Path, name: str, text: str) -> None:
    page.write_text(
        SECTION.sub(lambda found: found[1] + text + found[3] if found[2] == name else found[0], page.read_text())
    )


def growth(work: Callable[[Any], object], small: object, large: object) -> float:
    """The time for the large input over that for the small one, each the best of three runs taken in turn."""
    rounds = [[seconds(functools.partial(work, given), runs=1) for given in (small, large)] for _ in range(3)]
    return min(times[1] for times in rounds) / min(times[0] for times in rounds)


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """The peers print from C++."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
