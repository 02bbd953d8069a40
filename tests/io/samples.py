"""Clouds with something in every part, and comparisons of them."""

import contextlib
import warnings

import numpy as np
import trimesh
from numpy.testing import assert_array_equal

import pcloud
from pcloud import PointCloud


def rich_cloud(count=60, seed=0):
    rng = np.random.default_rng(seed)
    normals = rng.normal(size=(count, 3)).astype(np.float32)
    attributes = {
        name: (rng.random(count) * 100).astype(name) for name in ("uint8", "int16", "uint32", "float32", "float64")
    }
    points = rng.integers(-9000, 9000, (count, 3)) / 8
    return PointCloud(points, normals, rng.integers(0, 256, (count, 3), dtype=np.uint8), None, attributes)


def small_mesh():
    ball = trimesh.creation.icosphere(1)
    points = ball.vertices.astype(np.float32)
    return PointCloud(points, points, (127 + 127 * points).astype(np.uint8), ball.faces)


def assert_same(cloud, expected, parts=("points", "normals", "colors", "faces"), types=True):
    for part in parts:
        assert_array_equal(getattr(cloud, part), getattr(expected, part), err_msg=part)
    for name, values in expected.attributes.items():
        assert_array_equal(cloud.attributes[name], values, err_msg=name, strict=types)


def read_bytes(folder, name, content, **options):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return pcloud.read(folder / name, **options)


@contextlib.contextmanager
def losses_allowed():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcloud.PcloudWarning)
        yield
