import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import pcloud
from pcloud.compiling.fallbacks import why_stock
from pcloud.compiling.signatures import entries
from tests.compiling.usage import JOBS, OTHER_LINES, kernels_called, write_samples

ROOT = Path(__file__).parents[2]
pytestmark = [pytest.mark.slow, pytest.mark.skipif(bool(why_stock()), reason="these test the quick way of compiling")]
#: A script without a main guard. It says how many functions it had to compile by itself.
SCRIPT = """
import numba.core.event, numpy as np, pcloud
from pcloud.compiling import ahead
{before}
with numba.core.event.install_recorder("numba:compile") as recorder:
    {call}
print(len(recorder.buffer) // 2)
"""
SMALL_JOB = """
ahead.entries = lambda own=ahead.entries: [one._replace(seconds=3) for one in own() if "distinct" in one.kernel]
from pcloud.core.distinct import distinct_points
"""
DISTINCT = "assert len(distinct_points(np.tile(np.eye(3), (2, 1))).points) == 3"


def start(tmp_path, before, call, root=ROOT, **variables):
    (script := tmp_path / f"script{len(list(tmp_path.glob('*.py')))}.py").write_text(
        SCRIPT.format(before=before, call=call)
    )
    own = {"NUMBA_CACHE_DIR": tmp_path / "cache", "XDG_CACHE_HOME": tmp_path / "home", "PYTHONPATH": root}
    environment = os.environ | {name: str(value) for name, value in (own | variables).items()}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, script], env=environment, start_new_session=True, **pipes)


def compiled_by(process):
    out, err = process.communicate()
    assert (process.returncode, err) == (0, "")
    return int(out)


def test_the_listing_has_all_that_the_commands_call(command, rng):
    """If this fails, run: python -m tests.compiling.record"""
    write_samples(rng)
    listed = {(entry.kernel, entry.resolve()[1]): entry.jobs for entry in entries()}
    for job, line in JOBS.items():
        assert [key for key in kernels_called(line) if key not in listed] == []
        assert any(job in jobs for jobs in listed.values())
    for line in OTHER_LINES:
        assert [key for key in kernels_called(line) if key not in listed] == [], line


def test_a_script_without_a_main_guard_compiles_in_other_processes(tmp_path):
    assert (
        compiled_by(start(tmp_path, SMALL_JOB, f"ahead._WORTH_A_PROCESS = 1; ahead.prepare('emst'); {DISTINCT}")) == 0
    )


def test_processes_compile_a_kernel_once_between_them_and_mend_a_damaged_one(tmp_path):
    counts = sorted(map(compiled_by, [start(tmp_path, SMALL_JOB, DISTINCT) for _ in range(3)]))
    assert counts[:2] == [0, 0]
    assert counts[2] > 0
    (file,) = (tmp_path / "cache").rglob("*.nbc")
    file.write_bytes(file.read_bytes().replace(b"ELF", b"ELK"))
    assert [compiled_by(start(tmp_path, SMALL_JOB, DISTINCT)) > 0 for _ in range(2)] == [True, False]


def test_a_cache_that_cannot_be_written_is_still_read_and_no_cache_still_works(tmp_path):
    compiled_by(start(tmp_path, SMALL_JOB, DISTINCT))
    read_only = SMALL_JOB + "import os; os.access = lambda *_: False"
    assert compiled_by(start(tmp_path, read_only, DISTINCT)) == 0
    (tmp_path / "file").touch()
    nowhere = {"NUMBA_CACHE_DIR": tmp_path / "file", "XDG_CACHE_HOME": tmp_path / "file"}
    assert compiled_by(start(tmp_path, SMALL_JOB, f"ahead.prepare('emst'); {DISTINCT}", **nowhere)) > 0


def test_an_edit_to_an_imported_module_replaces_the_kernel(tmp_path):
    shutil.copytree(ROOT / "pcloud", tmp_path / "copy/pcloud", ignore=shutil.ignore_patterns("__pycache__"))
    compiled_by(start(tmp_path, SMALL_JOB, DISTINCT, tmp_path / "copy"))
    with (tmp_path / "copy/pcloud/base/arrays.py").open("a") as source:
        source.write("# An edit.\n")
    assert compiled_by(start(tmp_path, SMALL_JOB, DISTINCT, tmp_path / "copy")) > 0
    assert len(list((tmp_path / "cache").rglob("*.nbc"))) == 1


