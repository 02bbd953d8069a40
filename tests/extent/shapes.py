"""Clouds that strain a kernel, and directions that show it."""

import numpy as np

from tests.support import UTM, sphere

SHAPES = ["ball", "sphere", "wafer", "needle", "flat", "collinear", "utm", "spiral", "lattice"]


def make_shape(name, count, dim, rng):
    """The points in a random pose, and the axes of that pose."""
    points, axes = sphere(count, rng, dim), np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    if name not in ("sphere", "needle"):
        points *= rng.random((count, 1)) ** (1 / dim)
    if name == "spiral":
        turn = np.linspace(0, 60, count)[:, None]
        points = np.cos(turn * np.arange(1, dim + 1) ** 0.5 + np.arange(dim)) * np.exp(
            turn * np.linspace(0.3, 0.05, dim)
        )
    if name == "lattice":
        return np.round(3 * points), np.eye(dim)
    points[:, -1] *= {"wafer": 1e-5, "utm": 1e-3, "flat": 0}.get(name, 1)
    points[:, 1:] *= {"needle": 1e-5, "collinear": 0}.get(name, 1)
    return points @ axes + (np.resize(UTM, dim) if name == "utm" else 0), axes


def assert_kernel(kernel, points, axes, eps, rng):
    """Over random directions, and those that are random once the cloud is made fat."""
    kernel, points, rounding = kernel - points[0], points - points[0], 1e-14 * np.abs(points).max()
    random = sphere(400, rng, points.shape[1])
    directions = np.vstack([axes, random, random / np.maximum(np.ptp(points @ axes.T, axis=0), 1e-9) @ axes])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    assert (np.ptp(directions @ points.T, axis=1) <= (1 + eps) * np.ptp(directions @ kernel.T, axis=1) + rounding).all()
