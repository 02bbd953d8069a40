"""Run benchmarks, each in its own process, and rewrite their sections of docs/measurements.md.

usage: python -m benchmarks [NAME ...]
"""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs/measurements.md"
SECTION = re.compile(r"(<!-- (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def refresh(name: str) -> None:
    command = [sys.executable, "-m", f"benchmarks.{name}"]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
        report = ""
        for line in process.stdout:
            print(line, end="", flush=True)
            report += line
    if process.returncode:
        sys.exit(f"the benchmark {name} failed")
    page = SECTION.sub(lambda found: found[1] + report + found[3] if found[2] == name else found[0], PAGE.read_text())
    PAGE.write_text(page)


if __name__ == "__main__":
    known = [found[2] for found in SECTION.finditer(PAGE.read_text())]
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"no benchmark {', '.join(unknown)}; there are {', '.join(known)}")
    for name in sys.argv[1:] or known:
        refresh(name)
