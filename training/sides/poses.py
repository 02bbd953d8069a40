"""The frames that scans come in."""

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from pcloud.signs.up import Z
from training.shapes import between, random_turn

#: From a camera's right, down and forward to the axes of OpenCV, OpenGL and ROS, by columns.
_CAMERA_AXES = np.array([np.eye(3), np.diag([1, -1, -1]), [[0, -1, 0], [0, 0, -1], [1, 0, 0]]])
_Y_UP = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])


def _about_z(rng: Generator) -> np.ndarray:
    yaw = rng.choice([0, rng.uniform(0, 7)])
    return Rotation.from_rotvec(np.append(rng.normal(0, rng.choice([0, 0, 0.03]), 2), yaw)).as_matrix()


def random_pose(
    rng: Generator, kind: str, places: np.ndarray, station: np.ndarray | None, axes: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The place that becomes the origin, and the turn about it. The shares are a guess at what users' files hold."""
    is_object = kind in ("object_views", "whole_objects", "open_shapes", "plain_solids", "uneven_solids")
    middle, size = np.median(places, axis=0), np.linalg.norm(places.std(axis=0))
    if station is not None and rng.random() < (0.25 if is_object else 0.45):
        if axes is not None and rng.random() < 0.85:
            tilt = Rotation.from_rotvec(rng.normal(0, rng.choice([0, 0.05, 0.3]), 3)).as_matrix()
            return station, axes.T @ _CAMERA_AXES[rng.choice(3, p=[0.7, 0.2, 0.1])] @ tilt
        beneath = station * [1, 1, 0] if abs(station[2]) < 2.5 else station - 0.5 * Z
        origin = [station, beneath, rng.normal(station, 0.3)][rng.choice(3, p=[0.65, 0.2, 0.15])]
        return origin, _about_z(rng) if rng.random() < 0.85 else random_turn(rng)
    below = np.append(middle[:2], places[:, 2].min() - size * between(rng, 0.01, 10))
    anywhere = rng.normal(middle, size * between(rng, 0.2, 15))
    origins = middle, places.min(axis=0), below, anywhere, middle + np.array([1e4, 1e4, 0]) * size
    origin = origins[rng.choice(5, p=[0.2, 0.1, 0.1, 0.45, 0.15])]
    if axes is not None and rng.random() < (0.45 if is_object else 0.05):  # Centred, but not turned.
        return rng.normal(middle, size * between(rng, 0.1, 2)), axes.T @ _CAMERA_AXES[rng.integers(2)]
    upside_down = np.diag([1.0, -1, -1])
    turns = np.eye(3), _Y_UP, _Y_UP @ upside_down, upside_down, random_turn(rng)
    return origin, _about_z(rng) @ turns[rng.choice(5, p=[0.6, 0.1, 0.03, 0.025, 0.245])]
