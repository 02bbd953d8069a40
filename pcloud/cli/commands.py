"""The subcommands, as Typer parses them."""

import importlib
from collections.abc import Sequence
from typing import Annotated

import typer

from pcloud.core.version import __version__

#: Each is the function of that name in the module of that name.
COMMANDS = (
    *("normals", "clean", "align", "merge", "mesh", "compare", "volume", "info", "convert", "view"),
    *("dimension", "extent", "emst", "spanner", "distance", "cluster", "compile"),
)


def build_app(commands: Sequence[str]) -> typer.Typer:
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


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"pcloud {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Normals, graphs and extents of scanned point clouds and meshes."""


def run_command(words: list[str]) -> int:
    """Only the command that is named is imported."""
    app = build_app(words[:1] if words[0] in COMMANDS else () if words[0] == "--version" else COMMANDS)
    try:
        return int(app(words, prog_name="pcloud", standalone_mode=False) or 0)
    except typer.Abort:
        return 130
