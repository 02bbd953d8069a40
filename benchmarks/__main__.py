"""Run benchmarks, each in its own process, and rewrite their sections of docs/measurements.md.

usage: python -m benchmarks [NAME ...]
"""

import subprocess
import sys

from benchmarks.harness import PAGE, ROOT, SECTION, write_section

#: These take their scans as arguments, and write their own sections.
RUN_APART = ("real_scans", "real_ground")


def refresh(name: str) -> None:
    command = [sys.executable, "-m", f"benchmarks.{name}"]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
        report = ""
        for line in process.stdout:
            print(line, end="", flush=True)
            report += line
    if process.returncode:
        sys.exit(f"the benchmark {name} failed")
    write_section(PAGE, name, report)


if __name__ == "__main__":
    known = [found[2] for found in SECTION.finditer(PAGE.read_text()) if found[2] not in RUN_APART]
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"no benchmark {', '.join(unknown)}; there are {', '.join(known)}")
    for name in sys.argv[1:] or known:
        refresh(name)
