"""Simulated sensors. Each takes a generator, makes its own scene, and gives points with their true normals."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import open3d
from numpy.random import Generator
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation
from trimesh import Trimesh
from trimesh.creation import icosphere

from benchmarks.samplings import profiles
from pcloud import PointCloud
from training import shapes
from training.shapes import between, random_turn


class Scan(NamedTuple):
    points: np.ndarray
    normals: np.ndarray  # NaN for a stray point


def maybe(rng: Generator, chance: float, low: float, high: float) -> float:
    return between(rng, low, high) if rng.random() < chance else 0.0


def _rounded(values: np.ndarray, step: float) -> np.ndarray:
    return np.round(values / step) * step if step else values


def grain(rng: Generator, shape: tuple[int, ...], blur: float | tuple[float, float]) -> np.ndarray:
    """Noise of unit size that neighbouring pixels or pulses share."""
    noise = gaussian_filter(rng.normal(size=shape), blur)
    return noise / noise.std()


def cast(mesh: Trimesh, origins: np.ndarray, rays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How many of its own lengths each ray goes, NaN for a miss, and the normal where it ends."""
    scene = open3d.t.geometry.RaycastingScene(nthreads=1)
    scene.add_triangles(np.array(mesh.vertices, np.float32), np.array(mesh.faces, np.uint32))
    hits = scene.cast_rays(np.concatenate(np.broadcast_arrays(origins, rays), axis=-1).astype(np.float32), nthreads=1)
    lengths = hits["t_hit"].numpy().astype(np.float64)
    return np.where(np.isfinite(lengths), lengths, np.nan), hits["primitive_normals"].numpy().astype(np.float64)


def _returns(points: np.ndarray, normals: np.ndarray) -> Scan:
    is_hit = np.isfinite(points).all(axis=-1)
    return Scan(points[is_hit], normals[is_hit])


def _drawn(rng: Generator, mesh: Trimesh, count: int) -> Scan:
    cloud = PointCloud(mesh.vertices, faces=mesh.faces).sample(count, int(rng.integers(1 << 31)))
    return Scan(cloud.points, cloud.normals)


def _even(rng: Generator, fewest: int = 25_000) -> tuple[Scan, float]:
    """Points drawn at random from an object, and their spacing."""
    mesh, count = shapes.any_object(rng), int(between(rng, fewest, 140_000))
    return _drawn(rng, mesh, count), math.sqrt(mesh.area / count)


def _shaken(rng: Generator, scan: Scan, deviation: float) -> Scan:
    return Scan(rng.normal(scan.points, deviation), scan.normals)


def clean(rng: Generator) -> Scan:
    if rng.random() < 0.15:
        return _lattice(rng)
    return _even(rng, rng.choice([2000, 40_000, 40_000]))[0]


def _lattice(rng: Generator) -> Scan:
    """A machined part, sampled on an exact grid from above."""
    mesh, side = shapes.placed(shapes.part(rng), np.eye(3) if rng.random() < 0.5 else random_turn(rng), 1), 250
    origins, ray = pixel_rays(side, side, 1 / side), np.array([0.0, 0.0, -1.0])
    depths, normals = cast(mesh, origins, ray)
    return _returns(origins + depths[..., None] * ray, normals)


def noisy(rng: Generator) -> Scan:
    scan, spacing = _even(rng, 10_000)
    return _shaken(rng, scan, spacing * between(rng, 0.04, 1))


def very_noisy(rng: Generator) -> Scan:
    scan, spacing = _even(rng, 40_000)
    return _shaken(rng, scan, spacing * between(rng, 1.3, 8))


def dense(rng: Generator) -> Scan:
    """Far more points than the shape's detail needs."""
    mesh, count = shapes.any_object(rng), int(between(rng, 300_000, 1_500_000))
    return _shaken(rng, _drawn(rng, mesh, count), math.sqrt(mesh.area / count) * maybe(rng, 0.75, 0.1, 4))


