"""The examples in the README and the manual run as they are printed."""

import re
import shlex

import matplotlib.pyplot as plt
import pytest
import typer.main

import pcloud
from pcloud.cli.main import app
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def examples(page):
    """Each Python block, and each line that calls the command."""
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        lines = (part.removeprefix(".venv/bin/") for part in re.split(r"\n| && ", text))
        yield from [text] if language == "python" else (line for line in lines if line.startswith("pcloud "))


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.name)
@pytest.mark.slow
def test_the_examples_of_a_page_run(page, command, tmp_path):
    (tmp_path / "data").symlink_to(ROOT / "data")
    plt.switch_backend("agg")
    for example in examples(page):
        if example.startswith("pcloud mesh"):
            pytest.importorskip("open3d", exc_type=ImportError)
        if example.startswith("pcloud "):
            status, out, err = command(*shlex.split(example, comments=True)[1:])
            assert status == 0, (example, err)
            assert out
        else:
            if "import open3d" in example:
                pytest.importorskip("open3d", exc_type=ImportError)
            exec(compile(example, page.name, "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("name", typer.main.get_command(app).commands)
def test_a_command_explains_every_argument_and_is_in_the_manual(name, command):
    status, out, _ = command(name, "--help")
    assert (status, out.startswith(f"Usage: pcloud {name}")) == (0, True)
    assert all(parameter.help for parameter in typer.main.get_command(app).commands[name].params)
    assert f"`{name}`" in (ROOT / "docs/index.md").read_text(encoding="utf-8")


def test_the_reference_has_every_name_and_the_pictures_are_all_in_use():
    reference = re.findall(r"^::: pcloud\.(\w+)", (ROOT / "docs/api.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert (reference[:2], set(pcloud.__all__) - set(reference)) == (["read", "estimate_normals"], set())
    used = {name for page in PAGES for name in re.findall(r"images/(\w+\.png)", page.read_text(encoding="utf-8"))}
    assert used == {picture.name for picture in (ROOT / "docs/images").iterdir()}


def test_the_manual_lists_every_recipe_and_the_readme_every_page():
    index, readme = ((ROOT / name).read_text(encoding="utf-8") for name in ("docs/index.md", "README.md"))
    assert [path.stem for path in (ROOT / "recipes").glob("*.py") if f"`{path.stem}`" not in index] == []
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
