"""The ``pcloud`` command: its subcommands, and one line for each error or warning."""

import functools
import gc
import importlib
import re
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from pcloud.base.errors import PcloudError, PcloudWarning
from pcloud.cli.console import reporting, say
from pcloud.core.version import __version__

#: Each is the function of that name in the module of that name.
_COMMANDS = (
    *("normals", "clean", "mesh", "compare", "info", "convert", "view"),
    *("dimension", "extent", "emst", "spanner", "distance", "cluster", "compile"),
)


def _build_app(commands: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_options)
    for name in commands:
        app.command()(getattr(importlib.import_module(f"pcloud.cli.{name}"), name))
    return app


def __getattr__(name: str) -> typer.Typer:
    """``app`` has all commands. A run imports only its own."""
    if name != "app":
        raise AttributeError(name)
    return _build_app(_COMMANDS)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"pcloud {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Normals, graphs and extents of scanned point clouds and meshes."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status."""
    if arguments is None:
        _own_the_process()
    words = _join_vectors(list(sys.argv[1:] if arguments is None else arguments)) or ["--help"]
    try:
        with warnings.catch_warnings(), reporting():
            warnings.simplefilter("default", PcloudWarning)
            say_once = functools.cache(say)
            warnings.showwarning = lambda message, *_: say_once(f"pcloud: warning: {message}")
            app = _build_app(words[:1] if words[0] in _COMMANDS else () if words[0] == "--version" else _COMMANDS)
            return int(app(words, prog_name="pcloud", standalone_mode=False) or 0)
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except BrokenPipeError:
        return 141
    except (PcloudError, OSError, MemoryError) as error:
        say(f"pcloud: error: {_describe(error)}")
        return 1
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer has moved its usage errors between modules.
            raise
        say(f"pcloud: error: {error.format_message()} (see --help)")
        return 2


def _own_the_process() -> None:
    # Compiling makes millions of objects, which the collector would scan again and again.
    gc.freeze()
    gc.set_threshold(200_000, 20, 20)
    if threading.current_thread() is threading.main_thread():  # Being killed then leaves no draft file.
        signal.signal(signal.SIGTERM, signal.default_int_handler)


def _join_vectors(words: list[str]) -> list[str]:
    """Take ``--viewpoint X Y Z`` as well as ``--viewpoint X,Y,Z``, and likewise ``--direction``."""
    for flag in {"--viewpoint", "--direction"}.intersection(words):
        first = words.index(flag) + 1
        values = words[first : first + 3]
        if len(values) == 3 and all(re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", value) for value in values):
            words[first : first + 3] = [",".join(values)]
    return words


def _describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return str(error)