def uneven(rng: Generator) -> Scan:
    """A density that changes in stripes or gradually."""
    mesh = shapes.any_object(rng)
    scan = _drawn(rng, mesh, 240_000)
    wave = np.sin(scan.points[:, 0] * between(rng, 3, 70))
    kept = rng.random(len(wave)) < np.maximum(wave > 0 if rng.random() < 0.5 else wave**2, between(rng, 0.02, 0.2))
    deviation = math.sqrt(mesh.area / 240_000) * maybe(rng, 0.25, 0.05, 1)
    return _shaken(rng, Scan(scan.points[kept], scan.normals[kept]), deviation)


def lines(rng: Generator) -> Scan:
    """A profile scanner."""
    mesh, density = shapes.any_object(rng), between(rng, 3, 250)
    gap = max(between(rng, 0.005, 0.022), math.sqrt(mesh.area * density / 200_000))
    cloud = profiles(mesh, gap, density)
    return _shaken(rng, Scan(cloud.points, cloud.normals), gap * maybe(rng, 0.45, 0.003, 0.15))


def rings(rng: Generator) -> Scan:
    """Profiles of tubes, often farther apart than the tubes are wide."""
    gap = between(rng, 0.01, 0.3)
    cloud = profiles(shapes.pipes(rng), gap, gap / between(rng, 0.0003, 0.006))
    return _shaken(rng, Scan(cloud.points, cloud.normals), maybe(rng, 0.5, 2e-5, 1e-3))


def on_a_grid(rng: Generator) -> Scan:
    """Coordinates rounded to a grid, from a fraction of the spacing up to full voxels."""
    mesh = shapes.any_object(rng) if rng.random() < 0.8 else shapes.placed(shapes.part(rng), np.eye(3), 1)
    scan, spacing = _drawn(rng, mesh, 150_000), math.sqrt(mesh.area / 150_000)
    scan = _shaken(rng, scan, spacing * maybe(rng, 0.3, 0.1, 1.5))
    step = spacing * between(rng, 0.5, 4)
    return _shaken(rng, Scan(_rounded(scan.points, step), scan.normals), step * maybe(rng, 0.2, 0.002, 0.1))


def clumps(rng: Generator) -> Scan:
    """The same spots recorded many times."""
    mesh, copies = shapes.any_object(rng), int(between(rng, 3, 120))
    spots, normals = _range_image(rng, mesh, int(math.sqrt(250_000 / max(copies, 10))), 1, 0.1)
    spread = math.sqrt(mesh.area / 2 / len(spots)) * between(rng, 0.002, 0.1) * np.exp(rng.normal(0, 0.5, 3))
    return Scan(rng.normal(spots.repeat(copies, axis=0), spread), normals.repeat(copies, axis=0))


def pixel_rays(columns: int, rows: int, step: float, stretch: float = 1.0) -> np.ndarray:
    y, x = np.indices((rows, columns)) - np.array([rows, columns])[:, None, None] / 2
    return np.stack([x * step / stretch, y * step * stretch, np.ones_like(x)], axis=-1)


def _blurred(image: np.ndarray, is_hit: np.ndarray, blur: float) -> np.ndarray:
    weights = gaussian_filter(is_hit.astype(float), blur)[..., None]
    return gaussian_filter(np.where(is_hit[..., None], image, 0), (blur, blur, 0)) / np.maximum(weights, 1e-9)


def _range_image(rng: Generator, mesh: Trimesh, side: int, stretch: float, noise: float, spot: float = 0.0) -> Scan:
    """An object from two diagonals away, with noise of up to so many pixels along the rays.

    A laser's spot of so many pixels resolves no finer normals than that, and curls the surface up at its outlines.
    """
    turn, pixel = random_turn(rng), 0.8 / side
    rays = pixel_rays(int(side * stretch), int(side / stretch), pixel / 2, stretch) @ turn
    depths, normals = cast(mesh, -2 * turn[2], rays)
    facing = np.sum(normals * rays, axis=-1)
    depths[np.abs(facing) < rng.uniform(0.05, 0.3)] = np.nan
    errors = between(rng, noise / 15, noise) * grain(rng, depths.shape, between(rng, 0.3, 2))
    if spot:
        is_inside = np.abs(np.gradient(depths)).max(axis=0) < 4 * pixel
        normals *= np.sign(facing)[..., None]
        normals += 6 * _blurred(normals, is_inside, spot) * gaussian_filter(1.0 * is_inside, spot)[..., None] ** 8
        normals /= np.maximum(np.linalg.norm(normals, axis=-1, keepdims=True), 1e-9)
        errors /= np.sqrt(np.maximum(np.abs(facing), 0.1))
        curl = between(rng, 0.5, 3) * (1 + 0.5 * grain(rng, depths.shape, 5))
        errors -= gaussian_filter(1.0 - is_inside, spot) * curl
    depths = _rounded(depths + pixel * errors, pixel * maybe(rng, 0.12, 0.2, 3))
    return _returns(rays * depths[..., None] - 2 * turn[2], normals)


