"""Simulated surveys as the networks meet them: fitted by the package, and cut down to their probes."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial import cKDTree

from pcloud.normals.fits import check_settings
from pcloud.signs.neighbours import fit_sheets
from pcloud.signs.probes import Probes, spread_nodes
from pcloud.signs.sums import frame_of
from pcloud.signs.up import Z
from training.shapes import between, random_turn
from training.sides.surveys import Kinds, simulate

#: A normal that lies at a smaller cosine to the true one has no right side.
_CLEAR = 0.3
_FEWEST_PROBES = 50


class Example(NamedTuple):
    kind: str
    probes: Probes  # whose "sheets" hold the right sign of each normal, or 0
    station: np.ndarray | None
    axes: np.ndarray | None


def make_examples(kinds: Kinds, seed: tuple[int, int], count: int) -> list[Example]:
    with ThreadPoolExecutor(2) as pool:
        examples = pool.map(lambda number: _example(kinds, seed, number), range(count))
        return [one for one in examples if len(one.probes.keys) > _FEWEST_PROBES]


def _example(kinds: Kinds, seed: tuple[int, int], number: int) -> Example:
    kind, (points, sides, station, axes) = simulate(kinds, seed, number)
    settings = check_settings("cone", "fast" if number % 4 else "standard", None, None, 1)
    probes = fit_sheets(points, settings, False, frame_of(points, points.min(axis=0), Z)).sheets.probes
    truths = np.nan_to_num(sides[cKDTree(points).query(probes.places)[1]])
    cosines = np.sum(truths * probes.normals, axis=1) / (np.linalg.norm(truths, axis=1) + 1e-12)
    signs = np.sign(cosines) * (np.abs(cosines) > _CLEAR)
    return Example(kind, probes._replace(sheets=signs.astype(np.int32)), station, axes)


def moved(probes: Probes, matrix: np.ndarray) -> Probes:
    """Under a linear map, which multiplies rows from the right."""
    normals = probes.normals @ np.linalg.inv(matrix).T
    return probes._replace(places=probes.places @ matrix, normals=normals / np.linalg.norm(normals, axis=1)[:, None])


def varied_nodes(rng: Generator, probes: Probes) -> Probes:
    """Other nodes each time, of a scene that is stretched, turned, and now and then cut."""
    stretch = np.exp(rng.normal(0, 0.15, 3)) * rng.choice([-1, 1], 3)
    probes = moved(probes, np.diag(stretch) @ random_turn(rng))
    if rng.random() < 0.2:
        probes = probes.take(
            np.flatnonzero(probes.places[:, 0] <= np.quantile(probes.places[:, 0], rng.uniform(0.5, 1)))
        )
    if rng.random() < 0.4:  # Real surfaces are rougher than simulated ones.
        normals = rng.normal(probes.normals, tilt := between(rng, 0.02, 0.15))
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        probes = probes._replace(normals=normals, errors=np.hypot(probes.errors, tilt * rng.random()))
    return some_nodes(rng, probes)


def some_nodes(rng: Generator, probes: Probes) -> Probes:
    """Mostly about as many as the package takes, but at times as few as a tiny cloud has."""
    rows = rng.permutation(len(probes.keys))[: int(between(rng, 4, 400)) if rng.random() < 0.08 else None]
    probes = probes.take(rows)._replace(keys=probes.keys[: len(rows)])
    probes = probes._replace(errors=probes.errors * between(rng, 0.5, 1.6))
    return spread_nodes(probes, int(rng.uniform(400, 720)))
