"""Files that earlier releases wrote open whole. Never write a sample again: add one for each new version.

All hold the (200, 2) spiral below, or the cloud that is spelled out in its test.
"""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pcloud
from pcloud.voronoi import ApproxConicVoronoi
from tests.support import brute_nearest, distances, in_round_cone, in_simplicial_cone

STORED = Path(__file__).with_name("stored")
TURNS = np.arange(200) / 7
SPIRAL = TURNS[:, None] * np.column_stack([np.cos(TURNS), np.sin(TURNS)])


def test_a_cloud_of_version_1():
    cloud = pcloud.read(STORED / "cloud_1.npz")
    assert cloud.points.tolist() == [[0, 0, 0.1], [1, 0, 0], [0, 1, 0], [1, 1, 0]]
    assert cloud.normals.tolist() == [[0, 0, 1]] * 4
    assert_array_equal(cloud.colors, np.arange(12, dtype=np.uint8).reshape(4, 3), strict=True)
    assert cloud.faces.tolist() == [[0, 1, 2], [1, 3, 2]]
    assert_array_equal(cloud.attributes["intensity"], np.array([5, 6, 7, 8], dtype=np.uint16), strict=True)
    metadata = {key: np.asarray(value).tolist() for key, value in cloud.metadata.items()}
    assert metadata == {"viewpoint": [0, 0, 9], "edges": [[0, 3]], "width": 2, "height": 2, "comments": ["a sample"]}


@pytest.mark.parametrize(
    ("kind", "version"), [(pcloud.StreamingKernel, 1), (pcloud.StreamingDiameter, 1), (pcloud.StreamingDiameter, 2)]
)
def test_a_saved_stream_resumes(kind, version):
    """It took in the spiral 11 times over in one chunk, and then twice that spiral's last 10 points and a NaN."""
    stream = kind.load(STORED / f"{kind.__name__}_{version}.npz")
    assert (stream.dim, stream.eps, stream.count, stream.skipped) == (2, 0.05, 2210, 1)
    stream.update([0, 70])
    seen = np.vstack([np.tile(SPIRAL, (11, 1)), 2 * SPIRAL[-10:], [np.nan, np.nan], [0, 70]])
    if kind is pcloud.StreamingKernel:
        assert_allclose(stream.points, seen[stream.indices])
        widths = np.ptp(stream.points @ SPIRAL[1:].T, axis=0)
        assert (np.ptp(np.delete(seen, -2, axis=0) @ SPIRAL[1:].T, axis=0) <= 1.05 * widths).all()
    else:
        assert_allclose(stream.endpoints, seen[list(stream.pair[1:])])
        assert stream.value <= np.nanmax(distances(seen, seen)) * (1 + 1e-12) <= 1.05 * stream.value


@pytest.mark.parametrize(
    ("name", "cone", "inside"),
    [
        ("round", pcloud.Cone([0, 1], 0.6), in_round_cone),
        ("simplicial", pcloud.SimplicialCone([[1, 0], [1, 2]]), in_simplicial_cone),
    ],
)
def test_a_diagram_of_version_1_answers(name, cone, inside, rng):
    diagram = ApproxConicVoronoi.load(STORED / f"ApproxConicVoronoi_{name}_1.npz")
    sites = SPIRAL[::5]
    assert (diagram.eps, repr(diagram.cone)) == (0.5, repr(cone))
    places = rng.uniform(-35, 35, (2000, 2))
    found, rows = diagram.query(places)
    assert (found <= 1.5 * brute_nearest(sites, places, 1, inside(sites, places, cone))[0][:, 0]).all()
    known = rows < len(sites)
    assert_allclose(found[known], np.linalg.norm(sites[rows[known]] - places[known], axis=1))