def _scanned_object(rng: Generator) -> tuple[Trimesh, float]:
    """An object and a laser spot. A figure's facets are no part of it, but a machined part's creases are."""
    if rng.random() < 0.82:
        return shapes.placed(shapes.figure(rng), np.eye(3), 1), rng.uniform(1.5, 2.5)
    return shapes.placed(shapes.part(rng), np.eye(3), 1), 0.0


def range_scan(rng: Generator) -> Scan:
    (mesh, spot), stretch = _scanned_object(rng), rng.choice([1, between(rng, 1, 1.3), between(rng, 1, 3)])
    return _range_image(rng, mesh, int(between(rng, 220, 520)), stretch, rng.choice([0.15, 0.6]), spot)


def merged_scans(rng: Generator) -> Scan:
    """Range scans from several sides, not quite aligned."""
    (mesh, spot), side, stretch = _scanned_object(rng), int(between(rng, 180, 400)), between(rng, 1, 1.3)
    scans = [_range_image(rng, mesh, side, stretch, 0.3, spot) for _ in range(rng.integers(2, 8))]
    slip = between(rng, 0.03, 0.4) / side
    points = np.vstack([scan.points + rng.normal(0, slip, 3) for scan in scans])
    return Scan(points, np.vstack([scan.normals for scan in scans]))


def depth_camera(rng: Generator) -> Scan:
    """Part of a frame in a room: structured light with steps of disparity, or time of flight in millimetres."""
    focal, turn = between(rng, 350, 900), Rotation.from_euler("xz", [rng.normal(-1.8, 0.3), rng.uniform(0, 7)])
    rays = pixel_rays(300, 220, 1 / focal) + np.append(rng.uniform(-0.3, 0.3, 2), 0)
    depths, normals = cast(shapes.room(rng), np.array([0, 0, rng.uniform(0.7, 1.8)]), rays @ turn.as_matrix().T)
    noise = grain(rng, depths.shape, between(rng, 0.7, 3)) + rng.uniform(0, 0.6) * rng.normal(size=depths.shape)
    if rng.random() < 0.75:
        step = between(rng, 0.6, 2) / focal
        noise += rng.uniform(0, 0.5) * grain(rng, depths.shape, 10)
        inverse = _rounded(1 / depths + step * maybe(rng, 0.9, 0.12, 0.6) * noise, step)
        depths = 1 / rng.normal(inverse, step * maybe(rng, 0.2, 0.003, 0.15))
    else:
        depths += noise * depths / focal * maybe(rng, 0.85, 0.1, 2)
    depths[depths > 7] = np.nan
    scan = _returns(rays * _rounded(depths, 0.001)[..., None], normals @ turn.as_matrix())
    if rng.random() < 0.1:  # Moved into the world's frame and rounded again, which blurs the steps.
        return Scan(_rounded(turn.apply(scan.points), between(rng, 1e-4, 2e-3)), turn.apply(scan.normals))
    return scan


