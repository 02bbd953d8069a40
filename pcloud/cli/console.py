"""What a command shows while it works, on standard error, and its result, on standard output."""

import contextlib
import json
import math
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from pcloud.base.errors import printable
from pcloud.compiling.threads import COMPILING, progress_listener

MOST_LISTED = 12
#: Of several inputs, the one whose turn it is.
current_file: ContextVar[Path | None] = ContextVar("file", default=None)


def say(message: str) -> None:
    """One line on standard error, whatever a file's names hold."""
    print(printable(message), file=sys.stderr)


def result_notes() -> list[tuple[str, dict[str, int]]]:
    """Lines about the inputs, with their counts, that the next result takes along."""
    return [] if _Display.current is None else _Display.current.notes


def show_result(summary: str, values: Mapping[str, Any], as_json: bool) -> None:
    """Print the summary for people, or the values for programs."""
    _Display.clear_current()
    if notes := result_notes():
        summary = "\n".join([summary, *(text for text, _ in notes)])
        values = {**sum((Counter(counts) for _, counts in notes), Counter[str]()), **values}
        notes.clear()
    if (source := current_file.get()) is not None:
        name = printable(str(source))
        summary, values = f"{name}: {summary}".replace(" \n", "\n"), {"file": str(source), **values}
    print(json.dumps(_plain(values)) if as_json else summary, flush=True)


def listing(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {value:.6g}" for name, value in values.items())


def table(header: Sequence[str], rows: Sequence[Sequence[object]], total: int) -> str:
    """The lines that follow a summary, for the first of so many rows."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)] if rows else []
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    lines += [f"and {total - len(rows):,} more, which --json lists"] * (total > len(rows))
    return "".join(f"\n{line}" for line in lines)


def _plain(value: Any) -> Any:
    """JSON has no NaN or inf, so they become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextlib.contextmanager
def reporting() -> Iterator[None]:
    """Show progress and compilation while the block runs."""
    display = _Display.current = _Display()
    token = progress_listener.set(display.advance)
    try:
        yield
    finally:
        progress_listener.reset(token)
        _Display.clear_current()


class _Display:
    """A progress bar on a terminal. Elsewhere only compiling ahead is mentioned, once."""

    current: "_Display | None" = None

    def __init__(self) -> None:
        self._bar: Any = None
        self._task, self._label, self._told = 0, "", False
        self.notes: list[tuple[str, dict[str, int]]] = []

    @classmethod
    def clear_current(cls) -> None:
        if cls.current is not None and cls.current._bar is not None:
            cls.current._bar.stop()
            cls.current._bar, cls.current._label = None, ""

    def advance(self, label: str, done: int, total: int) -> None:
        """A total of 0 is one that is not known."""
        if sys.stderr.isatty():
            bar = self._open_bar()
            if label != self._label or not done:
                bar.remove_task(self._task)
                self._task = bar.add_task(label, total=total or None)
            self._label = label
            bar.update(self._task, completed=done, total=total or None)
        elif label == COMPILING and total and not self._told:
            self._told = True
            say(f"pcloud: {COMPILING.lower()}")

    def _open_bar(self) -> Any:
        if self._bar is None:
            from rich.console import Console
            from rich.progress import Progress

            self._bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._task = self._bar.add_task("", total=None)
            self._bar.start()
        return self._bar
