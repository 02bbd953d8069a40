"""Simulated scans. Run this file to make the samples beside it again."""

from pathlib import Path

import numpy as np
import trimesh
from scipy.spatial.transform import Rotation

import pcloud


def gourd(height: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """A closed, ribbed surface 0.3 m tall. ``height`` runs from -1 to 1, and ``turn`` is in radians."""
    waist = np.sqrt(1 - height**2) * (0.085 - 0.035 * height - 0.03 * np.exp(-12 * (height - 0.3) ** 2))
    radius = waist * (1 + 0.07 * np.cos(7 * turn + 2 * height))
    return np.stack([radius * np.cos(turn), radius * np.sin(turn), 0.15 * height], axis=-1)


def profile_scan(seed: int = 0) -> np.ndarray:
    """The gourd as a line scanner sees it: profiles 6 mm apart, points under 0.7 mm apart, 0.05 mm of noise."""
    height, turn = np.meshgrid(np.linspace(-0.98, 0.98, 50), np.linspace(0, 2 * np.pi, 900, endpoint=False))
    points = gourd(height.T.ravel(), turn.T.ravel())
    return points + np.random.default_rng(seed).normal(0, 5e-5, points.shape)


def raw_scan(seed: int = 0) -> pcloud.PointCloud:
    """A gourd with a dent 3 mm deep, as a scanner delivers it: in colour, with noise, 2% strays and NaN rows."""
    rng = np.random.default_rng(seed)
    height, turn = np.meshgrid(-np.cos(np.linspace(0.04, np.pi - 0.04, 70)), np.linspace(0, 2 * np.pi, 420))
    points = gourd(height.T.ravel(), turn.T.ravel())
    dent = 0.003 * np.exp(-np.sum((points - [0.02, 0.09, -0.05]) ** 2, axis=1) / 0.025**2)
    points[:, :2] *= 1 - (dent / np.linalg.norm(points[:, :2], axis=1))[:, None]
    ripeness = 0.5 + 0.5 * np.cos(7 * turn + 2 * height).T.reshape(-1, 1)
    colors = (ripeness * [235, 160, 40] + (1 - ripeness) * [70, 120, 50]).astype(np.uint8)
    points, luck = rng.normal(points, 1e-4), rng.random(len(points))
    points[luck < 0.02] = rng.uniform(-0.17, 0.17, ((luck < 0.02).sum(), 3))
    points[luck > 0.99] = np.nan
    return pcloud.PointCloud(points.astype(np.float32), colors=colors)


def gourd_mesh(rings: int = 40, sectors: int = 84) -> pcloud.PointCloud:
    """The gourd as triangles that are wound outward."""
    heights = -np.cos(np.linspace(0, np.pi, rings + 2))
    height, turn = np.meshgrid(heights[1:-1], np.linspace(0, 2 * np.pi, sectors, endpoint=False), indexing="ij")
    points = np.vstack([gourd(height.ravel(), turn.ravel()), gourd(heights[[0, -1]], np.zeros(2))])
    poles = np.full((2, sectors), [[rings * sectors], [rings * sectors + 1]])
    grid = np.vstack([poles[0], np.arange(rings * sectors).reshape(rings, sectors), poles[1]])
    turned = np.roll(grid, -1, axis=1)
    lower = np.stack([grid[1:-1], turned[1:-1], turned[2:]], axis=-1)
    upper = np.stack([grid[:-2], turned[1:-1], grid[1:-1]], axis=-1)
    return pcloud.PointCloud(points.astype(np.float32), faces=np.vstack([lower, upper]).reshape(-1, 3))


def rock_mesh(seed: int = 0) -> pcloud.PointCloud:
    """A lumpy stone 0.2 m long, with no symmetry."""
    rng, ball = np.random.default_rng(seed), trimesh.creation.icosphere(4)
    waves = rng.normal(size=(3, 40)) * np.linspace(1, 6, 40)
    lumps = np.sin(ball.vertices @ waves + rng.uniform(0, 7, 40)) @ (0.07 / np.linspace(1, 6, 40) ** 1.2)
    return pcloud.PointCloud(ball.vertices * np.exp(lumps)[:, None] * [0.1, 0.075, 0.06], faces=ball.faces)


def rock_scans(count: int = 40_000, seed: int = 0) -> list[tuple[pcloud.PointCloud, np.ndarray]]:
    """The rock from six sides, each in the frame of its scanner, with the matrix from there to the rock's own."""
    rng, scans = np.random.default_rng(seed), []
    for number, side in enumerate(np.vstack([np.eye(3), -np.eye(3)])):
        surface, scanner = rock_mesh(seed).sample(count, number), rng.normal(0.5 * side, 0.03)
        rays = scanner - surface.points
        # A scanner's points thin out with the slant.
        is_seen = np.sum(surface.normals * rays, axis=1) > rng.uniform(0.15, 1, count) * np.linalg.norm(rays, axis=1)
        pose = np.eye(4)
        pose[:3, :3], pose[:3, 3] = Rotation.from_quat(rng.normal(size=4)).as_matrix(), scanner
        points = rng.normal(-rays[is_seen] @ pose[:3, :3], 1e-4)
        scans.append((pcloud.PointCloud(points.astype(np.float32)), pose))
    return scans


def corridor(seed: int = 0) -> pcloud.PointCloud:
    """Power lines over ground, a shed and trees, in metres. The attribute "truth" is each point's dimension."""
    rng = np.random.default_rng(seed)
    ground = rng.random((14_000, 3)) * [60, 30, 0]
    ground[:, 2] = 0.6 * np.sin(ground[:, 0] / 9)
    sides = np.eye(3)[rng.integers(0, 3, 3000)] * rng.choice([-0.5, 0.5], (3000, 1))
    shed = np.where(sides, sides, rng.random((3000, 3)) - 0.5)[sides[:, 2] >= 0] * [9, 6, 5] + [12, 5, 2.5]
    balls = rng.normal(size=(9000, 3))
    balls *= rng.random((9000, 1)) ** (1 / 3) / np.linalg.norm(balls, axis=1, keepdims=True)
    trees = balls * [3, 3, 4] + np.repeat([[30, 22, 8], [44, 6, 6], [51, 25, 6.5]], 3000, axis=0)
    parts = [(wires(500).reshape(-1, 3), 1), (ground, 2), (shed, 2), (trees, 3)]
    points = np.vstack([part for part, _ in parts])
    truth = np.concatenate([np.full(len(part), label, np.uint8) for part, label in parts])
    return pcloud.PointCloud(np.float32(points + rng.normal(0, 0.02, points.shape)), attributes={"truth": truth})


def wires(count: int) -> np.ndarray:
    """(2, count, 3) points along two sagging lines."""
    x = np.linspace(0, 60, count)
    return np.array([np.column_stack([x, np.full(count, y), 13 + ((x - 30) / 15) ** 2]) for y in (11.0, 19.0)])


def lidar_sweep(beams: int = 32, seed: int = 0) -> pcloud.PointCloud:
    """One turn of a lidar in a street, with 2 cm of range noise and the true normals. The sensor is the origin."""
    rng = np.random.default_rng(seed)
    pitch, yaw = np.radians(np.mgrid[-24 : 8 : beams * 1j, 0 : 360 : 360 / 2048]).reshape(2, -1) + 1e-6
    rays = np.column_stack([np.cos(pitch) * np.cos(yaw), np.cos(pitch) * np.sin(yaw), np.sin(pitch)])
    blocks = [([0, 0, -2.8], [200, 200, 1])]  # Each is a centre and half its size; first the road.
    for x, side in np.ndindex(7, 2):
        blocks.append(([14 * x - 42, (17 + 3 * rng.random()) * (2 * side - 1), 0], [rng.uniform(5, 6.5), 8, 9]))
        blocks.append(([14 * x - rng.uniform(38, 46), 9.6 * side - 4.8, -1.8], [2.2, 0.9, 1.5]))
    ranges, normals = np.full(len(rays), 50.0), np.zeros_like(rays)
    for centre, half in blocks:
        enter = centre / rays - half / np.abs(rays)
        leave = centre / rays + half / np.abs(rays)
        hits = (enter.max(axis=1) > 0) & (enter.max(axis=1) < np.minimum(leave.min(axis=1), ranges))
        ranges[hits] = enter.max(axis=1)[hits]
        normals[hits] = np.eye(3)[enter[hits].argmax(axis=1)] * -np.sign(rays[hits])
    seen = normals.any(axis=1)
    return pcloud.PointCloud(rays[seen] * rng.normal(ranges[seen], 0.02)[:, None], normals[seen])


def tabletop(seed: int = 0) -> pcloud.PointCloud:
    """Two boxes and a ball on a table, in metres, with 0.5 mm of noise. The attribute "truth" is 0 on the table."""
    rng = np.random.default_rng(seed)
    parts, table = [], rng.uniform(-1, 1, (16_000, 3)) * [0.5, 0.35, 0]
    for size, (x, y), turn in (([0.2, 0.12, 0.08], (-0.22, 0.1), 0.5), ([0.1, 0.06, 0.18], (0.05, -0.15), -0.3)):
        sides = np.eye(3)[rng.integers(0, 3, 3000)] * rng.choice([-0.5, 0.5], (3000, 1))
        box = (np.where(sides, sides, rng.random((3000, 3)) - 0.5)[sides[:, 2] >= 0] + np.array([0, 0, 0.5])) * size
        axes = np.array([[np.cos(turn), np.sin(turn), 0], [-np.sin(turn), np.cos(turn), 0], [0, 0, 1]])
        parts.append(box @ axes + [x, y, 0])
        table = table[(np.abs((table - [x, y, 0]) @ axes.T) > np.divide(size, 2)).any(axis=1)]
    ball = rng.normal(size=(1500, 3))
    parts = [table, *parts, 0.06 * ball / np.linalg.norm(ball, axis=1, keepdims=True) + [0.3, 0.12, 0.06]]
    truth = np.repeat(np.arange(4, dtype=np.uint8), [len(part) for part in parts])
    return pcloud.PointCloud(np.float32(rng.normal(np.vstack(parts), 0.0005)), attributes={"truth": truth})


def hill_height(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A hill with slopes of up to 37 degrees."""
    return 20 * np.exp(-((x - 70) ** 2 + (y - 50) ** 2) / 520) + 0.03 * x


def hillside(count: int = 24_000, seed: int = 0) -> pcloud.PointCloud:
    """An airborne survey of a hill with trees and two houses, in metres. "truth" is the height above the ground."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, [[120], [100]], (2, count))
    above = np.zeros(count)
    for left, low, wide, long, high in ((8, 10, 18, 12, 7), (12, 60, 14, 24, 10)):
        is_roof = (np.abs(x - left - wide / 2) < wide / 2) & (np.abs(y - low - long / 2) < long / 2)
        above[is_roof] = (high - 0.4 * np.abs(x - left - wide / 2))[is_roof]
    for number, (east, north) in enumerate(np.ndindex(5, 5)):
        reach = np.hypot(x - 42 - 16 * east - 3 * np.sin(number), y - 14 - 18 * north) / 4.5
        is_leaf = (reach < 1) & (rng.random(count) < 0.75)
        above[is_leaf] = ((10 + 0.4 * number) * (1 - 0.5 * reach**2) * (1 - 0.4 * rng.random(count) ** 2))[is_leaf]
    points = np.column_stack([x, y, rng.normal(hill_height(x, y) + above, 0.03)])
    return pcloud.PointCloud(points.round(3), attributes={"truth": above.astype(np.float32)})


if __name__ == "__main__":
    folder = Path(__file__).parent
    pcloud.write(folder / "scan_lines.ply", profile_scan().astype(np.float32))
    pcloud.write(folder / "raw_scan.ply", raw_scan())
    pcloud.write(folder / "gourd.ply", gourd_mesh())
    pcloud.write(folder / "corridor.ply", corridor())
    pcloud.write(folder / "table.ply", tabletop())
    pcloud.write(folder / "hillside.laz", hillside())
    pcloud.write(folder / "rock_model.ply", rock_mesh().replace(points=(1000 * rock_mesh().points).astype(np.float32)))
    for number, (scan, _) in enumerate(rock_scans()):
        pcloud.write(folder / f"rock_{number}.ply", scan)
