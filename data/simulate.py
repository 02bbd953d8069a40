"""Simulated scans. Run this file to make the samples beside it again."""

from pathlib import Path

import numpy as np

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


if __name__ == "__main__":
    folder = Path(__file__).parent
    pcloud.write(folder / "scan_lines.ply", profile_scan().astype(np.float32))
    pcloud.write(folder / "gourd.ply", gourd_mesh())
