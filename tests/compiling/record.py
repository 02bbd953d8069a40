"""Write pcloud/compiling/kernels.json: every kernel and signature that the tests and commands compile.

usage: python -m tests.compiling.record [CACHE]

Without the cache of a run of all tests, it runs them on an empty one.
"""

import contextlib
import json
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from pcloud.cli.main import main
from pcloud.compiling.signatures import LISTING, describe
from tests.compiling.usage import JOBS, ON_ANY_FILE, OTHER_LINES, SAMPLES, kernels_called, write_samples

#: The size of a kernel's file stands in for the time to compile it, which would differ from run to run.
BYTES_A_SECOND = 90_000


def compiled_in(cache):
    for file in cache.rglob("pcloud.*.nbc"):
        name = ":".join(file.name.partition("-")[0].rsplit(".", 1))
        signature = pickle.loads(file.read_bytes()[32:])[3].args
        yield (name, signature), round(file.stat().st_size / BYTES_A_SECOND, 1)


def record(cache):
    os.environ["NUMBA_CACHE_DIR"] = str(cache := cache.resolve())
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_samples(np.random.default_rng(0))
        for line in (*OTHER_LINES, *(line.format(sample) for sample in SAMPLES for line in ON_ANY_FILE)):
            main(line.split())
        used = {job: kernels_called(line) for job, line in JOBS.items()}
    types, rows = {}, []
    for key, seconds in sorted(dict(compiled_in(cache)).items(), key=str):
        jobs = [job for job in JOBS if key in used[job]]
        rows.append([key[0], [describe(kind, types) for kind in key[1]], seconds, jobs])
    named = ",\n".join(f"{json.dumps(name)}: {json.dumps(kind)}" for name, kind in sorted(types.items()))
    listed = ",\n".join(map(json.dumps, rows))
    LISTING.write_text(f'{{"types": {{\n{named}\n}}, "kernels": [\n{listed}\n]}}\n')


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        if not sys.argv[1:]:
            LISTING.write_text('{"types": {}, "kernels": []}')  # Or stale entries would be compiled, and so stay.
            subprocess.run(
                [sys.executable, "-m", "pytest", "-q", "-m", ""], env=os.environ | {"NUMBA_CACHE_DIR": empty}
            )
        record(Path(sys.argv[1] if sys.argv[1:] else empty))