@pytest.mark.parametrize(
    ("change", "suffix"),
    [
        ("del numba.core.compiler.CompileResult._rebuild", ".nbi"),
        ("del numba.core.compiler.CompileResult._reduce; numba.core.caching.FunctionCache.__init__ = None", None),
        ("del numba.core.codegen.JITCodeLibrary", ".nbc"),
        ("from pcloud.compiling import lean; lean._HelperLibrary.finalize = None", ".nbc"),
        ("del numba.core.cpu.CPUTargetOptions", ".nbi"),
    ],
)
def test_it_does_without_private_parts_of_numba_that_have_changed(change, suffix, tmp_path):
    before = f"{change}\nimport pcloud.cli.normals{SMALL_JOB}"
    assert compiled_by(start(tmp_path, before, f"ahead.prepare('emst'); {DISTINCT}")) > 0
    suffixes = {file.suffix for file in (tmp_path / "cache").rglob("*.nb?")}
    assert suffix in suffixes if suffix else not suffixes


@pytest.mark.parametrize(
    ("change", "variables", "words"),
    [
        ("numba.__version__ = '0.99.0'", {}, "stock compiler and cache, which are slower: Numba 0.99.0 is untested"),
        ("", {"PCLOUD_STOCK_NUMBA": 1}, "PCLOUD_STOCK_NUMBA is set"),
        ("del numba.core.codegen.JITCodeLibrary", {}, "did without the quick compiler: ImportError"),
    ],
)
def test_the_command_tells_of_a_fallback_and_the_stock_path_patches_nothing(change, variables, words, tmp_path):
    few = f"{change}\nfrom pcloud.cli import compile as own, main{SMALL_JOB}own.entries = ahead.entries"
    loaded = "print([name for name in __import__('sys').modules if name.endswith(('.lean', 'compiling.cache'))])"
    out = start(
        tmp_path, few + "; ahead.can_start_python = bool", f"main.main(['compile']); {DISTINCT}; {loaded}", **variables
    ).communicate()[0]
    assert words in out
    assert ("[]" in out) == ("did without" not in words)


def test_ctrl_c_ends_the_compiling_and_its_processes(tmp_path):
    call = "__import__('sys').exit(main(['normals', r'{}', '-o', r'{}']))"
    call = call.format(ROOT / "data/scan_lines.ply", tmp_path / "out.ply")
    process = start(tmp_path, "from pcloud.cli.main import main", call)
    assert "compiling" in process.stderr.readline()
    while not (children := psutil.Process(process.pid).children()):
        time.sleep(0.05)
    time.sleep(0.2)
    os.killpg(process.pid, signal.SIGINT)
    assert process.communicate() == ("", "")
    assert process.returncode == 130
    assert not any(child.is_running() for child in children)


def test_the_command_compiles_what_is_missing(command, tmp_path):
    few = f"from pcloud.cli import compile as own, main{SMALL_JOB}own.entries = ahead.entries"
    process = start(tmp_path, few, f"main.main(['compile']); {DISTINCT}")
    *summary, count = process.communicate()[0].splitlines()
    assert ("1 kernels are ready, 1 of them new" in summary[0], count) == (True, "0")
    assert "at least 1" in command("compile", "--workers", 0)[2][0]


def test_reading_a_small_file_needs_no_numba(tmp_path):
    pcloud.write(tmp_path / "in.ply", [[1, 2, 3]])
    properties = "".join(f"property float {axis}\n" for axis in "xyz")
    (tmp_path / "text.ply").write_text(f"ply\nformat ascii 1.0\nelement vertex 1\n{properties}end_header\n1 2 3\n")
    lines = "from pcloud.cli.main import main", "main(['info', 'in.ply'])", "main(['convert', 'text.ply', 'out.ply'])"
    code = "; ".join(["import sys", *lines, "sys.exit('numba' in sys.modules)"])
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(ROOT)}, check=True)