def _sweep(rng: Generator, mesh: Trimesh, pitches: np.ndarray, pulses: int, noise: float) -> Scan:
    """Lines of pulses around an upright axis. Real ranges wander, differ by beam, and jump on dark paint."""
    pitch, yaw = np.meshgrid(np.radians(pitches), np.linspace(0, 2 * np.pi, pulses, endpoint=False), indexing="ij")
    yaw = yaw + rng.choice([0, 1]) * rng.random((len(pitches), 1))
    rays = np.stack([np.cos(pitch) * np.cos(yaw), np.cos(pitch) * np.sin(yaw), np.sin(pitch)], axis=-1)
    rays = rays @ Rotation.from_rotvec(rng.normal(0, rng.choice([0, 0.02, 0.1]), 3)).as_matrix()
    ranges, normals = cast(mesh, np.array([0, 0, rng.uniform(1.1, 2.1)]), rays)
    errors = rng.normal(size=ranges.shape)
    if rng.random() < 0.75:
        errors += between(rng, 0.4, 2.5) * grain(rng, ranges.shape, (0, between(rng, 1, 25)))
        errors += maybe(rng, 0.8, 0.3, 3) * grain(rng, ranges.shape, (0, pulses / 20))
        places = (rays * np.nan_to_num(ranges)[..., None]).reshape(-1, 3)
        is_dark = shapes.relief(rng, places, 3, 0.3).reshape(ranges.shape) > 0.1
        errors += maybe(rng, 0.6, 0.5, 3) * is_dark * rng.normal(1, 0.5, (len(pitches), 1))
        ranges[rng.random(ranges.shape) < maybe(rng, 0.5, 0.01, 0.15)] = np.nan
    ranges[ranges > rng.uniform(35, 80)] = np.nan
    ranges = _rounded(ranges + noise * errors / errors.std(), maybe(rng, 0.5, 0.001, 0.01))
    return _returns(rays * ranges[..., None], normals)


def spinning_lidar(rng: Generator) -> Scan:
    pitches = np.linspace(rng.uniform(-31, -14), rng.uniform(2, 16), rng.choice([12, 16, 16, 24, 32, 32, 40, 64, 64]))
    mesh = shapes.street(rng) if rng.random() < 0.65 else shapes.room(rng)
    return _sweep(rng, mesh, pitches, int(between(rng, 900, 2600)), between(rng, 0.005, 0.03))


def tripod_scanner(rng: Generator) -> Scan:
    """A panorama, which is very dense overhead and close by."""
    pitches = np.linspace(rng.uniform(-70, -40), 88, int(between(rng, 110, 400)))
    mesh = shapes.room(rng) if rng.random() < 0.8 else shapes.street(rng)
    return _sweep(rng, mesh, pitches, int(between(rng, 180, 600)), between(rng, 0.001, 0.02))


def airborne(rng: Generator) -> Scan:
    """Lidar from above, rounded as in LAS; or a raster of heights in coarse steps."""
    side, stretch, is_raster = int(between(rng, 100, 280)), between(rng, 1, 2), rng.random() < 0.4
    pixel = 90 / side
    origins = pixel_rays(int(side * stretch), int(side / stretch), pixel, stretch) * [1, 1, 200]
    ray = np.append(np.zeros(2) if is_raster else rng.normal(0, 0.15, 2), -1)
    origins[..., :2] += rng.normal(0, 0 if is_raster else pixel * between(rng, 0.03, 1), origins[..., :2].shape)
    origins[..., :2] -= 200 * ray[:2]
    ranges, normals = cast(shapes.landscape(rng), origins, ray)
    points = origins + ray * rng.normal(ranges, pixel * maybe(rng, 0.7, 0.01, 0.25))[..., None]
    if is_raster:
        points[..., 2] = _rounded(points[..., 2], pixel * between(rng, 0.1, 4))
    return _returns(points if is_raster else _rounded(points, 0.01), normals)


def _plate(rng: Generator, count: int) -> Scan:
    """Points about 1 apart, on a grid or at random, on a plane or a gentle swell."""
    side, stretch = int(math.sqrt(count)), rng.choice([1, between(rng, 1, 2)])
    points = pixel_rays(side, side, 1, stretch).reshape(-1, 3) * [1, 1, 0]
    points[:, :2] += rng.normal(0, rng.choice([0, 0, 0.1, 1]), (len(points), 2))
    swell, waves = maybe(rng, 0.5, 0.01, 0.3), rng.normal(0, between(rng, 0.01, 0.15), (2, 3))
    phases = points[:, :2] @ waves + rng.uniform(0, 7, 3)
    heights = swell / np.linalg.norm(waves, axis=0)
    points[:, 2] = np.sin(phases) @ heights
    normals = np.column_stack([-(np.cos(phases) * heights) @ waves.T, np.ones(len(points))])
    return Scan(points, normals / np.linalg.norm(normals, axis=1, keepdims=True))


