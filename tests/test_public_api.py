"""Programs rely on these names, signatures and flags, so a line of public_api.txt may be extended but never dropped.

After an addition, write the list again with: python -m tests.test_public_api
"""

import dataclasses
import inspect
import re
from pathlib import Path

import typer.main

import pcloud
from pcloud.cli.main import app

PINNED = Path(__file__).with_name("public_api.txt")
MODULES = (pcloud, pcloud.voronoi, pcloud.dynamic, pcloud.tiled, pcloud.plot)
PROTOCOLS = ("__len__", "__getitem__")


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([one.replace(annotation=one.empty) for one in parameters if one.name != "self"]))


def assigned_attributes(kind):
    """What the methods of a class set on ``self``."""
    sources = (inspect.getsource(base) for base in kind.__mro__ if base.__module__.startswith("pcloud"))
    return set(re.findall(r"\bself\.([a-z]\w*)(?!\w|\()", "".join(sources)))


def describe_class(name, kind):
    if issubclass(kind, Exception):
        bases = (base.__name__ for base in kind.__mro__[1:-2] if base.__name__ != "ArgumentError")
        yield f"{name} is a {', '.join(bases)}"
        return
    yield name + signature(kind)
    if issubclass(kind, tuple):
        return
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    members = {member for member in dir(kind) if member[0] != "_" or member in PROTOCOLS}
    for member in sorted((members | assigned_attributes(kind)) - set(fields)):
        value = getattr(kind, member, None)
        yield f"{name}.{member}{signature(value) if inspect.isroutine(value) else ''}"


def describe_api():
    for module in MODULES:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield from describe_class(path, value) if inspect.isclass(value) else [path + signature(value)]
    root = typer.main.get_command(app)
    for name, command in {"pcloud": root, **{f"pcloud {key}": one for key, one in root.commands.items()}}.items():
        for one in command.params:
            words = " ".join(one.opts) if one.param_type_name == "option" else f"<{one.name}>"
            yield f"$ {name} {words}" + ("" if one.required else f" = {one.default}")


def test_the_public_api_is_the_pinned_one():
    assert list(describe_api()) == PINNED.read_text().splitlines()


def test_everything_public_has_a_docstring():
    values = [getattr(module, name) for module in MODULES for name in module.__all__]
    for kind in [value for value in values if inspect.isclass(value) and not issubclass(value, tuple | Exception)]:
        members = (getattr(kind, name) for name in dir(kind) if name[0] != "_")
        values += [member for member in members if inspect.isroutine(member) or isinstance(member, property)]
    assert [value for value in values if not inspect.getdoc(value)] == []


def test_signatures_print_short_names_for_their_types():
    """A module with public names needs ``from __future__ import annotations``, or help() spells out ArrayLike."""
    values = [getattr(module, name) for module in MODULES for name in module.__all__]
    values = [value for value in values if not (inspect.isclass(value) and issubclass(value, Exception))]
    values += [one for kind in values if inspect.isclass(kind) for one in inspect.getmembers(kind, inspect.isfunction)]
    printed = [str(inspect.signature(one[1] if type(one) is tuple else one)) for one in values]
    assert [text for text in printed if "numpy" in text] == []


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in describe_api()))
