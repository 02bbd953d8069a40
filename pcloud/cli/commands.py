"""The subcommands, as Typer parses them."""

import importlib
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from pcloud.core.version import __version__

#: Each command is the function of that name in the module of that name.
GROUPS = {
    "Files": ("info", "convert", "select", "view"),
    "Preparing scans": ("clean", "normals", "align", "merge", "mesh"),
    "Taking a scene apart": ("planes", "ground", "cluster", "features", "dimension"),
    "Measuring": ("compare", "volume", "extent", "distance"),
    "Graphs": ("emst", "spanner"),
    "Setting up": ("compile",),
}
COMMANDS = tuple(name for names in GROUPS.values() for name in names)


class _ByTask(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """With the whole first paragraph of each command's help, which would otherwise be cut off."""
        with formatter.section("Commands"):
            for title, names in GROUPS.items():
                helps = {name: self.commands[name].help or "" for name in names if name in self.commands}
                with formatter.section(title):
                    formatter.write_dl([(f"{name:9}", _summary(text)) for name, text in helps.items()])


def _summary(text: str) -> str:
    return " ".join(text.split("\n\n")[0].split())


def build_app(commands: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        cls=_ByTask,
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
    """Clean, align, mesh, segment and measure scanned point clouds, with nothing to tune.

    For a command's options: pcloud COMMAND --help
    """


def run_command(words: list[str]) -> int:
    """Only the command that is named is imported."""
    app = build_app(words[:1] if words[0] in COMMANDS else () if words[0] == "--version" else COMMANDS)
    try:
        return int(app(words, prog_name="pcloud", standalone_mode=False) or 0)
    except typer.Abort:
        return 130
