"""What each rule of the default estimator earns: its errors with that rule taken out, and nothing retrained.

A rule is switched off by one of its constants, in a process of its own that compiles the kernels afresh.
"""

import importlib
import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import gaussian_filter

from benchmarks.harness import THREADS, show_table
from benchmarks.samplings import meshes, samplings
from pcloud.normals import cone
from pcloud.normals.estimators import fit_rows
from pcloud.normals.fits import check_settings

#: The module, the constant and the value that switches each off.
RULES = {
    "nothing": None,
    "the cell means": ("fits", "COARSE_LEVELS", 0),
    "leaving out means of one or two points": ("cells", "_FEWEST", 1),
    "refusing means that lie far off": ("stencils", "_REMOTE", 0.0),
    "refusing their fits along a line": ("stencils", "_SKINNIEST", -1.0),
    "the guard of exact planes": ("stencils", "NARROWEST", 2.0),
    "terraces": ("terraces", "NARROWEST", 2.0),
    "the smaller look at a terrace's edge": ("scale_selection", "_TERRACED", math.inf),
    "allowing strays between terraces": ("terraces", "_STRAYS", 0.0),
    "widening on flat terraces": ("scale_selection", "_STILL_FLAT", 0.0),
    "shared fits on terraces": ("sharing", "_NEAR", 0.0),
    "the second round on terraces": (
        "cone",
        "EFFORTS",
        {"standard": cone.EFFORTS["standard"]._replace(rounds_on_terraces=1)},
    ),
    "skipping the smallest scale on a strip": ("scale_selection", "_STRIP", 0.0),
    "growing out of a clump": ("scale_selection", "_CLUMPED", 0.0),
    "the fan beyond a long line": ("scale_selection", "_LONG_LINE", math.inf),
    "the refit's lower weights off the plane": ("scale_selection", "_REFIT_TOLERANCE", 1e30),
    "the vote": ("voting", "_SURE", math.inf),
}
TIGHT = "under a max_radius"
GROUPS = {"clean": ["clean"], "noisy": ["noise-0.12%", "noise-0.6%"], "lines": ["lines-10", "lines-200", "lidar-16"]}


def depth_frames(jitter: float, rng: np.random.Generator, waves: float = 0) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Walls at 1.5 and 3.5 m, as a Kinect rounds them. The waves' height is in steps."""
    rays = np.column_stack([np.indices((160, 120)).reshape(2, -1).T - [80, 60], np.full(19_200, 580)]) / 580
    for distance, tilt in ((1.5, 0.35), (3.5, 0.26), (3.5, 0.8)):
        normal = np.array([0.8 * math.sin(tilt), 0.6 * math.sin(tilt), math.cos(tilt)])
        bumps = gaussian_filter(rng.normal(size=(160, 120)), 6).ravel()
        depths = 348 / np.round(348 * (rays @ normal) / (distance * normal[2]) + waves * bumps / bumps.std())
        yield rays * rng.normal(depths, jitter)[:, None], normal


def cases() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    rng = np.random.default_rng(0)
    for kind, cloud in samplings(meshes([])[0], 0):
        yield from ((group, cloud.points, cloud.normals) for group, kinds in GROUPS.items() if kind in kinds)
    yield from (("terraces", *frame) for frame in depth_frames(0, rng))
    for points, normal in depth_frames(0, rng):
        yield "with strays", points * rng.normal(1, 0.01 * (rng.random((len(points), 1)) < 0.005)), normal
    normal, rays = np.array([0.208, 0, 0.978]), np.indices((240, 60, 1)).reshape(3, -1).T - [119.5, 29.5, -525]
    yield (
        "narrow ones",
        rays / 525 * (525 * normal[2] / (rays @ normal)).round(3)[:, None],
        normal / np.linalg.norm(normal),
    )
    yield from (("with jitter", *frame) for frame in depth_frames(2e-4, rng))
    yield from (("with waves", *frame) for frame in depth_frames(0, rng, waves=0.4))
    spots = np.indices((24, 24, 1)).reshape(3, -1).T
    yield from (("clumps", rng.normal(spots.repeat(copies, axis=0), 0.02), np.eye(3)[2]) for copies in (10, 100))
    yield TIGHT, rng.normal(spots.repeat(30, axis=0), 0.02), np.eye(3)[2]
    for count in (60, 100, 100, 100, 200, 800):
        balls = rng.normal(size=(count + 5000, 3))
        balls /= np.linalg.norm(balls, axis=1, keepdims=True)
        yield "a far ball", np.vstack([0.3 * balls[:count] + 3000, 3 * balls[count:]]), balls[:count]
    flat = np.indices((100, 100, 1)).reshape(3, -1).T
    yield from (("a step", flat + np.outer(flat[:, 0] >= 50, [0.0, 0, height]), np.eye(3)[2]) for height in (2, 8))


def measure(rule: str) -> dict[str, float]:
    settings, found = check_settings("cone", "standard", None, None, THREADS), {}
    cone.prepare = lambda _: None  # It would compile the kernels as they are on disk.
    if switch := RULES[rule]:
        module = importlib.import_module(f"pcloud.normals.{switch[0]}")
        assert hasattr(module, switch[1])
        setattr(module, *switch[1:])
        settings = settings._replace(levels=importlib.import_module("pcloud.normals.fits").COARSE_LEVELS)
    fit_rows(np.random.default_rng(0).random((5000, 3)), None, settings)
    for group, points, truth in cases():
        normals = fit_rows(points, None, settings._replace(max_radius=6.0 if group == TIGHT else math.inf)).normals
        normals = normals[: len(truth)] if truth.ndim > 1 else normals
        angles = np.degrees(np.arccos(np.nan_to_num(np.abs(np.sum(normals * truth, axis=1))).clip(0, 1)))
        found.setdefault(group, []).append(np.sqrt(np.mean(angles**2)))
    return {group: float(np.mean(errors)) for group, errors in found.items()}


def in_own_process(rule: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:
        command, environment = [sys.executable, "-m", __spec__.name, rule], {**os.environ, "NUMBA_CACHE_DIR": cache}
        return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(measure(sys.argv[1])))
    else:
        results = {rule: in_own_process(rule) for rule in RULES}
        rows = ([rule, *(f"{value:.2f}" for value in one.values())] for rule, one in results.items())
        show_table(["Taken out", *results["nothing"]], rows)