def flat_clumps(rng: Generator) -> Scan:
    """A scanner that stood still before a plain surface. These must not be mistaken for rings."""
    copies = int(between(rng, 4, 250))
    spots, normals = _plate(rng, 16_000 // copies)
    spread = between(rng, 0.001, 0.08) * np.exp(rng.normal(0, rng.choice([0, 0.6]), 3))
    return Scan(rng.normal(spots.repeat(copies, axis=0), spread), normals.repeat(copies, axis=0))


def plain_surface(rng: Generator) -> Scan:
    """A wall or a field with noise, and sometimes with a step whose riser was not seen."""
    points, normals = _plate(rng, int(between(rng, 3000, 16_000)))
    step = maybe(rng, 0.5, 0.7, 12)
    points[:, 2] += step * (np.sin(points @ random_turn(rng)[0] / 10) > 0)
    return _shaken(rng, Scan(points, normals), maybe(rng, 0.4 if step else 1, 0.01, 1.5))


def terraced_surface(rng: Generator) -> Scan:
    """A plain surface at a slant, with heights that were rounded to steps, and sometimes shaken afterwards.

    More jitter than a fifth of the spacing is left out: those terraces could not be told from noisy stairs.
    """
    points, normals = _plate(rng, 16_000)
    turn = Rotation.from_euler("zxz", [rng.uniform(0, 7), between(rng, 0.1, 1.2), rng.uniform(0, 7)]).as_matrix()
    points, step = points @ turn.T, between(rng, 0.5, 7)
    heights = _rounded(rng.normal(points[:, 2], step * maybe(rng, 0.4, 0.03, 0.4)), step)
    points[:, 2] = rng.normal(heights, min(step, 1.5) * maybe(rng, 0.6, 0.005, 0.15))
    return Scan(points, normals @ turn.T)


def stairs(rng: Generator) -> Scan:
    """Real steps, with points on their risers. They must not be mistaken for terraces."""
    points, tread = _plate(rng, 16_000).points, between(rng, 5, 30)
    riser = tread * between(rng, 0.3, 1)
    along, across = (points[:, :2] @ Rotation.from_euler("z", maybe(rng, 0.7, 0.01, 3)).as_matrix()[:2, :2]).T
    stair, rest = np.divmod(along, tread + riser)
    points = np.column_stack([tread * stair + np.minimum(rest, tread), across, riser * stair + (rest - tread).clip(0)])
    return _shaken(rng, Scan(points, np.eye(3)[np.where(rest < tread, 2, 0)]), maybe(rng, 0.5, 0.01, 0.3))


def regular_relief(rng: Generator) -> Scan:
    """Corrugations, dimples, ribs or a long flight of stairs. Their means are flat, and the relief is no noise."""
    points, period = _plate(rng, int(between(rng, 8000, 90_000))).points, between(rng, 6, 32)
    along, across = (points[:, :2] @ Rotation.from_euler("z", maybe(rng, 0.8, 0.01, 3)).as_matrix()[:2, :2]).T
    if rng.random() < 0.45:
        rates = np.array([1, maybe(rng, 0.4, 0.3, 1)]) * math.tau / period
        height, phases = between(rng, 0.15, 1.5) / rates[0], np.column_stack([along, across]) * rates
        points = np.column_stack([along, across, height * np.cos(phases).prod(axis=1)])
        normals = np.column_stack([height * rates * np.sin(phases) * np.cos(phases[:, ::-1]), np.ones(len(points))])
    else:
        turn = math.pi / 2 if rng.random() < 0.65 else rng.uniform(0.4, 1.5)
        headings = np.array([0, turn] if rng.random() < 0.6 else [0, turn, 0, -turn])
        lengths = period * np.resize([between(rng, 0.3, 1), between(rng, 0.25, 1)], len(headings))
        ways = np.column_stack([np.cos(headings), np.sin(headings)])
        repeat, rest = np.divmod(along, lengths.sum())
        gone = (rest[:, None] - (lengths.cumsum() - lengths)).clip(0, lengths)
        x, z = ((repeat[:, None] * lengths + gone) @ ways).T
        way = ways[np.searchsorted(lengths.cumsum()[:-1], rest)]
        points, normals = np.column_stack([x, across, z]), np.column_stack([-way[:, 1], 0 * x, way[:, 0]])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return _shaken(rng, Scan(points, normals), maybe(rng, 0.6, 0.02, 0.5))


def rounded_heights(rng: Generator) -> Scan:
    """A curved object whose heights alone were rounded, so that its terraces have every width."""
    mesh, count = shapes.any_object(rng) if rng.random() < 0.5 else icosphere(5), int(between(rng, 20_000, 90_000))
    points, normals = _drawn(rng, mesh, count)
    points[:, 2] = _rounded(points[:, 2], math.sqrt(mesh.area / count) * between(rng, 1, 8))
    return Scan(points, normals)


def far_rings(rng: Generator) -> Scan:
    """Rings around a rod, too far apart to tell it from a stack of discs."""
    count, gap = int(between(rng, 30, 600)), between(rng, 1.5, 16)
    ring, turns = np.divmod(np.arange(int(between(rng, 1000, 12_000))), count)
    normals = np.column_stack([np.cos(turns * math.tau / count), np.sin(turns * math.tau / count), 0 * turns])
    return _shaken(rng, Scan(normals + np.outer(ring, [0, 0, gap]), normals), maybe(rng, 0.5, 0.001, 0.03))


Sensors = dict[Callable[[Generator], Scan], int]

#: Each sensor, and how many of a hundred scans it makes.
SCANNERS: Sensors = {
    clean: 10,
    uneven: 4,
    noisy: 8,
    very_noisy: 12,
    lines: 16,
    rings: 3,
    on_a_grid: 3,
    clumps: 2,
    range_scan: 11,
    merged_scans: 4,
    depth_camera: 6,
    spinning_lidar: 15,
    tripod_scanner: 4,
    airborne: 2,
}


#: The same with more of the plain surfaces, on which a network that knows only detail would find detail in the noise.
WITH_PLAIN_SURFACES: Sensors = SCANNERS | {
    flat_clumps: 8,
    plain_surface: 6,
    airborne: 6,
    very_noisy: 16,
    range_scan: 13,
}
#: The same with more of the scans on which the coarser levels matter.
WITH_DENSE_SCANS: Sensors = WITH_PLAIN_SURFACES | {
    depth_camera: 10,
    dense: 8,
    terraced_surface: 7,
    stairs: 3,
    far_rings: 5,
    regular_relief: 14,
}
#: Relief and the flaws that resemble it. Each scan shows only one pattern, so it takes many.
PATTERNS: Sensors = {regular_relief: 15, terraced_surface: 9, spinning_lidar: 9, rounded_heights: 2, plain_surface: 1}
#: Steep terraces beside settled points mislead a round that has not seen them.
WITH_ROUNDED_HEIGHTS: Sensors = WITH_DENSE_SCANS | {rounded_heights: 18, dense: 2, depth_camera: 14, spinning_lidar: 30}


def simulate(sensors: Sensors, seed: tuple[int, int], number: int) -> tuple[str, Scan]:
    """The scan of this number in a seed's series, with the name of its sensor. One in twelve has strays."""
    rng = np.random.default_rng([*seed, number])
    turns = [scanner for scanner, share in sensors.items() for _ in range(share)]
    scanner = turns[number * 37 % len(turns)]
    while len((scan := scanner(rng)).points) < 500:
        pass
    count = int(len(scan.points) * maybe(rng, 1 / 12, 0.002, 0.1))
    strays = rng.uniform(scan.points.min(axis=0), scan.points.max(axis=0), (count, 3))
    return scanner.__name__, Scan(np.vstack([scan.points, strays]), np.vstack([scan.normals, strays * np.nan]))
