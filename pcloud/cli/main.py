"""The ``pcloud`` command: one line for each error or warning."""

import atexit
import functools
import gc
import io
import itertools
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pcloud.base.errors import PcloudError, PcloudWarning
from pcloud.cli.batch import each_file
from pcloud.cli.console import reporting, say
from pcloud.cli.facts import show_file
from pcloud.cli.wording import describe_error, with_flags

_WRITTEN = ("-o", "--output", "--plot", "--matrix")


def __getattr__(name: str) -> Any:
    """``app`` is Typer's, with all commands."""
    if name != "app":
        raise AttributeError(name)
    from pcloud.cli.commands import COMMANDS, build_app

    return build_app(COMMANDS)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status."""
    if arguments is None:
        _own_the_process()
    words = _join_vectors(_expand_wildcards(sys.argv[1:] if arguments is None else arguments)) or ["--help"]
    try:
        with warnings.catch_warnings(), reporting():
            warnings.simplefilter("default", PcloudWarning)
            say_once = functools.cache(say)
            warnings.showwarning = lambda message, *_: say_once(f"pcloud: warning: {with_flags(str(message))}")
            return _run(words)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        return 141
    except (PcloudError, OSError, MemoryError) as error:
        say(f"pcloud: error: {describe_error(error)}")
        return 1
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer has moved its usage errors between modules.
            raise
        message = error.format_message()
        hint = "; the file to write goes after -o" * ("extra argument" in message)
        say(f"pcloud: error: {message}{hint} (see --help)")
        return 2


def _run(words: list[str]) -> int:
    if words[0] == "info" and words[1:] and not any(word.startswith("-") for word in words):
        # There is nothing to parse, and importing Typer takes longer than all the rest.
        each_file([Path(word) for word in words[1:]], lambda path: show_file(path, None, None))
        return 0
    from pcloud.cli.commands import run_command

    return run_command(words)


def _own_the_process() -> None:
    # Compiling makes millions of objects, which the collector would scan again and again.
    gc.freeze()
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)  # Freeing Numba's objects one by one would add 0.4 s to every command.
    if threading.current_thread() is threading.main_thread():  # Being killed then leaves no draft file.
        for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
            if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:  # As under nohup.
                signal.signal(getattr(signal, name), signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):  # A legacy code page lacks most letters.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _expand_wildcards(words: Sequence[str]) -> list[str]:
    """The shells of Windows pass them on as typed. A name that a file has, or that is to be written, is no pattern."""
    expanded = []
    for before, word in itertools.pairwise(["", *words]):
        is_pattern = re.search(r"[*?]", word) and before not in _WRITTEN and not os.path.lexists(word)
        matches = _matches(word) if is_pattern else []
        if matches and words[0] == "convert" and not any(one.startswith(("-o", "--output")) for one in words):
            matches = matches if len(matches) == 1 and before == "convert" else []  # Or a match would be written over.
        expanded += matches or [word]
    return expanded


def _matches(pattern: str) -> list[str]:
    import glob

    return sorted(glob.glob(pattern.replace("[", "[[]")))


def _join_vectors(words: list[str]) -> list[str]:
    """Take ``--viewpoint X Y Z`` as well as ``--viewpoint X,Y,Z``, and likewise the other vectors."""
    for flag in {"--viewpoint", "--direction", "--up", "--camera"}.intersection(words):
        first = words.index(flag) + 1
        values = words[first : first + 3]
        if len(values) == 3 and all(re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", value) for value in values):
            words[first : first + 3] = [",".join(values)]
    return words
