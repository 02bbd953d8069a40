"""Draw the manual's pictures again, by running its walkthroughs and the recipes: python docs/draw_pictures.py"""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

DOCS = Path(__file__).resolve().parent
PAGES = ("first-normals.md", "first-mesh.md", "first-alignment.md", "first-comparison.md", "dimension.md")


def draw_all(folder: Path, wanted: set[str]) -> None:
    (folder / "data").symlink_to(DOCS.parent / "data")
    lines = [line for page in PAGES for line in re.findall(r"^pcloud .*", (DOCS / page).read_text(), re.MULTILINE)]
    recipes = [
        recipe for recipe in (DOCS.parent / "recipes").glob("*.py") if any(map(recipe.read_text().count, wanted))
    ]
    for words in (*(["-m", *shlex.split(line)] for line in lines), *([recipe] for recipe in recipes)):
        subprocess.run([sys.executable, *words], cwd=folder, check=True)
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=["--enable-unsafe-swiftshader"])
        tab = browser.new_page(viewport={"width": 900, "height": 520})
        tab.goto((folder / "deviation.html").as_uri())
        tab.wait_for_function("document.body.dataset.painted")
        tab.screenshot(path=folder / "page.png")


if __name__ == "__main__":
    names = {name for page in DOCS.glob("*.md") for name in re.findall(r"\(images/(\w+\.png)\)", page.read_text())}
    with tempfile.TemporaryDirectory() as drawn:
        draw_all(Path(drawn), names)
        for name in names:
            picture = Image.open(Path(drawn, name)).convert("RGB")
            picture.thumbnail((1100, 520), Image.Resampling.LANCZOS)
            small = picture.quantize(palette=picture.quantize(256, Image.Quantize.MAXCOVERAGE))
            colours, background = small.getpalette(), 3 * small.getpixel((0, 0))
            colours[background : background + 3] = picture.getpixel((0, 0))  # Or white turns a faint grey.
            small.putpalette(colours)
            small.save(DOCS / "images" / name, optimize=True)
